"""The work on each put alone around the lanes' march: laying out its grid, and estimating its error."""

import math
from typing import Any

import numpy as np

from pdesolve.books import lane_kernel as lanes
from pdesolve.books.periods import CELLS
from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.options import SAME_TIME
from pdesolve.finance.vanilla.put_kernel import bend_at
from pdesolve.finance.vanilla.unit_puts import CURVATURE, LOG_BOUNDARY, SLOPE, VALUE, Record, Records, record_type
from pdesolve.kernels.compiler import compiled, in_place

# Cells are even within about this share of the domain around its centre, and grow beyond.
_WIDTH = 0.2
# The share of the tolerance that cutting off the domain may cost.
_EDGE_SHARE = 1e-3
# The ratio of drift to diffusion across a cell above which central differences are distrusted. Derived: they can
# ripple from a ratio of 1. Measured: up to this one, the estimates still hold.
_RIPPLING = 4.0

GRID = record_type(
    [
        *("centre", "width", "first", "extent"),  # As in lane_kernel.
        *("cell", "peclet", "coarseness"),  # At the spot, on the coarsest grid.
        "layer",  # The width over which the value bends.
        "truncation",  # What the edges may cost.
    ],
    ["stops"],
)


@in_place
def _span(grid: Record, spot: float, lowest: float, highest: float, width: float, steepness: float) -> None:
    """Place the nodes. `steepness` is the drift over the variance, and `grid.layer` must be set."""
    inside = lowest < 0 < highest
    grid.centre, grid.width = 0.5 * spot if inside else spot, width
    first, strike = math.asinh((lowest - grid.centre) / width), math.asinh(-grid.centre / width)
    # One spare cell lets the grid slide until the strike is on a node.
    cell = (math.asinh((highest - grid.centre) / width) - first) / (CELLS - 1)
    grid.first, grid.extent = strike - np.ceil((strike - first) / cell) * cell if inside else first, CELLS * cell
    grid.cell = math.hypot(width, spot - grid.centre) * cell
    grid.peclet = grid.cell * steepness
    grid.coarseness, grid.layer = grid.peclet + grid.cell / grid.layer, min(grid.layer, 1.0)


@in_place
def _describe(put: Record, grid: Record, spot: float, inputs: Array, row: int) -> None:
    """Write a put, to be read at this log spot, as lane_kernel takes it."""
    inputs[lanes.MATURITY, row], inputs[lanes.VOLATILITY, row] = put.maturity, put.volatility
    inputs[lanes.RATE, row], inputs[lanes.YIELD, row] = put.rate, put.dividend_yield
    inputs[lanes.OBSTACLE, row] = 0.0 if grid.stops else -np.inf
    inputs[lanes.CENTRE, row], inputs[lanes.WIDTH, row] = grid.centre, grid.width
    inputs[lanes.FIRST, row], inputs[lanes.EXTENT, row] = grid.first, grid.extent
    inputs[lanes.PLACE, row] = (math.asinh((spot - grid.centre) / grid.width) - grid.first) / grid.extent
    inputs[lanes.CALL, row], inputs[lanes.STRIKE, row], inputs[lanes.DISCOUNT, row] = put.call, put.option_strike, 1.0
    inputs[lanes.LOWEST_BOUNDARY, row], inputs[lanes.HIGHEST_BOUNDARY, row] = -np.inf, np.inf


