"""Tridiagonal systems. Row i reads lower[i] x[i-1] + diagonal[i] x[i] + upper[i] x[i+1]."""

from pdesolve.arrays import Array
from pdesolve.kernels.compiler import compiled


@compiled
def solve(lower: Array, diagonal: Array, upper: Array, rhs: Array, out: Array, work: Array) -> None:
    """The Thomas algorithm, without pivoting, which an M-matrix never needs. `out` may be `rhs`."""
    size = len(rhs)
    ratio = 0.0
    carried = 0.0
    for i in range(size):
        inverse = 1.0 / (diagonal[i] - lower[i] * ratio)
        ratio = upper[i] * inverse
        carried = (rhs[i] - lower[i] * carried) * inverse
        work[i] = ratio
        out[i] = carried
    for i in range(size - 2, -1, -1):
        carried = out[i] - work[i] * carried
        out[i] = carried
