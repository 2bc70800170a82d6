"""One implicit step of a ControlEquation, by policy iteration (Howard 1960)."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pdesolve import kernels
from pdesolve.arrays import Array, evaluate
from pdesolve.errors import ConvergenceError, InputError
from pdesolve.grids.edges import Dirichlet, Linear
from pdesolve.grids.spec import Resolution
from pdesolve.solvers.control_edges import Asymptote, End, StateConstraint
from pdesolve.solvers.controls import Chooser, Policy

if TYPE_CHECKING:
    from pdesolve.solvers.control import ControlEquation

# The relative error that one step may be left with; and that which rounding in a first-order condition
# can keep up for ever.
SETTLED = 1e-11
_NOISE = 1e-9
_UNDAMPED_ROUNDS = 40
_MOST_ROUNDS = 200
_LCP_CODES = {"auto": 3, "psor": 1, "direct": 2, "policy": 3}


class PolicyIteration:
    """The grid, the latest value on it and the latest policy."""

    def __init__(self, equation: "ControlEquation", resolution: Resolution) -> None:
        self.equation, self.grid, self.sign = equation, resolution.grid, equation.sign
        edges = self.grid.edges(equation.edges)  # type: ignore[arg-type]
        self.nodes = nodes = equation.axis.nodes(resolution, equation.kinks, (edges[0].far, edges[1].far))
        size = len(nodes)
        self.edge_rows = np.empty((2, 4))
        self.ends = [End(side, edges[side], nodes, equation.terminal, self.edge_rows[side]) for side in range(2)]
        self.fixed_ends = [end for end in self.ends if isinstance(end.edge, Dirichlet)]
        self.constraints = [end for end in self.ends if isinstance(end.edge, StateConstraint)]
        # A fixed end has no decision to make, and the model need not be finite on it.
        self.states = nodes.copy()
        for end in self.fixed_ends:
            self.states[end.node] = nodes[end.inner]

        self.values, self.smooth, self.change = np.zeros((3, size))
        self.local, self.system, self.work = np.zeros((6, size)), np.empty((4, size)), np.empty((6, size))
        self.local[4, 1:-1], self.local[5, 1:-1] = 0.5 * np.diff(nodes)[:-1], 0.5 * np.diff(nodes)[1:]
        self.stopped = np.zeros(size, bool)
        self.policy: Policy | None = None
        self.rounds = self.retaken = 0
        self.warnings: dict[str, str] = {}

    def obstacle(self, t: float) -> Array | None:
        if self.equation.obstacle is None:
            return None
        return evaluate("obstacle", self.equation.obstacle, t=t, x=self.nodes) + np.zeros(len(self.nodes))

    def sharpen(self) -> None:
        """Let the next step undo its upwinding where the value is now smooth, which restores second order."""
        if self.grid.scheme != "implicit":
            kernels.bellman.differentiate(self.nodes, self.values, self.smooth, self.edge_rows, self.local)
            kernels.bellman.limit(self.local, self.smooth)

    def improve(self, chooser: Chooser, challenge: bool = True) -> Policy:
        """The best policy for the present value."""
        kernels.bellman.differentiate(self.nodes, self.values, self.smooth, self.edge_rows, self.local)
        for end in self.ends:
            end.prepare(self.local, self.sign)
        self.policy = chooser.choose(self.local, self.policy, challenge)
        for end in self.constraints:
            end.confine(self.policy, self.local, partial(self.equation.chooser, chooser.t), chooser.t)
        return self.policy

    def step(self, t: float, rate: float, known: Array, fixed: list[float], obstacle: Array | None) -> Policy:
        """Solve rate·(V − known) = H(t, V), with the values `fixed` at the Dirichlet ends."""
        for end in self.ends:
            end.move_to(t)
        chooser = self.equation.chooser(t, self.states)
        middle = len(self.nodes) // 2
        challenge, before = True, math.nan
        for count in range(_MOST_ROUNDS):
            policy = self.improve(chooser, challenge)
            challenge = policy.contested or (challenge and count > 0) or count >= 5
            dominant = self._find_change(policy, rate, known, fixed, obstacle, t)
            if count == 0:
                typical = float(np.partition(np.abs(self.values) + np.abs(self.change), middle)[middle]) + 1e-300
            factor = self.sign * (1.0 if count < _UNDAMPED_ROUNDS else 0.5)
            moved, node = kernels.bellman.update(self.values, self.change, factor, typical)
            self.rounds += 1
            if moved == math.inf:
                break
            # What is left is the last change times the rate at which changes are shrinking.
            if moved <= SETTLED or moved * moved <= SETTLED * min(before, 1e-2) or before <= moved <= _NOISE:
                self._inspect(policy, t, dominant or rate == 0)
                return policy
            before = moved
        self._inspect(policy, t, True)
        cause = "the value is not finite" if moved == math.inf else f"the value still moves by {moved:.1g} of itself"
        raise ConvergenceError(
            f"Policy iteration stalled at t = {t:.6g}, x = {self.nodes[node]:.6g}: {cause} after {count + 1} rounds. "
            "Check that the model's value is finite and that each `best` is right; limits on the controls or more "
            "steps may help."
        )

    def _find_change(
        self, policy: Policy, rate: float, known: Array, fixed: list[float], obstacle: Array | None, t: float
    ) -> bool:
        system, sign = self.system, self.sign
        dominant = kernels.bellman.linearise(policy.terms, self.local, self.edge_rows, rate, known, sign, system)
        for end, value in zip(self.fixed_ends, fixed, strict=True):
            system[:, end.node] = 0.0, 1.0, 0.0, sign * (value - self.values[end.node])
        if obstacle is None:
            kernels.tridiagonal.solve(system[0], system[1], system[2], system[3], self.change, self.work[0])
            return dominant
        least = sign * (obstacle - self.values)
        np.maximum(least, 0.0, out=self.change)
        method, relaxation = _LCP_CODES[self.grid.lcp], self.grid.relaxation or 0.0
        if kernels.complementarity.solve(method, relaxation, system, least, self.change, self.stopped, self.work) < 0:
            raise ConvergenceError(
                f"The {self.grid.lcp} complementarity solver stalled at t = {t:.6g}. Check that the model's value is "
                "finite, or choose another lcp or other edges."
            )
        return dominant

    def _inspect(self, policy: Policy, t: float, dominant: bool) -> None:
        """Refuse a policy that is not optimal, and note where its stencil is not monotone."""
        if policy.unbounded:
            name, node = policy.unbounded
            raise InputError(
                f"There is no best {name} at t = {t:.6g}, x = {self.states[node]:.6g}, where V_x = "
                f"{self.local[1, node]:.3g} and V_xx = {self.local[2, node]:.3g}: more is always better, so the "
                "value is infinite. Give the control limits, or if x is an edge give it an Asymptote that bends."
            )
        if not dominant:
            node = int(policy.terms[2].argmin())
            self.warnings["discount"] = (
                f"The stencil is not monotone at t = {t:.6g}, x = {self.states[node]:.6g}: the step is too long for "
                f"a discount rate of {policy.terms[2, node]:.3g}. Use more steps."
            )
        for end in self.ends:
            if not end.edge.far and isinstance(end.edge, Linear | Asymptote) and not self.stopped[end.node]:
                drift, volatility = policy.terms[:2, end.node]
                if drift * end.row[0] + 0.5 * volatility**2 * end.row[2] < 0:
                    self.warnings[end.name] = (
                        f"The stencil is not monotone at t = {t:.6g}, x = {end.x:.6g}: the state leaves through the "
                        f"{end.name} edge. Give that edge a Dirichlet or Neumann condition, or make it far."
                    )
