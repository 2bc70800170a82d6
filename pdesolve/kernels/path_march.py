"""The time loop of an obstacle problem with a second state that follows the path, which lies across the lanes.

Every array of lanes arrives as one column, so that `vectors(array, offset)` can start at any number in it.
A row is one node of the first state, padded to whole vectors. docs/methods/path-state.md has the scheme.
"""

from numpy.typing import NDArray

from pdesolve.core.arrays import Array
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
    sqrt,
    vectors,
    where,
)
from pdesolve.kernels.stencil import DIRICHLET, NEUMANN

# The planes of `state`, with a row for every node: two values, the elimination's factors, and the operator.
PLANES = 9
NOW, BEFORE, RATIO, CARRIED, LOWER, _BELOW, _ABOVE, _SPEED, _ACCELERATION = range(PLANES)
# The rows of `scratch`. The first two are the caller's: each lane's number, and lanes per unit of the path state.
SCRATCH_ROWS = 6
POSITION, DENSITY, FAILED, _KNOWN, _LATEST, _RATE = range(SCRATCH_ROWS)
# The operator changes at every stage, or it never does and has yet to be made, or it has been made.
VARYING, UNMADE, MADE = range(3)
# A rise to the obstacle below this share of it is rounding.
_ROUNDING = 1e-11
_STRONGEST_EDGE = 0.5


@lane_function
def _entry(table: Array, at: int, by_lane: int, block: int) -> Lanes:
    """A vector of the row that starts `at` this offset. A table that ignores the lanes has one number for all."""
    return vectors(table, at)[block] if by_lane else spread(table[at, 0])


