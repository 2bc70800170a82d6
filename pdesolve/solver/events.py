"""Changes to the value on a date: the terminal value, a jump of the state, an impulse, exercise and a knock-out."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.equations.base import Equation, Party
from pdesolve.grids.averaging import cell_averages, plane_averages, sampled_averages
from pdesolve.grids.edges import Dirichlet
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.couplings.decisions import FIRST_IMPULSE
from pdesolve.solver.reading import interpolate, plain
from pdesolve.solver.steppers.base import Setting, Stepper
from pdesolve.solver.timetable import Timetable
from pdesolve.survey.features import Envelope

_ROUNDING = 1e-12


def terminal_values(equation: Equation, setting: Setting, may_stop: bool, unstopped: bool) -> tuple[Array, Array]:
    """The unknowns at the horizon on the nodes, and averaged over their cells. With `may_stop`, stopping is in them.

    With `unstopped`, the one unknown is followed by itself with stopping forbidden.
    """
    if unstopped:

        def both(points: Array) -> Array:
            call = setting.mesh.evaluate
            values = np.array(_with_and_without_stopping(equation, setting, equation.terminal, call, _same, points))
            return _knocked_out(setting, 0, points, values, call, _same).T

        on_nodes, averaged = cell_averages(both, setting.mesh.nodes, equation._kinks)
        return on_nodes.T, averaged.T
    found = np.zeros((2, equation._unknowns, *setting.mesh.shape))
    for row, rewards in enumerate(equation._rewards):
        found[:, row] = _terminal_value(equation, setting, may_stop, rewards.terminal)
    return found[0], found[1]


def _stopped(equation: Equation, timetable: Timetable, call: Any, points: Array, values: Array, side: int) -> Array:
    """With any stopping just before the horizon's events, if `side` is −1, or just after them."""
    for name, reward, sign in equation._parties if timetable.stops_at_horizon else ():
        stopped = call(name, reward, points, t=timetable.time.times[0] + side * timetable.time.nudge)
        values = (np.maximum if sign > 0 else np.minimum)(values, stopped)
    return values


def _with_and_without_stopping(
    equation: Equation, setting: Setting, payoff: Coefficient, call: Any, column: Any, points: Array
) -> tuple[Array, Array]:
    """The value at the horizon, but for any knock-out."""
    timetable, paid = setting.timetable, partial(call, "terminal", payoff)
    unstopped = held = _after_jumps(setting, 0, points, paid, call, column)
    if 0 in timetable.jumps:
        held = _after_jumps(
            setting, 0, points, lambda x: _stopped(equation, timetable, call, x, paid(x), 1), call, column
        )
    return _stopped(equation, timetable, call, points, held, -1), unstopped


def _same(values: Any) -> Any:
    return values


def _terminal_value(equation: Any, setting: Setting, may_stop: bool, payoff: Coefficient) -> tuple[Array, Array]:
    mesh, timetable = setting.mesh, setting.timetable
    is_stopped = equation._may_stop and timetable.stops_at_horizon

    def terminal(points: Array, *lanes: Array) -> Array:
        """On every line or, if `lanes` are given, where they broadcast with the points."""
        call: Any = partial(_on_lanes, mesh, lanes[0]) if lanes else mesh.evaluate
        column = _same if lanes else partial(_column, mesh)
        if may_stop:
            values = _with_and_without_stopping(equation, setting, payoff, call, column, points)[0]
        else:
            values = _after_jumps(setting, 0, points, partial(call, "terminal", payoff), call, column)
        return _knocked_out(setting, 0, points, values, call, column) if may_stop or not is_stopped else values

    if equation._spans_plane and mesh.lanes is not None:
        is_smooth = equation.controls and not len(equation._kinks) and not len(equation.path_kinks)
        if is_smooth or not (callable(payoff) or may_stop or timetable.moves):
            return (terminal(mesh.nodes),) * 2
        if not may_stop:
            return terminal(mesh.nodes), sampled_averages(terminal, mesh.nodes)
        return terminal(mesh.nodes), plane_averages(terminal, mesh.nodes, mesh.lanes)
    if equation.controls and not len(equation._kinks):
        # Averaging would cost a power its exact shape, which the controls and an Asymptote rely on.
        return (terminal(mesh.nodes),) * 2
    return cell_averages(terminal, mesh.nodes, equation._kinks)


