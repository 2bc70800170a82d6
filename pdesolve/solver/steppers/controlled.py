"""What the HJB equation and the extended HJB system share: controls chosen at every node, stage after stage."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser, Policy
from pdesolve.grids.edges import Dirichlet, Edge, StateConstraint
from pdesolve.grids.spec import SchemeName
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.solver.constraints import Constraint
from pdesolve.solver.ends import ControlledEnd
from pdesolve.solver.history import History
from pdesolve.solver.progress import report
from pdesolve.solver.steppers.base import Setting, Stepper


class ControlledStepper(Stepper):
    """`local` is what the controls see, as in kernels.control.bellman, and `policy` is the latest choice.

    `flat` is a view of `functions` with the lines of any regimes end to end, as are all other arrays here.
    """

    most_steps = 200_000

    def __init__(self, equation: Equation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        self.flat, self.local = np.zeros((equation._unknowns, self.mesh.size)), np.zeros((6, self.mesh.size))
        self.functions, lines = self.mesh.from_flat(self.flat), self.mesh.size // len(self.nodes)
        self.edge_rows = np.empty((2 * lines, 4))
        self.ends = self.ends_of(setting.edges, terminal[0], equation.terminal, self.edge_rows)
        self.fixed_ends = [end for end in self.ends if isinstance(end.edge, Dirichlet)]
        self.constraints = [
            Constraint(end.name, end.node, end.inward) for end in self.ends if isinstance(end.edge, StateConstraint)
        ]
        # A fixed end has no decision to make, and the model need not be finite on it.
        self.states = self.mesh.states[0].copy()
        for end in self.fixed_ends:
            self.states[end.node] = self.states[end.inner]
        self.policy: Policy | None = None
        self.rounds = 0

    @classmethod
    def scheme_for(cls, equation: Equation) -> SchemeName:
        return "tr-bdf2"

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        # A search tries some five times as many values.
        return MAX_CONTROL_WORK / (5 if any(control._is_searched for control in equation.controls.values()) else 1)

    def ends_of(self, edges: Sequence[Edge], terminal: Array, shape: Coefficient, rows: Array) -> list[ControlledEnd]:
        """Both ends of each line of one function."""
        flat = terminal.ravel("F")
        return [ControlledEnd(k % 2, edges[k % 2], self.mesh, k // 2, flat, shape, row) for k, row in enumerate(rows)]

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        time, rows = self.time, self.history.rows
        for stage in range(first, stop):
            report(self.mesh, time, stage)
            self.take_stage(stage, constrained)
            assert self.policy is not None
            # At the horizon itself a choice is often a tie, so it is shown as it is just before.
            if 0 not in self.history.controls:
                self.history.controls[0] = [*map(self.mesh.from_flat, self.policy.controls)]
            if rows[stage + 1] >= 0:
                # A trapezoid stage chooses for its middle. Today's choice is a result, so it is always made afresh.
                afresh = time.explicit[stage] or stage + 1 == len(time.implicit)
                self.keep(stage + 1, self.choice_at(time.times[stage + 1] + time.nudge) if afresh else self.policy)

    def keep(self, index: int, policy: Policy) -> None:
        row = int(self.history.rows[index])
        self.history.values[:, row], self.history.controls[row] = (
            self.functions,
            [*map(self.mesh.from_flat, policy.controls)],
        )

    def finish(self) -> dict[str, Any]:
        return {"policy_iterations": self.rounds}

    def chooser(self, t: float) -> Chooser:
        return self.criterion.chooser(t, self.states, *self.mesh.states[1:])

    def confined(self, policy: Policy, chooser: Chooser) -> Policy:
        """The policy, made feasible on each state constraint."""
        for constraint in self.constraints:
            constraint.confine(policy, self.local, chooser)
        return policy

    @abstractmethod
    def take_stage(self, stage: int, constrained: bool) -> None:
        """Move `functions` through one stage."""

    @abstractmethod
    def choice_at(self, t: float) -> Policy:
        """The best policy for `functions` as they stand. It leaves the iteration as it was."""
