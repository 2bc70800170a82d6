"""Stochastic control in one state: the Hamilton-Jacobi-Bellman equation as a user states it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.core.errors import InputError
from pdesolve.grids.axis import Axis
from pdesolve.grids.spec import Resolution
from pdesolve.solvers.control_edges import Asymptote, ControlEdge
from pdesolve.solvers.control_march import march
from pdesolve.solvers.control_solution import ControlSolution
from pdesolve.solvers.controls import TERMS, Chooser, Control
from pdesolve.solvers.obstacle import Jump

_RESULT_NAMES = ("value", "slope", "curvature", "boundary")


@dataclass(frozen=True, kw_only=True)
class ControlEquation:
    """V_t + max over the controls of [drift V_x + ½ volatility² V_xx − discount V + source] = 0.

    Each of the four coefficients is a number or a NumPy function of (t, x, *controls).

    Attributes
    ----------
    horizon, terminal
        V(horizon, x) = terminal(x). With `horizon=math.inf` nothing depends on time, and `terminal` is a
        first guess at the value.
    controls
        Each Control by name, in the order in which the coefficients take them.
    minimise
        Take the minimum, not the maximum.
    axis, edges
        The range of x, and the conditions at its lower and upper end.
    obstacle
        The reward for stopping at any time, or its cost when minimising: a function of (t, x).
    kinks
        States at which `terminal` or `obstacle` bends or jumps.
    breaks
        Times at which a coefficient or a limit bends or jumps.
    jumps
        Sudden moves of the state.
    start
        Today's state, at which the results are read.
    """

    horizon: float
    axis: Axis
    terminal: Coefficient = 0.0
    controls: Mapping[str, Control] = field(default_factory=dict)
    drift: Coefficient = 0.0
    volatility: Coefficient = 0.0
    discount: Coefficient = 0.0
    source: Coefficient = 0.0
    minimise: bool = False
    obstacle: Coefficient | None = None
    edges: tuple[ControlEdge, ControlEdge] = (Asymptote(), Asymptote())
    kinks: Sequence[float] = ()
    breaks: Sequence[float] = ()
    jumps: Sequence[Jump] = ()
    start: float | None = None

    def __post_init__(self) -> None:
        if not self.horizon > 0:
            raise InputError(f"horizon must be positive, or math.inf for none; got {self.horizon}.")
        if not isinstance(self.controls, Mapping) or not all(isinstance(c, Control) for c in self.controls.values()):
            raise InputError('controls must map names to Controls, such as {"share": Control(0, 1)}.')
        if taken := [name for name in self.controls if name in _RESULT_NAMES]:
            raise InputError(f"controls: {taken[0]!r} is the name of another result. Rename the control.")
        if len(self.edges) != 2 or not all(isinstance(edge, ControlEdge) for edge in self.edges):
            raise InputError("edges must be a pair, such as (StateConstraint(), Asymptote()).")
        if self.horizon == math.inf and (len(self.breaks) or len(self.jumps)):
            raise InputError("With no horizon nothing depends on time. Remove breaks and jumps, or set a horizon.")
        if not all(0 < jump.time < self.horizon for jump in self.jumps):
            raise InputError(f"Each jump's time must be above 0 and below the horizon, {self.horizon:g}.")

    @property
    def sign(self) -> float:
        return -1.0 if self.minimise else 1.0

    def chooser(self, t: float, x: Array) -> Chooser:
        return Chooser(self.controls, [getattr(self, name) for name in TERMS], self.sign, t, x)

    def solve(self, resolution: Resolution) -> ControlSolution:
        """Solve on one grid. The scheme is TR-BDF2 unless the grid names another."""
        with np.errstate(all="ignore"):
            return march(self, resolution)
