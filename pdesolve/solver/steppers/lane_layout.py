"""A PathEquation's grid and coefficients, laid out as the kernel reads them."""

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, evaluate, tabulate_sparsely
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.edges import Edge
from pdesolve.grids.mesh import Mesh
from pdesolve.kernels.codes import EdgeRow
from pdesolve.solver.ends import End


class Layout:
    """Nodes in the order of elimination, and path nodes padded to whole vectors.

    The sweep needs exercise at the last node, so `order` reverses the nodes if the obstacle favours the first.
    """

    def __init__(self, equation: TwoStateEquation, mesh: Mesh, edges: tuple[Edge, Edge], terminal: Array) -> None:
        assert mesh.lanes is not None
        self.equation, self.lanes, self.path_nodes = equation, len(mesh.lanes), kernels.lanes.padded(mesh.lanes)
        self.order: slice[None, None, int | None] = slice(None)
        if equation.obstacle is not None:
            reward = equation.sign * mesh.evaluate(
                "obstacle", equation.obstacle, mesh.nodes[[0, -1]], t=equation.horizon
            )
            if reward[0].sum() > reward[1].sum():
                self.order = slice(None, None, -1)
        self.nodes = mesh.nodes[self.order].copy()
        self.ends = [End(side, edge, mesh.nodes, terminal) for side, edge in enumerate(edges)][self.order]

    def table(self, name: str, function: Coefficient, times: Array) -> Array:
        """A function by time, node and lane. An axis that it ignores has one entry."""
        values = tabulate_sparsely(name, function, times, x=self.nodes, k=self.path_nodes)
        if len(values) > 1 or values.shape[2] == 1:
            return np.require(values, float, ["C", "W"])
        # Vectors that start on cache lines cost half as much to load.
        table = kernels.lanes.workspace(1, values.size // kernels.lanes.LANES)[0, : values.size].reshape(values.shape)
        table[:] = values
        return table

    def spread(self, table: Array) -> Array:
        """One time of a table, with an entry for every node and lane."""
        return np.broadcast_to(table, (len(self.nodes), len(self.path_nodes)))

    def density(self) -> Array:
        """Lanes for each unit of the path state."""
        nodes, numbers = self.path_nodes[: self.lanes], np.arange(self.lanes)
        is_log = self.equation.path_axis.log
        smooth = np.log(nodes) if is_log else nodes
        slopes = scipy.interpolate.CubicSpline(numbers, smooth)(numbers, 1)
        # On a few strongly stretched nodes the spline can overshoot.
        slopes = np.maximum(slopes, 0.5 * np.gradient(smooth))
        return kernels.lanes.padded(1 / (slopes * nodes if is_log else slopes))

    def geometry(self) -> Array:
        """Each node's gaps to its neighbours, and the weights of the variance and the drift on each."""
        gaps = np.diff(self.nodes)
        below, above = gaps[:-1], gaps[1:]
        on_below, on_above = 1 / (below * (below + above)), 1 / (above * (below + above))
        rows = np.zeros((len(self.nodes), 6))
        rows[1:-1] = np.column_stack([below, above, on_below, -above * on_below, on_above, below * on_above])
        for end, row, column, inward in ((self.ends[0], 0, 4, gaps[0]), (self.ends[1], -1, 2, -gaps[-1])):
            if end.kind is EdgeRow.NEUMANN:
                rows[row, column] = 1 / inward**2
            elif end.kind is EdgeRow.LINEAR:
                rows[row, column + 1] = 1 / inward
        return rows

    def edge_values(self, middles: Array, ends: Array) -> Array:
        """By stage, end and lane: the value of a Dirichlet edge, or the source that a Neumann edge adds."""
        values, lanes = np.zeros((len(ends), 2, len(self.path_nodes))), self.path_nodes[: self.lanes]
        for side, end in enumerate(self.ends):
            if end.kind is EdgeRow.DIRICHLET:
                values[:, side, : self.lanes] = end.given(ends[:, None], k=lanes)
            elif end.kind is EdgeRow.NEUMANN and np.any(slope := end.given(middles[:, None], k=lanes)):
                drift, volatility = (
                    evaluate(name, getattr(self.equation, name), t=middles[:, None], x=end.x, k=lanes)
                    for name in ("drift", "volatility")
                )
                values[:, side, : self.lanes] = slope * (drift - volatility**2 / end.inward)
        return values

    def strides(self, table: Array) -> tuple[int, int, int]:
        """The numbers from one time, node and lane of a table to the next."""
        times, nodes, lanes = table.shape
        return (times > 1) * nodes * lanes, (nodes > 1) * lanes, int(lanes > 1)
