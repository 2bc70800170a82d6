"""Puts and calls from a day to 50 years, at volatilities from 1% to 150% and rates from −5% to 20%."""

import math
from typing import Any

import numpy as np

from pdesolve.errors import ConvergenceError, InputError
from pdesolve.solution import Solution
from pdesolve.solving import problem, solve
from pdesolve.validation.stress.study import Study, log_uniform


def draw_option(generator: np.random.Generator) -> dict[str, Any]:
    """An American option. A third of the spots lie on today's boundary or beside it."""
    params: dict[str, Any] = {
        "kind": str(generator.choice(["put", "call"])),
        "maturity": log_uniform(generator, 1 / 365, 50),
        "volatility": log_uniform(generator, 0.01, 1.5),
        "rate": generator.uniform(-0.05, 0.2),
        "dividend_yield": generator.uniform(-0.05, 0.2),
    }
    spread = min(params["volatility"] * math.sqrt(params["maturity"]), 1.0)
    params["spot"] = 100 * math.exp(generator.normal() * generator.choice([spread, 0.3]))
    if generator.random() < 1 / 3:
        offset = generator.choice([-1, 0, 1, 1]) * spread * log_uniform(generator, 1e-4, 0.3)
        try:
            boundary = solve(problem("american-option", **params), method="integral").results.get("boundary")
        except (InputError, ConvergenceError):
            return params
        if boundary:
            params["spot"] = boundary * math.exp(offset if params["kind"] == "put" else -offset)
    return params


def _by_integral(option: Any) -> Solution:
    return solve(option, method="integral", tol=1e-9)


STUDIES = [Study("american-option", "pde", (1e-4, 1e-6), draw_option, _by_integral)]
