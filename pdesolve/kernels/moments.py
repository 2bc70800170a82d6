"""One stage of an equilibrium's linear equations under given controls, on lines that lie end to end.

Row i of a band holds the weights of nodes i − 2 to i + 2. Five are needed because the drift is upwinded to
second order: a variance grows like the square of the state, and a first-order stencil would inflate it.
At a free edge a mean and a variance go on as the parabola through the last three nodes. They must share one
condition: the controls couple their curvatures, and with two conditions that coupling is unstable.
"""

from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled, inlined
from pdesolve.kernels.stencil import NEUMANN

# Rows of a table of stencils. The first two are one-sided at the ends.
CENTRAL, SECOND, BACKWARD, FORWARD = 0, 1, 2, 3
# A variance this small comes from a control that is zero but for the cap on an infinite aversion.
_NO_VARIANCE = 1e-150


def stencils(nodes: Array) -> Array:
    """The weights of the parabola through three nodes, by node, kind of stencil and place in the band."""
    size = len(nodes)
    table = np.zeros((size, 4, 5))
    rows = np.arange(size)
    for kind, shift in ((CENTRAL, 1), (SECOND, 1), (BACKWARD, 2), (FORWARD, 0)):
        first = np.clip(rows - shift, 0, size - 3)
        offsets = [nodes[first + j] - nodes for j in range(3)]
        for j in range(3):
            own, left, right = offsets[j], offsets[j - 1], offsets[j - 2]
            table[rows, kind, first + j - rows + 2] = (2.0 if kind == SECOND else -left - right) / (
                (own - left) * (own - right)
            )
    return table


@inlined
def _apply(weights: Array, values: Array, i: int) -> float:
    """Weights that sum to 0 act on differences, so that a large level costs no digits."""
    last, own = len(values) - 1, values[i]
    return (
        weights[0] * (values[max(i - 2, 0)] - own)
        + weights[1] * (values[max(i - 1, 0)] - own)
        + weights[3] * (values[min(i + 1, last)] - own)
        + weights[4] * (values[min(i + 2, last)] - own)
    )


@compiled
def differentiate(tables: Array, functions: Array, out: Array) -> None:
    """The value, slope and curvature of each function, by its own table."""
    for k in range(len(functions)):
        table, values = tables[k], functions[k]
        for i in range(len(values)):
            out[k, 0, i] = values[i]
            out[k, 1, i], out[k, 2, i] = _apply(table[i, CENTRAL], values, i), _apply(table[i, SECOND], values, i)


@inlined
def _eliminate(row: Any, pivot: Any) -> Any:
    factor = row[0]
    return (
        row[1] - factor * pivot[0],
        row[2] - factor * pivot[1],
        row[3] - factor * pivot[2],
        row[4] - factor * pivot[3],
        0.0,
        row[5] - factor * pivot[4],
    )


@compiled
def solve_band(system: Array, out: Array) -> None:
    """Solve, and overwrite, a band with its right side in a sixth column. The edge rows need pivoting."""
    size = len(out)
    first = (system[0, 2], system[0, 3], system[0, 4], 0.0, 0.0, system[0, 5])
    second = (system[1, 1], system[1, 2], system[1, 3], system[1, 4], 0.0, system[1, 5])
    for i in range(size):
        third = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        if i + 2 < size:
            j = i + 2
            third = (system[j, 0], system[j, 1], system[j, 2], system[j, 3], system[j, 4], system[j, 5])
        if abs(second[0]) > abs(first[0]):
            first, second = second, first
        if abs(third[0]) > abs(first[0]):
            first, third = third, first
        inverse = 1.0 / first[0]
        pivot = (first[1] * inverse, first[2] * inverse, first[3] * inverse, first[4] * inverse, first[5] * inverse)
        system[i, 0], system[i, 1], system[i, 2], system[i, 3], system[i, 5] = pivot
        first, second = _eliminate(second, pivot), _eliminate(third, pivot)
    one = two = three = four = 0.0
    for i in range(size - 1, -1, -1):
        out[i] = system[i, 5] - system[i, 3] * four - system[i, 2] * three - system[i, 1] * two - system[i, 0] * one
        one, two, three, four = out[i], one, two, three


