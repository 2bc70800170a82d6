"""Arrays of puts and calls with constant coefficients, and their values when nothing is random."""

from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.finance import vanilla
from pdesolve.finance.vanilla.unit_puts import CERTAIN, NO_DEVIATION

RESULTS = ("price", "delta", "gamma", "theta", "vega", "rho")
# Two of an option's times are one if they differ by this share of its maturity.
SAME_TIME = 1e-9
_ROUNDING = 4e-15


class Options(NamedTuple):
    """One entry for each option. `call` and `american` are boolean, and the others hold floats."""

    call: Any
    american: Any
    spot: Array
    strike: Array
    maturity: Array
    rate: Array
    dividend_yield: Array
    volatility: Array

    def take(self, rows: Any) -> "Options":
        return Options(*(column[rows] for column in self))

    @property
    def scale(self) -> Array:
        """What a tolerance is relative to."""
        return np.maximum(self.spot, self.strike)

    @property
    def routes(self) -> Any:
        """PLAIN, or CERTAIN, BANDED or the sum of the two."""
        routes = np.empty(len(self.spot), dtype=np.int8)
        vanilla.put_kernel.find_routes(*self, routes)
        return routes

    @property
    def certain(self) -> Any:
        """Where volatility does not matter: there is none, or the payoff is linear, to within rounding."""
        return self.routes & CERTAIN > 0


NUMBERS = Options._fields[2:]


def certain_values(options: Options) -> tuple[Array, Array]:
    """The best discounted payoff along the forward path, with a row for each of RESULTS, and the errors."""
    call, american, spot, strike, maturity, rate, dividend_yield, volatility = options
    sign = np.where(call, 1.0, -1.0)
    with np.errstate(all="ignore"):
        turning = np.log(rate * strike / (dividend_yield * spot)) / (rate - dividend_yield)
    inside = (turning > 0) & (turning < maturity)
    times = np.where(american, [0 * maturity, maturity, np.where(inside, turning, maturity)], maturity)
    # A speck of spot breaks a tie at a spot of zero in the way that gives the right delta.
    specked = np.where(spot == 0, 1e-12 * strike, spot)
    best = np.argmax(sign * (specked * np.exp(-dividend_yield * times) - strike * np.exp(-rate * times)), axis=0)
    time = np.take_along_axis(times, best[None], axis=0)[0]

    carry = np.exp(-dividend_yield * time)
    stock, cash = spot * carry, strike * np.exp(-rate * time)
    held = sign * np.heaviside(sign * (stock - cash), 0.5)
    interior = american & inside & (best == 2)
    gamma = np.divide(held * dividend_yield * carry, spot * (rate - dividend_yield), out=0 * spot, where=interior)
    ageing = held * (dividend_yield * stock - rate * cash)
    theta = np.where(american, np.where(time == maturity, np.minimum(ageing, 0.0), 0.0), ageing)
    results = np.array([held * (stock - cash), held * carry, gamma, theta, 0 * spot, held * time * cash]) + 0.0
    errors = _ROUNDING * np.abs(results)
    errors[0] = (_ROUNDING + np.minimum(volatility * np.sqrt(maturity), NO_DEVIATION)) * (stock + cash)
    return results, errors
