"""The Black-Scholes equation of a put or call, and the price and Greeks read off its solution."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdesolve import Answer, Field, GridSolution, Jump, LinearEquation, Resolution, Shift, interpolate, region_fields
from pdesolve.finance.curves import Curve, as_coefficient
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend, schedule
from pdesolve.problems.options.frame import (
    Approach,
    Frame,
    approach,
    boundary_layer,
    default_axis,
    mean_rates,
    variance,
)
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS

# A log axis cannot hold 0. Below this share of the strike the price is a straight line in the spot.
SMALLEST_SPOT = 1e-8
# Measured: with this weight the estimates cover 99.95% of 10,000 errors, on other draws than those reported.
_PASTING_WEIGHT = 0.25
_SHIFTS = {"vega": Shift(volatility=lambda t, x: x), "rho": Shift(drift=lambda t, x: x, discount=1.0)}
_GREEKS = ("delta", "gamma", "theta", "vega", "rho")


def solve_on_grid(option: PutOrCall, resolution: Resolution) -> Answer:
    today, spot, dividends = resolution.once("dividends", lambda: split_dividends(option))
    answer = _ex_dividend(option, spot, dividends, resolution) if option.maturity else expired(option, spot)
    if today != (0.0, 1.0, 0.0):
        pay_today(option, today, answer)
    return answer


def split_dividends(option: PutOrCall) -> tuple[Dividend, float, list[Dividend]]:
    """Today's dividend, the spot after it, and the later dividends."""
    dividends = schedule(option.dividends, option.proportional_dividends, option.maturity)
    today = dividends.pop(0) if dividends and dividends[0].time == 0 else Dividend(0.0, 1.0, 0.0)
    return today, float(today.after(option.spot)), dividends


def equations(
    option: PutOrCall,
    spot: float,
    dividends: list[Dividend],
    dates: list[float] | None,
    fixed_domain: bool,
    shifts: dict[str, Shift],
) -> tuple[Frame, LinearEquation, LinearEquation | None]:
    """The option's frame and equation, and the European option's equation if that frame does not suit it."""
    frame, equation = _equation(option, spot, dividends, dates, fixed_domain)
    rate, dividend_yield = mean_rates(option)
    drifts_far = (rate - dividend_yield) ** 2 * option.maturity > variance(option)
    apart = frame.still_from < option.maturity and drifts_far and not fixed_domain
    shared = equation.obstacle is not None and not apart
    european = _equation(option, spot, dividends, [], fixed_domain)[1] if apart else None
    return frame, replace(equation, sensitivities=shifts, without_stopping=shared), european


