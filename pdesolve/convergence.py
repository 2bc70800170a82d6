"""A refinement table: one result on a sequence of halved grids, with the observed order."""

from __future__ import annotations

import math
import time
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from pdesolve.accuracy.extrapolation import fitted_order, limit
from pdesolve.core.charts import Chart, Line
from pdesolve.core.errors import ConvergenceError, InputError, unknown_name
from pdesolve.core.problem import Problem
from pdesolve.core.strategy import whole_number
from pdesolve.equations.base import Equation
from pdesolve.solving import GridLike, as_grid, as_problem, choose_method, refinement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEVELS = 14


@dataclass(frozen=True)
class Row:
    """One grid. `change` is from the grid before, and `order` compares it with the change before that."""

    nodes: int
    steps: int
    value: float
    change: float | None
    order: float | None
    seconds: float


@dataclass(frozen=True)
class Convergence:
    """What `converge` returns. `order` is fitted to all the changes, and `limit` is the best value."""

    problem: str
    method: str
    result: str
    rows: list[Row]
    order: float | None
    limit: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def chart(self) -> Chart:
        changed = [row for row in self.rows if row.change]
        size = "nodes" if self.rows[0].nodes < self.rows[-1].nodes else "steps"  # Some methods refine only time.
        sizes, changes = np.array([[getattr(row, size), abs(row.change or 0.0)] for row in changed]).reshape(-1, 2).T
        marks = [Line(sizes, changes, "change from the grid before", "marked")]
        if self.order is not None:
            slope = (sizes - (size == "nodes")) ** -self.order
            fit = slope * np.exp(np.mean(np.log(changes / slope)))
            marks.append(Line(sizes, fit, f"fitted order {self.order:.2f}", "dashed", "black"))
        title, remark = f"Convergence of {self.problem} by {self.method}", "" if changed else "No change at all."
        logs = bool(changed)
        return Chart(title, size, f"error in {self.result}", marks, log_x=logs, log_y=logs, remark=remark)

    def plot(self, ax: Any = None, *, path: str | PathLike[str] | None = None) -> Figure:
        """Error against grid size, with the fitted order."""
        from pdesolve.plots.drawing import draw

        return draw([self.chart()], ax, path)


def converge(
    problem: Problem | Equation,
    *,
    method: str | None = None,
    grid: GridLike = None,
    result: str | None = None,
    levels: int | None = None,
    skip: int = 0,
) -> Convergence:
    """Solve on `levels` grids, each with twice the nodes and steps of the one before.

    The first is `grid` if that has a size. Otherwise it is the method's coarsest grid, refined `skip`
    times. `result` is the result to follow, by default the main one. There are 5 levels by default, or 4
    with two states.

    Returns
    -------
    Convergence
        A row for each grid, the fitted `order`, and the best value as `limit`.

    Examples
    --------
    >>> study = pdesolve.converge(pdesolve.problem("american-option", exercise="european"), skip=2)
    >>> round(study.order, 1)
    2.1
    """
    problem = as_problem(problem)
    chosen, settings = choose_method(problem, method), as_grid(grid)
    if method is None and chosen.grid is None:
        chosen = next((other for other in problem.methods().values() if other.grid), chosen)
    plan = refinement(problem, chosen, settings)
    if levels is None:
        levels = 4 if plan.grid.path_nodes else 5
    levels, skip = whole_number("levels", levels, 2, _MOST_LEVELS), whole_number("skip", skip, 0, _MOST_LEVELS)
    base = replace(plan.base(), level=skip, pinned=settings is not None and settings.sets_size)
    if base.pinned:
        plan.check_size(plan.grid.nodes or 1, plan.grid.steps or 1, plan.grid.path_nodes or 1)
    first = plan.solve(base).answer  # Untimed, so that loading the kernels is left out.
    growth = 2 ** (levels - 1)
    steps, path_nodes = (first.stats.get(size, 0) for size in ("steps", "path_nodes"))
    try:
        plan.check_size(first.stats["nodes"] * growth, steps * growth or 1, path_nodes * growth or 1)
    except InputError as error:
        raise InputError(f"levels: {levels} are too many. {error}") from None
    followed = result or next(iter(problem.scales(first.results)))
    if followed not in first.results:
        raise unknown_name("result", followed, first.results)

    rows: list[Row] = []
    for level in range(base.level, base.level + levels):
        started = time.perf_counter()
        answer = plan.solve(replace(base, level=level)).answer
        if followed not in answer.results:
            raise ConvergenceError(
                f"{followed} does not exist on {answer.stats['nodes']} nodes. Follow another result."
            )
        value = float(answer.results[followed])
        change = value - rows[-1].value if rows else None
        order = math.log2(abs(rows[-1].change / change)) if change and rows[-1].change else None
        seconds = time.perf_counter() - started
        rows.append(Row(answer.stats["nodes"], answer.stats.get("steps", 0), value, change, order, seconds))
    order = fitted_order([2.0**level for level in range(1, levels)], [abs(row.change or 0.0) for row in rows[1:]])
    best = limit([row.value for row in rows], plan.order).estimate.value
    return Convergence(problem.name, chosen.name, followed, rows, order, best)
