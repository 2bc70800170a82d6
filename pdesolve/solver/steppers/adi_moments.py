"""The extended HJB system on two diffusing axes."""

from functools import partial
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.solver.equilibrium.selves import Equilibrium
from pdesolve.solver.history import History
from pdesolve.solver.steppers.adi_bellman import AdiBellmanStepper
from pdesolve.solver.steppers.base import Setting


class AdiMomentStepper(AdiBellmanStepper):
    """In each round the functions take turns on the planes, all under one policy."""

    criterion: Equilibrium

    def __init__(self, equation: TwoStateEquation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        # For each function, the planes that last from round to round.
        self.waiting = np.zeros((len(terminal), kernels.adi.KNOWN + 1, *self.mesh.shape))
        self.functions, self.derivatives = self.waiting[:, 0], np.zeros((len(terminal), *self.local.shape))
        self.own_conditions = [
            [side for side in self.sides_of(row, 0.0, partial(self.criterion.edge_for, k)) if side.has_condition]
            for k, row in enumerate(terminal)
        ]
        self.criterion.verify_at_horizon(self.time.nudge, self.states, terminal.reshape(len(terminal), -1))

    def look(self, chooser: Any) -> None:
        self.derivatives[:, 0] = self.functions
        for own, conditions in zip(self.derivatives, self.own_conditions, strict=True):
            self.differentiate(own, conditions, chooser.t)
        flat = self.derivatives.reshape(*self.derivatives.shape[:2], -1)
        self.local[:] = chooser.weigh(flat).reshape(self.local.shape)

    def follow(self, chooser: Any, stage: int, theta: Array, opens: bool, constrained: bool) -> None:
        assert self.policy is not None
        terms, lasting = self.terms.copy(), self.planes[: kernels.adi.KNOWN + 1]
        flows = chooser.flows(self.policy).reshape(-1, 2, *self.mesh.shape)
        if self.equation._has_variance:
            along, across = self.derivatives[0, 1], self.derivatives[0, 6]
            flows[1, 1] = 2 * (terms[1] * along**2 + terms[5] * across**2 + terms[6] * along * across)
        for waiting, own, conditions in zip(self.waiting, flows, self.own_conditions, strict=True):
            self.terms[:], self.terms[2:4], lasting[:], self.conditions = terms, own, waiting, conditions
            self.planes.transpose_second()
            super().follow(chooser, stage, theta, opens, constrained)
            waiting[:] = lasting

    def finish(self) -> dict[str, Any]:
        self.criterion.conclude(
            self.time.nudge, self.states, self.functions.reshape(len(self.functions), -1), self.history
        )
        return super().finish()
