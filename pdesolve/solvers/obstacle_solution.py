"""A solved LinearEquation, and reading results off it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array, tabulate
from pdesolve.core.errors import InputError
from pdesolve.grids.time import SAME_TIME
from pdesolve.solvers.reading import Reading, read

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pdesolve.solvers.obstacle import LinearEquation

_EPSILON = float(np.finfo(float).eps)
# Shares of a cell, set from the study of error estimates.
_PLACE_IN_CELL, _SIDE_IN_DOUBT = 0.01, 0.1


@dataclass(frozen=True)
class LinearSolution:
    """The solution on one grid.

    Attributes
    ----------
    nodes, values, sensitivities
        Today's value and its derivatives by parameters. Exercise on a date today is not yet applied.
    active
        The nodes that continuous exercise holds on the obstacle today.
    times, surface
        The value at about a hundred times and on the exercise dates.
    region_times, regions
        The exercise region whenever exercise is allowed: the ends of its first run, then of its last if it
        has two. An end at the edge of the grid is infinite, and a run that does not exist is NaN.
    unstopped
        Today's value with stopping forbidden, if the equation asked for it.
    """

    equation: "LinearEquation"
    nodes: Array
    values: Array
    sensitivities: dict[str, Array]
    active: "NDArray[np.bool_]"
    exercisable_today: bool
    times: Array
    surface: Array
    region_times: Array
    regions: Array
    stats: dict[str, Any]
    warnings: list[str]
    unstopped: Array | None = None

    @cached_property
    def region_today(self) -> list[tuple[float, float]]:
        """The intervals of states in which to stop today."""
        ends = self.regions[0].tolist() if self.exercisable_today else []
        return [(low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low <= high]

    def stops_at(self, state: float) -> bool:
        return any(low <= state <= high for low, high in self.region_today)

    def continuation(self, state: float) -> Reading:
        """The value of not stopping today, from the nodes on the smooth side of any boundary."""
        free = self.free_run(state)
        return read(self.nodes[free], self.values[free], state)

    def read(self, state: float) -> Reading:
        """Today's value and its first two derivatives."""
        return self._reward(state) if self.stops_at(state) else self.continuation(state)

    def _reward(self, state: float) -> Reading:
        assert self.equation.obstacle is not None
        near = state + self.cell(state) * 1e-2 * np.arange(-1.0, 2.0)
        return read(near, tabulate("obstacle", self.equation.obstacle, np.zeros(1), near)[0], state)

    def sensitivity(self, name: str, state: float) -> float:
        if self.stops_at(state):
            return 0.0
        free = self.free_run(state)
        return read(self.nodes[free], self.sensitivities[name][free], state).value

    def cell(self, state: float) -> float:
        """The width of the cell that holds `state`."""
        above = min(max(int(self.nodes.searchsorted(state)), 1), len(self.nodes) - 1)
        return float(self.nodes[above] - self.nodes[above - 1])

    def rounding(self, state: float, size: float) -> Reading:
        """The rounding errors of a reading, for values of about this size."""
        noise, cell = 4 * _EPSILON * size, self.cell(state)
        return Reading(noise * (self.stats["steps"] + len(self.nodes)), 4 * noise / cell, 16 * noise / cell**2)

    def boundary_doubt(self, boundary: float) -> float:
        """The part of a boundary's error that depends on its place in the cell, and so does not extrapolate."""
        return _PLACE_IN_CELL * self.cell(boundary)

    def doubt(self, state: float, size: float) -> Reading:
        """The errors of a reading that refinement cannot see: rounding, and which side of a boundary it is on."""
        value, slope, curvature = self.rounding(state, size)
        if self.equation.obstacle is not None:
            value += SAME_TIME * size  # The obstacle is taken just beside each time, and can move that fast.
        for end in (end for run in self.region_today for end in run if np.isfinite(end)):
            reach = _SIDE_IN_DOUBT * self.cell(end)
            if abs(state - end) < reach:
                free, held = self.continuation(end), self._reward(end)
                bend, kink = abs(free.curvature - held.curvature), abs(free.slope - held.slope)
                value += bend * reach * self.boundary_doubt(end)
                slope += kink + bend * self.boundary_doubt(end)
                curvature += bend
        return Reading(value, slope, curvature)

    def free_run(self, state: float) -> slice:
        """The run of free nodes nearest to `state`, with the exercised node at each end, which is a ghost."""
        runs = self._free_runs
        if len(runs) == 1:
            return runs[0]
        return min(runs, key=lambda run: max(self.nodes[run][0] - state, state - self.nodes[run][-1]))

    @cached_property
    def _free_runs(self) -> list[slice]:
        changes = (self.active[1:] != self.active[:-1]).nonzero()[0].tolist()
        ends = changes if self.active[0] else [0, *changes]
        ends = ends if self.active[-1] else [*ends, len(self.nodes)]
        return [slice(low, high + 2) for low, high in zip(ends[::2], ends[1::2], strict=True)] or [slice(None)]

    def check_holds(self, state: float) -> None:
        if not self.nodes[0] <= state <= self.nodes[-1]:
            raise InputError(
                f"Today's state {state:g} lies outside the axis, from {self.nodes[0]:g} to {self.nodes[-1]:g}. "
                "Move its lower or upper end."
            )

    def answer(self) -> Answer:
        """The value, slope, curvature and sensitivities at the equation's `start`, and today's boundary."""
        start = self.equation.start
        if start is None:
            raise InputError("start is missing. Give the equation today's state, at which results are read.")
        self.check_holds(start)
        results = self.read(start)._asdict()
        errors = self.doubt(start, abs(results["value"]))._asdict()
        results |= {name: self.sensitivity(name, start) for name in self.sensitivities}
        if self.unstopped is not None:
            results["value_without_stopping"] = read(self.nodes, self.unstopped, start).value
        ends = [end for run in self.region_today for end in run if np.isfinite(end)]
        if ends:
            results["boundary"] = min(ends, key=lambda end: abs(end - start))
            errors["boundary"] = self.boundary_doubt(results["boundary"])
        stops = self.equation.obstacle is not None
        return Answer(results, errors, self.fields, dict(self.stats), warnings=list(self.warnings), irregular=stops)

    def fields(self) -> dict[str, Field]:
        equation, axis = self.equation, self.equation.axis
        fields = {
            "time": Field(self.times, ("time",), "time", "years"),
            "state": Field(self.nodes, ("state",), axis.label, axis.unit),
            "value": Field(self.surface, ("time", "state"), "value"),
        }
        if equation.obstacle is not None:
            reward = tabulate("obstacle", equation.obstacle, np.zeros(1), self.nodes)[0]
            fields["obstacle"] = Field(reward, ("state",), "reward for stopping today")
            dated = equation.exercise_times is not None
            fields |= region_fields(self.region_times, self.regions, axis.label, axis.unit, dated)
        return fields


def region_fields(times: Array, regions: Array, label: str, unit: str, dated: bool) -> dict[str, Field]:
    """The fields behind `Solution.boundary`. Times with an empty region are left out."""
    present = ~np.isnan(regions[:, 0])
    # Exercise on single dates, or after a spell with none, starts a new piece of the curve.
    starts = np.ones(len(times), bool) if dated else np.append(True, ~present[:-1])[: len(times)]
    along = ("exercise_time",)
    fields = {
        "exercise_time": Field(times[present], along, "time", "years"),
        "exercise_lower": Field(regions[present, 0], along, label, unit),
        "exercise_upper": Field(regions[present, 1], along, label, unit),
        "exercise_piece": Field(np.cumsum(starts[present]).astype(float), along, "unbroken piece of the boundary"),
    }
    if not np.isnan(regions[:, 2]).all():
        fields["second_exercise_lower"] = Field(regions[present, 2], along, label, unit)
        fields["second_exercise_upper"] = Field(regions[present, 3], along, label, unit)
    return fields
