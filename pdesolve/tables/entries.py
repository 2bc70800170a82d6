"""What curves and life tables share: they are small, held whole, and ordered by one column."""

import json
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from os import PathLike
from typing import Any

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.tables.columns import Column, unit_power
from pdesolve.tables.layout import filled
from pdesolve.tables.limits import MAX_SMALL_TABLE_BYTES
from pdesolve.tables.numbers import POWERS, Percentage, is_number
from pdesolve.tables.table import Table
from pdesolve.tables.text import Record
from pdesolve.tables.times import is_time

TABLE_OPTIONS = ("decimal", "encoding", "sheet")


def open_small(
    path: str | PathLike[str],
    expected: Collection[str],
    options: Mapping[str, Any],
    own_options: Sequence[str] = (),
    usual_sheet: str | None = None,
) -> Table:
    """A table with the user's `options`. `own_options` are the caller's, for the error message."""
    for key in options:
        if key not in TABLE_OPTIONS:
            raise unknown_name(f"option for reading {path}", key, (*own_options, *TABLE_OPTIONS))
    return Table(path, expected, max_bytes=MAX_SMALL_TABLE_BYTES, usual_sheet=usual_sheet, **options)


def small_rows(table: Table) -> list[Record]:
    """All the rows, without the footnotes."""
    rows = list(table.rows())
    while rows and _is_footnote(rows[-1]):
        rows.pop()
    if not rows:
        raise InputError(f"{table.path} has no row of numbers under its header. Add one for each entry.")
    return rows


def example(path: str | PathLike[str], **keys: Any) -> str:
    """A parameter's value to copy from a message. Without a path, the keys stand beside those already given."""
    given = ({"file": str(path)} if path else {}) | {key: value for key, value in keys.items() if value is not None}
    items = [f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}" for key, value in given.items()]
    return "{" + ", ".join(items if path else ["...", *items]) + "}"


def numeric_columns(table: Table, rows: Sequence[Record]) -> list[Column]:
    """The columns that hold numbers. Row numbers under no heading, as pandas and R write them, do not count."""
    has_header = any(column.heading for column in table.columns)
    return [
        column
        for column in table.columns
        if (column.heading or not has_header) and any(is_number(cells[column.index]) for _, cells in rows)
    ]


def has_unit(column: Column, rows: Sequence[Record]) -> bool:
    """Whether the heading, or else every number, says that it is in percent or the like."""
    cells = [cells[column.index] for _, cells in rows if is_number(cells[column.index])]
    return bool(unit_power(column.unit)) or all(
        isinstance(cell, Percentage) or str(cell).strip().lower().endswith(tuple(POWERS)) for cell in cells
    )


def in_order(table: Table, column: Column, rows: Sequence[Record], keys: Sequence[Any]) -> list[int]:
    """The positions of the rows by increasing key. No key may come twice."""
    order = sorted(range(len(rows)), key=keys.__getitem__)
    for earlier, later in pairwise(order):
        if keys[earlier] == keys[later]:
            key = f"{keys[later]:g}" if isinstance(keys[later], float) else keys[later]
            raise InputError(
                f"{table.place(rows[later][0], column)}: {key} is in row {rows[earlier][0]} too. "
                "Keep one of the two rows."
            )
    return order


def _is_footnote(row: Record) -> bool:
    first, *others = filled(row[1])
    is_words = isinstance(first, str) and not first.strip()[0].isdigit() and not is_time(first)
    return is_words and not any(map(is_number, [first, *others]))
