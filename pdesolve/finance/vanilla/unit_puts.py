"""Puts of strike 1: the form that every plain option is reduced to, and the rows of their results."""

from typing import Any, TypeAlias

import numpy as np

# SLOPE is spot × delta, CURVATURE is spot² × gamma. Without Greeks a level has the first four, since the value's error
# is judged by them, and only the first two are returned.
VALUE, LOG_BOUNDARY, SLOPE, CURVATURE, THETA, VEGA, RHO = range(7)
# What an option needs: the lanes, no volatility, or a solver for an exercise region with two edges.
PLAIN, CERTAIN, BANDED = range(3)
# A standard deviation of the log spot that moves no price by more than rounding does.
NO_DEVIATION = 1e-14

# A NumPy record, and an array of them.
Record: TypeAlias = Any
Records: TypeAlias = Any


def record_type(numbers: list[str], flags: list[str]) -> Any:
    fields = [(name, float) for name in numbers] + [(name, bool) for name in flags]
    return np.dtype((np.record, np.dtype(fields, align=True)))


PUT = record_type(
    [
        *("spot", "log_spot", "maturity", "rate", "dividend_yield", "volatility"),
        "option_strike",  # What a cash dividend is divided by.
        "drift",  # Of the log spot.
        "deviation",  # Of the log spot at maturity.
        "growth",  # The log of the most by which a negative rate or yield magnifies a value.
        "log_start",  # The log of the boundary at maturity.
        "perpetual_power",  # A put that never matures is worth a multiple of spot^−power.
        "deepest",  # How far the perpetual put's boundary, which no boundary passes, lies below `log_start`.
    ],
    ["call", "stops"],
)
