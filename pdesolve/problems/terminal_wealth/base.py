"""The base of the problems whose optimal wealth at the horizon is a piecewise power of the state-price density."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from pdesolve import (
    Answer,
    Chart,
    Estimate,
    Field,
    InputError,
    Resolution,
    Strategy,
    direct_method,
    grid_method,
    parameter,
    plot,
)
from pdesolve.limits import MAX_WORK
from pdesolve.problems.terminal_wealth.charts import own_policy_chart, profile_chart, slices_chart
from pdesolve.problems.terminal_wealth.funds import PIECE_COLUMNS, FundProblem
from pdesolve.problems.terminal_wealth.grid_valuer import GridValuer
from pdesolve.problems.terminal_wealth.markets import Market
from pdesolve.problems.terminal_wealth.paths import FundPaths
from pdesolve.problems.terminal_wealth.piecewise import Claim, Moment
from pdesolve.problems.terminal_wealth.valuation import ExactValuer, Valuer
from pdesolve.units import MONEY

# Past these, wealth in the states that we show is outside the range of floating point.
_MOST_SENSITIVITY = 25.0
_MOST_LOG_GROWTH = 100.0
_TIMES, _STATES, _SHOWN_DEVIATIONS = 101, 401, 6.0
_ROUNDING = 1e-14
_SOLVES_ON_A_GRID = 20


@dataclass(frozen=True)
class OptimalFunds:
    """A model's solution: for each fund the claims that add up to its final wealth, and today's results."""

    funds: Sequence[Sequence[Claim]]
    results: dict[str, float]
    profiles: Mapping[str, tuple[str, Claim]] = field(default_factory=dict)
    fields: Mapping[str, Field] = field(default_factory=dict)
    notes: Sequence[str] = ()
    # Upper bounds on positive results, besides the 1 of each probability.
    ceilings: Mapping[str, float] = field(default_factory=dict)

    @property
    def all_ceilings(self) -> dict[str, float]:
        return {name: 1.0 for name in self.results if "probability" in name} | dict(self.ceilings)


def pde_method(**coarsest: Any) -> Any:
    """A fourth grid shows how fast the extrapolated values converge, which keeps the estimate tight."""
    most_work = MAX_WORK / _SOLVES_ON_A_GRID
    return grid_method("pde", vetted=True, tol=1e-6, min_levels=4, max_work=most_work, scheme="tr-bdf2", **coarsest)


class TerminalWealthProblem(FundProblem):
    """A subclass states its market and its plan. It inherits both methods and the surfaces."""

    # Results that are judged on a scale of 1, not relative to their own size.
    fractions: ClassVar[tuple[str, ...]] = ("share", "probability", "yield", "variance")

    @abstractmethod
    def plan(self, valuer: Valuer) -> OptimalFunds: ...

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {
            name: max(abs(value), 1.0) if any(word in name for word in self.fractions) else abs(value) or 1.0
            for name, value in results.items()
        }

    @pde_method(nodes=41, steps=10)
    def solve_on_grid(self, resolution: Resolution) -> Answer:
        """Finite differences in log ξ with nodes on the kinks and jumps. The budgets are priced on the grid."""
        valuer = GridValuer(self.economy(), resolution)
        plan = self.plan(valuer)
        errors = {name: 10 * valuer.rounding * scale for name, scale in self.scales(plan.results).items()}
        return self._answer(plan, valuer, errors)

    @direct_method("exact", tol=1e-8)
    def solve_exactly(self, tol: float) -> Answer:
        """Truncated lognormal moments of each piece."""
        market = self.economy()
        plan, *disturbed = (self.plan(ExactValuer(market, bias)) for bias in (0.0, -1.0, 1.0))
        errors = {
            name: _ROUNDING * scale
            + Estimate.compared(plan.results[name], *(other.results[name] for other in disturbed)).error
            for name, scale in self.scales(plan.results).items()
        }
        capped = {name: min(plan.results[name], ceiling) for name, ceiling in plan.all_ceilings.items()}
        return self._answer(replace(plan, results=plan.results | capped), ExactValuer(market), errors)

    @plot("profile")
    def plot_profile(self, answer: Answer) -> Chart:
        return profile_chart(self, self.with_payoff(answer))

    @plot("wealth")
    def plot_wealth(self, answer: Answer) -> list[Chart]:
        return [slices_chart(self.with_payoff(answer), "wealth" + ending) for ending in self.funds]

    @plot("policy")
    def plot_policy(self, answer: Answer) -> list[Chart]:
        if "relative_wealth" in answer.data:
            return [own_policy_chart(answer)]
        return [slices_chart(answer, "policy_stock_share" + ending) for ending in self.funds]

    def strategy(self, answer: Answer, *, steps: int = 200, measure: str = "real") -> Strategy:
        return FundPaths(self, self.with_payoff(answer), steps, measure).strategy()

    def with_payoff(self, answer: Answer) -> Answer:
        """Method hjb finds no payoff, so the closed form stands in for it."""
        return self.solve_exactly(0.0) if "relative_wealth" in answer.data else answer

    def _answer(self, plan: OptimalFunds, valuer: Valuer, errors: dict[str, float]) -> Answer:
        bounds = {name: (0.0, ceiling) for name, ceiling in plan.all_ceilings.items()}
        fields = partial(self._fields, plan, valuer)
        return Answer(dict(plan.results), errors, fields, bounds=bounds, notes=list(plan.notes))

    def sensitivity(self, valuer: Valuer, fund: Sequence[Claim]) -> float:
        """The sensitivity of a fund's wealth today."""
        return float(self.with_reserve(reduce(Moment.plus, map(valuer.price, fund)), 0.0, 0.0).slope)

    def check_range(self, **sensitivities: float) -> None:
        """Refuse portfolios, named by the parameter behind each, whose outcomes floating point cannot hold."""
        market = self.economy()
        if abs(market.log_discount) > _MOST_LOG_GROWTH:
            raise InputError("horizon: the discounting over it is too extreme to compute. Use a shorter one.")
        for name, sensitivity in {"drift": market.deviation, "volatility": market.asset[1], **sensitivities}.items():
            if abs(sensitivity) > _MOST_SENSITIVITY:
                raise InputError(
                    f"{name} gives a portfolio whose log return to the horizon has a standard deviation of "
                    f"{abs(sensitivity):.3g}; the limit is {_MOST_SENSITIVITY:g}. Check it against the market's "
                    "drift and volatility, or use a shorter horizon."
                )

    def _fields(self, plan: OptimalFunds, valuer: Valuer) -> dict[str, Field]:
        market = valuer.market
        # Times crowd toward the horizon, where the policy changes fastest. States cover both measures.
        times = market.horizon * (1 - np.linspace(1, 0, _TIMES) ** 2)
        drift = -market.deviation
        states = np.linspace(min(drift, 0) - _SHOWN_DEVIATIONS, max(drift, 0) + _SHOWN_DEVIATIONS, _STATES)
        column, both = times[:, None], ("time", "state")
        asset, asset_sensitivity = market.asset
        fields = {
            "time": Field(times, ("time",), "time", "years"),
            "state": Field(states, ("state",), "market state", "standard deviations at the horizon"),
            "state_price": Field(market.state_price(column, states), both, "state-price density ξ"),
            "asset_price": Field(
                np.exp(market.log_portfolio(asset_sensitivity, column, states)), both, f"{asset} price", "today = 1"
            ),
            **{name: Field(claim(states), ("state",), label, MONEY) for name, (label, claim) in plan.profiles.items()},
            **plan.fields,
        }
        for (ending, whose), claims in zip(self.funds.items(), plan.funds, strict=True):
            total = Claim(tuple(piece for claim in claims for piece in claim.pieces))
            before = reduce(Moment.plus, [valuer.surface(c, 1 - market.clock(times[:-1]), states) for c in claims])
            log, slope = map(np.vstack, zip(before, total.at_horizon(states), strict=True))
            wealth = self.with_reserve(Moment(log + market.log_bond(column), slope), column, states)
            found = {
                "terminal_wealth": Field(wealth.value[-1], ("state",), f"wealth at the horizon{whose}", MONEY),
                "wealth": Field(wealth.value, both, f"wealth{whose}", MONEY),
                "policy_stock_share": Field(wealth.slope * market.stock_weight(column), both, f"stock share{whose}"),
                "sensitivity": Field(wealth.slope, both, f"rise in log wealth for each unit of state{whose}"),
                **_piece_fields(total, f"piece{ending}"),
            }
            fields |= {name + ending: value for name, value in found.items()}
        return fields | self.more_fields(fields)

    def more_fields(self, fields: Mapping[str, Field]) -> dict[str, Field]:
        """Fields that follow from the shared ones."""
        return {}


def risk_aversion_of(whom: str, default: Any) -> Any:
    return parameter(default, f"relative risk aversion of {whom}; 1 is log utility", at_least=0.01, at_most=100)


def stock_shares(market: Market, sensitivity: float) -> dict[str, float]:
    """The share of wealth in stocks and, if there are several, in each."""
    shares = (sensitivity * market.stock_weights).tolist()
    each = {f"stock_share_{number}": share for number, share in enumerate(shares, 1)}
    return {"stock_share": sum(shares), **(each if len(shares) > 1 else {})}


def _piece_fields(claim: Claim, dim: str) -> dict[str, Field]:
    table = np.array([(piece.lower, piece.upper, *piece.power) for piece in claim.pieces])
    return {
        "piece": Field(np.arange(1.0, len(table) + 1), (dim,), "piece of wealth at the horizon"),
        **{f"piece_{name}": Field(table[:, k], (dim,), label) for k, (name, label) in enumerate(PIECE_COLUMNS.items())},
    }
