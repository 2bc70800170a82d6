"""Changes to the value on a date: the terminal value, a jump of the state, and exercise."""

from functools import partial, reduce
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.equations.base import Equation, Party
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.averaging import cell_averages, plane_averages, sampled_averages
from pdesolve.solver.reading import interpolate, plain
from pdesolve.solver.steppers.base import Setting, Stepper
from pdesolve.survey.features import Envelope


def terminal_values(equation: Equation, setting: Setting, may_stop: bool) -> tuple[Array, Array]:
    """The value at the horizon on the nodes, and averaged over their cells. With `may_stop`, stopping then is in it."""
    mesh, timetable = setting.mesh, setting.timetable

    def terminal(points: Array, *lanes: Array) -> Array:
        """On every line or, if `lanes` are given, where they broadcast with the points."""

        def call(name: str, function: Coefficient, x: Array, **time: Any) -> Array:
            if lanes:
                return evaluate(name, function, **time, x=x, **{mesh.lane_name: lanes[0]})
            return mesh.evaluate(name, function, x, **time)

        values = call("terminal", equation.terminal, timetable.moved(0, points))
        for name, reward, sign in equation._parties if timetable.stops_at_horizon and may_stop else ():
            stopped = call(name, reward, points, t=timetable.time.times[0] - timetable.time.nudge)
            values = (np.maximum if sign > 0 else np.minimum)(values, stopped)
        return values

    if isinstance(equation, TwoStateEquation) and mesh.lanes is not None:
        is_smooth = equation.controls and not len(equation.kinks) and not len(equation.path_kinks)
        if is_smooth or not (callable(equation.terminal) or may_stop):
            return (terminal(mesh.nodes),) * 2
        if not may_stop:
            return terminal(mesh.nodes), sampled_averages(terminal, mesh.nodes)
        return terminal(mesh.nodes), plane_averages(terminal, mesh.nodes, mesh.lanes)
    if equation.controls and not len(equation.kinks):
        # Averaging would cost a power its exact shape, which the controls and an Asymptote rely on.
        return (terminal(mesh.nodes),) * 2
    return cell_averages(terminal, mesh.nodes, equation.kinks)


def jump(stepper: Stepper, index: int) -> None:
    """Go from just after the state's jumps at `index` to just before them."""
    nodes, timetable = stepper.nodes, stepper.setting.timetable
    kinks = [kink for found in timetable.jumps[index] for kink in found.kinks if nodes[0] < kink < nodes[-1]]
    cells = [np.argmin(np.abs(nodes - kink)) for kink in kinks]

    def before(line: Array, points: Array) -> Array:
        return interpolate(nodes, line, timetable.moved(index, points), 4).value

    for function in stepper.functions:
        for line in np.atleast_2d(function.T):
            if not kinks:
                line[:] = before(line, nodes)
                continue
            line[:], averages = cell_averages(partial(before, line), nodes, kinks)
            line[cells] = averages[cells]


def exercise(stepper: Stepper, index: int, party: Party) -> None:
    """Stop at `index` where that is better for the party, and keep the region. It comes after any jump in the march."""
    equation, mesh, timetable, history = stepper.equation, stepper.mesh, stepper.setting.timetable, stepper.history
    time, nudge, sign = timetable.time.times[index], timetable.time.nudge, party.sign
    just_before = equation._stops_any_time or index in timetable.jumps

    def reward(points: Array) -> Array:
        chances = [(time - nudge, points)] if just_before else []
        if not equation._stops_any_time:
            chances.append((time + nudge, timetable.moved(index, points)))
        return reduce(np.maximum, [sign * mesh.evaluate(party.name, party.reward, x, t=t) for t, x in chances])

    values, regions = plain(sign * stepper.functions[0]), np.empty((1, *mesh.shape[1:], 4))
    if mesh.lanes is not None:
        held, stopped = values.copy(), reward(mesh.nodes)
        kernels.lines.exercise(mesh.nodes, values, stopped, regions[0])
        if isinstance(equation, TwoStateEquation) and not equation._follows_path:
            _correct_across(mesh.lanes, values, held, stopped)
        regions = regions[:, history.lane_numbers]
    else:
        held = values.copy()
        kernels.contact.exercise(mesh.nodes, values, reward(mesh.nodes), stepper.tangents, regions[0])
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
