"""The job of finding the volatility that each row's quote implies."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import pdesolve
from pdesolve.batches.chains.vocabulary import QUOTES
from pdesolve.batches.job import (
    FAILED,
    OK,
    WARNING,
    Job,
    Solved,
    make_job,
    market_in,
    market_readings,
    years_to_maturity,
)
from pdesolve.books.market import DIVIDENDS
from pdesolve.core.errors import InputError
from pdesolve.core.parameters import parameter
from pdesolve.finance.dates import CALENDAR
from pdesolve.problems.options.american_option import AmericanOption
from pdesolve.units import MONEY

RESULT = "implied_volatility"
_BY_ROW = ("kind", "exercise", "spot", "strike")
_RATES = ("rate", "dividend_yield")
_TAKEN = {*QUOTES, *_BY_ROW, "maturity", *_RATES, *DIVIDENDS, *CALENDAR}


class Quote(AmericanOption):
    """An option's terms with its price in the market."""

    name: ClassVar[str] = "implied"
    outputs: ClassVar[Mapping[str, str]] = {RESULT: "the volatility that gives the quoted price"}

    price: float | None = parameter(None, "quoted price", MONEY)
    bid: float | None = parameter(None, "best bid", MONEY)
    ask: float | None = parameter(None, "best ask", MONEY)


class QuoteJob(Job):
    """Rows that share their curves and dividends go through `implied_volatility` together."""

    required = ("price", "spot", "strike", "maturity", "rate")

    @classmethod
    def make(cls, params: Mapping[str, Any], method: str | None, tol: float | None) -> "QuoteJob":
        if "volatility" in params:
            raise InputError("volatility is what implied finds. Leave it out.")
        _check_plain(params)
        return cls(**vars(make_job(Quote, params, method or "integral", tol, None, None, prefers_book=False)))

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.model.model_fields if name != "volatility"]

    def is_plain(self, params: Mapping[str, Any]) -> bool:
        return not market_in({**self.params, **params})

    def is_all_plain(self, varying: Iterable[str]) -> bool:
        return self.is_plain({}) and set(varying).isdisjoint(DIVIDENDS)

    def readings(self, facts: Mapping[str, Any]) -> list[str]:
        """How the curves and dividends that all rows share are read, given a title's facts. Their faults are raised."""
        shared = market_in({**facts, **self.params})
        return market_readings(shared, 0.0) if shared else []

    def solve(self, rows: Sequence[Mapping[str, Any] | None]) -> Solved:
        solved = Solved([""] * len(rows), [""] * len(rows))
        books: dict[Any, dict[int, dict[str, Any]]] = defaultdict(dict)
        for row, params in enumerate(rows):
            if params is None:
                continue
            terms = self._defaults | self.params | dict(params)
            try:
                _check_plain(terms)
                terms["price"], solved.status[row] = _price(terms)
                terms["maturity"] = years_to_maturity(terms)
            except InputError as error:
                solved.status[row] = f"{FAILED}{error}"
                continue
            # A curve from a file is one object for all its rows, and has no plain form until it meets its date.
            key = tuple((name, id(x) if callable(x) else repr(x)) for name, x in market_in(terms).items())
            # What is said of a curve depends on how far it is read, so each maturity is a book of its own.
            books[key and (key, terms["maturity"])][row] = terms
        for book in books.values():
            self._invert(book, solved)
        return solved

    def _invert(self, book: dict[int, dict[str, Any]], solved: Solved) -> None:
        columns: dict[str, Any] = {
            name: [terms[name] for terms in book.values()] for name in ("price", "maturity", *_BY_ROW, *_RATES)
        }
        columns |= market_in(next(iter(book.values()))) | {"method": self.method}
        columns |= {"tol": self.tol} if self.tol else {}
        try:
            found = pdesolve.implied_volatility(**columns, threads=1)
        except InputError as error:
            for row in book:
                solved.status[row] = f"{FAILED}{error}"
            return
        for row, ok, status in zip(book, found.ok, found.status, strict=True):
            solved.status[row] = solved.status[row] if ok else FAILED + status
            solved.remarks[row] = " ".join(found.notes)
        rows = [row for row, ok in zip(book, found.ok, strict=True) if ok]
        solved.put(RESULT, rows, found.volatility[found.ok].tolist(), found.error[found.ok].tolist())


def _check_plain(terms: Mapping[str, Any]) -> None:
    """Refuse each term that `implied_volatility` does not take, unless it is at its default."""
    given = [name for name in terms if name not in _TAKEN and terms[name] != Quote.model_fields[name].default]
    given += ["exercise"] * (terms.get("exercise") == "bermudan")
    if given:
        raise InputError(f"{given[0]}: volatilities are implied for plain American or European exercise. Leave it out.")


def _price(terms: Mapping[str, Any]) -> tuple[float, str]:
    """The price, or the mid of the bid and the ask, and the status that a volatility from it gets."""
    price, bid, ask = (terms[name] for name in QUOTES)
    if price is not None:
        return price, OK
    if not ask:
        raise InputError("there is no price and no ask. Fill one in, or leave the row out.")
    if bid is not None and not 0 <= bid <= ask:
        raise InputError(f"the bid, {bid:g}, must be from 0 to the ask, {ask:g}. Correct the quote.")
    doubt = "There is no bid, so the price is taken as half the ask, and says little of the volatility."
    return ((bid or 0.0) + ask) / 2, OK if bid else WARNING + doubt
