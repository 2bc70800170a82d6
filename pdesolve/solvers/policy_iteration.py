"""One implicit step of a ControlEquation, by policy iteration (Howard 1960)."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, evaluate
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.grids.edges import Dirichlet, Linear
from pdesolve.grids.spec import Resolution
from pdesolve.solvers.control_edges import Asymptote, End, StateConstraint
from pdesolve.solvers.controls import Chooser, Policy
from pdesolve.solvers.obstacle_march import LCP_CODES

if TYPE_CHECKING:
    from pdesolve.solvers.control import ControlEquation

# The relative error that one step may be left with; and that which rounding in a first-order condition
# can keep up for ever.
SETTLED = 1e-11
_NOISE = 1e-9
_UNDAMPED_ROUNDS = 30
_MOST_ROUNDS = 80
_MOST_SETBACKS = 60
FAILURES = (ConvergenceError, InputError)
_LCP_CODES = LCP_CODES | {"auto": LCP_CODES["policy"]}


class Step(NamedTuple):
    """The equation rate·(V − known) = H(time, V), with the values `fixed` at the Dirichlet ends."""

    time: float
    rate: float
    known: Array
    fixed: list[float]
    obstacle: Array | None


def endless_growth(state: float) -> InputError:
    return InputError(
        f"The value is infinite, as at x = {state:.6g}: the rewards grow at least as fast as they are discounted. "
        "Raise the discount rate, or limit the controls or the horizon."
    )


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
        for side, end in enumerate(self.ends):
            if end.ghost_gap:
                self.local[4 + side, end.node], self.local[5 - side, end.node] = end.ghost_gap / 2, abs(end.inward) / 2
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

    def solve(self, step: Step) -> None:
        """Take the step, from afar if need be."""
        guess, policy = self.values.copy(), self.policy
        try:
            self.iterate(step)
        except FAILURES:
            self.values[:], self.policy = guess, policy
            self.approach(step, 4 * step.rate, 0.1 * step.rate)
            self.iterate(step)

    def approach(self, step: Step, drag: float, least_drag: float) -> None:
        """Move toward the step's solution, tied to the last value by a `drag` that is eased as far as it can be.

        Policy iteration overshoots where a first policy would make the value grow faster than the step's rate.
        """
        failures: list[Exception] = []
        while drag > least_drag:
            last, policy, rate = self.values.copy(), self.policy, step.rate + drag
            try:
                self.iterate(step._replace(rate=rate, known=step.known + drag / rate * (last - step.known)))
                self.refuse_endless_growth()
                drag *= 0.5
            except FAILURES as failure:
                self.values[:], self.policy = last, policy
                failures.append(failure)
                drag *= 4
                if len(failures) == _MOST_SETBACKS or drag > 1e7 * max(step.rate, 1.0):
                    raise

    def refuse_endless_growth(self) -> None:
        """Under the last policy a positive stream has a negative present value only if the true sum diverges."""
        system, worth = self.system.copy(), np.empty(len(self.nodes))
        system[3] = np.abs(self.values)
        system[:, self.stopped] = np.array([[0.0], [1.0], [0.0], [0.0]])
        kernels.tridiagonal.solve(system[0], system[1], system[2], system[3], worth, self.work[0])
        diverges = ~(np.isfinite(worth) & (worth >= 0))
        if diverges.sum() > 0.5 * (~self.stopped).sum():
            raise endless_growth(float(np.median(self.nodes[diverges])))

    def iterate(self, step: Step) -> None:
        """Alternate between the best policy for the value and the value of that policy, until they agree."""
        t = step.time
        for end in self.ends:
            end.move_to(t)
        chooser = self.equation.chooser(t, self.states)
        middle = len(self.nodes) // 2
        challenge, before = True, math.nan
        for count in range(_MOST_ROUNDS):
            policy = self.improve(chooser, challenge)
            challenge = policy.contested or (challenge and count > 0) or count >= 5
            dominant = self._find_change(policy, step)
            if count == 0:
                typical = float(np.partition(np.abs(self.values) + np.abs(self.change), middle)[middle]) + 1e-300
            factor = self.sign * (1.0 if count < _UNDAMPED_ROUNDS else 0.5)
            moved, node = kernels.bellman.update(self.values, self.change, factor, typical)
            self.rounds += 1
            if moved == math.inf or (policy.unbounded and count >= 2):
                break
            # What is left is the last change times the rate at which changes are shrinking.
            if moved <= SETTLED or moved * moved <= SETTLED * min(before, 1e-2) or before <= moved <= _NOISE:
                self._inspect(policy, t, dominant)
                return
            before = moved
        self._inspect(policy, t, True)
        cause = "the value is not finite" if moved == math.inf else f"the value still moves by {moved:.1g} of itself"
        raise ConvergenceError(
            f"Policy iteration stalled at t = {t:.6g}, x = {self.nodes[node]:.6g}: {cause} after {count + 1} rounds. "
            "Check that the model's value is finite and that each `best` is right; limits on the controls or more "
            "steps may help."
        )

    def _find_change(self, policy: Policy, step: Step) -> bool:
        system, sign = self.system, self.sign
        dominant = kernels.bellman.linearise(
            policy.terms, self.local, self.edge_rows, step.rate, step.known, sign, system
        )
        for end, value in zip(self.fixed_ends, step.fixed, strict=True):
            system[:, end.node] = 0.0, 1.0, 0.0, sign * (value - self.values[end.node])
        if step.obstacle is None:
            kernels.tridiagonal.solve(system[0], system[1], system[2], system[3], self.change, self.work[0])
            return dominant
        # Complementarity is judged to the rounding of the value, so it is posed for the value and not its change.
        least, before = sign * step.obstacle, sign * self.values
        system[3] += system[0] * np.roll(before, 1) + system[1] * before + system[2] * np.roll(before, -1)
        for end in self.ends:
            # It also needs a positive diagonal. Failing that, a state that leaves by a far edge is stopped.
            if end.edge.far and system[1, end.node] <= 0:
                system[:, end.node] = 0.0, 1.0, 0.0, least[end.node]
        np.maximum(least, before, out=self.change)
        method, relaxation = _LCP_CODES[self.grid.lcp], self.grid.relaxation or 0.0
        if kernels.complementarity.solve(method, relaxation, system, least, self.change, self.stopped, self.work) < 0:
            raise ConvergenceError(
                f"The {self.grid.lcp} complementarity solver stalled at t = {step.time:.6g}. Check that the model's "
                "value is finite, or choose another lcp or other edges."
            )
        self.change -= before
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
