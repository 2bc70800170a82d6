"""The exponential, the logarithm and the normal distribution on lanes, to about 1e-15.

The C library's versions take one number at a time, and a call to one would undo the vectorisation.
"""

import math
from typing import Any

import numpy as np
import scipy

from pdesolve.core.arrays import Array
from pdesolve.kernels.lanes import Lanes, combine_bits, lane_function, minimum, polynomial, shift_bits, where

_LOG_2_HEAD = 0.693145751953125  # Few enough bits that whole multiples of it are exact.
_LOG_2_TAIL = 1.4286068203094173e-06
_TWO_52 = 2.0**52
_EXPONENT_BIAS = 1023.0
_UNDERFLOW = -600.0  # Flushing to zero early keeps products clear of slow subnormal numbers.
_OVERFLOW = 709.0
_MILLS_CENTRE = 5.0


def _mills_coefficients() -> Any:
    """(x + c) Φ(−x) / φ(x) is a smooth function of (x − c) / (x + c) over the whole half-line."""

    def scaled_ratio(mapped: Array) -> Array:
        x = _MILLS_CENTRE * (1 + mapped) / (1 - mapped)
        return (x + _MILLS_CENTRE) * math.sqrt(math.pi / 2) * scipy.special.erfcx(x / math.sqrt(2))

    points = np.polynomial.chebyshev.chebpts1(400)
    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebfit(points, scaled_ratio(points), 21))


_exp_series = polynomial(lambda: [1 / math.factorial(k) for k in range(1, 14)])
_atanh_series = polynomial(lambda: [2 / k for k in range(1, 22, 2)])
_mills_series = polynomial(_mills_coefficients)


@lane_function
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """A power of two, and exp(x) over it less 1."""
    x = minimum(x, _OVERFLOW)
    # Adding 2^52 rounds to a whole number and leaves it in the lowest bits.
    rounded = x * (1 / math.log(2.0)) + (_TWO_52 + _EXPONENT_BIAS)
    power = rounded - (_TWO_52 + _EXPONENT_BIAS)
    rest = where(x < _UNDERFLOW, 0.0, x - power * _LOG_2_HEAD - power * _LOG_2_TAIL)
    return where(x < _UNDERFLOW, 0.0, shift_bits(rounded, 52)), rest * _exp_series(rest)


@lane_function
def exp(x: Lanes) -> Lanes:
    scale, excess = _exp_parts(x)
    return scale * excess + scale


@lane_function
def expm1(x: Lanes) -> Lanes:
    scale, excess = _exp_parts(x)
    return scale * excess + (scale - 1.0)


@lane_function
def log(x: Lanes) -> Lanes:
    """NaN unless x is positive, normal and finite."""
    biased = combine_bits(shift_bits(x * math.sqrt(2.0), -52), _TWO_52)
    power, scale = biased - (_TWO_52 + _EXPONENT_BIAS), shift_bits(biased, 52)
    ratio = (x - scale) / (x + scale)
    value = power * _LOG_2_HEAD + (power * _LOG_2_TAIL + ratio * _atanh_series(ratio * ratio))
    return where((x > 1e-307) & (x < 1e307), value, np.nan)


@lane_function
def normal(x: Lanes) -> tuple[Lanes, Lanes]:
    """The standard normal distribution function and density."""
    density = exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))
    inverse = 1.0 / (abs(x) + _MILLS_CENTRE)
    tail = density * inverse * _mills_series(1.0 - 2 * _MILLS_CENTRE * inverse)
    return where(x > 0.0, 1.0 - tail, tail), density
