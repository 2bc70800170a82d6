"""Sudden moves of the state: on a date, at random, or by decision."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.core.errors import InputError
from pdesolve.equations.controls import Control
from pdesolve.equations.size_law import SizeLaw


class Jump(NamedTuple):
    """At `time` the state moves from x to `to(x)`, a function that bends at `kinks`. `reward(x)` is paid then."""

    time: float
    to: Callable[..., Any]
    kinks: Sequence[float] = ()
    reward: Coefficient = 0.0


class KnockOut(NamedTuple):
    """If at `time` the first state is not between `lower` and `upper`, all ends and `value` is paid.

    That is a number or a function of the time and the states. It comes before anything else on its date.
    """

    time: float
    lower: float = -math.inf
    upper: float = math.inf
    value: Coefficient = 0.0


@dataclass(frozen=True)
class PoissonJumps:
    """Random jumps. They add intensity · (E V(t, to(t, x, size)) − V) to the equation; the drift is used as given.

    A jump past a Dirichlet edge is paid that edge's value where it lands, and one past a reflecting edge ends on it.

    Attributes
    ----------
    intensity
        The jumps expected in a year: a number or a function of (t, x).
    size
        Any SciPy distribution, or a number.
    to
        The state after a jump: a function of (t, x, size). With two states it takes (t, x, y, size), and gives the
        first state or a pair.

    Examples
    --------
    Two claims a year, each of mean 3:

    >>> import scipy.stats
    >>> claims = pdesolve.PoissonJumps(2.0, scipy.stats.expon(scale=3), lambda t, x, size: x + size)
    >>> total = pdesolve.LinearEquation(
    ...     horizon=1, axis=pdesolve.Axis(0, 50), terminal=lambda x: x, poisson=claims, start=0
    ... )
    >>> round(pdesolve.solve(total).results["value"], 4)
    6.0
    """

    intensity: Coefficient
    size: Any
    to: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.intensity) and not (isinstance(self.intensity, Real) and 0 <= self.intensity < math.inf):
            raise InputError(
                f"poisson: intensity must be a number of at least 0, or a function; got {self.intensity!r}."
            )
        if not callable(self.to):
            raise InputError(f"poisson: to must be a function of (t, x, size); got {self.to!r}.")
        _ = self._law

    @cached_property
    def _law(self) -> SizeLaw:
        return SizeLaw(self.size)


@dataclass(frozen=True)
class Impulse:
    """The right to move the state at once, so that V ≥ max over the size of [V(t, to(t, x, size)) + reward].

    With no fixed part in the reward it is singular control. No impulse may take the state off its axis.

    Attributes
    ----------
    size
        A `Control` with limits or choices.
    to
        The state afterwards: a function of (t, x, size). With two states it takes (t, x, y, size), and gives the
        first state or a pair.
    reward
        What an impulse earns, or what it costs when minimising: a number, or a function of the same arguments.
    times
        One impulse is allowed at each of these times. If None, any number are allowed at any moment.

    Examples
    --------
    A stock of goods runs down at a steady rate. It costs 1 a year to hold or to owe a unit, and 0.5 to reorder:

    >>> order = pdesolve.Impulse(pdesolve.Control(0, 5), lambda t, x, size: x + size, reward=0.5)
    >>> shop = pdesolve.ControlEquation(
    ...     horizon=np.inf,
    ...     axis=pdesolve.Axis(-3, 3),
    ...     drift=-1.0,
    ...     volatility=0.3,
    ...     discount=0.05,
    ...     source=lambda t, x: np.abs(x),
    ...     impulse=order,
    ...     minimise=True,
    ...     start=0.0,
    ... )
    >>> round(pdesolve.solve(shop, tol=1e-3).results["lower_trigger"], 1)
    -0.8
    """

    size: Control
    to: Callable[..., Any]
    reward: Coefficient = 0.0
    times: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.size, Control) or self.size.best is not None:
            raise InputError("impulse: size must be a Control with limits or choices, such as Control(-5, 5).")
        if not callable(self.to):
            raise InputError(f"impulse: to must be a function of (t, x, size); got {self.to!r}.")


def landed(name: str, to: Callable[..., Any], t: Any, states: Sequence[Any], size: Any) -> list[Array]:
    """Each state after a move. None is broadcast, and any may be infinite or NaN."""
    try:
        with np.errstate(all="ignore"):
            found = to(t, *states, size)
        pair = found if isinstance(found, tuple | list) else (found, *states[1:])
        if len(pair) == len(states):
            return [np.asarray(state, dtype=float) for state in pair]
    except (TypeError, ValueError) as error:
        arguments = ", ".join(["t", *"xy"[: len(states)], "size"])
        raise InputError(f"{name}: to({arguments}) failed on arrays: {error}. Write it with NumPy.") from error
    raise InputError(f"{name}: to must give the first state, or with two states a pair.")
