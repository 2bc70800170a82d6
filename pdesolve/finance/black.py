"""Black's formula, from which several closed forms are built."""

import math
from typing import Any

import numpy as np
import scipy

# A lognormal of less variance is a point, to rounding.
LEAST_VARIANCE = 1e-24


def black_call(forward: Any, strike: Any, variance: Any) -> tuple[Any, Any, Any]:
    """E(F − K)⁺ for a lognormal F with this variance of its logarithm, and two derivatives by the forward.

    The strike may have any sign. Complex arguments carry a derivative in their imaginary part.
    """
    deviation, is_positive = np.sqrt(np.maximum(variance, LEAST_VARIANCE)), np.real(strike) > 0
    upper = np.log(forward / np.where(is_positive, strike, 1.0)) / deviation + 0.5 * deviation
    upper = np.where(
        is_positive & (np.abs(upper.real) < 40 + deviation), upper, np.where(is_positive & (upper.real < 0), -1e3, 1e3)
    )
    slope = scipy.special.ndtr(upper)
    curvature = np.exp(-0.5 * upper**2) / (forward * deviation * math.sqrt(2 * math.pi))
    return forward * slope - strike * scipy.special.ndtr(upper - deviation), slope, curvature
