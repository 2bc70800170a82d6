"""The options of `stress.options`, priced as books. A row's result is the same in a book of any size."""

from functools import partial
from typing import Any

from pdesolve.books.pricing import price_options
from pdesolve.core.answer import Answer
from pdesolve.core.errors import ConvergenceError
from pdesolve.solution import Solution
from pdesolve.solving import solve
from pdesolve.validation.stress.options import draw_option
from pdesolve.validation.stress.study import Study

_TERMS = ("kind", "spot", "strike", "maturity", "rate", "dividend_yield", "volatility", "exercise")


def _as_book(method: str, option: Any, tol: float) -> Answer:
    params = option.params
    book = price_options(**{name: params[name] for name in _TERMS}, method=method, tol=tol, threads=1)
    if not book.ok:
        raise ConvergenceError(book.status.item())
    return Answer({"price": book.price.item()}, {"price": book.error.item()})


def _finest_integral(option: Any) -> Solution:
    """No grid is accurate enough to judge the integral method at 1e-9, so it is judged by its own finer levels."""
    try:
        return solve(option, method="integral", tol=1e-11)
    except ConvergenceError:
        return solve(option, method="integral", tol=3e-10)


STUDIES = [
    Study("american-option", method, tolerances, draw_option, _finest_integral, "book", partial(_as_book, method))
    for method, tolerances in (("pde", (1e-4, 1e-6)), ("integral", (1e-6, 1e-9)))
]
