"""The price and Greeks of a put or call in any market, read off the solution of its equation."""

import math
from functools import partial
from typing import Any

import numpy as np

from pdesolve import Answer, Field, Grid, GridSolution, Linear, LinearEquation, Resolution, interpolate, region_fields
from pdesolve.problems.options import barriers
from pdesolve.problems.options.black_scholes import Market, in_the_money, plain_equation, slope_today, value_surface
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend, schedule
from pdesolve.problems.options.frame import Frame, is_wide_enough, mean_rates, variance
from pdesolve.units import MONEY

# A log axis cannot hold 0. Below this share of the strike the price is a straight line in the spot.
_SMALLEST_SPOT = 1e-8
_GREEKS = ("delta", "gamma", "theta", "vega", "rho")
_NO_DIVIDEND = Dividend(0.0, 1.0, 0.0)
_UNFELT_EDGES = (Linear(far=False),) * 2


def solve_on_grid(option: PutOrCall, market: Market, resolution: Resolution) -> Answer:
    today, spot, dividends = resolution.once("dividends", partial(_split_dividends, option))
    if is_touched := option.has_barrier and barriers.is_touched(option, spot):
        if option.knock == "out":
            return _knocked_out(option)
        option = barriers.without(option)
    if option.maturity:
        pricing = resolution.once("pricing", partial(_Pricing, option, market, spot, dividends, resolution.grid))
        answer = pricing(resolution)
    else:
        answer = expired(option, spot)
    if today != _NO_DIVIDEND:
        _pay_today(option, today, answer)
    if is_touched:
        answer.notes.append("The spot is at or past a barrier, so the option is already knocked in.")
    elif option.has_barrier and not option.barriers[0] < spot < option.barriers[1]:
        answer.notes.append("The spot is past a barrier, which counts only if it still is on one of the dates.")
    return answer


def _split_dividends(option: PutOrCall) -> tuple[Dividend, float, list[Dividend]]:
    """Today's dividend, the spot after it, and the later dividends."""
    dividends = schedule(option.dividends, option.proportional_dividends, option.maturity)
    if dividends and dividends[0].time == 0:
        return dividends[0], float(dividends[0].after(option.spot)), dividends[1:]
    return _NO_DIVIDEND, option.spot, dividends


def _equations(
    option: PutOrCall, market: Market, spot: float, dividends: list[Dividend], grid: Grid
) -> tuple[Frame, LinearEquation, LinearEquation | None]:
    """The option's frame and equation, and the European one's if it cannot share that grid.

    A knock-in has those of the option that it becomes.
    """
    plain, knocks_out = market.plain, option.has_barrier and option.knock == "out"
    is_still = grid.sets_domain or option.has_barrier or market.needs_still_frame
    if option.has_barrier:
        barriers.check_grid(option, grid)

    def stated(frame: Frame, dates: list[float] | None, **further: Any) -> LinearEquation:
        equation = market.extended(plain_equation(frame, spot, dividends, dates, **further), spot)
        if option.has_barrier:
            equation = barriers.resolved(plain, equation, dividends)
        return barriers.knocking_out(option, equation, dates is None) if knocks_out else equation

    # Exercise before a knock-out can pay where it otherwise never would.
    dates = option.exercise_dates() if knocks_out else market.useful_dates(option, dividends)
    dates = [] if option.exercise == "european" else dates
    frame = Frame.of(plain, spot, dividends, dates is None, is_still)
    rate, dividend_yield = mean_rates(plain)
    drifts_far = (rate - dividend_yield) ** 2 * option.maturity > variance(plain)
    stops = dates != []
    apart = stops and (option.has_barrier or (frame.still_from < option.maturity and drifts_far and not is_still))
    further: dict[str, Any] = {"without_stopping": stops and not apart}
    if knocks_out or not option.has_barrier:
        further["sensitivities"] = market.shifts
    if market.is_lognormal and not is_still and not dividends and is_wide_enough(frame, stops):
        further["edges"] = _UNFELT_EDGES
    european = stated(Frame.of(plain, spot, dividends, False, is_still), []) if apart else None
    return frame, stated(frame, dates, **further), european