@in_place
def lay_out(puts: Records, tol: float, grids: Records, inputs: Array) -> None:
    """Each edge is the nearest of several at which a wrong edge value costs no more than exp(−folds)."""
    for row in range(len(grids)):
        put, grid = puts[row], grids[row]
        deviation, folds = put.deviation, put.growth - math.log(_EDGE_SHARE * tol)
        reach, spot, drift = math.sqrt(2 * folds) * deviation, put.log_spot, put.drift
        # A put that cannot reach its boundary is solved on the forward, where no drift needs resolving.
        grid.stops = put.stops and not spot - (max(-drift * put.maturity, 0.0) + reach) > put.log_start
        carry = 0.0
        if not grid.stops:
            carry, drift = (put.rate - put.dividend_yield) * put.maturity, -0.5 * put.volatility**2
        rise, fall = max(drift * put.maturity, 0.0), max(-drift * put.maturity, 0.0)
        stopped = put.log_start - min(put.deepest, reach + rise + deviation**2) if grid.stops else -np.inf
        worthless = folds / put.perpetual_power if grid.stops else np.inf
        spot = min(max(spot + carry, stopped), worthless)
        # Whatever the drift, a path from the spot to the strike rarely strays this far from their middle.
        bridge = max(0.5 * math.hypot(spot, reach), 0.5 * abs(spot) + deviation)
        highest = min(0.5 * spot + bridge, spot + rise + reach, worthless)
        lowest = max(stopped if grid.stops else 0.5 * spot - bridge, spot - fall - reach)
        lowest -= 0.05 * (highest - lowest)
        grid.layer = min(deviation, put.deepest) if grid.stops else deviation
        grid.truncation = _EDGE_SHARE * tol * min(deviation, 1.0)
        _span(grid, spot, lowest, highest, _WIDTH * (highest - lowest), abs(drift) / put.volatility**2)
        for copy in range(row, len(puts), len(grids)):
            bumped = puts[copy]
            shift = 0.0 if grid.stops else (bumped.rate - bumped.dividend_yield) * put.maturity - carry
            _describe(bumped, grid, spot + shift, inputs, copy)
            inputs[lanes.LOWEST_BOUNDARY, copy] = stopped
            if not grid.stops:
                inputs[lanes.RATE, copy] = inputs[lanes.YIELD, copy] = 0.0
                inputs[lanes.DISCOUNT, copy] = np.exp(-bumped.rate * put.maturity)
                inputs[lanes.HIGHEST_BOUNDARY, copy] = put.log_start


@in_place
def lay_out_in_periods(puts: Records, periods: Records, tol: float, grids: Records, inputs: Array) -> None:
    """Under curves and dividends no boundary is known beforehand, so the edges are where paths rarely get to."""
    for row in range(len(grids)):
        put, grid = puts[row], grids[row]
        variance = rise = fall = growth = steepness = cash = 0.0
        kept = 1.0
        for period in periods:
            if period.start > put.maturity * (1 + SAME_TIME):
                break
            kept, cash = kept * period.kept, cash + period.cash / put.option_strike
            length = max(min(period.end, put.maturity) - period.start, 0.0)
            for time in (0.0, length):  # The trapezium rule overstates each of these convex terms.
                rate = period.rate + period.rate_slope * time
                paid = period.dividend_yield + period.dividend_yield_slope * time
                rate, paid = put.rate + (paid if put.call else rate), put.dividend_yield + (rate if put.call else paid)
                square = (put.volatility + period.volatility + period.volatility_slope * time) ** 2
                drift = rate - paid - 0.5 * square
                variance += 0.5 * length * square
                rise += 0.5 * length * max(drift, 0.0)
                fall += 0.5 * length * max(-drift, 0.0)
                growth += 0.5 * length * max(-rate, -paid, 0.0)
                steepness = max(steepness, abs(drift) / square if square > 0 else np.inf)
        deviation, spot = math.sqrt(variance), put.log_spot
        reach = math.sqrt(2 * (growth - math.log(_EDGE_SHARE * tol))) * deviation
        lowest, highest = spot - fall - reach, spot + rise + reach
        if put.call:  # Dividends carry the put's spot up, at most to where it is worthless.
            left = kept - cash * math.exp(highest)
            highest = min(highest - math.log(left) if left > 0 else np.inf, max(highest, fall + reach))
        else:  # They carry it down, perhaps to zero. Near that the value is a line, with an error of the spot squared.
            near_zero = min(math.exp(lowest), math.sqrt(_EDGE_SHARE * tol) * min(put.spot, 1.0))
            lowest = math.log(max(kept * math.exp(lowest) - cash, near_zero))
        # Derived: dividends move the forward by this much in logs, and fine cells must follow it.
        moved = -math.log(max(kept - cash * (put.spot if put.call else 1 / put.spot), 0.2))
        grid.stops, grid.layer, grid.truncation = put.stops, deviation, _EDGE_SHARE * tol
        width = 0.8 * min(deviation, 1.0) + 0.5 * moved + 0.2 * min(abs(spot), reach)
        _span(grid, spot, lowest, highest, width, steepness)
        for copy in range(row, len(puts), len(grids)):
            _describe(puts[copy], grid, spot, inputs, copy)


@in_place
def pack(inputs: Array, rows: Any, out: Array) -> None:
    """Copy these columns to the top of `out`, with the last repeated to fill it."""
    for field in range(len(inputs)):
        for place in range(out.shape[1]):
            out[field, place] = inputs[field, rows[min(place, len(rows) - 1)]]


