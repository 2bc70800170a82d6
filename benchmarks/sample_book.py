"""The seeded book of American puts that the option benchmarks share, and their stopwatch."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

DAYS_A_YEAR = 365


def sample_book(size: int, seed: int = 1) -> dict[str, Any]:
    """Arguments for `price_options`. A smaller book is the start of a larger one."""
    uniform = np.random.default_rng(seed).random((size, 5)).T
    months = 1 + np.floor(36 * uniform[4])
    return {
        "spot": 80 + 40 * uniform[0],
        "strike": np.full(size, 100.0),
        "rate": 0.01 + 0.09 * uniform[1],
        "dividend_yield": 0.08 * uniform[2],
        "volatility": 0.1 + 0.5 * uniform[3],
        # Whole days, since QuantLib takes dates.
        "maturity": np.round(months * DAYS_A_YEAR / 12) / DAYS_A_YEAR,
    }


def best_seconds(call: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)
