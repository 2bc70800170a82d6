"""The least wealth from which a floor can be kept for sure, and what can be spent while on it."""

import math
from bisect import bisect_right
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from pdesolve.finance.curves import Curve
from pdesolve.problems.savers.saver import Saver

_SLOPE_STEP = 1e-5
# With more dates to save for than this, grids fine enough for a saver who consumes nothing are too large.
FEW_DATES = 4
# In standard deviations of consumption: how far it falls between two dates. Chosen, and checked against method option.
_FALL = 2.5


class EffectiveFloor:
    """m(t): the floor itself, or more where a later floor has to be saved for.

    (m + g)·e^(−rt) is the greatest value that (floor + g)·e^(−rt) has yet to take. g is the value of the income to
    come, less the share of it that is `lived_on` even while saving for the floor.

    Attributes
    ----------
    drops
        The times at which m falls at once, or spending on it stops or starts, each with the fall.
    final
        m just before the horizon.
    """

    def __init__(self, saver: Saver, floor: Curve, continuous: bool, lived_on: float = 0.0) -> None:
        self.saver, self.floor, self.lived_on, horizon = saver, floor, lived_on, saver.horizon
        self.nudge = 1e-12 * horizon
        self.promised = max(float(floor(horizon)), 0.0)
        self.final = max(self.promised, float(floor(horizon - self.nudge))) if continuous else self.promised
        self.breaks = np.union1d(saver.breaks, floor.breaks(horizon)) if continuous else saver.preference_breaks
        self._edges = np.concatenate([[0.0], self.breaks, [horizon]])
        self.drops: dict[float, float] = {}
        # From each of these times on, m's discounted cost is the level given, or None where m is the floor.
        self._starts = [0.0]
        self._levels: list[float | None] = [self.final * math.exp(-saver.rate.integral(horizon))]
        if continuous:
            self._trace()

    def __call__(self, t: float) -> float:
        level = self._levels[bisect_right(self._starts, t) - 1]
        if level is None:
            return float(self.floor(t))
        return level * math.exp(self.saver.rate.integral(t)) - (1 - self.lived_on) * float(self.saver.human_capital(t))

    def slack(self, t: float) -> float:
        """The most that can be consumed on m: income + r·m − m′."""
        least = self.lived_on * float(self.saver.income(t)) if self.lived_on else 0.0
        return least if self.is_saving(t) else least + max(float(self._surplus(t)), 0.0)

    def is_saving(self, t: float) -> bool:
        """Whether m is above the floor, for the sake of a later one."""
        return self._levels[bisect_right(self._starts, t) - 1] is not None

    @cached_property
    def saved_for(self) -> list[float]:
        """The dates before the horizon on which saving ends."""
        ends = sorted(date for date in self.drops if date < self.saver.horizon)
        return [date for date in ends if self.is_saving(date - 10 * self.nudge)]

    def _surplus(self, t: Any) -> Any:
        surplus = (1 - self.lived_on) * self.saver.income(t) + self.saver.interest(t) * self.floor(t)
        if self.floor.constant is not None:
            return surplus
        piece = np.searchsorted(self._edges[1:-1], t, side="right")
        left = np.maximum(t - _SLOPE_STEP, self._edges[piece] + self.nudge)
        right = np.minimum(t + _SLOPE_STEP, self._edges[piece + 1] - self.nudge)
        return surplus - (self.floor(right) - self.floor(left)) / (right - left)

    def _cost(self, t: Any) -> Any:
        saved = (1 - self.lived_on) * self.saver.human_capital(t)
        return (self.floor(t) + saved) * np.exp(-self.saver.rate.integral(t))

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


def least_wealth(saver: Saver, floor: Curve, continuous: bool, wealth: float) -> EffectiveFloor:
    """The effective floor. With many dates to save for, it leaves out the states that a saver all but never reaches.

    Before each date the true one lets her consume nothing, where marginal utility is infinite.
    """
    least = EffectiveFloor(saver, floor, continuous)
    if len(least.saved_for) <= FEW_DATES:
        return least
    return EffectiveFloor(saver, floor, continuous, _share_lived_on(least, wealth))


def _share_lived_on(least: EffectiveFloor, wealth: float) -> float:
    """A share of income that consumption stays above.

    From the floor on each date, or from today's wealth, it is what she could afford in a certain market. That is
    lowered for her caution over the years left, and for bad luck until the next date.
    """
    saver, horizon = least.saver, least.saver.horizon
    starts = np.array([0.0, *least.saved_for]) + least.nudge
    ends = np.append(starts[1:], horizon - least.nudge)
    later = np.union1d(ends, np.linspace(0, horizon, 257)[1:-1])
    discounts = np.exp(-saver.rate.integral(starts))
    held = np.append(wealth + saver.human_capital(0.0), least._cost(starts[1:]))
    owed = np.append(least._cost(later), least.final * math.exp(-saver.rate.integral(horizon)))
    paid_out = saver.payout_integral(np.append(later, ends[-1])) - saver.payout_integral(starts)[:, None]
    with np.errstate(all="ignore"):
        funds = np.where(paid_out > 1e-6, (held[:, None] - owed) / -np.expm1(-paid_out), np.inf).min(axis=1)
        growth = np.minimum(saver.certain_return(starts) - saver.discount(starts), 0.0) / saver.risk_aversion
        left, between = (np.sqrt(saver.fund_variance(to) - saver.fund_variance(starts)) for to in (horizon, ends))
        lowest = saver.consumption_rate(starts) * np.minimum(funds, held) / discounts
        lowest *= np.exp(growth * (ends - starts) - left - _FALL * between)
        incomes = saver.income(np.linspace(starts, ends - 10 * least.nudge, 9)).max(axis=0)
        shares = np.where(incomes > 0, lowest / incomes, np.inf)
    return float(np.clip(shares.min(), 0.0, 0.9))
