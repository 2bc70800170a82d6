"""The guarantee that a member should ask of a fund whose manager keeps part of the surplus."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pdesolve import Answer, Chart, Field, InputError, Line, parameter, plot
from pdesolve.finance.curves import Curve
from pdesolve.finance.present_value import PresentValue
from pdesolve.problems.terminal_wealth.base import OptimalFunds, TerminalWealthProblem, risk_aversion_of, stock_shares
from pdesolve.problems.terminal_wealth.charts import SHOWN_STATES, against_price, final_prices
from pdesolve.problems.terminal_wealth.markets import BlackScholes
from pdesolve.problems.terminal_wealth.piecewise import Claim
from pdesolve.problems.terminal_wealth.valuation import ExactValuer, Valuer
from pdesolve.typing import Mark
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY, YEARS

# A benefit value this near the lowest, as a share of total wealth, is the lowest.
_ROUNDING = 1e-13


class GuaranteeDesign(TerminalWealthProblem):
    """The best guarantee for a member whose fund manager keeps a share of the surplus over it.

    The guarantee may depend on the state. The manager invests the surplus for her own good, and the member
    picks the guarantee that makes the best benefit of a given value.
    """

    source: ClassVar[str] = "Deelstra, Grasselli and Koehl (2002), Optimal design of the guarantee"
    outputs: ClassVar[Mapping[str, str]] = {
        "certainty_equivalent": "member's certainty equivalent of the benefit",
        "expected_guarantee": "mean of the guarantee",
        "guarantee_value": "today's price of the guarantee",
        "total_wealth": "wealth plus the value of the contributions",
        "stock_share": "share of total wealth in stock today; with several stocks also stock_share_1 and so on",
    }

    wealth: float = parameter(100.0, "the fund today", MONEY, at_least=0)
    contributions: Curve = parameter(0.0, "payments into the fund", MONEY_A_YEAR, at_least=0)
    benefit_value: float = parameter(90.0, "today's price of the member's benefit", MONEY, above=0)
    manager_share: float = parameter(0.2, "manager's share of the surplus over the guarantee", above=0, below=1)
    risk_aversion: float = risk_aversion_of("the member", 5.0)
    manager_risk_aversion: float = risk_aversion_of("the manager", 2.0)
    rate: float = parameter(0.03, "riskless interest rate", RATE)
    drift: float | tuple[float, ...] = parameter(0.08, "expected return of the stock, or of each of several", RATE)
    volatility: float | tuple[float, ...] | tuple[tuple[float, ...], ...] = parameter(
        0.2, "volatility of the stock, or a matrix with a row for each stock", VOLATILITY
    )
    horizon: float = parameter(20.0, "time to retirement", YEARS, above=0)

    def economy(self) -> BlackScholes:
        return BlackScholes.of(self.rate, self.horizon, self.drift, self.volatility)

    def future_contributions(self, time: Any) -> Any:
        if self.contributions.constant == 0:
            return 0.0 * time
        breaks = self.contributions.breaks(self.horizon)
        return PresentValue(lambda _: self.rate, self.contributions, self.horizon, breaks)(time)

    @property
    def total_wealth(self) -> float:
        return self.wealth + float(self.future_contributions(0.0))

    def check(self) -> None:
        deviation = self.economy().deviation
        self.check_range(
            **{name: deviation / getattr(self, name) for name in ("risk_aversion", "manager_risk_aversion")}
        )
        total = self.total_wealth
        if not total:
            raise InputError("wealth and contributions are both 0, so there is nothing to invest. Raise one of them.")
        if not (1 - self.manager_share - _ROUNDING) * total <= self.benefit_value < total:
            reason = "the manager gets nothing" if self.benefit_value >= total else "the guarantee would be negative"
            raise InputError(
                f"benefit_value is {self.benefit_value:g}, which is out of range: {reason}. With total wealth of "
                f"{total:.8g}, set it to at least {(1 - self.manager_share) * total:.8g} and below {total:.8g}."
            )

    def plan(self, valuer: Valuer) -> OptimalFunds:
        total = self.total_wealth
        surplus, benefit, guarantee = self._design(valuer, total, self.benefit_value, self.manager_share)
        pay = valuer.market.free_fund(self.manager_risk_aversion).scaled(math.log(total - self.benefit_value))
        fund = [benefit, Claim.everywhere(pay)]
        results = {
            "certainty_equivalent": math.exp(valuer.log_certainty_equivalent(benefit, self.risk_aversion)),
            "expected_guarantee": valuer.mean(guarantee),
            "guarantee_value": float(valuer.price(guarantee).value),
            "total_wealth": total,
            **stock_shares(valuer.market, self.sensitivity(valuer, fund)),
        }
        profiles = {
            "guarantee": ("guarantee", guarantee),
            "member_surplus": ("member's share of the surplus", surplus),
            "benefit": ("benefit", benefit),
            "manager_pay": ("manager's pay", fund[1]),
        }
        return OptimalFunds([fund], results, profiles)

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        """The guarantee may be nearly nothing, so it is judged beside the benefit."""
        return {
            **super().scales(results),
            "expected_guarantee": max(results["expected_guarantee"], results["certainty_equivalent"]),
            "guarantee_value": self.benefit_value,
        }

    def _design(self, valuer: Valuer, total: float, benefit_value: float, share: float) -> tuple[Claim, Claim, Claim]:
        """The member's part of the surplus, the benefit, and the guarantee, which is a call struck at that part."""
        market, surplus_value = valuer.market, (1 - share) / share * (total - benefit_value)
        surplus = market.free_fund(self.manager_risk_aversion).scaled(math.log(surplus_value))
        benefit = Claim.everywhere(surplus)
        if benefit_value > (1 - share + _ROUNDING) * total:
            wanted = market.free_fund(self.risk_aversion).scaled(math.log(benefit_value))
            _, benefit = valuer.call_worth(benefit_value - surplus_value, wanted, surplus)
        return Claim.everywhere(surplus), benefit, benefit.excess(surplus)

    def more_fields(self, fields: Mapping[str, Field]) -> dict[str, Field]:
        values = self.future_contributions(fields["time"].values)
        return {"future_contributions": Field(values, ("time",), "value of the contributions to come", MONEY)}

    @plot("guarantee")
    def plot_guarantee(self, answer: Answer) -> Chart:
        shown = np.abs(answer["state"]) <= SHOWN_STATES[-1]
        prices = answer["asset_price"][-1, shown]
        marks: list[Mark] = [
            Line(prices, answer[name][shown], answer.data[name].label, "solid" if name == "guarantee" else "dashed")
            for name in ("guarantee", "benefit", "member_surplus", "manager_pay")
        ]
        # Over a long horizon the surplus would dwarf the guarantee.
        top = min(
            1.05 * answer["benefit"][shown].max(),
            max(3 * answer["guarantee"][shown].max(), answer["benefit"][shown][shown.sum() // 2]),
        )
        return against_price(
            self.economy(), "The best guarantee", "payment (money)", marks, y_limits=(-0.02 * top, top)
        )

    @plot("sharing")
    def plot_sharing(self, answer: Answer) -> list[Chart]:
        """The paper's propositions 8 and 11: the guarantee rises with the benefit's value and the manager's share."""
        valuer, total, share = ExactValuer(self.economy()), answer.results["total_wealth"], self.manager_share

        def line(label: str, benefit_value: float, manager_share: float) -> Mark:
            guarantee = self._design(valuer, total, benefit_value, manager_share)[2]
            return Line(final_prices(valuer.market), guarantee(SHOWN_STATES), label)

        values = [total * (1 - share * part) for part in (0.9, 0.7, 0.5, 0.3, 0.1)]
        shares = np.geomspace(1 - self.benefit_value / total, 1, 7)[1:-1].tolist()
        panels = {
            "By the benefit's value": [line(f"value {value:,.6g}", value, share) for value in values],
            "By the manager's share": [line(f"share {part:.3g}", self.benefit_value, part) for part in shares],
        }
        return [against_price(valuer.market, title, "guarantee (money)", marks) for title, marks in panels.items()]
