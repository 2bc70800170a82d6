"""Weighted sums of the value at the states where jumps land, on the mesh or past its edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, evaluate
from pdesolve.equations.base import Equation
from pdesolve.grids.edges import Asymptote, Dirichlet, Edge, Neumann, StateConstraint
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.couplings.reader import Reader


def paid_past(equation: Equation, side: int, edge: Dirichlet, t: Any, states: dict[str, Any]) -> Array:
    """What a Dirichlet edge pays a state that has jumped past it."""
    if edge.value is None:
        return evaluate("terminal", equation.terminal, **states)
    return evaluate(f"the {('lower', 'upper')[side]} edge", edge.value, t=t, **states)


def straightened(equation: Equation, mesh: Mesh, edges: Sequence[Edge], x: Array, y: Any) -> Array:
    """Each x past an edge, moved to where a straight line has the value that the edge's own condition gives."""
    x = x.copy()
    for edge, (end, inner) in zip(edges, (mesh.nodes[:2], mesh.nodes[:-3:-1]), strict=True):
        past = (x - end) * (inner - end) < 0
        if isinstance(edge, Dirichlet | Neumann | StateConstraint):
            x[past] = end
        elif isinstance(edge, Asymptote) and past.any() and callable(shape := edge.shape or equation.terminal):
            second = () if mesh.lanes is None else (np.broadcast_to(y, x.shape)[past],)
            there, here, inside = (shape(at + 0 * x[past], *second) for at in (x[past], end, inner))
            moved = end + (inner - end) * np.divide(there - here, inside - here)
            x[past] = np.where(np.isnan(moved) | (inside == here), x[past], moved)
    return x


class Averages:
    """`weights` has a row for each sum and a column for each landing. With no `y`, every line is summed alike."""

    def __init__(
        self, equation: Equation, mesh: Mesh, edges: Sequence[Edge], weights: Any, x: Array, y: Array | None = None
    ) -> None:
        self.equation, self.shared = equation, y is None
        second = y if y is not None or mesh.lanes is None else mesh.lanes[mesh.today]
        reader = Reader(mesh, equation._kinks, getattr(equation, "path_kinks", ()))
        rows = reader.rows([straightened(equation, mesh, edges, x, second), *([] if y is None else [y])])
        self._outside: list[tuple[int, Any, Any, dict[str, Any]]] = []
        for side, (edge, end) in enumerate(zip(edges, mesh.nodes[[0, -1]], strict=True)):
            past = np.flatnonzero((2 * side - 1) * (x - end) > 0)
            if not len(past) or not isinstance(edge, Dirichlet | Neumann):
                continue
            if isinstance(edge, Dirichlet):
                rows.weights[:, past], places, shares = 0.0, x[past], weights[:, past]
            else:
                places, shares = np.full(len(past), end), weights[:, past] * (x[past] - end)
            states = {"x": places}
            if mesh.lanes is not None:
                states = {"x": places[:, None], mesh.lane_name: mesh.lanes} if y is None else states | {"y": y[past]}
            self._outside.append((side, edge, shares.tocsr(), states))
        self.matrix = (weights @ rows.matrix(len(mesh.nodes if y is None else mesh.states[0]))).tocsr()
        data = [edge.value if isinstance(edge, Dirichlet) else edge.slope for _, edge, _, _ in self._outside]
        self._steady = None if any(map(callable, data)) else self._from_edges(0.0)

    def sums(self, values: Array) -> Array:
        """Without what the edges pay."""
        return self.matrix @ (values if self.shared else values.ravel("F"))

    def from_edges(self, t: float) -> Any:
        return self._from_edges(t) if self._steady is None else self._steady

    def _from_edges(self, t: float) -> Any:
        total: Any = 0.0
        for side, edge, shares, states in self._outside:
            if isinstance(edge, Dirichlet):
                paid = paid_past(self.equation, side, edge, np.float64(t), states)
            else:
                paid = evaluate("an edge's slope", edge.slope or 0.0, t=np.float64(t), **states)
            total = total + shares @ np.broadcast_to(paid, np.broadcast_shapes(*map(np.shape, states.values())))
        return total
