"""The HJB equation on two diffusing axes."""

from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser, Policy, as_coefficients
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.edges import Dirichlet, StateConstraint
from pdesolve.solver.constraints import Constraint, forbid_risk
from pdesolve.solver.history import History
from pdesolve.solver.steppers.adi import AdiStepper, check_correlation
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.controlled import ControlledStepper
from pdesolve.solver.steppers.sides import Side

# A better policy that is missed for some stages leaves an error of third order, so rivals are not tried on each.
_STAGES_TO_A_CHALLENGE = 4


class AdiBellmanStepper(AdiStepper):
    """The controls are chosen anew before each round. Any matrix in a round gives second order, so none is iterated."""

    chooses = True

    def __init__(self, equation: TwoStateEquation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        assert self.mesh.lanes is not None
        states, numbers = np.array(np.meshgrid(self.nodes, self.mesh.lanes, indexing="ij")), np.arange(self.mesh.size)
        self.local, self.numbers, self.constraints = (
            np.zeros((9, *self.mesh.shape)),
            numbers.reshape(self.mesh.shape),
            [],
        )
        for side in self.sides:
            if isinstance(side.edge, Dirichlet):  # It has no decision to make, and the model need not be finite on it.
                side.line(states)[:] = side.line(states, inner=True)
            elif isinstance(side.edge, StateConstraint):
                self.constraints.append((side, Constraint(side.name, side.line(self.numbers), side.inward, side.axis)))
        self.states, self.rounds = tuple(states.reshape(2, -1)), 0
        self.policy: Policy | None = None
        self._after_trapezoid: Array | None = None

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        return ControlledStepper.most_work(equation)

    def thetas(self, constrained: bool) -> Array:
        """Choosing the controls is what costs, so there are as few rounds as will do."""
        return np.array([1.0, 0.25, 1.0] if constrained else [1.0, 1.0])

    def chooser(self, t: float) -> Chooser:
        return self.criterion.chooser(t, *self.states)

    def take_stage(self, stage: int, constrained: bool) -> None:
        chooser, is_halfway = self.chooser(self.time_of(stage)), not constrained and self._stop_halfway(stage)
        challenge = self.policy is None or self.policy.contested or stage % _STAGES_TO_A_CHALLENGE == 0
        for count, theta in enumerate(self.thetas(constrained)[:, None]):
            policy = self.improve(chooser, challenge)
            self.follow(chooser, stage, theta, count == 0, constrained)
            challenge = policy.contested
        # At the horizon itself a choice is often a tie, so it is shown as it is just before.
        if 0 not in self.history.controls:
            self._keep_policy(0, policy)
        planes = self.planes
        if self._after_trapezoid is not None:
            planes[kernels.adi.BEFORE][:], self._after_trapezoid = self._after_trapezoid, None
        if is_halfway:
            self._after_trapezoid = 2 * planes[kernels.adi.NOW] - planes[kernels.adi.BEFORE]

    def _stop_halfway(self, stage: int) -> bool:
        """Take a trapezoid stage that BDF2 follows only to its middle, and let that BDF2 stage extrapolate.

        For a linear equation that is the same. But the trapezoid rule rings on small cells, where controls that see
        it would go wild, and the implicit half does not.
        """
        (implicit, explicit, _), following = self.weights[stage], self.weights[stage + 1 : stage + 2]
        is_plain = self.jumps is None and self.equation.objective is None
        if not (is_plain and explicit and following and following[0][2]):
            return False
        self.weights[stage : stage + 2] = (implicit, 0.0, 0.0), (following[0][0], 0.0, 1 + 2 * following[0][2])
        return True

    def follow(self, chooser: Chooser, stage: int, theta: Array, opens: bool, constrained: bool) -> None:
        """One round under the policy that is loaded."""
        self.fold(stage, opens)
        self.take_rounds(stage, theta, opens, constrained)

    def take_rounds(self, stage: int, thetas: Array, opens: bool, constrained: bool) -> None:
        """A policy can differ wildly from line to line, so each line goes first unless an obstacle needs it last."""
        planes = self.planes
        if constrained:
            return super().take_rounds(stage, thetas, opens, constrained)
        planes[kernels.adi.DIFFUSION_MET][:] = 0.0
        arguments = planes.memory, planes.layout, planes.stencils, self.weights[stage], opens, planes.scratch
        return kernels.adi.take_reversed_round(*arguments)

    def improve(self, chooser: Chooser, challenge: bool) -> Policy:
        """Choose the best policy for the present value, and load its coefficients."""
        self.policy = policy = self._choose(chooser, challenge)
        self.criterion.refuse_unbounded(policy, chooser, self.local.reshape(len(self.local), -1))
        if callable(self.equation.correlation):
            check_correlation(policy.terms[6])
        self.terms[:] = policy.terms.reshape(self.terms.shape)
        as_coefficients(self.terms)[3] *= self.equation.sign
        self.planes.transpose_second()
        self.rounds += 1
        return policy

    def keep(self, index: int, constrained: bool) -> None:
        super().keep(index, constrained)
        chooser = self.chooser(float(self.time.times[index] + self.time.nudge))
        self._keep_policy(int(self.history.rows[index]), self._choose(chooser, index == len(self.time.implicit)))

    def finish(self) -> dict[str, Any]:
        return super().finish() | {"policy_iterations": self.rounds}

    def _keep_policy(self, row: int, policy: Policy) -> None:
        self.history.controls[row] = [self.history.sample(own.reshape(self.mesh.shape)) for own in policy.controls]

    def differentiate(self, local: Array, conditions: list[Side], t: float) -> None:
        """From the values in the first plane of `local`, their derivatives."""
        kernels.lines.differentiate(*self.planes.stencils, local)
        for side in conditions:
            side.move_to(t)
            side.differentiate(local)

    def look(self, chooser: Chooser) -> None:
        """Fill `local` with what the controls see."""
        np.multiply(self.functions[0], self.equation.sign, out=self.local[0])
        self.differentiate(self.local, self.conditions, chooser.t)

    def _choose(self, chooser: Chooser, challenge: bool) -> Policy:
        self.look(chooser)
        flat = self.local.reshape(len(self.local), -1)
        for side, constraint in self.constraints:
            inner = side.line(self.numbers, inner=True)
            forbid_risk(flat, constraint.nodes, inner, side.inward, self.equation.sign, side.axis)
        policy = chooser.choose(flat, self.policy, challenge)
        for _, constraint in self.constraints:
            constraint.confine(policy, flat, chooser)
        return policy
