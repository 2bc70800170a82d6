"""The unconstrained saver's strategy along random paths. The savers with a guarantee build on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.strategy import Quantity, State, Strategy, dates, is_pricing
from pdesolve.core.units import MONEY, MONEY_A_YEAR
from pdesolve.problems.savers.saver import Saver

QUANTITIES = {
    "wealth": Quantity("wealth", MONEY),
    "consumption": Quantity("consumption", MONEY_A_YEAR),
    "stock_amount": Quantity("stock holding", MONEY),
    "stock_share": Quantity("stock over total wealth"),
    "sum_insured": Quantity("sum insured", MONEY),
    "income": Quantity("income", MONEY_A_YEAR),
    "budget": Quantity("present value of spending and total wealth", MONEY),
}


def accumulation(saver: Saver, time: Any) -> Any:
    """The log of what a unit in the bank grows to, with the mortality credit."""
    return saver.rate * time + saver.hazard.integral(time)


class Plan:
    """A saver's curves on the dates of a simulation, and the exact step of a fund run to her plan."""

    def __init__(self, saver: Saver, times: Array, measure: str) -> None:
        self.saver, self.times = saver, times
        self.volatility = saver.share * saver.volatility
        premium = 0.0 if is_pricing(measure) else self.volatility * saver.risk_price
        interest = accumulation(saver, times)
        self.deflator = np.exp(-interest)
        self.kept = np.exp(-np.diff(saver.payout_integral(times)))
        self.human_capital, self.income = saver.human_capital(times), saver.income(times)
        self._trend = np.diff(interest + (premium - 0.5 * self.volatility**2) * times)
        self._rates = {"consumption": saver.consumption_rate(times)}
        if saver.bequest_weight:
            self._rates["sum_insured"] = saver.insurance_rate(times)

    def gross_return(self, step: int, noise: Array) -> Array:
        """The fund's growth over a step, before it pays for consumption and insurance."""
        return np.exp(self._trend[step] + self.volatility * noise)

    def paid(self, step: int, fund: Array, gross_return: Array, accrual: float) -> Array:
        """What the fund pays out over a step, carried to its end by the factor `accrual`."""
        return 0.5 * (1 - self.kept[step]) * fund * (gross_return + accrual)

    def spent(self, step: int, fund: Array, gross_return: Array) -> Array:
        """The same, discounted to today. Under the pricing measure its mean is exact."""
        after = self.deflator[step + 1]
        return after * self.paid(step, fund, gross_return, self.deflator[step] / after)

    def observe(self, step: int, fund: Any, total: Any, exposure: Any = 1.0) -> dict[str, Any]:
        """The choices of a saver with this `total` wealth, which moves by `exposure` for each unit of the fund."""
        stock = self.saver.share * exposure * fund
        seen = {"wealth": total - self.human_capital[step], "stock_amount": stock}
        if np.min(total) > 0:
            seen["stock_share"] = self.saver.share * exposure * (fund / total)
        # With no weight on terminal wealth the last instant's rates are infinite, of a fund that is gone.
        return seen | {name: rates[step] * fund for name, rates in self._rates.items() if np.isfinite(rates[step])}


def free_strategy(saver: Saver, wealth: float, steps: int, measure: str) -> Strategy:
    """The optimal strategy with no guarantee. Its total wealth is lognormal, so every step is exact."""
    plan = Plan(saver, dates(saver.horizon, steps), measure)

    def advance(step: int, state: State, noise: Array) -> State:
        total, gross = state["total"], plan.gross_return(step, noise)
        return {"total": total * gross * plan.kept[step], "spent": state["spent"] + plan.spent(step, total, gross)}

    def observe(step: int, state: State) -> Mapping[str, Any]:
        total = state["total"]
        seen = plan.observe(step, total, total) | {"income": plan.income[step]}
        return seen | ({"budget": state["spent"] + plan.deflator[step] * total} if is_pricing(measure) else {})

    panels = [["wealth"], ["consumption", "income"], ["stock_amount"], ["sum_insured"]]
    return Strategy(
        times=plan.times,
        start={"total": wealth + plan.human_capital[0], "spent": 0.0},
        advance=advance,
        observe=observe,
        quantities=QUANTITIES,
        path_panels=panels,
        fan_panels=panels,
    )
