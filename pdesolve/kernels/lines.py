"""What the two-state kernels leave to plain loops: one-state treatments of an obstacle by line, and derivatives.

Arrays have a row a node and a column a lane.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels import adi, complementarity, contact
from pdesolve.kernels.compiler import compiled
from pdesolve.kernels.lanes import LANES


@compiled
def exercise(nodes: Array, values: Array, reward: Array, regions: Array) -> None:
    """Exercise on one date, and record each lane's region."""
    own, obstacle, no_tangents = np.empty(len(nodes)), np.empty(len(nodes)), np.empty((0, len(nodes)))
    active, work = np.empty(len(nodes), np.bool_), np.empty((1, len(nodes)))
    for lane in range(len(regions)):
        for i in range(len(nodes)):
            own[i], obstacle[i] = values[i, lane], reward[i, lane]
        contact.exercise(nodes, own, obstacle, no_tangents, regions[lane], active, work)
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


@compiled
def regions(
    memory: Array,
    layout: Any,
    nodes: Array,
    lanes: NDArray[np.intp],
    plane: int,
    side: float,
    worthless: float,
    found: Array,
) -> None:
    """Record where each of `lanes` is held on the obstacle in `plane`: from below if `side` is 1, from above if −1.

    A lower obstacle that is no more than `worthless` does not count.
    """
    start, size, count, _, _, width = layout
    values, reward, held = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for line, lane in enumerate(lanes):
        for i in range(count):
            at = start + i * width + lane
            values[i], reward[i] = side * memory[at, 0], side * memory[at + plane * size, 0]
            held[i] = side * memory[at + adi.HELD * size, 0] > 0.0 and (side < 0.0 or reward[i] > worthless)
        contact.pasting_region(nodes, values, reward, held, found[line])


@compiled
def sweep_along(
    memory: Array, layout: Any, first: Array, implicit: float, method: int, relaxation: float, scratch: Array
) -> int:
    """As adi.sweep_along, by one of the solvers of kernels.complementarity."""
    start, _, nodes, lanes, _, width = layout
    system, work, rows = np.empty((4, nodes)), np.empty((6, nodes)), np.empty((4, nodes))
    own, least, most, solved = rows[0], rows[1], rows[2], rows[3]
    active, capped, passes = np.empty(nodes, np.bool_), np.empty(nodes, np.bool_), 0
    for block in range((lanes + LANES - 1) // LANES):
        adi.pose(memory, layout, first, implicit, block, scratch)
        adi.bound(memory, layout, block, scratch)
        for lane in range(LANES):
            for i in range(nodes):
                own[i] = memory[start + i * width + block * LANES + lane, 0]
            # Complementarity is judged to the rounding of the value, so it is posed for the value and not its change.
            for i in range(nodes):
                at = i * LANES + lane
                lower, centre, upper = scratch[adi.LOWER, at], scratch[adi.CENTRE, at], scratch[adi.UPPER, at]
                system[0, i], system[1, i], system[2, i] = -lower, centre, -upper
                pulled = lower * own[max(i - 1, 0)] + upper * own[min(i + 1, nodes - 1)]
                system[3, i] = scratch[adi.RIGHT, at] + centre * own[i] - pulled
                least[i], most[i] = own[i] + scratch[adi.FLOOR, at], own[i] + scratch[adi.CEILING, at]
                active[i], capped[i] = scratch[adi.PINNED, at] > 0.0, scratch[adi.PINNED, at] < 0.0
                solved[i] = max(own[i], least[i])
            if most.min() < 1e99:
                taken = complementarity.between(method, relaxation, system, least, most, solved, active, capped, work)
            else:
                taken = complementarity.solve(method, relaxation, system, least, solved, active, work)
            if taken < 0:
                return -1
            passes += taken
            for i in range(nodes):
                scratch[adi.SOLVED, i * LANES + lane] = solved[i] - own[i]
                scratch[adi.PINNED, i * LANES + lane] = -1.0 if capped[i] else 1.0 * active[i]
        adi.accept(memory, layout, implicit, block, scratch)
    return passes


@compiled
def differentiate(first: Array, second: Array, local: Array) -> None:
    """From the values in the first plane of `local`, its derivatives as kernels.control.bellman orders them."""
    values, (nodes, lanes) = local[0], local[0].shape
    for i in range(nodes):
        down, up = max(i - 1, 0), min(i + 1, nodes - 1)
        for j in range(lanes):
            own = values[i, j]
            below, above = values[down, j] - own, values[up, j] - own
            local[1, i, j] = first[adi.SLOPE, i] * below + first[adi.SLOPE + 1, i] * above
            local[2, i, j] = first[adi.CURVATURE, i] * below + first[adi.CURVATURE + 1, i] * above
            below, above = values[i, max(j - 1, 0)] - own, values[i, min(j + 1, lanes - 1)] - own
            local[6, i, j] = second[adi.SLOPE, j] * below + second[adi.SLOPE + 1, j] * above
            local[7, i, j] = second[adi.CURVATURE, j] * below + second[adi.CURVATURE + 1, j] * above
    for i in range(nodes):
        down, up = max(i - 1, 0), min(i + 1, nodes - 1)
        for j in range(lanes):
            below, above = local[6, down, j] - local[6, i, j], local[6, up, j] - local[6, i, j]
            local[8, i, j] = first[adi.SLOPE, i] * below + first[adi.SLOPE + 1, i] * above
