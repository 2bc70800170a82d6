"""Reading a curve: as a rule, a column of times and a column of values."""

from dataclasses import replace
from datetime import date
from os import PathLike
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.limits import MAX_DATES, MAX_YEARS
from pdesolve.tables.columns import Column
from pdesolve.tables.curves import headings, layouts
from pdesolve.tables.curves.quotes import Points, Quotes
from pdesolve.tables.entries import example, has_unit, in_order, numeric_columns, open_small, small_rows
from pdesolve.tables.layout import filled
from pdesolve.tables.numbers import Cell, is_number
from pdesolve.tables.table import Table
from pdesolve.tables.text import Record
from pdesolve.tables.times import Time, date_orders, is_date, is_time, parse_tenor, parse_time

# Where a file has several of these, the first group gives its times.
_TIMES = (
    ("time", "times", "t"),
    ("year", "years", "year_fraction", "time_to_maturity", "time_to_expiry", "ttm"),
    ("tenor",),
    ("term",),
    ("maturity", "expiry", "expiration"),
    ("maturity_date", "expiry_date", "expiration_date", "end_date", "pillar_date"),
    ("days", "months", "weeks", "days_to_maturity", "days_to_expiry"),
    ("date",),
)
TIME_NAMES = tuple(name for group in _TIMES for name in group)
_VALUES = ("value", "values")
_SHORT_SPANS = {"day", "days", "week", "weeks", "month", "months"}
_NOT_YEARS = {*_SHORT_SPANS, "quarter", "quarters", "date", "age"}


def read_curve(path: str | PathLike[str], *, column: str | None = None, **options: Any) -> Quotes:
    """The curve in a file. `column` names the values where it has several. The other options are those of a Table."""
    expected = (*TIME_NAMES, *_VALUES, layouts.EIOPA_HEADING, *([str(column)] if column else []))
    own = ("column", "shape", "quote", "compounding", "valuation_date", "day_count")
    table = open_small(path, expected, options, own, usual_sheet=layouts.EIOPA_SHEET)
    rows = small_rows(table)
    if len(rows) > MAX_DATES:
        raise InputError(f"{path} has {len(rows):,} rows, and a curve may have {MAX_DATES:,}. Thin it out.")
    quotes = layouts.eiopa(table, rows, column)
    if quotes is None and column is None:
        quotes = layouts.tenors_across(table, rows)
    quotes = quotes or _times_down(table, rows, column)
    title = "\n".join([*table.title(), quotes.title])
    notes = table.notes if table.sheet else []  # The other kind is about code pages, which leave numbers alone.
    return replace(quotes, source=str(path), title=title, options={"column": column, **options}, notes=notes)


def _times_down(table: Table, rows: list[Record], name: str | None) -> Quotes:
    numeric = numeric_columns(table, rows)
    time = _time_column(table, numeric, rows)
    value = _value_column(table, time, numeric, name)
    table.survey([time, value])
    times = times_in(table, time, rows, headings.is_maturity(time.heading) or bool(headings.quote_in(value.heading)))
    values = table.numbers(headings.without_conventions(value), rows)
    order = in_order(table, time, rows, times)
    points = Points([times[i] for i in order], [values[i] for i in order], [(rows[i][0], value.label) for i in order])
    stated = table.column("compounding")
    return Quotes(
        {None: points},
        time_heading=time.heading,
        heading=f"{value.heading} {value.unit}" if value.unit not in value.heading.casefold() else value.heading,
        title=f"compounding {' '.join({str(cells[stated.index]) for _, cells in rows})}" if stated else "",
        has_tenors=any(parse_tenor(cells[time.index]) is not None for _, cells in rows),
        has_unit=has_unit(headings.without_conventions(value), rows),
    )


def times_in(table: Table, column: Column, rows: list[Record], to_maturity: bool) -> list[Time]:
    """Days and months count only up to a maturity. Elsewhere month 1 may be now, a month on, or January."""
    named = {*column.name.split("_"), column.unit}
    spans = named & _SHORT_SPANS if to_maturity else set()
    span = parse_tenor(f"1 {spans.pop()}") if len(spans) == 1 else None
    orders = date_orders(cells[column.index] for _, cells in rows)
    has_numbers = any(is_number(cells[column.index]) and not is_date(cells[column.index]) for _, cells in rows)
    if has_numbers and not span and _NOT_YEARS.intersection(column.name.split("_")):
        raise InputError(
            f"{table.path}, column {column.label}: give times in years from now, as tenors such as 3M or as dates, "
            "under the heading time."
        )
    number = table.number_reader(replace(column, unit="") if span or not has_numbers else column)

    def read(cell: Cell) -> Time:
        if is_date(cell) or (not is_number(cell) and filled([cell])):
            return parse_time(cell, orders)
        if abs(years := number(cell) * (span or 1)) > MAX_YEARS:
            raise InputError(f"{years:g} is too far off. Give times in years from now.")
        return years

    times = table.read(column, rows, read)
    for (row, _), time in zip(rows, times, strict=True):
        if isinstance(time, date) != isinstance(times[0], date):
            raise InputError(f"{table.place(row, column)}: dates are mixed with years or tenors. Use one kind.")
    return times


def _time_column(table: Table, numeric: list[Column], rows: list[Record]) -> Column:
    if time := next(filter(None, (table.column(*names) for names in _TIMES)), None):
        return time
    spelled = [column for column in table.columns if all(is_time(cells[column.index]) for _, cells in rows)]
    if len(spelled) == 1:
        return spelled[0]
    candidates = numeric if len(numeric) == 2 else table.columns
    if len(candidates) != 2:
        raise InputError(f"{table.path} has the columns {table.listing()}. A curve needs two: time and value.")
    return candidates[candidates[0].called(*_VALUES) or bool(headings.quote_in(candidates[0].heading))]


def _value_column(table: Table, time: Column, numeric: list[Column], name: str | None) -> Column:
    if found := table.column(*([str(name)] if name else _VALUES)):
        return found
    others = [column for column in numeric if column != time and not column.called(*TIME_NAMES)] or [
        column for column in table.columns if column != time and column.heading
    ]
    if not others:
        raise InputError(f"{table.path} has only the column {time.label}. Add one of values.")
    if name or len(others) != 1:
        first = others[0].heading or "rate"
        raise InputError(
            f"{table.path} has the columns {table.listing()}. Head the curve's column value, "
            f"or name it, as in {example(table.path, column=first)}."
        )
    return others[0]
