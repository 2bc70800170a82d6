"""The weights that an equilibrium's objective puts on the mean and on the variance."""

from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, evaluate
from pdesolve.core.errors import InputError
from pdesolve.equations.equilibrium import EquilibriumEquation

_IMAGINARY_STEP = 1e-200
# An infinite aversion, as to a standard deviation of 0, is cut to this. The mean then only breaks ties.
_MOST_AVERSION = 1e100
_BY_HAND = "Write it with arithmetic, powers, np.sqrt, np.exp and np.log, or give its derivatives as `marginals`."


def objective_at(equation: EquilibriumEquation, t: Any, x: Array, mean: Array, variance: Array) -> Array:
    values = evaluate("objective", equation.objective, t=t, x=x, mean=mean, variance=np.maximum(variance, 0.0))
    return values + np.zeros_like(mean)


def weights(equation: EquilibriumEquation, t: float, x: Array, mean: Array, variance: Array) -> Array:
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


def verify_weights(equation: EquilibriumEquation, t: float, x: Array, mean: Array, variance: Array) -> None:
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
