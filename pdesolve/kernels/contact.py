"""Where the value meets the obstacle: the edges of the exercise region, located between nodes.

A region is recorded as four numbers: the two ends of its first run of nodes, then of its last if it has
more than one. An end at the edge of the grid is infinite, and a run that does not exist is NaN.
"""

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import NEVER, Array
from pdesolve.kernels.compiler import in_place, inlined
from pdesolve.kernels.complementarity import obstacle_size

# A gain from exercise below this share of the values is accumulated rounding.
_ROUNDING = 1e-11
_NODES_AT_ONCE = 16


@in_place
def pasting_point(nodes: Array, values: Array, obstacle: Array, held: int, side: int) -> tuple[float, float]:
    """The boundary beside the exercised node `held`, with free nodes toward `side`; and the value's shortfall.

    Past the boundary the gap above the obstacle is a parabola, whose slope vanishes on it. The grid holds
    node `held` on the obstacle, not on that parabola, which lowers the free nodes by the shortfall.
    """
    if not 0 <= held + 3 * side < len(nodes):
        return nodes[held], 0.0
    first, second, third = held + side, held + 2 * side, held + 3 * side
    x1, x2, x3 = abs(nodes[first] - nodes[held]), abs(nodes[second] - nodes[held]), abs(nodes[third] - nodes[held])
    gap0, gap1 = values[held] - obstacle[held], values[first] - obstacle[first]
    gap2, gap3 = values[second] - obstacle[second], values[third] - obstacle[third]
    slope01, slope12, slope23 = (gap1 - gap0) / x1, (gap2 - gap1) / (x2 - x1), (gap3 - gap2) / (x3 - x2)
    bend = (slope12 - slope01) / x2
    if bend <= 0.0 or slope01 > 8.0 * x1 * bend or max(gap2, gap3) > 0.5 * NEVER:
        # The obstacle has a corner, so there is no smooth pasting.
        return nodes[held], 0.0
    twist = ((slope23 - slope12) / (x3 - x1) - bend) / x3
    offset = max(0.5 * (x1 - slope01 / bend), -x1)
    curvature = 2.0 * bend + twist * (6.0 * offset - 2.0 * (x1 + x2))
    if curvature > bend:  # Else the layer is thinner than a cell, and the cubic term means nothing.
        offset -= twist * (3.0 * offset**2 - 2.0 * offset * (x1 + x2) + x1 * x2) / curvature
    else:
        curvature = 2.0 * bend
    offset = min(max(offset, -x1), 0.7 * x1)
    # On a true parabola the shortfall is under four times the first gap. Beside a jump in the obstacle it is not.
    return nodes[held] + side * offset, min(0.5 * curvature * min(offset**2, 0.3 * x1**2), 4.0 * max(gap1, 0.0))


@inlined
def _clear(region: Array, active: NDArray[np.bool_]) -> None:
    for k in range(4):
        region[k] = np.nan
    if active[0]:
        region[0] = -np.inf


@in_place
def _record(region: Array, point: float, closes: bool) -> None:
    region[(0 if np.isnan(region[1]) else 2) + closes] = point


@in_place
def run_end(active: NDArray[np.bool_], first: int) -> int:
    """The first node after `first` that is on the other side of a boundary, or the number of nodes."""
    size, kind, i = len(active), active[first], first + 1
    while i + _NODES_AT_ONCE <= size:
        held = 0
        for k in range(_NODES_AT_ONCE):
            held += active[np.uint64(i + k)]
        if held != _NODES_AT_ONCE * kind:
            break
        i += _NODES_AT_ONCE
    while i < size and active[i] == kind:
        i += 1
    return i


