"""A PathEquation's grid and coefficients, laid out as the kernel reads them."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.core.errors import InputError
from pdesolve.grids.edges import Dirichlet, Edge, Linear, Neumann

if TYPE_CHECKING:
    from pdesolve.solvers.path import PathEquation

# Samples in each cell's average of the terminal value, whose kinks may lie anywhere.
_CELL_SAMPLES = 16


class Layout:
    """Nodes in the order of elimination, and path nodes padded to whole vectors.

    The sweep needs exercise at the last node, so `order` reverses the nodes if the obstacle favours the first.
    """

    def __init__(self, equation: "PathEquation", nodes: Array, path_nodes: Array, edges: tuple[Edge, Edge]) -> None:
        self.equation, self.lanes = equation, len(path_nodes)
        self.path_nodes = kernels.lanes.padded(path_nodes)
        self.nodes = nodes
        self.order: slice[None, None, int | None] = slice(None)
        if equation.obstacle is not None:
            reward = self.plane("obstacle", equation.obstacle, equation.horizon)
            if reward[0].sum() > reward[-1].sum():
                self.order = slice(None, None, -1)
        self.nodes, self.edges = nodes[self.order].copy(), list(edges)[self.order]

    def table(self, name: str, function: Coefficient, times: Array) -> Array:
        """A function by time, node and lane. An axis that it ignores has one entry, or one vector of lanes."""
        values = evaluate(name, function, t=times[:, None, None], x=self.nodes[:, None], k=self.path_nodes)
        full = (len(times), len(self.nodes), len(self.path_nodes))
        shape = (1,) * (3 - values.ndim) + values.shape
        if len(shape) != 3 or any(size not in (1, whole) for size, whole in zip(shape, full, strict=True)):
            raise InputError(f"{name} returned shape {values.shape}. Return one value for each (t, x, k).")
        if shape[2] == 1:
            return np.repeat(values.reshape(shape), kernels.lanes.LANES, axis=2)
        return np.require(values.reshape(shape), float, ["C", "W"])

    def spread(self, table: Array) -> Array:
        """One time of a table, with an entry for every node and lane."""
        shape = (len(self.nodes), len(self.path_nodes))
        return (
            table
            if table.shape == shape
            else np.broadcast_to(table[:, : 1 + (table.shape[1] == shape[1]) * shape[1]], shape)
        )

    def plane(self, name: str, function: Coefficient, time: float) -> Array:
        return self.spread(self.table(name, function, np.array([time]))[0])

    def terminal(self, offset: float = 0.0) -> Array:
        """The terminal value, `offset` of the way from each node to the edge of a cell centred on it."""
        gaps = np.diff(self.nodes)
        reach = np.pad(gaps[1:] * gaps[:-1] / (gaps[1:] + gaps[:-1]), 1)
        points = (self.nodes + offset * reach)[:, None]
        values = evaluate("terminal", self.equation.terminal, x=points, k=self.path_nodes)
        return np.broadcast_to(values, (len(self.nodes), len(self.path_nodes)))

    def averaged_terminal(self) -> Array:
        if not callable(self.equation.terminal):
            return self.terminal()
        offsets = (2 * np.arange(_CELL_SAMPLES) + 1) / _CELL_SAMPLES - 1
        return sum(map(self.terminal, offsets), np.zeros(1)) / _CELL_SAMPLES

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
        for edge, row, column, inward in ((self.edges[0], 0, 4, gaps[0]), (self.edges[1], -1, 2, -gaps[-1])):
            if isinstance(edge, Neumann):
                rows[row, column] = 1 / inward**2
            elif isinstance(edge, Linear):
                rows[row, column + 1] = 1 / inward
        return rows

    def edge_values(self, middles: Array, ends: Array, terminal: Array) -> Array:
        """By stage, end and lane: the value of a Dirichlet edge, or the source that a Neumann edge adds."""
        values = np.zeros((len(ends), 2, len(self.path_nodes)))
        for side, (edge, end, inner) in enumerate(zip(self.edges, (0, -1), (1, -2), strict=True)):
            at = {"t": (ends if isinstance(edge, Dirichlet) else middles)[:, None], "x": self.nodes[end]}
            at["k"] = self.path_nodes
            if isinstance(edge, Dirichlet):
                values[:, side] = terminal[end] if edge.value is None else evaluate("an edge", edge.value, **at)
            elif isinstance(edge, Neumann) and edge.slope != 0:
                inward = self.nodes[inner] - self.nodes[end]
                held = (terminal[inner] - terminal[end]) / inward
                slope = held if edge.slope is None else evaluate("an edge", edge.slope, **at)
                drift, volatility = (
                    evaluate(name, getattr(self.equation, name), **at) for name in ("drift", "volatility")
                )
                values[:, side] = slope * (drift - volatility**2 / inward)
        return values

    def strides(self, table: Array) -> tuple[int, int, int]:
        """The vectors from one time, node and vector of a table to the next."""
        times, nodes, blocks = len(table), table.shape[1], table.shape[2] // kernels.lanes.LANES
        return (times > 1) * nodes * blocks, (nodes > 1) * blocks, int(blocks > 1)
