"""Finite differences for many puts at once, on a ladder of nested grids."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.ladder import LOG_BOUNDARY, SLOPE, VALUE
from pdesolve.finance.vanilla.unit_puts import Puts

CELLS, STEPS = 16, 5
# Cells are even within about this share of the domain around its centre, and grow beyond.
_WIDTH = 0.2
# The share of the tolerance that cutting off the domain may cost.
_EDGE_SHARE = 1e-3
# The ratio of drift to diffusion across a cell above which central differences are distrusted. Derived: they can
# ripple from a ratio of 1. Measured: up to this one, the estimates still hold.
_RIPPLING = 4.0


class GridScheme:
    """Lays out a grid for each put, and marches it with the cells and steps doubled at each level."""

    levels = range(9)
    least_levels = 4
    bump = 2e-3
    rounding = 1e-13  # Derived: about a unit of rounding for each step of the finest grid.

    def __init__(self, puts: Puts, tol: float, like: Puts) -> None:
        self._truncation = _EDGE_SHARE * tol * np.minimum(like.deviation, 1.0)
        folds = like.growth - math.log(_EDGE_SHARE * tol)
        # A put that cannot reach its boundary is solved on the forward, where no drift needs resolving.
        fall = np.maximum(-like.drift * like.maturity, 0.0) + np.sqrt(2 * folds) * like.deviation
        remote = ~like.stops | (like.log_spot - fall > like.log_start)
        self._discount = np.exp(-puts.rate * puts.maturity * remote)
        self._highest_boundary = np.where(remote, like.log_start, np.inf)
        puts, like = _on_forward(puts, remote), _on_forward(like, remote)

        layout, spot, self._lowest_boundary = _layout(like, folds)
        centre, width, first, extent = layout
        place = (np.arcsinh((spot + (puts.log_spot - like.log_spot) - centre) / width) - first) / extent
        self.inputs = np.array([*puts[1:5], np.where(puts.stops, 0.0, -np.inf), *layout, place])
        self._cell = width * np.cosh(first + place * extent) * extent / CELLS
        self._peclet = self._cell * np.abs(like.drift) / like.volatility**2
        layer = np.minimum(like.deviation, like.deepest)
        self._coarseness, self._layer = self._peclet + self._cell / layer, np.minimum(layer, 1.0)
        self._puts, self._centre, self._width, self._extent = like, centre, width, extent

    def cost(self, level: int) -> float:
        return 1e-9 * CELLS * STEPS * 4**level

    def estimate(self, history: Sequence[Array], level: int, rows: Any) -> tuple[Array, Array]:
        """Richardson's extrapolation. What it leaves falls only a little faster than the square of the step."""
        changes = np.diff(history, axis=0)
        limits = np.array(history[1:]) + changes / 3
        change, (before, last) = np.abs(changes[-1]), np.abs(np.diff(limits, axis=0))
        # Where drift outruns diffusion across a cell, the boundary's layer is unresolved and the order in doubt.
        peclet, past_coarsest = self._peclet[rows] / 2**level, level >= self.least_levels
        # The Greeks and the boundary. One change can be small by chance, so the one before counts too: less if it
        # involves the coarsest grid. Measured: these factors cover 98.4% or more of each Greek's errors.
        error = np.maximum(1.7 * last, (0.2 if past_coarsest else 0.08) * before)
        error = np.maximum(error, np.where(peclet > 1, 0.2, 0.03) * change)
        # The value. Measured: the weights are fitted to cover 99.99% of 370,000 errors on levels 3 to 6.
        error[VALUE] = (
            np.where(self._puts.stops[rows], 0.33, 0.145) * last[VALUE]
            + 0.011 * past_coarsest * before[VALUE]
            + (0.0057 + 0.6 * np.minimum(peclet, 1.0)) * change[VALUE]
            # At a spot where the value's change passes through zero, the slope's does not.
            + 0.55 * self._cell[rows] / 2**level * last[SLOPE]
            + 0.0031 * self._layer[rows] * change[SLOPE]
            + 0.37 * self._pasting_error(limits[-1, LOG_BOUNDARY], level, rows)
        )
        # Measured on 19,000 puts that drift to their boundary: their error can stall for a level or two.
        error[VALUE] *= 1 + 2 * np.minimum(peclet, 1.0) ** 2
        # Far past a ratio of 1, a ripple that every level shares can spoil the Greeks, and in the end the value.
        error *= np.maximum(peclet / _RIPPLING, 1.0) ** 2
        error[SLOPE:, peclet > _RIPPLING] = np.inf
        return limits[-1], error

    def _pasting_error(self, log_boundary: Array, level: int, rows: Any) -> Array:
        """The size of the error that varies with the boundary's place in its cell, and so can be alike on two grids.

        Derived: the kernel's parabola leaves out a cubic term, of the bend × cell³ over the length in which the bend
        changes. The spot feels that in proportion to its discounted chance of reaching the boundary.
        """
        puts = self._puts.take(rows)
        cell = np.hypot(self._width[rows], log_boundary - self._centre[rows]) * self._extent[rows] / (CELLS << level)
        length = np.maximum(np.minimum(puts.log_start - log_boundary, puts.deviation), cell)
        gap = np.maximum(puts.log_spot - log_boundary, 0.0)
        # Two bounds on that chance: the perpetual put's, and the normal tail of what the drift leaves of the gap.
        score = np.maximum(gap + np.minimum(puts.drift * puts.maturity, 0.0), 0.0) / puts.deviation
        chance = np.exp(-np.maximum(puts.perpetual_power * gap, 0.5 * score**2))
        return np.where(puts.stops, chance * puts.bend_at(log_boundary) * cell * cell * cell / length, 0.0)

    def unseen(self, level: int, rows: Any) -> tuple[Array, Array]:
        cell, coarseness = self._cell[rows] / 2**level, self._coarseness[rows] / 2**level
        # Measured: with a fifth of a cell, a spot taken to be past the boundary is so, or as good as on it.
        return self._truncation[rows], 0.2 * cell * np.minimum(coarseness, 1.0)

    def solve(self, level: int, rows: Any) -> Array:
        from pdesolve.books import lane_kernel  # It brings numba with it.

        inputs = self.inputs.take(kernels.lanes.padded(rows), axis=1)
        cells, out = CELLS << level, np.empty((4, inputs.shape[1]))
        work = kernels.lanes.workspace(lane_kernel.WORK_ROWS, cells + 1)
        lane_kernel.march(inputs, cells, schedule(STEPS << level), work, out)
        out = out[:, : len(rows)]
        out[:3] *= self._discount[rows]
        out[3] = np.clip(out[3], self._lowest_boundary[rows], self._highest_boundary[rows])
        return out


