"""Reading a stored surface at any time and state."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array


def read_surface(answer: Answer, name: str, *place: ArrayLike, width: int = 2) -> Any:
    """One of an answer's fields between its nodes. It works as well on an answer that was loaded from a file.

    Parameters
    ----------
    answer, name
        The field.
    *place
        A coordinate for each of its dimensions, usually time and state. Arrays broadcast.
    width
        The nodes along each dimension in one polynomial. With 2 it is linear, and goes on so past the ends.

    Returns
    -------
    ndarray or float
        The field at each place.

    Examples
    --------
    >>> axes = {name: pdesolve.Field(np.array([0.0, 1.0]), (name,)) for name in ("time", "state")}
    >>> fields = axes | {"value": pdesolve.Field(np.array([[0.0, 2.0], [1.0, 3.0]]), ("time", "state"))}
    >>> pdesolve.read_surface(pdesolve.Answer({}, fields=fields), "value", 0.5, [0.0, 2.0]).tolist()
    [0.5, 4.5]
    """
    field = answer.data[name]
    values: Any = field.values
    stencils = [
        _stencil(answer[dim], np.asarray(at, dtype=float), width) for dim, at in zip(field.dims, place, strict=True)
    ]
    while stencils and not stencils[0][0][0].ndim:  # One time for many states: blend whole rows first.
        values = sum(weight * values[index] for index, weight in stencils.pop(0))
    total: Any = 0.0
    for corner in product(*stencils):
        term = values[tuple(index for index, _ in corner)]
        for _, weight in corner:
            term = term * weight
        total = total + term
    return total


def _stencil(nodes: Array, points: Array, width: int) -> list[tuple[NDArray[np.intp], Any]]:
    """The nearest nodes to each point, with Lagrange's weights."""
    width = min(width, len(nodes))
    first = np.clip(nodes.searchsorted(points, "right") - width // 2, 0, len(nodes) - width)
    near = [nodes[first + k] for k in range(width)]
    weights: list[Any] = [1.0] * width
    for k, other in product(range(width), repeat=2):
        if k != other:
            weights[k] = weights[k] * (points - near[other]) / (near[k] - near[other])
    return [(first + k, weight) for k, weight in enumerate(weights)]
