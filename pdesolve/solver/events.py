"""Changes to the value on a date: the terminal value, a jump of the state, and exercise."""

from functools import partial, reduce

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.equations.base import Equation, Party
from pdesolve.grids.averaging import cell_averages, sampled_averages
from pdesolve.solver.reading import interpolate, plain
from pdesolve.solver.steppers.base import Setting, Stepper
from pdesolve.survey.features import Envelope


def terminal_values(equation: Equation, setting: Setting) -> tuple[Array, Array]:
    """The value at the horizon on the nodes, and averaged over their cells."""
    mesh, timetable = setting.mesh, setting.timetable

    def terminal(points: Array) -> Array:
        values = mesh.evaluate("terminal", equation.terminal, timetable.moved(0, points))
        for name, reward, sign in equation._parties if timetable.stops_at_horizon and mesh.lanes is None else ():
            stopped = mesh.evaluate(name, reward, points, t=timetable.time.times[0] - timetable.time.nudge)
            (np.maximum if sign > 0 else np.minimum)(values, stopped, out=values)
        return values

    if not callable(equation.terminal) and mesh.lanes is not None:
        return (terminal(mesh.nodes),) * 2
    if mesh.lanes is not None:
        return terminal(mesh.nodes), sampled_averages(terminal, mesh.nodes)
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
        kernels.path_contact.exercise(mesh.nodes, values, reward(mesh.nodes), regions[0])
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
