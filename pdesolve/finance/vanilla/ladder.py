"""Refining many puts together, each only until its own error estimate meets its tolerance.

A level costs a few calls of kernels, and no NumPy arithmetic, which would be most of the time of a small book.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.finance import vanilla
from pdesolve.finance.vanilla.unit_puts import RHO, SLOPE, THETA, Records

# The longest that one kernel call should take, so that an interrupt is seen.
_SECONDS_PER_CALL = 0.1
# Calls take multiples of this many puts, which fill whole vectors of any width.
_LEAST_PART = 16
# A put is given up when dividing its error by this at each remaining level would not be enough.
_BEST_GAIN = 12.0
_NO_BUMPS = np.empty((2, 0))


class _Workspaces(threading.local):
    def __init__(self) -> None:
        self.by_size: dict[tuple[int, int, int], Any] = {}


_WORKSPACES = _Workspaces()


class Scheme(Protocol):
    """A method that solves any of its puts at any of its levels."""

    levels: range
    least_levels: int  # Those that an estimate of the error needs.
    bump: float  # The relative step for vega and rho.
    rounding: float  # Relative to the largest term in the value.
    is_plain: bool  # Whether the coefficients are constant and no dividend is paid, which bounds the Greeks.
    unseen: Array  # The errors in the value and in the log boundary that comparing levels can miss.

    def __init__(self, puts: Records, tol: float, count: int, *terms: Any) -> None:
        """Any puts past the first `count` are bumped copies of those, and share their grids."""

    def cost(self, level: int) -> float:
        """Roughly the seconds that one put takes."""

    def solve(self, level: int, rows: Any) -> Array:
        """Value, slope and bend on the held side of the boundary, and the boundary's log. NaN on failure.

        The rows increase. Spare columns may follow the results.
        """

    def estimate(self, history: Array, level: int, rows: Any, best: Array, errors: Array) -> None:
        """Fill these columns of `best`, `errors` and `unseen`. `history[row]` has the last levels up to `level`."""


class Refined(NamedTuple):
    """A column for each put. One that has not `met` its tolerance has its last level's results, which may be NaN."""

    results: Array
    errors: Array
    met: Any
    level: Any
    scheme: Any


def refine(
    method: type[Scheme],
    puts: Records,
    tol: float,
    by_yield: Any = None,
    proceed: Callable[[], None] = lambda: None,
    terms: tuple[Any, ...] = (),
) -> Refined:
    """Bring each value to within `tol` × max(spot, 1).

    `by_yield` asks for the Greeks, and marks the puts whose RHO is to be by the yield instead of the rate.
    `proceed` is called between kernel calls, and may raise to stop the work. `terms` go to the method.
    """
    kernel, count, greeks = vanilla.ladder_kernel, len(puts), by_yield is not None
    steps = bump_errors = _NO_BUMPS
    if greeks:
        puts, (steps, bump_errors) = np.tile(puts, 5), np.empty((2, 2, count))
        vanilla.put_kernel.bump(puts, by_yield, method.bump, steps)
    scheme = method(puts, tol, count, *terms)
    history = np.empty((count, scheme.least_levels, RHO + 1 if greeks else THETA))
    shape = RHO + 1 if greeks else SLOPE, count
    results, errors = np.empty(shape), np.empty(shape)
    met, levels, rows = np.empty(count, dtype=bool), np.empty(count, dtype=int), np.arange(count)
    rounding, first_judged, last = scheme.rounding, scheme.levels[scheme.least_levels - 1], scheme.levels[-1]
    for level in scheme.levels:
        wanted = (rows + count * np.arange(5)[:, None]).ravel() if greeks else rows
        solved = _solve(scheme, level, wanted, proceed)
        kernel.read(puts, rows, solved, steps, scheme.bump, rounding, history, bump_errors)
        if level < first_judged:
            continue
        scheme.estimate(history, level, rows, results, errors)
        slope_changes = errors[SLOPE].copy() if greeks else errors[0]
        kernel.settle(puts, rows, scheme.unseen, bump_errors, rounding, scheme.is_plain, results, errors)
        levels[rows] = level
        left = kernel.keep_unfinished(puts, rows, errors, slope_changes, tol, _BEST_GAIN ** (last - level), met)
        if not left:
            break
        rows = rows[:left]
    return Refined(results, errors, met, levels, scheme)


def scratch(rows: int, length: int, lanes: int) -> Any:
    """This thread's workspace of that size. Fresh memory would cost a small book as much as its solves."""
    held, size = _WORKSPACES.by_size, (rows, length, lanes)
    if size not in held:
        held[size] = kernels.lanes.in_lanes(kernels.lanes.workspace(*size), lanes)
    return held[size]


def lane_width(count: int, lanes: int) -> int:
    """The columns that `count` puts take up in whole vectors."""
    return count + -count % lanes


def _solve(scheme: Scheme, level: int, rows: Any, proceed: Callable[[], None]) -> Array:
    """A level's results, from kernel calls that are each short."""
    proceed()
    if len(rows) <= _LEAST_PART:
        return scheme.solve(level, rows)
    size = _LEAST_PART * max(1, int(_SECONDS_PER_CALL / scheme.cost(level)) // _LEAST_PART)
    parts = [scheme.solve(level, rows[:size])]
    for start in range(size, len(rows), size):
        proceed()
        parts.append(scheme.solve(level, rows[start : start + size]))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
