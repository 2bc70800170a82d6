"""The solution object: results with their errors, curves and surfaces, plots, simulation and saving."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from pdesolve.answer import Answer
from pdesolve.arrays import Array
from pdesolve.grids.spec import Grid
from pdesolve.problems._base import Problem

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Boundary:
    """The exercise region over time: at `time[i]` it runs from `lower[i]` to `upper[i]`.

    A side with no edge is infinite, or 0 for a price. Times with no exercise are left out, so an empty
    region has no rows. Where a second state follows the path, `lower` and `upper` have a column for each
    of `path_state`. Where the region is in two parts, as for a straddle, `second` is the upper one.
    """

    time: Array
    lower: Array
    upper: Array
    path_state: Array | None = None
    second: "Boundary | None" = None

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
    """

    def __init__(self, problem: Problem, method: str, answer: Answer, grid: Grid | None = None) -> None:
        self.problem, self.method, self.grid = problem, method, grid
        self.results, self.errors = answer.results, answer.errors
        remarks = {"notes": answer.notes, "warnings": answer.warnings}
        self.stats: dict[str, Any] = answer.stats | {key: found for key, found in remarks.items() if found}
        self._answer = answer

    @property
    def params(self) -> dict[str, Any]:
        return self.problem.params

    @property
    def boundary(self) -> Boundary | None:
        """The exercise region, or None if the problem has no stopping decision."""
        answer = self._answer
        if "exercise_lower" not in answer.data:
            return None
        dims = answer.data["exercise_lower"].dims
        path_state = answer[dims[1]] if len(dims) > 1 else None
        times, second = answer[dims[0]], None
        if "second_exercise_lower" in answer.data:
            lower, upper = answer["second_exercise_lower"], answer["second_exercise_upper"]
            present = lower <= upper
            second = Boundary(times[present], lower[present], upper[present])
        return Boundary(times, answer["exercise_lower"], answer["exercise_upper"], path_state, second)

    @property
    def plot_kinds(self) -> list[str]:
        """The plots on offer. The first is the default."""
        from pdesolve.plots.catalogue import catalogue

        return list(catalogue(self))

    def plot(self, kind: str | None = None, ax: Any = None, *, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw a plot and return its figure.

        `ax` is a matplotlib Axes to draw on, or one for each panel. `path` saves the figure as PNG, SVG
        or PDF. No display is needed.
        """
        from pdesolve.plots.catalogue import charts
        from pdesolve.plots.drawing import draw

        return draw(charts(self, kind), ax, path)

    def to_xarray(self) -> "xarray.Dataset":
        """The results, curves and surfaces, with labelled axes."""
        from pdesolve.files.dataset import to_dataset

        return to_dataset(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a NetCDF file that `pdesolve.load` reads back."""
        from pdesolve.files.netcdf import save

        save(self, path)

    @property
    def curve_names(self) -> list[str]:
        """The curves and surfaces that `export` writes. The first is the default."""
        from pdesolve.files.export import curve_names

        return curve_names(self._answer.data)

    def export(
        self, path: str | PathLike[str], curves: str | Sequence[str] | None = None, *, european: bool = False
    ) -> None:
        """Write the boundary, or curves on the same axes, to a .csv, .tsv or .xlsx file with a row for each point.

        `european` gives semicolons and decimal commas.
        """
        from pdesolve.files.export import export

        export(self._answer.data, path, curves, european)

    def simulate(self, paths: int = 10_000, seed: int = 0, **options: Any) -> Any:
        """Follow the computed strategy along random paths."""
        from pdesolve.simulation import simulate

        return simulate(self, paths, seed, **options)

    def __repr__(self) -> str:
        lines = [f"  {name} = {value:.10g} ± {self.errors[name]:.1e}" for name, value in self.results.items()]
        return "\n".join([f"<Solution of {self.problem.name} by {self.method}", *lines]) + ">"
