"""The time loop of an obstacle problem with a second state that follows the path, which lies across the lanes.

Every array of lanes arrives as one column, so that `vectors(array, offset)` can start at any number in it.
A row is one node of the first state, padded to whole vectors. docs/methods/path-state.md has the scheme.
"""

from numpy.typing import NDArray

from pdesolve.arrays import Array
from pdesolve.kernels.compiler import compiled
from pdesolve.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
    floor,
    lane_function,
    maximum,
    minimum,
    spread,
    vectors,
    where,
)
from pdesolve.kernels.stencil import DIRICHLET, NEUMANN

# The planes of `state`, each with a row for every node. The last three are the elimination's factors.
PLANES = 5
NOW, BEFORE, RATIO, CARRIED, LOWER = range(PLANES)
# The rows of `scratch`. The first two are the caller's: each lane's number, and lanes per unit of the path state.
SCRATCH_ROWS = 9
POSITION, DENSITY, FAILED, _BELOW, _ABOVE, _DISCOUNT, _KNOWN, _LATEST, _SHIFT = range(SCRATCH_ROWS)
# A rise to the obstacle below this share of it is rounding.
_ROUNDING = 1e-11
_STRONGEST_EDGE = 0.45


@lane_function
def _cubic(before: Lanes, own: Lanes, next_: Lanes, after: Lanes, fraction: Lanes) -> Lanes:
    bend = before - 2.0 * own + next_
    twist = after - before + 3.0 * (own - next_)
    return own + fraction * (next_ - own + (fraction - 1.0) * (0.5 * bend + (fraction + 1.0) * (1 / 6) * twist))


@lane_function
def _follow(scratch: Array, row: int, cells: Lanes, fraction: Lanes, least: int, most: int) -> Lanes:
    """Interpolate the vector at `row`, `cells` plus `fraction` lanes along. `cells` is from `least` to `most`."""
    before, own = vectors(scratch, row + least - 1)[0], vectors(scratch, row + least)[0]
    next_, after = vectors(scratch, row + least + 1)[0], vectors(scratch, row + least + 2)[0]
    # Neighbouring lanes move alike, so a few shifted loads do the work of a gather.
    for shift in range(least + 1, most + 1):
        further = cells >= shift
        before, own, next_ = where(further, own, before), where(further, next_, own), where(further, after, next_)
        after = where(further, vectors(scratch, row + shift + 2)[0], after)
    return _cubic(before, own, next_, after, fraction)


@lane_function
def _substitute(
    state: Array,
    scratch: Array,
    rewards: Array,
    at: int,
    by_node: int,
    by_block: int,
    size: int,
    blocks: int,
    held: bool,
) -> None:
    """Substitute back from the last node. A lane has FAILED if the obstacle holds a node below a free one."""
    plane, span, margin = len(state) // PLANES, len(scratch) // SCRATCH_ROWS, (blocks + 1) * LANES
    now, ratios, carried = vectors(state, NOW * plane), vectors(state, RATIO * plane), vectors(state, CARRIED * plane)
    failed, freed = vectors(scratch, FAILED * span + margin), vectors(scratch, _BELOW * span + margin)
    for b in range(blocks):
        failed[b] = freed[b] = 0.0
    for i in range(size - 1, -1, -1):
        here, up, reward = i * blocks, min(i + 1, size - 1) * blocks, vectors(rewards, at + i * by_node)
        for b in range(blocks):
            value = carried[here + b] + ratios[here + b] * now[up + b]
            if held:
                prize = reward[b * by_block]
                rise, noise = prize - value, _ROUNDING * abs(prize)
                failed[b] = where(rise > noise, freed[b], failed[b])
                freed[b] = where(rise < -noise, 1.0, freed[b])
                value = maximum(value, prize)
            now[here + b] = value


