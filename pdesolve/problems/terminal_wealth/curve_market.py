"""Stocks with constant expected returns, and a yield curve that is known today."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdesolve.finance.curves import Curve
from pdesolve.finance.present_value import running_integral
from pdesolve.problems.terminal_wealth.markets import BlackScholes, Market
from pdesolve.typing import Array


@dataclass(frozen=True)
class CurveMarket(Market):
    """The reward for risk moves against the forward rate, and the clock runs with its square."""

    curve: Curve
    stocks: BlackScholes

    @cached_property
    def _inverse(self) -> Any:
        return np.linalg.pinv(self.stocks.volatility)

    def _rewards(self, time: Any) -> Array:
        return (self.stocks.drift - np.asarray(self.curve(time))[..., None]) @ self._inverse.T

    @cached_property
    def _variance(self) -> Any:
        # The small number keeps the clock running where there is no reward.
        return running_integral(
            lambda t: np.square(self._rewards(t)).sum(axis=-1) + 1e-20, self.horizon, self.curve.breaks(self.horizon)
        )

    @cached_property
    def deviation(self) -> float:
        return math.sqrt(self._variance(self.horizon))

    @property
    def stock_weights(self) -> Array:
        return self._rewards(0.0) @ self._inverse / self.deviation

    def stock_weight(self, time: Any) -> Any:
        return (self._rewards(time) @ self._inverse).sum(axis=-1) / self.deviation

    @property
    def risk_prices(self) -> Array:
        return self.risk_prices_over(0.0, self.horizon)

    def risk_prices_over(self, start: float, end: float) -> Array:
        return np.sqrt([abs(self._variance(end) - self._variance(start)) / (end - start)])

    def clock(self, time: Any) -> Any:
        return np.clip(self._variance(time) / self._variance(self.horizon), 0.0, 1.0)

    def log_bond(self, time: Any, short_rate: Any = None) -> Any:
        return self.curve.integral(time) - self.curve.integral(self.horizon)

    def advance(self, start: float, end: float, short_rate: Array, noise: Array) -> tuple[Array, Array]:
        return noise[0] * self.risk_prices_over(start, end) / self.deviation, short_rate
