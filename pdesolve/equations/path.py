"""Prices and optimal stopping with a second state that follows the path."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pdesolve.equations.base import Equation, Shift, absent
from pdesolve.equations.controls import Control
from pdesolve.equations.expectations import Expectation
from pdesolve.equations.two_states import TwoStateEquation


@dataclass(frozen=True, kw_only=True)
class PathEquation(TwoStateEquation):
    """V_t + drift V_x + ½ volatility² V_xx + path_drift V_k − discount V + source = 0, with V ≥ obstacle.

    The path state k, such as a running average, is followed along its characteristic. Every function takes k after x,
    the values at the edges included. `Equation` describes the shared fields.

    Attributes
    ----------
    path_axis
        The range of k, which should hold every likely path. The grid's `path_nodes` are spread over it.
    path_drift
        dk/dt.
    path_volatility, correlation
        Any noise that k has of its own, and its correlation with that of x. It is then solved as two diffusing states.
    path_edges, path_kinks
        As `edges` and `kinks`, for k.
    start
        Today's (x, k), at which the results are read.
    refine_path
        Set it to False if V does not depend on k, or k keeps to `path_kinks`. Refinement then adds no path nodes.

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

    _edge_kinds: ClassVar[Any] = Equation._plain_edges
    _second_names: ClassVar[tuple[str, str]] = ("k", "path_state")

    controls: Mapping[str, Control] = absent({})
    sensitivities: Mapping[str, Shift] = absent({})
    objective: Callable[..., Any] | None = absent(None)
    marginals: Callable[..., Any] | None = absent(None)
    expectations: Mapping[str, Expectation] = absent({})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_horizon()
