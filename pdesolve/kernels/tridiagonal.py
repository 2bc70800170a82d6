"""Tridiagonal systems. Row i reads lower[i] x[i-1] + diagonal[i] x[i] + upper[i] x[i+1]."""

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import in_place

# Leading minors are rescaled this often, so they cannot overflow for pivots below 1e38.
_ROWS_BETWEEN_RESCALING = 8


@in_place
def _pivot(behind: float, diagonal: float, ahead: float, minor: float, lagged: float) -> tuple[float, float, float]:
    """The inverse of a row's pivot, and the `minor` and `lagged` minor for the next row.

    Each pivot is a ratio of leading minors: their recurrence has no division to wait for, which makes it three times
    as fast as the usual one. An M-matrix never needs its rows exchanged.
    """
    grown = diagonal * minor - behind * lagged
    return minor / grown, grown, ahead * minor


@in_place
def eliminate(behind: Array, diagonal: Array, ahead: Array, rhs: Array, out: Array, work: Array, upward: bool) -> None:
    """Gaussian elimination, going up or down the rows. Afterwards x[i] = out[i] - work[i] x[next row]."""
    size = len(rhs)
    first, step = (0, 1) if upward else (size - 1, -1)
    ratio = carried = 0.0
    for block in range(0, size, _ROWS_BETWEEN_RESCALING):
        minor, lagged = 1.0, ratio
        for k in range(block, min(block + _ROWS_BETWEEN_RESCALING, size)):
            i = np.uint64(first + step * k)
            inverse, minor, lagged = _pivot(behind[i], diagonal[i], ahead[i], minor, lagged)
            work[i] = ratio = ahead[i] * inverse
            out[i] = carried = rhs[i] * inverse - behind[i] * inverse * carried


@in_place
def solve(lower: Array, diagonal: Array, upper: Array, rhs: Array, out: Array, work: Array) -> None:
    """The Thomas algorithm from both ends at once, since each half waits only on itself. `out` may be `rhs`."""
    last, pairs = len(rhs) - 1, len(rhs) // 2
    low_ratio = low = high_ratio = high = 0.0
    for block in range(0, pairs, _ROWS_BETWEEN_RESCALING):
        low_minor, low_lagged, high_minor, high_lagged = 1.0, low_ratio, 1.0, high_ratio
        for k in range(block, min(block + _ROWS_BETWEEN_RESCALING, pairs)):
            i, j = np.uint64(k), np.uint64(last - k)
            inverse, low_minor, low_lagged = _pivot(lower[i], diagonal[i], upper[i], low_minor, low_lagged)
            work[i] = low_ratio = upper[i] * inverse
            out[i] = low = rhs[i] * inverse - lower[i] * inverse * low
            inverse, high_minor, high_lagged = _pivot(upper[j], diagonal[j], lower[j], high_minor, high_lagged)
            work[j] = high_ratio = lower[j] * inverse
            out[j] = high = rhs[j] * inverse - upper[j] * inverse * high
    # The halves meet in a middle row, or side by side. Each then goes back from the value just past its end.
    if last == 2 * pairs:
        pivot = diagonal[pairs] - lower[pairs] * low_ratio - upper[pairs] * high_ratio
        out[pairs] = low = high = (rhs[pairs] - lower[pairs] * low - upper[pairs] * high) / pivot
    else:
        pivot = 1.0 - low_ratio * high_ratio
        low, high = (high - high_ratio * low) / pivot, (low - low_ratio * high) / pivot
    for k in range(pairs):
        i, j = np.uint64(pairs - 1 - k), np.uint64(last - pairs + 1 + k)
        out[i] = low = out[i] - work[i] * low
        out[j] = high = out[j] - work[j] * high


@in_place
def solve_three(lower: Array, diagonal: Array, upper: Array, one: Array, two: Array, three: Array, work: Array) -> None:
    """Replace three right-hand sides, which may be the same array, with their solutions, at the cost of one."""
    size = len(one)
    ratio = first = second = third = 0.0
    for block in range(0, size, _ROWS_BETWEEN_RESCALING):
        minor, lagged = 1.0, ratio
        for k in range(block, min(block + _ROWS_BETWEEN_RESCALING, size)):
            i = np.uint64(k)
            inverse, minor, lagged = _pivot(lower[i], diagonal[i], upper[i], minor, lagged)
            ratio, weight = upper[i] * inverse, lower[i] * inverse
            first, second = one[i] * inverse - weight * first, two[i] * inverse - weight * second
            third = three[i] * inverse - weight * third
            work[i], one[i], two[i], three[i] = ratio, first, second, third
    first = second = third = 0.0
    for k in range(size):
        i = np.uint64(size - 1 - k)
        first, second, third = one[i] - work[i] * first, two[i] - work[i] * second, three[i] - work[i] * third
        one[i], two[i], three[i] = first, second, third
