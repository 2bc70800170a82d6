"""A user's own cells on their way back out, so that each means in the output what it meant in the input."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import date, datetime
from functools import partial
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.tables.columns import Column, unit_power
from pdesolve.tables.layout import is_blank
from pdesolve.tables.numbers import POWERS, Percentage, decimal_mark, is_number, parse_number
from pdesolve.tables.sheets import Formatted, formatted_date
from pdesolve.tables.table import Table
from pdesolve.tables.times import ORDERS, date_orders, is_date, parse_date

# Not 007, +45 1234 or 12E3, which are codes.
_QUANTITY = re.compile(r"-?(?:0|0?[.,]\d+|[1-9][\d.,]*)(?:[eE][-+]\d+)? ?%?")
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_MOST_DIGITS = 15  # As many as a spreadsheet keeps.

Echo = Callable[[Any], Any]


def echoes(table: Table, read: Collection[Column], to_workbook: bool) -> dict[int, Echo]:
    """How to write the columns that cannot be copied as they are. Those in `read` are known to hold numbers."""
    found: dict[int, Echo] = {}
    if table.sheet:
        for column in [*table.columns, *read]:
            power = unit_power(column.unit) or 0
            if power or to_workbook:
                found[column.index] = partial(_from_workbook, power=power, to_workbook=to_workbook)
    elif to_workbook:
        found = _by_content(table)
        for column in read:
            found[column.index] = partial(_number, decimal=table.decimal(column), power=unit_power(column.unit) or 0)
    return found


def _from_workbook(cell: Any, power: int, to_workbook: bool) -> Any:
    if isinstance(cell, Percentage):
        # Under "rate (%)", a bare 0.05 would be read back as 0.05%.
        return parse_number(float(cell), power=-power) if power else Formatted(float(cell), "0.00%")
    return _date(cell, ORDERS) if to_workbook and isinstance(cell, str) and _ISO_MOMENT.fullmatch(cell) else cell


def _by_content(table: Table) -> dict[int, Echo]:
    """The columns of a text file that hold only numbers or only dates. One code such as 007 keeps a column text."""
    marks = {column.index: set[str]() for column in table.columns}
    orders = dict.fromkeys(marks, ORDERS)
    for _, cells in table.rows():
        for index in list(marks):
            if _is_quantity(text := str(cells[index]).strip()):
                marks[index].update(decimal_mark(text) or "")
            elif text:
                del marks[index]
        for index in list(orders):
            if _is_plain_date(text := str(cells[index]).strip()):
                orders[index] = date_orders([text], orders[index])
            elif text:
                del orders[index]
    found: dict[int, Echo] = {index: partial(_date, orders=left) for index, left in orders.items()}
    for index, seen in marks.items():
        if len(seen) < 2:
            decimal = next(iter(seen), table.decimal(table.columns[index]))
            found[index] = partial(_number, decimal=decimal, power=unit_power(table.columns[index].unit) or 0)
    return found


def _is_quantity(text: str) -> bool:
    is_short = "." in text or "," in text or len(text) <= _MOST_DIGITS
    return is_short and bool(_QUANTITY.fullmatch(text)) and is_number(text)


def _is_plain_date(text: str) -> bool:
    """A time of day must not be lost, and 10.11.12 may be a code."""
    is_whole = ":" not in text and re.search(r"\d{4}|[a-zA-Z/]", text)
    return bool(is_whole or _ISO_MOMENT.fullmatch(text)) and is_date(text)


def _number(cell: Any, decimal: str | None, power: int) -> Any:
    with suppress(InputError):
        number = parse_number(cell, decimal)
        if not str(cell).strip().lower().endswith(tuple(POWERS)):
            return number
        return _from_workbook(Percentage(number), power, to_workbook=True)
    return cell


def _date(cell: Any, orders: Collection[str]) -> Any:
    """A date that could be read two ways stays text."""
    if not is_blank(cell):
        with suppress(ValueError):
            day: date = datetime.fromisoformat(cell.strip()) if ":" in cell else parse_date(cell, orders)
            return formatted_date(day)
    return cell
