"""The price and Greeks of a put or call in any market, read off the solution of its equation."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdesolve import Answer, Field, GridSolution, LinearEquation, Resolution, interpolate, region_fields
from pdesolve.problems.options import barriers
from pdesolve.problems.options.black_scholes import Market, in_the_money, plain_equation, slope_today, value_surface
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend, schedule
from pdesolve.problems.options.frame import Frame, mean_rates, variance
from pdesolve.units import MONEY

# A log axis cannot hold 0. Below this share of the strike the price is a straight line in the spot.
_SMALLEST_SPOT = 1e-8
_GREEKS = ("delta", "gamma", "theta", "vega", "rho")
_NO_DIVIDEND = Dividend(0.0, 1.0, 0.0)


class _Equations(NamedTuple):
    """A knock-in has those of the option that it becomes. `european` is there if it cannot share the other's grid."""

    frame: Frame
    own: LinearEquation
    european: LinearEquation | None


def solve_on_grid(option: PutOrCall, market: Market, resolution: Resolution) -> Answer:
    today, spot, dividends = resolution.once("dividends", lambda: _split_dividends(option))
    if is_touched := barriers.is_touched(option, spot):
        if option.knock == "out":
            return _knocked_out(option)
        option = barriers.without(option)
    answer = _ex_dividend(option, market, spot, dividends, resolution) if option.maturity else expired(option, spot)
    if today != _NO_DIVIDEND:
        _pay_today(option, today, answer)
    if is_touched:
        answer.notes.append("The spot is at or past a barrier, so the option is already knocked in.")
    elif not option.barriers[0] < spot < option.barriers[1]:
        answer.notes.append("The spot is past a barrier, which counts only if it still is on one of the dates.")
    return answer


def _split_dividends(option: PutOrCall) -> tuple[Dividend, float, list[Dividend]]:
    """Today's dividend, the spot after it, and the later dividends."""
    dividends = schedule(option.dividends, option.proportional_dividends, option.maturity)
    today = dividends.pop(0) if dividends and dividends[0].time == 0 else _NO_DIVIDEND
    return today, float(today.after(option.spot)), dividends


def _equations(
    option: PutOrCall, market: Market, spot: float, dividends: list[Dividend], resolution: Resolution
) -> _Equations:
    plain, knocks_out = market.plain, option.has_barrier and option.knock == "out"
    is_still = resolution.grid.sets_domain or option.has_barrier or market.needs_still_frame
    barriers.check_grid(option, resolution.grid)

    def stated(dates: list[float] | None) -> tuple[Frame, LinearEquation]:
        frame, equation = plain_equation(plain, spot, dividends, dates, is_still)
        equation = market.extended(equation, spot)
        if option.has_barrier:
            equation = barriers.resolved(plain, equation, dividends)
        return frame, barriers.knocking_out(option, equation, dates is None) if knocks_out else equation

    # Exercise before a knock-out can pay where it otherwise never would.
    dates = option.exercise_dates() if knocks_out else market.useful_dates(option, dividends)
    frame, equation = stated([] if option.exercise == "european" else dates)
    rate, dividend_yield = mean_rates(plain)
    drifts_far = (rate - dividend_yield) ** 2 * option.maturity > variance(plain)
    stops = equation.obstacle is not None
    apart = stops and (option.has_barrier or (frame.still_from < option.maturity and drifts_far and not is_still))
    shifts = market.shifts if knocks_out or not option.has_barrier else {}
    own = replace(equation, sensitivities=shifts, without_stopping=stops and not apart)
    return _Equations(frame, own, stated([])[1] if apart else None)


