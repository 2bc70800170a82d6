"""Prices and optimal stopping with a second state that follows the path."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError
from pdesolve.equations.base import Equation, Shift, absent
from pdesolve.equations.controls import Control
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Dirichlet, Linear, Neumann


@dataclass(frozen=True, kw_only=True)
class PathEquation(Equation):
    """V_t + drift V_x + ½ volatility² V_xx + path_drift V_k − discount V + source = 0, with V ≥ obstacle.

    The path state k, such as a running average, has no noise of its own. Every function takes k after x,
    the values at the edges included. `Equation` describes the shared fields.

    Attributes
    ----------
    path_axis
        The range of k, which should hold every likely path. The grid's `path_nodes` are spread over it.
    path_drift
        dk/dt.
    start
        Today's (x, k), at which the results are read.
    refine_path
        Set it to False if V does not depend on k, so that refinement adds no path nodes.

    Examples
    --------
    The mean square of the integral of a Brownian motion over a year, which is 1/3:

    >>> square = pdesolve.PathEquation(
    ...     horizon=1.0,
    ...     axis=pdesolve.Axis(-6, 6),
    ...     path_axis=pdesolve.Axis(-5, 5),
    ...     volatility=1.0,
    ...     path_drift=lambda t, x, k: x,
    ...     terminal=lambda x, k: k**2,
    ...     start=(0, 0),
    ... )
    >>> round(pdesolve.solve(square, tol=1e-3).results["value"], 3)
    0.333
    """

    _edge_kinds: ClassVar[Any] = Linear | Dirichlet | Neumann

    path_axis: Axis
    start: tuple[float, float] = field()
    path_drift: Coefficient
    refine_path: bool = True
    controls: Mapping[str, Control] = absent({})
    upper_obstacle: Coefficient | None = absent(None)
    sensitivities: Mapping[str, Shift] = absent({})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_horizon()
        lower, upper = self.path_axis.lower, self.path_axis.upper
        if not hasattr(self.start, "__len__") or len(self.start) != 2 or not lower <= self.start[1] <= upper:
            raise InputError(f"start must be a pair (x, k) with k from {lower:g} to {upper:g}; got {self.start}.")
