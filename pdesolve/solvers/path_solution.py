"""A solved PathEquation."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array
from pdesolve.solvers.obstacle_solution import LinearSolution

if TYPE_CHECKING:
    from pdesolve.solvers.path import PathEquation


@dataclass(frozen=True)
class PathSolution:
    """The solution on one grid.

    Attributes
    ----------
    today
        Today's solution in x at the starting k, on every node, to read results from.
    times, nodes, path_nodes, surface
        A sample of the grid, and on it the value before any exercise on that very date.
    region_times, regions
        The exercise region at each of `path_nodes`, in the form of LinearSolution's.
    """

    equation: "PathEquation"
    today: LinearSolution
    times: Array
    nodes: Array
    path_nodes: Array
    surface: Array
    region_times: Array
    regions: Array

    def answer(self) -> Answer:
        """The value, and its slope and curvature in x, at the equation's `start`; and today's boundary."""
        return replace(self.today.answer(), fields=self.fields)

    def fields(self) -> dict[str, Field]:
        axis, path_axis = self.equation.axis, self.equation.path_axis
        fields = {
            "time": Field(self.times, ("time",), "time", "years"),
            "state": Field(self.nodes, ("state",), axis.label, axis.unit),
            "path_state": Field(self.path_nodes, ("path_state",), path_axis.label, path_axis.unit),
            "continuation": Field(self.surface, ("time", "state", "path_state"), "value of going on"),
        }
        if self.equation.obstacle is not None:
            fields |= path_region_fields(self.region_times, *self.hull(), "path_state", axis.label, axis.unit)
        return fields

    def hull(self) -> tuple[Array, Array]:
        """The lowest and highest x at which to stop, by time and path node. NaN where there is none."""
        return self.regions[..., 0], np.fmax(self.regions[..., 1], self.regions[..., 3])


def path_region_fields(times: Array, lower: Array, upper: Array, dim: str, label: str, unit: str) -> dict[str, Field]:
    """The fields behind `Solution.boundary`. Times at which no path node has a region are left out."""
    present = ~np.isnan(lower).all(axis=1)
    return {
        "exercise_time": Field(times[present], ("exercise_time",), "time", "years"),
        "exercise_lower": Field(lower[present], ("exercise_time", dim), label, unit),
        "exercise_upper": Field(upper[present], ("exercise_time", dim), label, unit),
    }
