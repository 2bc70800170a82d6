"""The European option on two stocks. Given the second, the payoff is a sum of calls on the first."""

import math
from typing import Any

import numpy as np
import scipy

from pdesolve import Answer, Estimate
from pdesolve.finance.black import black_call
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.typing import Array

_REACH, _STEP, _ROUNDING = 9.0, 1e-30, 1e-14
# Panels close in on each kink in these steps, since with a correlation near ±1 the calls bend sharply there.
_CLOSING_IN = np.outer([-1, 1], 4.0 ** -np.arange(18.0)).ravel()


def european(option: Any) -> Answer:
    years, correlation, strike = option.maturity, option.correlation, float(option.strike(option.maturity))
    discount = math.exp(-float(option.rate.integral(years)))
    forwards = np.array(option.spots) * np.exp(-np.array(option.dividend_yields) * years) / discount
    deviations = np.array(option.volatilities) * math.sqrt(years)
    loadings, variance = deviations * [correlation, 1.0], deviations[0] ** 2 * (1 - correlation**2)

    def prices(normal: Any) -> Any:
        """The first stock's mean and the second stock, given the normal variable that drives the second."""
        return [forward * np.exp(own * normal - 0.5 * own**2) for forward, own in zip(forwards, loadings, strict=True)]

    def payoff(first: Any, second: Any) -> Any:
        def call(level: Any) -> Any:
            return black_call(first, level, variance)[0]

        def calls(level: float) -> Any:
            larger = np.where(second.real > level, second, level)
            return larger - level + call(larger) if option.underlying == "max" else call(level) - call(larger)

        if option.underlying == "average":
            value, traded = 0.5 * call(2 * strike - second), 0.5 * (first + second)
        elif option.underlying == "spread":
            value, traded = call(strike + second), first - second
        else:
            value, traded = calls(strike), calls(0.0)
        return value if option.kind == "call" else value - traded + strike

    def gaps(normal: Any) -> Array:
        first, second = prices(normal)
        return np.array(
            [
                first - strike,
                second - strike,
                first - second,
                first - second - strike,
                first + second - 2 * strike,
                second - 2 * strike,
            ]
        )

    scan = np.linspace(min(loadings.min(), 0) - _REACH, loadings.max() + _REACH, 2049)
    kinks = [
        scipy.optimize.brentq(lambda normal, row=row: gaps(normal)[row], scan[cell], scan[cell + 1], xtol=1e-14)
        for row, cell in zip(*np.diff(np.sign(gaps(scan))).nonzero(), strict=True)
    ][:24]
    edges, found = np.union1d(scan[::32], np.add.outer(kinks, np.append(_CLOSING_IN, 0.0))), []
    for own in (np.union1d(edges, 0.5 * (edges[1:] + edges[:-1])), edges):
        normal, widths = gauss_panels(own, 10)
        weights = discount * widths * np.exp(-0.5 * normal**2) / math.sqrt(2 * math.pi)
        first, second = prices(normal)
        # An imaginary step gives a derivative with no cancellation (Squire and Trapp 1998).
        stepped = (
            weights @ payoff(first * (1 + 1j * _STEP), second + 0j),
            weights @ payoff(first + 0j, second * (1 + 1j * _STEP)),
        )
        found.append([max(stepped[0].real, 0.0), *(np.imag(stepped) / _STEP / option.spots)])
    rounding = _ROUNDING * discount * (forwards.sum() + strike) / np.array([1.0, *option.spots])
    price, first, second = map(Estimate, map(float, found[0]), np.abs(np.subtract(found[0], found[1])) + 10 * rounding)
    return Answer({"price": price, "delta_1": first, "delta_2": second, "european_price": price})
