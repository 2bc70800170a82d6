"""The solution object: results with their errors, curves and surfaces, plots, simulation and saving."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array, float_or_array
from pdesolve.core.charts import Chart
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.estimate import Estimate
from pdesolve.core.problem import Problem
from pdesolve.distributions.law import Distribution
from pdesolve.files.export import curve_names, export
from pdesolve.files.record import Record
from pdesolve.grids.spec import Grid
from pdesolve.plots.boundary import other_party
from pdesolve.plots.catalogue import Catalogue, catalogue, charts_of
from pdesolve.simulation.charts import PLOTTED_PATHS
from pdesolve.simulation.engine import simulate, simulated_charts
from pdesolve.simulation.outcome import Simulation
from pdesolve.solver.surfaces import read_impulse, read_surface, reading_width

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Boundary:
    """The exercise region over time: at `time[i]` it runs from `lower[i]` to `upper[i]`.

    A side with no edge is infinite, or 0 for a price. Times with no exercise are left out, so an empty
    region has no rows. With a second state, `lower` and `upper` have a column for each
    of `path_state`. Where the region is in two parts, as for a straddle, `second` is the upper one.
    """

    time: Array
    lower: Array
    upper: Array
    path_state: Array | None = None
    second: Boundary | None = None

    def __len__(self) -> int:
        return len(self.time)


class Solution:
    """What `solve` returns.

    Attributes
    ----------
    problem, method, grid
        What was solved, how, and the grid settings that were given, if any.
    results, errors
        Floats by name, and an estimate of the absolute error of each.
    stats
        The final grid, work counts, the time taken, and any `notes` and `warnings`.

    Examples
    --------
    >>> put = pdesolve.solve(pdesolve.problem("american-option"))
    >>> round(put.results["delta"], 3), round(float(put.boundary.upper[0]), 1)
    (-0.411, 80.9)
    >>> figure = put.plot("boundary", path="put.png")
    """

    def __init__(self, problem: Problem, method: str, answer: Answer, grid: Grid | None = None) -> None:
        self.problem, self.method, self.grid = problem, method, grid
        self.results, self.errors = answer.results, answer.errors
        self.stats = answer.all_stats
        self._answer = answer

    @property
    def params(self) -> dict[str, Any]:
        return self.problem.params

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each result with its error, which arithmetic carries into whatever is derived from it."""
        return self._answer.estimates

    def value(self, t: ArrayLike, *state: ArrayLike) -> Any:
        """The value at any time and state within the grid. Arrays broadcast."""
        if "value" not in self._answer.data:
            raise InputError(f"Method {self.method} of {self.problem.name} has no value surface. See to_xarray().")
        return self._read("value", t, state)

    def policy(self, t: ArrayLike, *state: ArrayLike) -> dict[str, Any]:
        """Each control at any time and state within the grid, and the size of any `impulse`. Arrays broadcast."""
        policies = [name for name in self._answer.data if name.startswith("policy_")]
        found = {name.removeprefix("policy_"): self._read(name, t, state) for name in policies}
        if "impulse_size" in self._answer.data:
            size = read_impulse(self._answer, *self._place("value", t, state))[1] + 0.0
            found["impulse"] = float_or_array(size)
        if not found:
            raise InputError(f"Method {self.method} of {self.problem.name} has no controls. See to_xarray().")
        return found

    def distribution(self, t: float | None = None, *, tol: float | None = None) -> Distribution:
        """The law of the state at time `t`, from `start` and under the policy, by the forward equation.

        Parameters
        ----------
        t
            By default the horizon. With no horizon that gives the stationary law.
        tol
            The largest error of its mean and standard deviation, relative to the latter. By default 1e-4 for one
            state with no decision, 1e-2 if a control switches abruptly, and otherwise 2e-3.

        Returns
        -------
        Distribution
            That of the first state. A path that is stopped stays where it was.
        """
        from pdesolve.distributions.refined import distribution

        return distribution(self.problem, self.method, self.grid, t, tol)

    def _read(self, name: str, t: ArrayLike, state: Sequence[ArrayLike]) -> Any:
        found = read_surface(self._answer, name, *self._place(name, t, state), width=reading_width(self._answer, name))
        return float_or_array(found)

    def _place(self, name: str, t: ArrayLike, state: Sequence[ArrayLike]) -> list[Array]:
        dims = self._answer.data[name].dims
        if dims[0] != "time" or len(state) != len(dims) - 1:
            raise InputError(f"{name} is a function of {', '.join(dims)}. Give an argument for each.")
        try:
            given = [np.asarray(own, dtype=float) for own in (t, *state)]
            np.broadcast(*given)
        except (TypeError, ValueError) as error:
            raise InputError(f"{', '.join(dims)} must be numbers, or arrays that broadcast: {error}") from None
        place = []
        for dim, points in zip(dims, given, strict=True):
            nodes = self._answer[dim]
            # With no horizon there is one time, which stands for all.
            low, high = (nodes[0], nodes[-1]) if len(nodes) > 1 else (0.0, np.inf)
            slack = 1e-12 * np.abs(nodes[[0, -1]])
            if (outside := ~((points >= low - slack[0]) & (points <= high + slack[1]))).any():
                raise InputError(
                    f"{dim} must be from {low:.6g} to {high:.6g} in this solution; got {points[outside][0]:g}."
                    + " To go further, solve on a wider axis." * (dim != "time")
                )
            if dim == "regime" and (points % 1).any():
                raise InputError(f"regime must be a whole number; got {points[points % 1 != 0][0]:g}.")
            place.append(points.clip(nodes[0], nodes[-1]))
        return place

    @property
    def boundary(self) -> Boundary | None:
        """The exercise region, or None if the problem has no stopping decision."""
        return _boundary(self._answer)

    @property
    def upper_boundary(self) -> Boundary | None:
        """The region in which the other party stops, or None if there is no `upper_obstacle`."""
        return _boundary(other_party(self._answer))

    @property
    def plot_kinds(self) -> list[str]:
        """The plots on offer. The first is the default."""
        return list(self._plots())

    def plot(self, kind: str | None = None, ax: Any = None, *, path: str | PathLike[str] | None = None) -> Figure:
        """Draw a plot and return its figure.

        `ax` is a matplotlib Axes to draw on, or one for each panel. `path` saves the figure as PNG, SVG
        or PDF. No display is needed. Besides `plot_kinds`, an equation has "distribution", at the horizon, and the
        plots of a simulation: "paths", "fan" and "density".
        """
        from pdesolve.plots.drawing import draw

        return draw(self._charts(kind), ax, path, self.problem._age)

    def to_xarray(self) -> xarray.Dataset:
        """The results, curves and surfaces, with labelled axes."""
        from pdesolve.files.dataset import to_dataset

        return to_dataset(self._record)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a NetCDF file that `pdesolve.load` reads back."""
        from pdesolve.files import netcdf

        netcdf.save(self._record, self._plots, path)

    @property
    def curve_names(self) -> list[str]:
        """The curves and surfaces that `export` writes. The first is the default."""
        return curve_names(self._answer.data)

    def export(
        self, path: str | PathLike[str], curves: str | Sequence[str] | None = None, *, european: bool = False
    ) -> None:
        """Write the boundary, or curves on the same axes, to a .csv, .tsv or .xlsx file with a row for each point.

        `european` gives semicolons and decimal commas.
        """
        export(self._answer.data, path, curves, european)

    def simulate(self, paths: int = 10_000, seed: int = 0, **options: Any) -> Simulation:
        """Follow the computed strategy along random paths.

        Parameters
        ----------
        paths, seed
            The same paths, seed and options give the same result.
        **options
            `quantiles`, the probabilities at which to give quantiles; `keep`, how many whole paths to keep;
            `over_time=False`, to observe only the last date; and the problem's own, usually `steps` and
            `measure` ("real" or "pricing").

        Returns
        -------
        Simulation
            A series of statistics for each quantity, by name.
        """
        return simulate(self.problem, self.method, self._answer, paths, seed, **options)

    @property
    def _record(self) -> Record:
        return Record(self.problem, self.method, self._answer, self.grid)

    def _plots(self) -> Catalogue:
        plots = catalogue(self.problem, self._answer)
        for kind in PLOTTED_PATHS if hasattr(self.problem, "strategy") else ():
            plots.setdefault(kind, partial(simulated_charts, self.problem, self.method, self._answer, kind))
        return plots

    def _charts(self, kind: str | None) -> list[Chart]:
        offered = self._plots()
        if kind == "distribution" and kind not in offered:
            return self.distribution()._charts()
        if kind in PLOTTED_PATHS and kind not in offered:
            return simulated_charts(self.problem, self.method, self._answer, kind)
        if not offered:
            raise InputError(f"Method {self.method} of {self.problem.name} has no plots. Try another method.")
        if kind is not None and kind not in offered:
            raise unknown_name("plot kind", kind, offered)
        return charts_of(offered[kind or next(iter(offered))])

    def __repr__(self) -> str:
        lines = [f"  {name} = {value:.10g} ± {self.errors[name]:.1e}" for name, value in self.results.items()]
        return "\n".join([f"<Solution of {self.problem.name} by {self.method}", *lines]) + ">"


def _boundary(answer: Answer) -> Boundary | None:
    if "exercise_lower" not in answer.data:
        return None
    dims = answer.data["exercise_lower"].dims
    path_state = answer[dims[1]] if len(dims) > 1 else None
    times, second = answer[dims[0]], None
    if "second_exercise_lower" in answer.data:
        lower, upper = answer["second_exercise_lower"], answer["second_exercise_upper"]
        present = (lower <= upper).reshape(len(times), -1).any(axis=1)
        second = Boundary(times[present], lower[present], upper[present], path_state)
    return Boundary(times, answer["exercise_lower"], answer["exercise_upper"], path_state, second)


def load(path: str | PathLike[str], *, model: type[Problem] | str | None = None) -> Solution:
    """Read a solution that `Solution.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path
        The NetCDF file.
    model
        The class of your own model, or its .py file. The results, curves and plots load without it; it is
        needed only to simulate or to solve again.

    Returns
    -------
    Solution
        The solution as it was saved.

    Examples
    --------
    >>> pdesolve.solve(pdesolve.problem("american-option", spot=95)).save("put.nc")
    >>> pdesolve.load("put.nc").params["spot"]
    95.0
    """
    from pdesolve.files import netcdf

    return Solution(*netcdf.load(path, model))
