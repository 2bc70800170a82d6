"""The grid that a method is handed, which solves equations and remembers how that went."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeVar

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


@dataclass(slots=True)
class Run:
    """What went into a method's answer on one grid.

    It `scatters` if it solved an equation of unknown smoothness. `load` is the share of the limit on work that its
    largest solve took, and `size` that of its value over the equation's own axis. `axes` are those that diffuse,
    and `far` says of the first one's ends whether widening can move them.
    """

    stats: dict[str, Any]
    warnings: list[list[str]]
    solves: int = 0
    irregular: bool = False
    scatters: bool = False
    load: float = 0.0
    size: float = 0.0
    axes: int = 1
    far: tuple[bool, bool] = (True, True)
    answer: Answer = field(init=False)

    def add(self, solved: GridSolution, size: float) -> None:
        equation, (lower, upper) = solved.equation, solved._far
        for name, entry in solved.stats.items():
            if name in self.stats and not isinstance(entry, str | bool):
                entry = max(entry, self.stats[name]) if name in _SIZES else entry + self.stats[name]
            self.stats[name] = entry
        self.warnings.append(solved.warnings)  # Reading the solution may add to them.
        self.irregular |= equation._stops_any_time or equation.impulse is not None
        self.scatters, self.axes = solved._surveyed, max(self.axes, 1 + equation._diffuses_twice)
        self.load, self.size = max(self.load, solved._load), max(self.size, size)
        self.far = (lower or self.far[0], upper or self.far[1]) if self.solves else (lower, upper)
        self.solves += 1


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
    _record: Run = field(default_factory=lambda: Run({}, []), compare=False, repr=False)

    def solve(self, equation: Equation, *, whole: bool = False) -> GridSolution:
        """Solve an equation on this grid. With `whole` every step and node is kept, for another equation to read."""
        equation = self._restated(equation._normal_form) if self.surveyed else equation._normal_form
        sized = self._for_two_states() if equation._diffuses_twice and not self.grid.path_nodes else self
        if equation.poisson is not None:
            sized = sized.at_least(steps=steps_needed(equation, equation.horizon))
        solved = sized._steady_state(equation) if equation.horizon == math.inf else march(equation, sized, whole=whole)
        size = float(np.median(np.abs(solved.values))) if self.surveyed and not self.widenings else 0.0
        self._record.add(solved, size)
        return solved

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` returns, computed for the first grid of a solve and shared with the others."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def at_least(self, **sizes: int) -> Resolution:
        """This resolution with at least so many `nodes` or `steps` on its base grid, unless the user chose them."""
        raised = {name: size for name, size in sizes.items() if size > (getattr(self.grid, name) or 0)}
        return self if self.pinned or not raised else self._but(grid=self.grid.model_copy(update=raised))

    def _for_two_states(self) -> Resolution:
        """Sizes that were chosen for one state are too large a start for two, unless the user chose them."""
        nodes, steps = self.grid.nodes or 41, self.grid.steps or 10
        if not self.pinned:
            nodes, steps = max(nodes // 2 + 1, 9), max(steps // 2, 3)
        sizes = {"nodes": nodes, "steps": steps, "path_nodes": max(nodes // 2 + 1, 13)}
        return self._but(grid=self.grid.model_copy(update=sizes))

    def _restated(self, equation: Equation) -> Equation:
        """A method states its equations anew on each grid, but as a rule the same ones in the same order."""
        if self.grid.lower is not None or self.grid.upper is not None:
            equation = replace(equation, axis=equation.axis.within(self.grid))
        key = (Survey, self._record.solves)
        if key not in self._shared or self._shared[key].restated(equation) is None:
            self._shared[key] = Survey(equation)
        return self._shared[key].restated(equation)

    def _steady_state(self, equation: Equation) -> GridSolution:
        """Start from the solution one level coarser, which is found first if no earlier grid has left it."""
        known = self._shared.setdefault((GridSolution, self._record.solves, self.reach, self.leads), {})
        if self.level > 0 and self.level - 1 not in known:
            with suppress(ConvergenceError):
                self._but(level=self.level - 1, shift=0.0)._steady_state(equation)
        solved = march(equation, self, known.get(self.level - 1))
        known.setdefault(self.level, solved)
        return solved

    def _run(self, method: Callable[[Resolution], Answer]) -> Run:
        """What `method` finds on this grid, with the record of the equations that it solved."""
        run = Run({}, [])
        run.answer = answer = method(self._but(_record=run))
        answer.stats = ({"solves": run.solves} if run.solves > 1 else {}) | run.stats | answer.stats
        answer.warnings = [*dict.fromkeys(chain(answer.warnings, *run.warnings))]
        answer.irregular |= run.irregular
        return run

    def _beside(self, key: Hashable) -> Resolution:
        """The same grid for another problem, whose equations are not counted in the answer."""
        return self._but(_shared=self.once(key, dict), _record=Run({}, []))
