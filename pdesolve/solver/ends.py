"""The two ends of the first axis: their data, and what a control problem makes of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.core.errors import InputError
from pdesolve.equations.hamiltonian import Chooser, Policy, point_local
from pdesolve.grids.edges import Asymptote, Dirichlet, Edge, Neumann, StateConstraint
from pdesolve.kernels.codes import EdgeRow

# At a state constraint the controls see so sharp a curvature that they take no risk.
_FORBIDDING_CURVATURE = 1e9
_PRICES = np.append(0.0, 4.0 ** np.arange(-10, 22))
_SHARES = np.linspace(0, 1, 65)
_EDGE_ROWS = {Dirichlet: EdgeRow.DIRICHLET, Neumann: EdgeRow.NEUMANN}


class End:
    """One end. `terminal` is the value at the horizon, which an edge with no data of its own holds."""

    def __init__(self, side: int, edge: Edge, nodes: Array, terminal: Array) -> None:
        self.edge, self.name, self.kind = edge, ("lower", "upper")[side], _EDGE_ROWS.get(type(edge), EdgeRow.LINEAR)
        self.node, self.inner = (0, 1) if side == 0 else (-1, -2)
        self.x, self.inward = float(nodes[self.node]), float(nodes[self.inner] - nodes[self.node])
        self._terminal = terminal

    def given(self, t: Any, **second_state: Array) -> Any:
        """The value or the slope that a Dirichlet or Neumann edge has at time t."""
        assert isinstance(self.edge, Dirichlet | Neumann)
        data, held = None, self._terminal[self.node]
        if isinstance(self.edge, Dirichlet):
            data = self.edge.value
        else:
            data, held = self.edge.slope, (self._terminal[self.inner] - held) / self.inward
        return held if data is None else evaluate(f"the {self.name} edge", data, t=t, x=self.x, **second_state)


class ControlledEnd(End):
    """An end at which controls are chosen. `row` is its row of `edges` in kernels.bellman.differentiate."""

    def __init__(self, side: int, edge: Edge, nodes: Array, terminal: Array, shape: Coefficient, row: Array) -> None:
        super().__init__(side, edge, nodes, terminal)
        self.row, self.ghost_gap = row, 0.0
        row[:] = 1 / self.inward, 0.0, 0.0, 0.0
        if isinstance(edge, Asymptote):
            near = nodes[:4] if side == 0 else nodes[:-5:-1]
            shape = shape if edge.shape is None else edge.shape
            self._follow(near, evaluate(f"the {self.name} edge's shape", shape, x=near) + np.zeros(4))

    def _follow(self, near: Array, shape: Array) -> None:
        """Central differences through a ghost node, at which the shape's trend is continued."""
        rises, gaps = np.diff(shape), np.diff(near)
        if not (rises * np.sign(rises[0]) > 0).all():
            return
        rise, gap = ((steps[0] / steps[1]) ** 2 * steps[2] / steps[1] for steps in (rises, gaps))
        outer_slope = rise / gap
        if abs(outer_slope - 1) > 1e-9:
            self.row[0] = (outer_slope + gap) / (1 + gap) / self.inward
            self.row[2] = 2 * (1 - outer_slope) / (1 + gap) / self.inward**2
            self.ghost_gap = abs(gap * self.inward)

    def move_to(self, t: float) -> None:
        if isinstance(self.edge, Neumann):
            slope = float(self.given(t))
            self.row[:] = 0.0, slope, 2 / self.inward**2, -2 * slope / self.inward

    def prepare(self, local: Array, sign: float) -> None:
        """Set what the controls see at this end."""
        if isinstance(self.edge, Dirichlet):
            local[:, self.node] = local[:, self.inner]
        elif isinstance(self.edge, StateConstraint):
            usual = abs(local[1, self.node] / self.inward) + abs(local[2, self.inner])
            local[2, self.node] = -sign * _FORBIDDING_CURVATURE * (usual or 1.0)

    def confine(self, policy: Policy, local: Array, chooser_at: Callable[[Array], Chooser], t: float) -> None:
        """Make the policy at a state constraint feasible, or say why it cannot be."""
        terms, node = policy.terms, self.node
        if terms[0, node] * self.inward < 0:
            if abs(terms[0, node]) > 1e-12 * np.abs(terms[0]).max():
                self._turn_inward(policy, local, chooser_at, t)
            terms[0, node] = 0.0 if terms[0, node] * self.inward < 0 else terms[0, node]
        if terms[1, node] and abs(terms[1, node]) > 1e-5 * np.abs(terms[1]).max():
            raise self._infeasible(t, f"the volatility cannot be brought below {abs(terms[1, node]):.3g}")
        terms[1, node] = 0.0

    def _turn_inward(self, policy: Policy, local: Array, chooser_at: Callable[[Array], Chooser], t: float) -> None:
        """Put a rising price on outward drift until it stops. The price is the constraint's multiplier."""
        value, slope, curvature = local[:3, self.node]
        unit = max(abs(slope), 1e-9 * abs(value / self.inward)) or 1.0
        prices = unit * _PRICES
        for _ in range(3):
            chooser = chooser_at(np.full(len(prices), self.x))
            slopes = slope + chooser.sign * np.sign(self.inward) * prices
            found = chooser.choose(point_local(value, slopes, curvature * (1 + prices / unit)))
            drifts = found.terms[0] * np.sign(self.inward)
            if drifts.max() < 0:
                raise self._infeasible(t, f"the drift cannot be brought past {found.terms[0, -1]:.3g}")
            after = max(1, int(np.argmax(drifts >= 0)))
            prices = prices[after - 1] + (prices[after] - prices[after - 1]) * _SHARES
        # A control that jumps as the price rises is mixed, so that the drift is exactly 0.
        share = float(np.clip(np.nan_to_num(drifts[after - 1] / (drifts[after - 1] - drifts[after])), 0, 1))
        for mixed, rows in zip((*policy.controls, *policy.terms), (*found.controls, *found.terms), strict=True):
            mixed[self.node] = (1 - share) * rows[after - 1] + share * rows[after]

    def _infeasible(self, t: float, cause: str) -> InputError:
        return InputError(
            f"There is no feasible control at t = {t:.6g}, x = {self.x:.6g}: {cause}, so the state crosses its "
            f"{self.name} constraint. Widen the controls' limits, or use another kind of edge."
        )
