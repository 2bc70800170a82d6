"""The HJB equation over a finite horizon."""

import numpy as np

from pdesolve.core.arrays import NEVER
from pdesolve.solver.steppers.policy_iteration import FAILURES, PolicyIteration, Step

# A curvature that changes by a larger share in one stage is not resolved in time, and its trend means nothing.
_MOST_TREND = 0.3
_MOST_SEARCHES = 6


class BellmanStepper(PolicyIteration):
    """Every stage is one implicit step. A second-order stage that fails is retaken as a monotone, first-order one."""

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        self.values[:] = self.previous = self.flat[0].copy()
        self.coefficient_times, self.last_solved = self.time.coefficient_times.tolist(), float(self.time.times[first])
        self.earlier = self.last_solved, np.zeros(len(self.values))
        super().advance(first, stop, constrained)

    def take_stage(self, stage: int, constrained: bool) -> None:
        time, t, current = self.time, self.coefficient_times[stage], self.flat[0].copy()
        end, rate = float(time.times[stage + 1]) + time.nudge, 1 / float(time.implicit[stage])
        fixed, obstacles = self.data_at(end, constrained)
        guess, policy = self.values.copy(), self.policy
        jumped = 0.0 if self.jumps is None else self.jump_source(stage, self.functions[0]).ravel("F")
        known = current + time.history[stage] * (current - self.previous) + jumped / rate
        try:
            self.sharpen()
            self._look_ahead(t)
            if time.explicit[stage]:
                # The trapezoid rule is taken as the midpoint rule.
                halfway = [0.5 * (value + current[at.node]) for value, at in zip(fixed, self.fixed_ends, strict=True)]
                midway = {
                    name: np.where(abs(row) < NEVER, 0.5 * (row + current), row) for name, row in obstacles.items()
                }
                self.solve(Step(t, rate, known, halfway, midway))
                self.flat[0] = 2 * self.values - current
            else:
                self.solve(Step(t, rate, known, fixed, obstacles))
                self.flat[0] = self.values
        except FAILURES:
            # `current` may be the overshoot of a trapezoid stage; the last value solved for never is.
            self.values[:], self.smooth[:], self.policy = guess, 0.0, policy
            length = self.last_solved - end
            self.solve(Step(end, 1 / length, guess + length * jumped, fixed, obstacles))
            self.flat[0] = self.values
            self.retaken += 1
        self.previous, self.last_solved = current, t

    def iterate(self, step: Step) -> None:
        for _ in range(_MOST_SEARCHES):
            super().iterate(step)
            if not self.equation._intervenes_any_time or not self.impulses.were_missed(
                self.sign * self.values, step.time, self.typical(self.values)
            ):
                return

    def _look_ahead(self, t: float) -> None:
        """Carry the curvature that undoes the upwinding on to this stage's time. A lagging one spoils extrapolation."""
        (then, before), self.earlier = self.earlier, (self.last_solved, self.smooth.copy())
        if then > self.last_solved:
            trend = (1 - before / self.smooth) * ((self.last_solved - t) / (then - self.last_solved))
            self.smooth *= np.where(np.abs(trend) < _MOST_TREND, 1 + trend, 1.0)