@cache
def schedule(steps: int) -> Array:
    """BDF2 on steps even in the root of time, as the kernel takes it. The first step is implicit Euler."""
    times = np.linspace(0.0, 1.0, steps + 1) ** 2
    lengths = np.diff(times)
    growth = np.append(0.0, lengths[1:] / lengths[:-1])
    return np.column_stack([times[1:], (1 + growth) / lengths, growth**2 / (1 + growth) / lengths])


def _on_forward(puts: Puts, chosen: Any) -> Puts:
    carry = (puts.rate - puts.dividend_yield) * puts.maturity * chosen
    rates = {"rate": puts.rate * ~chosen, "dividend_yield": puts.dividend_yield * ~chosen}
    return puts._replace(log_spot=puts.log_spot + carry, stops=puts.stops & ~chosen, **rates)


def _layout(puts: Puts, folds: Array) -> tuple[list[Array], Array, Array]:
    """The kernel's description of each grid, the log spot to read at, and the one below which exercise is sure.

    Each edge is the nearest of several at which a wrong edge value costs no more than exp(−folds).
    """
    deviation, travel = puts.deviation, puts.drift * puts.maturity
    reach = np.sqrt(2 * folds) * deviation
    rise, fall = np.maximum(travel, 0.0), np.maximum(-travel, 0.0)
    stopped = np.where(puts.stops, puts.log_start - np.minimum(puts.deepest, reach + rise + deviation**2), -np.inf)
    worthless = np.where(puts.stops, folds / puts.perpetual_power, np.inf)
    spot = np.clip(puts.log_spot, stopped, worthless)
    # Whatever the drift, a path from the spot to the strike rarely strays this far from their middle.
    bridge = np.maximum(0.5 * np.hypot(spot, reach), 0.5 * np.abs(spot) + deviation)
    highest = np.minimum(np.minimum(0.5 * spot + bridge, spot + rise + reach), worthless)
    lowest = np.maximum(np.where(puts.stops, stopped, 0.5 * spot - bridge), spot - fall - reach)
    lowest -= 0.05 * (highest - lowest)

    inside = (lowest < 0) & (highest > 0)
    centre, width = np.where(inside, 0.5 * spot, spot), _WIDTH * (highest - lowest)
    first, last, strike = (np.arcsinh((x - centre) / width) for x in (lowest, highest, 0.0))
    # One spare cell lets the grid slide until the strike is on a node.
    cell = (last - first) / (CELLS - 1)
    first = np.where(inside, strike - np.ceil((strike - first) / cell) * cell, first)
    return [centre, width, first, CELLS * cell], spot, stopped
