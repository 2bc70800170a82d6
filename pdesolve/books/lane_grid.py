"""Finite differences for many puts at once, on a ladder of nested grids."""

from functools import cache
from typing import Any

import numpy as np

from pdesolve import books, kernels
from pdesolve.books.periods import CELLS, FOR_EVER, STEPS
from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.ladder import lane_width, scratch
from pdesolve.finance.vanilla.unit_puts import Records

# Measured: the wide vectors are a quarter quicker for each put, but a book of up to _FEW puts leaves too much of them
# idle on its finest grids. Both give the same bits.
_NARROW, _WIDE, _FEW = 4, 8, 12


class GridScheme:
    """Lays out a grid for each put, and marches it with the cells and steps doubled at each level.

    Under `periods` of curves and dividends, the puts hold today's coefficients.
    """

    least_levels = 4
    bump = 2e-3
    rounding = 1e-13  # Derived: about a unit of rounding for each step of the finest grid.

    def __init__(self, puts: Records, tol: float, count: int, periods: Records = FOR_EVER) -> None:
        kernel = books.grid_kernel
        self.is_plain, self._puts, self._periods = periods is FOR_EVER, puts, periods
        self._lanes = _NARROW if len(puts) <= _FEW else _WIDE
        # Measured: with many periods, the general solver is quicker than the finest grid for the few that need it.
        self.levels = range(9 if self.is_plain else 8)
        self.inputs, self.unseen = np.empty((books.lane_kernel.INPUT_ROWS, len(puts))), np.empty((2, count))
        self._grids = np.empty(count, kernel.GRID)
        if self.is_plain:
            self._steps: tuple[int, ...] = (STEPS,)
            kernel.lay_out(puts, tol, self._grids, self.inputs)
        else:
            self._steps = tuple(periods["steps"].astype(int).tolist())
            kernel.lay_out_in_periods(puts, periods, tol, self._grids, self.inputs)

    def cost(self, level: int) -> float:
        return 1e-9 * CELLS * sum(self._steps) * 4**level

    def estimate(self, history: Array, level: int, rows: Any, best: Array, errors: Array) -> None:
        judged = self._puts, self._grids, self.is_plain
        books.grid_kernel.estimate(*judged, history, level, rows, best, errors, self.unseen)

    def solve(self, level: int, rows: Any) -> Array:
        kernel, lanes, cells = books.lane_kernel, self._lanes, CELLS << level
        # The results go under the inputs.
        table = np.empty((kernel.INPUT_ROWS + 4, lane_width(len(rows), lanes)))
        books.grid_kernel.pack(self.inputs, rows, table)
        steps = schedule(STEPS << level) if self.is_plain else np.vstack([schedule(n << level) for n in self._steps])
        work, vectors = scratch(kernel.WORK_ROWS, cells + 1, lanes), kernels.lanes.in_lanes(table, lanes)
        kernel.march(vectors, cells, self._periods, steps, work, vectors[kernel.INPUT_ROWS :])
        return table[kernel.INPUT_ROWS :]


@cache
def schedule(steps: int) -> Array:
    """BDF2 on steps even in the root of time, as the kernel takes it. The first step is implicit Euler."""
    times = np.linspace(0.0, 1.0, steps + 1) ** 2
    lengths = np.diff(times)
    growth = np.append(0.0, lengths[1:] / lengths[:-1])
    return np.column_stack([times[1:], (1 + growth) / lengths, growth**2 / (1 + growth) / lengths])