def _ex_dividend(
    option: PutOrCall, market: Market, spot: float, dividends: list[Dividend], resolution: Resolution
) -> Answer:
    strike, plain, knocks_in = float(option.strike(0.0)), market.plain, option.has_barrier and option.knock == "in"
    start = max(spot, _SMALLEST_SPOT * (max(strike, option.spot) or 1.0))
    frame, equation, apart = resolution.once(
        "equations", lambda: _equations(option, market, start, dividends, resolution)
    )

    def solve(stated: LinearEquation) -> tuple[GridSolution, GridSolution]:
        """The option, and the one that is exercised."""
        return barriers.knocked_in(option, stated, resolution) if knocks_in else (stated.solve(resolution),) * 2

    solved, exercised = solve(equation)
    solved.check_holds(start)
    price, delta, gamma = solved.read(start)
    size = max(start, strike, abs(price))
    rounding, doubt = solved.rounding(start, size), solved.doubt(start, size)
    rate, carry = float(plain.rate(0.0)), float(plain.rate(0.0) - plain.dividend_yield(0.0))
    diffusion = 0.5 * market.variance_today(start) * start**2
    # Cash dividends stop at a stock of zero, and there so does a put's gain.
    is_convex = not option.has_barrier and not (option.sign < 0 and any(paid.cash for paid in dividends))
    if solved.stops_at(start):
        price, delta, gamma = option.sign * (start - strike), option.sign, 0.0
        theta = -option.sign * slope_today(option.strike, option.maturity)
    else:
        gamma = gamma if (gamma if is_convex else abs(gamma)) > rounding.curvature else 0.0
        theta = rate * price - carry * start * delta - diffusion * gamma - market.further_terms(solved, start)
    results = {"price": price + delta * (spot - start), "delta": delta, "gamma": gamma, "theta": theta}
    for name, shift in market.shifts.items():
        if knocks_in:
            results[name] = barriers.by_bumping(lambda bumped: solve(bumped)[0].read(start).value, equation, shift)
        else:
            results[name] = solved.sensitivity(name, start)
    errors = {"price": doubt.value + abs(gamma) * (start - spot) ** 2, "delta": doubt.slope, "gamma": doubt.curvature}
    errors["theta"] = abs(carry) * start * doubt.slope + diffusion * rounding.curvature
    errors["european_price"] = rounding.value

    if apart is not None:
        european = solve(apart)[0].read(start)
    else:
        european = interpolate(solved.nodes, solved.values if solved.unstopped is None else solved.unstopped, start)
    results["european_price"] = european.value + european.slope * (spot - start)
    edges = barriers.exercise_edges(option, solved)[:: int(option.sign)]
    results |= dict(zip(("boundary", "far_boundary"), edges, strict=False))

    payoff = option.sign * (spot - strike) if option.exercisable_today and not knocks_in else 0.0
    bounds = {"price": (max(payoff, 0.0), math.inf), "european_price": (0.0, math.inf)}
    steepest = _steepest(option)
    if not option.has_barrier:
        bounds["delta"] = (0.0, steepest) if option.sign > 0 else (-steepest, 0.0)
    if is_convex:
        bounds["gamma"] = (0.0, math.inf)
    notes = [] if edges else ["There is no exercise boundary today."]
    if knocks_in and equation.obstacle is not None:
        notes = ["The exercise region is that of the option once it is knocked in."]
    if not variance(plain) and _is_on_kink(solved, start):
        del results["gamma"], results["theta"]
        errors["delta"] += 0.5 * steepest
        notes.append("With no volatility the price has a kink at this spot, so there is no gamma or theta.")
    fields, scatter = (
        partial(_fields, option, market, frame, solved, exercised),
        market.scatter(exercised, start, resolution),
    )
    irregular = equation.obstacle is not None or solved.path_nodes is not None
    return Answer(results, errors, fields, bounds=bounds, notes=notes, irregular=irregular, scatter=scatter)


def _is_on_kink(solved: GridSolution, spot: float) -> bool:
    """Whether delta changes by a sizeable share of its range within a cell or two."""
    step = 2 * solved.cell(spot)
    below, here, above = interpolate(solved.nodes, solved.values, spot + step * np.array([-1, 0, 1]), 2).value
    return bool(below + above - 2 * here > 0.25 * step)


