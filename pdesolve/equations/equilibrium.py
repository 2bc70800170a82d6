"""Time-inconsistent control in one state: the extended HJB system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError
from pdesolve.equations.base import Equation, Shift, absent
from pdesolve.equations.moves import Impulse, KnockOut, PoissonJumps
from pdesolve.grids.edges import Dirichlet, Linear, Neumann, StateConstraint


@dataclass(frozen=True, kw_only=True)
class EquilibriumEquation(Equation):
    """At each (t, x), maximise objective(t, x, Y, V) while later selves do the same.

    Y and V are the mean and the variance of the discounted `source` plus the discounted `terminal`. With
    L = drift ∂_x + ½ volatility² ∂_xx they solve

        Y_t + L Y + source − discount Y = 0
        V_t + L V + volatility² Y_x² − 2 discount V = 0

    Each of the four coefficients is a number or a NumPy function of (t, x, *controls). `Equation` describes
    the shared fields. The scheme is TR-BDF2 unless the grid names another.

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

    References
    ----------
    Kronborg (2014), theorem 4.2.1, with the variance in place of the second moment.

    Examples
    --------
    The mean-variance investor of Basak and Chabakauri (2010), with no interest:

    >>> investor = pdesolve.EquilibriumEquation(
    ...     horizon=5.0,
    ...     axis=pdesolve.Axis(-5, 8),
    ...     objective=lambda t, x, mean, variance: mean - variance,
    ...     terminal=lambda x: x,
    ...     controls={"amount": pdesolve.Control(-5, 5)},
    ...     drift=lambda t, x, amount: 0.04 * amount,
    ...     volatility=lambda t, x, amount: 0.2 * amount,
    ...     start=1.0,
    ... )
    >>> round(pdesolve.solve(investor).results["amount"], 4)
    0.5
    """

    _results: ClassVar[tuple[str, ...]] = ("value", "mean", "variance", "standard_deviation")
    _edge_kinds: ClassVar[Any] = Linear | Dirichlet | Neumann | StateConstraint

    objective: Callable[..., Any]
    marginals: Callable[..., Any] | None = None
    obstacle: Coefficient | None = absent(None)
    upper_obstacle: Coefficient | None = absent(None)
    exercise_times: Sequence[float] | None = absent(None)
    exercise_from: float = absent(0.0)
    minimise: bool = absent(False)
    without_stopping: bool = absent(False)
    knock_outs: Sequence[KnockOut] = absent(())
    poisson: PoissonJumps | None = absent(None)
    impulse: Impulse | None = absent(None)
    sensitivities: Mapping[str, Shift] = absent({})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_horizon()
        for name, function in (("objective", self.objective), ("marginals", self.marginals or self.objective)):
            if not callable(function):
                raise InputError(f"{name} must be a function of (t, x, mean, variance); got {function!r}.")
        if opposed := [name for name, control in self.controls.items() if control.opponent]:
            raise InputError(f"controls: {opposed[0]!r} is an opponent's, which only a ControlEquation can have.")
