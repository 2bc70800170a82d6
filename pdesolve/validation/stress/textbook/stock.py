"""The lognormal stock that many of the families share."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from pdesolve.equations.base import Equation
from pdesolve.grids.axis import Axis
from pdesolve.validation.stress.study import log_uniform

Drawn = tuple[Equation, float]


class Stock(NamedTuple):
    rate: float
    growth: float
    volatility: float

    @classmethod
    def drawn(cls, random: np.random.Generator, least_yield: float = 0.0) -> "Stock":
        rate = random.uniform(0.02, 0.1)
        return cls(rate, rate - least_yield - random.choice([0, random.uniform(0, 0.1)]), random.uniform(0.1, 0.5))

    @property
    def terms(self) -> dict[str, Any]:
        return {
            "drift": lambda t, x: self.growth * x,
            "volatility": lambda t, x: self.volatility * x,
            "discount": self.rate,
        }

    @property
    def powers(self) -> tuple[float, float]:
        """The negative and the positive power of the stock that solve the equation with no horizon."""
        middle = 0.5 - self.growth / self.volatility**2
        reach = math.sqrt(middle**2 + 2 * self.rate / self.volatility**2)
        return middle - reach, middle + reach

    def above(self, spot: Any, strike: float, years: float, tilt: float = 0.0) -> Any:
        """The chance of ending above the strike: in cash with a `tilt` of 0, in shares with 1."""
        spread = self.volatility * math.sqrt(years)
        return ndtr((np.log(spot / strike) + self.growth * years) / spread + (tilt - 0.5) * spread)

    def call(self, spot: Any, strike: float, years: float) -> Any:
        shares = spot * math.exp(self.growth * years) * self.above(spot, strike, years, 1.0)
        return math.exp(-self.rate * years) * (shares - strike * self.above(spot, strike, years))


def careless_axis(random: np.random.Generator, middle: float) -> Axis:
    """Too narrow or far too wide, and one time in four not in logs."""
    if random.random() < 0.25:
        return Axis(0.0, middle * log_uniform(random, 3, 30))
    return Axis(middle / log_uniform(random, 3, 300), middle * log_uniform(random, 3, 300), log=True)
