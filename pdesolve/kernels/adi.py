"""One stage on two diffusing axes, by alternating directions.

A stage is the equation V − w·L V = known, as in grids.time. A round corrects V by the residual of that equation,
with I − w·L replaced by a product (I − θw·L₂)(I − θw·L₁) of its monotone parts along each axis. The residual is
scaled by θ too. Two rounds give second order, and on the trapezoid rule are the scheme of Hundsdorfer and Verwer.
The sweep along the first axis solves the complementarity problem on each line, and its
multiplier enters the next residual (Ikonen and Toivanen 2009).

`memory` is a column that holds the planes, `size` apart. A plane has a row of `width` for each node of the first
axis, and those named ACROSS have a row of `height` for each node of the second. Lines lie across the vector lanes.
"""

from typing import Any

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled
from pdesolve.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
    lane_function,
    maximum,
    minimum,
    spread,
    transpose,
    vectors,
    where,
)

NOW, BEFORE, KNOWN, CHANGE, MULTIPLIER, HELD, LEAST, MOST = range(8)
DRIFT, DIFFUSION, DISCOUNT, SOURCE, SECOND_DRIFT, SECOND_DIFFUSION, COVARIANCE = range(8, 15)
DIFFUSION_MET, DRIFT_ACROSS, DIFFUSION_ACROSS, PLANES = range(15, 19)
# The rows of an axis's stencil: the weights of the two neighbours in the slope and in the curvature, half the
# distances to them, and the weights of the four nearest in the part of the curvature that is not smooth.
SLOPE, CURVATURE, HALF_GAP, ROUGHNESS, STENCIL_ROWS = 0, 2, 4, 6, 10
LOWER, CENTRE, UPPER, RIGHT, RATIO, SOLVED, FLOOR, CEILING, PINNED, SCRATCH_ROWS = range(10)
# A node changes sides only for more than this share of its value, or rounding would keep it moving.
_ROUNDING = 1e-13
# Later passes are plain policy iteration, which is sure to end.
_RELEASING_PASSES = 4


@lane_function
def _at(memory: Array, place: int) -> Lanes:
    return vectors(memory, place)[0]


@lane_function
def _node(stencil: Array, i: int) -> Any:
    s = stencil
    return s[0, i], s[1, i], s[2, i], s[3, i], s[4, i], s[5, i], s[6, i], s[7, i], s[8, i], s[9, i]


@lane_function
def _nodes(stencil: Array, block: int) -> Any:
    s, b = stencil, block
    near = vectors(s, 0)[b], vectors(s, 1)[b], vectors(s, 2)[b], vectors(s, 3)[b], vectors(s, 4)[b], vectors(s, 5)[b]
    return near + (vectors(s, 6)[b], vectors(s, 7)[b], vectors(s, 8)[b], vectors(s, 9)[b])  # noqa: RUF005


@lane_function
def _upwinding(drift: Lanes, diffusion: Lanes, weights: Any) -> Lanes:
    """The least added diffusion that keeps both neighbours' weights from being negative."""
    return maximum(maximum(drift * weights[HALF_GAP + 1], -drift * weights[HALF_GAP]) - diffusion, 0.0)


@lane_function
def _slope(memory: Array, place: int, stride: int, weights: Any) -> Lanes:
    own = _at(memory, place)
    below, above = _at(memory, place - stride) - own, _at(memory, place + stride) - own
    return weights[SLOPE] * below + weights[SLOPE + 1] * above


@lane_function
def _along(memory: Array, place: int, stride: int, weights: Any, drift: Lanes, diffusion: Lanes) -> Lanes:
    """Central differences. Upwinding acts only on what is rough, which damps wiggles at an error of third order."""
    own = _at(memory, place)
    below, above = _at(memory, place - stride) - own, _at(memory, place + stride) - own
    rough = weights[ROUGHNESS] * (_at(memory, place - 2 * stride) - own) + weights[ROUGHNESS + 1] * below
    rough += weights[ROUGHNESS + 2] * above + weights[ROUGHNESS + 3] * (_at(memory, place + 2 * stride) - own)
    return (
        drift * (weights[SLOPE] * below + weights[SLOPE + 1] * above)
        + diffusion * (weights[CURVATURE] * below + weights[CURVATURE + 1] * above)
        + _upwinding(drift, diffusion, weights) * rough
    )


