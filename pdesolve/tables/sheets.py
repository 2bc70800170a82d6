"""Writing a table for a spreadsheet, as CSV, TSV or .xlsx: whole or not at all, and with text that stays text."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pdesolve.core.atomic import atomic_path
from pdesolve.core.errors import InputError
from pdesolve.tables.limits import BLOCK_ROWS
from pdesolve.tables.workbook import import_openpyxl

MAX_SHEET_ROWS = 2**20 - 1
_FORMATS = (".csv", ".tsv", ".txt", ".xlsx")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_SIGNED_NUMBER = re.compile(r"[-+]?[\d., ]*(?:[eE][-+]?\d+)? ?%?")
# In texts that stand between nulls, the start of any that `_defused` changes, and of few others.
_MAY_BE_FORMULA = re.compile(rf"\0\s*[{re.escape(''.join(_FORMULA_STARTS))}](?!(?<=-)[0-9.,]*\0)")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MAX_CELL_LENGTH = 32_767  # In the units of UTF-16.
# Spreadsheets count a 29 February 1900, so they agree on a date's number only after that.
_FIRST_DATE, _DAY_ZERO = datetime(1900, 3, 1), datetime(1899, 12, 30)


class Formatted(NamedTuple):
    """A number that a workbook shows in a format. Dates are such numbers."""

    number: float
    number_format: str


def formatted_date(day: date) -> Formatted | str:
    moment = day if isinstance(day, datetime) else datetime.combine(day, time())
    if moment.tzinfo or moment < _FIRST_DATE:
        return str(day)
    days = (moment - _DAY_ZERO).total_seconds() / 86_400
    return Formatted(days, "yyyy-mm-dd hh:mm:ss" if days % 1 else "yyyy-mm-dd")


def workbook_text(text: str) -> tuple[str, str]:
    """Text as a workbook can hold it, and what had to be done to it, if anything."""
    kept = _NOT_XML.sub("", text)
    if 2 * len(kept) > _MAX_CELL_LENGTH and len(units := kept.encode("utf-16-le")) > 2 * _MAX_CELL_LENGTH:
        return units[: 2 * _MAX_CELL_LENGTH].decode("utf-16-le", "ignore"), f"is cut to {_MAX_CELL_LENGTH:,} characters"
    return kept, "" if kept == text else "has lost characters"


def check_sheet_path(path: str | PathLike[str], rows: int = 0) -> None:
    """Refuse a table's path before the work that would fill it."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"Cannot save a table as {Path(path).name!r}. End the name with .csv, .tsv or .xlsx.")
    if suffix == ".xlsx":
        import_openpyxl()
        if rows > MAX_SHEET_ROWS:
            raise InputError(f"A workbook holds {MAX_SHEET_ROWS:,} rows, and there are {rows:,}. Write a .csv file.")


def write_sheet(
    path: str | PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]], *, european: bool = False
) -> None:
    """Write rows of text, numbers, None and, to a workbook, Formatted. `european` gives semicolons and commas."""
    check_sheet_path(path)
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as temporary:
        if suffix == ".xlsx":
            _write_workbook(temporary, chain([header], rows))
            return
        # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
        with temporary.open("w", encoding="utf-8-sig" if european else "utf-8", newline="") as stream:
            separator, lines = "\t" if suffix != ".csv" else ";" if european else ",", chain([header], rows)
            while block := list(islice(lines, BLOCK_ROWS)):
                columns = [_fields(column, separator, european) for column in zip(*block, strict=True)]
                if len(columns) == 1:  # An empty cell alone would be taken for a blank line.
                    columns = [[text or '""' for text in columns[0]]]
                stream.write("\r\n".join(map(separator.join, zip(*columns, strict=True))) + "\r\n")


def _fields(cells: Sequence[Any], separator: str, european: bool) -> Sequence[str]:
    """A column's cells as CSV has them. The csv module looks at each character, which is slow."""
    kinds = set(map(type, cells))
    if kinds == {float} and not european:
        return [*map(repr, cells)]
    if kinds != {str} or _may_hold_formula(cells):
        cells = [_field(cell, european) for cell in cells]
    special = separator, '"', "\r", "\n"
    if not any(map("".join(cells).__contains__, special)):
        return cells
    return ['"' + text.replace('"', '""') + '"' if any(map(text.__contains__, special)) else text for text in cells]


def _field(cell: Any, european: bool) -> str:
    if isinstance(cell, str):
        return _defused(cell)
    text = "" if cell is None else str(cell)
    return text.replace(".", ",") if european and isinstance(cell, float) else text


def _may_hold_formula(texts: Sequence[str]) -> bool:
    joined = "\0".join(["", *texts, ""])
    return joined.count("\0") > len(texts) + 1 or bool(_MAY_BE_FORMULA.search(joined))


def _defused(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if text.lstrip().startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text.strip()):
        return "'" + text
    return text


def _write_workbook(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    openpyxl = import_openpyxl()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"

    def typed(content: Any) -> Any:
        if isinstance(content, float) and content - content != 0:
            content = str(content)  # A workbook has no infinity.
        if isinstance(content, list | tuple):  # Formatted, perhaps by way of JSON.
            cell = openpyxl.cell.WriteOnlyCell(sheet, content[0])
            cell.number_format = content[1]
            return cell
        if not isinstance(content, str):
            return content
        cell = openpyxl.cell.WriteOnlyCell(sheet, workbook_text(content)[0])
        cell.data_type = "s"  # Else text that starts with = is stored as a formula.
        return cell if content else None

    for row in rows:
        sheet.append([typed(content) for content in row])
    book.save(path)
