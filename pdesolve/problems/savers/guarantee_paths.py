"""The strategy of a saver with a guarantee: hold a fund and a put, and raise the fund at the put's boundary."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from pdesolve import Quantity, Strategy
from pdesolve.finance.curves import Curve
from pdesolve.finance.dates import nearest_steps
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.finance.present_value import PresentValue
from pdesolve.problems.savers.paths import QUANTITIES, FundSchedule
from pdesolve.problems.savers.saver import Saver
from pdesolve.problems.savers.stored_put import Put
from pdesolve.typing import Array, State
from pdesolve.units import MONEY, MONEY_A_YEAR

_CHOICES = ("wealth", "consumption", "stock_amount", "stock_share", "sum_insured")
GUARANTEE_QUANTITIES = {
    **QUANTITIES,
    "guarantee": Quantity("guarantee", MONEY),
    "surplus": Quantity("wealth above the guarantee", MONEY),
    "fund": Quantity("fund", MONEY),
    "fund_share": Quantity("fund share"),
    "boundary": Quantity("exercise boundary", MONEY),
    "strike": Quantity("strike", MONEY),
    "put": Quantity("put", MONEY),
    "payoff": Quantity("payoff", MONEY),
    "boundary_consumption": Quantity("consumption on the boundary", MONEY_A_YEAR),
    "contribution": Quantity("income less consumption", MONEY_A_YEAR),
    "free_contribution": Quantity("income less consumption with no guarantee", MONEY_A_YEAR),
    "cover": Quantity("sum insured over wealth"),
    "free_cover": Quantity("sum insured over wealth with no guarantee"),
    "wealth_equivalent": Quantity("the wealth equivalent, to first order in the utility earned"),
    "free_guarantee": Quantity("the free saver's notional guarantee", MONEY),
    **{
        f"free_{name}": Quantity(f"{QUANTITIES[name].label} with no guarantee", QUANTITIES[name].unit)
        for name in _CHOICES
    },
}
_PATH_PANELS = (
    ("fund", "boundary", "strike"),
    ("fund_share",),
    ("put", "payoff"),
    ("wealth", "free_wealth", "guarantee", "free_guarantee"),
    ("consumption", "free_consumption", "income", "boundary_consumption"),
    ("stock_amount", "free_stock_amount"),
)
# Just before or after a date, as a share of the horizon.
_INSTANT = 2e-11
# The boundary may jump on a date, so a step's bridge ends this share of the step before it.
_SHORT_OF_JUMP = 0.02
_TINY = 1e-300


def guarantee_panels(*compared: str) -> dict[str, Any]:
    """A strategy's panels. The fans set wealth, the stock share and the `compared` beside the free saver's."""
    wealth, *others = [(name, f"free_{name}") for name in ("wealth", "stock_share", *compared)]
    fans = [wealth, ("surplus",), ("fund_share",), *others]
    return {"path_panels": _PATH_PANELS, "fan_panels": fans, "density_panels": [wealth]}


class GuaranteedSaver:
    """The guarantee is a curve, or a rate at which wealth and contributions accrue.

    It applies on `monitored` dates, or always if they are None.
    """

    def __init__(
        self, saver: Saver, guarantee: Curve | float, monitored: Array | None, put: Put, steps: int, measure: str
    ) -> None:
        self.put, self.is_risk_neutral, self.continuous = put, is_risk_neutral(measure), monitored is None
        horizon, accrues = saver.horizon, not isinstance(guarantee, Curve)
        events: list[Any] = [put.times, [] if monitored is None else monitored]
        events.append(guarantee.jumps(horizon) if isinstance(guarantee, Curve) else [])
        self.times = times = Strategy.dates(horizon, steps, np.concatenate(events))
        self.plan, self.instant, self.accrues = FundSchedule(saver, times, measure), _INSTANT * horizon, accrues
        self.rows = {step: row for row, step in enumerate(nearest_steps(times, put.times))}
        self.monitored = set(nearest_steps(times, times if monitored is None else monitored))
        if isinstance(guarantee, Curve):
            self.floor = guarantee
        else:
            income = PresentValue(lambda t: guarantee + saver.hazard(t), saver.income, horizon, saver.breaks)(times)
            self.accrual = np.exp(np.diff(guarantee * times + saver.hazard.integral(times)))
            self.paid_in = self.accrual * income[:-1] - income[1:]

    def strategy(self, wealth: float, fund_share: float) -> Strategy:
        total = wealth + self.plan.human_capital[0]
        start = {"free_fund": total, "fund_share": fund_share, "spent": 0.0, "at_risk": 0.0}
        insured = "cover" if self.accrues and wealth > 0.25 * total else "sum_insured"
        insured = insured if self.plan.saver.bequest_weight else "stock_amount"
        saved = "contribution" if self.accrues else "consumption"
        return Strategy(
            times=self.times,
            start=start | ({"guarantee": wealth, "free_guarantee": wealth} if self.accrues else {}),
            advance=self.advance,
            observe=self.observe,
            quantities=GUARANTEE_QUANTITIES,
            factors=2 if self.continuous else 1,
            report=list(self.rows),
            **guarantee_panels(saved, insured),
        )

    def _guarantee(self, time: float, state: State) -> Any:
        return state["guarantee"] if self.accrues else self.floor(time)

    def advance(self, step: int, state: State, increments: Array) -> State:
        plan, free, share = self.plan, state["free_fund"], state["fund_share"]
        gross = plan.gross_return(step, increments[0] if self.continuous else increments)
        new = {"free_fund": free * gross * plan.kept[step], "fund_share": share, "at_risk": state["at_risk"]}
        if self.rows.get(step) == len(self.put.times) - 2:  # The last choice, which is held up to the horizon.
            fund = share * free
            put, slope = self.put.price(
                self.rows[step], fund, plan.human_capital[step] + self._guarantee(self.times[step], state)
            )
            new["at_risk"] = np.maximum(1 + slope, 0.0) * fund / (fund + put)
        if self.accrues:
            paid = plan.paid(step, free, gross, self.accrual[step])
            for name, part in (("guarantee", share), ("free_guarantee", 1.0)):
                new[name] = self.accrual[step] * state[name] + self.paid_in[step] - part * paid
        if step + 1 in self.monitored and plan.kept[step] > 0:
            new["fund_share"] = np.maximum(share, self._needed(step, state, new, increments))
        # Under continuous monitoring the fund was raised somewhere within the step.
        held = 0.5 * (share + new["fund_share"]) if self.continuous else share
        if self.accrues:
            new["guarantee"] -= (held - share) * paid
        return new | {"spent": state["spent"] + plan.spent(step, held * free, gross)}

    def _needed(self, step: int, before: State, after: State, increments: Array) -> Array:
        """The least fund share that keeps the fund out of the exercise region over a step."""
        start, end = self.times[step : step + 2]

        def needed(time: float, at: int, state: State) -> Array:
            strike = self.plan.human_capital[at] + self._guarantee(time, state)
            return self.put.boundary(time, strike) / np.maximum(state["free_fund"], _TINY)

        if not self.continuous:
            return needed(end, step + 1, after)
        ends = needed(start + self.instant, step, before), needed(end - _SHORT_OF_JUMP * (end - start), step + 1, after)
        first, last = (np.log(np.maximum(share, _TINY)) for share in ends)
        # The highest point of a Brownian bridge, drawn from the second factor, so that no crossing is missed.
        log_uniform = scipy.special.log_ndtr(increments[1] / np.sqrt(end - start))
        excursion = np.sqrt((last - first) ** 2 - 2 * self.plan.volatility[step] ** 2 * (end - start) * log_uniform)
        on_date = np.maximum(*(needed(end + side * self.instant, step + 1, after) for side in (-1, 1)))
        return np.maximum(np.exp(0.5 * (first + last + excursion)), on_date)

    def observe(self, step: int, state: State) -> Mapping[str, Any]:
        plan, free, guarantee = self.plan, state["free_fund"], self._guarantee(self.times[step], state)
        fund, strike = state["fund_share"] * free, plan.human_capital[step] + guarantee
        # A fund that was raised to the strike misses it only by rounding.
        shortfall = np.where(np.abs(strike - fund) > 1e-14 * fund, strike - fund, 0.0)
        payoff = np.maximum(shortfall, 0.0)
        if step == len(self.times) - 1:
            put, slope = payoff, state["at_risk"] * (fund + payoff) / np.maximum(fund, _TINY) - 1
        else:
            put, slope = self.put.price(self.rows[step], fund, strike)
            put = np.maximum(put, payoff if step in self.monitored else 0.0)
        total = fund + put
        seen = plan.observe(step, fund, total, np.maximum(1 + slope, 0.0))
        seen |= {f"free_{name}": value for name, value in plan.observe(step, free, free).items()}
        seen |= {"fund": fund, "fund_share": state["fund_share"], "strike": strike, "put": put, "payoff": payoff}
        seen |= {"guarantee": guarantee, "income": plan.income[step]}
        if step in self.monitored:
            seen["boundary"] = self.put.boundary(self.times[step], strike)
            seen |= {"surplus": put - shortfall, "wealth": guarantee + (put - shortfall)}
            if "consumption" in seen and not self.accrues:
                seen["boundary_consumption"] = plan.saver.consumption_rate(self.times[step]) * seen["boundary"]
        if self.accrues:
            seen["free_guarantee"] = state["free_guarantee"]
            for prefix in ("", "free_") if "consumption" in seen else ():
                seen[f"{prefix}contribution"] = plan.income[step] - seen[f"{prefix}consumption"]
                if "sum_insured" in seen and np.all(seen[f"{prefix}wealth"]):
                    seen[f"{prefix}cover"] = seen[f"{prefix}sum_insured"] / seen[f"{prefix}wealth"]
        if self.is_risk_neutral:
            seen["budget"] = state["spent"] + plan.deflator[step] * total
        return seen


def with_utility(strategy: Strategy, plan: FundSchedule, equivalent: float) -> Strategy:
    """Add a quantity whose mean is `equivalent` if and only if the strategy is as good as that much free wealth.

    Each path's utility is compared with that of a free saver with such wealth, which cancels most of the noise.
    """
    saver, total, times = plan.saver, strategy.start["free_fund"], plan.times
    patience = np.exp(-saver.discount.integral(times) - saver.hazard.integral(times))
    patience *= (saver.annuity(times) / saver.annuity(0.0)) ** saver.risk_aversion

    def gain(step: int, state: State, share: Array) -> Array:
        """Over all the time that is left, if she spent this share of what the free saver does."""
        if not patience[step]:
            return 0 * share
        weight = patience[step] * (state["free_fund"] / total) ** (1 - saver.risk_aversion)
        return weight * saver.utility.relative(share / equivalent)

    def advance(step: int, state: State, increments: Array) -> State:
        new = strategy.advance(step, state, increments)
        held = new["fund_share"] if strategy.factors > 1 else state["fund_share"]
        ends = gain(step, state, state["fund_share"]), gain(step + 1, new, held) / max(plan.kept[step], _TINY)
        return new | {"gain": state["gain"] + (1 - plan.kept[step]) * 0.5 * sum(ends)}

    def observe(step: int, state: State) -> Mapping[str, Any]:
        seen = dict(strategy.observe(step, state))
        if step == len(times) - 1:
            left = gain(step, state, seen["wealth"] / np.maximum(state["free_fund"], _TINY))
            seen["wealth_equivalent"] = equivalent * (1 + state["gain"] + left)
        return seen

    return replace(strategy, start={**strategy.start, "gain": 0.0}, advance=advance, observe=observe)
