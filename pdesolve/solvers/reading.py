"""Reading a grid function between its nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdesolve import kernels
from pdesolve.arrays import Array

# Six nodes put the error of reading, curvature included, well below the second-order error of the grid.
_READING_NODES = 6


class Reading(NamedTuple):
    value: float
    slope: float
    curvature: float


def read(nodes: Array, values: Array, point: float) -> Reading:
    """The value and two derivatives at one point. Pass only nodes on which the function is smooth."""
    return Reading(*derivatives(nodes, values, [point])[:, 0].tolist())


def derivatives(nodes: Array, values: Array, points: ArrayLike, width: int = _READING_NODES) -> Array:
    """The value, slope and curvature at `points`, stacked along a first axis."""
    wanted = np.asarray(points, dtype=float)
    arrays = (np.require(array, float, "CW") for array in (nodes, values, wanted.ravel()))
    return kernels.interpolation.derivatives(*arrays, width).reshape(3, *wanted.shape)


def interpolate(nodes: Array, values: Array, points: ArrayLike) -> Array:
    """Cubic interpolation, continued as a straight line beyond the ends."""
    return derivatives(nodes, values, points, 4)[0]
