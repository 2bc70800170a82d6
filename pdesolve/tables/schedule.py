"""A file of dividends: a time and an amount on each row."""

from os import PathLike
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.tables.columns import Column
from pdesolve.tables.entries import open_small, small_rows
from pdesolve.tables.numbers import Cell, is_number
from pdesolve.tables.table import Table
from pdesolve.tables.times import Time, as_dated, date_orders, parse_time

# Best first. The stock drops on the ex-dividend date, not on the day of payment.
_TIMES = ("ex date", "ex dividend date", "ex div date", "ex/eff date", "date", "time", "t", "years")
_AMOUNTS = ("amount", "cash amount", "dividend", "dividends", "dividend amount", "cash", "share", "value")


def read_schedule(file: str | PathLike[str], **options: Any) -> list[list[Any]]:
    """Each row as [years or a date, amount]."""
    table = open_small(file, (*_TIMES, *_AMOUNTS), options)
    rows, when, amount = small_rows(table), _column(table, _TIMES, 0), _column(table, _AMOUNTS, 1)
    stock = next(filter(None, map(table.column, ("ticker", "symbol", "stock", "underlying", "isin"))), None)
    if stock and len({cells[stock.index] for _, cells in rows}) > 1:
        raise InputError(f"{file}, column {stock.label}: these are several stocks. Keep the rows of one.")
    table.survey([when, amount])
    orders, number = date_orders(cells[when.index] for _, cells in rows), table.number_reader(when)

    def time(cell: Cell) -> Time:
        cell = as_dated(cell)
        return number(cell) if isinstance(cell, str | int | float) and is_number(cell) else parse_time(cell, orders)

    return [list(pair) for pair in zip(table.read(when, rows, time), table.numbers(amount, rows), strict=True)]


def _column(table: Table, names: tuple[str, ...], place: int) -> Column:
    if len(table.columns) == 2 and not any(column.heading for column in table.columns):
        return table.columns[place]
    found = next(filter(None, map(table.column, names)), None)
    if found is None:
        raise InputError(f"{table.path} has the columns {table.listing()}. Head one of them {names[0]!r}.")
    return found
