"""Charts of an exercise boundary that depends on a second state."""

from __future__ import annotations

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.charts import Chart, Line, Style, Surface
from pdesolve.plots.labels import TIME, short
from pdesolve.units import in_years

_SLICES = 4


def boundary_surface_charts(answer: Answer, today: float, title: str) -> list[Chart]:
    """The upper end of an exercise region as a surface, and in slices at fixed times and values of a second state.

    Parameters
    ----------
    answer
        One with the fields of `region_fields`.
    today
        The second state today, which gets a slice.
    title
        That of the first chart.

    Returns
    -------
    list of Chart
        What a `plot` method returns.

    Examples
    --------
    >>> class Put(pdesolve.problems.StochasticStrikePut):
    ...     @pdesolve.plot("surface")
    ...     def surface(self, answer):
    ...         return pdesolve.boundary_surface_charts(answer, self.strike, "Where to exercise")[0]
    >>> figure = pdesolve.solve(Put(), tol=1e-3).plot("surface")
    """
    edge = answer.data["exercise_upper"]
    state = answer.data[edge.dims[1]]
    times, levels = answer["exercise_time"], state.values
    heights = np.where(np.isfinite(edge.values), edge.values, np.nan)
    if not np.isfinite(heights).any():
        return [Chart(title, TIME, state.caption, [], remark="The exercise region is empty.")]

    def spread(size: int) -> list[int]:
        return np.linspace(0, size - 1, _SLICES + 2)[1:-1].round().astype(int).tolist()

    columns = sorted({*spread(len(levels)), int(np.argmin(np.abs(levels - today)))})
    rows = sorted({0, *spread(len(times))})
    by_time = [Line(levels, heights[row], f"t = {in_years(times[row])}") for row in rows]
    if len(times) == 1:
        return [Chart(title, state.caption, edge.caption, by_time)]
    style: Style = "marked" if len(times) <= 24 else "solid"
    by_level = [Line(times, heights[:, at], f"{state.label} {short(levels[at])}", style) for at in columns]
    return [
        Chart(title, TIME, state.caption, [Surface(times, levels, heights, edge.caption)]),
        Chart(f"At fixed values of the {state.label}", TIME, edge.caption, by_level),
        Chart("At fixed times", state.caption, edge.caption, by_time),
    ]
