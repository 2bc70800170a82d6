"""Arrays of puts of strike 1 with constant coefficients: the form that every plain option is reduced to."""

from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.arrays import Array

# Interest and dividends that add up to less than this over the option's life make no visible premium.
_NEGLIGIBLE = 1e-16


class Puts(NamedTuple):
    """One entry for each put. `stops` marks those with an exercise region below one boundary."""

    log_spot: Array
    maturity: Array
    rate: Array
    dividend_yield: Array
    volatility: Array
    stops: Any

    def take(self, rows: Any) -> "Puts":
        return Puts(*(column[rows] for column in self))

    @property
    def drift(self) -> Array:
        """The drift of the log spot."""
        return self.rate - self.dividend_yield - 0.5 * self.volatility**2

    @property
    def deviation(self) -> Array:
        """The standard deviation of the log spot at maturity."""
        return self.volatility * np.sqrt(self.maturity)

    @property
    def growth(self) -> Array:
        """The log of the most by which a negative rate or yield magnifies a value."""
        return np.maximum(-np.minimum(self.rate, self.dividend_yield), 0.0) * self.maturity

    @property
    def log_start(self) -> Array:
        """The log of the boundary at maturity."""
        lowered = self.stops & (self.dividend_yield > self.rate)
        return np.log(np.divide(self.rate, self.dividend_yield, out=np.ones(len(lowered)), where=lowered))

    @property
    def perpetual_power(self) -> Array:
        """A put that never matures is worth a multiple of spot^−power. Meaningful only where `stops`."""
        return _perpetual_power(self.rate, self.dividend_yield, self.volatility)

    @property
    def deepest(self) -> Array:
        """How far the perpetual put's boundary, which no boundary passes, lies below `log_start`."""
        # With a yield above the rate, the product of the two perpetual roots gives this without cancellation.
        rates = self.rate, self.dividend_yield
        return np.log1p(1 / _perpetual_power(np.maximum(*rates), np.minimum(*rates), self.volatility))

    def bend_at(self, log_boundary: Array) -> Array:
        """Spot² × gamma just above the boundary, where theta is zero."""
        return 2 * np.abs(self.rate - self.dividend_yield * np.exp(log_boundary)) / self.volatility**2


def _perpetual_power(rate: Array, dividend_yield: Array, volatility: Array) -> Array:
    variance, tiny = volatility**2, 1e-300
    drift, rate = rate - dividend_yield - 0.5 * variance, np.maximum(rate, 0.0)
    total = np.abs(drift) + np.sqrt(drift**2 + 2 * rate * variance) + tiny
    return np.maximum(np.where(drift > 0, total / variance, 2 * rate / total), tiny)


def has_one_boundary(maturity: Array, rate: Array, dividend_yield: Array) -> Any:
    """Whether an American put is exercised everywhere below some boundary."""
    return (rate >= 0) & ((rate + np.maximum(-dividend_yield, 0.0)) * maturity > _NEGLIGIBLE)


def has_band(rate: Array, dividend_yield: Array) -> Any:
    """Whether an American put is exercised between two boundaries."""
    return (dividend_yield < rate) & (rate < 0)
