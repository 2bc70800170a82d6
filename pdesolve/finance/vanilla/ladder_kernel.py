"""What is done with each put's results between two levels, whatever the method.

`np.maximum` stands where a NaN must be kept, which `max` does not do.
"""

import math
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.put_kernel import bend_at
from pdesolve.finance.vanilla.unit_puts import CURVATURE, LOG_BOUNDARY, RHO, SLOPE, THETA, VALUE, VEGA, Record, Records
from pdesolve.kernels.compiler import in_place

# Refinement aims this many times below the tolerance. Measured: an estimate that falls short seldom does so by more.
_MARGIN = 1.5
# With Greeks, refinement also goes on while the slope's error is above this multiple of the tolerance.
_SLOPE_ALLOWANCE = 300.0


@in_place
def _value(put: Record, solved: Array, column: int) -> tuple[float, bool]:
    """The value in a column of `solved`, and whether the put is exercised there."""
    stopped = put.stops and put.log_spot <= solved[3, column]
    return -math.expm1(put.log_spot) if stopped else solved[0, column], stopped


@in_place
def read(
    puts: Records, rows: Any, solved: Array, steps: Array, bump: float, rounding: float, history: Array, errors: Array
) -> None:
    """Add a level's results to `history`, made continuous across the boundary. `errors` are those of the bumps."""
    now = history.shape[1] - 1
    for place in range(len(rows)):
        row = rows[place]
        put = puts[row]
        for level in range(now):
            for result in range(history.shape[2]):
                history[row, level, result] = history[row, level + 1, result]
        value, stopped = _value(put, solved, place)
        slope, bend = (-put.spot, bend_at(put, solved[3, place])) if stopped else (solved[1, place], solved[2, place])
        history[row, now, VALUE], history[row, now, SLOPE], history[row, now, CURVATURE] = value, slope, bend
        history[row, now, LOG_BOUNDARY] = solved[3, place] if put.stops else 0.0
        if history.shape[2] <= THETA:
            continue
        carry = put.rate * value - (put.rate - put.dividend_yield) * slope
        history[row, now, THETA] = 0.0 if stopped else carry - 0.5 * put.volatility**2 * bend
        for k in range(2):
            near = _value(put, solved, place + (2 * k + 1) * len(rows))[0]
            far, far_stopped = _value(put, solved, place + (2 * k + 2) * len(rows))
            first, second = (near - value) / steps[k, row], (far - near) / steps[k, row]
            history[row, now, VEGA + k] = 1.5 * first - 0.5 * second
            # The formula is of second order, unless the slope turns sharply or the boundary passes the spot.
            turning = abs(second - first) / (abs(first) * bump + 1e-300)
            # Measured: with these shares the estimates cover over 99% of the errors of vega and of rho.
            share = min(max(0.01 * turning, 0.02 if stopped == far_stopped else 1.0), 10.0)
            noise = 0.0 if stopped and far_stopped else rounding * (abs(value) + abs(slope)) / steps[k, row]
            errors[k, row] = share * abs(second - first) + noise


@in_place
def settle(
    puts: Records,
    rows: Any,
    unseen: Array,
    bump_errors: Array,
    rounding: float,
    is_plain: bool,
    best: Array,
    error: Array,
) -> None:
    """Decide which side of the boundary each spot is on, and count the chance of being wrong. Works in place."""
    for row in rows:
        put = puts[row]
        # Measured: the boundary converges less evenly than the value, and doubling keeps prices beside it covered.
        error[LOG_BOUNDARY, row] = 2 * error[LOG_BOUNDARY, row] + unseen[1, row] + rounding
        gap = put.log_spot - best[LOG_BOUNDARY, row]
        stopped = put.stops and gap <= 0
        overlap = np.maximum(error[LOG_BOUNDARY, row] - abs(gap), 0.0) if put.stops else 0.0
        jump = bend_at(put, best[LOG_BOUNDARY, row]) if overlap > 0 else 0.0
        # Derived: the payoff is exact to a few units of rounding, and by smooth pasting the value leaves it as a
        # parabola.
        sure = stopped and overlap == 0
        floor = 1e-15 if sure else unseen[0, row] + rounding * np.exp(put.growth) * max(put.spot, 1.0)
        error[VALUE, row] = (0.0 if sure else error[VALUE, row]) + overlap * min(0.5 * jump * overlap, 1.0) + floor
        least = max(1 - put.spot, 0.0) if put.stops else 0.0
        if stopped or best[VALUE, row] < least:
            best[VALUE, row] = least
        if len(best) <= SLOPE:
            continue
        error[VEGA, row] += bump_errors[0, row]
        error[RHO, row] += bump_errors[1, row]
        for result in range(SLOPE, len(best)):
            if sure:
                error[result, row] = 0.0
            if stopped or (is_plain and result in (CURVATURE, VEGA) and best[result, row] < 0):
                best[result, row] = 0.0
        # Derived: each derivative by the log spot divides an error by the width over which the value bends.
        width = min(put.deviation, 1.0)
        tilt = jump * overlap + floor / width
        error[SLOPE, row] += tilt
        error[CURVATURE, row] += jump + floor / width**2
        error[THETA, row] += tilt * (0.5 * put.volatility**2 / width + abs(put.drift))
        error[VEGA, row] += tilt * width / put.volatility
        error[RHO, row] += tilt * put.maturity
        steepest = -put.spot * (1.0 if put.stops else np.exp(-put.dividend_yield * put.maturity))
        if stopped or (is_plain and best[SLOPE, row] < steepest):
            best[SLOPE, row] = steepest
        elif best[SLOPE, row] > 0:
            best[SLOPE, row] = 0.0


@in_place
def keep_unfinished(
    puts: Records, rows: Any, error: Array, slope_changes: Array, tol: float, gain: float, met: Any
) -> int:
    """Move the rows that need another level to the front, and count them. `gain` is the most that levels can give."""
    left = 0
    for row in rows:
        allowed, total = tol * max(puts[row].spot, 1.0), 0.0
        for result in range(len(error)):
            total += error[result, row]
        met[row] = error[VALUE, row] <= allowed and math.isfinite(total)
        done = met[row] and _MARGIN * error[VALUE, row] <= allowed
        if done and len(error) > SLOPE:
            done = np.minimum(error[SLOPE, row], slope_changes[row]) <= _SLOPE_ALLOWANCE * allowed
        if not done and not error[VALUE, row] > allowed * gain:
            rows[left] = row
            left += 1
    return left
