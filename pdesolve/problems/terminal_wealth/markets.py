"""Complete markets in which the state-price density at the horizon is lognormal.

Values are counted in bonds that mature at the horizon T. With D(t) that bond's price and s the `deviation`,

    log(ξ_t · D(t) / D(0)) = −s·z_t − s²·clock(t)/2

where the state z is a Brownian motion run on a clock that goes from 0 to 1. A portfolio's sensitivity is the
derivative of its log with respect to z.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pdesolve import InputError
from pdesolve.problems.terminal_wealth.piecewise import Power
from pdesolve.typing import Array

_WORST_CONDITION = 1e6
_MOST_STOCKS = 1000


@dataclass(frozen=True)
class Market(ABC):
    rate: float
    horizon: float
    factors: ClassVar[int] = 1

    @property
    @abstractmethod
    def deviation(self) -> float:
        """The standard deviation of log ξ_T. It is negative for a single stock that earns less than the rate."""

    @property
    @abstractmethod
    def stock_weights(self) -> Array:
        """The share of wealth in each stock, for each unit of sensitivity."""

    @property
    @abstractmethod
    def risk_prices(self) -> Array:
        """The market price of each factor's risk."""

    @abstractmethod
    def clock(self, time: Any) -> Any: ...

    @abstractmethod
    def log_bond(self, time: Any, short_rate: Any = None) -> Any:
        """The log price of 1 at the horizon, by default at the short rate expected for that time."""

    @abstractmethod
    def advance(self, start: float, end: float, short_rate: Array, noise: Array) -> tuple[Array, Array]:
        """The state's change and the new short rate, for Brownian increments with a row for each factor."""

    def stock_weight(self, time: Any) -> Any:
        """The sum of `stock_weights`, which are today's, at a time."""
        return self.stock_weights.sum()

    def risk_prices_over(self, start: float, end: float) -> Array:
        return self.risk_prices

    @property
    def asset(self) -> tuple[str, float]:
        """The name and sensitivity of the risky asset that plots and simulated trades use."""
        return "growth portfolio", self.deviation

    @cached_property
    def log_discount(self) -> float:
        return float(self.log_bond(0.0))

    @property
    def zero_yield(self) -> float:
        return -self.log_discount / self.horizon

    def bond_share(self, time: Any, growth_share: Any) -> Any:
        """The bond's share of a fund that splits its wealth between the growth portfolio and the bond."""
        return 1 - growth_share

    def portfolio(self, sensitivity: float) -> Power:
        """What 1 grows to at a constant sensitivity."""
        return Power(sensitivity * (self.deviation - 0.5 * sensitivity) - self.log_discount, sensitivity)

    def free_fund(self, risk_aversion: float) -> Power:
        """What 1 grows to for an investor with no constraint."""
        return self.portfolio(self.deviation / risk_aversion)

    def log_portfolio(self, sensitivity: float, time: Any, state: Any, short_rate: Any = None) -> Any:
        """The log value of `portfolio` before the horizon."""
        growth = sensitivity * (state + (self.deviation - 0.5 * sensitivity) * self.clock(time))
        return growth + self.log_bond(time, short_rate) - self.log_discount

    def state_price(self, time: Any, state: Any, short_rate: Any = None) -> Any:
        return np.exp(-self.log_portfolio(self.deviation, time, state, short_rate))


@dataclass(frozen=True)
class BlackScholes(Market):
    """A constant rate, and stocks with a `drift` each and a `volatility` row each."""

    drift: Array
    volatility: Array

    @classmethod
    def of(cls, rate: float, horizon: float, drift: ArrayLike, volatility: Any) -> "BlackScholes":
        """From numbers, lists or a matrix. A flat list of volatilities stands for independent stocks."""
        drifts = np.atleast_1d(np.asarray(drift, dtype=float))
        if len(drifts) > _MOST_STOCKS:
            raise InputError(f"drift is for {len(drifts):,} stocks; the limit is {_MOST_STOCKS:,}. Use fewer.")
        try:
            loadings = np.atleast_1d(np.asarray(volatility, dtype=float))
        except ValueError:
            raise InputError("volatility: the rows differ in length. Give each a column for every factor.") from None
        if not 0 < len(drifts) == len(loadings):
            raise InputError(
                f"drift is for {len(drifts)} stocks and volatility for {len(loadings)}. Give one drift and one "
                "volatility, or one row of the matrix, for each stock."
            )
        if loadings.ndim == 1:
            if loadings.min() <= 0:
                raise InputError(f"volatility must be above 0; got {loadings.min():g}.")
            loadings = np.diag(loadings)
        sizes = np.linalg.svd(loadings, compute_uv=False)
        if len(sizes) < len(drifts) or not sizes[0] < _WORST_CONDITION * sizes[-1]:
            raise InputError(
                "volatility: some mix of these stocks has no risk, so their rows are not independent. "
                "Leave out the stock that the others replicate."
            )
        return cls(rate, horizon, drifts, loadings)

    @cached_property
    def _growth_weights(self) -> Array:
        inverse = np.linalg.pinv(self.volatility)
        return inverse.T @ (inverse @ (self.drift - self.rate))

    @cached_property
    def _stock_sensitivity(self) -> float:
        return float(np.linalg.norm(self.volatility[0])) * math.sqrt(self.horizon)

    @cached_property
    def deviation(self) -> float:
        if len(self.drift) == 1:
            return float(self.drift[0] - self.rate) * self.horizon / self._stock_sensitivity
        return float(np.linalg.norm(self._growth_weights @ self.volatility)) * math.sqrt(self.horizon)

    @property
    def stock_weights(self) -> Array:
        if len(self.drift) == 1:
            return np.array([1 / self._stock_sensitivity])
        return self._growth_weights / (self.deviation or 1.0)

    @property
    def risk_prices(self) -> Array:
        return np.array([self.deviation / math.sqrt(self.horizon)])

    @property
    def zero_yield(self) -> float:
        return self.rate

    @property
    def asset(self) -> tuple[str, float]:
        return ("stock", self._stock_sensitivity) if len(self.drift) == 1 else super().asset

    def constant_mix(self, stock_share: float) -> Power:
        """What 1 grows to with a fixed share in the only stock."""
        return self.portfolio(stock_share * self._stock_sensitivity)

    def clock(self, time: Any) -> Any:
        return time / self.horizon

    def log_bond(self, time: Any, short_rate: Any = None) -> Any:
        return self.rate * (time - self.horizon)

    def advance(self, start: float, end: float, short_rate: Array, noise: Array) -> tuple[Array, Array]:
        return noise[0] / math.sqrt(self.horizon), short_rate
