"""Taking a ControlEquation from its horizon back to today, or to its steady state."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, evaluate
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.grids.averaging import cell_averages
from pdesolve.grids.spec import Resolution
from pdesolve.grids.time import time_grid
from pdesolve.solvers.control_solution import ControlSolution, Snapshot
from pdesolve.solvers.policy_iteration import FAILURES, PolicyIteration, Step, endless_growth
from pdesolve.solvers.reading import interpolate

if TYPE_CHECKING:
    from pdesolve.solvers.control import ControlEquation

# Limits on one grid, each a minute or two: nodes times steps, the same with a search, and steps.
MAX_CONTROL_WORK = 1e8
_MOST_SEARCHED_WORK = 5e6
_MOST_STEPS = 200_000
_KEPT_TIMES = np.linspace(0, 1, 121)
# With no horizon, a value that still moves after several steps of a million years is infinite.
_SLOWEST_RATE = 1e-6
_MOST_SETTLINGS = 12
_SHARPENINGS = 3
_UNDAMPED = (
    "Crank-Nicolson without damping is not monotone, and after a kink it can converge to a wrong value. "
    "Set damping = 2 in the grid, or use another scheme."
)


class _Stage(NamedTuple):
    """When the coefficients are taken, when the stage ends, when the one before was solved, and two weights."""

    time: float
    end: float
    last_solved: float
    weight: float
    history: float


def march(equation: "ControlEquation", resolution: Resolution) -> ControlSolution:
    if "scheme" not in resolution.grid.model_fields_set:
        resolution = replace(resolution, grid=resolution.grid.model_copy(update={"scheme": "tr-bdf2"}))
    grid, iteration = resolution.grid, PolicyIteration(equation, resolution)
    nodes = iteration.nodes

    def terminal(x: Array) -> Array:
        values = evaluate("terminal", equation.terminal, x=x) + np.zeros(len(x))
        if equation.obstacle is None:
            return values
        reward = evaluate("obstacle", equation.obstacle, t=np.nan_to_num(equation.horizon, posinf=0.0), x=x)
        return np.minimum(values, reward) if equation.minimise else np.maximum(values, reward)

    iteration.values[:] = cell_averages(terminal, nodes, equation.kinks) if len(equation.kinks) else terminal(nodes)
    if equation.horizon == math.inf:
        steps, snapshots = 0, [_settle(iteration)]
    else:
        steps, snapshots = _step_back(iteration, resolution)
        snapshots.insert(0, snapshots[0]._replace(time=equation.horizon, values=terminal(nodes)))

    warnings = list(iteration.warnings.values())
    if steps and grid.scheme == "crank-nicolson" and not grid.damping:
        warnings.append(_UNDAMPED)
    assert iteration.policy is not None
    drift, volatility = iteration.policy.terms[:2]
    upwinded = np.maximum(drift * iteration.local[5], -drift * iteration.local[4]) > 0.5 * volatility**2
    stats = {"nodes": len(nodes), "steps": steps, "scheme": grid.scheme}
    stats |= {
        "policy_iterations": iteration.rounds,
        "first_order_stages": iteration.retaken,
        "upwinded_nodes": int(upwinded.sum()),
    }
    return ControlSolution(equation, nodes, snapshots[::-1], iteration.stopped, stats, warnings)


def _step_back(iteration: PolicyIteration, resolution: Resolution) -> tuple[int, list[Snapshot]]:
    equation, nodes = iteration.equation, iteration.nodes
    time = time_grid(equation.horizon, resolution, [jump.time for jump in equation.jumps], equation.breaks)
    searched = any(control.best is None and control.choices is None for control in equation.controls.values())
    most_work = _MOST_SEARCHED_WORK if searched else MAX_CONTROL_WORK
    if time.steps > _MOST_STEPS or time.steps * len(nodes) > most_work:
        raise (InputError if resolution.pinned else ConvergenceError)(
            f"A grid of {len(nodes):,} nodes and {time.steps:,} steps is past a control problem's limits of "
            f"{_MOST_STEPS:,} steps and {most_work:.0e} nodes times steps. Use fewer, or a larger tol."
            + " A `best` for each control raises the limit."
            * searched
        )
    jumps: dict[int, list] = {}
    for jump in equation.jumps:
        jumps.setdefault(int(time.index([jump.time])[0]), []).append(jump)
    kept = set(time.index(_KEPT_TIMES * equation.horizon).tolist()) | {1}

    snapshots = []
    current = previous = iteration.values.copy()
    solved = np.append(equation.horizon, time.coefficient_times[:-1])
    columns = (time.coefficient_times, time.times[1:] + time.nudge, solved, time.implicit, time.history)
    for k, row in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        if k in jumps:
            moved = nodes
            for jump in jumps[k]:
                moved = np.broadcast_to(evaluate("jump", jump.to, x=moved), nodes.shape)
            current = previous = interpolate(nodes, current, moved)
            iteration.values[:] = current
        stage = _Stage(*row)
        previous, current = current, _advance(iteration, stage, current, previous)
        if k + 1 == len(time.implicit):
            iteration.values[:] = current
            iteration.improve(equation.chooser(stage.end, iteration.states))
            snapshots.append(_snapshot(iteration, 0.0))
        elif k + 1 in kept:
            snapshots.append(_snapshot(iteration, stage.time))
    return time.steps, snapshots


def _advance(iteration: PolicyIteration, stage: _Stage, current: Array, previous: Array) -> Array:
    """The value after one stage. A second-order stage that fails is retaken as a monotone, first-order one."""
    fixed, obstacle = [end.given(stage.end) for end in iteration.fixed_ends], iteration.obstacle(stage.end)
    guess, policy = iteration.values.copy(), iteration.policy
    try:
        iteration.sharpen()
        if stage.time == stage.end:
            known = current + stage.history * (current - previous)
            iteration.solve(Step(stage.time, 1 / stage.weight, known, fixed, obstacle))
            return iteration.values.copy()
        # The trapezoid rule is taken as the midpoint rule, so that every stage is one implicit step.
        halfway = [0.5 * (value + current[end.node]) for value, end in zip(fixed, iteration.fixed_ends, strict=True)]
        least = None if obstacle is None else 0.5 * (obstacle + current)
        iteration.solve(Step(stage.time, 1 / stage.weight, current, halfway, least))
        return 2 * iteration.values - current
    except FAILURES:
        iteration.values[:], iteration.smooth[:], iteration.policy = guess, 0.0, policy
    # `current` may be the overshoot of a trapezoid stage; the last value solved for never is.
    iteration.solve(Step(stage.end, 1 / (stage.last_solved - stage.end), guess, fixed, obstacle))
    iteration.retaken += 1
    return iteration.values.copy()


def _settle(iteration: PolicyIteration) -> Snapshot:
    """Ever longer steps lead from the first guess to the steady state. Then the upwinding is undone."""
    fixed, obstacle = [end.given(0.0) for end in iteration.fixed_ends], iteration.obstacle(0.0)
    step = Step(0.0, 0.0, np.zeros(len(iteration.nodes)), fixed, obstacle)
    iteration.approach(step, 16.0, 1e-4)
    for count in range(_MOST_SETTLINGS):
        if count <= _SHARPENINGS:
            iteration.sharpen()
        last = iteration.values.copy()
        iteration.iterate(step._replace(rate=_SLOWEST_RATE, known=last))
        iteration.refuse_endless_growth()
        moves, sizes = np.abs(iteration.values - last), np.abs(last)
        if count > _SHARPENINGS and (moves <= 1e-8 * (sizes + np.median(sizes))).all():
            iteration.improve(iteration.equation.chooser(0.0, iteration.states))
            return _snapshot(iteration, 0.0)
    raise endless_growth(float(iteration.nodes[moves.argmax()]))


def _snapshot(iteration: PolicyIteration, t: float) -> Snapshot:
    assert iteration.policy is not None
    region = np.full(4, np.nan)
    if (obstacle := iteration.obstacle(t)) is not None:
        sign = iteration.sign
        kernels.contact.pasting_region(
            iteration.nodes, sign * iteration.values, sign * obstacle, iteration.stopped, region
        )
    return Snapshot(t, iteration.values.copy(), iteration.policy.controls, region)
