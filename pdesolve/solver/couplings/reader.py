"""Reading a function on the mesh wherever a move lands. Such a function is flat: its lines lie end to end."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.reading import plain


class Rows(NamedTuple):
    """A sparse matrix, stored with a column of node numbers and one of weights for each of its rows."""

    numbers: NDArray[np.intp]
    weights: Array

    def __call__(self, values: Array) -> Array:
        return (self.weights * values[self.numbers]).sum(axis=0)

    def less(self, other: "Rows") -> "Rows":
        return Rows(np.vstack([self.numbers, other.numbers]), np.vstack([self.weights, -other.weights]))

    @property
    def nearest(self) -> NDArray[np.intp]:
        return np.take_along_axis(self.numbers, self.weights.argmax(axis=0)[None], 0)[0]

    def matrix(self, width: int) -> Any:
        count, height = self.numbers.shape
        parts = self.weights.T.ravel(), self.numbers.T.ravel(), count * np.arange(height + 1)
        return scipy.sparse.csr_array(parts, shape=(height, width))


class Reader:
    """By cubics that cross no kink. Past the ends a function goes on as a line."""

    def __init__(self, mesh: Mesh, kinks: Sequence[float] = (), lane_kinks: Sequence[float] = ()) -> None:
        self._along = _axis(mesh.nodes, kinks)
        self._across = _axis(np.zeros(1) if mesh.lanes is None else mesh.lanes, lane_kinks)

    def function(self, values: Array) -> Callable[..., Array]:
        """The flat `values` as a function of the states. It is NaN off the mesh."""
        kernel, table = kernels.interpolation.read_lines, kernels.interpolation.cubics(self._along, values)

        def read(x: Array, y: Any = 0.0) -> Array:
            places = np.empty((2, *np.broadcast(x, y).shape))
            places[0], places[1] = x, y
            return kernel(self._along[0], self._across, table, *places.reshape(2, -1)).reshape(places.shape[1:])

        return read

    def rows(self, states: Sequence[Array], width: int = 4) -> Rows:
        """What reads a flat function at each (x, y) or, with no y, one line at each x."""
        x, *y = states
        numbers, weights = kernels.interpolation.stencils(self._along, plain(x), width)
        if not y:
            return Rows(numbers, weights)
        lanes, shares = kernels.interpolation.stencils(self._across, plain(y[0]), width)
        used = shares.any(axis=1)
        numbers = numbers + len(self._along[0]) * lanes[used, None]
        return Rows(numbers.reshape(-1, len(x)), (weights * shares[used, None]).reshape(-1, len(x)))


def _axis(nodes: Array, kinks: Sequence[float]) -> tuple[Any, ...]:
    ends = np.union1d([0, len(nodes) - 1], nodes.searchsorted(kinks).clip(max=len(nodes) - 1))
    piece = ends.searchsorted(np.arange(len(nodes)), "right").clip(max=len(ends) - 1)
    return plain(nodes), ends[piece - 1], ends[piece]
