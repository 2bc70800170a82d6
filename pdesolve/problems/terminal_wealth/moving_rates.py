"""Markets whose interest rate moves: along a yield curve that is known today, or at random."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

from pdesolve.finance.curves import Curve
from pdesolve.finance.present_value import running_integral
from pdesolve.problems.terminal_wealth.markets import BlackScholes, Market
from pdesolve.typing import Array

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class _UnevenMarket(Market):
    """The reward for risk moves with the rate, and the clock runs with its square."""

    @abstractmethod
    def _variance(self, time: Any) -> Any:
        """The variance that log ξ_T gathers up to a time."""

    @cached_property
    def deviation(self) -> float:
        return math.sqrt(self._variance(self.horizon))

    def clock(self, time: Any) -> Any:
        return np.clip(self._variance(time) / self._variance(self.horizon), 0.0, 1.0)


@dataclass(frozen=True)
class CurveMarket(_UnevenMarket):
    """Stocks with constant expected returns, whose premiums move against the forward rate."""

    curve: Curve
    stocks: BlackScholes

    @cached_property
    def _inverse(self) -> Any:
        return np.linalg.pinv(self.stocks.volatility)

    def _rewards(self, time: Any) -> Array:
        return (self.stocks.drift - np.asarray(self.curve(time))[..., None]) @ self._inverse.T

    @cached_property
    def _summed_rewards(self) -> Any:
        # The small number keeps the clock running where there is no reward.
        return running_integral(
            lambda t: np.square(self._rewards(t)).sum(axis=-1) + 1e-20, self.horizon, self.curve.breaks(self.horizon)
        )

    def _variance(self, time: Any) -> Any:
        return self._summed_rewards(time)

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

    def log_bond(self, time: Any, short_rate: Any = None) -> Any:
        return self.curve.integral(time) - self.curve.integral(self.horizon)

    def advance(self, start: float, end: float, short_rate: Array, noise: Array) -> tuple[Array, Array]:
        return noise[0] * self.risk_prices_over(start, end) / self.deviation, short_rate


@dataclass(frozen=True)
class Vasicek(_UnevenMarket):
    """One stock, and a short rate that starts at `rate` and reverts to `long_rate`. The first factor is the stock's."""

    stock_risk_price: float
    volatility: float
    mean_reversion: float
    long_rate: float
    rate_volatility: float
    correlation: float
    rate_risk_price: float
    factors: ClassVar[int] = 2

    @property
    def risk_prices(self) -> Array:
        return np.array([self.stock_risk_price, self.rate_risk_price])

    @cached_property
    def _loadings(self) -> Array:
        """A bond's volatility on each factor, for each year of duration."""
        return self.rate_volatility * np.array([self.correlation, math.sqrt(1 - self.correlation**2)])

    def _duration(self, years: Any) -> Any:
        return years * scipy.special.exprel(-self.mean_reversion * years)

    def _duration_integrals(self, years: Any) -> tuple[Any, Any]:
        """∫B and ∫B² up to `years`. The closed forms cancel when reversion is slow, so quadrature takes over."""
        years, speed = np.asarray(years, dtype=float), self.mean_reversion
        duration, samples = self._duration(years), self._duration(0.5 * years[..., None] * (1 + _POINTS))
        first = (years - duration) / speed
        slow = speed * years < 1
        return (
            np.where(slow, 0.5 * years * (samples @ _WEIGHTS), first),
            np.where(slow, 0.5 * years * (samples**2 @ _WEIGHTS), (first - 0.5 * duration**2) / speed),
        )

    def _last_variance(self, years: Any) -> Any:
        """The variance that log ξ_T gathers over the last `years`."""
        first, second = self._duration_integrals(years)
        prices = self.risk_prices
        return prices @ prices * years - 2 * prices @ self._loadings * first + self.rate_volatility**2 * second

    def _variance(self, time: Any) -> Any:
        return self._last_variance(self.horizon) - self._last_variance(self.horizon - time)

    @property
    def stock_weights(self) -> Array:
        in_bond = self.rate_risk_price * self._loadings[0] / self._loadings[1]
        return np.array([(self.stock_risk_price - in_bond) / (self.volatility * self.deviation)])

    def bond_share(self, time: Any, growth_share: Any) -> Any:
        in_growth_portfolio = self.rate_risk_price / (self._loadings[1] * self._duration(self.horizon - time))
        return 1 + (in_growth_portfolio - 1) * growth_share

    def _expected_rate(self, short_rate: Any, years: Any) -> Any:
        return short_rate + (self.long_rate - short_rate) * self.mean_reversion * self._duration(years)

    def log_bond(self, time: Any, short_rate: Any = None) -> Any:
        short_rate = self._expected_rate(self.rate, time) if short_rate is None else short_rate
        first, second = self._duration_integrals(self.horizon - time)
        pull = self.mean_reversion * self.long_rate + self.risk_prices @ self._loadings
        return 0.5 * self.rate_volatility**2 * second - pull * first - self._duration(self.horizon - time) * short_rate

    def advance(self, start: float, end: float, short_rate: Array, noise: Array) -> tuple[Array, Array]:
        """Each of the two has its exact law. Their correlation is that of the middle of the step."""
        step = end - start
        direction = self.risk_prices - self._loadings * self._duration(self.horizon - 0.5 * (start + end))
        size = math.sqrt(max(self.clock(end) - self.clock(start), 0.0) / step / (direction @ direction or 1.0))
        shock = math.sqrt(scipy.special.exprel(-2 * self.mean_reversion * step)) * self._loadings @ noise
        return size * direction @ noise, self._expected_rate(short_rate, step) - shock
