"""Records from the sheets of an .xlsx workbook."""

import datetime
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.tables.numbers import Cell, Percentage
from pdesolve.tables.text import Record


def is_workbook(path: Path) -> bool:
    """By content, since exports often have the wrong extension."""
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx without one, or as CSV.")
    return start == b"PK\x03\x04"


def import_openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError("Workbooks need openpyxl. Run pip install openpyxl, or use CSV.") from None
    return openpyxl


def sheet_names(path: Path, max_bytes: int) -> list[str]:
    """The visible sheets, then the hidden ones. A workbook that unpacks to more than `max_bytes` is refused."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:  # Opening it says what is wrong.
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            raise InputError(f"{path} unpacks to over the limit of {max_bytes >> 20:,} MB. Save its table as CSV.")
    with _opened(path) as book:
        return [sheet.title for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")]


def sheet_records(path: Path, name: str) -> Generator[Record, None, None]:
    with _opened(path) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # Some programs record the wrong size, which would cut rows off.
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, [_content(cell) for cell in row]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    openpyxl = import_openpyxl()
    with path.open("rb") as stream:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which do not matter here.
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            yield book
        except Exception as error:  # A damaged workbook raises whatever the zip or XML parser does.
            raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from error


def _content(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Percentage(value) if "%" in cell.number_format.replace('"%"', "").replace("\\%", "") else value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
