"""The extended HJB system for a mean and a variance.

Each stage solves for the mean and the variance under controls extrapolated from earlier stages, chooses the
controls anew, and solves again. That leaves an error two orders below the scheme's own. No envelope theorem
makes more rounds converge fast, so they are spent only where the second solve moved the answer much.
"""

import math
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError
from pdesolve.equations.base import Equation
from pdesolve.equations.equilibrium import EquilibriumEquation
from pdesolve.equations.hamiltonian import Chooser, Policy
from pdesolve.grids.time import TimeGrid
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.solver.history import History
from pdesolve.solver.marginals import verify_weights, weights
from pdesolve.solver.mean_variance import RESIDUE, Cell, MeanVariance, without_residue
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.controlled import ControlledStepper

_MOST_ROUNDS = 8
# A round that moves the answer by less than this share of the stage's own change is the last.
_SETTLED = 0.01
_LONGEST_EXTRAPOLATION = 4.0


class MomentStepper(ControlledStepper):
    """The functions are the mean and the variance."""

    most_steps = 100_000
    unknowns = 2
    equation: EquilibriumEquation
    criterion: MeanVariance

    def __init__(self, equation: EquilibriumEquation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        size, t = len(self.nodes), equation.horizon - self.time.nudge
        spread = 0.1 * (np.abs(terminal) + np.abs(terminal).mean()) + 1e-100
        verify_weights(equation, t, self.states[1:-1], terminal[1:-1], spread[1:-1] ** 2)
        history.values[1, 0] = 0.0
        self.criterion = MeanVariance(equation)
        self.edge_table = np.array([[end.kind.value, 0.0] for end in self.ends])
        self.table, self.work = kernels.moments.stencils(self.nodes), (np.empty((size, 5)), np.empty((size, 6)))
        self.coefficient_times, self.unsettled = self.time.coefficient_times.tolist(), 0
        self.centres, self.lengths = _cells(self.time)

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        return MAX_CONTROL_WORK

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        self.last_time, self.gap = float(self.time.times[first]) - self.time.nudge, math.inf
        self.previous = self.functions.copy()
        chooser = self.criterion.chooser(self.last_time, self.states)
        self.policy = self.policy_before = opening = self._choose(chooser, self.functions, None)
        super().advance(first, stop, constrained)
        if not first:
            shown = self.history.controls[0]
            self.history.controls[0] = [
                (shown if k in self.criterion.switches else opening.controls)[k] for k in range(len(shown))
            ]

    def take_stage(self, stage: int, constrained: bool) -> None:
        assert self.policy is not None
        t, old = self.coefficient_times[stage], self.functions.copy()
        gap, chooser = self.last_time - t, self.criterion.chooser(t, self.states)
        guess = self._extrapolate(chooser, self.policy, self.policy_before, min(gap / self.gap, _LONGEST_EXTRAPOLATION))
        cell = Cell((t - self.centres[stage]) / gap, self.lengths[stage] / gap)
        self.policy_before, self.policy = self.policy, self._iterate(stage, chooser, guess, old, cell)
        self.previous, self.last_time, self.gap = old, t, gap

    def choice_at(self, t: float) -> Policy:
        gains = self.criterion.gains
        chosen = self._choose(self.criterion.chooser(float(t), self.states), self.functions, self.policy)
        self.criterion.gains = gains
        return chosen

    def finish(self) -> dict[str, Any]:
        verify_weights(self.equation, self.time.nudge, self.states[1:-1], *self.functions[:, 1:-1])
        controls, stages = self.history.controls, len(self.time.implicit)
        controls.update({row: list(without_residue(chosen)) for row, chosen in controls.items()})
        if self.unsettled > 0.25 * stages:
            self.warnings["unsettled"] = (
                f"The controls did not settle in {self.unsettled} of {stages} stages, so the equilibrium may not be "
                "unique or may not exist. Look at the policy, and try more steps or tighter limits."
            )
        return super().finish()

    def _iterate(self, stage: int, chooser: Chooser, policy: Policy, old: Array, cell: Cell) -> Policy:
        time, new, earlier = self.time, self.functions, self.criterion.gains
        implicit, explicit = float(time.implicit[stage]), float(time.explicit[stage])
        for side in np.flatnonzero(self.edge_table[:, 0]):
            self.edge_table[side, 1] = self.ends[side].given(float(time.times[stage + 1]) + time.nudge)
        share, carried = (implicit + explicit) / self.equation.horizon, time.history[stage] * (old - self.previous)
        known = (self.edge_table, implicit, explicit, carried, old, new, share, *self.work)
        moved = kernels.moments.stage(self.table, policy.terms, *known)
        for _ in range(_MOST_ROUNDS):
            if not math.isfinite(moved):
                break
            tried = policy.terms[1]
            policy = self._choose(chooser, 0.5 * (old + new) if explicit else new, policy, earlier, cell)
            moved = kernels.moments.stage(self.table, policy.terms, *known)
            self.rounds += 1
            if moved <= _SETTLED and not policy.unbounded and self._is_steady(tried, policy.terms[1]):
                break
        if not math.isfinite(moved):
            raise ConvergenceError(
                f"The mean or the variance is not finite at t = {chooser.t:.6g}. Check that the model has an "
                "equilibrium; limits on the controls or more steps may help."
            )
        self.refuse_unbounded(policy, chooser.t, "make the objective fall faster with the variance")
        self.unsettled += moved > _SETTLED
        return policy

    def _is_steady(self, tried: Array, volatility: Array) -> bool:
        """Where diffusion is stiff, a wrong volatility hardly moves the moments but spoils their curvature."""
        size = np.abs(volatility)
        allowed = min(_SETTLED, 1 / self.time.steps) * (size + 1e-3 * size[len(size) // 2]) + RESIDUE
        return bool((np.abs(volatility - tried) <= allowed).all())

    def _choose(
        self,
        chooser: Chooser,
        moments: Array,
        last: Policy | None,
        earlier: dict[int, Array] | None = None,
        cell: Cell = Cell(0.0, 0.0),  # noqa: B008
    ) -> Policy:
        seen = moments
        for end in self.fixed_ends:
            seen = seen.copy()
            seen[:, end.node] = seen[:, end.inner]
        for_mean, for_variance = weights(self.equation, chooser.t, self.states, seen[0], seen[1])
        kernels.moments.blend(self.table, moments, for_mean, for_variance, self.local)
        for end in self.ends:
            end.prepare(self.local, 1.0)
        return self.confined(self.criterion.choose(chooser, self.local, for_mean, last, earlier, cell), chooser)

    def _extrapolate(self, chooser: Chooser, last: Policy, before: Policy, ratio: float) -> Policy:
        trial = [
            np.minimum(np.maximum(now + ratio * (now - then), lower), upper) if control.choices is None else now
            for control, (lower, upper), now, then in zip(
                chooser.controls, chooser.limits, last.controls, before.controls, strict=True
            )
        ]
        terms = chooser.terms(trial, 1)[:, 0]
        for end in self.constraints:
            terms[:, end.nodes] = last.terms[:, end.nodes]
        return Policy(trial, terms) if math.isfinite(terms.sum()) else last


def _cells(time: TimeGrid) -> tuple[list[float], list[float]]:
    """The centre and length of the time for which each stage's controls count, with the echo in later stages."""
    echoes = [1.0]
    for history in time.history[:0:-1].tolist():
        echoes.append(1 + history * echoes[-1])
    lengths = (time.implicit + time.explicit) * echoes[::-1]
    return (time.times[0] - np.cumsum(lengths) + 0.5 * lengths).tolist(), lengths.tolist()
