"""The best value, and its error, from one result on a sequence of halved grids."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdesolve.core.answer import Answer, Field
from pdesolve.core.estimate import Estimate
from pdesolve.solver.surfaces import read_surface

# Measured on the textbook models: at 1.5 the estimates of steep value functions just fall short.
_UNSTUDIED_SAFETY = 2.0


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


def cautious_limit(values: Sequence[float], order: float) -> Limit:
    """The same for a model that has not been studied: two ratios of changes must agree before either is trusted.

    If they agree on a lower order, as where a derivative is infinite, that order is used (Aitken 1926).
    """
    changes = np.diff(values)[-3:]
    if len(changes) < 3 or not changes.all():
        found, extrapolated = limit(values, order)
        return Limit(Estimate(found.value, _UNSTUDIED_SAFETY * found.error), extrapolated)
    gain, (earlier, ratio) = 2.0**order, changes[:-1] / changes[1:]
    if 0.85 * gain <= ratio <= 1.3 * gain and 0.6 * gain <= earlier <= 2.1 * gain:
        found = limit(values, order).estimate
        return Limit(Estimate(found.value, _UNSTUDIED_SAFETY * found.error), True)
    if 1.3 < ratio < gain and abs(earlier - ratio) < 0.1 * (ratio - 1):
        tail, tail_before = changes[2] / (ratio - 1), changes[1] / (earlier - 1)
        moved = abs(changes[2] + tail - tail_before) * max(1.0, 1 / (ratio - 1))
        return Limit(Estimate(values[-1] + tail, _UNSTUDIED_SAFETY * max(moved, 0.05 * abs(tail))), True)
    # Each change, brought down to the last level at the slowest rate that was seen, with a geometric tail after it.
    rate = min(max(math.sqrt(abs(changes[0] / changes[2])), 1.2), gain)
    return Limit(
        Estimate(values[-1], np.abs(changes / rate ** np.arange(2, -1, -1)).max() * max(2.0, 1.5 / (rate - 1))), False
    )


def extrapolated_fields(coarse: Answer, fine: Answer, limits: Mapping[str, float]) -> dict[str, Field]:
    """The finer grid's fields, with each surface that is also a result extrapolated as that result was."""
    fields = dict(fine.data)
    for name in fields.keys() & limits.keys() & coarse.data.keys() & coarse.results.keys():
        field, change = fields[name], fine.results[name] - coarse.results[name]
        if change and field.dims[0] == "time" and all(dim in fields for dim in field.dims):
            rough = read_surface(coarse, name, *np.ix_(*(fine[dim] for dim in field.dims)), width=4)
            correction = (field.values - rough) * (limits[name] - fine.results[name]) / change
            correction[1:][-1:] = 0.0  # The terminal value is exact.
            fields[name] = replace(field, values=field.values + correction)
    return fields


def fitted_order(sizes: Sequence[float], errors: Sequence[float]) -> float | None:
    """The least-squares slope of log error against log size, negated. None if under two errors are positive."""
    kept = [(size, error) for size, error in zip(sizes, errors, strict=True) if error > 0]
    if len(kept) < 2:
        return None
    log_sizes, log_errors = np.log(kept).T
    return float(-np.polyfit(log_sizes, log_errors, 1)[0])
