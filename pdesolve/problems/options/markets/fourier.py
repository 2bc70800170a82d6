"""A European option as one Fourier integral (Lewis 2001).

Black's price at the mean variance is taken out first, so that what is left is small and decays.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdesolve import Answer, Estimate
from pdesolve.finance.black import black_call
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.typing import Array

_CUT_OFFS = 1.3 ** np.arange(62.0)
_MOST_PANELS, _ROUNDING = 2**16, 1e-14


# Gives the logarithm of a characteristic function at u − i/2, and its derivative by the time left.
Exponent = Callable[[Array], tuple[Any, Any]]


def european(
    option: Any, spot: float, strike: float, parts: Sequence[Exponent], mean_variance: float, tol: float
) -> Answer:
    """The logarithm of the stock over its forward price is the sum of independent `parts`."""
    years = option.maturity
    discount, kept = (math.exp(-float(curve.integral(years))) for curve in (option.rate, option.dividend_yield))
    forward = spot * kept / discount
    gap, weight = math.log(forward / strike), math.sqrt(forward * strike) / math.pi

    def integrands(u: Array) -> Any:
        """Of the price, its two derivatives by the forward and its derivative by the time left."""
        size, turn = u**2 + 0.25, 1j * u + 0.5
        exponent, growth = np.sum([part(u) for part in parts], axis=0)
        plain = np.exp(-0.5 * size * mean_variance * years)
        change = plain - np.exp(exponent)
        aging = -0.5 * size * mean_variance * plain - growth * np.exp(exponent)
        return (
            np.exp(1j * u * gap) * weight / size * [change, change * turn / forward, -change * size / forward**2, aging]
        )

    # Each integrand falls at least as 1/u², so that u times its size bounds its tail.
    scale = max(spot, strike) / discount
    tails = np.maximum.accumulate((np.abs(integrands(_CUT_OFFS)) * _CUT_OFFS)[:, ::-1], axis=1)[:, ::-1]
    last = min(int((tails[0] > 1e-3 * tol * scale).sum()) + 1, len(_CUT_OFFS) - 1)
    panels, found = 8, np.full(4, np.inf)
    while True:
        edges = np.union1d(np.linspace(0, _CUT_OFFS[last], panels + 1), np.geomspace(0.1, _CUT_OFFS[last], 2 * panels))
        points, weights = gauss_panels(edges, 12)
        found, before = integrands(points).real @ weights, found
        if abs(found[0] - before[0]) <= 1e-2 * tol * scale or (panels := 2 * panels) > _MOST_PANELS:
            break
    value, slope, curvature = black_call(forward, strike, mean_variance * years)
    plain = np.array([value, slope, curvature, 0.5 * forward**2 * curvature * mean_variance], float)
    if option.sign < 0:
        plain[:2] -= forward - strike, 1.0
    rounding = _ROUNDING * (scale + weight) / np.array([1, forward, forward**2, years])
    value, slope, curvature, aging = map(Estimate, plain + found, np.abs(found - before) + tails[:, last] + rounding)
    price, delta, rate = discount * value, kept * slope, float(option.rate(0.0))
    theta = rate * price - (rate - float(option.dividend_yield(0.0))) * spot * delta - discount * aging
    price = Estimate(max(price.value, 0.0), price.error)
    return Answer({"price": price, "delta": delta, "gamma": kept**2 / discount * curvature, "theta": theta})