def _steepest(option: PutOrCall) -> float:
    """The largest size of delta: 1, unless a negative yield makes the stock grow faster than it is discounted."""
    lowest = option.dividend_yield.constant
    if lowest is None:
        lowest = float(option.dividend_yield.samples(option.maturity).min())
    return math.exp(max(0.0, -lowest) * option.maturity)


def expired(option: PutOrCall, spot: float) -> Answer:
    if option.has_barrier and barriers.is_touched(option, spot) == (option.knock == "out"):
        return _knocked_out(option) if option.knock == "out" else _certain(option, option.rebate)
    strike = float(option.strike(0.0))
    gain, answer = option.sign * (spot - strike), _certain(option, 0.0)
    answer.results |= {"price": max(0.0, gain), "european_price": max(0.0, gain)}
    answer.results |= {"delta": option.sign * float(np.heaviside(gain, 0.5)), "boundary": strike}
    spots = answer["spot"]
    fields = value_surface(np.zeros(1), spots, np.maximum(option.sign * (spots - strike), 0.0)[None])
    answer.fields = fields | region_fields(np.zeros(1), in_the_money(option), "stock price", MONEY, dated=True)
    return answer


def _certain(option: PutOrCall, amount: float) -> Answer:
    greeks = {name: 0.0 for name in _GREEKS if name in option.outputs}
    spots = (float(option.strike(0.0)) or option.spot or 1.0) * np.linspace(0, 2, 101)
    fields = value_surface(np.zeros(1), spots, np.full((1, len(spots)), amount))
    fields |= region_fields(np.empty(0), np.empty((0, 4)), "stock price", MONEY)
    return Answer({"price": amount, **greeks, "european_price": amount}, {}, fields, {"nodes": 0, "steps": 0})


def _knocked_out(option: PutOrCall) -> Answer:
    answer = _certain(option, option.rebate)
    answer.notes.append("The spot is at or past a barrier, so the option is knocked out, and worth its rebate.")
    lower, upper = option.barriers
    gain = option.sign * (option.spot - float(option.strike(0.0)))
    may_exercise = option.exercise == "american" and option.exercisable_today and lower <= option.spot <= upper
    if may_exercise and gain > option.rebate:
        answer.results["price"] = gain
        answer.notes[-1] = "A barrier is touched today, and the holder exercises as it is."
    return answer


def _pay_today(option: PutOrCall, dividend: Dividend, answer: Answer) -> None:
    """Restate an answer for the ex-dividend price in terms of the spot, which still carries the dividend."""
    results = answer.results
    slope = dividend.kept if dividend.after(option.spot) > 0 else 0.0
    results["delta"] *= slope
    if "gamma" in results:
        results["gamma"] *= slope**2
    payoff = option.sign * (option.spot - float(option.strike(0.0)))
    if option.exercisable_today and option.knock == "out" and payoff > results["price"]:
        results |= dict.fromkeys(results.keys() & _GREEKS, 0.0) | {"price": payoff, "delta": option.sign}
        answer.bounds["price"] = (payoff, math.inf)
    answer.notes.append("A dividend is paid today: the boundary and the surfaces refer to the price after it.")


def _fields(
    option: PutOrCall, market: Market, frame: Frame, solved: GridSolution, exercised: GridSolution
) -> dict[str, Field]:
    times, (regions, layout) = exercised.region_times, market.regions(frame, exercised)
    if option.exercise == "bermudan" and exercised.equation.obstacle is not None:
        last = np.broadcast_to(in_the_money(option), (1, *regions.shape[1:]))
        times, regions = np.append(times, option.maturity), np.concatenate([regions, last])
    regions = barriers.between(option, np.maximum(regions, 0.0), exercised.nodes)
    return market.surfaces(frame, solved) | region_fields(times, regions, "stock price", MONEY, **layout)
