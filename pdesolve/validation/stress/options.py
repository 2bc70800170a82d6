"""Puts and calls from a day to 50 years, at volatilities from 1% to 150% and rates from −5% to 20%."""

import math
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Answer
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.solution import Solution
from pdesolve.solving import problem, solve
from pdesolve.validation.stress.study import Draw, Study, log_uniform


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


def exercisable(draw: Draw) -> Draw:
    """The same options with early exercise: mostly American, and otherwise on two to six dates."""

    def drawn(generator: np.random.Generator) -> dict[str, Any]:
        params = draw(generator)
        if generator.random() < 0.7:
            return params | {"exercise": "american"}
        return params | {"exercise": "bermudan", "exercise_per_year": generator.integers(2, 7) / params["maturity"]}

    return drawn


def _by_integral(option: Any) -> Solution:
    return solve(option, method="integral", tol=1e-9)


def _draw_one_event(generator: np.random.Generator) -> dict[str, Any]:
    """A Bermudan option with one early date, on which a dividend may be paid."""
    params = draw_option(generator)
    date = params["maturity"] * generator.uniform(0.01, 0.99)
    amount = generator.choice([0, params["spot"] * log_uniform(generator, 0.003, 0.3)])
    return params | {"exercise": "bermudan", "exercise_times": [date], "dividends": [[date, amount]]}


def _by_quadrature(option: Any) -> Answer:
    """The best of exercising on the date and of Black and Scholes's price after it, averaged over the stock."""
    ((date, amount),) = option.dividends
    strike, rate, dividend_yield, volatility = (curve.constant for curve in option.curves)
    sign, left, normal = option.sign, option.maturity - date, scipy.special.ndtr
    spread, early_spread = volatility * math.sqrt(left), volatility * math.sqrt(date)
    # Simpson's rule on an even mesh cannot step over a kink unseen, as an adaptive rule can.
    shock, step = np.linspace(-9, 9 + early_spread, 400_001, retstep=True)
    before = option.spot * np.exp((rate - dividend_yield) * date - early_spread**2 / 2 + early_spread * shock)
    after = np.maximum(before - amount, 1e-200)
    stock, cash = after * math.exp(-dividend_yield * left), strike * math.exp(-rate * left)
    high = np.log(stock / cash) / spread + spread / 2
    held = sign * (stock * normal(sign * high) - cash * normal(sign * (high - spread)))
    best = np.maximum(held, np.maximum(sign * (before - strike), sign * (after - strike)))
    weighted = best * np.exp(-rate * date - shock**2 / 2) / math.sqrt(2 * math.pi)
    fine, coarse = (scipy.integrate.simpson(weighted[::gap], dx=gap * step) for gap in (1, 4))
    return Answer({"price": fine}, {"price": abs(fine - coarse) + 1e-12 * max(option.spot, strike)})


STUDIES = [
    Study("american-option", "pde", (1e-4, 1e-6), draw_option, _by_integral),
    Study("american-option", "pde", (1e-4, 1e-6), _draw_one_event, _by_quadrature, "(one date or dividend)"),
]
