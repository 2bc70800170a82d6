"""Schedules of dates."""

import math

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.limits import MAX_DATES


def regular_dates(name: str, per_year: float, horizon: float) -> Array:
    """The dates k / per_year for k ≥ 1, and the horizon. `name` is the parameter to blame for too many."""
    count = math.ceil(horizon * per_year * (1 - 1e-12))
    if count > MAX_DATES:
        raise InputError(f"{name} gives {count:,} dates; the limit is {MAX_DATES:,}. Use fewer, or continuous time.")
    return np.append(np.arange(1, count) / per_year, horizon)
