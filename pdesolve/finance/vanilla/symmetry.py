"""Plain options as puts of strike 1, and back. Books and the integral method of american-option share this.

A call is the put with spot and strike swapped, and rate and yield swapped.
"""

from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.ladder import CURVATURE, RHO, SLOPE, THETA, VALUE, VEGA, Refined
from pdesolve.finance.vanilla.options import Options
from pdesolve.finance.vanilla.unit_puts import Puts, has_band, has_one_boundary


def _put_rates(options: Options) -> tuple[Array, Array]:
    rates = options.rate, options.dividend_yield
    return np.where(options.call, rates[1], rates[0]), np.where(options.call, *rates)


def banded(options: Options) -> Any:
    """Where the exercise region has two edges."""
    return options.american & has_band(*_put_rates(options))


def as_puts(options: Options) -> Puts:
    """The equivalent puts. No option may be `certain`."""
    rate, dividend_yield = _put_rates(options)
    log_spot = np.log(options.spot / options.strike) * np.where(options.call, -1.0, 1.0)
    stops = options.american & has_one_boundary(options.maturity, rate, dividend_yield)
    return Puts(log_spot, options.maturity, rate, dividend_yield, options.volatility, stops)


def from_puts(options: Options, puts: Puts, refined: Refined) -> tuple[Array, Array]:
    """The options' results and errors: a row for the price, or one for each of RESULTS if there are Greeks."""
    unit = np.where(options.call, options.spot, options.strike)
    found, errors = refined.results, refined.errors
    # Going through the logarithm of the spot can leave a price a few bits below the payoff.
    payoff = np.where(options.call, 1.0, -1.0) * (options.spot - options.strike)
    price = np.maximum(unit * found[VALUE], np.where(options.american, payoff, 0.0))
    if len(found) <= SLOPE:
        return price[None], unit * errors[VALUE : VALUE + 1]
    per_spot = unit / options.spot
    delta = per_spot * np.where(options.call, found[VALUE] - found[SLOPE], found[SLOPE])
    delta = np.where(puts.stops, np.clip(delta, -1.0, 1.0), delta)
    delta_error = per_spot * (errors[SLOPE] + options.call * errors[VALUE])
    units = np.array([per_spot / options.spot, unit, unit, unit])
    others = [CURVATURE, THETA, VEGA, RHO]
    results = np.vstack([price, delta, units * found[others]])
    return results, np.vstack([unit * errors[VALUE], delta_error, units * errors[others]])
