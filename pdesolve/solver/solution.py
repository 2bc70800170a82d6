"""A solved equation on one grid, and reading results off it."""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.core.estimate import Estimate
from pdesolve.equations.base import Party
from pdesolve.equations.hamiltonian import TERMS
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.edges import Dirichlet, StateConstraint
from pdesolve.grids.mesh import Mesh
from pdesolve.grids.time import SAME_TIME
from pdesolve.solver.fields import solution_fields
from pdesolve.solver.reading import Reading, interpolate, read_rows
from pdesolve.solver.steppers.base import Stepper
from pdesolve.solver.surfaces import regrid
from pdesolve.survey.features import Homogenised

_EPSILON, _FEWEST_TO_READ = float(np.finfo(float).eps), 4
# Measured on American options, in shares of a cell: the scatter of a located boundary, and ten times that.
_PLACE_IN_CELL, _SIDE_IN_DOUBT = 0.01, 0.1
_FALSE_RUN = re.compile(b"\0+")


class GridSolution:
    """The solution of any equation on one grid, which `Resolution.solve` returns.

    With a second state, all that concerns today is on the line through the equation's `start`.

    Attributes
    ----------
    nodes, values
        Today's value at every node, before any exercise on a date today. For an equilibrium it is the mean, or the
        first expectation.
    times, surface_nodes, path_nodes
        The axes of `surface` and `continuation_surface`. With two states they are a sample of the grid.
    region_times, regions
        The stopping region whenever stopping is allowed: the ends of its first run, then of its last if it
        has two. An end at the edge of the grid is infinite, and a run that does not exist is NaN.
    unstopped
        Today's value with stopping forbidden, if the equation asked for it.
    stats, warnings
        Sizes and work counts, and any reasons for doubt.

    Examples
    --------
    >>> heat = pdesolve.LinearEquation(horizon=1, axis=pdesolve.Axis(-7, 7), terminal=np.sin, volatility=1)
    >>> solved = pdesolve.Resolution(pdesolve.Grid(nodes=401, steps=50)).solve(heat)
    >>> round(solved.read(0.0).slope, 3)
    0.607
    """

    def __init__(
        self,
        stepper: Stepper,
        today: Array,
        unstopped: Array | None,
        stats: dict[str, Any],
        warnings: list[str],
        load: float,
    ) -> None:
        equation, mesh, history, timetable = stepper.equation, stepper.mesh, stepper.history, stepper.setting.timetable
        self.equation, self.nodes, self.unstopped = equation, mesh.nodes, unstopped
        self.stats, self.warnings, self._load = stats, warnings, load
        self._band = today
        self._today = today if mesh.lanes is None else today[..., mesh.today - mesh.band.start].copy()
        self.values = self._today[0]
        self._mesh, self._timetable, self._history = mesh, timetable, history
        self._jumps, self._jumped = stepper.jumps, stepper.functions[0].copy() if stepper.jumps else None
        self._is_singular = equation.impulse is not None and bool(stepper.impulses.singular)
        self._surveyed, self._edges = stepper.setting.level.surveyed, stepper.setting.edges
        self._criterion, self._residual = stepper.criterion, stepper.residual
        follows_path, axis = equation._spans_plane and not equation._diffuses_twice, equation.axis.within(stepper.grid)
        self._far = [follows_path or (edge.far and axis._limit(k)[1] > 0) for k, edge in enumerate(self._edges)]
        self.exercisable_today = timetable.pastes_today or timetable.last in timetable.dates
        self.times, self.surface_nodes, self.path_nodes = history.times[::-1], history.mesh.nodes, history.mesh.lanes
        self.region_times, self.regions = self._regions("obstacle")
        self._free_runs = [run.span() for run in _FALSE_RUN.finditer(stepper.active.tobytes())]
        self._latest_reading: tuple[float, list[float]] = math.nan, []
        # For each party that may stop today: the intervals in which it does, and their finite ends.
        self._stops: list[tuple[Party, list[tuple[float, float]], list[Estimate]]] = []
        for party in equation._parties if self.exercisable_today else ():
            regions = self.regions if party.name == "obstacle" else self._regions(party.name)[1]
            ends = history.mesh.line_today(regions[0].T).tolist()
            runs = [(low, high) for low, high in (ends[:2], ends[2:]) if low <= high]
            located = [Estimate(x, _PLACE_IN_CELL * self.cell(x)) for run in runs for x in run if math.isfinite(x)]
            self._stops.append((party, runs, located))

    @property
    def continuation_surface(self) -> Array:
        """The value by time and state, before any exercise on that very date."""
        return self._history.values[0, ::-1]

    @cached_property
    def surface(self) -> Array:
        """The value by time and state."""
        history, timetable = self._history, self._timetable
        dated = [row for row in history.rows[sorted(timetable.dates)].tolist() if row > 0]
        dated += [0] * (timetable.stops_at_horizon and self.path_nodes is not None)
        values = history.values[0].copy() if dated else history.values[0]
        for name, reward, sign in self.equation._parties if dated else ():
            stopped = history.mesh.over_time(name, reward, history.times[dated] + timetable.time.nudge)
            values[dated] = sign * np.maximum(sign * values[dated], sign * stopped)
        return values[::-1]

    @property
    def mean(self) -> Array:
        """An equilibrium's mean, by time and state."""
        return self.surface

    @property
    def variance(self) -> Array:
        """An equilibrium's variance, by time and state."""
        return self._history.values[1, ::-1]

    @property
    def expectations(self) -> dict[str, Array]:
        """Each of an equilibrium's expectations, by time and state."""
        return dict(zip(self.equation.expectations, self._history.values[:, ::-1], strict=False))

    @cached_property
    def policies(self) -> dict[str, Array]:
        """Each control by time and state. At the horizon it is that of the last moment before."""
        rows = [chosen for _, chosen in sorted(self._history.controls.items(), reverse=True)]
        return {name: np.array([row[k] for row in rows]) for k, name in enumerate(self.equation.controls)}

    def policy(self, name: str) -> Array:
        return self.policies[name]

    @property
    def region_today(self) -> list[tuple[float, float]]:
        """The intervals of states in which to stop today."""
        return [run for party, runs, _ in self._stops if party.name == "obstacle" for run in runs]

    @property
    def boundaries(self) -> list[Estimate]:
        """The finite ends of those intervals, with the part of their error that does not extrapolate."""
        return self._ends("obstacle")

    def stops_at(self, state: float) -> bool:
        """Whether either party stops there today."""
        return self._stopper(state) is not None

    def read(self, state: float) -> Reading:
        """Today's `value`, `slope` and `curvature`."""
        party = self._stopper(state)
        return self.continuation(state) if party is None else self._reward(party, state)

    def continuation(self, state: float) -> Reading:
        """The same for not stopping today, from the nodes on the smooth side of any boundary."""
        return Reading(*self._read_rows(state)[:3])

    def _read_rows(self, state: float) -> list[float]:
        latest = self._latest_reading
        if latest[0] != state:
            latest = self._latest_reading = state, read_rows(self.nodes, self._today, self.free_run(state), state)
        return latest[1]

    def across(self, state: float) -> tuple[float, float, float]:
        """Today's slope and curvature in the second state, and the mixed derivative."""
        return self._across(state, 0)

    def _across(self, state: float, function: int) -> tuple[float, float, float]:
        mesh, party, free = self._mesh, self._stopper(state), self.free_run(state)
        if mesh.lanes is None:
            raise InputError("This equation has one state, so there is nothing across it. Use read.")
        nodes, lines, lanes = self.nodes[free], self._band[function, free], mesh.lanes[mesh.band]
        if party is not None:
            nodes = state + self.cell(state) * 1e-2 * np.arange(-1.0, 2.0)
            lines = mesh.band_today(mesh.evaluate(party.name, party.reward, nodes, t=np.float64(0.0)))
        values, slopes, _ = np.transpose([interpolate(nodes, line, state) for line in lines.T])
        own, twisted = (interpolate(lanes, found, mesh.lanes[mesh.today]) for found in (values, slopes))
        return own.slope, own.curvature, twisted.slope

    def sensitivity(self, name: str, state: float) -> float:
        names = [*self.equation.sensitivities]
        row = names.index(name) - len(names)
        return 0.0 if self._stopper(state) else self._read_rows(state)[3 * row]

    def jump_term(self, state: float) -> float:
        """What random jumps add to today's equation: their intensity, times the mean change that one makes."""
        if self._jumps is None or self._jumped is None:
            return 0.0
        with np.errstate(all="ignore"):
            term = self._mesh.line_today(self._jumps.integral.term(self._jumped, self._timetable.time.nudge))
        free = self.free_run(state)
        return interpolate(self.nodes[free], term[free], state).value

    def cell(self, state: float) -> float:
        """The width of the cell that holds `state`."""
        nodes = self.nodes.data
        above = bisect_left(nodes, state, 1, len(nodes) - 1)  # type: ignore[arg-type]
        return nodes[above] - nodes[above - 1]

    def rounding(self, state: float, size: float) -> Reading:
        """The errors of a reading from rounding and from unfinished iterations, for values of about this size.

        A node's value is a few roundings off. They add up over the steps, and differences divide them by the cell.
        """
        each, cell, steps = 4 * _EPSILON * size, self.cell(state), self.stats["steps"]
        unsolved = self._residual * size * math.sqrt(1 + steps)
        return Reading(each * (steps + len(self.nodes)) + unsolved, 4 * each / cell, 16 * each / cell**2)

    def doubt(self, state: float, size: float) -> Reading:
        """The errors of a reading that refinement cannot see: rounding, and which side of a boundary it is on."""
        value, slope, curvature = self.rounding(state, size)
        if self.equation._may_stop:
            value += SAME_TIME * size  # The obstacle is taken just beside each time, and can move that fast.
        for party, _, ends in self._stops:
            for end in ends:
                if abs(state - end.value) < (reach := _SIDE_IN_DOUBT / _PLACE_IN_CELL * end.error):
                    free, held = self.continuation(end.value), self._reward(party, end.value)
                    bend, kink = abs(free.curvature - held.curvature), abs(free.slope - held.slope)
                    value, slope = value + bend * reach * end.error, slope + kink + bend * end.error
                    curvature += bend
        return Reading(value, slope, curvature)

    def free_run(self, state: float) -> slice:
        """The run of free nodes nearest to `state`, with the stopped node at each end."""
        runs = [(max(low - 1, 0), min(high + 1, len(self.nodes))) for low, high in self._free_runs]
        if len(runs) > 1:
            runs = [min(runs, key=lambda run: max(self.nodes[run[0]] - state, state - self.nodes[run[1] - 1]))]
        first, stop = runs[0] if runs else (0, len(self.nodes))
        # Where a coefficient jumps so does the curvature, and no polynomial may cross that.
        for name in TERMS if self._surveyed else ():
            term = getattr(self.equation, name)
            for node in self.nodes.searchsorted(term.points).tolist() if isinstance(term, Homogenised) else ():
                if first + _FEWEST_TO_READ <= node + 1 <= stop and state < self.nodes[node]:
                    stop = node + 1
                elif first <= node <= stop - _FEWEST_TO_READ and state > self.nodes[node]:
                    first = node
        return slice(first, stop)

    def check_holds(self, state: float | None) -> float:
        if state is None:
            raise InputError("start is missing. Give the equation today's state, at which results are read.")
        if not self.nodes[0] <= state <= self.nodes[-1]:
            raise InputError(
                f"start must be a state from {self.nodes[0]:g} to {self.nodes[-1]:g}, and {state:g} lies outside the "
                "axis. Move its lower or upper end."
            )
        return float(state)

    def answer(self, state: float | None = None) -> Answer:
        """Today's results at `state`, by default the equation's `start`, with the surfaces as fields."""
        equation, own = self.equation, self.equation.start
        state = self.check_holds((own if self.path_nodes is None else own[0]) if state is None else state)
        others = [interpolate(self.nodes, row, state) for row in self._today[1 : equation._unknowns]]
        readings, cell, x = np.array([self.read(state), *others]), self.cell(state), np.full(2, state)
        doubts = np.array([self.doubt(state, max(abs(value), abs(slope) * cell)) for value, slope, _ in readings])
        if (lanes := self._mesh.lanes) is not None and equation._spans_plane:
            gap = float(np.diff(self._mesh.band_today(lanes)).min())
            readings = np.hstack([readings, [self._across(state, row) for row in range(len(readings))]])
            doubts = np.hstack([doubts, doubts[:, 1:2] * np.array([cell / gap, 4 * cell / gap**2, 4 / gap])])
        doubts[:, 1::3] += self._residual * np.abs(readings[:, 1::3])
        readings = np.array([readings, readings + doubts]).transpose(1, 2, 0)
        results: dict[str, Any] = {
            name: Estimate.compared(*pair.tolist()) for name, pair in self._criterion.results(x, readings).items()
        }
        bounds, notes = dict(self._criterion.bounds), []
        if equation.controls and self.stops_at(state):
            notes.append("It is best to stop today, so there is no control to report.")
        elif equation.controls:
            results |= self._controls(x, readings)
            bounds |= self._criterion.limits(x)
        results |= {name: self.sensitivity(name, state) for name in equation.sensitivities}
        if self.unstopped is not None:
            results["value_without_stopping"] = interpolate(self.nodes, self.unstopped, state).value
        for name, result in (("obstacle", "boundary"), ("upper_obstacle", "upper_boundary")):
            if ends := self._ends(name):
                results[result] = min(ends, key=lambda end: abs(end.value - state))
        results |= self._impulse_today(state)
        stops = equation._may_stop
        return Answer(results, {}, self.fields, dict(self.stats), bounds, notes, list(self.warnings), irregular=stops)

    def fields(self) -> dict[str, Field]:
        """The surfaces and regions. A date with an event has two rows: just before it, and an instant after."""
        return solution_fields(self)

    def _on(self, mesh: Mesh, kept: Array, width: int) -> Array:
        """A function on the kept mesh, on another. Past the ends it is level."""
        axes = self._history.mesh.axes
        wanted = [np.clip(new, old[0], old[-1]) for new, old in zip(mesh.axes, axes, strict=True)]
        return regrid(kept, axes, wanted, width)

    def _regions(self, party: str) -> tuple[Array, Array]:
        times, regions = self._history.regions(party)
        if not self._surveyed:
            return times, regions
        # A far edge's own condition can press its last few nodes onto the obstacle, which is no decision to stop.
        lowest, highest = (self.nodes[k] if edge.far else np.nan for k, edge in zip((2, -3), self._edges, strict=True))
        runs = regions.reshape(*regions.shape[:-1], 2, 2)
        runs = np.where((runs[..., 1:] < lowest) | (runs[..., :1] > highest), np.nan, runs)
        return times, np.where(np.isnan(runs[..., :1, :1]), runs[..., ::-1, :], runs).reshape(regions.shape)

    def _ends(self, name: str) -> list[Estimate]:
        for party, _, ends in self._stops:
            if party.name == name:
                return ends.copy()
        return []

    def _stopper(self, state: float) -> Party | None:
        for party, runs, _ in reversed(self._stops):
            for low, high in runs:
                if low <= state <= high:
                    return party
        return None

    def _impulse_today(self, state: float) -> dict[str, Estimate]:
        """Its size at `state`, and on each side the nearest state that triggers one, with where that leads."""
        if (kept := self._history.impulses.get(len(self.times) - 1)) is None:
            return {}
        mesh, found = self._history.mesh, {"impulse": Estimate(0.0)}
        (sizes, taken, targets), ends = mesh.line_today(kept), mesh.line_today(self._regions("impulse")[1][0].T)
        # Only a cost with a fixed part, paid at any moment, leaves a parabola that places the trigger within its cell.
        doubt = _PLACE_IN_CELL if self.equation._intervenes_any_time and not self._is_singular else 1.0

        def held(run: Array, x: float) -> Any:
            return (taken > 0) & (run[0] - self.cell(x) <= mesh.nodes) & (mesh.nodes <= run[1] + self.cell(x))

        def within(run: Array, row: Array, x: float) -> Estimate:
            value = interpolate(mesh.nodes[held(run, x)], row[held(run, x)], x, 2).value
            return Estimate(value, doubt * max(self.cell(x), self.cell(value) * (row is targets)))

        runs = [run for run in ends.reshape(2, 2) if run[0] <= run[1]]
        for run in (run for run in runs if run[0] <= state <= run[1]):
            found.pop("impulse", None)
            if held(run, state).any():  # With two states, a narrow region can fall between the nodes that are kept.
                found["impulse"] = within(run, sizes, state)
        for side, name in ((1, "lower"), (0, "upper")):
            if edged := [run for run in runs if math.isfinite(run[side])]:
                run = min(edged, key=lambda run: abs(run[side] - state))
                found[f"{name}_trigger"] = Estimate(float(run[side]), doubt * self.cell(run[side]))
                if held(run, float(run[side])).any():
                    found[f"{name}_target"] = within(run, targets, float(run[side]))
        return found

    def _controls(self, x: Array, readings: Array) -> dict[str, Estimate]:
        node, kept = int(np.abs(self.surface_nodes - x[0]).argmin()), self._history.controls[len(self.times) - 1]
        today = [self._history.mesh.line_today(control) for control in kept]
        found = {name: Estimate(float(row[node])) for name, row in zip(self.equation.controls, today, strict=True)}
        if x[0] not in (self.nodes[0], self.nodes[-1]) and not self._starts_on_second_constraint():
            found, warnings = self._criterion.controls(x, readings, [np.full(2, row[node]) for row in today])
            self.warnings += warnings
        return {name: control * Estimate(1.0, self._residual) for name, control in found.items()}

    def _starts_on_second_constraint(self) -> bool:
        if not isinstance(equation := self.equation, TwoStateEquation):
            return False
        ends = zip(equation.path_edges, (equation.path_axis.lower, equation.path_axis.upper), strict=True)
        return any(isinstance(edge, StateConstraint | Dirichlet) and end == equation.start[1] for edge, end in ends)

    def _reward(self, party: Party, state: float) -> Reading:
        near = state + self.cell(state) * 1e-2 * np.arange(-1.0, 2.0)
        reward = self._mesh.evaluate(party.name, party.reward, near, t=np.float64(0.0))
        return interpolate(near, self._mesh.line_today(reward), state)
