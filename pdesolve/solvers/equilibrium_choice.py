"""What one self chooses: the objective's weights on mean and variance, and the controls that are best for them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, evaluate
from pdesolve.core.errors import InputError
from pdesolve.solvers.controls import TERMS, Chooser, Policy

if TYPE_CHECKING:
    from pdesolve.solvers.equilibrium import EquilibriumEquation

_IMAGINARY_STEP = 1e-200
# An infinite aversion, as to a standard deviation of 0, is cut to this. The mean then only breaks ties.
_MOST_AVERSION = 1e100
RESIDUE = 1e-75
# A gain below this share of its terms is a tie, which the lower limit wins.
_TIE = 1e-9
_BY_HAND = "Write it with arithmetic, powers, np.sqrt, np.exp and np.log, or give its derivatives as `marginals`."


def without_residue(controls: Any) -> Array:
    """Controls with 0 in place of what the cap on the aversion leaves."""
    return np.where(np.abs(controls) < RESIDUE, 0.0, controls)


def objective_at(equation: "EquilibriumEquation", t: Any, x: Array, mean: Array, variance: Array) -> Array:
    values = evaluate("objective", equation.objective, t=t, x=x, mean=mean, variance=np.maximum(variance, 0.0))
    return values + np.zeros_like(mean)


def weights(equation: "EquilibriumEquation", t: float, x: Array, mean: Array, variance: Array) -> Array:
    """F_Y and F_V, scaled so that the first is 1 or −1."""
    variance, found = np.maximum(variance, 0.0), np.empty((2, len(x)))
    try:
        if equation.marginals is not None:
            found[0], found[1] = equation.marginals(t, x, mean, variance)
        else:
            # The complex step has no cancellation, however small the variance is beside the mean.
            found[0] = np.imag(equation.objective(t, x, mean + 1j * _IMAGINARY_STEP, variance))
            found[1] = np.imag(equation.objective(t, x, mean, variance + 1j * _IMAGINARY_STEP))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        objective_at(equation, t, x, mean, variance)
        if equation.marginals is not None:
            raise InputError(f"marginals(t, x, mean, variance) must give a pair of arrays: {error}.") from error
        raise InputError(f"objective cannot be differentiated: {error}. {_BY_HAND}") from error
    found[1] = np.where(found[1] == 0, 0.0, (found[1] / np.abs(found[0])).clip(-_MOST_AVERSION, _MOST_AVERSION))
    if np.isnan(found).any():
        objective_at(equation, t, x, mean, variance)
        node = np.isnan(found).any(axis=0).argmax()
        raise InputError(
            f"objective has no derivative at t = {t:.6g}, x = {x[node]:.6g}, mean = {mean[node]:.6g}, variance = "
            f"{variance[node]:.6g}. Give `marginals` that are finite there, or leave that state out of the domain."
        )
    found[0] = np.where(found[0] < 0, -1.0, 1.0)
    return found


def verify_weights(equation: "EquilibriumEquation", t: float, x: Array, mean: Array, variance: Array) -> None:
    """Refuse weights that disagree with differences of the objective. A few nodes may sit on its kinks."""
    moves = 1e-5 * np.array([np.abs(mean) + np.sqrt(np.abs(variance)), np.maximum(variance, 0.0)])
    higher = np.array([objective_at(equation, t, x, *([mean, variance] + moves * e[:, None])) for e in np.eye(2)])
    lower = np.array([objective_at(equation, t, x, *([mean, variance] - moves * e[:, None])) for e in np.eye(2)])
    seen, expected = higher - lower, weights(equation, t, x, mean, variance) * moves
    rounding = 1e-13 * (np.abs(higher) + np.abs(lower)).sum(axis=0) * np.abs(expected).sum(axis=0)
    crossed = seen * expected[::-1]
    askew = np.abs(crossed[0] - crossed[1]) > 1e-4 * np.abs(crossed).sum(axis=0) + rounding
    wrong = askew | ((seen * expected).sum(axis=0) < -rounding)
    if wrong.sum() > 0.1 * len(x):
        place = f"t = {t:.6g}, x = {x[wrong.argmax()]:.6g}"
        if equation.marginals is not None:
            raise InputError(f"marginals are not the objective's derivatives at {place}. Correct or remove them.")
        raise InputError(f"objective cannot be differentiated on complex numbers, as at {place}. {_BY_HAND}")


class Cell(NamedTuple):
    """Where to centre a stage's share of time, and its length, both in units of the time since the last stage."""

    shift: float
    length: float


