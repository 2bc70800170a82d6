"""Writing a table for a spreadsheet, as CSV, TSV or .xlsx: whole or not at all, and with text that stays text."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

from pdesolve.core.atomic import atomic_path
from pdesolve.core.errors import InputError
from pdesolve.tables.workbook import import_openpyxl

MAX_SHEET_ROWS = 2**20 - 1
_FORMATS = (".csv", ".tsv", ".txt", ".xlsx")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_SIGNED_NUMBER = re.compile(r"[-+]?[\d., ]*(?:[eE][-+]?\d+)? ?%?")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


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
    """Write rows of text, numbers and None. `european` gives semicolons and decimal commas."""
    check_sheet_path(path)
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as temporary:
        if suffix == ".xlsx":
            _write_workbook(temporary, chain([header], rows))
            return
        # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
        with temporary.open("w", encoding="utf-8-sig" if european else "utf-8", newline="") as stream:
            writer = csv.writer(stream, delimiter="\t" if suffix != ".csv" else ";" if european else ",")
            for row in chain([header], rows):
                cells = [as_text(cell) if type(cell) is str else cell for cell in row]
                writer.writerow([_with_comma(cell) for cell in cells] if european else cells)


def as_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if text.lstrip().startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text.strip()):
        return "'" + text
    return text


def _with_comma(cell: Any) -> Any:
    return repr(cell).replace(".", ",") if isinstance(cell, float) else cell


def _write_workbook(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    openpyxl = import_openpyxl()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"

    def typed(content: Any) -> Any:
        if isinstance(content, float) and content - content != 0:
            content = str(content)  # A workbook has no infinity.
        if not isinstance(content, str):
            return content
        cell = openpyxl.cell.WriteOnlyCell(sheet, _NOT_XML.sub("", content))
        cell.data_type = "s"  # Else text that starts with = is stored as a formula.
        return cell if content else None

    for row in rows:
        sheet.append([typed(content) for content in row])
    book.save(path)
