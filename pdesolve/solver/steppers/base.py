"""What the march asks of a stepper."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError
from pdesolve.equations.base import Equation
from pdesolve.grids.edges import Edge
from pdesolve.grids.mesh import Mesh
from pdesolve.grids.spec import GridLevel, SchemeName
from pdesolve.kernels.codes import Lcp
from pdesolve.limits import MAX_STEPS, MAX_WORK
from pdesolve.solver.couplings.impulses import Impulses
from pdesolve.solver.couplings.jumps import JumpIntegral, JumpSource
from pdesolve.solver.criterion import Criterion
from pdesolve.solver.equilibrium.selves import Equilibrium
from pdesolve.solver.history import History, Sampling
from pdesolve.solver.timetable import Timetable

_SOLVERS = {solver.name.lower(): solver for solver in Lcp}


class Setting(NamedTuple):
    """The grid on which an equation is solved. `tables` are shared by every march on it."""

    level: GridLevel
    mesh: Mesh
    edges: tuple[Edge, Edge]
    timetable: Timetable
    jumps: JumpIntegral | None
    tables: dict[str, tuple[int | None, Array]]


class Stepper(ABC):
    """Holds the functions on the mesh, and takes them through the stages between two events.

    Attributes
    ----------
    functions
        The equation's unknowns, any value with stopping forbidden, and any `tangents`. Events change them in place.
    paid
        How many of those, from the first, earn the equation's rewards.
    tangents
        The rows of `functions` that vanish where the state is stopped.
    active
        The nodes on today's line that the obstacle holds.
    residual
        The share of the value by which a stage may be left unsolved.
    """

    sampling: ClassVar[Sampling] = Sampling(times=200, dates=1000)
    # With two axes the state and the tables then take about 1 GB.
    most_nodes: ClassVar[int] = 8_000_000
    most_steps: ClassVar[int] = MAX_STEPS
    residual: ClassVar[float] = 0.0
    functions: Array

    def __init__(self, equation: Equation, setting: Setting, history: History, terminal: Array) -> None:
        """`terminal` has a row for each of `functions` but the tangents."""
        self.equation, self.setting, self.history = equation, setting, history
        self.grid, self.mesh, self.nodes = setting.level.grid, setting.mesh, setting.mesh.nodes
        self.time, self.lcp, self.paid = setting.timetable.time, _SOLVERS[self.grid.lcp], len(equation._rewards)
        self.criterion = (Criterion if equation.objective is None else Equilibrium)(equation)
        self.active: NDArray[np.bool_] = np.zeros(len(self.nodes), bool)
        self.tangents = np.empty((0, len(self.nodes)))
        self.warnings: dict[str, str] = {}
        self.jumps = None if setting.jumps is None else JumpSource(setting.jumps)

    @cached_property
    def impulses(self) -> Impulses:
        return Impulses(self.equation, self.mesh, self.setting.edges)

    def jump_source(self, stage: int, values: Array) -> Array:
        """What random jumps add to the source in a stage that starts from `values`."""
        assert self.jumps is not None
        now, end = self.time.times[stage : stage + 2].tolist()
        return self.jumps.ahead(values, now, float(self.time.coefficient_times[stage]), end)

    @classmethod
    def scheme_for(cls, equation: Equation) -> SchemeName:
        """The scheme to use if the grid names none."""
        return "crank-nicolson"

    @classmethod
    def carries_unstopped(cls, equation: Equation, setting: Setting) -> bool:
        """Whether the value with stopping forbidden is among its `functions`. If not, that takes a second march."""
        return False

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        """The most nodes times steps: a minute or two."""
        return MAX_WORK

    @abstractmethod
    def advance(self, first: int, stop: int, constrained: bool) -> None:
        """Take the stages from `first` up to `stop`, keeping what the history wants. `constrained` by the obstacle."""

    def start_from(self, guess: Any) -> None:
        """Take a GridSolution on another grid as the first guess at a steady state."""
        raise NotImplementedError

    def interrupt(self) -> None:
        """An event is about to change `functions`."""
        self.active[:] = False
        if self.jumps is not None:
            self.jumps.forget()

    def finish(self) -> dict[str, Any]:
        """Leave today's `functions` ready to be read, and give the work counts."""
        return {}

    def typical(self, values: Array) -> float:
        """The median size on the equation's own axis. Where the domain was widened, sizes can be absurd."""
        first, last = self.nodes.searchsorted([self.equation.axis.lower, self.equation.axis.upper])
        sizes = np.abs(values[min(first, len(values) - 1) : last + 1])
        return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])

    def stalled(self, time: float, cause: str = "it stalled") -> ConvergenceError:
        return ConvergenceError(
            f"The {self.grid.lcp} complementarity solver failed at t = {time:.6g}: {cause}. "
            'Set lcp = "policy" in the grid, or use more steps.'
        )
