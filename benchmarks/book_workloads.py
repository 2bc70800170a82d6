"""Timed workloads for books and batches. They use only the public interface, so any release can run them.

Each returns the least processor time of a few runs, in seconds, on one thread. against_release.py calls them.
"""

import inspect
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sample_book import best_seconds, sample_book

import pdesolve

# Three years of quarterly dividends, with curves that change every six months or year.
MARKET: dict[str, Any] = {
    "rate": {"times": [0, 0.5, 1, 2], "values": [0.03, 0.035, 0.04, 0.045]},
    "dividend_yield": {"times": [0, 1], "values": [0.002, 0.004]},
    "volatility": {"times": [0, 0.5, 1, 2], "values": [0.3, 0.27, 0.25, 0.24]},
    "dividends": [[0.1 + 0.25 * quarter, 0.8] for quarter in range(12)],
}
# The first run of each may compile, and is then not the best.
_best = partial(best_seconds, clock=time.process_time)


def _market_rows(count: int) -> dict[str, Any]:
    book = sample_book(count)
    return {name: book[name] for name in ("spot", "strike", "maturity")} | {"kind": np.resize(["put", "call"], count)}


def _ten_rows(**settings: Any) -> float:
    """The mean over ten books, since the hardest row of each sets its time."""
    rows = sample_book(100)
    books = [{name: column[start : start + 10] for name, column in rows.items()} for start in range(0, 100, 10)]
    return _best(lambda: [pdesolve.price_options(**book, **settings) for book in 5 * books], 6) / (5 * len(books))


def ten_rows() -> float:
    """A call of `price_options` on ten American puts, by the integral method."""
    return _ten_rows(method="integral")


def ten_rows_on_grids() -> float:
    """The same by finite differences, which is the default."""
    return _ten_rows(method="pde")


def batch_row() -> float:
    """A row of `batch american-option --method integral --results price`, from one CSV file to another."""
    count = 20_000
    book, settings = sample_book(count), {"method": "integral", "results": "price", "workers": 1, "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        given, written = Path(folder, "book.csv"), Path(folder, "prices.csv")
        table = np.column_stack([np.arange(count), *book.values()])
        np.savetxt(given, table, "%.6g", ",", header=",".join(["id", *book]), comments="")
        return _best(lambda: pdesolve.batch("american-option", given, written, **settings), 3) / count


def dividend_book_row() -> float:
    """A row of a book of American puts and calls in MARKET. A release without such books takes the loop below."""
    if "dividends" not in inspect.signature(pdesolve.price_options).parameters:
        return _dividend_loop_row()
    rows = _market_rows(1000)
    return _best(lambda: pdesolve.price_options(**rows, **MARKET, threads=1), 3) / 1000


def _dividend_loop_row() -> float:
    """A row of the start of that book, by a loop of `solve`."""
    columns = {name: column.tolist() for name, column in _market_rows(20).items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def loop() -> None:
        for row in rows:
            pdesolve.solve(pdesolve.problem("american-option", **row, **MARKET))

    return _best(loop, 2) / len(rows)


def implied_row() -> float:
    """A row of `implied_volatility`, for American puts."""
    book = sample_book(5000)
    prices = pdesolve.price_options(**book, method="integral", tol=1e-8, threads=1).price
    del book["volatility"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdesolve.AccuracyWarning)  # A put that is exercised at once has none.
        return _best(lambda: pdesolve.implied_volatility(price=prices, **book, threads=1), 4) / len(prices)