@lane_function
def _cubic_weights(fraction: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Lagrange's weights on nodes −1 to 2."""
    inner = fraction * (fraction - 1.0)
    outer, sixth = 0.5 * inner - 1.0, (1 / 6) * inner
    return sixth * (2.0 - fraction), outer * (fraction - 1.0), outer * -fraction, sixth * (fraction + 1.0)


@lane_function
def _pasting(rise: Lanes, ratio: Lanes, held_rise: Lanes, held_lower: Lanes, held_ratio: Lanes) -> Lanes:
    """What a node gains if the boundary lies between it and the held node above, not on that node.

    By smooth pasting the gap above the obstacle is a parabola, of `height` a cell from the boundary. Its
    continuation to the held node takes the obstacle's place, so the error no longer depends on where in its
    cell the boundary falls. A `rise` is how far the obstacle stands above the sweep's value.
    """
    residual, weights = held_rise - held_lower * rise, held_lower + held_ratio
    # Where drift outweighs diffusion over a cell, the gap is no parabola at that scale.
    inside = (rise * weights < ratio * residual) & (-rise * weights < residual) & (3.0 * held_lower > held_ratio)
    if not anywhere(inside):
        return spread(0.0)
    height = residual / weights
    level = ratio - rise / height
    rest = 1.0 - level / (ratio + sqrt(ratio * ratio + (1.0 - ratio) * level))
    return where(inside, ratio * height * rest * rest, 0.0)


@lane_function
def _project(state: Array, failed: Lanes, reward: Array, place: tuple[int, int, int], size: int, blocks: int) -> bool:
    """Substitute back above the obstacle. A lane has `failed` if the obstacle holds a node below a free one."""
    plane, stuck, (first, by_node, by_lane) = len(state) // PLANES, False, place
    now, ratios, carried = vectors(state, NOW * plane), vectors(state, RATIO * plane), vectors(state, CARRIED * plane)
    lowers = vectors(state, LOWER * plane)
    for b in range(blocks):
        value, rise, freed, wrong, searching = spread(0.0), spread(0.0), spread(0.0), spread(0.0), True
        for i in range(size - 1, -1, -1):
            here, obstacle = i * blocks + b, _entry(reward, first + i * by_node, by_lane, b)
            value = carried[here] + ratios[here] * value
            rounding = _ROUNDING * abs(obstacle)
            if searching:
                held_rise, rise = rise, obstacle - value
                if i < size - 2:
                    gain = _pasting(rise, ratios[here], held_rise, lowers[here + blocks], ratios[here + blocks])
                    value += where(freed == 0.0, gain, 0.0)
                freed = where(value - obstacle > rounding, 1.0, freed)
                searching = anywhere(freed == 0.0)
            wrong = where(obstacle - value > rounding, freed, wrong)
            now[here] = value = maximum(value, obstacle)
        failed[b] = wrong
        stuck |= anywhere(wrong > 0.0)
    return stuck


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
    longest: float,
    operator: int,
    constrained: bool,
    state: Array,
    scratch: Array,
) -> int:
    """Advance from stage `first`, and return the stage reached: `stop`, unless some lane has FAILED.

    A row of `scheme` is a stage's implicit, explicit and history weights and its length, at most `longest`.
    `tables` hold the drift, volatility, path drift, discount, source and obstacle, with `strides` by stage,
    node and lane. A row of `geometry` has a node's two gaps, then the weights of the variance and
    the drift on each neighbour. The obstacle is met by one sweep, which needs exercise to run to the last node.
    """
    size, blocks, last = len(geometry), (lanes + LANES - 1) // LANES, lanes - 1
    width, plane, span = blocks * LANES, len(state) // PLANES, len(scratch) // SCRATCH_ROWS
    # Each scratch row has a row's room on both sides, since a characteristic may leave the grid.
    margin = width + LANES
    known_at, latest_at, rate_at = _KNOWN * span + margin, _LATEST * span + margin, _RATE * span + margin
    known, latest, rates = vectors(scratch, known_at), vectors(scratch, latest_at), vectors(scratch, rate_at)
    position, density = vectors(scratch, POSITION * span + margin), vectors(scratch, DENSITY * span + margin)
    now, before = vectors(state, NOW * plane), vectors(state, BEFORE * plane)
    ratios, carried, lowers = (
        vectors(state, RATIO * plane),
        vectors(state, CARRIED * plane),
        vectors(state, LOWER * plane),
    )
    belows, aboves = vectors(state, _BELOW * plane), vectors(state, _ABOVE * plane)
    speeds, accelerations = vectors(state, _SPEED * plane), vectors(state, _ACCELERATION * plane)
    drifts, volatilities, path_drifts, discounts, sources, obstacles = tables
    by_discount, by_source = strides[3, 2], strides[4, 2]

    def row_of(number: int, stage: int, i: int) -> int:
        return stage * strides[number, 0] + i * strides[number, 1]

    def shifted(at: int) -> Lanes:
        return vectors(scratch, at)[0]

    def extend(at: int) -> None:
        """A node past each end of a scratch row, on the parabola through the last three."""
        scratch[at - 1, 0] = 3.0 * (scratch[at, 0] - scratch[at + 1, 0]) + scratch[at + 2, 0]
        end = at + last
        scratch[end + 1, 0] = 3.0 * (scratch[end, 0] - scratch[end - 1, 0]) + scratch[end - 2, 0]

    def make_operator(stage: int, i: int, made: int) -> None:
        drift, volatility, path_drift = row_of(0, stage, i), row_of(1, stage, i), row_of(2, stage, i)
        by_drift, by_volatility, by_path_drift = strides[0, 2], strides[1, 2], strides[2, 2]
        row = geometry[i, 0], geometry[i, 1], geometry[i, 2], geometry[i, 3], geometry[i, 4], geometry[i, 5]
        for b in range(blocks):
            # Central differences, with just enough added variance to stay monotone.
            mu, sigma = _entry(drifts, drift, by_drift, b), _entry(volatilities, volatility, by_volatility, b)
            variance = maximum(sigma * sigma, maximum(mu * row[1], mu * -row[0]))
            belows[made + b], aboves[made + b] = variance * row[2] + mu * row[3], variance * row[4] + mu * row[5]
            speeds[made + b] = rates[b] = _entry(path_drifts, path_drift, by_path_drift, b) * density[b]
        extend(rate_at)
        for b in range(blocks):
            # Half the speed's gradient makes the foot second order. The bound binds only on coarse steps.
            squeeze = 0.25 * (shifted(rate_at + b * LANES + 1) - shifted(rate_at + b * LANES - 1))
            accelerations[made + b] = rates[b] * minimum(maximum(squeeze, -0.5 / longest), 0.5 / longest)

    def follow(at: int, cells: Lanes, least: int, most: int, weights: tuple[Lanes, ...]) -> Lanes:
        """Interpolate the vector `at` this offset, `cells` lanes along. Neighbours move alike, so no gather."""
        nodes = shifted(at + least - 1), shifted(at + least), shifted(at + least + 1), shifted(at + least + 2)
        for shift in range(least + 1, most + 1):
            further = cells >= shift
            nodes = (
                where(further, nodes[1], nodes[0]),
                where(further, nodes[2], nodes[1]),
                where(further, nodes[3], nodes[2]),
                where(further, shifted(at + shift + 2), nodes[3]),
            )
        return weights[0] * nodes[0] + weights[1] * nodes[1] + weights[2] * nodes[2] + weights[3] * nodes[3]

    for stage in range(first, stop):
        implicit, explicit, history, length = scheme[stage, 0], scheme[stage, 1], scheme[stage, 2], scheme[stage, 3]
        remembers, least = scheme[stage + 1, 2] != 0.0, 0
        for i in range(size):
            here, down, up = i * blocks, max(i - 1, 0) * blocks, min(i + 1, size - 1) * blocks
            made = 0 if operator == VARYING else here
            if operator == VARYING or (operator == UNMADE and stage == first):
                make_operator(stage, i, made)
            discount, source = row_of(3, stage, i), row_of(4, stage, i)

            for b in range(blocks):
                total = own = now[here + b]
                if history != 0.0:
                    total += history * (own - before[here + b])
                if explicit != 0.0:
                    applied = belows[made + b] * (now[down + b] - own) + aboves[made + b] * (now[up + b] - own)
                    applied -= _entry(discounts, discount, by_discount, b) * own
                    total += explicit * (applied + _entry(sources, source, by_source, b))
                known[b], latest[b] = total, own
            extend(known_at)
            extend(latest_at)

            at_edge, side = i == 0 or i == size - 1, min(i, 1)
            for b in range(blocks):
                start, moved = b * LANES, length * (speeds[made + b] + length * accelerations[made + b])
                cells, most = floor(moved), least
                if anywhere(where(cells == least, 0.0, 1.0) > 0.0):
                    cells = minimum(where(cells > -width, cells, -width), width)
                    while anywhere(cells < least):
                        least -= 1
                    while not anywhere(cells <= least):
                        least += 1
                    most = least
                    while anywhere(cells > most):
                        most += 1
                weights = _cubic_weights(moved - cells)
                total = follow(known_at + start, cells, least, most, weights)
                past = follow(latest_at + start, cells, least, most, weights) if remembers else total
                if start + least < 0 or start + LANES + most > last:  # Past an end the value is that of the end.
                    under, over = position[b] + moved <= 0.0, position[b] + moved >= last
                    total = where(under, scratch[known_at, 0], where(over, scratch[known_at + last, 0], total))
                    past = where(under, scratch[latest_at, 0], where(over, scratch[latest_at + last, 0], past))
                if remembers:
                    before[here + b] = past

                lower, upper = implicit * belows[made + b], implicit * aboves[made + b]
                own = 1.0 + implicit * _entry(discounts, discount, by_discount, b)
                total += implicit * _entry(sources, source, by_source, b)
                if at_edge:
                    given = vectors(edge_values, (2 * stage + side) * width)[b]
                    if edges[side] == DIRICHLET:
                        own, total = spread(1.0), given
                    elif edges[side] == NEUMANN:
                        total += (implicit + explicit) * given
                    else:
                        # Strong outward drift would wipe out the diagonal, so the excess is taken from the last step.
                        behind = minimum(ratios[down + b] * side, 0.999)
                        excess = maximum(-(lower + upper) - _STRONGEST_EDGE * (1.0 + behind) / (1.0 - behind), 0.0)
                        total += excess * (2.0 * now[here + b] - now[down + b] - now[up + b])
                        lower, upper = lower + side * excess, upper + (1 - side) * excess
                inverse = 1.0 / (own + lower + upper - lower * ratios[down + b])
                carried[here + b] = (total + lower * carried[down + b]) * inverse
                ratios[here + b] = upper * inverse
                if constrained:
                    lowers[here + b] = lower * inverse

        if constrained:
            failed, place = (
                vectors(scratch, FAILED * span + margin),
                (row_of(5, stage, 0), strides[5, 1], strides[5, 2]),
            )
            if _project(state, failed, obstacles, place, size, blocks):
                return stage + 1
        else:
            for at in range(size * blocks - 1, -1, -1):
                now[at] = carried[at] + ratios[at] * now[min(at + blocks, size * blocks - 1)]
    return stop
