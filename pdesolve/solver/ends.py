"""The two ends of an axis: their data, and what a control problem makes of them."""

from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.grids.edges import Asymptote, Dirichlet, Edge, Neumann, StateConstraint
from pdesolve.grids.mesh import Mesh
from pdesolve.kernels.codes import EdgeRow
from pdesolve.solver.constraints import forbid_risk

_EDGE_ROWS = {Dirichlet: EdgeRow.DIRICHLET, Neumann: EdgeRow.NEUMANN}


class End:
    """One end. `terminal` is the value at the horizon, which an edge with no data of its own holds."""

    def __init__(self, side: int, edge: Edge, nodes: Array, terminal: Array) -> None:
        self.edge, self.name, self.kind = edge, ("lower", "upper")[side], _EDGE_ROWS.get(type(edge), EdgeRow.LINEAR)
        self.node, self.inner = (0, 1) if side == 0 else (-1, -2)
        self.x, self.inward = float(nodes[self.node]), float(nodes[self.inner] - nodes[self.node])
        self._terminal = terminal

    def given(self, t: Any, **states: Any) -> Any:
        """The value or the slope that a Dirichlet or Neumann edge has at time t."""
        assert isinstance(self.edge, Dirichlet | Neumann)
        data, held = None, self._terminal[self.node]
        if isinstance(self.edge, Dirichlet):
            data = self.edge.value
        else:
            data, held = self.edge.slope, (self._terminal[self.inner] - held) / self.inward
        return held if data is None else evaluate(f"the {self.name} edge", data, t=t, **{"x": self.x} | states)

    def following(self, near: Array, shape: Array) -> tuple[Any, Any, Any]:
        """Central differences through a ghost node, at which the trend of a shape on the four `near` nodes goes on.

        They are the slope and the curvature as multiples of the inward difference, and the distance to that node.
        A shape that is straight, or not monotone, gives those of a line.
        """
        rises, gaps = shape[1:] - shape[:-1], near[1:] - near[:-1]
        with np.errstate(all="ignore"):
            rise, gap = ((steps[0] / steps[1]) ** 2 * steps[2] / steps[1] for steps in (rises, gaps))
            bends = (rises * np.sign(rises[0]) > 0).all(axis=0) & (np.abs(rise / gap - 1) > 1e-9)
        outer_slope = np.where(bends, rise / gap, 1.0)
        slope, curvature = (outer_slope + gap) / (1 + gap), 2 * (1 - outer_slope) / (1 + gap)
        return slope / self.inward, curvature / self.inward**2, bends * abs(gap * self.inward)

    def neumann_row(self, slope: Any) -> tuple[Any, ...]:
        """The slope, then the curvature, as a multiple of the inward difference and a constant."""
        return 0.0, slope, 2 / self.inward**2, -2 * slope / self.inward


class ControlledEnd(End):
    """An end at which controls are chosen. `row` is its row of `edges` in kernels.control.bellman.differentiate."""

    def __init__(
        self, side: int, edge: Edge, mesh: Mesh, line: int, terminal: Array, shape: Coefficient, row: Array
    ) -> None:
        """The lines of `terminal` lie end to end."""
        nodes = mesh.nodes
        super().__init__(side, edge, nodes, terminal)
        self.node, self.inner = (line * len(nodes) + own % len(nodes) for own in (self.node, self.inner))
        self.side, self.row, self.ghost_gap = side, row, 0.0
        self._lane = {} if mesh.lanes is None else {mesh.lane_name: mesh.lanes[line]}
        row[:] = 1 / self.inward, 0.0, 0.0, 0.0
        if isinstance(edge, Asymptote):
            near = nodes[:4] if side == 0 else nodes[:-5:-1]
            shape = shape if edge.shape is None else edge.shape
            found = evaluate(f"the {self.name} edge's shape", shape, x=near, **self._lane) + np.zeros(4)
            row[0], row[2], self.ghost_gap = self.following(near, found)

    def given(self, t: Any, **states: Any) -> Any:
        return super().given(t, **self._lane)

    def move_to(self, t: float) -> None:
        if isinstance(self.edge, Neumann):
            self.row[:] = self.neumann_row(float(self.given(t)))

    def prepare(self, local: Array, sign: float) -> None:
        """Set what the controls see at this end."""
        if isinstance(self.edge, Dirichlet):
            local[:, self.node] = local[:, self.inner]
        elif isinstance(self.edge, StateConstraint):
            forbid_risk(local, self.node, self.inner, self.inward, sign)