class _Pricing:
    """Solves and reads on any grid, for a `spot` that is past any dividend today."""

    def __init__(self, option: PutOrCall, market: Market, spot: float, dividends: list[Dividend], grid: Grid) -> None:
        self.option, self.market, self.spot, self.strike = option, market, spot, float(option.strike(0.0))
        self.start = max(spot, _SMALLEST_SPOT * (max(self.strike, option.spot) or 1.0))
        self.frame, self.equation, self.european = _equations(option, market, self.start, dividends, grid)
        self.knocks_in = option.has_barrier and option.knock == "in"
        self.rate = float(market.plain.rate(0.0))
        self.carry = self.rate - float(market.plain.dividend_yield(0.0))
        self.diffusion = 0.5 * market.variance_today(self.start) * self.start**2
        self.has_noise, self.steepest = variance(market.plain) > 0, _steepest(option)
        # Cash dividends stop at a stock of zero, and there so does a put's gain.
        self.is_convex = not option.has_barrier and not (option.sign < 0 and any(paid.cash for paid in dividends))

        payoff = option.sign * (spot - self.strike) if option.exercisable_today and not self.knocks_in else 0.0
        self.bounds = {"price": (max(payoff, 0.0), math.inf), "european_price": (0.0, math.inf)}
        if not option.has_barrier:
            self.bounds["delta"] = (0.0, self.steepest) if option.sign > 0 else (-self.steepest, 0.0)
        if self.is_convex:
            self.bounds["gamma"] = (0.0, math.inf)

    def __call__(self, resolution: Resolution) -> Answer:
        option, start, stops = self.option, self.start, self.equation.obstacle is not None
        solved, exercised = self._solve(self.equation, resolution)
        results, errors = self._price_and_greeks(solved)
        for name, shift in self.market.shifts.items():
            if self.knocks_in:
                results[name] = barriers.by_bumping(
                    lambda bumped: self._solve(bumped, resolution)[0].read(start).value, self.equation, shift
                )
            else:
                results[name] = solved.sensitivity(name, start)
        if self.european is not None:
            european = self._solve(self.european, resolution)[0].read(start)
        else:
            european = interpolate(solved.nodes, solved.values if solved.unstopped is None else solved.unstopped, start)
        results["european_price"] = european.value + european.slope * (self.spot - start)
        edges = barriers.exercise_edges(option, solved) if option.has_barrier else solved.boundaries
        for name, edge in zip(("boundary", "far_boundary"), edges[:: int(option.sign)], strict=False):
            results[name], errors[name] = edge.value, edge.error

        notes = [] if edges else ["There is no exercise boundary today."]
        if self.knocks_in and stops:
            notes = ["The exercise region is that of the option once it is knocked in."]
        if not self.has_noise and _is_on_kink(solved, start):
            del results["gamma"], results["theta"]
            errors["delta"] += 0.5 * self.steepest
            notes.append("With no volatility the price has a kink at this spot, so there is no gamma or theta.")
        return Answer(
            results,
            errors,
            partial(_fields, option, self.market, self.frame, solved, exercised),
            bounds=self.bounds.copy(),
            notes=notes,
            irregular=stops or solved.path_nodes is not None,
            scatter=self.market.scatter(exercised, start, resolution),
        )

    def _solve(self, equation: LinearEquation, resolution: Resolution) -> tuple[GridSolution, GridSolution]:
        """The option, and the one that is exercised."""
        if self.knocks_in:
            return barriers.knocked_in(self.option, equation, resolution)
        return (resolution.solve(equation),) * 2

    def _price_and_greeks(self, solved: GridSolution) -> tuple[dict[str, float], dict[str, float]]:
        """Those that the value today gives, and the errors that refinement cannot see."""
        option, start, offset = self.option, solved.check_holds(self.start), self.spot - self.start
        is_stopped = solved.stops_at(start)
        if is_stopped:
            price, delta, gamma = option.sign * (start - self.strike), option.sign, 0.0
        else:
            price, delta, gamma = solved.continuation(start)
        size = max(start, self.strike, abs(price))
        rounding, doubt = solved.rounding(start, size), solved.doubt(start, size)
        if is_stopped:
            theta = -option.sign * slope_today(option.strike, option.maturity)
        else:
            gamma = gamma if (gamma if self.is_convex else abs(gamma)) > rounding.curvature else 0.0
            theta = self.rate * price - self.carry * start * delta - self.diffusion * gamma
            theta -= self.market.further_terms(solved, start)
        errors = {"price": doubt.value + abs(gamma) * offset**2, "delta": doubt.slope, "gamma": doubt.curvature}
        errors["theta"] = abs(self.carry) * start * doubt.slope + self.diffusion * rounding.curvature
        errors["european_price"] = rounding.value
        return {"price": price + delta * offset, "delta": delta, "gamma": gamma, "theta": theta}, errors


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