def _ex_dividend(option: PutOrCall, spot: float, dividends: list[Dividend], resolution: Resolution) -> Answer:
    strike = float(option.strike(0.0))
    start = max(spot, SMALLEST_SPOT * (max(strike, option.spot) or 1.0))
    frame, equation, european_equation = resolution.once(
        "equations",
        lambda: equations(
            option, start, dividends, useful_dates(option, dividends), resolution.grid.sets_domain, _SHIFTS
        ),
    )
    solved = equation.solve(resolution)
    solved.check_holds(start)

    price, delta, gamma = solved.read(start)
    rounding = solved.rounding(start, max(start, strike, abs(price)))
    rate, carry = float(option.rate(0.0)), float(option.rate(0.0) - option.dividend_yield(0.0))
    diffusion = 0.5 * (float(option.volatility(0.0)) * start) ** 2
    if solved.stops_at(start):
        price, delta, gamma = option.sign * (start - strike), option.sign, 0.0
        theta = -option.sign * slope_today(option.strike, option.maturity)
    else:
        gamma = gamma if gamma > rounding.curvature else 0.0
        theta = rate * price - carry * start * delta - diffusion * gamma
    price += delta * (spot - start)
    results = {"price": price, "delta": delta, "gamma": gamma, "theta": theta}
    results |= {name: solved.sensitivity(name, start) for name in _SHIFTS}
    doubt = solved.doubt(start, max(start, strike, abs(price)))
    errors = {"price": doubt.value + gamma * (start - spot) ** 2, "delta": doubt.slope, "gamma": doubt.curvature}
    errors["theta"] = abs(carry) * start * doubt.slope + diffusion * rounding.curvature
    errors["european_price"] = rounding.value
    pasted = solved.boundaries if equation.exercise_times is None and not solved.stops_at(start) else []
    scatter = {"price": sum(_pasting_error(option, start, end.value, solved.cell(end.value)) for end in pasted)}

    if european_equation is not None:
        european = european_equation.solve(resolution).read(start)
    else:
        european = interpolate(solved.nodes, solved.values if solved.unstopped is None else solved.unstopped, start)
    results["european_price"] = european.value + european.slope * (spot - start)
    edges = solved.boundaries[:: int(option.sign)]
    results |= dict(zip(("boundary", "far_boundary"), edges, strict=False))

    steepest = _steepest(option)
    payoff = option.sign * (spot - strike) if option.exercisable_today else 0.0
    bounds = {"price": (max(payoff, 0.0), math.inf), "european_price": (0.0, math.inf), "gamma": (0.0, math.inf)}
    bounds["delta"] = (0.0, steepest) if option.sign > 0 else (-steepest, 0.0)
    notes = [] if edges else ["There is no exercise boundary today."]
    if not variance(option) and _is_on_kink(solved, start):
        del results["gamma"], results["theta"]
        errors["delta"] += 0.5 * steepest
        notes.append("With no volatility the price has a kink at this spot, so there is no gamma or theta.")
    fields, stops = partial(_fields, frame, solved), equation.obstacle is not None
    return Answer(results, errors, fields, bounds=bounds, notes=notes, irregular=stops, scatter=scatter)


def _pasting_error(option: PutOrCall, spot: float, boundary: float, cell: float) -> float:
    """The error that varies with the boundary's place in its cell, and so can be alike on several grids.

    The parabola that places the boundary leaves out a cubic term: the jump in gamma times the cell cubed, over the
    length in which gamma changes. The spot feels that in proportion to its chance of getting there.
    """
    (rate, dividend_yield), deviation = mean_rates(option), math.sqrt(variance(option) * option.maturity)
    if not deviation or boundary <= 0:
        return 0.0
    jump = 2 * abs(rate * float(option.strike(0.0)) - dividend_yield * boundary) / (variance(option) * boundary**2)
    gap = max(abs(math.log(spot / boundary)) - abs(rate - dividend_yield) * option.maturity, 0.0) / deviation
    length = max(boundary * min(deviation, 1.0), cell)
    # With next to no volatility gamma is confined to a layer, and delta changes by at most 1 across it.
    return _PASTING_WEIGHT * min(jump * cell, 1.0) * cell**2 / length * math.exp(-0.5 * gap * gap)


def _is_on_kink(solved: GridSolution, spot: float) -> bool:
    """Whether delta changes by a sizeable share of its range within a cell or two."""
    step = 2 * solved.cell(spot)
    below, here, above = interpolate(solved.nodes, solved.surface[0], spot + step * np.array([-1, 0, 1]), 2).value
    return bool(below + above - 2 * here > 0.25 * step)


def useful_dates(option: PutOrCall, dividends: list[Dividend]) -> list[float] | None:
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


