"""The one march: from the horizon back to today, stages between events."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from pdesolve.core.arrays import is_finite
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.control import ControlEquation
from pdesolve.equations.two_states import RegimeEquation, TwoStateEquation
from pdesolve.grids.edges import Asymptote, Dirichlet, Edge, Linear, StateConstraint
from pdesolve.grids.mesh import Mesh
from pdesolve.grids.schemes import SCHEMES
from pdesolve.grids.spec import GridLevel
from pdesolve.limits import MAX_STEPS
from pdesolve.solver import events
from pdesolve.solver.couplings.jumps import JumpIntegral
from pdesolve.solver.history import History, Sampling
from pdesolve.solver.progress import report
from pdesolve.solver.solution import GridSolution
from pdesolve.solver.steppers.adi import AdiStepper
from pdesolve.solver.steppers.adi_bellman import AdiBellmanStepper
from pdesolve.solver.steppers.adi_moments import AdiMomentStepper
from pdesolve.solver.steppers.base import Setting, Stepper
from pdesolve.solver.steppers.bellman import BellmanStepper
from pdesolve.solver.steppers.choices import ChoiceStepper
from pdesolve.solver.steppers.factorised import FactorisedStepper, StationaryAdiStepper
from pdesolve.solver.steppers.lanes import LaneStepper
from pdesolve.solver.steppers.linear import LinearStepper
from pdesolve.solver.steppers.moments import MomentStepper
from pdesolve.solver.steppers.stationary import StationaryStepper
from pdesolve.solver.timetable import Timetable
from pdesolve.survey.far_field import is_entrance

_DEFAULT_PATH_NODES, _FEWEST_PATH_NODES = 16, 4
_STEPS_LIKE_A_STEADY_STATE, _MOST_KEPT = 20, 1e8
_CONTROLLED_EDGES = Asymptote | StateConstraint
_UNDAMPED = (
    "Crank-Nicolson without damping is not monotone: after a kink it can ring, spoil derivatives and mislead the "
    "controls. Set damping = 2 in the grid, or use another scheme."
)


def march(equation: Equation, level: GridLevel, guess: GridSolution | None = None, whole: bool = False) -> GridSolution:
    """Solve on one grid. With no horizon, a `guess` from another grid saves most of the work.

    With `whole`, the solution is kept at every step and node.
    """
    stated = level.grid.edges(equation.edges)
    edges = _edge_row(equation, 0, stated[0]), _edge_row(equation, 1, stated[1])
    kind = _stepper_for(equation, edges)
    if "scheme" not in level.grid.model_fields_set and (scheme := kind.scheme_for(equation)) != level.grid.scheme:
        level = level._but(grid=level.grid.model_copy(update={"scheme": scheme}))
    is_split = equation._spans_plane and issubclass(kind, AdiStepper)
    mesh = _mesh(equation, level, edges, is_split)
    jumps = None if equation.poisson is None else JumpIntegral(equation, mesh, stated, level.along(0).level)
    setting = Setting(level, mesh, edges, Timetable(equation, mesh, level.along(2), is_split), jumps, {})
    timetable, steps = setting.timetable, setting.timetable.time.steps
    load = _load(equation, kind, mesh.size, steps, level.pinned or level.level + max(level.leads) <= 0)
    if whole and (load := max(load, mesh.size * steps / _MOST_KEPT)) > 1:
        raise ConvergenceError("This grid is too large to keep at every step. Use fewer nodes, or a larger tol.")

    with np.errstate(all="ignore"):
        stepper = _run(kind, equation, setting, Sampling(MAX_STEPS, MAX_STEPS) if whole else kind.sampling, guess)
        second = "path_nodes" if equation._spans_plane else "regimes"
        stats: dict[str, Any] = dict(zip(("nodes", second), mesh.shape, strict=False))
        stats |= {"steps": steps, "scheme": level.grid.scheme} | stepper.finish()
        if timetable.last in timetable.impulses:
            events.intervene(stepper, timetable.last)
        today = mesh.band_today(stepper.functions).copy()
        for party in equation._parties if timetable.last in timetable.dates else ():
            events.exercise(stepper, timetable.last, party)
        unstopped = None
        if kind.carries_unstopped(equation, setting):
            unstopped = today[1]
        elif equation.without_stopping:
            today_only = kind.sampling._replace(times=1, dates=1)
            unstopped = mesh.line_today(_run(kind, equation._unstoppable, setting, today_only).functions[0])

    warnings = list(stepper.warnings.values())
    kinked = len(equation.kinks) or timetable.dates or equation.controls or isinstance(equation, ControlEquation)
    if steps and kinked and SCHEMES[level.grid.scheme].rings(level.grid.damping):
        warnings.append(_UNDAMPED)
    return GridSolution(stepper, today, unstopped, stats, warnings, load)


def _run(
    kind: type[Stepper], equation: Equation, setting: Setting, sampling: Sampling, guess: GridSolution | None = None
) -> Stepper:
    timetable, stops = setting.timetable, equation._may_stop
    history = History(setting.mesh, timetable.time, {*timetable.dates, *timetable.moves}, equation._unknowns, sampling)
    is_lanes, unstopped = kind is LaneStepper, kind.carries_unstopped(equation, setting)
    terminal, averaged = events.terminal_values(equation, setting, not is_lanes, unstopped)
    for function in range(equation._unknowns):
        history.keep(0, terminal[function], function)
    stepper = kind(equation, setting, history, terminal)
    stepper.functions[: len(averaged)] = averaged
    if guess is not None:
        stepper.start_from(guess)
    if stops and timetable.stops_at_horizon and is_lanes:
        # Across lanes its kinks cannot be declared, so they are located as on any date.
        events.exercise(stepper, 0, equation._parties[0])
        if 0 in timetable.knock_outs:
            events.knock_out(stepper, 0)
    if 0 in timetable.impulses:
        events.intervene(stepper, 0)

    marks = sorted({0, timetable.closes, timetable.last, *timetable.dates, *timetable.moves})
    for first, stop in pairwise(marks) if timetable.last else [(0, 0)]:
        report(setting.mesh, timetable.time, first)
        if first:
            stepper.interrupt()
            events.apply(stepper, first)
        stepper.advance(first, stop, stops and (first < timetable.closes or timetable.pastes_today))
    if not is_finite(stepper.functions):
        raise ConvergenceError(
            f"The value is not finite on {len(stepper.nodes)} nodes and {timetable.time.steps} steps. Check that "
            "the model has a finite value, or use more steps."
        )
    return stepper


def _edge_row(equation: Equation, side: int, edge: Edge) -> Edge:
    """A value that is paid only for jumping past an edge, as at ruin by a claim, is not the value on that edge."""
    return Linear(far=False) if isinstance(edge, Dirichlet) and not edge.far and is_entrance(equation, side) else edge


def _stepper_for(equation: Equation, edges: tuple[Edge, Edge]) -> type[Stepper]:
    """The fastest stepper that can take all that the equation states."""
    if equation.objective is not None:
        return AdiMomentStepper if equation._spans_plane else MomentStepper
    if equation._spans_plane:
        if equation.horizon == math.inf:
            return StationaryAdiStepper
        if equation._intervenes_any_time:
            return FactorisedStepper
        return LaneStepper if not equation._diffuses_twice else AdiBellmanStepper if equation.controls else AdiStepper
    general = isinstance(equation, (ControlEquation, RegimeEquation))
    general |= isinstance(edges[0], _CONTROLLED_EDGES) or isinstance(edges[1], _CONTROLLED_EDGES)
    general |= equation.upper_obstacle is not None and equation._stops_any_time
    if not general and equation.horizon < math.inf:
        return LinearStepper
    if equation.sensitivities:
        raise InputError("sensitivities need a horizon, one obstacle at most, and plain edges. Remove them.")
    if equation.horizon == math.inf:
        return StationaryStepper
    return ChoiceStepper if ChoiceStepper.takes(equation, edges) else BellmanStepper


def _mesh(equation: Equation, level: GridLevel, edges: tuple[Edge, Edge], diffuses: bool) -> Mesh:
    nodes = equation.axis.nodes(level.along(0), equation._kinks, (edges[0].far, edges[1].far))
    if not isinstance(equation, TwoStateEquation):
        return Mesh(nodes)
    if isinstance(equation, RegimeEquation):
        return Mesh(nodes, np.arange(equation.path_axis.upper + 1.0), int(equation.start[1]), "i")
    count, (lower, upper) = level.grid.path_nodes or _DEFAULT_PATH_NODES, equation.path_edges
    level = level.along(1) if diffuses else level._but(level=level.level + level.leads[1])
    if not equation.refine_path:
        level, count = GridLevel(level.grid), min(count, _DEFAULT_PATH_NODES)
    lanes = equation.path_axis.nodes(level, [equation.start[1], *equation.path_kinks], (lower.far, upper.far), count)
    if len(lanes) < _FEWEST_PATH_NODES:
        raise ConvergenceError("This grid has too few path nodes to be halved again.")
    return Mesh(nodes, lanes, int(np.argmin(np.abs(lanes - equation.start[1]))), equation._second_names[0])


def _load(equation: Equation, kind: type[Stepper], nodes: int, steps: int, as_given: bool) -> float:
    """The share of the limit on work that this grid takes."""
    most_work, passes = kind.most_work(equation), steps or _STEPS_LIKE_A_STEADY_STATE
    if nodes > kind.most_nodes or steps > kind.most_steps or nodes * passes > most_work:
        searched = any(control._is_searched for control in equation.controls.values())
        raise (InputError if as_given else ConvergenceError)(
            f"A grid of {nodes:,} nodes and {steps:,} steps is past the limit for this problem: "
            f"{kind.most_nodes:,} nodes, "
            f"{kind.most_steps:,} steps and {most_work:.0e} nodes times steps. Use fewer nodes, steps or dates, or "
            "a larger tol." + " A `best` for each control raises the limit." * searched
        )
    return nodes * passes / most_work
