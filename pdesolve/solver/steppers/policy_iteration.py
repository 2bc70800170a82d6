"""One implicit stage of an HJB equation, by policy iteration (Howard 1960)."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import NEVER, Array
from pdesolve.core.errors import ConvergenceError, IllPosedError, InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser, Policy
from pdesolve.grids.edges import Asymptote, Linear
from pdesolve.grids.schemes import SCHEMES
from pdesolve.kernels.codes import Lcp
from pdesolve.solver.couplings.coupled_lines import CoupledLines
from pdesolve.solver.couplings.decisions import CAPPED, GO_ON, STOP
from pdesolve.solver.history import History
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.controlled import ControlledStepper

# The relative error that one stage may be left with; and that which rounding in a first-order condition
# can keep up for ever.
_SETTLED = 1e-11
_ROUNDING = 1e-9
_UNDAMPED_ROUNDS = 30
_MOST_ROUNDS = 80
# From a poor start the value can have the wrong curvature for some rounds.
_MOST_UNBOUNDED_ROUNDS = 8
_MOST_SETBACKS = 24
_SETBACKS_THAT_SHOW_GROWTH = 8
FAILURES = (ConvergenceError, InputError)


class Step(NamedTuple):
    """The equation rate·(V − known) = H(time, V), with the values `fixed` at the Dirichlet ends."""

    time: float
    rate: float
    known: Array
    fixed: list[float]
    obstacles: dict[str, Array]


class PolicyIteration(ControlledStepper):
    """`values` is the iterate, from which the next solve starts."""

    residual = _SETTLED

    def __init__(self, equation: Equation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        size, self.sign, halves = self.mesh.size, equation.sign, 0.5 * np.diff(self.nodes)
        self.values, self.smooth, self.change = np.zeros((3, size))
        self.system, self.work = np.empty((4, size)), np.empty((6, size))
        self.local[4:6].reshape(2, -1, len(self.nodes))[:, :, 1:-1] = [[halves[:-1]], [halves[1:]]]
        self.is_end, self.active = np.zeros((2, size), bool)
        for end in self.ends:
            self.is_end[end.node] = True
            if end.ghost_gap:
                self.local[[4 + end.side, 5 - end.side], end.node] = end.ghost_gap / 2, abs(end.inward) / 2
        self.coupled: CoupledLines | None = None
        steady_jumps = self.jumps.integral if self.jumps is not None and equation.horizon == math.inf else None
        if self.mesh.lanes is not None or equation._intervenes_any_time or steady_jumps is not None:
            self.coupled = CoupledLines(equation, self.mesh, [end.node for end in self.fixed_ends], steady_jumps)
        self.second_order, self.retaken = SCHEMES[self.grid.scheme].order > 1, 0
        self.obstacles: dict[str, Array] = {}
        self.capped = np.zeros(size, bool)

    def data_at(self, t: float, constrained: bool) -> tuple[list[float], dict[str, Array]]:
        """The values at the Dirichlet ends, and the obstacles."""
        parties = self.equation._parties if constrained else []
        self.obstacles = {name: self.mesh.evaluate(name, reward, t=t).ravel("F") for name, reward, _ in parties}
        return [float(end.given(t)) for end in self.fixed_ends], self.obstacles

    def interrupt(self) -> None:
        super().interrupt()
        self.capped[:] = False

    def choice_at(self, t: float) -> Policy:
        iterate, policy = self.values, self.policy
        self.values = self.flat[0]
        chosen = self.improve(self.chooser(float(t)))
        self.values, self.policy = iterate, policy
        return chosen

    def keep(self, index: int, policy: Policy) -> None:
        super().keep(index, policy)
        for name, reward in self.obstacles.items():
            sign, held = (self.sign, self.active) if name == "obstacle" else (-self.sign, self.capped)
            regions = np.empty((1, *self.mesh.shape[1:], 4))
            lines = (own.reshape(-1, len(self.nodes)) for own in (sign * self.flat[0], sign * reward, held))
            for line in zip(*lines, regions.reshape(-1, 4), strict=True):
                kernels.contact.pasting_region(self.nodes, *line)
            self.history.keep_regions(self.time.times[index : index + 1], regions, name)
        if self.coupled is not None and self.equation._intervenes_any_time:
            row, t, values = int(self.history.rows[index]), float(self.time.times[index]), self.sign * self.flat[0]
            options = self.coupled.options if t else self.impulses.options(values, self.time.nudge)
            self.impulses.keep(self.history, row, t, values, options, self.coupled.decisions.chosen)

    def finish(self) -> dict[str, Any]:
        assert self.policy is not None
        self.active = self.mesh.line_today(self.mesh.from_flat(self.active | self.capped))  # type: ignore[assignment]
        drift, volatility = self.policy.terms[:2]
        upwinded = np.maximum(drift * self.local[5], -drift * self.local[4]) > 0.5 * volatility**2
        return super().finish() | {"first_order_stages": self.retaken, "upwinded_nodes": int(upwinded.sum())}

    def sharpen(self) -> None:
        """Let the next step undo its upwinding where the value is now smooth, which restores second order."""
        if self.second_order:
            kernels.control.bellman.differentiate(self.nodes, self.values, self.smooth, self.edge_rows, self.local)
            for lower, upper in zip(self.ends[::2], self.ends[1::2], strict=True):
                kernels.control.bellman.limit(self.local, self.smooth, lower.node, upper.node)

    def improve(self, chooser: Chooser, challenge: bool = True) -> Policy:
        """The best policy for the present value."""
        kernels.control.bellman.differentiate(self.nodes, self.values, self.smooth, self.edge_rows, self.local)
        for end in self.ends:
            end.prepare(self.local, self.sign)
        self.policy = self.confined(chooser.choose(self.local, self.policy, challenge), chooser)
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
        With no horizon, a value that keeps growing at a rate that the drag cannot be brought under is infinite.
        """
        setbacks, stuck, lowest, size = 0, 0, math.inf, 0.0
        while drag > least_drag:
            last, policy, rate = self.values.copy(), self.policy, step.rate + drag
            try:
                self.iterate(step._replace(rate=rate, known=step.known + drag / rate * (last - step.known)))
                self.check_summable()
                if drag < lowest:
                    stuck, lowest, size = 0, drag, self.typical(self.values)
                drag *= 0.5
            except FAILURES:
                self.values[:], self.policy = last, policy
                setbacks, stuck, drag = setbacks + 1, stuck + 1, 4 * drag
                if not step.rate and stuck >= _SETBACKS_THAT_SHOW_GROWTH and self.typical(last) > 1e3 * size > 0:
                    raise self.endless_growth(len(last) // 2) from None
                if setbacks == _MOST_SETBACKS or drag > 1e7 * max(step.rate, 1.0):
                    raise

    def check_summable(self) -> None:
        """Under the last policy a positive stream has a negative present value only if the true sum diverges."""
        system, worth, stopped = self.system.copy(), np.empty(len(self.values)), self.active | self.capped
        if self.coupled is None:
            system[3] = np.abs(self.values)
            system[:, stopped] = np.array([[0.0], [1.0], [0.0], [0.0]])
            kernels.tridiagonal.solve(system[0], system[1], system[2], system[3], worth, self.work[0])
        else:
            worth = np.where(stopped, 0.0, self.coupled.decisions.worth(np.abs(self.values)))
        if (~(np.isfinite(worth) & (worth >= 0))).sum() > 0.5 * (~stopped).sum():
            raise ConvergenceError("Policy iteration reached a policy under which the rewards do not sum.")

    def endless_growth(self, node: int) -> IllPosedError:
        return IllPosedError(
            f"The value is infinite, as at x = {self.states[node]:.6g}: the rewards grow at least as fast as they are "
            "discounted. Raise the discount rate, or limit the controls or the horizon."
        )

    def iterate(self, step: Step) -> None:
        """Alternate between the best policy for the value and the value of that policy, until they agree."""
        t = step.time
        for end in self.ends:
            end.move_to(t)
        chooser = self.chooser(t)
        challenge, before = True, math.nan
        for count in range(_MOST_ROUNDS):
            policy = self.improve(chooser, challenge)
            challenge = policy.contested or (challenge and count > 0) or count >= 5
            # In a stage, sizes that lag by a step cost only its square.
            if self.coupled is not None and self.equation._intervenes_any_time and not (count and self.time.steps):
                self.coupled.options = self.impulses.options(self.sign * self.values, t)
            terms = policy.terms if self.coupled is None else self.coupled.with_flows(policy.terms, self.values)
            dominant = self._find_change(terms, step)
            if count == 0:
                typical = self.typical(np.abs(self.values) + np.abs(self.change)) + 1e-300
            factor = self.sign * (1.0 if count < _UNDAMPED_ROUNDS else 0.5)
            moved, node = kernels.control.bellman.update(self.values, self.change, factor, typical)
            self.rounds += 1
            if moved == math.inf or (policy.unbounded and count >= _MOST_UNBOUNDED_ROUNDS):
                break
            if self.coupled is not None and self.time.steps and not self.equation.controls:
                return self._inspect(policy, chooser, dominant)
            rounding = _ROUNDING * (1 if count < _UNDAMPED_ROUNDS else 100)
            # What is left is the last change times the rate at which changes are shrinking.
            if moved <= _SETTLED or moved * moved <= _SETTLED * min(before, 1e-2) or before <= moved <= rounding:
                held = self.active | self.capped if self.coupled is None else self.coupled.decisions.chosen != GO_ON
                balance = (terms, self.local, step.rate, step.known, held | self.is_end, 1e-6 * typical)
                if count >= _UNDAMPED_ROUNDS or (
                    not policy.unbounded and kernels.control.bellman.is_balanced(*balance)
                ):
                    return self._inspect(policy, chooser, dominant)
                challenge = True
            before = moved
        self._inspect(policy, chooser, True)
        cause = "the value is not finite" if moved == math.inf else f"the value still moves by {moved:.1g} of itself"
        raise ConvergenceError(
            f"Policy iteration stalled at t = {t:.6g}, x = {self.states[node]:.6g}: {cause} after {count + 1} rounds. "
            "Check that the model's value is finite and that each `best` is right; limits on the controls or more "
            "steps may help."
        )

    def _find_change(self, terms: Array, step: Step) -> bool:
        system, sign = self.system, self.sign
        dominant = kernels.control.bellman.linearise(
            terms, self.local, self.edge_rows, step.rate, step.known, sign, system
        )
        for end, value in zip(self.fixed_ends, step.fixed, strict=True):
            system[:, end.node] = 0.0, 1.0, 0.0, sign * (value - self.values[end.node])
        if self.coupled is not None:
            self.change[:] = self.coupled.change(system, self.values, step.obstacles)
            self.active[:], self.capped[:] = (self.coupled.decisions.chosen == choice for choice in (STOP, CAPPED))
            return dominant
        if not step.obstacles:
            kernels.tridiagonal.solve(system[0], system[1], system[2], system[3], self.change, self.work[0])
            return dominant
        # Complementarity is judged to the rounding of the value, so it is posed for the value and not its change.
        before = sign * self.values
        least = sign * step.obstacles.get("obstacle", np.full(len(before), -sign * NEVER))
        system[3] += system[0] * np.roll(before, 1) + system[1] * before + system[2] * np.roll(before, -1)
        lcp = Lcp.POLICY if self.lcp is Lcp.AUTO else self.lcp
        for end in self.ends if lcp is not Lcp.POLICY else ():
            # The other solvers need a positive diagonal. Failing that, a state that leaves by a far edge is stopped.
            if end.edge.far and system[1, end.node] <= 0 and least[end.node] > -NEVER:
                system[:, end.node] = 0.0, 1.0, 0.0, least[end.node]
        np.maximum(least, before, out=self.change)
        kernel, posed = kernels.complementarity, (lcp.value, self.grid.relaxation or 0.0, system, least)
        if "upper_obstacle" in step.obstacles:
            most = np.maximum(sign * step.obstacles["upper_obstacle"], least)
            passes = kernel.between(*posed, most, self.change, self.active, self.capped, self.work)
        else:
            passes = kernel.solve(*posed, self.change, self.active, self.work)
        if passes < 0:
            raise ConvergenceError(
                f"The {self.grid.lcp} complementarity solver stalled at t = {step.time:.6g}. Check that the model's "
                "value is finite, or choose another lcp or other edges."
            )
        self.change -= before
        return dominant

    def _inspect(self, policy: Policy, chooser: Chooser, dominant: bool) -> None:
        """Refuse a policy that is not optimal, and note where its stencil is not monotone."""
        t = chooser.t
        self.criterion.refuse_unbounded(policy, chooser, self.local)
        if not dominant:
            node = int(policy.terms[2].argmin())
            self.warnings["discount"] = (
                f"The stencil is not monotone at t = {t:.6g}, x = {self.states[node]:.6g}: the step is too long for "
                f"a discount rate of {policy.terms[2, node]:.3g}. Use more steps."
            )
        for end in self.ends:
            if not end.edge.far and isinstance(end.edge, Linear | Asymptote) and not self.active[end.node]:
                drift, volatility = policy.terms[:2, end.node]
                if drift * end.row[0] + 0.5 * volatility**2 * end.row[2] < 0:
                    self.warnings[end.name] = (
                        f"The stencil is not monotone at t = {t:.6g}, x = {end.x:.6g}: the state leaves through the "
                        f"{end.name} edge. Give that edge a Dirichlet or Neumann condition, or make it far."
                    )
