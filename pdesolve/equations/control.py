"""Stochastic control: the Hamilton-Jacobi-Bellman equation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdesolve.core.arrays import Array
from pdesolve.equations.base import Shift, absent
from pdesolve.equations.hamiltonian import Chooser
from pdesolve.equations.two_states import OneOrTwoStates
from pdesolve.grids.edges import Asymptote


@dataclass(frozen=True, kw_only=True)
class ControlEquation(OneOrTwoStates):
    """V_t + max over the controls of [drift V_x + ½ volatility² V_xx − discount V + source] = 0.

    Each of the four coefficients is a number or a NumPy function of (t, x, *controls). `Equation` describes
    the shared fields. With one state the scheme is TR-BDF2 unless the grid names another. Two states are stated as
    in a `LinearEquation`, and the controls come after both.

    Attributes
    ----------
    controls
        Each `Control` by name, in the order in which the coefficients take them. An `impulse` needs no other control.

    Examples
    --------
    Merton's investor, with a risk aversion of 2:

    >>> investor = pdesolve.ControlEquation(
    ...     horizon=5.0,
    ...     axis=pdesolve.Axis(0.1, 10, log=True),
    ...     terminal=lambda x: -1 / x,
    ...     controls={"share": pdesolve.Control(0, 1)},
    ...     drift=lambda t, x, share: (0.02 + 0.04 * share) * x,
    ...     volatility=lambda t, x, share: 0.2 * share * x,
    ...     start=1.0,
    ... )
    >>> round(pdesolve.solve(investor).results["share"], 3)
    0.5
    """

    edges: tuple[Any, Any] = (Asymptote(), Asymptote())
    sensitivities: Mapping[str, Shift] = absent({})

    def chooser(self, t: float, x: Array) -> Chooser:
        """What picks the best controls at time t and the states x."""
        return Chooser.of(self, t, x)
