"""Prices and Greeks for arrays of puts and calls."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdesolve.accuracy.refinement import checked_tol
from pdesolve.books.contracts import Contracts, Faults
from pdesolve.books.routing import Priced, checked_method
from pdesolve.books.threads import Proceed, checked_threads, in_parts
from pdesolve.core.arrays import Array
from pdesolve.core.errors import AccuracyWarning, InputError
from pdesolve.finance.vanilla.options import RESULTS

_METHOD_NAMES = np.array(["integral", "pde"], dtype=object)


def _result(name: str, meaning: str) -> Any:
    def read(book: Book) -> Array:
        if name not in book.results:
            raise AttributeError(f"This book has no {name}. Price it with greeks=True.")
        return book.results[name]

    return property(read, doc=meaning)


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """What `price_options` returns. Every array has the shape that the inputs broadcast to.

    Attributes
    ----------
    results, errors
        Arrays by name, the price and any Greeks, and an estimate of the absolute error of each.
    ok, status
        Whether each row was priced, and "ok" or the reason why not. A row that was not holds NaN.
    method
        The method that priced each row, or "" if none did.
    notes
        How any curves and dates were read.
    """

    results: dict[str, Array]
    errors: dict[str, Array]
    ok: Any
    status: Any
    method: Any
    notes: tuple[str, ...] = ()

    price = _result("price", "The value today.")
    delta = _result("delta", "The derivative by the spot.")
    gamma = _result("gamma", "The second derivative by the spot.")
    theta = _result("theta", "The change in a year of calendar time.")
    vega = _result("vega", "The derivative by the volatility, per unit.")
    rho = _result("rho", "The derivative by the rate, per unit.")

    @property
    def error(self) -> Array:
        """An estimate of the absolute error of each price."""
        return self.errors["price"]

    def __repr__(self) -> str:
        return f"<Book of {self.ok.size:,} options, {self.ok.sum():,} priced: {', '.join(self.results)}>"


def price_options(
    *,
    kind: ArrayLike = "put",
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: Any,
    rate: Any,
    dividend_yield: Any = 0.0,
    volatility: Any,
    exercise: ArrayLike = "american",
    dividends: Any = None,
    proportional_dividends: Any = None,
    valuation_date: date | str | None = None,
    day_count: str = "actual/365",
    method: str = "pde",
    tol: float = 1e-6,
    greeks: bool = False,
    threads: int | None = None,
) -> Book:
    """Price puts and calls, each to an accuracy.

    Parameters
    ----------
    kind, spot, strike, maturity, rate, dividend_yield, volatility, exercise
        As for american-option, but arrays that broadcast. `exercise` is "american" or "european".
        `maturity` may hold dates. `rate`, `dividend_yield` and `volatility` may each be one curve for all rows.
    dividends, proportional_dividends, valuation_date, day_count
        As for american-option, and shared by all rows.
    method
        "pde" or "integral". Rows that `integral` does not apply to go to `pde`.
    tol
        The largest error of a price, relative to the larger of its spot and strike.
    greeks
        Whether to add delta, gamma, theta, vega and rho, which takes about five times as long.
    threads
        By default one for each core. Results depend neither on this nor on the order of the rows.

    Returns
    -------
    Book
        Arrays of prices, errors and statuses, in the shape that the inputs broadcast to.

    Raises
    ------
    InputError
        For a fault of the whole call. A bad row only gets its `status`, and an AccuracyWarning counts those.

    Examples
    --------
    >>> book = pdesolve.price_options(spot=[90, 100], strike=100, maturity=1, rate=0.05, volatility=0.2)
    >>> book.price.round(2).tolist()
    [11.49, 6.09]
    """
    method, tol, threads = checked_method(method), checked_tol(tol), checked_threads(threads)
    if not isinstance(greeks, bool | np.bool_):
        raise InputError(f"greeks must be True or False; got {greeks!r}.")
    market = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield, "volatility": volatility}
    market |= {"dividends": dividends, "proportional_dividends": proportional_dividends}
    terms = {"kind": kind, "strike": strike, "maturity": maturity, "exercise": exercise}
    contracts = Contracts(**terms, **market, valuation_date=valuation_date, day_count=day_count)
    names = RESULTS if greeks else RESULTS[:1]
    results, errors = np.empty((len(names), contracts.count)), np.empty((len(names), contracts.count))
    outcome, by_pde = Faults(contracts.count), np.empty(contracts.count, dtype=bool)

    def price(part: slice, proceed: Proceed) -> None:
        options, faults = contracts.read(part)
        priced = Priced(options, contracts.market, faults, method, tol, greeks, proceed)
        results[:, part], errors[:, part], by_pde[part] = priced.results, priced.errors, priced.by_pde
        outcome.copy_in(part, faults)

    in_parts(price, contracts.count, threads)
    warn_of_faults(outcome, "priced")
    shape, methods = contracts.shape, _METHOD_NAMES.take(by_pde)
    if not outcome.is_clean:
        methods[~outcome.ok] = ""
    return Book(
        {name: results[row].reshape(shape) for row, name in enumerate(names)},
        {name: errors[row].reshape(shape) for row, name in enumerate(names)},
        outcome.ok.reshape(shape),
        outcome.status.reshape(shape),
        methods.reshape(shape),
        tuple(contracts.notes),
    )


def warn_of_faults(faults: Faults, done: str) -> None:
    if not faults.is_clean:
        first = np.argmin(faults.ok)
        warnings.warn(
            f"{np.count_nonzero(~faults.ok):,} of {len(faults.ok):,} rows were not {done} and hold NaN; `status` "
            f"says why. Row {first}: {faults.status[first]}",
            AccuracyWarning,
            stacklevel=3,
        )
