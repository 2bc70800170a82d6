"""Equations with no horizon."""

import numpy as np

from pdesolve.solver.steppers.policy_iteration import PolicyIteration, Step, endless_growth

# A value that still moves after several steps of a million years is infinite.
_SLOWEST_RATE = 1e-6
_MOST_SETTLINGS = 12
_SHARPENINGS = 3


class StationaryStepper(PolicyIteration):
    """Its one stage goes from the first guess to the steady state."""

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        self.take_stage(0, constrained)
        self.keep(0, self.choice_at(0.0))

    def take_stage(self, stage: int, constrained: bool) -> None:
        """Ever longer steps lead to the steady state. Then the upwinding is undone."""
        self.values[:] = self.functions[0]
        step = Step(0.0, 0.0, np.zeros(len(self.nodes)), *self.data_at(0.0, constrained))
        self.approach(step, 16.0, 1e-4)
        for count in range(_MOST_SETTLINGS):
            if count <= _SHARPENINGS:
                self.sharpen()
            last = self.values.copy()
            self.iterate(step._replace(rate=_SLOWEST_RATE, known=last))
            self.refuse_endless_growth()
            moves, sizes = np.abs(self.values - last), np.abs(last)
            if count > _SHARPENINGS and (moves <= 1e-8 * (sizes + np.median(sizes))).all():
                self.functions[0] = self.values
                return
        raise endless_growth(float(self.nodes[moves.argmax()]))
