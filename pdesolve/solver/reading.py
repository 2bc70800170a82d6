"""Reading a grid function between its nodes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdesolve import kernels
from pdesolve.core.arrays import Array


class Reading(NamedTuple):
    value: Any
    slope: Any
    curvature: Any


def interpolate(nodes: ArrayLike, values: ArrayLike, points: ArrayLike, width: int = 6) -> Reading:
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
    wanted = np.asarray(points, dtype=float)
    found = kernels.interpolation.derivatives(plain(nodes), plain(values), plain(wanted.ravel()), width)
    return Reading(*(found.reshape(3, *wanted.shape) if wanted.ndim else found.ravel().tolist()))


def plain(given: ArrayLike) -> Array:
    """The one kind of array that kernels are compiled for."""
    array = np.asarray(given, dtype=float)
    return array if array.flags.carray else array.copy()
