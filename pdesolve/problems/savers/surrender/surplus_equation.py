"""The surplus that a fund and its put leave over the guarantee, as a PathEquation.

With the fund y, the guarantee k and human capital g, the put's strike is K = k + g and the surplus is C = y + put − K.
C is a call that costs (rate − guaranteed_rate)·k a year to keep, and may be given up for nothing. Where the guarantee
is small so is C, and so are its errors; those of the put itself would swamp it.

Valuing income at the guaranteed rate gives a strike K′ whose drift has no other term than those in K′ and y. The
unknown is C/y. The first state is K′/y, times the ratio of K to K′ on a likely path. The second is K′ on that path
over K′, less 1, in units of a width that grows with time as its spread does. Far from exercise the unknown is linear
in both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve import Axis, Dirichlet, Estimate, Linear, PathEquation
from pdesolve.finance.present_value import PresentValue
from pdesolve.problems.savers.monitoring import Monitoring
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array

_DEVIATIONS, _LANE_DEVIATIONS, _LONGEST_REACH = 4.5, 3.5, 10.0
_NARROWEST_FOCUS, _SHORTEST_PERIOD = 1e-4, 1e-5
# Measured: thrice the most that `without_top_up` was seen to miss, per year of the shortest period.
_NEXT_TERM = 0.15
# The share by which a coarse grid may misplace today's fund.
_MISPLACED = 0.01
# Further steps, in periods from today: the first periods decide where in the tail the boundary lies.
_EARLY_STEPS = np.concatenate([np.arange(1, 6) / 6, 1 + np.arange(1, 4) / 4])
_MOST_INCOME_BREAKS = 60
# In widths, which is seven standard deviations.
_LANES, _WIDEST = 1.8, 0.54


class _Curves(NamedTuple):
    """What the coefficients take from the time alone.

    The first state has the drift `growth`·x − `spending`. K′ grows faster by `lag` on the likely path than interest
    makes it, and `widening` is the rate of growth of `width`.
    """

    payout: Array
    spending: Array
    growth: Array
    lag: Array
    width: Array
    widening: Array
    cost: Array
    cost_by_lane: Array
    raised_over_strike: Array


def _remembering(curves: Callable[[Array], _Curves]) -> Callable[[Any], _Curves]:
    """The solver asks for one coefficient after another at the same times."""

    @lru_cache(maxsize=8)
    def known(times: bytes, shape: tuple[int, ...]) -> _Curves:
        return curves(np.frombuffer(times).reshape(shape))

    return lambda t: known(np.asarray(t, float).tobytes(), np.shape(t))


def _line(x: Any, slope: Any, level: Any = 0.0) -> Any:
    """x·slope + level. For a column and rows it is a matrix product, which is thrice as fast as broadcasting."""
    if np.shape(x)[1:] != (1,) or np.shape(slope)[-2:-1] != (1,):
        return x * slope + level
    return np.hstack([x, np.ones_like(x)]) @ np.concatenate(np.broadcast_arrays(slope, level), axis=-2)


@dataclass(frozen=True)
class SurplusEquation:
    """`fund_share` is a guess at today's, around which the axes are laid.

    With no dates the nodes are densest within `layer_share` of the `layer` around it.
    """

    saver: Saver
    wealth: float
    guaranteed_rate: float
    monitoring: Monitoring
    fund_share: float
    layer_share: float = 0.4

    @cached_property
    def total(self) -> float:
        return self.wealth + float(self.saver.human_capital(0.0))

    @cached_property
    def payout_today(self) -> float:
        return float(self.saver.payout_rate(0.0))

    @cached_property
    def first_period(self) -> float:
        """The time to the first date or, with none, about as long as contributions take to double the guarantee."""
        horizon = self.saver.horizon
        return self.monitoring.period or min(max(horizon * self.wealth / self.total, _SHORTEST_PERIOD), horizon / 8)

    @property
    def layer(self) -> float:
        """The fund's standard deviation, in logs, over the first period."""
        return max(math.sqrt(self.saver.fund_variance(self.first_period)), _NARROWEST_FOCUS)

    @property
    def _spending(self) -> float:
        """What the fund pays out today, a year."""
        return self.payout_today * self.fund_share * self.total

    @cached_property
    def _saving(self) -> float:
        """Today's contributions, a year, or what the fund's noise makes of them in the shortest period."""
        return max(float(self.saver.income(0.0)) - self._spending, self._spending * self.layer)

    @property
    def _top_up(self) -> float:
        """What is added to a guarantee that is watched at all times and starts from next to nothing."""
        return max(self._saving * _SHORTEST_PERIOD - self.wealth, 0.0) if self.monitoring.dates is None else 0.0

    @property
    def without_top_up(self) -> Estimate:
        """The factor that takes today's fund to that of the guarantee as it is.

        While the cost grows like t the surplus is t² times a polynomial in the log of the fund over √t, and the
        boundary moves by √3 standard deviations. No grid can follow that to t = 0, where the surplus is flat to
        fourth order. Topping up starts the clock a little later.
        """
        if not self._top_up:
            return Estimate(1.0)
        volatility, skipped = float(self.saver.fund_volatility(0.0)), _SHORTEST_PERIOD
        move = math.sqrt(3) * volatility * (math.sqrt(skipped) - math.sqrt(self.wealth / self._saving))
        noise = self._spending * self.layer / self._saving
        return Estimate(math.exp(-move), _NEXT_TERM * skipped + noise * move)

    @cached_property
    def is_saving_little(self) -> bool:
        """Whether the guarantee may well be 0 within some years. The surplus then bends sharply across the lanes."""
        saver, years = self.saver, np.linspace(0.1, 0.5, 5) * min(self.saver.horizon, 10.0)
        guarantees = self.likely(years)[0] - saver.human_capital(years)
        return bool((guarantees < 1.5 * self._spending * years * np.sqrt(saver.fund_variance(years))).any())

    @cached_property
    def lowest(self) -> float:
        """The first state below which the put is worthless, since the fund cannot fall so far before K′ is spent.

        That edge is not moved outward, since paths that went on would leave the lanes.
        """
        saver, falls = self.saver, np.linspace(0.1, 5.0, 50)
        years = np.minimum(2 * np.exp(-falls) / max(self.payout_today, 1e-9), saver.horizon)
        reached = _DEVIATIONS * saver.spread * np.sqrt(years / saver.horizon) + 0.1 > falls
        return math.exp(-falls[min(reached.sum(), len(falls) - 1)]) * float(np.divide(*self.likely(saver.horizon / 2)))

    def equation(self) -> PathEquation:
        saver, horizon = self.saver, self.saver.horizon
        at = _remembering(self._curves)

        def cost(t: Any, lane: Any) -> Any:
            """That of keeping the call, over the fund and the first state."""
            now = at(t)
            return now.cost - now.cost_by_lane * lane

        def drift(t: Array, x: Array, lane: Array) -> Array:
            now = at(t)
            return now.growth * x - now.spending

        def path_drift(t: Array, x: Array, lane: Array) -> Array:
            now = at(t)
            ratio = 1 / now.width + lane
            return _line(1 / x, now.spending * ratio, now.lag * ratio - now.widening * lane)

        def worthless_put(t: Any, x: Any, lane: Any) -> Any:
            now = at(t)
            return 1 - x * (1 + now.width * lane * (1 - now.raised_over_strike))

        def given_up(t: Any, delay: Any, x: Any, lane: Any) -> Any:
            if not np.any(delay):
                return 0.0
            return _line(x, -delay * np.maximum(cost(t, lane), 0.0))

        dates = self.monitoring.dates
        extra = self._margin(0.0) * self._top_up / self.total
        early = self.first_period * (2.0 ** np.arange(-3, 24, 0.75) if dates is None else _EARLY_STEPS)
        breaks = saver.breaks if len(saver.breaks) <= _MOST_INCOME_BREAKS else saver.preference_breaks
        last_lane = max(math.exp(min(_DEVIATIONS * saver.spread, 5.0)) * 0.75 / self.width(horizon), _LANES)
        return PathEquation(
            horizon=horizon,
            axis=self._axis,
            path_axis=Axis(
                -_LANES, last_lane, focus=[(0.0, 0.1 if self.is_saving_little else 0.9)], limits=(-_LANES, last_lane)
            ),
            start=(1.0, 0.0),
            terminal=lambda x, lane: np.maximum(1 - x, 0.0),
            kinks=[1.0],
            drift=drift,
            volatility=lambda t, x, lane: saver.fund_volatility(t) * x,
            path_drift=path_drift,
            discount=lambda t, x, lane: at(t).payout,
            source=lambda t, x, lane: _line(x, -cost(t, lane) - extra),
            obstacle=self.monitoring.obstacle(given_up) if self.monitoring.is_thinned else 0.0,
            exercise_times=self.monitoring.exercise_times,
            edges=(Dirichlet(worthless_put), Linear()),
            breaks=[*breaks, *early[early < (0.5 if dates is None else 1) * horizon], *self.monitoring.breaks],
        )

    def likely(self, t: Any) -> tuple[Any, Any]:
        """K and K′ on the likely path."""
        strike, income, capital = self._likely_parts(t)
        return strike, strike + income - capital

    def _likely_parts(self, t: Any) -> tuple[Any, Any, Any]:
        """K on the likely path, and the income to come at the guaranteed rate and at the market's."""
        saver, t = self.saver, np.minimum(t, (1 - 1e-12) * self.saver.horizon)
        strike = self.total * np.exp(saver.log_forward(t) + self._lead(t))
        return strike, self._income(t), saver.human_capital(t)

    def strike(self, t: Any, lane: Any) -> Any:
        strike, raised = self.likely(t)
        return strike + raised * (1 / (1 + self.width(t) * lane) - 1)

    def fund_times_state(self, t: Any, lane: Any) -> Any:
        return self.likely(t)[0] / (1 + self.width(t) * lane)

    def width(self, t: Any, derivative: int = 0) -> Any:
        """It grows as the fund's spread adds up in the spending, until it nears that spread itself."""
        saver, spread = self.saver, self.saver.spread
        age = (t + min(self.first_period / 2, saver.horizon / 16)) / saver.horizon
        # Paths are also followed under the real measure, where the fund drifts away.
        noise, drift = _LANE_DEVIATIONS * spread, saver.risk_aversion * spread**2 + 0.3 * abs(self._tilt)
        payout, most = max(self.payout_today, 0.1 / saver.horizon), _WIDEST
        free = payout * saver.horizon * age * (_MISPLACED + noise * np.sqrt(age) / 1.5 + drift * age / 2)
        if derivative:
            return payout * (_MISPLACED + noise * np.sqrt(age) + drift * age) / (1 + free / most) ** 2
        return free / (1 + free / most)

    def _margin(self, t: Any) -> Any:
        return self.saver.interest(t) - self.guaranteed_rate

    def _curves(self, t: Array) -> _Curves:
        saver, (strike, income, capital), width = self.saver, self._likely_parts(t), self.width(t)
        payout, hazard, margin, accrual = saver.payout_rate(t), saver.hazard(t), self._margin(t), self.guaranteed_rate
        raised, growth = strike + income - capital, saver.interest(t) + hazard - payout + self._lead(t, 1)
        raised_growth = (growth * strike + (accrual + hazard) * (raised - strike) - margin * capital) / raised
        return _Curves(
            payout=payout,
            spending=payout * strike / raised,
            growth=payout - margin + growth - raised_growth,
            lag=raised_growth - accrual - hazard,
            width=width,
            widening=self.width(t, 1) / width,
            cost=margin * (raised - income) / strike,
            cost_by_lane=margin * income * width / strike,
            raised_over_strike=raised / strike,
        )

    @cached_property
    def _income(self) -> PresentValue:
        saver = self.saver
        return PresentValue(lambda t: self.guaranteed_rate + saver.hazard(t), saver.income, saver.horizon, saver.breaks)

    @cached_property
    def _tilt(self) -> float:
        """The log of the factor by which the fund must beat its forward value to end on the strike."""
        return scipy.optimize.brentq(lambda tilt: self._leads(tilt)[-1] - self.fund_share * math.exp(tilt), -30, 30)

    @cached_property
    def _lead(self) -> Any:
        """The log of the likely K over the free fund's forward value. Any smooth curve would give the same answer."""
        leads = np.maximum(self._leads(self._tilt), 0.1 * self.fund_share * math.exp(min(self._tilt, 0.0)))
        return scipy.interpolate.CubicSpline(np.linspace(0, self.saver.horizon, len(leads)), np.log(leads))

    def _leads(self, tilt: float) -> list[float]:
        step, leads = self.saver.horizon / len(self._on_likely_path), [1.0]
        for share, payout, margin, capital in self._on_likely_path:
            rate, fund = payout - margin, self.fund_share * math.exp(tilt * share)
            speed = rate * leads[-1] - payout * fund + margin * capital
            leads.append(leads[-1] + speed * step * scipy.special.exprel(rate * step))
        return leads

    @cached_property
    def _on_likely_path(self) -> list[list[float]]:
        """At some times: the share of the horizon, the payout, the margin, and human capital over the forward value."""
        saver, shares = self.saver, (np.arange(24) + 0.5) / 24
        t = saver.horizon * shares
        forwards = self.total * np.exp(saver.log_forward(t))
        columns = shares, saver.payout_rate(t), self._margin(t) + 0 * t, saver.human_capital(t) / forwards
        return np.transpose(columns).tolist()

    @property
    def _axis(self) -> Axis:
        spread, today = self.saver.spread, 1 / self.fund_share
        reach, width = min(_DEVIATIONS * spread + 0.1, _LONGEST_REACH), max(0.5 * spread, _NARROWEST_FOCUS)
        focus = [
            (1.0, width, 1.0),
            (today, min((2 if self.monitoring.period else self.layer_share) * self.layer, width), 0.7),
            (today**0.5, width + math.log(today), 1.0),
        ]
        return Axis(self.lowest, today * math.exp(reach), log=True, focus=focus)