def _equation(
    option: PutOrCall, spot: float, dividends: list[Dividend], dates: list[float] | None, fixed_domain: bool
) -> tuple[Frame, LinearEquation]:
    maturity, sign = option.maturity, option.sign
    still_from = option.exercise_from if dates is None and boundary_layer(option, spot) else maturity
    frame = Frame.following(option, spot, dividends, 0.0 if fixed_domain else still_from)
    strike, rate, dividend_yield, volatility = map(as_coefficient, option.curves)

    def payoff(time: Any, state: Array) -> Array:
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
    moves = frame.still_from == maturity
    return frame, LinearEquation(
        horizon=maturity,
        axis=default_axis(frame, spot, dividends, kinks, dates != [], spell.width),
        terminal=lambda state: np.maximum(payoff(maturity, state), 0.0),
        drift=0.0 if moves else lambda t, x: when_still(t, rate(t) - dividend_yield(t)) * x,
        volatility=lambda t, x: volatility(t) * x,
        discount=0.0 if moves else lambda t, x: when_still(t, rate(t)),
        obstacle=None if dates == [] else payoff,
        exercise_times=dates or None,
        exercise_from=min(option.exercise_from, maturity) if dates is None else 0.0,
        kinks=kinks,
        breaks=[*breaks, *spell.times],
        jumps=[_jump(frame, dividend) for dividend in dividends],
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


def _steepest(option: PutOrCall) -> float:
    """The largest size of delta: 1, unless a negative yield makes the stock grow faster than it is discounted."""
    lowest = option.dividend_yield.constant
    if lowest is None:
        lowest = float(option.dividend_yield.samples(option.maturity).min())
    return math.exp(max(0.0, -lowest) * option.maturity)


def expired(option: PutOrCall, spot: float) -> Answer:
    strike = float(option.strike(0.0))
    gain = option.sign * (spot - strike)
    results = {"price": max(gain, 0.0), **dict.fromkeys(_GREEKS, 0.0), "european_price": max(gain, 0.0)}
    results |= {"delta": option.sign * float(np.heaviside(gain, 0.5)), "boundary": strike}
    spots = (strike or spot or 1.0) * np.linspace(0, 2, 101)
    fields = _surface(np.zeros(1), spots, np.maximum(option.sign * (spots - strike), 0.0)[None])
    fields |= region_fields(np.zeros(1), in_the_money(option), "stock price", MONEY, dated=True)
    return Answer(results, {}, fields, {"nodes": 0, "steps": 0})


def pay_today(option: PutOrCall, dividend: Dividend, answer: Answer) -> None:
    """Restate an answer for the ex-dividend price in terms of the spot, which still carries the dividend."""
    results = answer.results
    slope = dividend.kept if dividend.after(option.spot) > 0 else 0.0
    results["delta"] *= slope
    if "gamma" in results:
        results["gamma"] *= slope**2
    payoff = option.sign * (option.spot - float(option.strike(0.0)))
    if option.exercisable_today and payoff > results["price"]:
        results |= dict.fromkeys(results.keys() & _GREEKS, 0.0) | {"price": payoff, "delta": option.sign}
        answer.bounds["price"] = (payoff, math.inf)
    answer.notes.append("A dividend is paid today: the boundary and the surfaces refer to the price after it.")


def _surface(times: Array, spots: Array, values: Array) -> dict[str, Field]:
    return {
        "time": Field(times, ("time",), "time", YEARS),
        "spot": Field(spots, ("spot",), "stock price", MONEY),
        "value": Field(values, ("time", "spot"), "option value", MONEY),
    }


def _fields(frame: Frame, solved: GridSolution) -> dict[str, Field]:
    nodes, values = solved.nodes, solved.surface
    if frame.still_from:
        rows = zip(values, frame.growth(solved.times), frame.deflator(solved.times), strict=True)
        values = np.array(
            [interpolate(nodes, row, nodes / growth, 2).value / deflator for row, growth, deflator in rows]
        )
    regions = np.maximum(solved.regions * np.reshape(frame.growth(solved.region_times), (-1, 1)), 0.0)
    times, option = solved.region_times, frame.option
    if option.exercise == "bermudan" and solved.equation.obstacle is not None:
        times, regions = np.append(times, option.maturity), np.vstack([regions, in_the_money(option)])
    dated = solved.equation.exercise_times is not None
    return _surface(solved.times, nodes, values) | region_fields(times, regions, "stock price", MONEY, dated=dated)


def in_the_money(option: PutOrCall) -> Array:
    """The exercise region at maturity."""
    strike = float(option.strike(option.maturity))
    return np.array([[*((0.0, strike) if option.sign < 0 else (strike, math.inf)), np.nan, np.nan]])
