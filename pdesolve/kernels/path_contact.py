"""The one-state treatments of an obstacle, applied lane by lane. Arrays have a row a node and a column a lane."""

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels import complementarity, contact
from pdesolve.kernels.compiler import compiled


@compiled
def exercise(nodes: Array, values: Array, reward: Array, regions: Array) -> None:
    """Exercise on one date, and record each lane's region."""
    own, obstacle, no_tangents = np.empty(len(nodes)), np.empty(len(nodes)), np.empty((0, len(nodes)))
    for lane in range(len(regions)):
        for i in range(len(nodes)):
            own[i], obstacle[i] = values[i, lane], reward[i, lane]
        contact.exercise(nodes, own, obstacle, no_tangents, regions[lane])
        for i in range(len(nodes)):
            values[i, lane] = own[i]


@compiled
def held_nodes(values: Array, reward: Array) -> NDArray[np.bool_]:
    """The exercised nodes and the first free one beside them, since readings start from the last held node.

    The sweep has placed the boundary within its cell, so an exercised node is not on the free nodes' curve.
    """
    held = np.empty(len(values), np.bool_)
    for i in range(len(values)):
        below, above = max(i - 1, 0), min(i + 1, len(values) - 1)
        held[i] = values[i] <= reward[i] or values[below] <= reward[below] or values[above] <= reward[above]
    return held


@compiled
def pasting_regions(nodes: Array, values: Array, reward: Array, lanes: NDArray[np.intp], regions: Array) -> None:
    """Record the region of each of `lanes` under continuous exercise."""
    own, obstacle = np.empty(len(nodes)), np.empty(len(nodes))
    for k in range(len(lanes)):
        for i in range(len(nodes)):
            own[i], obstacle[i] = values[i, lanes[k]], reward[i, lanes[k]]
        contact.pasting_region(nodes, own, obstacle, held_nodes(own, obstacle), regions[k])


@compiled
def settle(
    method: int, relaxation: float, factors: Array, values: Array, reward: Array, lanes: NDArray[np.intp]
) -> bool:
    """Solve the last stage's complementarity problem in full for `lanes`. False if the solver fails.

    The system, with each row divided by its pivot, is rebuilt from the `factors` that `path_march` left.
    """
    size = len(values)
    ratios, carried, lowers = factors[0], factors[1], factors[2]
    system, work = np.empty((4, size)), np.empty((6, size))
    own, obstacle, active = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    for lane in lanes:
        for i in range(size):
            lower, down = lowers[i, lane], max(i - 1, 0)
            system[0, i], system[1, i], system[2, i] = -lower, 1.0 + lower * ratios[down, lane], -ratios[i, lane]
            system[3, i] = carried[i, lane] - lower * carried[down, lane]
            own[i], obstacle[i] = values[i, lane], reward[i, lane]
            active[i] = own[i] <= obstacle[i]
        if complementarity.solve(method, relaxation, system, obstacle, own, active, work) < 0:
            return False
        for i in range(size):
            values[i, lane] = own[i]
    return True
