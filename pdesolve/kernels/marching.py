"""The time loop of a linear or obstacle problem in one state."""

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels import complementarity, contact, stencil, tangents, tridiagonal
from pdesolve.kernels.compiler import in_place

SCRATCH_ROWS = 13


@in_place
def _row(table: Array, stage: int) -> int:
    """A table has one row for each stage, or a single row for all."""
    return min(stage, len(table) - 1)


@in_place
def _known_side(operator: Array, now: Array, before: Array, explicit: Array, history: float, out: Array) -> None:
    lower, centre, upper = operator[0], operator[1], operator[2]
    last = len(now) - 1
    for k in range(last - 1):
        applied = lower[k + 1] * now[k] + centre[k + 1] * now[k + 1] + upper[k + 1] * now[k + 2]
        out[k + 1] = now[k + 1] + history * (now[k + 1] - before[k + 1]) + explicit[k + 1] * applied
    for end, inner, neighbour in ((0, 1, upper[0]), (last, last - 1, lower[last])):
        applied = centre[end] * now[end] + neighbour * now[inner]
        out[end] = now[end] + history * (now[end] - before[end]) + explicit[end] * applied


@in_place
def _add(weight: float, flow: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] += weight * flow[i]


@in_place
def _close_edge(kind: int, given: float, side: int, system: Array, state: Array, rhs: Array) -> None:
    """Finish the row at one end, for the value (row 0 of `state` and `rhs`) and its tangents."""
    end, inner, band = (0, 1, 2) if side > 0 else (system.shape[1] - 1, system.shape[1] - 2, 0)
    if kind == stencil.DIRICHLET:
        system[1, end], system[band, end] = 1.0, 0.0
        for k in range(len(rhs)):
            rhs[k, end] = given if k == 0 else 0.0
        return
    # Strong outward drift would wipe out the diagonal, so the excess is taken from the last step.
    excess = system[band, end] - 0.45
    if excess > 0.0:
        system[band, end] -= excess
        system[1, end] += excess
        for k in range(len(rhs)):
            rhs[k, end] += excess * (state[k, end] - state[k, inner])


@in_place
def march(
    nodes: Array,
    stages: tuple[int, int, int],
    scheme: tuple[Array, Array, Array],
    coefficients: tuple[Array, Array, Array, Array],
    shifts: Array | None,
    obstacle: Array | None,
    edges: tuple[int, int],
    edge_values: Array,
    lcp: int,
    relaxation: float | None,
    paid: int,
    states: Array,
    active: NDArray[np.bool_],
    keep: NDArray[np.intp],
    surface: Array,
    regions: Array,
    scratch: Array,
) -> int:
    """Advance through some stages of `scheme`: the implicit, explicit and history weights of a TimeGrid.

    `stages` are the one at which the tables begin, the first to take and the one to stop at. `coefficients` are tables
    of drift, volatility, discount and source. `states[0]` and `states[1]` are the latest two stages. The first `paid`
    rows of each are the value and, if there are two, the value with no obstacle; the rest are tangents. The value after
    stage k is copied to `surface[keep[k + 1]]` unless that is negative. `scratch` has SCRATCH_ROWS rows. What only
    `shifts` or an `obstacle` needs is not compiled if that is None.

    Returns the passes made by the complementarity solver, or -1 - k if it failed at stage k.
    """
    size, (begin, first, stop) = len(nodes), stages
    drift, volatility, discount, source = coefficients
    varies = max(len(drift), max(len(volatility), len(discount))) > 1
    operator, system, work = scratch[:3], scratch[3:7], scratch[7:12]
    now, before, new = states[0], states[1], states[2]
    explicit_at = scratch[12]
    slope_weights = (0.0, 0.0)
    passes = 0
    for stage in range(first, stop):
        implicit, explicit, history, row = scheme[0][stage], scheme[1][stage], scheme[2][stage], stage - begin
        if varies or stage == first:
            slope_weights = stencil.assemble(
                nodes,
                drift[_row(drift, row)],
                volatility[_row(volatility, row)],
                discount[_row(discount, row)],
                edges[0],
                edges[1],
                operator,
            )
        flow, values, old = source[_row(source, row)], new[0], now[0]
        floor = obstacle[_row(obstacle, row)] if obstacle is not None else flow
        for i in range(size):
            explicit_at[i] = explicit
        for k in range(paid):
            _known_side(operator, now[k], before[k], explicit_at, history, new[k])
            _add(implicit + explicit, flow, new[k])
        if obstacle is not None and explicit > 0.0:
            # On the obstacle the value moves with it, unless the equation's rate is higher. Always using
            # the equation's rate, as plain Crank-Nicolson does, makes every node that comes free ring.
            for i in range(size):
                following = 0.5 * (old[i] + floor[i]) + implicit * flow[i]
                follows = active[i] & (following > values[i])
                values[i] = following if follows else values[i]
                explicit_at[i] = 0.0 if follows else explicit
        for k in range(paid, len(now)):
            _known_side(operator, now[k], before[k], explicit_at, history, new[k])
        for band in range(3):
            entries, rates, identity = system[band], operator[band], 1.0 if band == 1 else 0.0
            for i in range(size):
                entries[i] = identity - implicit * rates[i]
        values[0] += (implicit + explicit) * slope_weights[0] * edge_values[0, row]
        values[size - 1] += (implicit + explicit) * slope_weights[1] * edge_values[1, row]
        _close_edge(edges[0], edge_values[0, row], np.intp(1), system, now, new)
        _close_edge(edges[1], edge_values[1, row], np.intp(-1), system, now, new)

        is_plain = obstacle is None and shifts is None
        for k in range(0 if obstacle is None else 1, len(now) if is_plain else paid):
            tridiagonal.solve(system[0], system[1], system[2], new[k], new[k], work[0])
        if obstacle is not None:
            known = system[3]
            for i in range(size):
                known[i], values[i] = values[i], old[i]
            made = complementarity.solve(lcp, relaxation, system, floor, values, active, work)
            if made < 0:
                return -1 - stage
            passes += made
            contact.pasting_region(nodes, values, floor, active, regions[stage - first])
        if shifts is not None:
            tangents.add_sources(nodes, values, old, implicit, explicit_at, shifts[_row(shifts, row)], new[paid:], work)
            for k in range(paid, len(now)):
                new[k, 0] *= edges[0] != stencil.DIRICHLET
                new[k, size - 1] *= edges[1] != stencil.DIRICHLET
        if obstacle is not None or shifts is not None:
            tangents.solve(nodes, values, floor, active, system, new[paid:], work)
        if keep[stage + 1] >= 0:
            kept = surface[keep[stage + 1]]
            for i in range(size):
                kept[i] = values[i]
        now, before, new = new, now, before
    for k in range(len(now)):
        for i in range(size):
            states[0, k, i], states[1, k, i] = now[k, i], before[k, i]
    return passes
