"""What curves and life tables share: they are small, held whole, and ordered by one column."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from os import PathLike
from typing import Any

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.tables.columns import Column
from pdesolve.tables.layout import filled
from pdesolve.tables.limits import MAX_SMALL_TABLE_BYTES
from pdesolve.tables.numbers import is_number
from pdesolve.tables.table import Table
from pdesolve.tables.text import Record


def open_small(
    path: str | PathLike[str], expected: Collection[str], options: Mapping[str, Any], own_options: Sequence[str] = ()
) -> tuple[Table, list[Record]]:
    """A table and its rows, without the footnotes. `own_options` are the caller's, for the error message."""
    known = ("decimal", "encoding", "sheet")
    for key in options:
        if key not in known:
            raise unknown_name(f"option for reading {path}", key, (*own_options, *known))
    table = Table(path, expected, max_bytes=MAX_SMALL_TABLE_BYTES, **options)
    rows = list(table.rows())
    while rows and _is_footnote(rows[-1]):
        rows.pop()
    if not rows:
        raise InputError(f"{path} has no row of numbers under its header. Add one for each entry.")
    return table, rows


def numeric_columns(table: Table, rows: Sequence[Record]) -> list[Column]:
    """The columns that hold numbers. Row numbers under no heading, as pandas and R write them, do not count."""
    has_header = any(column.heading for column in table.columns)
    return [
        column
        for column in table.columns
        if (column.heading or not has_header) and any(is_number(cells[column.index]) for _, cells in rows)
    ]


def in_order(table: Table, column: Column, rows: Sequence[Record], keys: Sequence[float]) -> list[int]:
    """The positions of the rows by increasing key. No key may come twice."""
    order = sorted(range(len(rows)), key=keys.__getitem__)
    for earlier, later in pairwise(order):
        if keys[earlier] == keys[later]:
            raise InputError(
                f"{table.place(rows[later][0], column)}: {keys[later]:g} is in row {rows[earlier][0]} too. "
                "Keep one of the two rows."
            )
    return order


def _is_footnote(row: Record) -> bool:
    first, *others = filled(row[1])
    return isinstance(first, str) and not first.strip()[0].isdigit() and not any(map(is_number, [first, *others]))
