"""Reading a grid function between its nodes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError

_WIDTH = 6


class Reading(NamedTuple):
    value: Any
    slope: Any
    curvature: Any


def interpolate(nodes: ArrayLike, values: ArrayLike, points: ArrayLike, width: int = _WIDTH) -> Reading:
    """Read a smooth function, and two derivatives, between its nodes. Past the ends it goes on as a line.

    Parameters
    ----------
    nodes, values
        Increasing states, and the function at them.
    points
        Where to read: a number or an array.
    width
        The nodes in each polynomial. Six put the error of reading, curvature included, well below a grid's own.

    Returns
    -------
    tuple
        The `value`, `slope` and `curvature`, each shaped like `points`.

    Examples
    --------
    >>> pdesolve.interpolate([0, 1, 2, 3], [0, 1, 4, 9], 1.5)
    Reading(value=2.25, slope=3.0, curvature=2.0)
    """
    nodes, row, wanted = plain(nodes), plain(values)[None], np.array(points, float, order="C")
    if nodes.ndim != 1 or row.shape != (1, len(nodes)) or not len(nodes) or width < 1:
        raise InputError(
            f"interpolate needs a value for each of one or more nodes, and a width of 1 or more; got shapes "
            f"{nodes.shape} and {row.shape[1:]}, and {width}."
        )
    found = np.empty((1, 3, wanted.size))
    kernels.interpolation.derivatives(nodes, row, 0, len(nodes), wanted.ravel(), found, np.empty(width))
    return Reading(*(found.reshape(3, *wanted.shape) if wanted.ndim else found.ravel().tolist()))


def read_rows(nodes: Array, rows: Array, run: slice, point: float) -> list[float]:
    """The value, slope and curvature of each row in turn, from a run of the nodes."""
    found = np.empty((len(rows), 3, 1))
    kernels.interpolation.derivatives(
        nodes, rows, run.start, run.stop, np.array([point], float), found, np.empty(_WIDTH)
    )
    return found.ravel().tolist()


def plain(given: ArrayLike) -> Array:
    """The one kind of array that kernels are compiled for."""
    array = np.asarray(given, float)
    return array if array.flags.carray else array.copy()
