"""The unconstrained saver's strategy along random paths. The savers with a guarantee build on it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pdesolve import Answer, Quantity, Strategy, follow_policy, read_surface
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array, State
from pdesolve.units import MONEY, MONEY_A_YEAR

QUANTITIES = {
    "wealth": Quantity("wealth", MONEY),
    "consumption": Quantity("consumption", MONEY_A_YEAR),
    "stock_amount": Quantity("stock holding", MONEY),
    "stock_share": Quantity("stock over total wealth"),
    "sum_insured": Quantity("sum insured", MONEY),
    "income": Quantity("income", MONEY_A_YEAR),
    "budget": Quantity("present value of spending and total wealth", MONEY),
}
_PANELS = [["wealth"], ["consumption", "income"], ["stock_amount"], ["sum_insured"]]


def premium_under(saver: Saver, measure: str) -> Callable[[Any], Any]:
    return (lambda time: 0.0) if is_risk_neutral(measure) else saver.premium


def read_policy(answer: Answer, name: str, t: float, *state: Any) -> Any:
    """A decision from its surface. One that the saver gives no weight has no surface, and is 0."""
    return read_surface(answer, f"policy_{name}", t, *state) if f"policy_{name}" in answer.data else 0.0


class FundSchedule:
    """A saver's curves on the dates of a simulation, and the exact step of a fund run to her plan."""

    def __init__(self, saver: Saver, times: Array, measure: str) -> None:
        self.saver, self.times = saver, times
        variances, premium = np.diff(saver.fund_variance(times)), premium_under(saver, measure)
        self.shares, middles = saver.share(times) + 0 * times, 0.5 * (times[1:] + times[:-1])
        self.volatility = np.copysign(np.sqrt(np.abs(variances) / np.diff(times)), saver.share(middles))
        interest = saver.log_bank(times)
        self.deflator = np.exp(-interest)
        self.kept = np.exp(-np.diff(saver.payout_integral(times)))
        self.human_capital, self.income = saver.human_capital(times), saver.income(times)
        self._trend = np.diff(interest + saver.integral(lambda t: saver.share(t) * premium(t))(times)) - 0.5 * variances
        self._rates = {"consumption": saver.consumption_rate(times)}
        if saver.bequest_weight:
            self._rates["sum_insured"] = saver.insurance_rate(times)

    def gross_return(self, step: int, increments: Array) -> Array:
        """The fund's growth over a step, before it pays for consumption and insurance."""
        return np.exp(self._trend[step] + self.volatility[step] * increments)

    def paid(self, step: int, fund: Array, gross_return: Array, accrual: float) -> Array:
        """What the fund pays out over a step, carried to its end by the factor `accrual`."""
        return 0.5 * (1 - self.kept[step]) * fund * (gross_return + accrual)

    def spent(self, step: int, fund: Array, gross_return: Array) -> Array:
        """The same, discounted to today. Under the pricing measure its mean is exact."""
        after = self.deflator[step + 1]
        return after * self.paid(step, fund, gross_return, self.deflator[step] / after)

    def observe(self, step: int, fund: Any, total: Any, exposure: Any = 1.0) -> dict[str, Any]:
        """The choices of a saver with this `total` wealth, which moves by `exposure` for each unit of the fund."""
        stock = self.shares[step] * exposure * fund
        seen = {"wealth": total - self.human_capital[step], "stock_amount": stock}
        if np.min(total) > 0:
            seen["stock_share"] = self.shares[step] * exposure * (fund / total)
        # With no weight on terminal wealth the last instant's rates are infinite, of a fund that is gone.
        return seen | {name: rates[step] * fund for name, rates in self._rates.items() if np.isfinite(rates[step])}


def free_strategy(saver: Saver, wealth: float, steps: int, measure: str) -> Strategy:
    """The optimal strategy with no guarantee. Its total wealth is lognormal, so every step is exact."""
    plan = FundSchedule(saver, Strategy.dates(saver.horizon, steps), measure)

    def advance(step: int, state: State, increments: Array) -> State:
        total, gross = state["total"], plan.gross_return(step, increments)
        return {"total": total * gross * plan.kept[step], "spent": state["spent"] + plan.spent(step, total, gross)}

    def observe(step: int, state: State) -> Mapping[str, Any]:
        total = state["total"]
        seen = plan.observe(step, total, total) | {"income": plan.income[step]}
        return seen | ({"budget": state["spent"] + plan.deflator[step] * total} if is_risk_neutral(measure) else {})

    return Strategy(
        times=plan.times,
        start={"total": wealth + plan.human_capital[0], "spent": 0.0},
        advance=advance,
        observe=observe,
        quantities=QUANTITIES,
        path_panels=_PANELS,
        fan_panels=_PANELS,
    )


def computed_strategy(saver: Saver, wealth: float, answer: Answer, steps: int, measure: str) -> Strategy:
    """The strategy in an answer's policies, which are functions of total wealth."""
    premium, chosen = premium_under(saver, measure), partial(read_policy, answer)
    decisions = ["stock_amount", "consumption", *(["sum_insured"] if saver.bequest_weight else [])]

    def drift(t: float, state: State) -> dict[str, Any]:
        total, hazard = state["total"], saver.hazard(t)
        spending = chosen("consumption", t, total) + hazard * chosen("sum_insured", t, total)
        earning = (saver.interest(t) + hazard) * total + premium(t) * chosen("stock_amount", t, total)
        return {"total": earning - spending, "spent": np.exp(-saver.log_bank(t)) * spending}

    def observe(t: float, state: State) -> dict[str, Any]:
        total = state["total"]
        seen = {"wealth": total - saver.human_capital(t), "income": saver.income(t)}
        seen |= {name: chosen(name, t, total) for name in decisions}
        seen["stock_share"] = seen["stock_amount"] / total
        budget = state["spent"] + np.exp(-saver.log_bank(t)) * total
        return seen | ({"budget": budget} if is_risk_neutral(measure) else {})

    return follow_policy(
        times=Strategy.dates(saver.horizon, steps),
        start={"total": wealth + float(saver.human_capital(0.0)), "spent": 0.0},
        drift=drift,
        volatility=lambda t, total: saver.volatility * chosen("stock_amount", t, total),
        observe=observe,
        quantities=QUANTITIES,
        log=True,
        path_panels=_PANELS,
        fan_panels=_PANELS,
    )
