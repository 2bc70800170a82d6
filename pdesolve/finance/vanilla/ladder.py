"""Refining many puts together, each only until its own error estimate meets its tolerance."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.unit_puts import Puts

# The rows of a result. SLOPE is spot × delta, CURVATURE is spot² × gamma. Without Greeks a level has the first four,
# since the value's error is judged by them, and only the first two are returned.
VALUE, LOG_BOUNDARY, SLOPE, CURVATURE, THETA, VEGA, RHO = range(7)
# The longest that one kernel call should take, so that an interrupt is seen.
_SECONDS_PER_CALL = 0.1
# A put is given up when dividing its error by this at each remaining level would not be enough.
_BEST_GAIN = 12.0
# Refinement aims this many times below the tolerance. Measured: an estimate that falls short seldom does so by more.
_MARGIN = 1.5
# With Greeks, refinement also goes on while the slope's error is above this multiple of the tolerance.
_SLOPE_ALLOWANCE = 300.0


class Scheme(Protocol):
    """A method that solves any of its puts at any of its levels."""

    levels: range
    least_levels: int
    bump: float  # The relative step for vega and rho.
    rounding: float  # Relative to the largest term in the value.

    def __init__(self, puts: Puts, tol: float, like: Puts) -> None:
        """`like` are the puts before they were bumped, whose grids they share."""

    def cost(self, level: int) -> float:
        """Roughly the seconds that one put takes."""

    def solve(self, level: int, rows: Any) -> Array:
        """Value, slope and bend on the held side of the boundary, and the boundary's log. NaN on failure."""

    def estimate(self, history: Sequence[Array], level: int, rows: Any) -> tuple[Array, Array]:
        """The best results and their errors, from the results at successive levels up to `level`."""

    def unseen(self, level: int, rows: Any) -> tuple[Array, Array]:
        """The errors in the value and in the log boundary that comparing levels can miss."""


class Refined(NamedTuple):
    """A column for each put. One that has not `met` its tolerance has its last level's results, which may be NaN."""

    results: Array
    errors: Array
    met: Any
    level: Any
    scheme: Any


def refine(
    method: type[Scheme], puts: Puts, tol: float, by_yield: Any = None, proceed: Callable[[], None] = lambda: None
) -> Refined:
    """Bring each value to within `tol` × max(spot, 1).

    `by_yield` asks for the Greeks, and marks the puts whose RHO is to be by the yield instead of the rate.
    `proceed` is called between kernel calls, and may raise to stop the work.
    """
    count = len(puts.maturity)
    variants, bumps = ([puts], None) if by_yield is None else _bumped(puts, by_yield, method.bump)
    scheme = method(_joined(variants), tol, _joined([puts] * len(variants)))
    results, errors = np.empty((2, 2 if bumps is None else 7, count))
    met, levels, rows = np.empty(count, dtype=bool), np.empty(count, dtype=int), np.arange(count)
    history: list[Array] = []
    with np.errstate(all="ignore"):
        for level in scheme.levels:
            wanted = (rows + count * np.arange(len(variants))[:, None]).ravel()
            solved = _solve(scheme, level, wanted, proceed).reshape(4, len(variants), -1)
            steps = None if bumps is None else bumps[:, rows]
            found, bump_errors = _read(solved, puts, steps, scheme)
            history = [*history[1 - scheme.least_levels :], found]
            if len(history) < scheme.least_levels:
                continue
            best, error = (part[: len(results)] for part in scheme.estimate(history, level, rows))
            error[VEGA:] += bump_errors
            slope_change = 0.0 if bumps is None else error[SLOPE].copy()
            _settle(best, error, puts, scheme.unseen(level, rows), scheme.rounding)
            results[:, rows], errors[:, rows], levels[rows] = best, error, level
            allowed = tol * np.maximum(np.exp(puts.log_spot), 1.0)
            met[rows] = (error[VALUE] <= allowed) & np.isfinite(error.sum(axis=0))
            done = met[rows] & (_MARGIN * error[VALUE] <= allowed)
            if bumps is not None:
                done = done & (np.minimum(error[SLOPE], slope_change) <= _SLOPE_ALLOWANCE * allowed)
            hopeless = error[VALUE] > allowed * _BEST_GAIN ** (scheme.levels[-1] - level)
            left = np.flatnonzero(~done & ~hopeless)
            if not len(left):
                break
            rows, puts, history = rows[left], puts.take(left), [past.take(left, axis=1) for past in history]
    return Refined(results, errors, met, levels, scheme)


def _joined(variants: list[Puts]) -> Puts:
    return variants[0] if len(variants) == 1 else Puts(*map(np.concatenate, zip(*variants, strict=True)))


