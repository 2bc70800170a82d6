"""The grid that a method is handed, which solves equations and remembers how that went."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.errors import ConvergenceError
from pdesolve.equations.base import Equation
from pdesolve.grids.spec import GridLevel
from pdesolve.solver.couplings.jumps import steps_needed
from pdesolve.solver.march import march
from pdesolve.solver.solution import GridSolution
from pdesolve.survey.findings import Survey

Made = TypeVar("Made")
_SIZES = ("nodes", "path_nodes", "regimes", "steps")


class _Solve(NamedTuple):
    stats: dict[str, Any]
    warnings: list[str]
    has_free_boundary: bool
    load: float
    size: float
    axes: int
    far: tuple[bool, ...]


class Run(NamedTuple):
    """A method's answer on one grid.

    It `scatters` if it solved an equation of unknown smoothness. `load` is the share of the limit on work that its
    largest solve took, and `size` that of its value over the equation's own axis. `axes` are those that diffuse,
    and `far` says of the first one's ends whether widening can move them.
    """

    answer: Answer
    scatters: bool
    load: float
    size: float
    axes: int
    far: tuple[bool, ...]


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
    reach
        Extensions of the domain past the lower and upper edge of each axis, if far. They move no inner node.
    pinned
        The user chose the sizes, so they are not raised to suit the problem.
    shift
        The share of a cell, and of a step, by which the nodes and times between kinks are moved.
    surveyed
        Each equation is first probed for the kinks, breaks and the like that it does not declare.
    leads
        Further halvings of the first axis, of a second, and of the steps.

    Examples
    --------
    >>> heat = pdesolve.LinearEquation(horizon=1, axis=pdesolve.Axis(-7, 7), terminal=np.cos, volatility=1)
    >>> solved = pdesolve.Resolution(pdesolve.Grid(nodes=41, steps=10), level=3).solve(heat)
    >>> solved.stats["nodes"], round(solved.read(0.0).value, 3)
    (321, 0.607)
    """

    _shared: dict[Hashable, Any] = field(default_factory=dict, compare=False, repr=False)
    _solves: list[_Solve] = field(default_factory=list, compare=False, repr=False)

    def solve(self, equation: Equation, *, whole: bool = False) -> GridSolution:
        """Solve an equation on this grid. With `whole` every step and node is kept, for another equation to read."""
        equation = self._restated(equation._normal_form) if self.surveyed else equation._normal_form
        diffuses_twice = equation._diffuses_twice
        sized = self._for_two_states() if diffuses_twice and not self.grid.path_nodes else self
        if equation.poisson is not None:
            sized = sized.at_least(steps=steps_needed(equation, equation.horizon))
        solved = sized._steady_state(equation) if equation.horizon == math.inf else march(equation, sized, whole=whole)
        is_irregular = equation._stops_any_time or equation.impulse is not None
        size = float(np.median(np.abs(solved.values))) if self.surveyed and not self.widenings else 0.0
        self._solves.append(
            _Solve(solved.stats, solved.warnings, is_irregular, solved._load, size, 1 + diffuses_twice, solved._far)
        )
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

    def _for_two_states(self) -> Resolution:
        """Sizes that were chosen for one state are too large a start for two, unless the user chose them."""
        nodes, steps = self.grid.nodes or 41, self.grid.steps or 10
        if not self.pinned:
            nodes, steps = max(nodes // 2 + 1, 9), max(steps // 2, 3)
        sizes = {"nodes": nodes, "steps": steps, "path_nodes": max(nodes // 2 + 1, 13)}
        return replace(self, grid=self.grid.model_copy(update=sizes))

    def _restated(self, equation: Equation) -> Equation:
        """A method states its equations anew on each grid, but as a rule the same ones in the same order."""
        if self.grid.lower is not None or self.grid.upper is not None:
            equation = replace(equation, axis=equation.axis.within(self.grid))
        key = (Survey, len(self._solves))
        if key not in self._shared or self._shared[key].restated(equation) is None:
            self._shared[key] = Survey(equation)
        return self._shared[key].restated(equation)

    def _steady_state(self, equation: Equation) -> GridSolution:
        """Start from the solution one level coarser, which is found first if no earlier grid has left it."""
        known = self._shared.setdefault((GridSolution, len(self._solves), self.reach, self.leads), {})
        if self.level > 0 and self.level - 1 not in known:
            with suppress(ConvergenceError):
                replace(self, level=self.level - 1, shift=0.0)._steady_state(equation)
        solved = march(equation, self, known.get(self.level - 1))
        known.setdefault(self.level, solved)
        return solved

    def _run(self, method: Callable[[Resolution], Answer]) -> Run:
        """What `method` finds on this grid, with the record of the equations that it solved."""
        solves: list[_Solve] = []
        answer = method(replace(self, _solves=solves))
        stats: dict[str, Any] = {"solves": len(solves)} if len(solves) > 1 else {}
        for solve in solves:
            for name, entry in solve.stats.items():
                if name in stats and not isinstance(entry, str | bool):
                    entry = max(entry, stats[name]) if name in _SIZES else entry + stats[name]
                stats[name] = entry
        answer.stats = stats | answer.stats
        answer.warnings = list(dict.fromkeys([*answer.warnings, *(text for s in solves for text in s.warnings)]))
        answer.irregular |= any(solve.has_free_boundary for solve in solves)
        load, size = (max((getattr(solve, name) for solve in solves), default=0.0) for name in ("load", "size"))
        far = tuple(any(solve.far[side] for solve in solves) or not solves for side in range(2))
        return Run(answer, self.surveyed and bool(solves), load, size, max((s.axes for s in solves), default=1), far)
