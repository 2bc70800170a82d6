"""A with-profits fund, as all three methods see it (Kronborg 2014, chapter 6).

Between bonuses the surplus F − 1 is (κ − 1)·exp(−S) for a normal random walk S, and a bonus falls at τ, the first
time that S is at or below 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdesolve import Estimate

EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, kw_only=True)
class Fund:
    """A fund that holds `multiplier` times its surplus in stocks, and pays out what exceeds `threshold`."""

    multiplier: float
    threshold: float
    risk_premium: float
    volatility: float
    rate: float
    interval: float
    dates: int

    @property
    def spread(self) -> float:
        """The standard deviation of one step of the walk."""
        return self.multiplier * self.volatility * math.sqrt(self.interval)

    @property
    def descent(self) -> float:
        """The walk's mean step towards a bonus, in standard deviations."""
        return self.risk_premium / self.volatility * math.sqrt(self.interval) - self.spread / 2

    @property
    def multiplier_limit(self) -> float:
        return 2 * self.risk_premium / self.volatility**2

    @property
    def is_stationary(self) -> bool:
        """The margin keeps a multiplier typed at the limit from passing by a rounding error."""
        return self.multiplier < self.multiplier_limit * (1 - 1e-12)

    @property
    def is_riskless(self) -> bool:
        return self.multiplier == 0 or self.threshold == 1

    @property
    def surplus_share(self) -> float:
        """The surplus as a share of assets, at the threshold."""
        return 1 - 1 / self.threshold

    @property
    def riskless_payout(self) -> float:
        return math.exp(self.rate * self.interval * self.dates)

    @property
    def descent_rounding(self) -> float:
        """The relative rounding error of `descent`, which cancels near the limit."""
        return 4 * EPS * (1 + self.spread / abs(self.descent))

    def log_growth(self, power: int) -> float:
        """log E[exp(−power·S₁)]."""
        return power * self.spread * (self.descent + power * self.spread / 2)

    def payout(self, name: str, mean: Estimate, variance: Estimate) -> dict[str, Estimate]:
        """A payout's mean and deviation, from its moments in units of the riskless payout."""
        if self.is_riskless:
            mean, variance = Estimate(1.0, 4 * EPS), Estimate(0.0, 0.0)
        return {
            f"{name}_mean": mean * self.riskless_payout,
            f"{name}_deviation": deviation(variance) * self.riskless_payout,
        }


def deviation(variance: Estimate) -> Estimate:
    """The root of a variance, which rounding may have made negative."""
    return Estimate.of(lambda square: np.sqrt(np.maximum(square, 0.0)), variance)
