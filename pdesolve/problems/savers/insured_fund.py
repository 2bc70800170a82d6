"""The `option` method for a floor that is known in advance: a fund run as if there were none, and a put on it.

The state is the fund over `growth(t)`, and the unknown is the put discounted to today. The frame follows
the fund's forward value, less any drift away from the strike, which keeps the boundary layer in place.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from pdesolve import (
    Answer,
    Axis,
    Chart,
    Estimate,
    Field,
    GridSolution,
    InputError,
    Line,
    LinearEquation,
    Resolution,
    Strategy,
    boundary_chart,
    interpolate,
    region_fields,
)
from pdesolve.finance.curves import Curve
from pdesolve.finance.present_value import ACCURACY
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.problems.savers.guarantee import fund_answer
from pdesolve.problems.savers.guarantee_paths import GuaranteedSaver, with_utility
from pdesolve.problems.savers.monitoring import Monitoring
from pdesolve.problems.savers.saver import Saver
from pdesolve.problems.savers.stored_put import FloorPut
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS

_DEVIATIONS, _LONGEST_REACH = 5.0, 18.0
_NARROWEST_FOCUS, _WIDEST_FOCUS = 1e-4, 1.5
_CELLS_BESIDE_BOUNDARY = 3
# Up to monthly dates for 50 years are cheap. Thinning more may take this much of the tolerance.
_CHEAP_DATES, _THINNING = 620, 3e-6
# The axis is concentrated on today's boundary, which is therefore placed better than most.
_SHARE_OF_BOUNDARY_DOUBT = 0.4


@dataclass(frozen=True)
class InsuredFund:
    """A saver who must keep wealth above `floor` on `dates`, or always if they are None."""

    saver: Saver
    wealth: float
    floor: Curve
    dates: Array | None

    def strike(self, time: Any) -> Any:
        return self.floor(time) + self.saver.human_capital(time)

    def growth(self, time: Any) -> Any:
        return np.exp(self.saver.log_forward(time) - self._escape * time)

    @cached_property
    def total_wealth(self) -> float:
        return self.wealth + float(self.saver.human_capital(0.0))

    @property
    def volatility(self) -> float:
        """The fund's, on average."""
        return self.saver.spread / math.sqrt(self.saver.horizon)

    def check_affordable(self) -> None:
        """Refuse a floor that cannot be met even by saving everything at the riskless rate."""
        if self.dates is None and self.wealth < self.floor(0.0):
            raise InputError(
                f"floor is {self.floor(0.0):,.6g} at t = 0, above wealth of {self.wealth:,.6g}. Lower the floor, "
                "raise wealth, or monitor on dates."
            )
        times, spare, _ = self._without_noise
        short = np.flatnonzero(spare <= 1e-12 * self.total_wealth * np.minimum(times, 1.0))
        if len(short):
            time = times[short[0]]
            most = self.floor(time) + spare[short[0]] * math.exp(self.saver.log_bank(time))
            raise InputError(
                f"floor is {self.floor(time):,.2f} at t = {time:.4g}, but wealth and income come to only {most:,.2f} "
                "by then, with nothing consumed. Lower the floor, or raise wealth or income."
            )

    @cached_property
    def _breaks(self) -> Array:
        return np.union1d(self.saver.breaks, self.floor.breaks(self.saver.horizon))

    @cached_property
    def _without_noise(self) -> tuple[Array, Array, Array]:
        """Monitoring times; what is left today once each one's strike is paid for; the share of the fund kept."""
        times = self.dates
        if times is None:
            ends = np.append(self._breaks, self.saver.horizon)
            even = np.linspace(1e-5, 1, 4001) * self.saver.horizon
            times = np.unique(np.concatenate([even, ends, ends * (1 - 1e-9)]))
        spare = self.total_wealth - self.strike(times) * np.exp(-self.saver.log_bank(times))
        return times, spare, np.exp(-self.saver.payout_integral(times))

    @cached_property
    def _escape(self) -> float:
        """The rate at which the fund drifts up and away from the strike, if the floor binds most today."""
        times, spare, kept = self._without_noise
        strike = float(self.strike(0.0))
        cost = self.total_wealth - spare
        if self.dates is not None or strike <= 0 or cost[0] <= 0 or np.any(cost >= strike * kept):
            return 0.0
        rate = math.log(strike * kept[0] / cost[0]) / times[0]
        return min(rate, 2.0) if self.volatility**2 > 1e-8 * rate else 0.0

    def equation(self, monitoring: Monitoring) -> LinearEquation:
        saver, horizon = self.saver, self.saver.horizon

        def payoff(time: Any, state: Array) -> Array:
            deflator = np.exp(-saver.log_bank(time))
            return deflator * self.strike(time) - deflator * self.growth(time) * state

        final_strike, final_growth = float(self.strike(horizon)), float(self.growth(horizon))
        kinks = [final_strike / final_growth] if final_strike > 0 and final_growth > 1e-12 else []
        axis, binding_time = self._axis(kinks)
        if self.dates is None:
            is_quiet = self.volatility * math.sqrt(horizon) < 0.02
            breaks = [*self._breaks, *self._first_steps(), *([binding_time] if is_quiet else [])]
        else:
            breaks = [*(self._breaks if monitoring.is_thinned else saver.market_breaks), *monitoring.breaks]
        return LinearEquation(
            horizon=horizon,
            axis=axis,
            terminal=lambda state: np.maximum(payoff(horizon, state), 0.0),
            drift=lambda t, x: self._escape * x,
            volatility=lambda t, x: saver.fund_volatility(t) * x,
            obstacle=monitoring.obstacle(lambda t, delay, x: payoff(t + delay, x)),
            exercise_times=monitoring.exercise_times,
            kinks=kinks,
            breaks=breaks,
        )

    def _first_steps(self) -> Array:
        """Near the floor the fund sits on today's boundary, which can move fast, so the first steps are short."""
        if self.wealth - self.floor(0.0) > 0.05 * self.total_wealth:
            return np.empty(0)
        times = self.saver.horizon * 0.6 ** np.arange(3, 18)
        return times[times > min(0.5 * self.volatility**2, 0.02 * self.saver.horizon)]

    def _axis(self, kinks: list[float]) -> tuple[Axis, float]:
        """A log axis around the fund that she would hold without noise, and the time at which it would bind."""
        times, spare, kept = self._without_noise
        affordable = spare / np.maximum(1 - kept, 1e-300 + 1e-12 * spare)
        guess = min(self.total_wealth, float(affordable.min()))
        spread = self.volatility * math.sqrt(self.saver.horizon)
        width = min(max(0.5 * spread, _NARROWEST_FOCUS), _WIDEST_FOCUS)
        focus = [(guess, width, 1.0), *((kink, width, 0.5) for kink in kinks)]
        first_strike = (self.total_wealth - spare[0]) / max(kept[0], 1e-300)
        if self._escape:
            focus.append((first_strike, min(width, self.volatility**2 / self._escape), 1.0))
        elif self.dates is not None and len(times) > 1 and first_strike > 0:
            first_width = min(width, max(2 * self.volatility * math.sqrt(times[0]), _NARROWEST_FOCUS))
            focus.append((min(first_strike, float(affordable[0])), first_width, 0.3))
        reach = min(max(_DEVIATIONS * spread, 0.5), _LONGEST_REACH)
        centres = [self.total_wealth, *(centre for centre, *_ in focus)]
        axis = Axis(min(centres) * math.exp(-reach - 3), max(centres) * math.exp(reach), True, focus, "fund", MONEY)
        return axis, float(times[np.argmin(affordable)])

    def solve(self, resolution: Resolution) -> Answer:
        events = self.floor.breaks(self.saver.horizon)
        allowed = _THINNING if self.dates is not None and len(self.dates) > _CHEAP_DATES else 0.0
        monitoring = Monitoring(self.saver, self.dates, allowed, resolution.level, events)
        if monitoring.is_thinned:  # The fund moves by so little between dates that a coarse grid cannot see it.
            resolution = resolution.at_least(nodes=101)
        put = resolution.once(monitoring.first, partial(self.equation, monitoring)).solve(resolution)
        put.check_holds(self.total_wealth)
        fund, exposure = self._fund_today(put)
        near = [
            edge.error for edge in put.boundaries if abs(fund - edge.value) < _CELLS_BESIDE_BOUNDARY * put.cell(fund)
        ]
        doubtful = Estimate(
            fund, _SHARE_OF_BOUNDARY_DOUBT * max(near, default=0.0) + self.total_wealth * monitoring.error
        )
        answer = fund_answer(self.saver, self.total_wealth, doubtful, exposure, partial(self._fields, put, monitoring))
        answer.results["wealth_equivalent"] = self._wealth_equivalent(put, fund)
        answer.errors["wealth_equivalent"] = 10 * ACCURACY + monitoring.error
        answer.bounds["wealth_equivalent"] = (0.0, 1.0)
        return answer

    def strategy(self, answer: Answer, steps: int, measure: str) -> Strategy:
        put = FloorPut(answer, self.dates is None)
        saver = GuaranteedSaver(self.saver, self.floor, self.dates, put, steps, measure)
        strategy = saver.strategy(self.wealth, answer.results["fund_share"])
        if saver.is_risk_neutral or "wealth_equivalent" not in answer.results:
            return strategy
        return with_utility(strategy, saver.plan, answer.results["wealth_equivalent"])

    def boundary_chart(self, answer: Answer) -> Chart:
        times = np.linspace(0, self.saver.horizon, 1001)
        lines = [
            Line(times, self.strike(times), "strike: floor plus human capital", "dashed", "black"),
            Line([0.0], [answer.results["fund_value"]], "fund today", "points", 1),
        ]
        return boundary_chart(answer, "Exercise boundary of the put that insures the floor", "fund (money)", lines)

    def _fund_today(self, put: GridSolution) -> tuple[float, float]:
        """The fund that, with its put, costs all she has; and the slope of that cost."""
        boundary = next((high for _, high in put.region_today if high < self.total_wealth * (1 + 1e-3)), None)

        def cost(fund: float) -> float:
            return fund + put.continuation(fund).value

        lowest, budget = float(put.nodes[0]), self.total_wealth
        slack = self.wealth - float(self.floor(0.0))
        if boundary is not None:
            lowest = min(boundary, budget)
            if slack == 0 or cost(min(boundary + _CELLS_BESIDE_BOUNDARY * put.cell(boundary), budget)) > budget:
                # The cost is flat at the boundary, so only its rise from there is accurate enough to invert.
                budget = cost(boundary) + slack
        if cost(lowest) >= budget or (boundary is not None and slack == 0):
            return lowest, 0.0
        fund = self.total_wealth
        if cost(fund) > budget:
            fund = scipy.optimize.brentq(lambda y: cost(y) - budget, lowest, fund, xtol=1e-14 * fund)
        return fund, 1 + put.continuation(fund).slope

    def _wealth_equivalent(self, put: GridSolution, fund: float) -> float:
        """From the utility lost to the floor, ∫ (u′(y) − u′(A)) A′ dy above today's fund, where A = y + put."""
        total, utility = self.total_wealth, self.saver.utility
        logs, weights = gauss_panels(np.log(np.append(fund, put.nodes[put.nodes > fund])), 3)
        funds, free = np.exp(logs), put.free_run(fund)
        # In logs, since far cells are too uneven for a polynomial in the fund itself.
        value, slope, _ = interpolate(np.log(put.nodes[free]), put.values[free], logs)
        gap = utility.marginal(funds / total) - utility.marginal((funds + np.maximum(value, 0.0)) / total)
        loss = float(np.sum(weights * gap * np.clip(1 + slope / funds, 0.0, 1.0) * funds / total))
        # Past the last node the put is flat. It is not zero if the fund is spent by the horizon and a floor is due.
        last, cost = put.nodes[-1] / total, (put.nodes[-1] + max(put.values[-1], 0.0)) / total
        loss += last ** (1 - self.saver.risk_aversion) * float(utility.relative(cost / last))
        # A coarse grid can overstate the loss past what any wealth could make up.
        return float(utility.inverse_relative(-min(loss, 0.999 / max(1 - self.saver.risk_aversion, 1e-300))))

    def _fields(self, put: GridSolution, monitoring: Monitoring) -> dict[str, Field]:
        times, horizon = put.times, self.saver.horizon
        regions = np.maximum(put.regions * self.growth(put.region_times)[:, None], 0.0)
        region_times, regions = monitoring.boundary(put.region_times, regions)
        if self.dates is not None and monitoring.is_thinned:
            regions = np.transpose([np.interp(self.dates[:-1], region_times, ends) for ends in regions.T])
            region_times = self.dates[:-1]
        if self.dates is not None and self.strike(horizon) > 0:
            regions = np.vstack([regions, [0.0, self.strike(horizon), np.nan, np.nan]])
            region_times = np.append(region_times, horizon)
        along = ("time",)
        return {
            "time": Field(times, along, "time", YEARS),
            "scaled_fund": Field(put.nodes, ("scaled_fund",), "fund over fund_growth", MONEY),
            "fund_growth": Field(self.growth(times), along, "fund for each unit of scaled_fund"),
            "strike": Field(self.strike(times), along, "floor plus human capital", MONEY),
            "put": Field(
                put.surface * np.exp(self.saver.log_bank(times))[:, None], ("time", "scaled_fund"), "put", MONEY
            ),
        } | region_fields(region_times, regions, "fund", MONEY, dated=self.dates is not None)
