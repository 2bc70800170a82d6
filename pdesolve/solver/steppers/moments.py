"""The extended HJB system in one state, with any regimes.

Each stage solves for all functions under controls extrapolated from earlier stages, chooses the
controls anew, and solves again. That leaves an error two orders below the scheme's own. No envelope theorem
makes more rounds converge fast, so they are spent only where the second solve moved the answer much.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser, Policy
from pdesolve.grids.time import TimeGrid
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.solver.equilibrium.bands import Bands
from pdesolve.solver.equilibrium.choice import Cell, Self
from pdesolve.solver.equilibrium.selves import RESIDUE, Equilibrium
from pdesolve.solver.history import History
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.controlled import ControlledStepper

_MOST_ROUNDS = 8
# A round that moves the answer by less than this share of the stage's own change is the last.
_SETTLED = 0.01
_LONGEST_EXTRAPOLATION = 4.0


class MomentStepper(ControlledStepper):
    """`gains` are those of the switches in the last stage."""

    most_steps = 100_000
    criterion: Equilibrium

    def __init__(self, equation: Equation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        self.all_states, ends = (self.states, *self.mesh.states[1:]), []
        for k, row in enumerate(terminal):
            edges = [self.criterion.edge_for(k, edge) for edge in setting.edges]
            ends.append(self.ends_of(edges, row, 0.0, np.empty_like(self.edge_rows)))
        self.criterion.verify_at_horizon(self.time.nudge, self.all_states, np.array([f.ravel("F") for f in terminal]))
        self.bands = Bands(self.criterion, self.mesh, ends)
        self.derivatives = np.zeros((len(terminal), *self.local.shape))
        self.coefficient_times, self.unsettled = self.time.coefficient_times.tolist(), 0
        self.centres, self.lengths = _cells(self.time)

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        return MAX_CONTROL_WORK

    def chooser(self, t: float) -> Self:
        return self.criterion.chooser(t, *self.all_states)

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        self.last_time, self.gap = float(self.time.times[first]) - self.time.nudge, math.inf
        self.previous, chooser = self.flat.copy(), self.chooser(self.last_time)
        self.policy = self.policy_before = opening = self._choose(chooser, self.flat, None)
        self.gains = chooser.gains
        super().advance(first, stop, constrained)
        if not first:
            shown, switches = self.history.controls[0], self.criterion.switches
            self.history.controls[0] = [
                own if k in switches else self.mesh.from_flat(opening.controls[k]) for k, own in enumerate(shown)
            ]

    def take_stage(self, stage: int, constrained: bool) -> None:
        assert self.policy is not None
        t, old = self.coefficient_times[stage], self.flat.copy()
        gap, chooser = self.last_time - t, self.chooser(t)
        guess = self._extrapolate(chooser, self.policy, self.policy_before, min(gap / self.gap, _LONGEST_EXTRAPOLATION))
        chooser.cell = Cell(self.gains, (t - self.centres[stage]) / gap, self.lengths[stage] / gap, len(self.nodes))
        self.policy_before, self.policy = self.policy, self._iterate(stage, chooser, guess, old)
        self.previous, self.last_time, self.gap, self.gains = old, t, gap, chooser.gains

    def choice_at(self, t: float) -> Policy:
        return self._choose(self.chooser(float(t)), self.flat, self.policy)

    def finish(self) -> dict[str, Any]:
        self.criterion.conclude(self.time.nudge, self.all_states, self.flat, self.history)
        if self.unsettled > 0.25 * (stages := len(self.time.implicit)):
            self.warnings["unsettled"] = (
                f"The controls did not settle in {self.unsettled} of {stages} stages, so the equilibrium may not be "
                "unique or may not exist. Look at the policy, and try more steps or tighter limits."
            )
        return super().finish()

    def _iterate(self, stage: int, chooser: Self, policy: Policy, old: Array) -> Policy:
        time, new = self.time, self.flat
        weights, carried = (float(time.implicit[stage]), float(time.explicit[stage])), old - self.previous
        carried *= time.history[stage]
        self.bands.move_to(float(time.times[stage + 1]) + time.nudge)

        def follow(policy: Policy) -> float:
            change = self.bands.change(policy.terms, chooser.flows(policy), weights, old, carried)
            share = sum(weights) / self.equation.horizon
            return kernels.control.moments.update(old, change, new, share, self.equation._has_variance)

        moved = follow(policy)
        for _ in range(_MOST_ROUNDS):
            if not math.isfinite(moved):
                break
            tried = policy.terms[1]
            policy = self._choose(chooser, 0.5 * (old + new) if weights[1] else new, policy)
            moved = follow(policy)
            self.rounds += 1
            if moved <= _SETTLED and not policy.unbounded and self._is_steady(tried, policy.terms[1]):
                break
        if not math.isfinite(moved):
            raise ConvergenceError(
                f"{'The mean or the variance' if self.equation._has_variance else 'An expectation'} is not finite at "
                f"t = {chooser.t:.6g}. Check that the model has an equilibrium; limits on the controls or more steps "
                "may help."
            )
        self.criterion.refuse_unbounded(policy, chooser, self.local)
        self.unsettled += moved > _SETTLED
        return policy

    def _is_steady(self, tried: Array, volatility: Array) -> bool:
        """Where diffusion is stiff, a wrong volatility hardly moves the moments but spoils their curvature."""
        size = np.abs(volatility)
        allowed = min(_SETTLED, 1 / self.time.steps) * (size + 1e-3 * size[len(size) // 2]) + RESIDUE
        return bool((np.abs(volatility - tried) <= allowed).all())

    def _choose(self, chooser: Self, functions: Array, last: Policy | None) -> Policy:
        kernels.control.moments.differentiate(self.bands.tables, self.bands.starts, functions, self.derivatives)
        for end in self.fixed_ends:
            self.derivatives[..., end.node] = self.derivatives[..., end.inner]
        self.local = chooser.weigh(self.derivatives)
        for end in self.ends:
            end.prepare(self.local, 1.0)
        return self.confined(chooser.choose(self.local, last), chooser)

    def _extrapolate(self, chooser: Chooser, last: Policy, before: Policy, ratio: float) -> Policy:
        trial = [
            np.minimum(np.maximum(now + ratio * (now - then), lower), upper) if control.choices is None else now
            for control, (lower, upper), now, then in zip(
                chooser.controls, chooser.limits, last.controls, before.controls, strict=True
            )
        ]
        terms = chooser.terms(trial, 1)[:, 0]
        for end, (new, old) in product(
            self.constraints, zip([*trial, *terms], [*last.controls, *last.terms], strict=True)
        ):
            new[end.nodes] = old[end.nodes]
        return Policy(trial, terms) if math.isfinite(terms.sum()) else last


def _cells(time: TimeGrid) -> tuple[list[float], list[float]]:
    """The centre and length of the time for which each stage's controls count, with the echo in later stages."""
    echoes = [1.0]
    for history in time.history[:0:-1].tolist():
        echoes.append(1 + history * echoes[-1])
    lengths = (time.implicit + time.explicit) * echoes[::-1]
    return (time.times[0] - np.cumsum(lengths) + 0.5 * lengths).tolist(), lengths.tolist()
