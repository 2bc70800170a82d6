"""Taking a ControlEquation from its horizon back to today, or to its steady state."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.arrays import Array, evaluate
from pdesolve.errors import ConvergenceError, InputError
from pdesolve.grids.averaging import cell_averages
from pdesolve.grids.spec import Resolution
from pdesolve.grids.time import time_grid
from pdesolve.solvers.control_solution import ControlSolution, Snapshot
from pdesolve.solvers.policy_iteration import PolicyIteration
from pdesolve.solvers.reading import interpolate

if TYPE_CHECKING:
    from pdesolve.solvers.control import ControlEquation

# Nodes times steps on one grid, and steps: each about a minute.
MAX_CONTROL_WORK = 2e8
_MOST_STEPS = 200_000
_KEPT_TIMES = np.linspace(0, 1, 121)
# With no horizon, ever longer steps lead from the first guess to the steady state.
_APPROACH_RATES = 16.0 * 0.5 ** np.arange(18)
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
    if time.steps > _MOST_STEPS or time.steps * len(nodes) > MAX_CONTROL_WORK:
        raise InputError(
            f"A grid of {len(nodes):,} nodes and {time.steps:,} steps is past a control problem's limits of "
            f"{_MOST_STEPS:,} steps and {MAX_CONTROL_WORK:.0e} nodes times steps. Use fewer, or a larger tol."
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
            iteration.step(stage.time, 1 / stage.weight, known, fixed, obstacle)
            return iteration.values.copy()
        # The trapezoid rule is taken as the midpoint rule, so that every stage is one implicit step.
        halfway = [0.5 * (value + current[end.node]) for value, end in zip(fixed, iteration.fixed_ends, strict=True)]
        iteration.step(
            stage.time, 1 / stage.weight, current, halfway, None if obstacle is None else 0.5 * (obstacle + current)
        )
        return 2 * iteration.values - current
    except (ConvergenceError, InputError):
        iteration.values[:], iteration.smooth[:], iteration.policy = guess, 0.0, policy
    # `current` may be the overshoot of a trapezoid stage; the last value solved for never is.
    iteration.step(stage.end, 1 / (stage.last_solved - stage.end), guess, fixed, obstacle)
    iteration.retaken += 1
    return iteration.values.copy()


def _settle(iteration: PolicyIteration) -> Snapshot:
    fixed, obstacle = [end.given(0.0) for end in iteration.fixed_ends], iteration.obstacle(0.0)
    for rate in _APPROACH_RATES.tolist():
        iteration.step(0.0, rate, iteration.values.copy(), fixed, obstacle)
        _refuse_endless_growth(iteration, rate)
    for _ in range(1 + _SHARPENINGS):
        iteration.sharpen()
        iteration.step(0.0, 0.0, iteration.values.copy(), fixed, obstacle)
    _refuse_endless_growth(iteration, 0.0)
    iteration.improve(iteration.equation.chooser(0.0, iteration.states))
    return _snapshot(iteration, 0.0)


def _refuse_endless_growth(iteration: PolicyIteration, rate: float) -> None:
    """A stream of positive size has a negative present value only if the true sum diverges."""
    system, worth = iteration.system.copy(), np.empty(len(iteration.nodes))
    system[3] = np.abs(iteration.values)
    system[:, iteration.stopped] = np.array([[0.0], [1.0], [0.0], [0.0]])
    kernels.tridiagonal.solve(system[0], system[1], system[2], system[3], worth, iteration.work[0])
    diverges = ~(np.isfinite(worth) & (worth >= 0))
    if diverges.sum() > 0.5 * (~iteration.stopped).sum():
        raise InputError(
            f"The value is infinite, as at x = {np.median(iteration.nodes[diverges]):.6g}: the rewards grow at least "
            "as fast as they are discounted. Raise the discount rate, or set a horizon."
        )


def _snapshot(iteration: PolicyIteration, t: float) -> Snapshot:
    assert iteration.policy is not None
    region = np.full(4, np.nan)
    if (obstacle := iteration.obstacle(t)) is not None:
        sign = iteration.sign
        kernels.contact.pasting_region(
            iteration.nodes, sign * iteration.values, sign * obstacle, iteration.stopped, region
        )
    return Snapshot(t, iteration.values.copy(), iteration.policy.controls, region)
