"""How the column of an option's term is to be read: as symbols, dates, days or percentages."""

import re
from dataclasses import replace
from datetime import date
from functools import lru_cache, partial
from statistics import median
from typing import Any

from pdesolve.batches.chains.symbols import is_symbol, kind_in, term_in
from pdesolve.batches.job import Job
from pdesolve.batches.sheet import Match, Sheet, is_plain_number
from pdesolve.batches.values import TRUTHS
from pdesolve.core.errors import InputError
from pdesolve.core.parameters import LARGEST_FRACTION
from pdesolve.tables.columns import Column, letters
from pdesolve.tables.curves.headings import words
from pdesolve.tables.entries import has_unit
from pdesolve.tables.times import ORDERS, as_dated, date_orders, is_date, parse_date
from pdesolve.units import VOLATILITY

IN_SYMBOLS = ("kind", "strike", "maturity", "exercise")
_BUSINESS_DAYS = 252
_SPANS = {
    "days": r"\b(days?|dte|d)\b",
    "weeks": r"\bweeks?\b",
    "months": r"\b(months?|mths)\b",
    "years": r"\b(years?|yrs?)\b",
}


def is_dated(cell: Any, is_birth: bool = False) -> bool:
    return is_date(as_dated(cell, is_birth))


def span_of(column: Column) -> str | None:
    """The unit of time that a heading names."""
    for text in (column.unit, words(column.heading)):
        if found := [span for span, pattern in _SPANS.items() if re.search(pattern, text)]:
            return found[0]
    return None


def reading(job: Job, sheet: Sheet, name: str, column: Column, is_exact: bool) -> Match:
    """How to read a column that is known to give a parameter. `is_exact` if it is headed with that name."""
    if name in IN_SYMBOLS and sheet.holds(column, is_symbol):
        return Match(column, "OCC symbols", partial(term_in, name), has_numbers=False)
    if name == "kind":
        side = {"iscall": "call", "isput": "put"}.get(letters(column.heading))
        return Match(column, convert=partial(_kind, if_true=side) if side or not is_exact else None)
    if name == "valuation_date":
        return dates_in(sheet, column)
    if name in ("maturity", "exercise_from"):
        return _times(job, sheet, column)
    may_be_percent = name == "volatility" and not is_exact and not has_unit(column, sheet.sample)
    if may_be_percent and median([*filter(None, sheet.numbers(column))] or [0]) >= LARGEST_FRACTION[VOLATILITY]:
        return Match(replace(column, unit="%"), "percent")
    return Match(column)


def _kind(cell: Any, if_true: str | None) -> Any:
    """`if_true` is the kind that yes stands for, under a heading such as is_call."""
    if if_true and (truth := TRUTHS.get(str(cell).strip().lower())) is not None:
        return if_true if truth else {"call": "put", "put": "call"}[if_true]
    return kind_in(cell) or cell


def _times(job: Job, sheet: Sheet, column: Column) -> Match:
    span, cells = span_of(column), sheet.cells(column)
    is_unlabelled = not span and not column.called("maturity", "exercise_from") and bool(sheet.numbers(column))
    match = Match(column, "years" if is_unlabelled else "")
    if span and span != "years":
        is_business = re.search(r"\b(business|bus|trading|working)\b", f"{words(column.heading)} {column.unit}")
        days = _BUSINESS_DAYS if is_business else 360 if job.params.get("day_count") == "actual/360" else 365
        per_year = {"days": days, "weeks": 365 / 7, "months": 12}[span]
        how = f"days, {days} to a year" if span == "days" else span
        match = Match(replace(column, unit=""), how, per_year=per_year)
    if sheet.holds(column, is_dated):
        has_numbers = any(is_plain_number(cell) and not is_dated(cell) for cell in cells)
        return dates_in(sheet, match.column)._replace(has_numbers=has_numbers, per_year=match.per_year)
    if any(not is_plain_number(cell) and is_date(cell) for cell in cells):
        return match._replace(convert=dates_in(sheet, column).convert)
    return match


def dates_in(sheet: Sheet, column: Column, is_birth: bool = False) -> Match:
    """The whole column settles which part is the day, with any pattern such as (dd/mm/yyyy) in its heading."""
    first_rows: dict[str, int] = {}
    for number, cells in sheet.rows():
        if isinstance(cell := cells[column.index], str):
            first_rows.setdefault(cell, number)
    stated = ORDERS & {re.sub(r"(.)\1+", r"\1", letters(column.unit))}
    orders = date_orders(first_rows, stated or ORDERS)
    for cell, number in first_rows.items():
        try:
            if is_date(cell):
                parse_date(cell, orders)
        except InputError as error:
            remedy = f'Or add the order to the heading, as in "{column.heading} (dd/mm/yyyy)".' * (len(orders) > 1)
            raise InputError(f"{sheet.name}, row {number}, column {column.label}: {error} {remedy}".strip()) from None

    @lru_cache(maxsize=4096)
    def from_text(cell: str) -> Any:
        day = as_dated(cell, is_birth)
        return parse_date(day, orders) if is_date(day) else cell

    def convert(cell: Any) -> Any:
        if isinstance(cell, str):
            return from_text(cell)
        return parse_date(day) if isinstance(day := as_dated(cell, is_birth), date) else cell

    how = "dates"
    if sheet.holds(column, lambda cell: is_dated(cell, is_birth) and not is_date(cell)):
        how = "Unix times, in UTC" if max(sheet.numbers(column)) > 1e8 else "a spreadsheet's day numbers, from 1900"
    return Match(replace(column, unit=""), how, convert, has_numbers=False)
