"""The coordinates in which an option's equation is solved, and its default axis.

The state is the stock price over `growth(t)`, and the unknown is the price times `deflator(t)`. While the
frame moves, it follows the forward price, so only diffusion is left and no volatility is too low for
central differences. It stands still where drift carries the stock out of the exercise region: there the
value has a thin layer at the boundary, which a fixed grid can resolve and a moving one cannot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdesolve import Axis
from pdesolve.finance.curves import Curve
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend
from pdesolve.units import MONEY

# The axis reaches this many standard deviations past every point of interest, and no more than this in logs.
_DEVIATIONS, _LONGEST_REACH = 5.5, 18.0
_NARROWEST_FOCUS, _NARROWEST_AT_SPOT, _WIDEST_FOCUS = 1e-7, 1e-4, 2.0
# A boundary layer thinner than this, in logs, adds nothing to the price that a tolerance could see.
_THINNEST_LAYER = 1e-8
_SPELL = np.append(np.arange(1, 7) / 2, 3 * 1.6 ** np.arange(1, 7))
_SAMPLES = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Frame:
    """Moves until `still_from`. At `drop_times[i]` its growth has been scaled by `drops[i + 1]` in all."""

    option: PutOrCall
    still_from: float
    drop_times: tuple[float, ...] = ()
    drops: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, option: PutOrCall, spot: float, dividends: list[Dividend], any_time: bool, is_still: bool) -> "Frame":
        """For exercise at `any_time` or on dates. While it moves, the forward price of `spot` stands still."""
        until = option.exercise_from if any_time and boundary_layer(option, spot) else option.maturity
        until = 0.0 if is_still else until
        plain = cls(option, until)
        times, drops = [], [1.0]
        for dividend in dividends:
            if dividend.time < until:
                forward = spot * drops[-1] * plain.growth(dividend.time)
                times.append(dividend.time)
                drops.append(drops[-1] * max(dividend.after(forward) / forward, 0.2 * dividend.kept))
        return cls(option, until, tuple(times), tuple(drops))

    def growth(self, time: Any, side: Any = "right") -> Any:
        if not self.still_from:
            return 1.0
        moving = np.minimum(time, self.still_from)
        growth = np.exp(self.option.rate.integral(moving) - self.option.dividend_yield.integral(moving))
        if self.drop_times:
            return growth * np.take(self.drops, np.searchsorted(self.drop_times, time, side))
        return growth

    def deflator(self, time: Any) -> Any:
        return np.exp(-self.option.rate.integral(np.minimum(time, self.still_from))) if self.still_from else 1.0


def variance(option: PutOrCall) -> float:
    """The mean variance rate to maturity."""
    if option.volatility.constant is not None:
        return option.volatility.constant**2
    knots = np.union1d(_SAMPLES * option.maturity, option.volatility.breaks(option.maturity))
    return float(np.average(option.volatility(0.5 * (knots[1:] + knots[:-1])) ** 2, weights=np.diff(knots)))


def mean_rates(option: PutOrCall) -> tuple[float, float]:
    """The mean interest rate and dividend yield to maturity."""
    return _mean(option.rate, option.maturity), _mean(option.dividend_yield, option.maturity)


def _mean(curve: Curve, maturity: float) -> float:
    return float(curve.integral(maturity)) / maturity if (level := curve.constant) is None else level


def boundary_layer(option: PutOrCall, spot: float) -> float | None:
    """The width in logs of the layer beside the boundary, if there is one that the spot can feel."""
    rate, dividend_yield = mean_rates(option)
    outward = option.sign * (dividend_yield - rate)
    if outward <= 0 or variance(option) < _THINNEST_LAYER * outward:
        return None
    beyond_band = (
        max(rate, dividend_yield) < 0 and option.sign * (spot - option.strike(0.0) * rate / dividend_yield) > 0
    )
    return None if beyond_band else variance(option) / outward


def default_axis(
    frame: Frame, spot: float, dividends: list[Dividend], kinks: list[float], early: bool, near: float
) -> Axis:
    """A log axis that holds the spot, the strike and, with `early` exercise, the boundary at every time.

    `near` is the width that has to be resolved around the spot, if that is less than usual.
    """
    option, maturity = frame.option, frame.option.maturity
    spread = math.sqrt(variance(option) * maturity)
    width = min(max(0.7 * spread, _NARROWEST_FOCUS), _WIDEST_FOCUS)
    layer = boundary_layer(option, spot) if early else None
    at_strike = min(width, layer) if layer and frame.still_from < maturity else width
    at_spot = (spot, max(min(width, near), _NARROWEST_AT_SPOT), 0.5 if near > width else 1.5)
    focus = [at_spot, *((kink, at_strike, 1.0) for kink in kinks)]
    points = [spot, *kinks]

    if early and option.strike(0.0) > 0:
        strikes = [float(option.strike(0.0))]
        if frame.still_from or option.strike.constant is None:
            times = _SAMPLES * maturity
            strikes = [own for own in (option.strike(times) / frame.growth(times)).tolist() if own > 0]
        # Just before maturity, exercise pays where the interest on the strike outweighs the dividends.
        rate, dividend_yield = mean_rates(option)
        balance = rate / dividend_yield if rate * dividend_yield > 0 else 1.0
        balance = min(max(balance, 1e-8), 1e8) if option.sign * (balance - 1) > 0 else 1.0
        points += [factor * strike for factor in (1.0, balance) for strike in (min(strikes), max(strikes))]
        for place in {strikes[0], balance * strikes[0]}:
            if all(abs(math.log(place / centre)) > 2 * width for centre, *_ in focus):
                focus.append((place, max(width, _NARROWEST_AT_SPOT), 0.3))

    reach = min(max(_DEVIATIONS * spread, 0.01), _LONGEST_REACH)
    lower, upper = min(points) * math.exp(-reach), max(points) * math.exp(reach)
    for dividend in dividends:
        before, after = frame.growth(dividend.time, "left"), frame.growth(dividend.time)
        # Below a thousandth of a cash dividend the value is a straight line.
        floor = min(lower, 1e-3 * dividend.cash / after)
        lower = min(lower, max(dividend.after(lower * before) / after, floor))
        upper = max(upper, dividend.after(upper * before) / after)
    return Axis(lower, upper, log=True, focus=focus, label="stock price", unit=MONEY)


def is_wide_enough(frame: Frame, early: bool) -> bool:
    """Whether the default axis is known to need no widening, for a lognormal stock with no dividends on dates.

    An edge is felt only along paths that reach it and come back, which is twice `_DEVIATIONS`. If drift covers under
    two of those, their chance is below 1e-17. The boundary keeps clear of the edge unless exercise earns very little.
    """
    option = frame.option
    if any(curve.constant is None for curve in option.curves):
        return False
    (rate, dividend_yield), spread = mean_rates(option), math.sqrt(variance(option) * option.maturity)
    drift = abs(rate - dividend_yield) * (option.maturity - frame.still_from) + 0.5 * spread**2
    earned = (dividend_yield if option.sign > 0 else rate) * option.maturity
    return drift < 2 * spread and _DEVIATIONS * spread < _LONGEST_REACH and (not early or earned > 1e-3 * spread)


class Approach(NamedTuple):
    """When the forward price drifts into the exercise region: times to land on, and the width to resolve."""

    times: Sequence[float] = ()
    width: float = math.inf


def approach(frame: Frame, spot: float) -> Approach:
    """Where drift outweighs noise, exercise falls within a short spell, which needs steps of its own."""
    option, maturity = frame.option, frame.option.maturity
    rate, dividend_yield = mean_rates(option)
    variance_rate, speed = variance(option), abs(rate - dividend_yield)
    steady = all(curve.constant is not None for curve in (option.strike, option.rate, option.dividend_yield))
    if not frame.still_from or variance_rate > (0.25 * speed**2 * maturity if steady else 0.01 / maturity):
        return Approach()
    low, high = option.exercise_from, maturity
    for _ in range(3):
        times = np.linspace(low, high, 257)
        gains = option.sign * frame.deflator(times) * (spot * frame.growth(times) - option.strike(times))
        best = int(np.argmax(gains))
        low, high = times[max(best - 1, 0)], times[min(best + 1, 256)]
    time = float(times[best])
    if time == maturity or not steady or not speed:
        return Approach([time])
    width = max(variance_rate / speed, math.sqrt(variance_rate * time), _NARROWEST_AT_SPOT)
    offsets = width / speed * _SPELL
    offsets = offsets[np.gradient(offsets) < 0.2 * maturity]
    # With no noise to smooth it, the value is a polygon with a side for each step: a cell must span several.
    resolved = width if width > _NARROWEST_AT_SPOT else 10 * width
    return Approach([time, *(time + offsets), *(time - offsets[offsets < time])], resolved)