@compiled
def pose(tables: Array, terms: Array, flows: Array, stage: Any, old: Array, carried: Array, systems: Array) -> None:
    """For each function, the band whose solution is its change over the stage.

    `terms` has the drift and the volatility, `flows` the discount and the source of each function, and `stage` the
    implicit and the explicit weight. `carried` is the history term.
    """
    (implicit, explicit), drift, volatility = stage, terms[0], terms[1]
    for k in range(len(old)):
        table, values, system = tables[k], old[k], systems[k]
        for i in range(len(values)):
            diffusion, row = 0.5 * volatility[i] * volatility[i], system[i]
            side, against = (FORWARD, 1) if drift[i] > 0 else (BACKWARD, 3)
            # The least upwinding that leaves the node against the flow with a weight that is not negative.
            advective, diffusive = -drift[i] * table[i, CENTRAL, against], diffusion * table[i, SECOND, against]
            central = drift[i] * diffusive / advective if advective > diffusive >= 0 else drift[i]
            for j in range(5):
                upwinded = (drift[i] - central) * table[i, side, j]
                row[j] = diffusion * table[i, SECOND, j] + central * table[i, CENTRAL, j] + upwinded
            rate = _apply(row, values, i) - flows[k, 0, i] * values[i] + flows[k, 1, i]
            for j in range(5):
                row[j] *= -implicit
            row[2] += 1 + implicit * flows[k, 0, i]
            row[5] = carried[k, i] + (implicit + explicit) * rate


@compiled
def impose(tables: Array, edges: Array, old: Array, systems: Array) -> None:
    """`edges` has a node, a kind and a number for each function and each end that has a condition."""
    for k in range(len(old)):
        for end in range(edges.shape[1]):
            i, is_slope = int(edges[k, end, 0]), edges[k, end, 1] == NEUMANN
            for j in range(5):
                systems[k, i, j] = tables[k, i, CENTRAL, j] if is_slope else 1.0 * (j == 2)
            systems[k, i, 5] = edges[k, end, 2] - (_apply(tables[k, i, CENTRAL], old[k], i) if is_slope else old[k, i])


@compiled
def add_noise(table: Array, volatility: Array, stage: Any, old: Array, change: Array, source: Array) -> None:
    """Add to a variance's `source` the quadratic variation of the mean, which is `old` and then changes."""
    share = stage[0] / (stage[0] + stage[1])
    for i in range(len(old)):
        before = _apply(table[i, CENTRAL], old, i)
        after = before + _apply(table[i, CENTRAL], change, i)
        source[i] += volatility[i] * volatility[i] * (share * after * after + (1 - share) * before * before)


@compiled
def update(old: Array, change: Array, new: Array, share: float, has_variance: bool) -> float:
    """Overwrite `new`, and say how far that moved it: the root mean square, relative to what one stage changes.

    `share` is the stage's share of the horizon.
    """
    moved = 0.0
    for k in range(len(old)):
        for i in range(old.shape[1]):
            value, floor = old[k, i] + change[k, i], 0.0
            if has_variance:
                floor = 1e-14 * old[0, i] * old[0, i] if k else abs(old[1, i]) ** 0.5
                value = 0.0 if k and abs(value) < _NO_VARIANCE else value
            miss = (value - new[k, i]) / (abs(change[k, i]) + share * (abs(value) + floor) + _NO_VARIANCE)
            moved += miss * miss
            new[k, i] = value
    return (moved / old.shape[1]) ** 0.5


@compiled
def share_above_zero(gain: Array, over_time: Array, nodes: int, out: Array) -> None:
    """The share of each node's cell in state and time on which `gain` is positive, if it is linear there.

    `over_time` is its change across the cell's time. A control that jumps is averaged with these shares,
    since a jump rounded to the nearest node or step would leave a first-order error.
    """
    for i in range(len(gain)):
        over_state = 0.0
        if 0 < i % nodes < nodes - 1:
            # The harmonic mean of the two changes ignores a spike on one side.
            below, above = abs(gain[i] - gain[i - 1]), abs(gain[i + 1] - gain[i])
            over_state = 2 * below * above / (below + above) if below + above > 0 else 0.0
        wide, narrow = max(over_state, abs(over_time[i])), min(over_state, abs(over_time[i]))
        reach = 0.5 * (wide + narrow) - abs(gain[i])
        other_side = 0.0
        if reach > 0:
            other_side = 0.5 * reach * reach / (wide * narrow) if reach < narrow else (reach - 0.5 * narrow) / wide
        out[i] = 1 - other_side if gain[i] > 0 else other_side
