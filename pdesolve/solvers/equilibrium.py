"""Time-inconsistent control in one state: the extended HJB system as a user states it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Edge, Linear
from pdesolve.grids.spec import Resolution
from pdesolve.solvers.control_edges import StateConstraint
from pdesolve.solvers.controls import Control
from pdesolve.solvers.equilibrium_march import March
from pdesolve.solvers.equilibrium_solution import RESULT_NAMES, EquilibriumSolution


@dataclass(frozen=True, kw_only=True)
class EquilibriumEquation:
    """At each (t, x), maximise objective(t, x, Y, V) while later selves do the same.

    Y and V are the mean and the variance of the discounted `source` plus the discounted `terminal`. With
    L = drift ∂_x + ½ volatility² ∂_xx they solve

        Y_t + L Y + source − discount Y = 0
        V_t + L V + volatility² Y_x² − 2 discount V = 0

    Each of the four coefficients is a number or a NumPy function of (t, x, *controls).

    Attributes
    ----------
    horizon, terminal
        Y(horizon, x) = terminal(x), and V(horizon, x) = 0.
    objective
        F(t, x, mean, variance). It is differentiated by calling it on complex numbers.
    marginals
        For an objective that cannot take complex numbers: a function of the same arguments that gives
        (∂F/∂mean, ∂F/∂variance), or any positive multiple of the pair.
    controls
        Each Control by name, in the order in which the coefficients take them. A `best` is the same
        function as in a ControlEquation. With k = −F_V / F_Y, it is given Y − 2k V as the value,
        Y_x − k V_x as the slope and Y_xx − k (V_xx + 2 Y_x²) as the curvature.
    axis, edges
        The range of x, and the conditions at its ends. Past a Linear edge the slopes of the mean and the
        variance go on as lines. A Dirichlet edge stops the state and pays its value; a Neumann edge reflects it.
    kinks
        States at which `terminal` bends or jumps.
    breaks
        Times at which a coefficient, a limit or the objective bends or jumps.
    start
        Today's state, at which the results are read.

    References
    ----------
    Kronborg (2014), theorem 4.2.1, with the variance in place of the second moment.
    """

    horizon: float
    axis: Axis
    objective: Callable[..., Any]
    terminal: Coefficient = 0.0
    controls: Mapping[str, Control] = field(default_factory=dict)
    drift: Coefficient = 0.0
    volatility: Coefficient = 0.0
    discount: Coefficient = 0.0
    source: Coefficient = 0.0
    marginals: Callable[..., Any] | None = None
    edges: tuple[Edge | StateConstraint, Edge | StateConstraint] = (Linear(), Linear())
    kinks: Sequence[float] = ()
    breaks: Sequence[float] = ()
    start: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.horizon < math.inf:
            raise InputError(f"horizon must be positive and finite; got {self.horizon}.")
        for name, function in (("objective", self.objective), ("marginals", self.marginals or self.objective)):
            if not callable(function):
                raise InputError(f"{name} must be a function of (t, x, mean, variance); got {function!r}.")
        if not isinstance(self.controls, Mapping) or not all(isinstance(c, Control) for c in self.controls.values()):
            raise InputError('controls must map names to Controls, such as {"share": Control(0, 1)}.')
        if taken := [name for name in self.controls if name in RESULT_NAMES]:
            raise InputError(f"controls: {taken[0]!r} is the name of another result. Rename the control.")
        if opposed := [name for name, control in self.controls.items() if control.opponent]:
            raise InputError(f"controls: {opposed[0]!r} is an opponent's, which only a ControlEquation can have.")
        if len(self.edges) != 2 or not all(isinstance(edge, Edge | StateConstraint) for edge in self.edges):
            raise InputError("edges must be a pair of Linear, Dirichlet, Neumann or StateConstraint edges.")

    def solve(self, resolution: Resolution) -> EquilibriumSolution:
        """Solve on one grid. The scheme is TR-BDF2 unless the grid names another."""
        with np.errstate(all="ignore"):
            return March(self, resolution).run()
