"""Linear and obstacle problems in one state: the equation as a user states it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Edge, Linear
from pdesolve.grids.spec import Resolution
from pdesolve.solvers.obstacle_march import March
from pdesolve.solvers.obstacle_solution import LinearSolution


class Jump(NamedTuple):
    """At `time` the state moves from x to `to(x)`, a function that bends at `kinks`."""

    time: float
    to: Callable[..., Any]
    kinks: Sequence[float] = ()


class Shift(NamedTuple):
    """The derivatives of the coefficients by one parameter, each a number or a function of (t, x)."""

    drift: Coefficient = 0.0
    volatility: Coefficient = 0.0
    discount: Coefficient = 0.0


def check_stopping(horizon: float, obstacle: Coefficient | None, exercise_times: Sequence[float] | None) -> None:
    if not 0 < horizon < math.inf:
        raise InputError(f"horizon must be positive and finite; got {horizon}. A ControlEquation can have no horizon.")
    if obstacle is None and exercise_times is not None:
        raise InputError("exercise_times needs an obstacle: give the reward for stopping.")
    if exercise_times is not None and not all(0 <= time <= horizon for time in exercise_times):
        raise InputError(f"exercise_times must lie between 0 and the horizon, {horizon:g}.")


@dataclass(frozen=True, kw_only=True)
class LinearEquation:
    """V_t + drift V_x + ½ volatility² V_xx − discount V + source = 0, with V ≥ obstacle if there is one.

    Each coefficient is a number or a NumPy function of (t, x).

    Attributes
    ----------
    horizon, terminal
        V(horizon, x) = terminal(x).
    axis, edges
        The range of x, and the conditions at its lower and upper end.
    obstacle
        The reward for stopping.
    exercise_times, exercise_from
        Stopping is allowed at these times, or at all times if None; and never before `exercise_from`.
    kinks
        States at which `terminal` bends or jumps.
    breaks
        Times at which a coefficient or the obstacle bends or jumps.
    jumps
        Sudden moves of the state. Stopping at such a time is allowed just before and just after.
    sensitivities
        Parameters to differentiate the value by. The terminal value and the obstacle are held fixed.
    without_stopping
        Also solve with stopping forbidden, on the same grid.
    start
        Today's state, at which the results are read.
    """

    horizon: float
    axis: Axis
    terminal: Coefficient
    drift: Coefficient = 0.0
    volatility: Coefficient = 0.0
    discount: Coefficient = 0.0
    source: Coefficient = 0.0
    obstacle: Coefficient | None = None
    exercise_times: Sequence[float] | None = None
    exercise_from: float = 0.0
    edges: tuple[Edge, Edge] = (Linear(), Linear())
    kinks: Sequence[float] = ()
    breaks: Sequence[float] = ()
    jumps: Sequence[Jump] = ()
    sensitivities: Mapping[str, Shift] = field(default_factory=dict)
    without_stopping: bool = False
    start: float | None = None

    def __post_init__(self) -> None:
        check_stopping(self.horizon, self.obstacle, self.exercise_times)
        if not all(0 < jump.time <= self.horizon for jump in self.jumps):
            raise InputError(f"Each jump's time must be above 0 and at most the horizon, {self.horizon:g}.")

    def solve(self, resolution: Resolution) -> LinearSolution:
        """Solve on one grid."""
        return March(self, resolution).run()
