"""Two pension fund managers who compete, under a minimum return guarantee."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import field_validator

from pdesolve import Answer, Chart, InputError, Line, Rule, parameter, plot
from pdesolve.problems.terminal_wealth.base import OptimalFunds, TerminalWealthProblem, risk_aversion_of
from pdesolve.problems.terminal_wealth.charts import SHOWN_STATES, against_price, final_prices
from pdesolve.problems.terminal_wealth.competition import (
    BOTH,
    Competition,
    IndexCompetition,
    PeerCompetition,
    reactions,
)
from pdesolve.problems.terminal_wealth.markets import BlackScholes
from pdesolve.problems.terminal_wealth.valuation import ExactValuer, Valuer
from pdesolve.typing import Mark
from pdesolve.units import MONEY, RATE, VOLATILITY, YEARS

# Feedback this near to 1 is 1.
_ROUNDING = 1e-9


class ManagerCompetition(TerminalWealthProblem):
    """The equilibrium of two fund managers who envy each other and must not trail a benchmark.

    Manager i maximises the utility of X_i/X_j^envy. Her return may fall short of the benchmark's by at most
    her `shortfall`.
    """

    source: ClassVar[str] = "Castañeda and Rudolph (2010), Portfolio choice, minimum return guarantees, and competition"
    outputs: ClassVar[Mapping[str, str]] = {
        "stock_share_1": "first manager's share in stock today",
        "stock_share_2": "second manager's share in stock today",
        "expected_wealth_1": "mean of the first fund at the horizon",
        "expected_wealth_2": "mean of the second fund at the horizon",
        "floor_probability_1": "probability that the first fund ends on its floor",
        "floor_probability_2": "probability that the second fund ends on its floor",
    }
    funds: ClassVar[Mapping[str, str]] = {"_1": ", manager 1", "_2": ", manager 2"}

    risk_aversion: tuple[float, float] = risk_aversion_of("each manager", (2.0, 5.0))
    envy: tuple[float, float] = parameter(
        (0.3, 0.5), "weight that each puts on the other's wealth", at_least=0, at_most=1
    )
    shortfall: tuple[float, float] = parameter(
        (0.05, 0.05), "how far each may trail the benchmark, as a log return to the horizon", at_least=0, at_most=500
    )
    wealth: tuple[float, float] = parameter((1.0, 1.0), "each fund today", MONEY, above=0)
    benchmark: Literal["peer", "index", "none"] = parameter(
        "peer", "what the guarantee follows: both funds together, an index, or nothing"
    )
    index_share: float = parameter(0.6, "index's share in stock", at_least=-10, at_most=10)
    rate: float = parameter(0.03, "riskless interest rate", RATE)
    drift: float = parameter(0.08, "expected return of the stock", RATE)
    volatility: float = parameter(0.2, "volatility of the stock", VOLATILITY, above=0)
    horizon: float = parameter(5.0, "time until returns are compared", YEARS, above=0)

    @field_validator("risk_aversion", "envy", "shortfall", "wealth", mode="before")
    @classmethod
    def _one_for_both(cls, given: Any) -> Any:
        return (given, given) if isinstance(given, int | float) else given

    def _idle(self) -> dict[str, str]:
        return {
            "index_share": 'unless benchmark is "index"' if self.benchmark != "index" else "",
            "shortfall": 'with benchmark = "none"' if self.benchmark == "none" else "",
        }

    def economy(self) -> BlackScholes:
        return BlackScholes.of(self.rate, self.horizon, self.drift, self.volatility)

    @property
    def feedback(self) -> float:
        """How much of a rise in one manager's log wealth comes back to her through the other's response."""
        return math.prod(reactions(self.risk_aversion, self.envy))

    def check(self) -> None:
        if abs(self.feedback - 1) < _ROUNDING or (self.feedback > 1 and self.benchmark != "none"):
            raise InputError(
                "risk_aversion: there is no unique equilibrium; there may be none or several. With both below 1, the "
                "product of envy·(1/risk_aversion − 1) over the managers must be below 1, and it is "
                f"{self.feedback:.4g}. Raise a risk_aversion or lower an envy."
            )
        if self.benchmark == "peer" and not any(self.shortfall):
            raise InputError(
                "shortfall: there is no unique equilibrium when both are 0, since any portfolio that the two hold in "
                "common is one. Make at least one positive."
            )
        market = self.economy()
        free = Competition(ExactValuer(market), self.risk_aversion, self.envy, self.wealth).free_wealth()
        slopes = [*(power.slope for power in free), market.deviation / min(self.risk_aversion)]
        index = market.constant_mix(self.index_share).slope if self.benchmark == "index" else 0.0
        steepest_response = index * max(1.0, *map(abs, reactions(self.risk_aversion, self.envy)))
        self.check_range(risk_aversion=max(map(abs, slopes)), index_share=steepest_response)

    def plan(self, valuer: Valuer) -> OptimalFunds:
        equilibrium = self._game(valuer, self.benchmark, self.shortfall).solve()
        funds = [[equilibrium.wealth(i)] for i in BOTH]
        weight = float(valuer.market.stock_weights[0])
        results = {
            **{f"stock_share_{i + 1}": weight * self.sensitivity(valuer, funds[i]) for i in BOTH},
            **{f"expected_wealth_{i + 1}": valuer.mean(funds[i][0]) for i in BOTH},
            **{f"floor_probability_{i + 1}": valuer.mean(equilibrium.on_floor(i)) for i in BOTH},
        }
        note = "With a risk aversion below 1 there can be no equilibrium or several. Here there is exactly one"
        if self.feedback > 1:
            note += ", but it is unstable: best responses in turn move away from it."
        else:
            note += f", since the feedback between the managers, {self.feedback:.3g}, is below 1."
        return OptimalFunds(funds, results, notes=[note] if min(self.risk_aversion) < 1 else [])

    def _game(self, valuer: Valuer, benchmark: str, shortfall: tuple[float, float]) -> Competition:
        managers = (valuer, self.risk_aversion, self.envy, self.wealth)
        if benchmark == "index":
            return IndexCompetition(*managers, shortfall, self.economy().constant_mix(self.index_share))
        return PeerCompetition(*managers, shortfall) if benchmark == "peer" else Competition(*managers)

    @plot("floors")
    def plot_floors(self, answer: Answer) -> Chart:
        market = self.economy()
        funds = [self.terminal_wealth(answer, ending).at_horizon(SHOWN_STATES).log for ending in self.funds]
        if self.benchmark == "index":
            name, benchmark = "the index", market.constant_mix(self.index_share).log(SHOWN_STATES)
        else:
            name, benchmark = "both funds together", np.logaddexp(*funds) - math.log(sum(self.wealth))
        marks: list[Mark] = []
        for i in BOTH:
            lead = funds[i] - math.log(self.wealth[i]) - benchmark
            marks.append(Line(final_prices(market), 100 * lead, f"manager {i + 1}", colour=i))
            if self.benchmark != "none" and lead.min() < 1 - self.shortfall[i]:
                marks.append(Rule(y=-100 * self.shortfall[i], label=f"floor {i + 1}", colour=i))
        return against_price(market, f"Return against {name}", "log return over the benchmark (%)", marks)

    @plot("herding")
    def plot_herding(self, answer: Answer) -> list[Chart]:
        """The paper's point that a tighter guarantee of either kind draws the portfolios together."""
        if self.feedback > 1:
            raise InputError("The herding plot needs a unique equilibrium under a guarantee. Lower an envy.")
        valuer, shortfalls = ExactValuer(self.economy()), np.geomspace(0.002, 1, 28)
        weight, charts = valuer.market.stock_weights[0], []
        for benchmark in ("peer", "index"):
            found = [self._game(valuer, benchmark, (allowed, allowed)).solve() for allowed in shortfalls.tolist()]
            marks: list[Mark] = [
                Line(
                    100 * shortfalls, [weight * valuer.price(one.wealth(i)).slope for one in found], f"manager {i + 1}"
                )
                for i in BOTH
            ]
            if benchmark == "index":
                marks.append(Rule(y=self.index_share, label="index"))
            title = f"{benchmark.capitalize()} guarantee"
            charts.append(Chart(title, "shortfall allowed to each (%)", "stock share today", marks, log_x=True))
        return charts