def apply(stepper: Stepper, index: int) -> None:
    """Go from just after all that happens at `index` to just before it."""
    timetable, history = stepper.setting.timetable, stepper.history
    if index in timetable.jumps:
        jump(stepper, index)
    if index in timetable.impulses:
        intervene(stepper, index)
    for party in stepper.equation._parties if index in timetable.dates else ():
        exercise(stepper, index, party)
    if index in timetable.knock_outs:
        knock_out(stepper, index)
    if index in timetable.moves and history.rows[index] >= 0:
        history.before_jumps[history.rows[index]] = np.array(
            [*map(history.sample, stepper.functions[: stepper.equation._unknowns])]
        )


def jump(stepper: Stepper, index: int) -> None:
    """Go from just after the state's jumps at `index` to just before them."""
    setting, mesh, nodes = stepper.setting, stepper.mesh, stepper.nodes
    kinks = [kink for found in setting.timetable.jumps[index] for kink in found.kinks if nodes[0] < kink < nodes[-1]]
    cells = [np.argmin(np.abs(nodes - kink)) for kink in kinks]
    for row, function in enumerate(stepper.functions):
        # A variance and a tangent are paid nothing, and vanish past an edge that pays.
        call = mesh.evaluate if row < stepper.paid else None
        before = partial(_after_jumps, setting, index, read=partial(_read, nodes, function), call=call)
        _replace(function, nodes, partial(before, column=partial(_column, mesh)), kinks, cells)


def knock_out(stepper: Stepper, index: int) -> None:
    """The node on a barrier takes its cell's mean, which keeps second order."""
    mesh, nodes, barriers = stepper.mesh, stepper.nodes, stepper.setting.timetable.knock_outs[index]
    levels = [level for barrier in barriers for level in (barrier.lower, barrier.upper) if nodes[0] < level < nodes[-1]]

    def before(after: Array, call: Any, points: Array) -> Array:
        return _knocked_out(stepper.setting, index, points, _read(nodes, after, points), call, partial(_column, mesh))

    for row, function in enumerate(stepper.functions):
        call = mesh.evaluate if row < stepper.paid else None
        _replace(function, nodes, partial(before, function, call), levels, nodes.searchsorted(levels).tolist())


def intervene(stepper: Stepper, index: int) -> None:
    """Take the best impulse at `index`, where that is better than none."""
    equation, history, time = stepper.equation, stepper.history, stepper.time
    values, t = equation.sign * stepper.functions[0].ravel("F"), float(time.times[index])
    options = stepper.impulses.options(values, t)
    worth = options[0].worth(values)
    chosen = FIRST_IMPULSE * (worth > values + _ROUNDING * np.abs(values))
    stepper.impulses.keep(history, int(history.rows[index]), t, values, options, chosen)
    stepper.functions[0] = stepper.mesh.from_flat(equation.sign * np.maximum(values, worth))


def _replace(
    function: Array, nodes: Array, new: Callable[[Array], Array], kinks: list[float], cells: list[Any]
) -> None:
    if not kinks:
        function[:] = new(nodes)
        return
    function[:], averages = cell_averages(new, nodes, kinks)
    function[cells] = averages[cells]


def _read(nodes: Array, function: Array, points: Array) -> Array:
    if function.ndim == 1:
        return interpolate(nodes, function, points, 4).value
    return np.column_stack([interpolate(nodes, line, points, 4).value for line in function.T])


def _column(mesh: Mesh, values: Any) -> Any:
    return values if mesh.lanes is None else np.asarray(values)[..., None]


def _on_lanes(mesh: Mesh, lanes: Array, name: str, function: Coefficient, x: Array, **time: Any) -> Array:
    return evaluate(name, function, **time, x=x, **{mesh.lane_name: lanes})


