"""A put or call when the short rate is random (Vasicek 1977; Hull and White 1990)."""

import math
from typing import Any, ClassVar

import numpy as np
import scipy

from pdesolve import Answer, Axis, Estimate, InputError, parameter
from pdesolve.finance.black import black_call
from pdesolve.finance.curves import Constant, Curve, as_coefficient
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.problems.options.black_scholes import slope_today
from pdesolve.problems.options.markets.base import in_plain_market
from pdesolve.problems.options.two_factor.one_stock import Factor, TwoFactorMarket, TwoFactorOption
from pdesolve.typing import Array
from pdesolve.units import RATE

_DEVIATIONS, _NARROWEST, _USUAL_LONG_RATE = 5.0, 1e-4, 0.05
_PANELS, _ROUNDING = 32, 1e-14


class StochasticRateOption(TwoFactorOption):
    """A put or call under a mean-reverting short rate, with American, Bermudan or European exercise."""

    source: ClassVar[str] = "Vasicek 1977; Hull and White 1990; Merton 1973"

    rate: Curve = parameter(0.05, "short rate today, or today's yield curve, to which the model is then fitted", RATE)
    mean_reversion: float = parameter(0.2, "speed at which the rate reverts", "a year", at_least=0, at_most=400)
    long_rate: Curve = parameter(_USUAL_LONG_RATE, "level to which the rate reverts, unless rate is a curve", RATE)
    rate_volatility: float = parameter(0.02, "volatility of the rate", "per year^1.5", at_least=0, at_most=0.5)
    correlation: float = parameter(0.0, "correlation of the stock and the rate", at_least=-1, at_most=1)

    def check(self) -> None:
        super().check()
        if self._is_fitted and self.long_rate.constant != _USUAL_LONG_RATE:
            raise InputError("long_rate is fitted when rate is a curve. Leave it out, or give rate as one number.")

    @property
    def _is_fitted(self) -> bool:
        return self.rate.constant is None

    def _duration(self, years: Any) -> Any:
        """How much of a shock to the rate is summed over so many years."""
        return years * scipy.special.exprel(-self.mean_reversion * years)

    def _moments(self, panels: int) -> Array:
        """The logarithm of the bond's price, and the variance of that of the forward price."""
        years, noise = self.maturity, self.rate_volatility
        breaks = [curve.breaks(years) for curve in (self.long_rate, self.volatility)]
        edges = np.unique(np.concatenate([years * (1 - np.linspace(0, 1, panels + 1) ** 3), *breaks]))
        times, weights = gauss_panels(edges, 8)
        duration, stock = self._duration(years - times), self.volatility(times)
        variance = weights @ (stock**2 + 2 * self.correlation * stock * noise * duration + (noise * duration) ** 2)
        if self._is_fitted:
            return np.array([-self.rate.integral(years), variance])
        drawn = weights @ (0.5 * (noise * duration) ** 2 - self.mean_reversion * self.long_rate(times) * duration)
        return np.array([drawn - self.rate(0.0) * self._duration(years), variance])

    def _european(self, spot: float, strike: float, tol: float) -> Answer:
        rate, kept = float(self.rate(0.0)), math.exp(-float(self.dividend_yield.integral(self.maturity)))
        bond_volatility, stock = self.rate_volatility * self._duration(self.maturity), float(self.volatility(0.0))
        trend = self.mean_reversion * (self.long_rate(0.0) - rate)
        trend = slope_today(self.rate, self.maturity) if self._is_fitted else trend
        # At a fixed short rate: the bond's growth, and the speed at which the variance runs off.
        growth = rate + self._duration(self.maturity) * trend - 0.5 * bond_volatility**2
        run_off = stock**2 + 2 * self.correlation * stock * bond_volatility + bond_volatility**2
        found = []
        for log_bond, variance in (self._moments(2 * _PANELS), self._moments(_PANELS)):
            bond = math.exp(log_bond)
            value, slope, curvature = black_call(forward := spot * kept / bond, strike, variance)
            value, slope = (value, slope) if self.sign > 0 else (max(value - forward + strike, 0.0), slope - 1)
            aging = growth * value + (self.dividend_yield(0.0) - growth) * forward * slope
            theta = bond * (aging - 0.5 * run_off * forward**2 * curvature)
            found.append([bond * value, kept * slope, kept**2 / bond * curvature, theta])
        size = _ROUNDING * (spot * kept + strike * bond) / np.array([1, spot, spot**2, self.maturity])
        estimates = map(Estimate, map(float, found[0]), np.abs(np.subtract(found[0], found[1])) + size)
        return Answer(dict(zip(("price", "delta", "gamma", "theta"), estimates, strict=True)))

    def _market(self) -> TwoFactorMarket:
        """The second state is the rate less today's forward curve or, if there is none, less its mean."""
        years, speed, noise, today = self.maturity, self.mean_reversion, self.rate_volatility, float(self.rate(0.0))
        log_bond, variance = self._moments(4)
        deviation, long_rate = noise * math.sqrt(self._duration(2 * years) / 2), as_coefficient(self.long_rate)
        if self._is_fitted:
            base, start, targets = self.rate, 0.0, [0.5 * (noise * self._duration(years)) ** 2]
            drift = lambda t, y: noise**2 * self._duration(2 * t) / 2 - speed * y  # noqa: E731
        else:
            base, start = Constant(mean := float(-log_bond / years)), today + log_bond / years
            targets = [start + (end - today) * speed * self._duration(years) for end in self.long_rate.extremes(years)]
            drift = lambda t, y: speed * (long_rate(t) - mean - y)  # noqa: E731
        # Discounting gives low rates more weight, and the stock's growth those that go with it.
        tilt = noise * self._duration(years) * (noise * self._duration(years) + max(self.volatility.extremes(years)))
        low, high = min(start, *targets), max(start, *targets)
        reach, level = _DEVIATIONS * deviation + tilt + 0.2 * (high - low) + _NARROWEST, as_coefficient(base)
        focus = [(0.5 * (low + high), 1.5 * deviation + 0.5 * (high - low) + _NARROWEST)]
        levels, margin, stock = base.extremes(years), 2.5 * deviation + _NARROWEST, as_coefficient(self.volatility)
        widest = math.sqrt(max(variance, 0.25 * max(self.volatility.extremes(years)) ** 2 * years) / years)
        factor = Factor(
            name="short_rate",
            axis=Axis(low - reach, high + reach, focus=focus, label="short rate", unit=RATE),
            start=start,
            likely=(low + levels[0] - margin, high + levels[-1] + margin),
            drift=drift,
            volatility=lambda t, y: noise,
            stock_volatility=lambda t, y: stock(t),
            correlation=self.correlation,
            reversion=speed * (not self._is_fitted),
            extra_rate=lambda t, y: y,
            level=level,
            level_slope=slope_today(base, years),
            breaks=(*self.long_rate.breaks(years), *self.volatility.breaks(years)),
        )
        return TwoFactorMarket(in_plain_market(self, rate=base, volatility=Constant(widest)), factor)
