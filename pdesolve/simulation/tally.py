"""Statistics of one quantity, gathered a block of paths at a time."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.strategy import Quantity

_MOST_TERMINAL_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity over time. Every array but `levels` and `terminal` has a row for each of `time`.

    Attributes
    ----------
    mean, variance, minimum, maximum
        Over all paths.
    quantiles
        A column for each probability in `levels`.
    tail_means
        For each of `levels`, the mean of the paths below its quantile, or for a level over a half, above it.
    mean_error, variance_error, quantile_errors, tail_mean_errors
        Standard errors of sampling.
    paths
        The first few paths, one in each column.
    terminal
        The last value on each path, for up to a million paths.
    """

    label: str
    unit: str
    time: Array
    mean: Array
    mean_error: Array
    variance: Array
    variance_error: Array
    levels: Array
    quantiles: Array
    quantile_errors: Array
    minimum: Array
    maximum: Array
    paths: Array
    terminal: Array
    tail_means: Array
    tail_mean_errors: Array

    def __repr__(self) -> str:
        return f"<Series {self.label}: mean {self.mean[-1]:.6g} ± {self.mean_error[-1]:.1e} at time {self.time[-1]:g}>"


class _Date:
    """Running sums at one date. Powers are about the first block's median, so as not to cancel, and in units of
    its range, so as neither to overflow nor to vanish."""

    def __init__(self) -> None:
        self.count, self.centre, self.unit, self.powers = 0, 0.0, 1.0, np.zeros(4)
        self.minimum, self.maximum = np.inf, -np.inf
        self.by_level: Array | float = 0.0  # The quantiles and the tail means, each with its spread.
        self.paths = np.empty(0)

    def add(self, values: Array, levels: Array, keep: int) -> None:
        size, ordered = len(values), np.sort(values)
        if not self.count:
            self.centre, self.paths = ordered[size // 2], values[:keep].copy()
            self.unit = 2.0 ** math.frexp(ordered[-1] - ordered[0])[1]  # A power of 2 rounds nothing.
        deviations = (values - self.centre) / self.unit
        squares = deviations * deviations
        self.powers += (deviations.sum(), squares.sum(), (squares * deviations).sum(), (squares * squares).sum())
        self.minimum, self.maximum = min(self.minimum, ordered[0]), max(self.maximum, ordered[-1])

        # The order statistics two binomial deviations either side of a quantile lie four standard errors apart.
        reach = 2 * np.sqrt(levels * (1 - levels) / size)
        bracket = np.clip([levels - reach, levels, levels + reach], 0, 1)
        row, fraction = np.divmod(bracket * (size - 1), 1)
        below = ordered[row.astype(int)]
        low, middle, high = below + fraction * (ordered[np.minimum(row + 1, size - 1).astype(int)] - below)
        deviation = (high - low) / (bracket[2] - bracket[0]) * np.sqrt(levels * (1 - levels))
        found = np.array([middle, deviation, *_tails(ordered, levels)])
        self.count += size
        self.by_level = self.by_level + size / self.count * (found - self.by_level)


def _tails(ordered: Array, levels: Array) -> Array:
    """Each tail's mean, as its innermost path plus the mean excess (Rockafellar and Uryasev 2002); and its spread."""
    found, size = np.empty((2, len(levels))), len(ordered)
    for column, level in enumerate(levels.tolist()):
        share = min(level, 1 - level)
        tail = (ordered[::-1] if level > 0.5 else ordered)[: math.ceil(share * size)]
        excess = tail - tail[-1]
        mean, square = excess.sum() / size, np.square(excess).sum() / size
        found[:, column] = tail[-1] + mean / share, math.sqrt(max(square - mean**2, 0.0)) / share
    return found


class Tally:
    """A quantile is the mean of the blocks' own. Its bias, of order 1/block, is far below its standard error."""

    def __init__(self, levels: Array, keep: int) -> None:
        self.levels, self.keep = levels, keep
        self.dates: dict[int, _Date] = defaultdict(_Date)
        self.terminal: list[Array] = []

    def add(self, step: int, values: Array) -> None:
        self.dates[step].add(values, self.levels, self.keep)

    def end_block(self, last_values: Array) -> None:
        room = _MOST_TERMINAL_SAMPLES - sum(map(len, self.terminal))
        self.terminal.append(last_values[:room].copy())

    def series(self, quantity: Quantity, times: Array) -> Series:
        steps = sorted(self.dates)
        dates = [self.dates[step] for step in steps]
        counts, units = np.array([(date.count, date.unit) for date in dates]).T
        first, second, third, fourth = np.array([date.powers for date in dates]).T / counts
        spread = np.maximum(second - first**2, 0.0)
        central_fourth = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
        variance = spread * counts / (counts - 1)
        quantiles, deviations, tails, tail_deviations = np.moveaxis(np.array([date.by_level for date in dates]), 1, 0)
        return Series(
            label=quantity.label,
            unit=quantity.unit,
            time=times[steps],
            mean=np.array([date.centre for date in dates]) + units * first,
            mean_error=units * np.sqrt(variance / counts),
            variance=units**2 * variance,
            variance_error=units**2 * np.sqrt(np.maximum(central_fourth - spread**2, 0.0) / counts),
            levels=self.levels,
            quantiles=quantiles,
            quantile_errors=deviations / np.sqrt(counts)[:, None],
            minimum=np.array([date.minimum for date in dates]),
            maximum=np.array([date.maximum for date in dates]),
            paths=np.array([date.paths for date in dates]),
            terminal=np.concatenate(self.terminal),
            tail_means=tails,
            tail_mean_errors=tail_deviations / np.sqrt(counts)[:, None],
        )
