"""The present-biased saver's data, and a plan of consumption."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve.problems.present_bias.discounting import Discounting
from pdesolve.typing import Array


@dataclass(frozen=True, kw_only=True)
class BiasedSaver:
    horizon: float
    rate: float
    drift: float
    volatility: float
    risk_aversion: float
    terminal_weight: float
    discounting: Discounting

    @property
    def terminal_root(self) -> float:
        return self.terminal_weight ** (1 / self.risk_aversion)

    @property
    def share(self) -> float:
        return (self.drift - self.rate) / (self.risk_aversion * self.volatility**2)

    @property
    def certain_return(self) -> float:
        return self.rate + 0.5 * self.share * (self.drift - self.rate)

    def annuity(self, left: Any, interest: float = 0.0) -> Any:
        """What it costs to consume 1 a year for the time `left`, and then to leave as much as that calls for."""
        return left * scipy.special.exprel(-interest * left) + self.terminal_root * np.exp(-interest * left)


class Plan(NamedTuple):
    """At `times` before the horizon, consumption is `ratios` times wealth over the annuity at `interest`.

    The ratio tends to 1 at the horizon, even where consumption over wealth has no bound.
    """

    times: Array
    ratios: Array
    interest: float = 0.0

    def curves(self, saver: BiasedSaver, times: Array) -> tuple[Array, Array]:
        """Consumption and wealth from a wealth of 1, if it earned nothing."""
        excess = (self.ratios - 1) / saver.annuity(saver.horizon - self.times, self.interest) + self.interest
        spent = scipy.interpolate.CubicSpline(self.times, excess).antiderivative()(times)
        ratios = scipy.interpolate.CubicSpline([*self.times, saver.horizon], [*self.ratios, 1.0])(times)
        affordable = np.exp(-spent) / saver.annuity(saver.horizon, self.interest)
        return ratios * affordable, saver.annuity(saver.horizon - times, self.interest) * affordable
