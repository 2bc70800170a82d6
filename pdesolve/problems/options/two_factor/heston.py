"""A put or call on a stock whose variance is random (Heston 1993)."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import scipy

from pdesolve import Answer, Axis, parameter
from pdesolve.finance.curves import Constant
from pdesolve.problems.options.markets import fourier
from pdesolve.problems.options.markets.base import in_plain_market
from pdesolve.problems.options.markets.jumps import JumpTerms, jump_intensity
from pdesolve.problems.options.two_factor.one_stock import Factor, TwoFactorMarket, TwoFactorOption
from pdesolve.typing import Array
from pdesolve.units import VOLATILITY

_VARIANCE = "per year"
# The root of the variance is about normal. Its axis reaches this many of its standard deviations.
_DEVIATIONS = 5.0
_LEAST_VARIANCE = 1e-8


class HestonOption(TwoFactorOption, JumpTerms):
    """A put or call under stochastic volatility and jumps, with American, Bermudan or European exercise."""

    source: ClassVar[str] = "Heston 1993; Bates 1996"
    volatility: ClassVar[None] = None  # type: ignore[assignment, misc]

    variance: float = parameter(0.04, "variance of the stock today", _VARIANCE, at_least=0, at_most=25)
    mean_reversion: float = parameter(1.5, "speed at which the variance reverts", "a year", at_least=0, at_most=400)
    long_variance: float = parameter(0.04, "level to which the variance reverts", _VARIANCE, at_least=0, at_most=25)
    variance_volatility: float = parameter(0.3, "volatility of the variance, over its root", VOLATILITY, at_least=0)
    correlation: float = parameter(-0.7, "correlation of the stock and its variance", at_least=-1, at_most=1)
    jump_intensity: float = jump_intensity(0.0)

    @property
    def _mean_variance(self) -> float:
        memory = scipy.special.exprel(-self.mean_reversion * self.maturity)
        return float(self.long_variance + (self.variance - self.long_variance) * memory)

    def _european(self, spot: float, strike: float, tol: float) -> Answer:
        return fourier.european(self, spot, strike, [self._exponent, self._jump_exponent], self._mean_variance, tol)

    def _market(self) -> TwoFactorMarket:
        today, mean, years = self.variance, self._mean_variance + _LEAST_VARIANCE, self.maturity
        # Where the stock's own growth weighs the paths, a positive correlation weakens the reversion.
        reversion = max(self.mean_reversion - max(self.correlation, 0.0) * self.variance_volatility / 2, 0.0)
        spread = 0.5 * self.variance_volatility * math.sqrt(years * scipy.special.exprel(-reversion * years))
        highest = max(today, mean, 2 * mean - today)
        deviation = 2 * spread * math.sqrt(mean) + spread**2

        def reshape(axis: Axis) -> Axis:
            """A variance that is unsteady is mostly below its mean, and at times far above it."""
            reach, narrowing = math.exp(min(6 * spread * math.sqrt(years), 10.0)), (1 + spread**2 / mean) ** -0.5
            focus = [(centre, width * narrowing, *rest) for centre, width, *rest in axis.focus]
            return replace(axis, lower=axis.lower / reach, upper=axis.upper * reach, focus=focus)

        factor = Factor(
            name="variance",
            axis=Axis(
                0.0,
                (1.2 * math.sqrt(highest) + _DEVIATIONS * spread) ** 2,
                focus=[(0.0, 0.5 * mean), (today, 0.5 * max(today, mean))],
                label="variance",
                unit=_VARIANCE,
            ),
            start=today,
            likely=(0.0, 1.2 * highest + min(2 * deviation, 5 * highest)),
            drift=lambda t, v: self.mean_reversion * (self.long_variance - v),
            volatility=lambda t, v: self.variance_volatility * np.sqrt(v),
            stock_volatility=lambda t, v: np.sqrt(v),
            correlation=self.correlation,
            reversion=self.mean_reversion,
            reshape=reshape,
        )
        plain = in_plain_market(self, volatility=Constant(math.sqrt(mean)), dividend_yield=self._compensated_yield)
        return TwoFactorMarket(plain, factor, self._jumps)

    def _exponent(self, u: Array) -> tuple[Any, Any]:
        """In the form that crosses no branch cut (Albrecher, Mayer, Schoutens and Tistaert 2007)."""
        years, noise, size = self.maturity, max(self.variance_volatility, 1e-12), u**2 + 0.25
        reversion = self.mean_reversion - self.correlation * noise * (1j * u + 0.5)
        root = np.sqrt(reversion**2 + noise**2 * size)
        memory, limit = -np.expm1(-root * years) / root, -size / (reversion + root)
        loading = -size * memory / (reversion * memory + 2 - root * memory)
        z = 0.5 * noise**2 * limit * memory
        # log(1 + z)/z, by its series where that would cancel.
        ratio = np.where(
            np.abs(z) < 1e-3, 1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))), np.log(1 + z) / (z + (z == 0))
        )
        inflow = self.mean_reversion * self.long_variance
        growth = inflow * loading + self.variance * (0.5 * (noise * loading) ** 2 - reversion * loading - 0.5 * size)
        return inflow * limit * (years - memory * ratio) + self.variance * loading, growth
