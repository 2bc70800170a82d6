"""Two diffusing axes, laid out as kernels.adi reads them."""

from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import NEVER, Array
from pdesolve.grids.mesh import Mesh


class Planes:
    """`self[plane]` is a view with a row for each node and a column for each lane. The padding around it is inert.

    `one_sided` says of each of the four edges that it has no condition of its own.
    """

    def __init__(self, mesh: Mesh, one_sided: list[bool]) -> None:
        assert mesh.lanes is not None
        adi, vector, (nodes, lanes) = kernels.adi, kernels.lanes.LANES, mesh.shape
        height, width = (_padded(count, vector) for count in mesh.shape)
        start = 2 * width + vector  # Room for a stencil's two rows above the first.
        memory = kernels.lanes.workspace(adi.PLANES, (2 * start + height * width) // vector)
        self.memory, self.layout = memory.reshape(-1, 1), (start, memory.shape[1], nodes, lanes, height, width)
        memory[adi.LEAST], memory[adi.MOST] = -NEVER, NEVER
        body = memory[:, start : start + height * width]
        self._along = body.reshape(-1, height, width)[:, :nodes, :lanes]
        self._across = body[adi.DRIFT_ACROSS :].reshape(2, width, height)[:, :lanes, :nodes]
        self.stencils = _stencil(mesh.nodes, one_sided[:2], height), _stencil(mesh.lanes, one_sided[2:], width)
        self.scratch = kernels.lanes.workspace(adi.SCRATCH_ROWS, max(height, width))

    def __getitem__(self, plane: Any) -> Array:
        return self._along[plane]

    def transpose_second(self) -> None:
        """Call it whenever the second state's coefficients have changed."""
        self._across[:] = self._along[kernels.adi.SECOND_DRIFT : kernels.adi.SECOND_DIFFUSION + 1].transpose(0, 2, 1)


def _padded(count: int, vector: int) -> int:
    """Whole vectors. A long row has an odd number, which keeps the rows out of each other's cache sets."""
    vectors = -(-count // vector)
    return vector * (vectors | (vectors > 7))


def _stencil(nodes: Array, one_sided: list[bool], length: int) -> Array:
    adi, last, gaps = kernels.adi, len(nodes) - 1, nodes[1:] - nodes[:-1]
    stencil, (below, above) = np.zeros((adi.STENCIL_ROWS, length)), (gaps[:-1], gaps[1:])
    lower, upper = 2 / (below * (below + above)), 2 / (above * (below + above))
    stencil[:4, 1:last] = -0.5 * above * lower, 0.5 * below * upper, lower, upper
    stencil[adi.SLOPE + 1, 0], stencil[adi.SLOPE, last] = 1 / gaps[0], -1 / gaps[-1]
    stencil[adi.HALF_GAP, 1 : last + 1] = stencil[adi.HALF_GAP + 1, :last] = 0.5 * gaps
    # A quarter of the second difference of the curvature, negated: all of the curvature of a sawtooth.
    rough, centre = stencil[adi.ROUGHNESS :], lower + upper
    rough[0, 2 : last - 1], rough[3, 2 : last - 1] = -0.25 * lower[:-2], -0.25 * upper[2:]
    rough[1, 2 : last - 1] = 0.5 * lower[1:-1] + 0.25 * centre[:-2]
    rough[2, 2 : last - 1] = 0.5 * upper[1:-1] + 0.25 * centre[2:]
    # Where only drift keeps the state inside, this makes the edge's one-sided slope of second order.
    if one_sided[0]:
        rough[2:, 0] = centre[0], -upper[0]
    if one_sided[1]:
        rough[:2, last] = -lower[-1], centre[-1]
    return stencil
