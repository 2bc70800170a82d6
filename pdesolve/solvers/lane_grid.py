"""Finite differences for many puts at once, on a ladder of nested grids."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.arrays import Array
from pdesolve.solvers.unit_puts import Puts

CELLS, STEPS = 16, 6
# Cells are even within about this share of the domain around its centre, and grow beyond.
_WIDTH = 0.2
# The domain's edges may cost exp(−7), or a thousandth, of the tolerance.
_SPARE_FOLDS = 7.0


class GridScheme:
    """Lays out a grid for each put, and marches it with the cells and steps doubled at each level."""

    levels = range(10)
    least_levels = 4
    bump = 2e-3
    rounding = 1e-13

    def __init__(self, puts: Puts, tol: float, like: Puts) -> None:
        folds = math.log(1 / tol) + _SPARE_FOLDS
        layout, self._surely_stopped = _layout(like, folds)
        self._inputs = np.array([*puts[1:5], np.where(puts.stops, 0.0, -np.inf), *layout])
        _, width, first, extent, place = layout
        deviation = like.volatility * np.sqrt(like.maturity)
        self._truncation = math.exp(-folds) * np.minimum(deviation, 1.0)
        self._cell = width * np.cosh(first + place * extent) * extent / CELLS
        self._sharpness = 1 / deviation + np.abs(like.drift) / like.volatility**2 + 1 / like.deepest

    def cost(self, level: int) -> float:
        return 1e-9 * CELLS * STEPS * 4**level

    def estimate(self, history: Sequence[Array]) -> tuple[Array, Array]:
        """Richardson's extrapolation. What it leaves falls only a little faster than the square of the step."""
        changes = np.diff(history, axis=0)
        limits = np.array(history[1:]) + changes / 3
        before, last = np.abs(np.diff(limits, axis=0))
        return limits[-1], np.maximum(np.maximum(1.5 * last, 0.2 * before), np.abs(changes[-1]) / 50)

    def unseen(self, level: int, rows: Any) -> tuple[Array, Array]:
        cell = self._cell[rows] / 2**level
        return self._truncation[rows], 0.2 * cell * np.minimum(cell * self._sharpness[rows], 1.0)

    def solve(self, level: int, rows: Any) -> Array:
        inputs = self._inputs.take(kernels.lanes.padded(rows), axis=1)
        cells, out = CELLS << level, np.empty((4, inputs.shape[1]))
        work = kernels.lanes.workspace(kernels.lane_march.WORK_ROWS, cells + 1)
        kernels.lane_march.march(inputs, cells, schedule(STEPS << level), work, out)
        out = out[:, : len(rows)]
        out[3] = np.maximum(out[3], self._surely_stopped[rows])
        return out


@cache
def schedule(steps: int) -> Array:
    """BDF2 on steps even in the root of time, as the kernel takes it. The first step is implicit Euler."""
    times = np.linspace(0.0, 1.0, steps + 1) ** 2
    lengths = np.diff(times)
    growth = np.append(0.0, lengths[1:] / lengths[:-1])
    return np.column_stack([times[1:], (1 + growth) / lengths, growth**2 / (1 + growth) / lengths])


def _layout(puts: Puts, folds: float) -> tuple[list[Array], Array]:
    """The kernel's description of each grid, and the log spot below which the put is surely exercised.

    Each edge is the nearest of several at which a wrong edge value costs no more than exp(−folds).
    """
    folds = folds + np.maximum(-np.minimum(puts.rate, puts.dividend_yield), 0.0) * puts.maturity
    deviation, travel = puts.volatility * np.sqrt(puts.maturity), puts.drift * puts.maturity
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
    first, last, strike, place = (np.arcsinh((x - centre) / width) for x in (lowest, highest, 0.0, spot))
    # One spare cell lets the grid slide until the strike is on a node.
    cell = (last - first) / (CELLS - 1)
    first = np.where(inside, strike - np.ceil((strike - first) / cell) * cell, first)
    return [centre, width, first, CELLS * cell, (place - first) / (CELLS * cell)], stopped
