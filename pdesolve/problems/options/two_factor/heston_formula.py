"""The European option under Heston's model, as one Fourier integral (Lewis 2001).

Black's price at the mean variance is taken out first, so that what is left is small and decays. The characteristic
function is in the form that crosses no branch cut (Albrecher, Mayer, Schoutens and Tistaert 2007).
"""

import math
from typing import Any

import numpy as np

from pdesolve import Answer, Estimate
from pdesolve.problems.options.two_factor.black import black_call
from pdesolve.typing import Array

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_CUT_OFFS = 1.3 ** np.arange(62.0)
_MOST_PANELS, _ROUNDING = 2**16, 1e-14


def european(option: Any, spot: float, strike: float, mean_variance: float, tol: float) -> Answer:
    years = option.maturity
    discount, kept = (math.exp(-float(curve.integral(years))) for curve in (option.rate, option.dividend_yield))
    forward = spot * kept / discount
    gap, weight = math.log(forward / strike), math.sqrt(forward * strike) / math.pi

    def integrands(u: Array) -> Any:
        """Of the price, its two derivatives by the forward and its derivative by the time left."""
        size, turn = u**2 + 0.25, 1j * u + 0.5
        (exponent, growth), plain = _exponent(option, u), np.exp(-0.5 * size * mean_variance * years)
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
        halves = 0.5 * np.diff(edges)[:, None]
        found, before = (
            integrands((edges[:-1, None] + halves * (1 + _POINTS)).ravel()).real @ (halves * _WEIGHTS).ravel(),
            found,
        )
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


def _exponent(option: Any, u: Array) -> tuple[Any, Any]:
    """The logarithm of the characteristic function at u − i/2, and its derivative by the time left."""
    years, noise, size = option.maturity, max(option.variance_volatility, 1e-12), u**2 + 0.25
    reversion = option.mean_reversion - option.correlation * noise * (1j * u + 0.5)
    root = np.sqrt(reversion**2 + noise**2 * size)
    memory, limit = -np.expm1(-root * years) / root, -size / (reversion + root)
    loading = -size * memory / (reversion * memory + 2 - root * memory)
    z = 0.5 * noise**2 * limit * memory
    # log(1 + z)/z, by its series where that would cancel.
    ratio = np.where(
        np.abs(z) < 1e-3, 1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))), np.log(1 + z) / (z + (z == 0))
    )
    inflow = option.mean_reversion * option.long_variance
    growth = inflow * loading + option.variance * (0.5 * (noise * loading) ** 2 - reversion * loading - 0.5 * size)
    return inflow * limit * (years - memory * ratio) + option.variance * loading, growth