@in_place
def pasting_region(nodes: Array, values: Array, obstacle: Array, active: NDArray[np.bool_], region: Array) -> None:
    """Record the region under continuous exercise."""
    _clear(region, active)
    after = run_end(active, np.intp(0))
    while after < len(nodes):
        held, side = (after, -1) if active[after] else (after - 1, 1)
        _record(region, pasting_point(nodes, values, obstacle, held, side)[0], side > 0)
        after = run_end(active, after)
    if active[len(nodes) - 1]:
        _record(region, np.inf, np.bool_(True))
    for k in (0, 2):
        if region[k] > region[k + 1]:  # A band about to close.
            region[k] = region[k + 1] = 0.5 * (region[k] + region[k + 1])


@in_place
def _cubic(samples: Array, held: int, side: int, depth: float) -> tuple[float, float, float]:
    """The value and two derivatives at `depth` cells from node `held` toward `side`, in node numbers."""
    last = len(samples) - 1
    own, next_ = samples[held], samples[held + side]
    before = samples[held - side] if 0 <= held - side <= last else 2.0 * own - next_
    after = samples[held + 2 * side] if 0 <= held + 2 * side <= last else 2.0 * next_ - own
    bend = before - 2.0 * own + next_
    twist = own - 2.0 * next_ + after - bend
    slope = next_ - own - bend / 2.0 - twist / 6.0
    return (
        own + depth * (slope + depth * (bend / 2.0 + depth * twist / 6.0)),
        slope + depth * (bend + depth * twist / 2.0),
        bend + depth * twist,
    )


@in_place
def _add_lost_mass(out: Array, change: Array, held: int, side: int, depth: float, is_jump: bool) -> None:
    """Add to the two nodes beside a crossing what sampling `change` on the exercised side alone has lost.

    These are the Euler-Maclaurin terms in the Bernoulli polynomials of `depth`. With them the error no
    longer depends on where in its cell the crossing falls, so it can be extrapolated away.
    """
    jump, slope, bend = _cubic(change, held, side, depth)
    jump = jump if is_jump else 0.0
    first, second = depth - 0.5, depth * (depth - 1.0) + 1.0 / 6.0
    third = depth * (depth - 0.5) * (depth - 1.0)
    mass = first * jump - second * slope / 2.0 + third * bend / 6.0
    moment = second * jump / 2.0 - third * slope / 3.0
    inside = moment + mass * (1.0 - depth)
    out[held] += inside
    out[held + side] += mass - inside


@in_place
def exercise(
    nodes: Array, values: Array, reward: Array, tangents: Array, region: Array, active: NDArray[np.bool_], work: Array
) -> None:
    """Exercise on one date: raise `values` to `reward`, and record the region from the crossing points.

    `work` has a row more than `tangents`.
    """
    size, gain, lost = len(nodes), work[0], work[1:]
    typical = obstacle_size(reward)
    for i in range(size):
        gain[i] = reward[i] - values[i]
        active[i] = gain[i] > _ROUNDING * (typical + abs(values[i]))
        for k in range(len(tangents)):
            lost[k, i] = -tangents[k, i]
            if active[i]:
                tangents[k, i] = 0.0
        if active[i]:
            values[i] = reward[i]
    _clear(region, active)
    for i in range(size - 1):
        if active[i] != active[i + 1]:
            held, side = (i, 1) if active[i] else (i + 1, -1)
            if gain[held + side] <= -0.5 * NEVER:
                _record(region, nodes[held], active[i])
                continue
            depth = min(gain[held] / abs(gain[held] - gain[held + side]), 1.0)
            for _ in range(3):
                miss, slope, _ = _cubic(gain, held, side, depth)
                if slope < 0.0:
                    depth = min(max(depth - miss / slope, 0.0), 1.0)
            point = _cubic(nodes, held, side, depth)[0]
            _record(region, min(max(point, nodes[i]), nodes[i + 1]), active[i])
            _add_lost_mass(values, gain, held, side, depth, np.bool_(False))
            for k in range(len(tangents)):
                _add_lost_mass(tangents[k], lost[k], held, side, depth, np.bool_(True))
    if active[size - 1]:
        _record(region, np.inf, np.bool_(True))
