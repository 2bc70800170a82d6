"""A with-profits fund sampled one bonus cycle at a time (Kronborg 2014, proposition 6.5.1).

The thesis takes the payout after the first bonus from its series. Here that too is sampled, so each checks the other.
"""

import math

import numpy as np

from pdesolve import Estimate
from pdesolve.finance.random_walks import renewal
from pdesolve.problems.with_profits.fund import EPS, Fund, deviation
from pdesolve.typing import Array

_BATCHES = 32
_STANDARD_ERRORS = 4.0
_CHUNK = 1 << 15
# An event that was never drawn may still be expected this many times.
_UNSEEN = 8.0


class _Sums:
    """Totals for each batch. Those by date have a row for the payout's growth and a row for its square."""

    def __init__(self, dates: int) -> None:
        # From the threshold: the cycles, and by date the growth of those that go on waiting and those that end.
        self.started = np.zeros(_BATCHES)
        self.waiting, self.ending = np.zeros((2, _BATCHES, 2, dates + 1))
        # In stationarity: the growth up to the next bonus by its date, with date 0 for one after the horizon.
        self.until_bonus = np.zeros((_BATCHES, 2, dates + 1))
        # In stationarity: the cycles, and their lengths, squared lengths, funding ratios and bonuses.
        self.cycles = np.zeros((_BATCHES, 5))


class Sampler:
    """Independent batches of bonus cycles, extended on demand. Memory does not grow with the sample."""

    def __init__(self, fund: Fund, seed: int) -> None:
        self.fund = fund
        self.steps = 0
        self._random = np.random.default_rng(seed)
        self._sums = _Sums(fund.dates)

    @property
    def cycles(self) -> int:
        return int(self._sums.started.sum() + self._sums.cycles[:, 0].sum())

    def extend(self, steps: int) -> None:
        """Draw about this many more steps of the walk."""
        samplers = [self._from_threshold, self._in_stationarity] if self.fund.is_stationary else [self._from_threshold]
        for batch in range(_BATCHES):
            for sample in samplers:
                sample(batch, steps // (_BATCHES * len(samplers)))

    def figures(self) -> dict[str, Estimate]:
        """Each estimate, with four of the jackknife's standard errors."""
        fund, sums = self.fund, self._sums
        with np.errstate(over="ignore", invalid="ignore"):
            started = _leave_one_out(sums.started)[:, None, None]
            moments = renewal(_leave_one_out(sums.waiting) / started, _leave_one_out(sums.ending) / started)
            figures = self._payout("payout", moments[..., -1])
            if not fund.is_stationary:
                return figures
            count, length, square, ratios, bonuses = _leave_one_out(sums.cycles).T
            growth = _leave_one_out(sums.until_bonus)
            total = growth[..., 0] + np.vecdot(growth[..., 1:], moments[..., -2::-1])
            figures |= self._payout("stationary_payout", total / length[:, None])
        unseen = _UNSEEN / count[0]
        return figures | {
            "mean_wait": _jackknife(length / count, unseen) * fund.interval,
            "wait_deviation": deviation(_jackknife(square / count - (length / count) ** 2, unseen)) * fund.interval,
            "stationary_funding_ratio": _jackknife(ratios / length, unseen * (fund.threshold - 1) * fund.spread),
            "stationary_mean_bonus": _jackknife(bonuses / length),
        }

    def _payout(self, name: str, moments: Array) -> dict[str, Estimate]:
        mean, square = moments.T
        rounding = 8 * EPS * self.fund.dates
        return self.fund.payout(name, _jackknife(mean, rounding), _jackknife(square - mean**2, rounding))

    def _unit_steps(self, count: int) -> Array:
        """Steps of the walk in standard deviations."""
        self.steps += count
        return self._random.standard_normal(count) - self.fund.descent

    def _funding_ratio(self, depth: Array) -> Array:
        return 1 + (self.fund.threshold - 1) * np.exp(-self.fund.spread * depth)

    def _from_threshold(self, batch: int, steps: int) -> None:
        """Follow cycles side by side until their bonus or the horizon."""
        sums, dates = self._sums, self.fund.dates
        # A generous guess at the steps in a cycle. It must not depend on the draws.
        length = min(dates, 1 + 1 / self.fund.descent) if self.fund.is_stationary else dates
        count = math.ceil(steps / length)
        for first in range(0, count, _CHUNK):
            depth = np.zeros(min(_CHUNK, count - first))
            sums.started[batch] += len(depth)
            sums.waiting[batch, :, 0] += len(depth)
            for date in range(1, dates + 1):
                depth += self._unit_steps(len(depth))
                growth, waits = self._funding_ratio(depth) / self.fund.threshold, depth > 0
                for total, part in ((sums.waiting, growth[waits]), (sums.ending, growth[~waits])):
                    total[batch, :, date] += part.sum(), part @ part
                depth = depth[waits]
                if not len(depth):
                    break

    def _in_stationarity(self, batch: int, steps: int) -> None:
        """Run whole cycles end to end. Every date in them is a stationary start."""
        sums, dates = self._sums, self.fund.dates
        for first in range(0, steps, _CHUNK):
            unpaid = self._whole_cycles(min(_CHUNK, steps - first))
            paid_on = np.flatnonzero(unpaid <= 0)[1:]
            lengths = np.diff(paid_on, prepend=0)
            before_bonus, ratio = self._funding_ratio(unpaid), self._funding_ratio(np.maximum(unpaid[:-1], 0))
            starts = np.arange(len(ratio))
            wait = np.repeat(paid_on, lengths) - starts
            growth = before_bonus[starts + np.minimum(wait, dates)] / ratio
            wait[wait > dates] = 0
            sums.until_bonus[batch] += [np.bincount(wait, weights, dates + 1) for weights in (growth, growth**2)]
            bonuses = np.sum(before_bonus[paid_on] / self.fund.threshold - 1)
            sums.cycles[batch] += len(lengths), len(ratio), lengths @ lengths, ratio.sum(), bonuses

    def _whole_cycles(self, steps: int) -> Array:
        """The depth on each date before any bonus, from the threshold to the first bonus after `steps` dates."""
        walk = np.concatenate([[0.0], np.cumsum(self._unit_steps(steps))])
        pieces = [walk[:1], walk[1:] - np.minimum.accumulate(walk[:-1])]
        while pieces[-1][-1] > 0:
            more = pieces[-1][-1] + np.cumsum(self._unit_steps(_CHUNK // 16))
            ends = np.flatnonzero(more <= 0)
            pieces.append(more[: ends[0] + 1] if len(ends) else more)
        return np.concatenate(pieces)


def _leave_one_out(batches: Array) -> Array:
    """The total of all batches, then the totals without each."""
    total = batches.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - batches])


def _jackknife(estimates: Array, floor: float = 0.0) -> Estimate:
    # Scaled first, since the square of a second moment may overflow.
    size = float(np.abs(estimates).max()) or 1.0
    standard_error = size * math.sqrt((_BATCHES - 1) * np.var(estimates[1:] / size))
    return Estimate(float(estimates[0]), _STANDARD_ERRORS * standard_error + floor + 8 * EPS * size)
