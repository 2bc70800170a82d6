"""The least wealth from which a floor can be kept for sure, and what can be spent while on it."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from pdesolve.finance.curves import Curve
from pdesolve.problems.savers.saver import Saver

_SLOPE_STEP = 1e-5


class EffectiveFloor:
    """m(t): the floor itself, or more where a later floor has to be saved for.

    (m + g)·e^(−rt) is the greatest value that (floor + g)·e^(−rt) has yet to take.

    Attributes
    ----------
    drops
        The times at which m falls at once, or spending on it stops or starts, each with the fall.
    final
        m just before the horizon.
    """

    def __init__(self, saver: Saver, floor: Curve, continuous: bool) -> None:
        self.saver, self.floor, horizon = saver, floor, saver.horizon
        self.nudge = 1e-12 * horizon
        self.promised = max(float(floor(horizon)), 0.0)
        self.final = max(self.promised, float(floor(horizon - self.nudge))) if continuous else self.promised
        self.breaks = np.union1d(saver.breaks, floor.breaks(horizon)) if continuous else saver.preference_breaks
        self._edges = np.concatenate([[0.0], self.breaks, [horizon]])
        self.drops: dict[float, float] = {}
        # From each of these times on, m's discounted cost is the level given, or None where m is the floor.
        self._starts, self._levels = [0.0], list[float | None]([self.final * math.exp(-saver.rate.integral(horizon))])
        if continuous:
            self._trace()

    def __call__(self, t: float) -> float:
        level = self._levels[bisect_right(self._starts, t) - 1]
        if level is None:
            return float(self.floor(t))
        return level * math.exp(self.saver.rate.integral(t)) - float(self.saver.human_capital(t))

    def slack(self, t: float) -> float:
        """The most that can be consumed on m: income + r·m − m′."""
        return max(float(self._surplus(t)), 0.0) if self._levels[bisect_right(self._starts, t) - 1] is None else 0.0

    def _surplus(self, t: Any) -> Any:
        surplus = self.saver.income(t) + self.saver.interest(t) * self.floor(t)
        if self.floor.constant is not None:
            return surplus
        piece = np.searchsorted(self._edges[1:-1], t, side="right")
        left = np.maximum(t - _SLOPE_STEP, self._edges[piece] + self.nudge)
        right = np.minimum(t + _SLOPE_STEP, self._edges[piece + 1] - self.nudge)
        return surplus - (self.floor(right) - self.floor(left)) / (right - left)

    def _cost(self, t: Any) -> Any:
        return (self.floor(t) + self.saver.human_capital(t)) * np.exp(-self.saver.rate.integral(t))

    def _trace(self) -> None:
        """Walk back over stretches on which the cost is monotone, keeping its running maximum."""
        horizon, nudge, rate = self.saver.horizon, self.nudge, self.saver.rate
        times = np.concatenate(
            [self._edges[:-1] + nudge, self._edges[1:] - nudge, np.linspace(0, horizon, 257)[1:-1] + 2 * nudge]
        )
        times.sort()
        rising = self._surplus(times) < 0
        turns = [
            scipy.optimize.brentq(self._surplus, times[k], times[k + 1])
            for k in np.flatnonzero((rising[1:] != rising[:-1]) & (np.diff(times) > 1e3 * nudge))
        ]
        edges = np.union1d(self._edges, turns)
        firsts, lasts = self._cost(edges[:-1] + nudge), self._cost(edges[1:] - nudge)
        peak = self.final * math.exp(-rate.integral(horizon))
        rounding = 1e-9 * max(np.abs(firsts).max(), peak)
        stretches: list[tuple[float, float | None]] = []
        for (start, end), first, last in reversed(list(zip(pairwise(edges.tolist()), firsts, lasts, strict=True))):
            if last > peak + rounding:
                self.drops[end] = float(last - peak) * math.exp(rate.integral(end))
            peak = max(peak, last)
            if first <= peak + rounding:
                stretches.append((start, peak))
                continue
            if last < peak - rounding:
                meets = scipy.optimize.brentq(lambda t, peak=peak: self._cost(t) - peak, start + nudge, end - nudge)
                stretches.append((meets, peak))
            stretches.append((start, None))
            peak = first
        self._starts, self._levels = (list(column) for column in zip(*stretches[::-1], strict=True))
        for start, (before, after) in zip(self._starts[1:], pairwise(self._levels), strict=True):
            if (before is None) != (after is None):
                self.drops.setdefault(start, 0.0)
