"""Single solves, written against the interface of the first release. Each function returns seconds."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from sample_book import best_seconds, best_solve_seconds

import pdesolve


def first_solve():
    """A new process with nothing compiled."""
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        command = [sys.executable, "-m", "pdesolve", "solve", "capital-guarantee"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, cwd=cache, check=True, capture_output=True)
        return time.perf_counter() - start


def _default(name, repeats):
    return best_solve_seconds(pdesolve.problem(name), repeats)


def american_option():
    return _default("american-option", 50)


def uncertain_volatility():
    return _default("uncertain-volatility", 10)


def surrender_guarantee():
    return _default("surrender-guarantee", 3)


class Straddle(pdesolve.Problem):
    """A short straddle, hedged by borrowing at 5% and lending at 3% (Forsyth and Labahn 2007)."""

    @pdesolve.grid_method("hjb")
    def equation(self, resolution):
        return pdesolve.ControlEquation(
            horizon=1.0,
            axis=pdesolve.Axis(0, 600, focus=[(100, 20)]),
            terminal=lambda x: np.abs(x - 100),
            controls={"rate": pdesolve.Control(choices=[0.03, 0.05])},
            drift=lambda t, x, rate: rate * x,
            volatility=lambda t, x, rate: 0.3 * x,
            discount=lambda t, x, rate: rate,
            kinks=[100],
            start=100,
        )


def straddle():
    solve = partial(pdesolve.solve, Straddle(), tol=1e-6)
    assert abs(solve().results["value"] - 24.070386) < 2.5e-5
    return best_seconds(solve, 5)