def _bumped(puts: Puts, by_yield: Any, bump: float) -> tuple[list[Puts], Array]:
    """The puts, then two steps up in volatility and two in the rate. A step down could turn a boundary into a band."""
    natural = np.minimum(puts.volatility / np.sqrt(puts.maturity), 1 / puts.maturity)
    layered = np.minimum(natural, puts.volatility**2 + np.abs(puts.drift))
    # Near a rate of zero the boundary moves with the rate's logarithm.
    natural = np.where(puts.stops, np.clip(puts.rate + np.abs(puts.dividend_yield), 1e-3 * layered, layered), natural)
    steps = bump * np.array([puts.volatility, natural])
    on_rate, on_yield = np.where(by_yield, 0.0, steps[1]), np.where(by_yield, steps[1], 0.0)
    return [
        puts,
        *(puts._replace(volatility=puts.volatility + k * steps[0]) for k in (1, 2)),
        *(
            puts._replace(rate=puts.rate + k * on_rate, dividend_yield=puts.dividend_yield + k * on_yield)
            for k in (1, 2)
        ),
    ], steps


def _solve(scheme: Scheme, level: int, rows: Any, proceed: Callable[[], None]) -> Array:
    size = 16 * max(1, int(_SECONDS_PER_CALL / scheme.cost(level)) // 16)
    parts = []
    for start in range(0, len(rows), size):
        proceed()
        parts.append(scheme.solve(level, rows[start : start + size]))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _read(solved: Array, puts: Puts, steps: Array | None, scheme: Scheme) -> tuple[Array, Any]:
    """One level's results, made continuous across the boundary, and the errors that the bumps themselves make."""
    log_boundary = np.where(puts.stops, solved[3], 0.0)
    stopped = puts.stops & (puts.log_spot <= log_boundary)
    values = np.where(stopped, -np.expm1(puts.log_spot), solved[0])
    slope = np.where(stopped[0], -np.exp(puts.log_spot), solved[1, 0])
    bend = np.where(stopped[0], puts.bend_at(log_boundary[0]), solved[2, 0])
    if steps is None:
        return np.array([values[0], log_boundary[0], slope, bend]), 0.0
    carry = puts.rate * values[0] - (puts.rate - puts.dividend_yield) * slope
    theta = np.where(stopped[0], 0.0, carry - 0.5 * puts.volatility**2 * bend)
    first, second = (values[1::2] - values[0]) / steps, (values[2::2] - values[1::2]) / steps
    # The formula is of second order, unless the slope turns sharply or the boundary passes the spot.
    turning = np.abs(second - first) / (np.abs(first) * scheme.bump + 1e-300)
    # Measured: with these shares the estimates cover over 99% of the errors of vega and of rho.
    share = np.clip(0.01 * turning, np.where(stopped[0] == stopped[2::2], 0.02, 1.0), 10.0)
    rounding = np.where(stopped[0] & stopped[2::2], 0.0, scheme.rounding * (np.abs(values[0]) + np.abs(slope)) / steps)
    found = np.array([values[0], log_boundary[0], slope, bend, theta, *(1.5 * first - 0.5 * second)])
    return found, share * np.abs(second - first) + rounding


def _settle(best: Array, error: Array, puts: Puts, unseen: tuple[Array, Array], rounding: float) -> None:
    """Decide which side of the boundary each spot is on, and count the chance of being wrong. Works in place."""
    # Measured: the boundary converges less evenly than the value, and doubling keeps prices beside it covered.
    error[LOG_BOUNDARY] = 2 * error[LOG_BOUNDARY] + unseen[1] + rounding
    gap, spot = puts.log_spot - best[LOG_BOUNDARY], np.exp(puts.log_spot)
    stopped = puts.stops & (gap <= 0)
    overlap = np.where(puts.stops, np.maximum(error[LOG_BOUNDARY] - np.abs(gap), 0.0), 0.0)
    jump = np.where(overlap > 0, puts.bend_at(best[LOG_BOUNDARY]), 0.0)
    size = np.exp(puts.growth) * np.maximum(spot, 1.0)
    sure = stopped & (overlap == 0)
    # Derived: the payoff is exact to a few units of rounding, and by smooth pasting the value leaves it as a parabola.
    floor = np.where(sure, 1e-15, unseen[0] + rounding * size)
    error[VALUE] = np.where(sure, 0.0, error[VALUE]) + overlap * np.minimum(0.5 * jump * overlap, 1.0) + floor
    least = np.where(puts.stops, np.maximum(1 - spot, 0.0), 0.0)
    best[VALUE] = np.where(stopped, least, np.maximum(best[VALUE], least))
    if len(best) > SLOPE:
        # Derived: each derivative by the log spot divides an error by the width over which the value bends.
        width = np.minimum(puts.deviation, 1.0)
        error[SLOPE:] = np.where(sure, 0.0, error[SLOPE:])
        error[SLOPE] += jump * overlap + floor / width
        error[CURVATURE] += jump + floor / width**2
        error[THETA] += (jump * overlap + floor / width) * (0.5 * puts.volatility**2 / width + np.abs(puts.drift))
        error[VEGA] += (jump * overlap * width + floor) / puts.volatility
        error[RHO] += (jump * overlap + floor / width) * puts.maturity
        steepest = -spot * np.where(puts.stops, 1.0, np.exp(-puts.dividend_yield * puts.maturity))
        best[SLOPE] = np.clip(best[SLOPE], steepest, 0.0)
        best[[CURVATURE, VEGA]] = np.maximum(best[[CURVATURE, VEGA]], 0.0)
        best[SLOPE:, stopped] = 0.0
        best[SLOPE, stopped] = -spot[stopped]
