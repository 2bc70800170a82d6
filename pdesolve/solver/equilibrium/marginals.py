"""The weights that an equilibrium's objective puts on each of its arguments.

`values` has a row for each: the expectations, or the mean and the variance.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, evaluate, named_arguments
from pdesolve.core.errors import InputError

_IMAGINARY_STEP = 1e-200
# An infinite aversion, as to a standard deviation of 0, is cut to this. The mean then only breaks ties.
_MOST_AVERSION = 1e100
_BY_HAND = "Write it with arithmetic, powers, np.sqrt, np.exp and np.log, or give its derivatives as `marginals`."


def names_of(equation: Any) -> list[str]:
    return list(equation.expectations or ("mean", "variance"))


def admissible(equation: Any, values: Any) -> list[Array]:
    """Rounding can leave a variance just below 0."""
    return [values[0], np.maximum(values[1], 0.0)] if equation._has_variance else list(values)


def objective_at(equation: Any, t: Any, states: Sequence[Array], values: Any) -> Array:
    named = _arguments(equation, t, states, admissible(equation, values))
    return evaluate("objective", equation.objective, **named) + np.zeros_like(values[0])


def weights(equation: Any, t: float, states: Sequence[Array], values: Array) -> Array:
    """The objective's derivatives. Those by a mean and a variance are scaled so that the first is 1 or −1."""
    rows, found = admissible(equation, values), np.empty(values.shape)
    try:
        if equation.marginals is not None:
            for row, marginal in zip(found, equation.marginals(t, *states, *rows), strict=True):
                row[:] = marginal
        # The complex step has no cancellation, however small one argument is beside another.
        for k, own in enumerate(rows if equation.marginals is None else ()):
            found[k] = np.imag(equation.objective(t, *states, *rows[:k], own + 1j * _IMAGINARY_STEP, *rows[k + 1 :]))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        objective_at(equation, t, states, values)
        if equation.marginals is not None:
            arguments = ", ".join(_arguments(equation, t, states, rows))
            wanted = "a pair of arrays" if len(rows) == 2 else "an array for each expectation"
            raise InputError(f"marginals({arguments}) must give {wanted}: {error}.") from error
        raise InputError(f"objective cannot be differentiated: {error}. {_BY_HAND}") from error
    if equation._has_variance:
        found[1] = np.where(found[1] == 0, 0.0, (found[1] / np.abs(found[0])).clip(-_MOST_AVERSION, _MOST_AVERSION))
        found[0] = np.sign(found[0]) + (found[0] == 0)
    elif equation.marginals is None:
        found /= _IMAGINARY_STEP
    if not np.isfinite(found).all():
        objective_at(equation, t, states, values)
        place = _place(_arguments(equation, t, states, rows), int(np.isfinite(found).all(axis=0).argmin()))
        raise InputError(
            f"objective has no derivative at {place}. Give `marginals` that are finite there, or leave that state "
            "out of the domain."
        )
    return found


def verify_weights(equation: Any, t: float, states: Sequence[Array], values: Array) -> None:
    """Refuse weights that disagree with differences of the objective. A few nodes may sit on its kinks."""
    moves = 1e-5 * np.abs(admissible(equation, values))
    if equation._has_variance:
        moves[0] += 1e-5 * np.sqrt(np.abs(values[1]))
    units, columns = np.eye(len(values))[:, :, None], np.arange(values.shape[1])
    higher, lower = (
        np.array([objective_at(equation, t, states, values + side * moves * unit) for unit in units])
        for side in (1, -1)
    )
    seen, expected = higher - lower, weights(equation, t, states, values) * moves
    rounding = 1e-13 * (np.abs(higher) + np.abs(lower) + 1e5 * np.abs(seen)).sum(axis=0) * np.abs(expected).sum(axis=0)
    largest = np.abs(expected).argmax(axis=0)
    one, other = seen * expected[largest, columns], expected * seen[largest, columns]
    askew = np.abs(one - other) > 1e-4 * (np.abs(one) + np.abs(other)) + rounding
    wrong = askew.any(axis=0) | ((seen * expected).sum(axis=0) < -rounding)
    if wrong.sum() > 0.1 * len(wrong):
        place = _place(_arguments(equation, t, states, ()), int(wrong.argmax()))
        if equation.marginals is not None:
            raise InputError(f"marginals are not the objective's derivatives at {place}. Correct or remove them.")
        raise InputError(f"objective cannot be differentiated on complex numbers, as at {place}. {_BY_HAND}")


def _arguments(equation: Any, t: Any, states: Sequence[Array], values: Sequence[Array]) -> dict[str, Any]:
    return named_arguments(t, states, zip(names_of(equation), values, strict=False))


def _place(arguments: dict[str, Any], node: int) -> str:
    return ", ".join(f"{name} = {own[node] if np.ndim(own) else own:.6g}" for name, own in arguments.items())