class Decider:
    """Chooses the controls stage after stage, and averages those that jump from limit to limit."""

    def __init__(self, equation: "EquilibriumEquation", x: Array) -> None:
        self.equation, self.x = equation, x
        self.functions = [getattr(equation, name) for name in TERMS]
        self.switches = [k for k in range(len(equation.controls)) if self._is_switch(k)]
        # Their limits are pinned to their value, so the rule is never looked at.
        self._controls = {
            name: replace(control, best=lambda *arguments: 0.0) if k in self.switches else control
            for k, (name, control) in enumerate(equation.controls.items())
        }
        self.gains: dict[int, Array] = {}

    def plain(self, t: float, x: Array) -> Chooser:
        return Chooser(self.equation.controls, self.functions, 1.0, t, x)

    def chooser(self, t: float, x: Array) -> Chooser:
        return Chooser(self._controls, self.functions, 1.0, t, x)

    def choose(
        self,
        chooser: Chooser,
        local: Array,
        signs: Array,
        last: Policy | None,
        earlier: dict[int, Array] | None = None,
        cell: Cell = Cell(0.0, 0.0),  # noqa: B008
        **options: Any,
    ) -> Policy:
        """The best policy for `local`. `earlier` holds the last stage's gains; without it nothing is averaged."""
        limits, source, turned = chooser.limits, self.functions[3], bool(signs.min() < 0)
        if turned:
            signed = lambda *arguments: signs * (source(*arguments) if callable(source) else source)  # noqa: E731
            chooser.functions = [*self.functions[:3], signed]
        others, pinned, self.gains = last.controls if last else inner_values(chooser), list(limits), {}
        for k in self.switches:
            lower, upper = limits[k]
            gain = self.gains[k] = _gain(chooser, local, others, k)
            share = (gain > 0).astype(float)
            if earlier:
                change = gain - earlier[k]
                kernels.moments.share_above_zero(gain + cell.shift * change, cell.length * change, share)
            value = np.where(share == 1, upper, lower + share * (upper - lower))
            pinned[k] = value, value
        chooser.limits = pinned
        policy = chooser.choose(local, last, **options)
        chooser.limits, chooser.functions = limits, self.functions
        if turned:
            policy.terms[3] *= signs
        return policy

    def _is_switch(self, k: int) -> bool:
        """Whether the control is bounded, leaves the volatility alone and enters the rest linearly."""
        for time in self.equation.horizon * np.array([0.001, 0.29, 0.61, 0.999]):
            chooser = self.plain(float(time), self.x)
            lower, upper = chooser.limits[k]
            if not np.isfinite(upper - lower).all():
                return False
            trial = inner_values(chooser)
            trial[k] = lower + (upper - lower) * np.array([[0.0], [0.3], [1.0]]) + 0 * self.x
            low, middle, high = chooser.terms(trial, 3).swapaxes(0, 1)
            straight = np.abs(0.7 * low + 0.3 * high - middle) <= 1e-13 * (
                np.abs(low) + np.abs(high) + np.abs(low).max(axis=1, keepdims=True)
            )
            if not (straight.all() and np.isfinite(high - low).all() and np.array_equal(low[1], high[1])):
                return False
        return True


def inner_values(chooser: Chooser) -> list[Array]:
    """A value of each control within its limits, and not 0, which could hide how the others act."""
    values = []
    for control, (lower, upper) in zip(chooser.controls, chooser.limits, strict=True):
        inside = np.where(np.isfinite(upper - lower), lower + 0.618 * (upper - lower), np.clip(0.618, lower, upper))
        values.append(np.zeros(len(chooser.x)) + (inside if control.choices is None else control.choices[-1]))
    return values


def _gain(chooser: Chooser, local: Array, others: list[Array], k: int) -> Array:
    """What the maximand gains from one more unit of a control that enters it linearly."""
    lower, upper = chooser.limits[k]
    ends = np.empty((2, len(chooser.x)))
    ends[0], ends[1] = lower, np.where(upper > lower, upper, lower + np.abs(lower) + 1.0)
    terms = chooser.terms([*others[:k], ends, *others[k + 1 :]], 2)
    drift, _, discount, source = terms[:, 1] - terms[:, 0]
    moving = drift * local[1] - discount * local[0]
    gain = (moving + source - _TIE * (np.abs(moving) + np.abs(source))) / (ends[1] - ends[0])
    return np.where(np.isfinite(gain), gain, 0.0)
