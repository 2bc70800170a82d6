"""Monitoring dates that are too many to take one by one."""

import math
from typing import Any

import numpy as np

from pdesolve.finance.random_walks import OVERSHOOT
from pdesolve.limits import MAX_DATES
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array

# Dates that are kept on each side of an event.
_NEAR_DATES = 2
# Grids past this level are asked for by a tight tolerance, and each keeps twice the dates.
_USUAL_LEVEL = 4
# A date is open for this share of the horizon before it, which is an instant to the solver.
_INSTANT = 5e-11


class Monitoring:
    """The `dates` of a guarantee, or None for all times.

    The `first` are kept, enough for the error that is `allowed`, as are those near the horizon and the `events`.
    Each run of the others becomes a stretch in which exercise is always allowed, but takes effect a quarter of a
    period later. That loses what waiting for a date does, up to the period to the power 3/2 (Howison 2007).
    """

    def __init__(self, saver: Saver, dates: Array | None, allowed: float, level: int = 0, events: Any = ()) -> None:
        self.saver, self.dates = saver, dates
        self.period = 0.0 if dates is None else float(dates[0])
        self.kept, self.stretches = np.empty(0), np.empty(0)
        # Twice the most that thinning was seen to move the fund share, times the number of first dates.
        self._error = min(4e-4, 2.5e-3 * math.sqrt(self.period))
        self.first = math.ceil(self._error / allowed) << max(level - _USUAL_LEVEL, 0) if allowed else MAX_DATES
        if dates is not None and len(dates) > self.first and self.period < 0.3:
            near = dates.searchsorted([*events, saver.horizon])[:, None] + np.arange(-_NEAR_DATES, _NEAR_DATES + 1)
            numbers = np.union1d(np.arange(self.first), near.clip(0, len(dates) - 1))
            gaps, self.kept = np.flatnonzero(np.diff(numbers) > 1), dates[numbers]
            if 2 * len(numbers) < len(dates):
                self.stretches = np.ravel(
                    [self.kept[gaps] + self.period / 2, self.kept[gaps + 1] - self.period / 2], "F"
                )

    @property
    def is_thinned(self) -> bool:
        return bool(len(self.stretches))

    @property
    def error(self) -> float:
        """The error that thinning leaves in the fund share."""
        return self._error / self.first if self.is_thinned else 0.0

    @property
    def exercise_times(self) -> list[float] | None:
        return None if self.dates is None or self.is_thinned else self.dates.tolist()

    @property
    def breaks(self) -> list[float]:
        """Steps grow gently after the first dates, since today's fund feels the early boundary most."""
        if not self.is_thinned:
            return []
        graded = self.stretches[0] * 1.3 ** np.arange(1, 40)
        return [*self.kept, *self.stretches, *graded[self._in_stretch(graded)]]

    def obstacle(self, delayed: Any) -> Any:
        """From `delayed(t, delay, *states)`, the reward for exercise that takes effect after a delay."""
        if not self.is_thinned:
            return lambda t, *states: delayed(t, 0.0, *states)
        return lambda t, *states: (
            delayed(t, self._in_stretch(t) * self.period / 4, *states) + np.where(self.is_open(t), 0.0, -math.inf)
        )

    def is_open(self, time: Any) -> Any:
        ahead = self.kept[self.kept.searchsorted(time, "right").clip(max=len(self.kept) - 1)] - time
        is_due = ((ahead > 0) | (time >= self.kept[-1])) & (ahead < _INSTANT * self.saver.horizon)
        return self._in_stretch(time) | is_due

    def boundary(self, times: Array, funds: Array) -> tuple[Array, Array]:
        """The rows of a solution's boundary at which exercise is allowed, as the dates themselves would have them."""
        if not self.is_thinned:
            return times, funds
        factors = np.where(self._in_stretch(times), self.overshoot(times), 1.0)
        return times[self.is_open(times)], (funds.T * factors).T[self.is_open(times)]

    def overshoot(self, time: Any) -> Any:
        return np.exp(OVERSHOOT * self.saver.fund_volatility(time) * math.sqrt(self.period))

    def _in_stretch(self, time: Any) -> Any:
        return self.stretches.searchsorted(time, "right") % 2 == 1
