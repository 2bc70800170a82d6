"""Equations with no horizon."""

from contextlib import suppress

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError
from pdesolve.equations.hamiltonian import Policy
from pdesolve.solver.reading import interpolate
from pdesolve.solver.solution import GridSolution
from pdesolve.solver.steppers.policy_iteration import FAILURES, PolicyIteration, Step
from pdesolve.survey.probe import Probe

# A value that still moves after several steps of a million years is infinite.
_SLOWEST_RATE = 1e-6
_MOST_SETTLINGS = 12
_SHARPENINGS = 5


class StationaryStepper(PolicyIteration):
    """Its one stage goes from a first guess to the steady state."""

    _warm: tuple[Array, Policy] | None = None

    def start_from(self, guess: GridSolution) -> None:
        controls = [guess._on(self.mesh, policy[0], 2).ravel("F") for policy in guess.policies.values()]
        lines = guess._history.values[0, 0].reshape(len(guess.nodes), -1).T
        values = np.ravel([interpolate(guess.nodes, line, self.nodes, 4).value for line in lines])
        self._warm = values, Policy(controls, np.empty(0))
        if self.coupled is not None and guess._history.chosen is not None:
            self.coupled.decisions.chosen = guess._on(self.mesh, guess._history.chosen, 1).ravel("F").astype(int)

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        self.take_stage(0, constrained)
        self.keep(0, self.choice_at(0.0))
        if self.coupled is not None:
            self.history.chosen = self.mesh.from_flat(self.coupled.decisions.chosen)

    def take_stage(self, stage: int, constrained: bool) -> None:
        """Policy iteration is quickest from a good start. From a poor one, ever longer steps lead there."""
        step = Step(0.0, 0.0, np.zeros(len(self.values)), *self.data_at(0.0, constrained))
        guess = self.flat[0].copy()
        if self._warm is not None:
            with suppress(*FAILURES):
                self._restart(*self._warm)
                self.sharpen()
                return self._settle(step)
        if not self.equation.controls or not np.ptp(guess) or self.constraints:
            self._restart(guess, None)
            worth = self._worth_of_ordinary_policy(step)
            guess = guess if self.equation.controls and np.ptp(guess) else worth
            with suppress(*FAILURES):
                self._restart(worth, self.policy)
                return self._settle(step)
        self._restart(guess, None)
        try:
            self.approach(step, 16.0, 1e-4)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{error} A `terminal` with the value's shape, as a first guess, may help."
            ) from None
        return self._settle(step)

    def _restart(self, values: Array, policy: Policy | None) -> None:
        self.values[:], self.smooth[:], self.policy = values, 0.0, policy
        for held, name, sign in ((self.active, "obstacle", self.sign), (self.capped, "upper_obstacle", -self.sign)):
            reward = self.obstacles.get(name)
            held[:] = policy is not None and reward is not None and sign * (values - reward) < 1e-9 * abs(reward)

    def _worth_of_ordinary_policy(self, step: Step) -> Array:
        """A first guess that knows the edges."""
        chooser = self.chooser(0.0)
        controls = Probe(self.equation).at(*chooser.states[1:]).first_policy(0.0, self.states)
        if not controls:
            return self.values.copy()
        for end in self.ends:
            end.move_to(0.0)
        kernels.control.bellman.differentiate(self.nodes, self.values, self.smooth, self.edge_rows, self.local)
        self.policy = Policy(controls, np.nan_to_num(chooser.terms(controls, 1)[:, 0], posinf=0.0, neginf=0.0))
        terms = self.policy.terms if self.coupled is None else self.coupled.with_flows(self.policy.terms, self.values)
        self._find_change(terms, step._replace(rate=1e-3, obstacles={}))
        worth = self.values + self.sign * self.change
        return worth if np.isfinite(worth).all() else self.values.copy()

    def _settle(self, step: Step) -> None:
        """Iterate to the steady state, undoing the upwinding on the way."""
        for count in range(_MOST_SETTLINGS):
            last = self.values.copy()
            self.iterate(step._replace(rate=_SLOWEST_RATE, known=last))
            self.check_summable()
            moves, sizes = np.abs(self.values - last), np.abs(last)
            if count > _SHARPENINGS and (moves <= 1e-8 * (sizes + self.typical(sizes))).all():
                self.flat[0] = self.values
                return
            if count < _SHARPENINGS:
                self.sharpen()
        if self.typical(moves) > 0.5 * self.typical(sizes) / _MOST_SETTLINGS:
            raise self.endless_growth(int(moves.argmax()))
        raise ConvergenceError(f"The value does not settle at x = {self.states[moves.argmax()]:.6g}. Check its edges.")
