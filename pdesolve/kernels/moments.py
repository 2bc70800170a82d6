"""One stage of the equations for a mean and a variance under given controls.

Row i of a band holds the weights of nodes i − 2 to i + 2. Five are needed because the drift is upwinded to
second order: a variance grows like the square of the state, and a first-order stencil would inflate it.
At a free edge both go on as the parabola through the last three nodes. They must share one condition: the
controls couple their curvatures, and with two conditions that coupling is unstable.
"""

from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled, inlined
from pdesolve.kernels.stencil import LINEAR, NEUMANN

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
def blend(table: Array, moments: Array, for_mean: Array, for_variance: Array, out: Array) -> None:
    """The value, slope and curvature that the controls see, for these weights on the mean and the variance."""
    mean, variance = moments[0], moments[1]
    for i in range(len(table)):
        rise, bend = _apply(table[i, CENTRAL], mean, i), _apply(table[i, SECOND], mean, i)
        out[0, i] = for_mean[i] * mean[i] + 2 * for_variance[i] * variance[i]
        out[1, i] = for_mean[i] * rise + for_variance[i] * _apply(table[i, CENTRAL], variance, i)
        out[2, i] = for_mean[i] * bend + for_variance[i] * (_apply(table[i, SECOND], variance, i) + 2 * rise * rise)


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
def stage(
    table: Array,
    coefficients: Array,
    edges: Array,
    implicit: float,
    explicit: float,
    carried: Array,
    old: Array,
    new: Array,
    share: float,
    band: Array,
    system: Array,
) -> float:
    """Overwrite `new`, a row of means and a row of variances, and say how far that moved it.

    `coefficients` has rows for the drift, volatility, discount and source. `edges` has a kind and a number
    for each end. `carried` is the history term, and `share` the stage's share of the horizon. The move is
    the root mean square over the nodes, relative to what one stage changes.
    """
    size = len(table)
    drift, volatility, discount, reward = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    for i in range(size):
        diffusion = 0.5 * volatility[i] * volatility[i]
        side, against = (FORWARD, 1) if drift[i] > 0 else (BACKWARD, 3)
        # The least upwinding that leaves the node against the flow with a weight that is not negative.
        advective, diffusive = -drift[i] * table[i, CENTRAL, against], diffusion * table[i, SECOND, against]
        central = drift[i] * diffusive / advective if advective > diffusive >= 0 else drift[i]
        for j in range(5):
            band[i, j] = (
                diffusion * table[i, SECOND, j]
                + central * table[i, CENTRAL, j]
                + (drift[i] - central) * table[i, side, j]
            )

    moved, length, change = 0.0, implicit + explicit, np.empty(size)
    for moment in range(2):
        values = old[moment]
        for i in range(size):
            source = length * reward[i]
            if moment == 1:
                after, before = _apply(table[i, CENTRAL], new[0], i), _apply(table[i, CENTRAL], old[0], i)
                source = volatility[i] * volatility[i] * (implicit * after * after + explicit * before * before)
            decay = (1 + moment) * discount[i]
            for j in range(5):
                system[i, j] = -implicit * band[i, j]
            system[i, 2] += 1 + implicit * decay
            system[i, 5] = carried[moment, i] + source + length * (_apply(band[i], values, i) - decay * values[i])
        for end in range(2):
            i = end * (size - 1)
            given = edges[end, 1] * (1 - moment)
            if edges[end, 0] != LINEAR:
                for j in range(5):
                    system[i, j] = table[i, CENTRAL, j] if edges[end, 0] == NEUMANN else 1.0 * (j == 2)
                system[i, 5] = given - (_apply(table[i, CENTRAL], values, i) if edges[end, 0] == NEUMANN else values[i])
        solve_band(system, change)
        for i in range(size):
            value = values[i] + change[i]
            if moment == 1 and abs(value) < _NO_VARIANCE:
                value = 0.0
            floor = abs(old[1, i]) ** 0.5 if moment == 0 else 1e-14 * old[0, i] * old[0, i]
            miss = (value - new[moment, i]) / (abs(change[i]) + share * (abs(value) + floor) + _NO_VARIANCE)
            moved += miss * miss
            new[moment, i] = value
    return (moved / size) ** 0.5


@compiled
def share_above_zero(gain: Array, over_time: Array, out: Array) -> None:
    """The share of each node's cell in state and time on which `gain` is positive, if it is linear there.

    `over_time` is its change across the cell's time. A control that jumps is averaged with these shares,
    since a jump rounded to the nearest node or step would leave a first-order error.
    """
    last = len(gain) - 1
    for i in range(last + 1):
        over_state = 0.0
        if 0 < i < last:
            # The harmonic mean of the two changes ignores a spike on one side.
            below, above = abs(gain[i] - gain[i - 1]), abs(gain[i + 1] - gain[i])
            over_state = 2 * below * above / (below + above) if below + above > 0 else 0.0
        wide, narrow = max(over_state, abs(over_time[i])), min(over_state, abs(over_time[i]))
        reach = 0.5 * (wide + narrow) - abs(gain[i])
        other_side = 0.0
        if reach > 0:
            other_side = 0.5 * reach * reach / (wide * narrow) if reach < narrow else (reach - 0.5 * narrow) / wide
        out[i] = 1 - other_side if gain[i] > 0 else other_side
