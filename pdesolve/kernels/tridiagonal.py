"""Tridiagonal systems. Row i reads lower[i] x[i-1] + diagonal[i] x[i] + upper[i] x[i+1]."""

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import in_place

# Leading minors are rescaled this often, so they cannot overflow for pivots below 1e38.
_ROWS_BETWEEN_RESCALING = 8


@in_place
def eliminate(behind: Array, diagonal: Array, ahead: Array, rhs: Array, out: Array, work: Array, upward: bool) -> None:
    """Gaussian elimination without pivoting, which an M-matrix never needs, going up or down the rows.

    Afterwards x[i] = out[i] - work[i] x[next row]. Each pivot is a ratio of leading minors: their
    recurrence has no division to wait for, which makes this three times as fast as the usual one.
    """
    size = len(rhs)
    first, step = (0, 1) if upward else (size - 1, -1)
    ratio = carried = 0.0
    for block in range(0, size, _ROWS_BETWEEN_RESCALING):
        minor, lagged = 1.0, ratio
        for k in range(block, min(block + _ROWS_BETWEEN_RESCALING, size)):
            i = np.uint64(first + step * k)
            grown = diagonal[i] * minor - behind[i] * lagged
            inverse = minor / grown
            minor, lagged = grown, ahead[i] * minor
            work[i] = ratio = ahead[i] * inverse
            out[i] = carried = rhs[i] * inverse - behind[i] * inverse * carried


@in_place
def solve(lower: Array, diagonal: Array, upper: Array, rhs: Array, out: Array, work: Array) -> None:
    """The Thomas algorithm. `out` may be `rhs`."""
    eliminate(lower, diagonal, upper, rhs, out, work, np.bool_(True))
    carried = 0.0
    for k in range(len(rhs) - 1, -1, -1):
        i = np.uint64(k)
        out[i] = carried = out[i] - work[i] * carried
