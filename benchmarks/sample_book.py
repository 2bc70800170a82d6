"""The seeded book of American puts that the option benchmarks share, and their stopwatch."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pdesolve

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


def best_seconds(call: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    times = []
    for _ in range(repeats):
        started = clock()
        call()
        times.append(clock() - started)
    return min(times)


def best_solve_seconds(problem: Any, repeats: int = 3, **options: Any) -> float:
    """Each solve is of a slightly different problem, so that none finds the work of another in a cache."""
    name = next((name for name in ("wealth", "spot") if isinstance(problem.params.get(name), float)), None)
    changes = [{name: problem.params[name] * (1 + 1e-13 * k)} if name else {} for k in range(repeats)]
    return min(best_seconds(partial(pdesolve.solve, problem.with_params(**own), **options), 1) for own in changes)
