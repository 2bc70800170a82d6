"""Linear equations that ride along with an obstacle problem and vanish on its exercise region.

Row 0 carries the shortfall at the boundary (see `contact.pasting_point`) into the free region. The other
rows are the derivatives of the value by parameters.
"""

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels import contact, tridiagonal
from pdesolve.kernels.compiler import in_place


@in_place
def add_sources(
    nodes: Array, new: Array, old: Array, implicit: float, explicit: Array, shifts: Array, rhs: Array, work: Array
) -> None:
    """Add each shifted operator, applied to the value. A shift has rows of drift, diffusion, discount and source."""
    last = len(nodes) - 1
    slope, curvature, level = work[0], work[1], work[2]
    for k in range(last - 1):
        below, above = nodes[k + 1] - nodes[k], nodes[k + 2] - nodes[k + 1]
        inverse = 1.0 / (below * above * (below + above))
        fall = (implicit * (new[k + 1] - new[k]) + explicit[k + 1] * (old[k + 1] - old[k])) * above
        rise = (implicit * (new[k + 2] - new[k + 1]) + explicit[k + 1] * (old[k + 2] - old[k + 1])) * below
        slope[k + 1] = (fall * above + rise * below) * inverse
        curvature[k + 1] = 2.0 * (rise - fall) * inverse
    for i in range(last + 1):
        level[i] = implicit * new[i] + explicit[i] * old[i]
    for end, inner in ((0, 1), (last, last - 1)):
        change = implicit * (new[inner] - new[end]) + explicit[end] * (old[inner] - old[end])
        slope[end], curvature[end] = change / (nodes[inner] - nodes[end]), 0.0
    for k in range(len(shifts)):
        drift, diffusion, discount, out = shifts[k, 0], shifts[k, 1], shifts[k, 2], rhs[k + 1]
        for i in range(last + 1):
            out[i] += drift[i] * slope[i] + diffusion[i] * curvature[i] - discount[i] * level[i]
            out[i] += (implicit + explicit[i]) * shifts[k, 3, i]


@in_place
def solve(
    nodes: Array, values: Array, obstacle: Array, active: NDArray[np.bool_], system: Array, rhs: Array, work: Array
) -> None:
    """Replace each row of `rhs` with its solution, one run of free nodes at a time."""
    held = np.intp(0)
    while held < len(nodes):
        first = contact.run_end(active, held) if active[held] else held
        for k in range(len(rhs)):
            # The held node beside the last run has been set with it.
            row = rhs[k, held + (held > 0) : first]
            for i in range(len(row)):
                row[i] = 0.0
        if first == len(nodes):
            return
        held = contact.run_end(active, first)
        _solve_run(nodes, values, obstacle, system, rhs, work, first, held - 1)


@in_place
def _ghost(nodes: Array, values: Array, obstacle: Array, free: int, side: int) -> tuple[float, float]:
    """The exercised neighbour of node `free` takes `share` times its value, plus `shortfall` in row 0.

    That puts the boundary condition on the boundary itself, not on the nearest node.
    """
    held = free - side
    if not 0 <= held < len(nodes):
        return 0.0, 0.0
    boundary, shortfall = contact.pasting_point(nodes, values, obstacle, held, side)
    share = (nodes[held] - boundary) / (nodes[free] - boundary)
    return share, shortfall * (1.0 - share)


@in_place
def _solve_run(
    nodes: Array, values: Array, obstacle: Array, system: Array, rhs: Array, work: Array, first: int, last: int
) -> None:
    stop = last + 1
    lower, diagonal, upper = system[0, first:stop], work[0, first:stop], system[2, first:stop]
    share_below, shortfall_below = _ghost(nodes, values, obstacle, first, np.intp(1))
    share_above, shortfall_above = _ghost(nodes, values, obstacle, last, np.intp(-1))
    size = stop - first
    for i in range(size):
        diagonal[i] = system[1, first + i]
    diagonal[0] += lower[0] * share_below
    diagonal[size - 1] += upper[size - 1] * share_above
    rhs[0, first] -= lower[0] * shortfall_below
    rhs[0, last] -= upper[size - 1] * shortfall_above
    for k in range(0, len(rhs), 3):
        two, three = rhs[min(k + 1, len(rhs) - 1), first:stop], rhs[min(k + 2, len(rhs) - 1), first:stop]
        tridiagonal.solve_three(lower, diagonal, upper, rhs[k, first:stop], two, three, work[1])
    for k in range(len(rhs)):
        if first > 0:
            rhs[k, first - 1] = share_below * rhs[k, first] + (shortfall_below if k == 0 else 0.0)
        if stop < len(nodes):
            rhs[k, stop] = share_above * rhs[k, last] + (shortfall_above if k == 0 else 0.0)