@compiled
def march(
    first: int,
    stop: int,
    scheme: Array,
    tables: tuple[Array, Array, Array, Array, Array, Array],
    strides: NDArray,
    geometry: Array,
    edges: tuple[int, int],
    edge_values: Array,
    lanes: int,
    constrained: bool,
    state: Array,
    scratch: Array,
) -> int:
    """Advance from stage `first`, and return the stage reached: `stop`, unless some lane has FAILED.

    A row of `scheme` is a stage's implicit, explicit and history weights and its length. `tables` hold the
    drift, volatility, discount, source, path drift and obstacle, with `strides` by stage, node and vector.
    A row of `geometry` has a node's two gaps, then the weights of variance and of drift on each neighbour.
    The complementarity problem is solved by one sweep, which fails unless exercise runs to the last node.
    """
    size, blocks = len(geometry), (lanes + LANES - 1) // LANES
    width = blocks * LANES
    plane, span = len(state) // PLANES, len(scratch) // SCRATCH_ROWS
    drifts, volatilities, discounts, sources, speeds, obstacles = tables
    # Each scratch row has a row's room on both sides, since a characteristic may leave the grid.
    margin = width + LANES
    known_at, latest_at, shift_at = _KNOWN * span + margin, _LATEST * span + margin, _SHIFT * span + margin
    known, latest, shifts = vectors(scratch, known_at), vectors(scratch, latest_at), vectors(scratch, shift_at)
    position, density = vectors(scratch, POSITION * span + margin), vectors(scratch, DENSITY * span + margin)
    belows, aboves = vectors(scratch, _BELOW * span + margin), vectors(scratch, _ABOVE * span + margin)
    rates, failed = vectors(scratch, _DISCOUNT * span + margin), vectors(scratch, FAILED * span + margin)
    now, before = vectors(state, NOW * plane), vectors(state, BEFORE * plane)
    ratios, carried = vectors(state, RATIO * plane), vectors(state, CARRIED * plane)
    lowers = vectors(state, LOWER * plane)
    by_drift, by_volatility, by_discount = strides[0, 2], strides[1, 2], strides[2, 2]
    by_source, by_speed, by_obstacle = strides[3, 2], strides[4, 2], strides[5, 2]
    last = lanes - 1

    for stage in range(first, stop):
        implicit, explicit, history, length = scheme[stage, 0], scheme[stage, 1], scheme[stage, 2], scheme[stage, 3]
        remembers = scheme[stage + 1, 2] != 0.0
        least = 0
        for i in range(size):
            drift = vectors(drifts, stage * strides[0, 0] + i * strides[0, 1])
            volatility = vectors(volatilities, stage * strides[1, 0] + i * strides[1, 1])
            discount = vectors(discounts, stage * strides[2, 0] + i * strides[2, 1])
            source = vectors(sources, stage * strides[3, 0] + i * strides[3, 1])
            speed = vectors(speeds, stage * strides[4, 0] + i * strides[4, 1])
            gap_below, gap_above = geometry[i, 0], geometry[i, 1]
            variance_below, drift_below = geometry[i, 2], geometry[i, 3]
            variance_above, drift_above = geometry[i, 4], geometry[i, 5]
            at_edge, side = i == 0 or i == size - 1, min(i, 1)
            edge, given = edges[side], vectors(edge_values, (2 * stage + side) * width)
            here, down, up = i * blocks, max(i - 1, 0) * blocks, min(i + 1, size - 1) * blocks

            for b in range(blocks):
                pull, noise, own = drift[b * by_drift], volatility[b * by_volatility], now[here + b]
                # Central differences, with just enough added variance to stay monotone.
                variance = maximum(noise * noise, maximum(pull * gap_above, pull * -gap_below))
                belows[b] = below = variance * variance_below + pull * drift_below
                aboves[b] = above = variance * variance_above + pull * drift_above
                rates[b] = rate = discount[b * by_discount]
                total = own
                if history != 0.0:
                    total += history * (own - before[here + b])
                if explicit != 0.0:
                    applied = below * (now[down + b] - own) + above * (now[up + b] - own) - rate * own
                    total += explicit * (applied + source[b * by_source])
                known[b], latest[b] = total, own
                shifts[b] = speed[b * by_speed] * density[b] * length
            for at in (known_at, latest_at, shift_at):
                scratch[at - 1, 0] = 3.0 * (scratch[at, 0] - scratch[at + 1, 0]) + scratch[at + 2, 0]
                end = at + last
                scratch[end + 1, 0] = 3.0 * (scratch[end, 0] - scratch[end - 1, 0]) + scratch[end - 2, 0]

            for b in range(blocks):
                # The foot of the characteristic, to second order. Past an end the value is that of the end.
                start = b * LANES
                squeeze = 0.25 * (vectors(scratch, shift_at + start + 1)[0] - vectors(scratch, shift_at + start - 1)[0])
                moved = shifts[b] + shifts[b] * minimum(maximum(squeeze, -0.5), 0.5)
                foot = position[b] + moved
                cells = floor(minimum(where(moved > -width, moved, -width), width))
                while anywhere(cells < least):
                    least -= 1
                while not anywhere(cells <= least):
                    least += 1
                most = least
                while anywhere(cells > most):
                    most += 1
                total = _follow(scratch, known_at + start, cells, moved - cells, least, most)
                total = where(
                    foot <= 0.0, scratch[known_at, 0], where(foot >= last, scratch[known_at + last, 0], total)
                )
                if remembers:
                    past = _follow(scratch, latest_at + start, cells, moved - cells, least, most)
                    past = where(foot >= last, scratch[latest_at + last, 0], past)
                    before[here + b] = where(foot <= 0.0, scratch[latest_at, 0], past)

                lower, upper = implicit * belows[b], implicit * aboves[b]
                rate, total = implicit * rates[b], total + implicit * source[b * by_source]
                if at_edge:
                    if edge == DIRICHLET:
                        rate, total = spread(0.0), given[b]
                    elif edge == NEUMANN:
                        total += (implicit + explicit) * given[b]
                    else:
                        # Strong outward drift would wipe out the diagonal, so the excess is taken from the last step.
                        excess = maximum(-(lower + upper) - _STRONGEST_EDGE, 0.0)
                        total += excess * (2.0 * now[here + b] - now[down + b] - now[up + b])
                        lower, upper = lower + side * excess, upper + (1 - side) * excess
                inverse = 1.0 / (1.0 + rate + lower + upper - lower * ratios[down + b])
                carried[here + b] = (total + lower * carried[down + b]) * inverse
                ratios[here + b] = upper * inverse
                if constrained:
                    lowers[here + b] = lower * inverse

        _substitute(
            state, scratch, obstacles, stage * strides[5, 0], strides[5, 1], by_obstacle, size, blocks, constrained
        )
        for b in range(blocks):
            if anywhere((failed[b] > 0.0) & (position[b] <= last)):
                return stage + 1
    return stop
