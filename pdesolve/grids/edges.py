"""Boundary conditions at the two ends of an axis.

An edge is `far` when it only cuts off a domain that goes on. The solver then measures the error of
cutting there, and moves the edge outward if that matters. An edge that is not far belongs to the model.
"""

from dataclasses import dataclass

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


Edge = Linear | Dirichlet | Neumann
