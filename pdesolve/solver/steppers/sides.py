"""The four edges of two diffusing axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.equations.hamiltonian import DERIVATIVE_ROWS, TERM_ROWS
from pdesolve.grids.edges import Asymptote, Dirichlet, Edge, Neumann
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.ends import End

_DISCOUNT, _SOURCE, _COVARIANCE, _MIXED = 2, 3, 6, 8


class Side(End):
    """The kernel knows only a one-sided slope, so any other condition is folded into the coefficients on its edge.

    `row` has the slope, then the curvature, as a multiple of the inward difference and a constant. It is None where
    the value goes on as a line. `pull` is the source that takes a Dirichlet edge to its value in the present stage.
    """

    def __init__(self, mesh: Mesh, axis: int, side: int, edge: Edge, terminal: Array, shape: Coefficient) -> None:
        assert mesh.lanes is not None
        own, self.other = (mesh.nodes, mesh.lanes)[:: 1 - 2 * axis]
        super().__init__(side, edge, own, terminal.T if axis else terminal)
        self.axis, self.mesh, self.name = axis, mesh, "second axis's " * axis + self.name
        self.row: tuple[Any, ...] | None = None
        self.pull: Any = 0.0
        if isinstance(edge, Asymptote):
            near, shape = own[:4] if side == 0 else own[:-5:-1], shape if edge.shape is None else edge.shape
            found = evaluate(f"the {self.name} edge's shape", shape, **self._states(near[:, None]))
            slope, curvature, ghost_gap = self.following(near, found + np.zeros((4, len(self.other))))
            self.row = (slope, 0.0, curvature, 0.0) if ghost_gap.any() else None
        self.has_condition = self.row is not None or isinstance(edge, Dirichlet | Neumann)

    def line(self, planes: NDArray[Any], inner: bool = False) -> NDArray[Any]:
        """A view of this edge, or of the line next to it, in one plane or several."""
        node = self.inner if inner else self.node
        return planes[..., node] if self.axis else planes[..., node, :]

    def at(self, t: float) -> Array:
        """The value or the slope that is given along this edge."""
        return np.broadcast_to(self.given(np.float64(t), **self._states(self.x)), self.other.shape)

    def move_to(self, t: float) -> None:
        if isinstance(self.edge, Neumann):
            self.row = self.neumann_row(self.at(t))

    def fold(self, terms: Array, sign: float) -> None:
        if self.row is None:
            return
        line, (drift, diffusion) = self.line(terms), TERM_ROWS[self.axis]
        if isinstance(self.edge, Neumann):
            twist = np.gradient(self.row[1], self.other)
            line[_SOURCE] += sign * (
                line[drift] * self.row[1] + line[diffusion] * self.row[3] + line[_COVARIANCE] * twist
            )
        line[drift] = (line[drift] * self.row[0] + line[diffusion] * self.row[2]) * self.inward
        line[diffusion] = 0.0
        line[_COVARIANCE] *= self.row[0] * self.inward

    def hold(self, terms: Array, discount: float, source: Array) -> None:
        """Cut a Dirichlet edge off from its neighbours."""
        line = self.line(terms)
        line[:] = 0.0
        line[_DISCOUNT], line[_SOURCE] = discount, source

    def differentiate(self, local: Array) -> None:
        """Correct the derivatives that the controls see, which so far are those of a line."""
        line, (slope, curvature) = self.line(local), DERIVATIVE_ROWS[self.axis]
        if isinstance(self.edge, Dirichlet):
            line[:] = self.line(local, inner=True)
        elif self.row is not None:
            rise = self.line(local[0], inner=True) - line[0]
            line[slope], line[curvature] = rise * self.row[0] + self.row[1], rise * self.row[2] + self.row[3]
            line[_MIXED] *= self.row[0] * self.inward

    def _states(self, own: Any) -> dict[str, Any]:
        return dict(zip(("x", self.mesh.lane_name), (own, self.other)[:: 1 - 2 * self.axis], strict=True))
