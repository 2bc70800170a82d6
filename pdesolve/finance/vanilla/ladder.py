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
from pdesolve.finance.vanilla.unit_puts import RHO, SLOPE, THETA, Puts, Records

# The longest that one kernel call should take, so that an interrupt is seen.
_SECONDS_PER_CALL = 0.1
# A put is given up when dividing its error by this at each remaining level would not be enough.
_BEST_GAIN = 12.0
_NO_BUMPS = np.empty((2, 0))
_THREAD = threading.local()


class Scheme(Protocol):
    """A method that solves any of its puts at any of its levels."""

    levels: range
    least_levels: int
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
    puts: Puts,
    tol: float,
    by_yield: Any = None,
    proceed: Callable[[], None] = lambda: None,
    terms: tuple[Any, ...] = (),
) -> Refined:
    """Bring each value to within `tol` × max(spot, 1).

    `by_yield` asks for the Greeks, and marks the puts whose RHO is to be by the yield instead of the rate.
    `proceed` is called between kernel calls, and may raise to stop the work. `terms` go to the method.
    """
    kernel, records, greeks = vanilla.ladder_kernel, puts.records, by_yield is not None
    count = len(records)
    steps = bump_errors = _NO_BUMPS
    if greeks:
        records, (steps, bump_errors) = np.tile(records, 5), np.empty((2, 2, count))
        vanilla.put_kernel.bump(records, by_yield, method.bump, steps)
    scheme = method(records, tol, count, *terms)
    history = np.empty((count, scheme.least_levels, RHO + 1 if greeks else THETA))
    shape = RHO + 1 if greeks else SLOPE, count
    results, errors = np.empty(shape), np.empty(shape)
    met, levels, rows = np.empty(count, dtype=bool), np.empty(count, dtype=int), np.arange(count)
    for solves, level in enumerate(scheme.levels, 1):
        wanted = (rows + count * np.arange(5)[:, None]).ravel() if greeks else rows
        solved = _solve(scheme, level, wanted, proceed)
        kernel.read(records, rows, solved, steps, scheme.bump, scheme.rounding, history, bump_errors)
        if solves < scheme.least_levels:
            continue
        scheme.estimate(history, level, rows, results, errors)
        slope_changes = errors[SLOPE].copy() if greeks else errors[0]
        kernel.settle(records, rows, scheme.unseen, bump_errors, scheme.rounding, scheme.is_plain, results, errors)
        levels[rows] = level
        gain = _BEST_GAIN ** (scheme.levels[-1] - level)
        rows = rows[: kernel.keep_unfinished(records, rows, errors, slope_changes, tol, gain, met)]
        if not len(rows):
            break
    return Refined(results, errors, met, levels, scheme)


def scratch(rows: int, length: int) -> Array:
    """This thread's workspace of that size. Fresh memory would cost a small book as much as its solves."""
    held = _THREAD.__dict__.setdefault("workspaces", {})
    if (rows, length) not in held:
        held[rows, length] = kernels.lanes.workspace(rows, length)
    return held[rows, length]


def lane_width(count: int) -> int:
    """The columns that `count` puts take up in whole vectors."""
    return count + -count % kernels.lanes.LANES


def _solve(scheme: Scheme, level: int, rows: Any, proceed: Callable[[], None]) -> Array:
    if len(rows) <= 16:
        proceed()
        return scheme.solve(level, rows)
    size = 16 * max(1, int(_SECONDS_PER_CALL / scheme.cost(level)) // 16)
    parts = []
    for start in range(0, len(rows), size):
        proceed()
        parts.append(scheme.solve(level, rows[start : start + size]))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
