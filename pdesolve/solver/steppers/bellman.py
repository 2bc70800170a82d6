"""The HJB equation over a finite horizon."""

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import NEVER, Array
from pdesolve.solver.steppers.policy_iteration import FAILURES, PolicyIteration, Step

_MOST_SEARCHES = 6
# A stage that took more rounds, or was shorter than the next by more, says little about it.
_ROUNDS_IF_SMOOTH, _LONGEST_REACH = 3, 4.0


class BellmanStepper(PolicyIteration):
    """Every stage is one implicit step. A second-order stage that fails is retaken as a monotone, first-order one."""

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        self.restart(first, stop)
        super().advance(first, stop, constrained)

    def restart(self, first: int, stop: int) -> None:
        """Forget all that came before stage `first`."""
        self.values[:] = self.previous = self.flat[0].copy()
        self.first, self.earlier = first, np.zeros(len(self.values))
        self.trend: Array | None = None
        # The times solved for, and how far each lies past the one before, in units of the gap before that.
        self.solved_at = np.append(self.time.times[first], self.time.coefficient_times[first:stop])
        gaps = self.solved_at[:-1] - self.solved_at[1:]
        self.reach = np.append(0.0, gaps[1:] / gaps[:-1])

    def take_stage(self, stage: int, constrained: bool) -> None:
        time, current, place = self.time, self.flat[0].copy(), stage - self.first
        last_solved, t = self.solved_at[place : place + 2].tolist()
        end, rate = float(time.times[stage + 1]) + time.nudge, 1 / float(time.implicit[stage])
        fixed, obstacles = self.data_at(end, constrained)
        guess, policy, rounds = self.values.copy(), self.policy, self.rounds
        jumped = 0.0 if self.jumps is None else self.jump_source(stage, self.functions[0]).ravel("F")
        known = current + time.history[stage] * (current - self.previous) + jumped / rate
        try:
            self.sharpen()
            kernels.control.bellman.look_ahead(self.smooth, self.earlier, self.reach[place])
            if time.explicit[stage]:
                # The trapezoid rule is taken as the midpoint rule.
                halfway = [0.5 * (value + current[at.node]) for value, at in zip(fixed, self.fixed_ends, strict=True)]
                midway = {
                    name: np.where(abs(row) < NEVER, 0.5 * (row + current), row) for name, row in obstacles.items()
                }
                self._solve_ahead(Step(t, rate, known, halfway, midway), self.reach[place])
                self.flat[0] = 2 * self.values - current
            else:
                self._solve_ahead(Step(t, rate, known, fixed, obstacles), self.reach[place])
                self.flat[0] = self.values
            self.trend = self.values - guess if self.rounds - rounds <= _ROUNDS_IF_SMOOTH else None
        except FAILURES:
            # `current` may be the overshoot of a trapezoid stage; the last value solved for never is.
            self.values[:], self.smooth[:], self.policy = guess, 0.0, policy
            length = last_solved - end
            self.solve(Step(end, 1 / length, guess + length * jumped, fixed, obstacles))
            self.flat[0] = self.values
            self.retaken, self.trend = self.retaken + 1, None
        self.previous = current

    def _solve_ahead(self, step: Step, reach: float) -> None:
        """Start from where the last stage's change leads, which saves a round where the value moves smoothly."""
        if self.trend is None or reach > _LONGEST_REACH or self.coupled is not None or step.obstacles:
            return self.solve(step)
        guess, policy = self.values.copy(), self.policy
        self.values += reach * self.trend
        try:
            return self.iterate(step)
        except FAILURES:
            self.values[:], self.policy = guess, policy
            return self.solve(step)

    def iterate(self, step: Step) -> None:
        for _ in range(_MOST_SEARCHES):
            super().iterate(step)
            if not self.equation._intervenes_any_time or not self.impulses.were_missed(
                self.sign * self.values, step.time, self.typical(self.values)
            ):
                return
