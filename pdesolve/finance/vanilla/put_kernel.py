"""The kernels that turn plain options into puts of strike 1, and their results back.

A call is the put with spot and strike swapped, and rate and yield swapped.
"""

import math
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.unit_puts import (
    BANDED,
    CERTAIN,
    CURVATURE,
    NO_DEVIATION,
    PLAIN,
    SLOPE,
    VALUE,
    Record,
    Records,
)
from pdesolve.kernels.compiler import in_place, inlined

# Interest and dividends that add up to less than this over the option's life make no visible premium.
_NEGLIGIBLE = 1e-16
_TINY = 1e-300


@in_place
def all_within(table: Array, ends: Array) -> bool:
    """Whether each row of a table lies between the two ends in that row of `ends`. A NaN does not."""
    within = True
    for row in range(len(table)):
        for place in range(table.shape[1]):
            within &= ends[row, 0] <= table[row, place] <= ends[row, 1]
    return within


@in_place
def find_routes(
    call: Any,
    american: Any,
    spot: Array,
    strike: Array,
    maturity: Array,
    rate: Array,
    dividend_yield: Array,
    volatility: Array,
    routes: Any,
) -> None:
    """CERTAIN where there is no volatility or the payoff is linear, to within rounding, plus BANDED for a band."""
    for row in range(len(routes)):
        earned, paid = (dividend_yield[row], rate[row]) if call[row] else (rate[row], dividend_yield[row])
        is_linear = min(spot[row], strike[row]) <= 1e-200 * max(spot[row], strike[row])
        routes[row] = CERTAIN if is_linear or volatility[row] * np.sqrt(maturity[row]) < NO_DEVIATION else PLAIN
        if american[row] and paid < earned < 0:
            routes[row] += BANDED


@inlined
def _perpetual_power(rate: float, dividend_yield: float, variance: float) -> float:
    drift, rate = rate - dividend_yield - 0.5 * variance, max(rate, 0.0)
    total = abs(drift) + math.sqrt(drift**2 + 2 * rate * variance) + _TINY
    return max(total / variance if drift > 0 else 2 * rate / total, _TINY)


@in_place
def _derive(put: Record) -> None:
    """Fill in the fields that follow from the terms."""
    rate, dividend_yield, variance = put.rate, put.dividend_yield, put.volatility**2
    put.drift = rate - dividend_yield - 0.5 * variance
    put.deviation = put.volatility * math.sqrt(put.maturity)
    put.growth = max(-min(rate, dividend_yield), 0.0) * put.maturity
    put.log_start = math.log(rate / dividend_yield) if put.stops and dividend_yield > rate else 0.0
    put.perpetual_power = _perpetual_power(rate, dividend_yield, variance)
    # With a yield above the rate, the product of the two perpetual roots gives this without cancellation.
    put.deepest = math.log1p(1 / _perpetual_power(max(rate, dividend_yield), min(rate, dividend_yield), variance))


@inlined
def bend_at(put: Record, log_boundary: float) -> float:
    """Spot² × gamma just above the boundary, where theta is zero."""
    return 2 * abs(put.rate - put.dividend_yield * math.exp(log_boundary)) / put.volatility**2


@in_place
def reduce(
    call: Any,
    american: Any,
    spot: Array,
    strike: Array,
    maturity: Array,
    rate: Array,
    dividend_yield: Array,
    volatility: Array,
    puts: Records,
) -> None:
    """Fill `puts` from the columns of an `Options`."""
    for row in range(len(puts)):
        put = puts[row]
        earned, paid = (dividend_yield[row], rate[row]) if call[row] else (rate[row], dividend_yield[row])
        put.call, put.option_strike = call[row], strike[row]
        put.log_spot = math.log(spot[row] / strike[row]) * (-1.0 if call[row] else 1.0)
        put.spot, put.maturity = math.exp(put.log_spot), maturity[row]
        put.rate, put.dividend_yield, put.volatility = earned, paid, volatility[row]
        put.stops = american[row] and earned >= 0 and (earned + max(-paid, 0.0)) * maturity[row] > _NEGLIGIBLE
        _derive(put)


@in_place
def bump(variants: Records, by_yield: Any, share: float, steps: Array) -> None:
    """Of five copies of the puts, move two up by steps in volatility and two by steps in the rate.

    A step down could turn a boundary into a band.
    """
    count = len(by_yield)
    for row in range(count):
        put = variants[row]
        natural = min(put.volatility / math.sqrt(put.maturity), 1 / put.maturity)
        if put.stops:  # Near a rate of zero the boundary moves with the rate's logarithm.
            layered = min(natural, put.volatility**2 + abs(put.drift))
            natural = min(max(put.rate + abs(put.dividend_yield), 1e-3 * layered), layered)
        steps[0, row], steps[1, row] = share * put.volatility, share * natural
        for copy in range(1, 5):
            moved = variants[row + copy * count]
            if copy <= 2:
                moved.volatility += copy * steps[0, row]
            elif by_yield[row]:
                moved.dividend_yield += (copy - 2) * steps[1, row]
            else:
                moved.rate += (copy - 2) * steps[1, row]
            _derive(moved)


@in_place
def restore(american: Any, spot: Array, puts: Records, found: Array, errors: Array, out: Array) -> None:
    """Fill `out[0]` with the options' results and `out[1]` with their errors, in the order of RESULTS."""
    for row in range(len(puts)):
        put = puts[row]
        unit = spot[row] if put.call else put.option_strike
        # Going through the logarithm of the spot can leave a price a few bits below the payoff.
        payoff = (spot[row] - put.option_strike) * (1.0 if put.call else -1.0) if american[row] else 0.0
        out[0, 0, row], out[1, 0, row] = np.maximum(unit * found[VALUE, row], payoff), unit * errors[VALUE, row]
        if out.shape[1] > 1:
            per_spot = unit / spot[row]
            delta = per_spot * (found[VALUE, row] - found[SLOPE, row] if put.call else found[SLOPE, row])
            out[0, 1, row] = np.sign(delta) if put.stops and abs(delta) > 1 else delta
            out[1, 1, row] = per_spot * (errors[SLOPE, row] + put.call * errors[VALUE, row])
            for result in range(CURVATURE, len(found)):
                size = per_spot / spot[row] if result == CURVATURE else unit
                out[0, result - 1, row], out[1, result - 1, row] = size * found[result, row], size * errors[result, row]
