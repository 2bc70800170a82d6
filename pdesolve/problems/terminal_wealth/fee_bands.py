"""The best fund value for a manager whose fee steps up with the return over a benchmark.

Everything depends on the manager's aim: the log of what she would choose at the middle fee, over the benchmark.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import scipy

from pdesolve.problems.terminal_wealth.piecewise import FAR, Piece, Power

LOW, MIDDLE, HIGH = range(3)
# With the benchmark as risky as the manager, the aim would be the same in every state and no budget could be met.
_LEAST_SPREAD = 1e-13


class Regime(NamedTuple):
    """From the aim `start` on, the fund ends in `band`: on its lower edge, or at the band's own optimum."""

    start: float
    band: int
    on_edge: bool


@dataclass(frozen=True)
class FeeBands:
    fees: tuple[float, float, float]
    hurdle: float
    half_width: float
    risk_aversion: float

    @property
    def edges(self) -> tuple[float, float, float, float]:
        """The bands' ends, as log returns over the benchmark."""
        return -math.inf, self.hurdle - self.half_width, self.hurdle + self.half_width, math.inf

    @cached_property
    def regimes(self) -> list[Regime]:
        """In order of aim. The middle band may never be chosen."""
        starts = {LOW: -math.inf, HIGH: self._switch(LOW, HIGH)}
        if self.half_width and (to_middle := self._switch(LOW, MIDDLE)) < (to_high := self._switch(MIDDLE, HIGH)):
            starts = {LOW: -math.inf, MIDDLE: to_middle, HIGH: to_high}
        regimes = []
        for (band, start), end in zip(starts.items(), [*starts.values(), math.inf][1:], strict=True):
            leaves_edge = self.edges[band] - self._shift(band)
            if start < leaves_edge:
                regimes.append(Regime(start, band, True))
            if leaves_edge < end:
                regimes.append(Regime(max(start, leaves_edge), band, False))
        return regimes

    def aim_for(self, excess_return: float) -> float:
        """The aim at which the fund reaches this log return over the benchmark, or jumps past it."""
        for regime, end in self._spans():
            if excess_return < (self.edges[regime.band] if regime.on_edge else regime.start + self._shift(regime.band)):
                return regime.start
            if not regime.on_edge and excess_return <= end + self._shift(regime.band):
                break
        return excess_return - self._shift(regime.band)

    def choices(self, benchmark: Power, free_slope: float, aim: float, offset: float) -> list[tuple[Regime, Piece]]:
        """The fund in each regime, in order of state, when the aim is `aim` at the state `offset` away from 0.

        The multiplier is split in two like this because the thresholds turn on its last digits when the benchmark
        is about as risky as the manager.
        """
        spread = free_slope - benchmark.slope
        direction = -1 if spread < -_LEAST_SPREAD else 1
        spread = max(abs(spread), _LEAST_SPREAD)
        choices = []
        for regime, end in self._spans():
            ends = (direction * ((point - aim) / spread - offset) for point in (regime.start, end))
            lower, upper = sorted(min(max(state, -FAR), FAR) for state in ends)
            free = Power(benchmark.level + aim + spread * offset + self._shift(regime.band), free_slope)
            power = benchmark.scaled(self.edges[regime.band]) if regime.on_edge else free
            if lower < upper:
                choices.append((regime, Piece(lower, upper, power)))
        return choices[::direction]

    def _spans(self) -> list[tuple[Regime, float]]:
        return list(zip(self.regimes, [*(regime.start for regime in self.regimes[1:]), math.inf], strict=True))

    def _shift(self, band: int) -> float:
        """A band's own optimum, less the aim."""
        return (1 / self.risk_aversion - 1) * math.log(self.fees[band] / self.fees[MIDDLE])

    def _switch(self, lower: int, upper: int) -> float:
        """The aim at which the upper band's edge is as good as the best of the lower band."""
        edge, log_fee = self.edges[upper], math.log(self.fees[lower] / self.fees[upper])
        reaches_edge = edge - self._shift(upper)
        if not log_fee:
            return reaches_edge

        def advantage(aim: float) -> float:
            """The log of the utility that the move to the edge gains, over what it costs at the multiplier."""
            below = min(max(aim + self._shift(lower), self.edges[lower]), self.edges[lower + 1]) - edge
            below = min(below, -1e-300)
            exponent = (1 - self.risk_aversion) * (below + log_fee)
            gain = max(exponent, 0.0) + math.log(-(below + log_fee) * scipy.special.exprel(-abs(exponent)))
            return gain - self.risk_aversion * (reaches_edge - aim) - math.log(-math.expm1(below))

        reach = 1.0
        while advantage(reaches_edge - reach) > 0:
            reach *= 2
        return scipy.optimize.brentq(advantage, reaches_edge - reach, reaches_edge + 1, xtol=1e-16, maxiter=500)
