"""A solution on one grid as the curves and surfaces that are stored, plotted and simulated."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.core.answer import Field
from pdesolve.core.arrays import NEVER, Array
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Edge
from pdesolve.solver.regions import region_fields


def solution_fields(solved: Any) -> dict[str, Field]:
    """Of a GridSolution."""
    equation, axis, mesh = solved.equation, solved.equation.axis, solved._history.mesh
    rows, times, surfaces = _with_both_sides(solved)
    fields = {
        "time": Field(times, ("time",), "time", "years"),
        "state": Field(mesh.nodes, ("state",), axis.label, axis.unit),
    }
    dims = ("time", *equation._state_names)
    if isinstance(equation, TwoStateEquation) and mesh.lanes is not None:
        second = equation.path_axis
        label = "second state" if second.label == axis.label else second.label
        fields[dims[-1]] = Field(mesh.lanes, dims[-1:], label, second.unit)
        rows_shown = map(
            _shown, (mesh.nodes, mesh.lanes), (axis, second), (solved._edges, equation.path_edges), equation.start
        )
        if equation._spans_plane:
            fields["shown"] = Field(np.array(list(rows_shown)), ("axis", "place"), "range shown in plots")
        if equation._follows_path:
            fields["continuation"] = Field(solved.continuation_surface[rows], dims, "value of going on")
    policies = {name: policy[rows] for name, policy in solved.policies.items()}
    fields |= solved._criterion.fields(times, mesh, surfaces, policies)
    for name, control in equation.controls.items():
        label = control.label or name.replace("_", " ")
        fields[f"policy_{name}"] = Field(policies[name], dims, label, control.unit)
    for name, reward, _ in equation._parties:
        prefix, whose = ("", "reward for stopping") if name == "obstacle" else ("upper_", "other party's price")
        if mesh.lanes is None:
            today = mesh.evaluate(name, reward, t=np.float64(0.0))
            fields[name] = Field(np.where(abs(today) < NEVER, today, np.nan), ("state",), f"{whose} today")
        dated = equation.exercise_times is not None
        fields |= _region(solved, name, prefix, dated, dims[-1])
    if equation.impulse is not None:
        fields |= _impulse_fields(solved, dims)
    if solved._surveyed and "shown" not in fields:
        fields["axis_ends"] = Field(np.array([axis.lower, axis.upper], float), ("end",), "ends before widening")
    return fields


def _with_both_sides(solved: Any) -> tuple[Any, Array, Array]:
    """Rows of the kept surfaces, their times, and the functions on them."""
    history, timetable, last = solved._history, solved._timetable, len(solved.times) - 1
    events = {last - row for row in history.rows[[*timetable.dates, *timetable.moves]].tolist() if row > 0}
    rows = np.sort(np.append(np.arange(last + 1), list(events)).astype(int))
    after = np.append(False, rows[1:] == rows[:-1])
    surfaces = np.array([solved.surface, *history.values[1:, ::-1]])
    for row, functions in history.before_jumps.items():
        surfaces[:, last - row] = functions
    surfaces = surfaces[:, rows]
    surfaces[:, after] = history.values[:, last - rows[after]]
    return rows, solved.times[rows] + after * timetable.time.nudge, surfaces


def _impulse_fields(solved: Any, dims: tuple[str, ...]) -> dict[str, Field]:
    """Along `impulse_time` or, if they are allowed only on dates, `impulse_date`."""
    equation, history, axis = solved.equation, solved._history, solved.equation.axis
    rows, control = sorted(history.impulses, reverse=True), equation.impulse.size
    along = ("impulse_time" if equation._intervenes_any_time else "impulse_date", *dims[1:])
    kept = np.reshape([history.impulses[row] for row in rows], (-1, 3, *history.mesh.shape))
    size, taken, target = kept.swapaxes(0, 1)
    fields = _region(solved, "impulse", "impulse_", "impulse_date" in along, dims[-1])
    if control.choices is not None:
        fields["impulse_choice"] = Field(np.unique(control.choices) + 0.0, ("impulse_choice",), "sizes allowed")
    return fields | {
        along[0]: Field(history.times[rows], along[:1], "time", "years"),
        "impulse_size": Field(size, along, control.label or "size of the impulse", control.unit),
        "impulse_taken": Field(taken, along, "1 where an impulse is taken"),
        "impulse_target": Field(target, along, f"{axis.label} after the impulse", axis.unit),
    }


def _region(solved: Any, party: str, prefix: str, dated: bool, across: str) -> dict[str, Field]:
    (times, regions), axis = solved._regions(party), solved.equation.axis
    region = region_fields(times, regions, axis.label, axis.unit, dated=dated, across=across)
    return {prefix + key: replace(part, dims=(prefix + part.dims[0], *part.dims[1:])) for key, part in region.items()}


def _shown(nodes: Array, axis: Axis, edges: tuple[Edge, Edge], today: float) -> list[float]:
    """The interest lies where the nodes are dense, and at an edge that is the model's own."""
    inner = nodes[(axis.lower <= nodes) & (nodes <= axis.upper)]
    place, reach = int(inner.searchsorted(today)), len(inner) // 3
    low, high = inner[np.clip([place - reach, place + reach], 0, len(inner) - 1)]
    return [low if edges[0].far else axis.lower, today, high if edges[1].far else axis.upper]
