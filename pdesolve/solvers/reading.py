"""Reading a grid function between its nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdesolve import kernels
from pdesolve.core.arrays import Array

# Six nodes put the error of reading, curvature included, well below the second-order error of the grid.
_READING_NODES = 6


class Reading(NamedTuple):
    value: float
    slope: float
    curvature: float


def read(nodes: Array, values: Array, point: float) -> Reading:
    """The value and two derivatives at one point. Pass only nodes on which the function is smooth."""
    found = kernels.interpolation.derivatives(_plain(nodes), _plain(values), np.array([point], float), _READING_NODES)
    return Reading(*found.ravel().tolist())


def derivatives(nodes: Array, values: Array, points: ArrayLike, width: int = _READING_NODES) -> Array:
    """The value, slope and curvature at `points`, stacked along a first axis."""
    wanted = np.asarray(points, dtype=float)
    found = kernels.interpolation.derivatives(_plain(nodes), _plain(values), _plain(wanted.ravel()), width)
    return found.reshape(3, *wanted.shape)


def _plain(given: ArrayLike) -> Array:
    """The one kind of array that the kernel is compiled for."""
    array = np.asarray(given, dtype=float)
    return array if array.flags.carray else array.copy()


def interpolate(nodes: Array, values: Array, points: ArrayLike) -> Array:
    """Cubic interpolation, continued as a straight line beyond the ends."""
    return derivatives(nodes, values, points, 4)[0]


def smooth_derivatives(nodes: Array, values: Array, boundaries: Sequence[float] = ()) -> tuple[Array, Array]:
    """The slope and curvature at every node, by findiff, with no stencil across one of `boundaries`."""
    from findiff import Diff

    slope, curvature = np.zeros(len(nodes)), np.zeros(len(nodes))
    for run in np.split(np.arange(len(nodes)), np.searchsorted(nodes, sorted(boundaries))):
        if len(run) >= 2 * _READING_NODES:
            # In units of the smallest cell, since findiff's weights lose accuracy for very small or large ones.
            cell = np.diff(nodes[run]).min()
            derivative = Diff(0, nodes[run] / cell)
            slope[run], curvature[run] = derivative(values[run]) / cell, (derivative**2)(values[run]) / cell**2
        elif len(run):
            _, slope[run], curvature[run] = derivatives(nodes[run], values[run], nodes[run])
    return slope, curvature
