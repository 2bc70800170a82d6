"""The best value, and its error, from one result on a sequence of halved grids."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdesolve.core.estimate import Estimate

# Ratios of changes that are extrapolated, over that of the order. Derived: at the slowest, the limits' last change
# is still twice what is left; the fastest is the next order, which that change then measures.
_SLOWEST, _FASTEST = 0.75, 2.1
# Derived: the tail of a series of ratio 1.25, below which refinement gets nowhere anyway.
_LONGEST_TAIL = 6.0
# The share of Richardson's correction that stays in doubt, in case the limits agree by chance. Measured on the
# stress studies: with three grids, whose one ratio may be luck, and with more.
_DOUBT_OF_THREE_GRIDS, _DOUBT = 0.3, 0.05
# Limits that converge 2 or 4 times as fast as the values follow the next term of the expansion, or the one after.
# Each row has that range, the weight of the limits' last change and the doubt. Derived: what is left is a seventh or a
# fifteenth of that change. Measured: the margins on it, which are smaller where the pattern is exact.
_PATTERNS = ((3.95, 4.05, 0.4, 0.0005), (1.8, 2.2, 1.0, 0.005), (2.5, 5.0, 0.6, 0.005))
# Two ratios agree on the order if they lie in these ranges, over its own. Measured on the textbook models.
_LAST_RATIO, _EARLIER_RATIO = (0.85, 1.3), (0.6, _FASTEST)
# Measured on the textbook models: at 1.5 the estimates of steep value functions just fall short.
_UNSTUDIED_SAFETY = 2.0


class Limit(NamedTuple):
    """`magnification` is that of any scatter in the values, relative to that at the scheme's own order."""

    estimate: Estimate
    extrapolated: bool
    magnification: float = 1.0


def limit(values: Sequence[float], order: float) -> Limit:
    """Richardson's extrapolation where the last changes shrink as `order` says, else the finest value.

    Each error looks at two changes, since one alone can be small by chance.
    """
    gain = 2.0**order
    changes = [fine - coarse for coarse, fine in pairwise(values)]
    if len(changes) < 2:
        return Limit(Estimate(values[-1], _tail(1.5) * abs(changes[-1]) if changes else abs(values[-1])), False)
    ratio = changes[-2] / changes[-1] if changes[-1] else math.inf
    if not _SLOWEST * gain <= ratio <= _FASTEST * gain:
        tail = _tail(ratio) if ratio > 1 else 1.0
        return Limit(Estimate(values[-1], max(tail * abs(changes[-1]), abs(changes[-2]) / gain)), False)

    limits = [value + change / (gain - 1) for value, change in zip(values[1:], changes, strict=True)]
    last, correction = limits[-1] - limits[-2], abs(limits[-1] - values[-1])
    if len(limits) == 2:
        return Limit(Estimate(limits[-1], max(abs(last), _DOUBT_OF_THREE_GRIDS * correction)), True)
    before = limits[-2] - limits[-3]
    if 0 < changes[-3] / changes[-2] < _EARLIER_RATIO[0] * gain:
        # After so slow a start the limits fit a pattern only by chance, and may converge no faster than the values.
        return Limit(Estimate(limits[-1], max(abs(last), abs(before) / gain, _DOUBT * correction)), True)
    speed_up = before / last / gain if last else 0.0
    for slowest, fastest, weight, doubt in _PATTERNS:
        if slowest <= speed_up <= fastest:
            return Limit(Estimate(limits[-1], max(weight * abs(last), doubt * correction)), True)
    return Limit(Estimate(limits[-1], max(abs(last), abs(before) / (2 * gain), _DOUBT * correction)), True)


def _tail(ratio: float) -> float:
    """What is left of a geometric series, in units of its last term, and half as much again for an unsteady ratio."""
    return min(max(1.5 / (ratio - 1), 1.0), _LONGEST_TAIL)


def cautious_limit(values: Sequence[float], order: float) -> Limit:
    """The same for a model that has not been studied: two ratios of changes must agree before either is trusted.

    If they agree on a lower order, as where a derivative is infinite, that order is used (Aitken 1926).
    """
    changes = np.diff(values)[-3:]
    if len(changes) < 3 or not changes.all():
        found, extrapolated, _ = limit(values, order)
        return Limit(Estimate(found.value, _UNSTUDIED_SAFETY * found.error), extrapolated)
    gain, (earlier, ratio) = 2.0**order, changes[:-1] / changes[1:]
    if _LAST_RATIO[0] <= ratio / gain <= _LAST_RATIO[1] and _EARLIER_RATIO[0] <= earlier / gain <= _EARLIER_RATIO[1]:
        found = limit(values, order).estimate
        return Limit(Estimate(found.value, _UNSTUDIED_SAFETY * found.error), True)
    # Ratios that agree to a tenth give tails that do.
    if 1 + 1.5 / _LONGEST_TAIL < ratio < gain and abs(earlier - ratio) < 0.1 * (ratio - 1):
        rest, rest_before = changes[2] / (ratio - 1), changes[1] / (earlier - 1)
        moved = abs(changes[2] + rest - rest_before) * _tail(ratio)
        if ratio > _SLOWEST * gain:  # It may yet be the scheme's own order, on grids that are still coarse.
            moved = max(moved, abs(rest - changes[2] / (gain - 1)))
        found = Estimate(values[-1] + rest, _UNSTUDIED_SAFETY * max(moved, _DOUBT * abs(rest)))
        # Derived: the sizes of the limit's derivatives by the last three values sum to ((ratio + 1)/(ratio − 1))².
        return Limit(found, True, float((ratio + 1) / (ratio - 1) * (gain - 1) / (gain + 1)) ** 2)
    # Each change, brought down to the last level at the mean rate that was seen, with a geometric tail after it.
    rate = min(max(math.sqrt(abs(changes[0] / changes[2])), 1 + 1.5 / _LONGEST_TAIL), gain)
    largest = np.abs(changes / rate ** np.arange(2, -1, -1)).max()
    return Limit(Estimate(values[-1], largest * max(_UNSTUDIED_SAFETY, _tail(rate))), False)


def fitted_order(sizes: Sequence[float], errors: Sequence[float]) -> float | None:
    """The least-squares slope of log error against log size, negated. None if under two errors are positive."""
    kept = [(size, error) for size, error in zip(sizes, errors, strict=True) if error > 0]
    if len(kept) < 2:
        return None
    log_sizes, log_errors = np.log(kept).T
    return float(-np.polyfit(log_sizes, log_errors, 1)[0])