@in_place
def _pasting_error(put: Record, grid: Record, log_boundary: float, cells: int) -> float:
    """The size of the error that varies with the boundary's place in its cell, and so can be alike on two grids.

    Derived: the kernel's parabola leaves out a cubic term, of the bend × cell³ over the length in which the bend
    changes. The spot feels that in proportion to its discounted chance of reaching the boundary.
    """
    cell = math.hypot(grid.width, log_boundary - grid.centre) * grid.extent / cells
    length = max(min(put.log_start - log_boundary, put.deviation), cell)
    gap = max(put.log_spot - log_boundary, 0.0)
    # Two bounds on that chance: the perpetual put's, and the normal tail of what the drift leaves of the gap.
    score = max(gap + min(put.drift * put.maturity, 0.0), 0.0) / put.deviation
    chance = math.exp(-max(put.perpetual_power * gap, 0.5 * score**2))
    return chance * bend_at(put, log_boundary) * cell * cell * cell / length


@compiled
def estimate(
    puts: Records,
    grids: Records,
    is_plain: bool,
    history: Array,
    level: int,
    rows: Any,
    best: Array,
    errors: Array,
    unseen: Array,
) -> None:
    """Richardson's extrapolation. What it leaves falls only a little faster than the square of the step."""
    size, past_coarsest = history.shape[2], level >= history.shape[1]
    change, last, before = np.empty(size), np.empty(size), np.empty(size)
    for row in rows:
        grid = grids[row]
        # Where drift outruns diffusion across a cell, the boundary's layer is unresolved and the order in doubt.
        cell, peclet = grid.cell / (1 << level), grid.peclet / (1 << level)
        for result in range(size):
            first, second = history[row, 0, result], history[row, 1, result]
            third, fourth = history[row, 2, result], history[row, 3, result]
            limits = second + (second - first) / 3, third + (third - second) / 3, fourth + (fourth - third) / 3
            change[result] = abs(fourth - third)
            last[result], before[result] = abs(limits[2] - limits[1]), abs(limits[1] - limits[0])
            if result < len(best):
                # The Greeks and the boundary. One change can be small by chance, so the one before counts too: less if
                # it involves the coarsest grid. Measured: these factors cover 98.4% or more of each Greek's errors.
                error = np.maximum(1.7 * last[result], (0.2 if past_coarsest else 0.08) * before[result])
                errors[result, row] = np.maximum(error, (0.2 if peclet > 1 else 0.03) * change[result])
                best[result, row] = limits[2]
        # The value. Measured: the weights are fitted to cover 99.99% of 370,000 errors on levels 3 to 6.
        error = (
            (0.33 if grid.stops else 0.145) * last[VALUE]
            + 0.011 * past_coarsest * before[VALUE]
            + (0.0057 + 0.6 * min(peclet, 1.0)) * change[VALUE]
            # At a spot where the value's change passes through zero, the slope's does not.
            + 0.55 * cell * last[SLOPE]
            + 0.0031 * grid.layer * change[SLOPE]
        )
        if grid.stops:
            error += 0.37 * _pasting_error(puts[row], grid, best[LOG_BOUNDARY, row], CELLS << level)
        if not is_plain:
            # Dividends and knots leave kinks between nodes, and boundaries that today's does not show. Measured: these
            # weights are fitted to cover 99.9% of 5,800 errors on levels 3 to 5.
            bend = grid.stops * abs(history[row, 3, CURVATURE]) * (0.003 + 0.06 * cell / grid.layer)
            error += 0.15 * last[VALUE] + 0.01 * before[VALUE]
            error += cell * (2.0 * last[SLOPE] + cell * (1.5 * last[CURVATURE] + bend))
        # Measured on 19,000 puts that drift to their boundary: their error can stall for a level or two.
        errors[VALUE, row] = error * (1 + 2 * min(peclet, 1.0) ** 2)
        # Far past a ratio of 1, a ripple that every level shares can spoil the Greeks, and in the end the value.
        if peclet > _RIPPLING:
            for result in range(len(best)):
                errors[result, row] = errors[result, row] * (peclet / _RIPPLING) ** 2 if result < SLOPE else np.inf
        # Measured: with a fifth of a cell, a spot taken to be past the boundary is so, or as good as on it.
        unseen[0, row], unseen[1, row] = grid.truncation, 0.2 * cell * min(grid.coarseness / (1 << level), 1.0)
