"""The best value, and its error, from one result on a sequence of halved grids."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdesolve.core.estimate import Estimate


class Limit(NamedTuple):
    estimate: Estimate
    extrapolated: bool


def limit(values: Sequence[float], order: float) -> Limit:
    """Richardson's extrapolation where the last changes shrink as `order` says, else the finest value.

    Each error looks at two changes, since one alone can be small by chance.
    """
    gain = 2.0**order
    changes = [fine - coarse for coarse, fine in pairwise(values)]
    if len(changes) < 2:
        return Limit(Estimate(values[-1], 3 * abs(changes[-1]) if changes else abs(values[-1])), False)
    ratio = changes[-2] / changes[-1] if changes[-1] else math.inf
    # Up to one order faster is the next term of the expansion, which the limits below then measure.
    if not 0.75 * gain <= ratio <= 2.1 * gain:
        # A slow steady decay leaves a long geometric tail.
        tail = min(1.5 / (ratio - 1), 6.0) if 1 < ratio < 2.5 else 1.0
        return Limit(Estimate(values[-1], max(tail * abs(changes[-1]), abs(changes[-2]) / gain)), False)

    limits = [value + change / (gain - 1) for value, change in zip(values[1:], changes, strict=True)]
    last, correction = limits[-1] - limits[-2], abs(limits[-1] - values[-1])
    if len(limits) == 2:
        return Limit(Estimate(limits[-1], max(abs(last), 0.3 * correction)), True)
    before = limits[-2] - limits[-3]
    speed_up = before / last / gain if last else 0.0
    # The limits are trusted further when they follow the next term of the expansion, or the one after it.
    if 1.8 <= speed_up <= 2.2:
        return Limit(Estimate(limits[-1], max(abs(last), 0.005 * correction)), True)
    if 2.5 <= speed_up <= 5:
        return Limit(Estimate(limits[-1], max(0.6 * abs(last), 0.005 * correction)), True)
    return Limit(Estimate(limits[-1], max(abs(last), abs(before) / (2 * gain), 0.05 * correction)), True)


def fitted_order(sizes: Sequence[float], errors: Sequence[float]) -> float | None:
    """The least-squares slope of log error against log size, negated. None if under two errors are positive."""
    kept = [(size, error) for size, error in zip(sizes, errors, strict=True) if error > 0]
    if len(kept) < 2:
        return None
    log_sizes, log_errors = np.log(kept).T
    return float(-np.polyfit(log_sizes, log_errors, 1)[0])
