"""The terms that the variable annuities share."""

import math
from collections.abc import Mapping

import numpy as np

from pdesolve import Problem, parameter
from pdesolve.finance.curves import Curve
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.typing import Array
from pdesolve.units import MONEY, RATE, VOLATILITY, YEARS

POINTS_IN_PANEL = 8


class VariableAnnuity(Problem):
    premium: float = parameter(100.0, "single premium, which is today's fund", MONEY, above=0)
    maturity: float = parameter(10.0, "term of the contract", YEARS, above=0)
    rate: Curve = parameter(0.03, "interest rate, continuously compounded", RATE)
    volatility: Curve = parameter(0.2, "volatility of the fund", VOLATILITY, above=0)
    fee: float = parameter(0.02, "fee taken from the fund", RATE, at_least=0)

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {"value": self.premium}

    @property
    def _breaks(self) -> list[float]:
        return [*self.rate.breaks(self.maturity), *self.volatility.breaks(self.maturity)]

    @property
    def _spread(self) -> float:
        """The standard deviation of the fund's logarithm at maturity."""
        return math.sqrt(self._variances(np.array([self.maturity]))[0])

    def _variances(self, times: Array) -> Array:
        """Of the fund's logarithm, at increasing times."""
        knots = np.union1d(np.linspace(0, times[-1], 17), [*times, *self.volatility.breaks(times[-1])])
        points, weights = gauss_panels(knots, POINTS_IN_PANEL)
        panels = (self.volatility(points) ** 2 * weights).reshape(-1, POINTS_IN_PANEL).sum(axis=1)
        return np.append(0, panels.cumsum())[knots.searchsorted(times)]