def _after_jumps(setting: Setting, index: int, points: Array, read: Any, call: Any, column: Any) -> Array:
    """What `read` gives where the jumps land, with what they pay. With no `call` nothing is paid."""
    timetable, nodes = setting.timetable, setting.mesh.nodes
    if index not in timetable.jumps:
        return read(points)
    moved, t = timetable.moved(index, points), timetable.time.times[index]
    values = read(moved)
    for edge, outward, end in zip(setting.edges, (-1, 1), nodes[[0, -1]], strict=True):
        if isinstance(edge, Dirichlet) and not edge.far and edge.value is not None:
            past = outward * (moved - end) > 0
            paid = call("an edge", edge.value, np.where(past, moved, end), t=t + timetable.time.nudge) if call else 0.0
            values = np.where(column(past), paid, values)
    return values + column(timetable.paid(index, points)) if call else values


def _knocked_out(setting: Setting, index: int, points: Array, values: Array, call: Any, column: Any) -> Array:
    for t, lower, upper, value in reversed(setting.timetable.knock_outs.get(index, ())):
        paid = call("a knock-out's value", value, points, t=np.float64(t)) if call else 0.0
        values = np.where(column((lower < points) & (points < upper)), values, paid)
    return values


def exercise(stepper: Stepper, index: int, party: Party) -> None:
    """Stop at `index` where that is better for the party, and keep the region. It comes after any jump in the march."""
    equation, mesh, timetable, history = stepper.equation, stepper.mesh, stepper.setting.timetable, stepper.history
    time, nudge, sign = timetable.time.times[index], timetable.time.nudge, party.sign
    just_before = equation._stops_any_time or index in timetable.jumps
    # Under continuous exercise the next stage has seen to that, unless there is none.
    just_after = not equation._stops_any_time or (index == 0 and index in timetable.jumps)

    def reward(points: Array) -> Array:
        rewards = [mesh.evaluate(party.name, party.reward, points, t=time - nudge)] if just_before else []
        if just_after:
            later = mesh.evaluate(party.name, party.reward, timetable.moved(index, points), t=time + nudge)
            rewards.append(later + _column(mesh, timetable.paid(index, points)))
        return reduce(np.maximum, [sign * own for own in rewards])

    values, regions = plain(sign * stepper.functions[0]), np.empty((1, *mesh.shape[1:], 4))
    if mesh.lanes is not None:
        held, stopped = values.copy(), reward(mesh.nodes)
        kernels.lines.exercise(mesh.nodes, values, stopped, regions[0])
        if equation._diffuses_twice:
            _correct_across(mesh.lanes, values, held, stopped)
        regions = regions[:, history.lane_numbers]
    else:
        held = values.copy()
        room = np.empty(mesh.size, bool), np.empty((1 + len(stepper.tangents), mesh.size))
        kernels.contact.exercise(mesh.nodes, values, reward(mesh.nodes), stepper.tangents, regions[0], *room)
        if isinstance(party.reward, Envelope):
            # The kernel's correction needs a smooth gain. One that jumps is averaged over cells, as a payoff is.
            gain = lambda x: np.maximum(reward(x) - interpolate(mesh.nodes, held, x, 4).value, 0.0)  # noqa: E731
            values = held + cell_averages(gain, mesh.nodes)[1]
    np.multiply(values, sign, out=stepper.functions[0])
    # Under continuous exercise the region at the horizon is not the limit of those before it.
    if index or not equation._stops_any_time:
        history.keep_regions(np.array([time - nudge * just_before]), regions, party.name)


def _correct_across(lanes: Array, values: Array, held: Array, reward: Array) -> None:
    """What sampling a kink loses is best put back across it, so each axis does so as far as it crosses the kink."""
    across = plain(held.T.copy())
    kernels.lines.exercise(lanes, across, plain(reward.T), np.empty((len(held), 4)))
    first, second = np.square(np.gradient(np.maximum(reward, -1e50) - held))
    values += (across.T - values) * (second / (first + second + 1e-300))
