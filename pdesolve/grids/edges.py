"""Boundary conditions at the two ends of an axis.

An edge is `far` when it only cuts off a domain that goes on. The solver then measures the error of
cutting there, and moves the edge outward if that matters. An edge that is not far belongs to the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pdesolve.core.arrays import Coefficient


@dataclass(frozen=True)
class Linear:
    """The second derivative vanishes."""

    far: bool = True


@dataclass(frozen=True)
class Dirichlet:
    """The value is given: a number, a function of (t, x), or None to hold the terminal value."""

    value: Coefficient | None = None
    far: bool = False


@dataclass(frozen=True)
class Neumann:
    """The slope is given: a number, a function of (t, x), or None to hold the terminal slope."""

    slope: Coefficient | None = None
    far: bool = False


@dataclass(frozen=True)
class Asymptote:
    """Toward this edge the value is A(t) + B(t)·shape(x). The default shape is the terminal value."""

    shape: Callable[..., Any] | None = None
    far: bool = True


@dataclass(frozen=True)
class StateConstraint:
    """The state must not cross this edge: only controls with no volatility and no outward drift are allowed on it."""

    far: bool = False


Edge = Linear | Dirichlet | Neumann | Asymptote | StateConstraint
