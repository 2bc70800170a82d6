"""One stage of an equilibrium's linear equations under given controls, on lines that lie end to end.

Row i of a band holds the weights of five nodes from `starts[i]`, which is i − 2 except beside an end. Five are needed
because the drift is upwinded to second order: a variance grows like the square of the state, and a first-order stencil
would inflate it. At a free edge the functions go on as the polynomial through the last nodes. They must share its
degree: the controls couple their curvatures, and with two conditions that coupling is unstable.
"""

from typing import Any

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled, inlined
from pdesolve.kernels.stencil import NEUMANN

# Rows of a table of stencils. The first two are one-sided at the ends.
CENTRAL, SECOND, BACKWARD, FORWARD = 0, 1, 2, 3
# A variance this small comes from a control that is zero but for the cap on an infinite aversion.
_NO_VARIANCE = 1e-150
# A curvature that is only rounding would make an unbounded control look finite.
_ROUNDING = 1e-15


@inlined
def _apply(weights: Array, values: Array, i: int, start: int) -> float:
    """Weights that sum to 0 act on differences, so that a large level costs no digits."""
    total = 0.0
    for j in range(5):
        total += weights[j] * (values[start + j] - values[i])
    return total


@compiled
def differentiate(tables: Array, starts: Any, functions: Array, out: Array) -> None:
    """The value, slope and curvature of each function, by its own table."""
    for k in range(len(functions)):
        table, values = tables[k], functions[k]
        for i in range(len(values)):
            out[k, 0, i] = values[i]
            out[k, 1, i] = _apply(table[i, CENTRAL], values, i, starts[i])
            bend, start = _apply(table[i, SECOND], values, i, starts[i]), starts[i]
            rounding = _ROUNDING * abs(table[i, SECOND, i - start]) * (abs(values[start]) + abs(values[start + 4]))
            out[k, 2, i] = bend if abs(bend) > rounding else 0.0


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


@inlined
def _row(system: Array, i: int) -> Any:
    return system[i, 0], system[i, 1], system[i, 2], system[i, 3], system[i, 4], system[i, 5]


@inlined
def _solve_corner(corner: Array, out: Array) -> None:
    """Five full rows."""
    for i in range(5):
        for row in range(i + 1, 5):
            if abs(corner[row, i]) > abs(corner[i, i]):
                for j in range(6):
                    corner[i, j], corner[row, j] = corner[row, j], corner[i, j]
        for row in range(5):
            factor = (row != i) * corner[row, i] / corner[i, i]
            for j in range(6):
                corner[row, j] -= factor * corner[i, j]
    for i in range(5):
        out[i] = corner[i, 5] / corner[i, i]


@compiled
def solve_band(system: Array, out: Array) -> None:
    """Solve, and overwrite, a band with its right side in a sixth column. The edge rows need pivoting."""
    last = len(out) - 5
    first, second = _row(system, 0), _row(system, 1)
    for i in range(last):
        third = _row(system, i + 2)
        if abs(second[0]) > abs(first[0]):
            first, second = second, first
        if abs(third[0]) > abs(first[0]):
            first, third = third, first
        inverse = 1.0 / first[0]
        pivot = (first[1] * inverse, first[2] * inverse, first[3] * inverse, first[4] * inverse, first[5] * inverse)
        system[i, 0], system[i, 1], system[i, 2], system[i, 3], system[i, 5] = pivot
        first, second = _eliminate(second, pivot), _eliminate(third, pivot)
    for j in range(6):
        system[last, j], system[last + 1, j] = first[j], second[j]
    _solve_corner(system[last:], out[last:])
    one, two, three, four = out[last], out[last + 1], out[last + 2], out[last + 3]
    for i in range(last - 1, -1, -1):
        out[i] = system[i, 5] - system[i, 3] * four - system[i, 2] * three - system[i, 1] * two - system[i, 0] * one
        one, two, three, four = out[i], one, two, three


@compiled
def pose(
    tables: Array, starts: Any, terms: Array, flows: Array, stage: Any, old: Array, carried: Array, systems: Array
) -> None:
    """For each function, the band whose solution is its change over the stage.

    `terms` has the drift and the volatility, `flows` the discount and the source of each function, and `stage` the
    implicit and the explicit weight. `carried` is the history term.
    """
    (implicit, explicit), drift, volatility = stage, terms[0], terms[1]
    for k in range(len(old)):
        table, values, system = tables[k], old[k], systems[k]
        for i in range(len(values)):
            diffusion, row = 0.5 * volatility[i] * volatility[i], system[i]
            own = i - starts[i]
            side, against = (FORWARD, max(own - 1, 0)) if drift[i] > 0 else (BACKWARD, min(own + 1, 4))
            # The least upwinding that leaves the node against the flow with a weight that is not negative.
            advective, diffusive = -drift[i] * table[i, CENTRAL, against], diffusion * table[i, SECOND, against]
            central = drift[i] * diffusive / advective if advective > diffusive >= 0 else drift[i]
            for j in range(5):
                upwinded = (drift[i] - central) * table[i, side, j]
                row[j] = diffusion * table[i, SECOND, j] + central * table[i, CENTRAL, j] + upwinded
            rate = _apply(row, values, i, starts[i]) - flows[k, 0, i] * values[i] + flows[k, 1, i]
            for j in range(5):
                row[j] *= -implicit
            row[own] += 1 + implicit * flows[k, 0, i]
            row[5] = carried[k, i] + (implicit + explicit) * rate


@compiled
def impose(tables: Array, starts: Any, edges: Array, old: Array, systems: Array) -> None:
    """`edges` has a node, a kind and a number for each function and each end that has a condition."""
    for k in range(len(old)):
        for end in range(edges.shape[1]):
            i, is_slope = int(edges[k, end, 0]), edges[k, end, 1] == NEUMANN
            for j in range(5):
                systems[k, i, j] = tables[k, i, CENTRAL, j] if is_slope else 1.0 * (starts[i] + j == i)
            held = _apply(tables[k, i, CENTRAL], old[k], i, starts[i]) if is_slope else old[k, i]
            systems[k, i, 5] = edges[k, end, 2] - held


@compiled
def add_noise(
    table: Array, starts: Any, volatility: Array, stage: Any, old: Array, change: Array, source: Array
) -> None:
    """Add to a variance's `source` the quadratic variation of the mean, which is `old` and then changes."""
    share = stage[0] / (stage[0] + stage[1])
    for i in range(len(old)):
        before = _apply(table[i, CENTRAL], old, i, starts[i])
        after = before + _apply(table[i, CENTRAL], change, i, starts[i])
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
