"""The Black-Scholes equation of a put or call, and the market that other markets extend."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdesolve import Field, GridSolution, Jump, LinearEquation, Resolution, Shift, interpolate
from pdesolve.finance.curves import Curve, as_coefficient
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend
from pdesolve.problems.options.frame import (
    Approach,
    Frame,
    approach,
    default_axis,
    mean_rates,
    variance,
)
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS

# Measured: with this weight the estimates cover 99.95% of 10,000 errors, on other draws than those reported.
_PASTING_WEIGHT = 0.25


@dataclass(frozen=True)
class Market:
    """How the stock moves. `plain` is the contract in a Black-Scholes market that is about as wide.

    The contract's equation is stated in that market, and a subclass extends it to its own.
    """

    plain: PutOrCall
    is_lognormal: ClassVar[bool] = False
    needs_still_frame: ClassVar[bool] = False

    @property
    def shifts(self) -> Mapping[str, Shift]:
        """The Greeks that are derivatives by a parameter."""
        return {}

    def extended(self, equation: LinearEquation, spot: float) -> LinearEquation:
        return equation

    def useful_dates(self, option: PutOrCall, dividends: list[Dividend]) -> list[float] | None:
        """The exercise dates, less those on which waiting is provably no worse. None means any time."""
        dates = option.exercise_dates()
        if option.exercise == "european":
            return []
        rate, dividend_yield = option.rate.constant, option.dividend_yield.constant
        if rate is None or dividend_yield is None or option.strike.constant is None:
            return dates
        earned, forgone = (dividend_yield, rate) if option.sign > 0 else (rate, dividend_yield)
        if earned > 0 or forgone < earned:
            return dates
        if option.sign < 0 or not dividends:
            return []
        return dates or [dividend.time for dividend in dividends if dividend.time >= option.exercise_from]

    def variance_today(self, spot: float) -> float:
        return float(self.plain.volatility(0.0)) ** 2

    def further_terms(self, solved: GridSolution, spot: float) -> float:
        """What today's equation has besides the stock's own drift, diffusion and discounting."""
        return solved.jump_term(spot)

    def scatter(self, solved: GridSolution, spot: float, resolution: Resolution) -> dict[str, float]:
        """Errors that shrink too unevenly to be extrapolated."""
        pasted = solved.boundaries if solved.equation.exercise_times is None and not solved.stops_at(spot) else []
        return {"price": sum([_pasting_error(self.plain, spot, end.value, solved.cell(end.value)) for end in pasted])}

    def surfaces(self, frame: Frame, solved: GridSolution) -> dict[str, Field]:
        nodes, values = solved.nodes, solved.surface
        if frame.still_from:
            rows = zip(values, frame.growth(solved.times), frame.deflator(solved.times), strict=True)
            values = np.array(
                [interpolate(nodes, row, nodes / growth, 2).value / deflator for row, growth, deflator in rows]
            )
        return value_surface(solved.times, nodes, values)

    def regions(self, frame: Frame, solved: GridSolution) -> tuple[Array, dict[str, Any]]:
        """The exercise region in stock prices at each of the solution's times, and options for `region_fields`."""
        regions = solved.regions * np.reshape(frame.growth(solved.region_times), (-1, 1))
        return regions, {"dated": solved.equation.exercise_times is not None}


