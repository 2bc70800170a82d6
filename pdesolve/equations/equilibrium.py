"""Time-inconsistent control: the extended HJB system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError
from pdesolve.equations.base import Shift, absent
from pdesolve.equations.expectations import Expectation
from pdesolve.equations.moves import Impulse, KnockOut, PoissonJumps
from pdesolve.equations.two_states import OneOrTwoStates
from pdesolve.grids.edges import Asymptote

# Those of the other fields of a solution, and of the other quantities of a simulation.
_TAKEN_NAMES = (
    *("value", "time", "state", "second_state", "regime", "shown", "axis_ends", "running", "deviation_gain"),
    *("check_time", "check_state", "check_second_state"),
)


@dataclass(frozen=True, kw_only=True)
class EquilibriumEquation(OneOrTwoStates):
    """At each (t, x), maximise objective(t, x, E₁, E₂, …) while later selves do the same.

    With L = drift ∂_x + ½ volatility² ∂_xx, each of the `expectations` solves

        E_t + L E + source − discount E = 0

    and the controls maximise the sum of those left sides, each times the objective's derivative by that E.

    With no `expectations` the objective takes the mean Y and the variance V of the equation's own discounted
    `source` and `terminal`. Y solves the same equation, and

        V_t + L V + volatility² Y_x² − 2 discount V = 0

    Each coefficient is a number or a NumPy function of (t, x, *controls). `Equation` describes the shared fields.
    Two states, or regimes, are stated as in a `LinearEquation`, and the objective then takes both.

    Attributes
    ----------
    expectations
        Each `Expectation` by name, in the order in which the objective takes them.
    objective
        F(t, x, *expectations), or F(t, x, mean, variance). It is differentiated by calling it on complex numbers.
    marginals
        For an objective that cannot take complex numbers: a function of the same arguments that gives its
        derivative by each expectation, or by the mean and the variance. Any positive multiple of them will do.
    controls
        Each Control by name, in the order in which the coefficients take them. A `best` is the same function as in
        a ControlEquation. It is given the sum of the expectations, each times the objective's derivative by it, and
        the same sums of their slopes and curvatures. For a mean and a variance, with k = −F_V / F_Y, those are
        Y − 2k V, Y_x − k V_x and Y_xx − k (V_xx + 2 Y_x²).
    axis, edges
        The range of x, and the conditions at its ends. Past a Linear edge the slopes of a mean and a variance go on
        as lines, and an expectation keeps the shape of its own rewards. A Dirichlet edge stops the state, and pays
        its value to the mean or to every expectation. A Neumann edge reflects it.

    References
    ----------
    Björk, Khapko and Murgoci (2017). Kronborg (2014), theorem 4.2.1, with the variance in place of the second moment.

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

    _results: ClassVar[tuple[str, ...]] = ("value",)

    objective: Callable[..., Any] = field()
    marginals: Callable[..., Any] | None = None
    expectations: Mapping[str, Expectation] = field(default_factory=dict)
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
        self._check_expectations()
        super().__post_init__()
        self._need_horizon()
        for name, function in (("objective", self.objective), ("marginals", self.marginals or self.objective)):
            if not callable(function):
                arguments = ", ".join(self.expectations or ("mean", "variance"))
                raise InputError(f"{name} must be a function of (t, x, {arguments}); got {function!r}.")
        edges = [*self._normal_form.edges, *getattr(self._normal_form, "path_edges", ())]
        if self._has_variance and any(isinstance(edge, Asymptote) for edge in edges):
            raise InputError("edges must be Linear, Dirichlet, Neumann or StateConstraint for a mean and a variance.")
        if opposed := [name for name, control in self.controls.items() if control.opponent]:
            raise InputError(f"controls: {opposed[0]!r} is an opponent's, which only a ControlEquation can have.")

    def _check_expectations(self) -> None:
        given = self.expectations
        if not isinstance(given, Mapping) or not all(
            isinstance(name, str) and isinstance(own, Expectation) for name, own in given.items()
        ):
            raise InputError(
                'expectations must map names to Expectations, such as {"wealth": Expectation(terminal=f)}.'
            )
        if taken := [name for name in given if name in _TAKEN_NAMES or name.startswith("policy_")]:
            raise InputError(f"expectations: {taken[0]!r} is the name of another result. Rename the expectation.")
        for name in ("source", "terminal", "discount") if given else ():
            if callable(own := getattr(self, name)) or own != 0:
                raise InputError(f"{name} belongs to each Expectation once there are expectations. Give it there.")
