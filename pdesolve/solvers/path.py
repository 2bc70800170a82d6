"""Obstacle problems with a second state that follows the path: the equation as a user states it."""

from collections.abc import Sequence
from dataclasses import dataclass

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Edge, Linear
from pdesolve.grids.spec import Resolution
from pdesolve.solvers.obstacle import check_stopping
from pdesolve.solvers.path_march import PathMarch
from pdesolve.solvers.path_solution import PathSolution


@dataclass(frozen=True, kw_only=True)
class PathEquation:
    """V_t + drift V_x + ½ volatility² V_xx + path_drift V_k − discount V + source = 0, with V ≥ obstacle.

    The path state k, such as a running average, has no noise of its own. Each coefficient is a number or a
    NumPy function of (t, x, k).

    Attributes
    ----------
    horizon, terminal
        V(horizon, x, k) = terminal(x, k), or the obstacle if stopping is allowed then and pays more.
    axis, edges
        The range of x, and the conditions at its ends. Their values may be functions of (t, x, k).
    path_axis
        The range of k, which should hold every likely path. The grid's `path_nodes` are spread over it.
    obstacle
        The reward for stopping, if any.
    exercise_times, exercise_from
        Stopping is allowed at these times, or at all times if None; and never before `exercise_from`.
    kinks
        Values of x that should be nodes.
    breaks
        Times at which a coefficient or the obstacle bends or jumps.
    start
        Today's (x, k), at which the results are read.
    refine_path
        Set it to False if V does not depend on k, so that refinement adds no path nodes.
    """

    horizon: float
    axis: Axis
    path_axis: Axis
    start: tuple[float, float]
    terminal: Coefficient
    path_drift: Coefficient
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
    refine_path: bool = True

    def __post_init__(self) -> None:
        check_stopping(self.horizon, self.obstacle, self.exercise_times)
        lower, upper = self.path_axis.lower, self.path_axis.upper
        if not hasattr(self.start, "__len__") or len(self.start) != 2 or not lower <= self.start[1] <= upper:
            raise InputError(f"start must be a pair (x, k) with k from {lower:g} to {upper:g}; got {self.start}.")

    def solve(self, resolution: Resolution) -> PathSolution:
        """Solve on one grid."""
        return PathMarch(self, resolution).run()