@compiled
def residual(memory: Array, layout: Any, first: Array, second: Array, stage: Any, opens: bool, share: float) -> None:
    """Put a `share` of what the equation still lacks into CHANGE. The round that `opens` a stage also makes KNOWN."""
    start, size, nodes, _, _, width = layout
    implicit, explicit, history = stage
    for i in range(nodes):
        along = _node(first, i)
        for block in range(width // LANES):
            at, across = start + i * width + block * LANES, _nodes(second, block)
            own, level = _at(memory, at), _slope(memory, at, 1, across)
            mixed = along[SLOPE] * (_slope(memory, at - width, 1, across) - level)
            mixed += along[SLOPE + 1] * (_slope(memory, at + width, 1, across) - level)
            rate = _along(memory, at, width, along, _at(memory, at + DRIFT * size), _at(memory, at + DIFFUSION * size))
            drift, diffusion = _at(memory, at + SECOND_DRIFT * size), _at(memory, at + SECOND_DIFFUSION * size)
            rate += _along(memory, at, 1, across, drift, diffusion) + _at(memory, at + COVARIANCE * size) * mixed
            rate += _at(memory, at + SOURCE * size) - _at(memory, at + DISCOUNT * size) * own
            if opens:
                # A held node has moved with its obstacle. Giving it the equation's rate would make it ring.
                held, earlier = _at(memory, at + HELD * size), rate
                if anywhere(abs(held) > 0.0):
                    bound = where(held > 0.0, _at(memory, at + LEAST * size), _at(memory, at + MOST * size))
                    kept = (bound - own) * (1.0 / (implicit + explicit))
                    earlier = where(held * (kept - rate) > 0.0, kept, rate)
                known = own + history * (own - _at(memory, at + BEFORE * size)) + explicit * earlier
                vectors(memory, at + KNOWN * size)[0] = known
                vectors(memory, at + BEFORE * size)[0] = own
            lacking = _at(memory, at + KNOWN * size) - own + implicit * (rate + _at(memory, at + MULTIPLIER * size))
            vectors(memory, at + CHANGE * size)[0] = share * lacking


@lane_function
def _assemble(scratch: Array, i: int, weights: Any, drift: Lanes, diffusion: Lanes, implicit: float) -> None:
    """A row of an M-matrix. Drift out through an edge is left to the residual."""
    diffusion = diffusion + _upwinding(drift, diffusion, weights)
    lower = implicit * maximum(drift * weights[SLOPE] + diffusion * weights[CURVATURE], 0.0)
    upper = implicit * maximum(drift * weights[SLOPE + 1] + diffusion * weights[CURVATURE + 1], 0.0)
    vectors(scratch, LOWER)[i] = lower
    vectors(scratch, UPPER)[i] = upper
    vectors(scratch, CENTRE)[i] = 1.0 + lower + upper


@lane_function
def _solve(scratch: Array, count: int) -> None:
    """Thomas's algorithm."""
    ratio, solved = spread(0.0), spread(0.0)
    for i in range(count):
        lower = vectors(scratch, LOWER)[i]
        inverse = 1.0 / (vectors(scratch, CENTRE)[i] - lower * ratio)
        ratio, solved = vectors(scratch, UPPER)[i] * inverse, (vectors(scratch, RIGHT)[i] + lower * solved) * inverse
        vectors(scratch, RATIO)[i] = ratio
        vectors(scratch, SOLVED)[i] = solved
    for i in range(count - 2, -1, -1):
        solved = vectors(scratch, SOLVED)[i] + vectors(scratch, RATIO)[i] * solved
        vectors(scratch, SOLVED)[i] = solved


@lane_function
def _solve_pinned(scratch: Array, count: int, downward: bool, releases: bool) -> None:
    """The same with the PINNED nodes on their FLOOR or CEILING.

    With `releases`, a node is freed on the way if it would rise off its floor even with the next one on its own. A
    boundary that is met from its free side then moves any number of nodes in one pass, as in Brennan and Schwartz.
    """
    first, step, behind, ahead = (count - 1, -1, UPPER, LOWER) if downward else (0, 1, LOWER, UPPER)
    ratio, solved = spread(0.0), spread(0.0)
    for i in range(first, first + step * count, step):
        lower, pinned, floor = vectors(scratch, behind)[i], vectors(scratch, PINNED)[i], vectors(scratch, FLOOR)[i]
        inverse = 1.0 / (vectors(scratch, CENTRE)[i] - lower * ratio)
        ratio, solved = vectors(scratch, ahead)[i] * inverse, (vectors(scratch, RIGHT)[i] + lower * solved) * inverse
        if anywhere(abs(pinned) > 0.0):
            if releases:
                least = solved + ratio * vectors(scratch, FLOOR)[min(max(i + step, 0), count - 1)]
                pinned = vectors(scratch, PINNED)[i] = where((pinned > 0.0) & (least > floor), 0.0, pinned)
            bound = where(pinned > 0.0, floor, vectors(scratch, CEILING)[i])
            ratio, solved = where(pinned == 0.0, ratio, 0.0), where(pinned == 0.0, solved, bound)
        vectors(scratch, RATIO)[i] = ratio
        vectors(scratch, SOLVED)[i] = solved
    for i in range(first + step * (count - 2), first - step, -step):
        solved = vectors(scratch, SOLVED)[i] + vectors(scratch, RATIO)[i] * solved
        vectors(scratch, SOLVED)[i] = solved


@compiled
def sweep_across(memory: Array, layout: Any, second: Array, implicit: float, plane: int, scratch: Array) -> None:
    """Solve along the second axis, in place in `plane`."""
    start, size, nodes, lanes, height, width = layout
    column, row, tile, blocks = scratch.reshape(-1, 1), scratch.shape[1], LANES * LANES, (lanes + LANES - 1) // LANES
    for top in range(0, nodes, LANES):
        for j in range(lanes):
            at = start + j * height + top
            drift, diffusion = _at(memory, at + DRIFT_ACROSS * size), _at(memory, at + DIFFUSION_ACROSS * size)
            _assemble(scratch, j, _node(second, j), drift, diffusion, implicit)
        corner = start + plane * size + top * width
        for block in range(blocks):
            transpose(
                vectors(memory, corner + block * LANES), width // LANES, vectors(column, RIGHT * row + block * tile), 1
            )
        _solve(scratch, lanes)
        for j in range(lanes, blocks * LANES):
            vectors(scratch, SOLVED)[j] = 0.0
        for block in range(blocks):
            transpose(
                vectors(column, SOLVED * row + block * tile), 1, vectors(memory, corner + block * LANES), width // LANES
            )


@compiled
def meet_diffusion(memory: Array, layout: Any, second: Array, implicit: float, scratch: Array) -> None:
    """The first state's diffusion, averaged over where the second state gets to in a stage.

    The sweep across brings each line the residuals of those others. A line with less diffusion of its own, as at a
    variance of 0, would fail to damp them, and the scheme would be unstable.
    """
    start, size, nodes, _, _, width = layout
    for block in range(nodes * width // LANES):
        vectors(memory, start + DIFFUSION_MET * size)[block] = vectors(memory, start + DIFFUSION * size)[block]
    sweep_across(memory, layout, second, implicit, DIFFUSION_MET, scratch)


@compiled
def pose(memory: Array, layout: Any, first: Array, implicit: float, block: int, scratch: Array) -> None:
    """The systems for the change along one vector of lines of the first axis, with no bounds."""
    start, size, nodes, _, _, width = layout
    for i in range(nodes):
        at = start + i * width + block * LANES
        diffusion = maximum(_at(memory, at + DIFFUSION * size), _at(memory, at + DIFFUSION_MET * size))
        _assemble(scratch, i, _node(first, i), _at(memory, at + DRIFT * size), diffusion, implicit)
        vectors(scratch, CENTRE)[i] += implicit * maximum(_at(memory, at + DISCOUNT * size), 0.0)
        vectors(scratch, RIGHT)[i] = _at(memory, at + CHANGE * size) - implicit * _at(memory, at + MULTIPLIER * size)


@lane_function
def _force(scratch: Array, i: int, last: int) -> Lanes:
    """What must be added to row i for the solution to satisfy it."""
    solved = vectors(scratch, SOLVED)
    pulled = vectors(scratch, LOWER)[i] * solved[max(i - 1, 0)] + vectors(scratch, UPPER)[i] * solved[min(i + 1, last)]
    return vectors(scratch, CENTRE)[i] * solved[i] - pulled - vectors(scratch, RIGHT)[i]


@compiled
def bound(memory: Array, layout: Any, block: int, scratch: Array) -> None:
    """The bounds on that change, and the nodes that they held last."""
    start, size, nodes, _, _, width = layout
    for i in range(nodes):
        at = start + i * width + block * LANES
        own, least = _at(memory, at), _at(memory, at + LEAST * size)
        vectors(scratch, FLOOR)[i] = least - own
        vectors(scratch, CEILING)[i] = maximum(_at(memory, at + MOST * size), least) - own
        # An obstacle that has moved far off in one stage no longer holds.
        held = _at(memory, at + HELD * size)
        gap = where(held > 0.0, least, _at(memory, at + MOST * size))
        vectors(scratch, PINNED)[i] = where(abs(gap) < 1e99, held, 0.0)


@compiled
def accept(memory: Array, layout: Any, implicit: float, block: int, scratch: Array) -> None:
    """Apply the solution of the complementarity problems, and keep their multipliers."""
    start, size, nodes, _, _, width = layout
    for i in range(nodes):
        at, pinned = start + i * width + block * LANES, vectors(scratch, PINNED)[i]
        least = _at(memory, at + LEAST * size)
        held = where(pinned > 0.0, least, maximum(_at(memory, at + MOST * size), least))
        vectors(memory, at)[0] = where(pinned == 0.0, _at(memory, at) + vectors(scratch, SOLVED)[i], held)
        force = _force(scratch, i, nodes - 1) * (1.0 / implicit)
        vectors(memory, at + MULTIPLIER * size)[0] = where(pinned == 0.0, 0.0, force)
        vectors(memory, at + HELD * size)[0] = pinned


@compiled
def sweep_along(memory: Array, layout: Any, first: Array, implicit: float, constrained: bool, scratch: Array) -> int:
    """Solve along the first axis and correct NOW. The passes of policy iteration, or −1 if it does not settle."""
    start, _, nodes, lanes, _, width = layout
    passes = 0
    for block in range((lanes + LANES - 1) // LANES):
        pose(memory, layout, first, implicit, block, scratch)
        if not constrained:
            _solve(scratch, nodes)
            for i in range(nodes):
                vectors(memory, start + i * width + block * LANES)[0] += vectors(scratch, SOLVED)[i]
            continue
        bound(memory, layout, block, scratch)
        downward = anywhere(vectors(scratch, FLOOR)[1] > vectors(scratch, FLOOR)[nodes - 2])
        for count in range(2 * nodes + 10):
            _solve_pinned(scratch, nodes, downward != (count % 2 == 1), count < _RELEASING_PASSES)
            moved = spread(0.0)
            for i in range(nodes):
                pinned, solved = vectors(scratch, PINNED)[i], vectors(scratch, SOLVED)[i]
                slack = _ROUNDING * (abs(_at(memory, start + i * width + block * LANES)) + abs(solved)) + 1e-200
                crossed = where(solved > vectors(scratch, CEILING)[i] + slack, -1.0, 0.0)
                crossed = where(solved < vectors(scratch, FLOOR)[i] - slack, 1.0, crossed)
                stays = pinned * _force(scratch, i, nodes - 1) >= -slack * vectors(scratch, CENTRE)[i]
                fresh = where(pinned == 0.0, crossed, where(stays, pinned, 0.0))
                moved = minimum(moved + abs(fresh - pinned), 1.0)
                vectors(scratch, PINNED)[i] = fresh
            if not anywhere(moved > 0.0):
                passes += count + 1
                break
        else:
            return -1
        accept(memory, layout, implicit, block, scratch)
    return passes


@compiled
def take_rounds(
    memory: Array, layout: Any, stencils: Any, stage: Any, thetas: Array, opens: bool, constrained: bool, scratch: Array
) -> int:
    """A round for each of `thetas`. It returns as `sweep_along` does."""
    passes, (first, second) = 0, stencils
    for count, theta in enumerate(thetas):
        residual(memory, layout, first, second, stage, opens and count == 0, theta)
        sweep_across(memory, layout, second, theta * stage[0], CHANGE, scratch)
        taken = sweep_along(memory, layout, first, theta * stage[0], constrained, scratch)
        if taken < 0:
            return taken
        passes += taken
    return passes


@compiled
def take_reversed_round(memory: Array, layout: Any, stencils: Any, stage: Any, opens: bool, scratch: Array) -> None:
    """A round with no obstacle that sweeps along the first axis first, and so damps on each line what arises on it."""
    (start, size, nodes, lanes, _, width), (first, second) = layout, stencils
    residual(memory, layout, first, second, stage, opens, 1.0)
    for block in range((lanes + LANES - 1) // LANES):
        pose(memory, layout, first, stage[0], block, scratch)
        _solve(scratch, nodes)
        for i in range(nodes):
            vectors(memory, start + CHANGE * size + i * width)[block] = vectors(scratch, SOLVED)[i]
    sweep_across(memory, layout, second, stage[0], CHANGE, scratch)
    for block in range(nodes * width // LANES):
        vectors(memory, start)[block] += vectors(memory, start + CHANGE * size)[block]
