"""Reading a table of values by time and stock price: a grid with the spots across, or a row for each point."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.tables.columns import Column
from pdesolve.tables.curves.reading import TIME_NAMES, times_in
from pdesolve.tables.entries import TABLE_OPTIONS, in_order, numeric_columns, open_small, small_rows
from pdesolve.tables.layout import filled
from pdesolve.tables.numbers import is_number, parse_number
from pdesolve.tables.table import Table
from pdesolve.tables.text import Record

_SPOTS = ("spot", "spots", "s", "stock", "stock_price", "underlying")
Grid = tuple[list[float], list[float], list[list[float]]]


def read_surface_table(path: str | PathLike[str], options: Mapping[str, Any]) -> Grid | None:
    """The times, the spots and a row of values for each time; or None if the file holds a curve."""
    if not set(options) <= set(TABLE_OPTIONS):
        return None
    table = open_small(path, (*TIME_NAMES, *_SPOTS), options)
    table.survey([])  # Drops the empty column that a separator at the end of each line leaves.
    rows = small_rows(table)
    if table.column("strike", "strikes", "moneyness") or any("implied" in own.name for own in table.columns[2:]):
        raise InputError(
            f"{path} seems to hold implied volatilities, which are not local ones. Convert them by Dupire's formula, "
            "and head the columns time, spot and volatility."
        )
    headings: list[Any] = [own.heading for own in table.columns]
    if not any(headings):  # A row of numbers is not taken for a header.
        above = [cells for number, cells in table.records() if number < rows[0][0] and filled(cells)]
        headings = above[-1][: len(headings)] if above else []
    if len(headings) == len(table.columns) > 2 and all(map(is_number, headings[1:])):
        return _by_grid(table, rows, headings)
    return _by_points(table, rows) if table.column(*_SPOTS) else None


def _by_grid(table: Table, rows: list[Record], headings: list[Any]) -> Grid:
    time, *columns = table.columns
    if Column.from_heading(0, str(headings[0])).name.split("_")[0] in _SPOTS:
        raise InputError(f"{table.path} has the spots down its side. Put the times there, and the spots along the top.")
    table.survey(table.columns)
    spots = [parse_number(cell, table.decimal(own)) for cell, own in zip(headings[1:], columns, strict=True)]
    times, values = _years(table, time, rows), [table.numbers(own, rows) for own in columns]
    down, across = in_order(table, time, rows, times), sorted(range(len(spots)), key=spots.__getitem__)
    return sorted(times), sorted(spots), [[values[j][i] for j in across] for i in down]


def _by_points(table: Table, rows: list[Record]) -> Grid:
    time, spot = table.column(*TIME_NAMES), table.column(*_SPOTS)
    others = [own for own in numeric_columns(table, rows) if own not in (time, spot)]
    if time is None or spot is None or len(others) != 1:
        raise InputError(f"{table.path} has the columns {table.listing()}. A surface needs time, spot and volatility.")
    table.survey([time, spot, *others])
    places = list(zip(_years(table, time, rows), table.numbers(spot, rows), strict=True))
    in_order(table, spot, rows, places)
    values = dict(zip(places, table.numbers(others[0], rows), strict=True))
    times, spots = (sorted({place[k] for place in places}) for k in (0, 1))
    if len(values) < len(times) * len(spots):
        t, s = next((t, s) for t in times for s in spots if (t, s) not in values)
        raise InputError(f"{table.path} has no row for time {t:g} and spot {s:g}. Give every spot at every time.")
    return times, spots, [[values[t, s] for s in spots] for t in times]


def _years(table: Table, column: Column, rows: list[Record]) -> list[float]:
    times = times_in(table, column, rows, to_maturity=True)
    years = [time for time in times if isinstance(time, float | int)]
    if len(years) < len(times):
        raise InputError(f"{table.path}: give a surface's times in years or as tenors such as 3M, not as dates.")
    return years
