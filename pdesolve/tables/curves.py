"""Reading a curve: a column of times and a column of values."""

from os import PathLike
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.limits import MAX_DATES, MAX_YEARS
from pdesolve.tables.columns import Column
from pdesolve.tables.entries import in_order, numeric_columns, open_small
from pdesolve.tables.table import Table

_TIMES = ("time", "times", "t", "year", "years", "maturity", "tenor", "term")
_VALUES = ("value", "values")
_NOT_YEARS = {"day", "days", "week", "weeks", "month", "months", "quarter", "quarters", "date", "age"}


def read_curve(
    path: str | PathLike[str], *, column: str | None = None, **options: Any
) -> tuple[list[float], list[float]]:
    """The times, in years from now, and the values of the curve in a file.

    `column` names the values where the file has several. The other options are those of a Table.
    """
    table, rows = open_small(path, (*_TIMES, *_VALUES, *([str(column)] if column else [])), options, ["column"])
    if len(rows) > MAX_DATES:
        raise InputError(f"{path} has {len(rows):,} rows, and a curve may have {MAX_DATES:,}. Thin it out.")
    numeric = numeric_columns(table, rows)
    time = _time_column(table, numeric)
    value = _value_column(table, time, numeric, column)
    table.survey([time, value])
    times = table.numbers(time, rows)
    for (row, _), moment in zip(rows, times, strict=True):
        if abs(moment) > MAX_YEARS:
            raise InputError(f"{table.place(row, time)}: {moment:g} is too far off. Give times in years from now.")
    values, order = table.numbers(value, rows), in_order(table, time, rows, times)
    return [times[row] for row in order], [values[row] for row in order]


def _time_column(table: Table, numeric: list[Column]) -> Column:
    time = table.column(*_TIMES[:3]) or table.column(*_TIMES[3:])
    if time is None:
        candidates = numeric if len(numeric) == 2 else table.columns
        if len(candidates) != 2:
            raise InputError(f"{table.path} has the columns {table.listing()}. A curve needs two: time and value.")
        time = candidates[candidates[0].called(*_VALUES)]
    if _NOT_YEARS.intersection(time.name.split("_")):
        raise InputError(f"{table.path}, column {time.label}: give times in years from now, under the heading time.")
    return time


def _value_column(table: Table, time: Column, numeric: list[Column], name: str | None) -> Column:
    if found := table.column(*([str(name)] if name else _VALUES)):
        return found
    others = [column for column in numeric if column != time] or [
        column for column in table.columns if column != time and column.heading
    ]
    if name or len(others) != 1:
        raise InputError(
            f"{table.path} has the columns {table.listing()}. Head the curve's column value, "
            'or name it, as in {file = "curves.csv", column = "rate"}.'
        )
    return others[0]
