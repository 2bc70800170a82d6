"""The grid that a method is handed, which solves equations and remembers how that went."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from pdesolve.core.answer import Answer
from pdesolve.equations.base import Equation
from pdesolve.grids.spec import GridLevel
from pdesolve.solver.march import march
from pdesolve.solver.solution import GridSolution

Made = TypeVar("Made")
_SIZES = ("nodes", "path_nodes", "steps")


class _Solve(NamedTuple):
    stats: dict[str, Any]
    warnings: list[str]
    has_free_boundary: bool


@dataclass(frozen=True)
class Resolution(GridLevel):
    """One member of a family of nested grids. A `grid_method` is called with each in turn.

    The sizes, work counts and warnings of every equation solved on it go into the method's answer.

    Attributes
    ----------
    grid
        The settings, with the sizes of the family's base grid.
    level
        Halvings of the base grid's cells and steps. Negative levels are coarser.
    widenings
        Extensions of the domain past its far edges. They leave the inner nodes where they were.
    pinned
        The user chose the sizes, so they are not raised to suit the problem.

    Examples
    --------
    >>> heat = pdesolve.LinearEquation(horizon=1, axis=pdesolve.Axis(-7, 7), terminal=np.cos, volatility=1)
    >>> solved = pdesolve.Resolution(pdesolve.Grid(nodes=41, steps=10), level=3).solve(heat)
    >>> solved.stats["nodes"], round(solved.read(0.0).value, 3)
    (321, 0.607)
    """

    _shared: dict[Hashable, Any] = field(default_factory=dict, compare=False, repr=False)
    _solves: list[_Solve] = field(default_factory=list, compare=False, repr=False)

    def solve(self, equation: Equation) -> GridSolution:
        """Solve an equation on this grid."""
        solved = march(equation, self)
        self._solves.append(_Solve(solved.stats, solved.warnings, equation._stops_any_time))
        return solved

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` returns, computed for the first grid of a solve and shared with the others."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def at_least(self, **sizes: int) -> Resolution:
        """This resolution with at least so many `nodes` or `steps` on its base grid, unless the user chose them."""
        raised = {name: size for name, size in sizes.items() if size > (getattr(self.grid, name) or 0)}
        return self if self.pinned or not raised else replace(self, grid=self.grid.model_copy(update=raised))

    def _answer(self, method: Callable[[Resolution], Answer]) -> Answer:
        """What `method` finds on this grid, with the record of the equations that it solved."""
        solves: list[_Solve] = []
        answer = method(replace(self, _solves=solves))
        stats: dict[str, Any] = {"solves": len(solves)} if len(solves) > 1 else {}
        for solve in solves:
            for name, entry in solve.stats.items():
                if name in stats and not isinstance(entry, str):
                    entry = max(entry, stats[name]) if name in _SIZES else entry + stats[name]
                stats[name] = entry
        answer.stats = stats | answer.stats
        answer.warnings = list(dict.fromkeys([*answer.warnings, *(text for s in solves for text in s.warnings)]))
        answer.irregular |= any(solve.has_free_boundary for solve in solves)
        return answer
