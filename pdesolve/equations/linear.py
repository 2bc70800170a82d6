"""Prices, expectations and optimal stopping."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pdesolve.equations.base import absent
from pdesolve.equations.controls import Control
from pdesolve.equations.moves import Impulse
from pdesolve.equations.two_states import OneOrTwoStates


@dataclass(frozen=True, kw_only=True)
class LinearEquation(OneOrTwoStates):
    """V_t + drift V_x + ½ volatility² V_xx − discount V + source = 0, with obstacle ≤ V ≤ upper_obstacle.

    Each coefficient is a number or a NumPy function of (t, x). `Equation` describes the shared fields.

    With a pair of axes every function takes both states. `drift` and `volatility` are then a pair or give one,
    `kinks`, `edges` and `start` have an entry for each axis, and the two noises have a `correlation`.

    Attributes
    ----------
    sensitivities
        Parameters to differentiate the value by, each a `Shift`. The terminal value and the obstacle are held fixed.

    Examples
    --------
    An American put:

    >>> put = pdesolve.LinearEquation(
    ...     horizon=1.0,
    ...     axis=pdesolve.Axis(20, 500, log=True),
    ...     drift=lambda t, x: 0.05 * x,
    ...     volatility=lambda t, x: 0.2 * x,
    ...     discount=0.05,
    ...     obstacle=lambda t, x: np.maximum(100 - x, 0),
    ...     kinks=[100],
    ...     start=100,
    ... )
    >>> round(pdesolve.solve(put, tol=1e-4).results["value"], 2)
    6.09
    """

    controls: Mapping[str, Control] = absent({})
    impulse: Impulse | None = absent(None)
