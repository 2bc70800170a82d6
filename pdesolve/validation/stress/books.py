"""The options of `stress.options`, and others under curves and dividends, priced as books.

A row's result is the same in a book of any size.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from pdesolve.books.pricing import price_options
from pdesolve.core.answer import Answer
from pdesolve.core.errors import ConvergenceError
from pdesolve.solution import Solution
from pdesolve.solving import solve
from pdesolve.validation.stress.options import draw_option
from pdesolve.validation.stress.study import Study, log_uniform

_TERMS = ("kind", "spot", "strike", "maturity", "rate", "dividend_yield", "volatility", "exercise")
_DIVIDENDS = ("dividends", "proportional_dividends")


def _as_book(method: str, option: Any, tol: float) -> Answer:
    params = option.params
    book = price_options(**{name: params[name] for name in _TERMS + _DIVIDENDS}, method=method, tol=tol, threads=1)
    if not book.ok:
        raise ConvergenceError(book.status.item())
    return Answer({"price": book.price.item()}, {"price": book.error.item()})


def _finest_integral(option: Any) -> Solution:
    """No grid is accurate enough to judge the integral method at 1e-9, so it is judged by its own finer levels."""
    try:
        return solve(option, method="integral", tol=1e-11)
    except ConvergenceError:
        return solve(option, method="integral", tol=3e-10)


def draw_market(generator: np.random.Generator, horizon: float) -> dict[str, Any]:
    """Curves in steps or lines, and dividends from a trifle to a fifth of a stock near 100."""

    def curve(low: float, high: float) -> Any:
        knots = generator.choice([1, 2, 4, 10])
        values = generator.uniform(low, high) + (high - low) * 0.2 * generator.normal(size=knots).cumsum()
        times, shape = np.sort(generator.uniform(0, horizon, knots)), str(generator.choice(["step", "linear"]))
        spec = {"times": times.tolist(), "values": values.clip(low, high).tolist(), "shape": shape}
        return spec if knots > 1 else spec["values"][0]

    level, count = log_uniform(generator, 0.08, 0.8), generator.choice([0, 1, 1, 2, 4, 12])
    times = horizon * (np.arange(count) + generator.uniform(0.01, 1)) / max(count, 1)
    size = log_uniform(generator, 0.002, 0.2) / math.sqrt(max(count, 1))
    name, amount = ("dividends", 100 * size) if generator.random() < 0.75 else ("proportional_dividends", size)
    return {
        "rate": curve(-0.01, 0.1),
        "dividend_yield": curve(0, 0.06) if generator.random() < 0.5 else 0.0,
        "volatility": curve(0.6 * level, 1.4 * level),
        name: [[time, amount] for time in times.tolist()],
    }


def draw_contract(generator: np.random.Generator, market: dict[str, Any], horizon: float) -> dict[str, Any]:
    """A fifth mature on the day of a dividend, or just after it."""
    maturity = horizon * generator.uniform(0.1, 1.1)
    dates = [time for name in _DIVIDENDS for time, _ in market.get(name, ())]
    if dates and generator.random() < 0.2:
        maturity = float(generator.choice(dates) + generator.choice([0, 1, 3]) / 365)
    return {
        "kind": str(generator.choice(["put", "call"])),
        "exercise": "american" if generator.random() < 0.85 else "european",
        "spot": 100 * math.exp(0.25 * min(math.sqrt(maturity), 1.5) * generator.normal()),
        "maturity": maturity,
    }


def _draw_in_market(generator: np.random.Generator) -> dict[str, Any]:
    horizon = log_uniform(generator, 0.05, 10)
    market = draw_market(generator, horizon)
    return market | draw_contract(generator, market, horizon)


def _by_general_solver(option: Any) -> Solution:
    try:
        return solve(option, method="pde", tol=2e-8)
    except ConvergenceError:
        return solve(option, method="pde", tol=2e-7)


STUDIES = [
    Study("american-option", method, tolerances, draw_option, _finest_integral, "book", partial(_as_book, method))
    for method, tolerances in (("pde", (1e-4, 1e-6)), ("integral", (1e-6, 1e-9)))
] + [
    Study(
        "american-option",
        "pde",
        (1e-4, 1e-6),
        _draw_in_market,
        _by_general_solver,
        "book (curves and dividends)",
        partial(_as_book, "pde"),
    )
]
