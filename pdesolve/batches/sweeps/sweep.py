"""Solving a problem over a product of parameter values, and plotting the results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdesolve.batches.job import Job, ProblemLike, Row, make_job
from pdesolve.batches.result import BatchResult
from pdesolve.batches.running import Run
from pdesolve.batches.sources import Source, as_cell
from pdesolve.batches.sweeps.charts import sweep_charts, tick_names
from pdesolve.batches.values import ParameterType
from pdesolve.core.atomic import atomic_path
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.problem import Problem
from pdesolve.plots.formats import image_format
from pdesolve.solving import GridLike

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

MAX_POINTS = 10_000_000


@dataclass
class SweepResult(BatchResult):
    """A BatchResult with a row for each combination of the values in `axes`, the last varying fastest."""

    axes: dict[str, list[Any]] = field(default_factory=dict, repr=False)
    _model: type[Problem] = field(default=Problem, repr=False)
    _results: list[str] = field(default_factory=list, repr=False)

    def to_xarray(self) -> xarray.Dataset:
        """The results, errors and status, with a dimension for each parameter varied."""
        import xarray

        added = self.columns[len(self.axes) :]
        return xarray.Dataset({name: (tuple(self.axes), self._on_axes(name)) for name in added}, self.axes)

    def plot(self, result: str | None = None, ax: Any = None, *, path: str | PathLike[str] | None = None) -> Figure:
        """Draw a result, by default the main one, against the first parameter, and return the figure.

        A second parameter gives the lines, or contours if it has many values. Any others give the panels.
        """
        from pdesolve.plots.drawing import draw

        if self.failed == self.rows:
            raise InputError(f"There is nothing to plot, since every row {self.failures[0][1]}")
        name = self._results[0] if result is None else result
        if name not in self._results:
            raise unknown_name("result", name, self._results)
        column = self.columns[len(self.axes) + 2 * self._results.index(name)]
        charts = sweep_charts(self._model, self.axes, name, self._on_axes(column))
        figure = draw(charts, ax)
        if names := tick_names(self.axes):
            for panel in figure.axes[: len(charts)] if ax is None else np.ravel(ax):
                panel.set_xticks(range(len(names)), names, parse_math=False)
        if path is not None:
            with atomic_path(path) as temporary:
                figure.savefig(temporary, format=image_format(Path(path)), dpi=150)
        return figure

    def _on_axes(self, column: str) -> Any:
        return self[column].reshape([len(values) for values in self.axes.values()])


def sweep(
    problem: ProblemLike,
    vary: Mapping[str, Iterable[Any]],
    output: str | PathLike[str] | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    method: str | None = None,
    tol: float | None = None,
    grid: GridLike = None,
    results: str | Sequence[str] | None = None,
    european: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> SweepResult:
    """Solve a problem for every combination of some parameters' values.

    `vary` maps each of those parameters to its values. The other arguments are those of `batch`.

    Returns
    -------
    SweepResult
        A row for each combination of values.

    Examples
    --------
    >>> swept = pdesolve.sweep("american-option", {"spot": [90, 100], "volatility": [0.2, 0.3]}, progress=False)
    >>> swept.to_xarray()["price"].shape
    (2, 2)
    """
    job = make_job(problem, params, method, tol, grid, results, prefers_book=False)
    run = Run(output, european, workers, scheduler, progress)
    axes = _axes(job, vary)
    points = (zip(*point, strict=True) for point in product(*axes.values()))
    rows = (Row(list(cells), dict(zip(axes, values, strict=True))) for cells, values in points)
    count = math.prod(map(len, axes.values()))
    result = SweepResult(axes={name: [cell for cell, _ in pairs] for name, pairs in axes.items()}, _model=job.model)
    source = Source(list(axes), rows, count, {name: place for place, name in enumerate(axes)}, [])
    result._results = run(job, source, result)
    return result


def _axes(job: Job, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[tuple[Any, Any]]]:
    """Each parameter's values, as shown in the table and as given to the model."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f'vary must map parameters to their values, as in {{"rate": [0.01, 0.02]}}; got {vary!r}.')
    listed = {}
    for name, values in vary.items():
        if isinstance(values, str | Mapping) or not np.iterable(values):
            raise InputError(f"vary: {name} needs a list of values; got {values!r}.")
        listed[name] = list(islice(values, MAX_POINTS + 1))
        if not listed[name]:
            raise InputError(f"vary: {name} has no values. Give one or more.")
        if math.prod(map(len, listed.values())) > MAX_POINTS:
            raise InputError(f"vary: a sweep may have {MAX_POINTS:,} points. Use fewer values, or a batch.")
    kinds = {name: ParameterType(job.model, name) for name in listed}
    return {name: [_point(kinds[name], value) for value in values] for name, values in listed.items()}


def _point(kind: ParameterType, given: Any) -> tuple[Any, Any]:
    try:
        value = kind.read(given) if isinstance(given, str) else kind.loaded(given)
    except InputError as error:
        raise InputError(f"vary: {kind.name}: {str(error).removeprefix(kind.name + ': ')}") from None
    # A file is shown by its name.
    return as_cell(value if isinstance(value, str | int | float) else "none" if value is None else given), value
