"""What kernels.adi leaves to plain loops: regions, the one-state solvers on each line, and derivatives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels import adi, complementarity, contact
from pdesolve.kernels.compiler import compiled
from pdesolve.kernels.lanes import LANES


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
    """From the values in the first plane of `local`, its derivatives as kernels.bellman orders them."""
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