def plain_equation(
    frame: Frame, spot: float, dividends: list[Dividend], dates: list[float] | None, **further: Any
) -> LinearEquation:
    """With exercise on `dates`, or at any time if None, no barrier, and any `further` fields."""
    option = frame.option
    maturity, sign = option.maturity, option.sign
    strike, rate, dividend_yield, volatility = map(as_coefficient, option.curves)

    def payoff(time: Any, state: Array) -> Array:
        if not frame.still_from:
            return state - strike(time) if sign > 0 else strike(time) - state
        scale = sign * frame.deflator(time)
        return scale * frame.growth(time) * state - scale * strike(time)

    def when_still(time: Array, value: Any) -> Any:
        return value * (time > frame.still_from) if frame.still_from else value

    final_strikes = {float(option.strike(maturity))}
    if dividends and dividends[-1].time == maturity:
        final_strikes = {dividends[-1].before(*final_strikes), *(final_strikes if dates != [] else ())}
    if dates is None and len(option.strike.jumps(maturity * (1 + 1e-9))):
        final_strikes.add(float(option.strike(maturity * (1 - 1e-11))))
    kinks = [float(level / frame.growth(maturity)) for level in sorted(final_strikes) if level > 0]
    breaks = [time for curve in option.curves if curve.constant is None for time in curve.breaks(maturity)]
    spell = approach(frame, spot) if dates is None else Approach()
    moves, steady_rate = frame.still_from == maturity, None if frame.still_from else option.rate.constant
    discount = (lambda t, x: when_still(t, rate(t))) if steady_rate is None else steady_rate
    return LinearEquation(
        horizon=maturity,
        axis=default_axis(frame, spot, dividends, kinks, dates != [], spell.width),
        terminal=lambda state: np.maximum(payoff(maturity, state), 0.0),
        drift=0.0 if moves else lambda t, x: when_still(t, rate(t) - dividend_yield(t)) * x,
        volatility=lambda t, x: volatility(t) * x,
        discount=0.0 if moves else discount,
        obstacle=None if dates == [] else payoff,
        exercise_times=dates or None,
        exercise_from=min(option.exercise_from, maturity) if dates is None else 0.0,
        kinks=kinks,
        breaks=[*breaks, *spell.times],
        jumps=[_jump(frame, dividend) for dividend in dividends],
        **further,
    )


def _jump(frame: Frame, dividend: Dividend) -> Jump:
    before, after = frame.growth(dividend.time, "left"), frame.growth(dividend.time)
    kinks = [dividend.before(0.0) / before] if dividend.cash else []
    return Jump(dividend.time, lambda state: dividend.after(state * before) / after, kinks)


def slope_today(curve: Curve, maturity: float) -> float:
    if curve.constant is not None:
        return 0.0
    step = 1e-4 * curve.breaks(maturity).min(initial=maturity)
    return float(4 * curve(step) - 3 * curve(0.0) - curve(2 * step)) / (2 * step)


def _pasting_error(option: PutOrCall, spot: float, boundary: float, cell: float) -> float:
    """The error that varies with the boundary's place in its cell, and so can be alike on several grids.

    The parabola that places the boundary leaves out a cubic term: the jump in gamma times the cell cubed, over the
    length in which gamma changes. The spot feels that in proportion to its chance of getting there.
    """
    (rate, dividend_yield), variance_rate = mean_rates(option), variance(option)
    if not (deviation := math.sqrt(variance_rate * option.maturity)) or boundary <= 0:
        return 0.0
    jump = 2 * abs(rate * float(option.strike(0.0)) - dividend_yield * boundary) / (variance_rate * boundary**2)
    gap = max(abs(math.log(spot / boundary)) - abs(rate - dividend_yield) * option.maturity, 0.0) / deviation
    length = max(boundary * min(deviation, 1.0), cell)
    # With next to no volatility gamma is confined to a layer, and delta changes by at most 1 across it.
    return _PASTING_WEIGHT * min(jump * cell, 1.0) * cell**2 / length * math.exp(-0.5 * gap * gap)


def value_surface(times: Array, spots: Array, values: Array) -> dict[str, Field]:
    return {
        "time": Field(times, ("time",), "time", YEARS),
        "spot": Field(spots, ("spot",), "stock price", MONEY),
        "value": Field(values, ("time", "spot"), "option value", MONEY),
    }


def in_the_money(option: PutOrCall) -> Array:
    """The exercise region at maturity."""
    strike = float(option.strike(option.maturity))
    return np.array([[*((0.0, strike) if option.sign < 0 else (strike, math.inf)), np.nan, np.nan]])
