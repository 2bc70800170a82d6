"""Array types, and the guarded call of a model's functions."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.errors import InputError

Array: TypeAlias = NDArray[np.float64]
# A number, or a function of NumPy arrays that broadcast against each other.
Coefficient: TypeAlias = float | Callable[..., Any]


# Stands for an infinite obstacle, so that kernels meet no inf − inf.
NEVER = 1e100


@np.errstate(all="ignore")
def evaluate(name: str, function: Coefficient, /, **arguments: Any) -> Array:
    """Call `function` on the arguments, in order, and refuse a result that is not finite.

    The result is not broadcast: it keeps only the axes that it depends on. An obstacle may be infinite.
    """
    return _evaluate(name, function, arguments)


def _evaluate(name: str, function: Coefficient, arguments: dict[str, Any]) -> Array:
    try:
        raw = function(*arguments.values()) if callable(function) else function
        values = np.asarray(raw, float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name}({', '.join(arguments)}) failed on arrays: {error}. "
            "Write it with NumPy operations, such as np.maximum and np.where."
        ) from error
    if is_finite(values) if values.ndim else math.isfinite(values):
        return values
    if name.endswith("obstacle"):
        values = values.clip(-NEVER, NEVER)
    if not np.isfinite(values).all():
        values, *points = np.broadcast_arrays(values, *arguments.values())
        first = np.argmin(np.isfinite(values))
        place = ", ".join(f"{key} = {p.flat[first]:.6g}" for key, p in zip(arguments, points, strict=True))
        raise InputError(
            f"{name} is {values.flat[first]} at {place}. Make it finite there, or leave that point out of the domain."
        )
    return values


def is_finite(values: Array) -> bool:
    """Whether all are. On small arrays this takes half the time of `np.isfinite(values).all()`."""
    return b"\0" not in np.isfinite(values).tobytes()


def tabulate(name: str, function: Coefficient, times: Array, points: Array) -> Array:
    """A function of (t, x) as a table with a column for each point: one row if it ignores t, else one a time.

    `times` is a column. Use it under `np.errstate(all="ignore")`.
    """
    if not callable(function) and math.isfinite(function):
        values: Any = function
        rows = 1
    else:
        values = _evaluate(name, function, {"t": times, "x": points})
        if values.shape == points.shape and values.flags.carray:
            return values[None]
        rows = len(times) if values.ndim == 2 and len(values) != 1 else 1
        if values.shape == (rows, len(points)) and values.flags.carray:
            return values
    table = np.empty((rows, len(points)))
    try:
        table[:] = values
    except ValueError:
        raise InputError(f"{name} returned shape {values.shape}. Return one value for each (t, x).") from None
    return table


def tabulate_sparsely(name: str, function: Coefficient, times: Array, **states: Array) -> Array:
    """A function of time and two states as a table by each. An axis that it ignores has one entry."""
    (x, nodes), (y, lanes) = states.items()
    values = evaluate(name, function, t=times[:, None, None], **{x: nodes[:, None], y: lanes})
    shape, full = (1,) * (3 - values.ndim) + values.shape, (len(times), len(nodes), len(lanes))
    if len(shape) != 3 or any(size not in (1, whole) for size, whole in zip(shape, full, strict=True)):
        raise InputError(f"{name} returned shape {values.shape}. Return one value for each (t, {x}, {y}).")
    return values.reshape(shape)


def named_arguments(t: Any, states: Sequence[Any], others: Iterable[tuple[str, Any]] = ()) -> dict[str, Any]:
    """For `evaluate`. A space keeps a user's name apart from those of the time and the states."""
    place = dict(zip("txy", (t, *states), strict=False))
    return place | {f"{name} " if name in place else name: value for name, value in others}


def neighbours(nodes: Array, points: Any) -> tuple[Any, Any, Any]:
    """The nodes on each side of each point, and its share of the way from the first. Past an end it is on that end."""
    place = np.interp(points, nodes, np.arange(len(nodes)))
    below = place.astype(int)
    return below, np.minimum(below + 1, len(nodes) - 1), place - below


def float_or_array(values: Any) -> Any:
    return values if np.ndim(values) else float(values)
