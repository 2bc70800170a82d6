"""Records from the sheets of an .xlsx workbook."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.tables.numbers import POWERS, Cell, Percentage, Uncalculated, parse_number
from pdesolve.tables.text import Record

# The parts of a number format that are shown as they stand: quoted, escaped, padding, or a colour or currency.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^]]*]')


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
    with _opened(path) as book, ExitStack() as stack:
        empty, formulas = import_openpyxl().cell.read_only.EMPTY_CELL, None
        unsaved = (None, 0) if _awaits_calculation(path) else (None,)
        for number, row in _rows(book, name):
            cells = [_content(cell) for cell in row]
            # A formula that gave empty text has another data type.
            doubtful = [cell for cell in row if cell.value in unsaved and cell is not empty and cell.data_type == "n"]
            if doubtful:
                # openpyxl gives values or formulas, so the sheet is read twice, but only as far as is needed.
                formulas = formulas or _rows(stack.enter_context(_opened(path, values=False)), name)
                written = next(found for place, found in formulas if place == number)
                for cell in (written[cell.column - 1] for cell in doubtful):
                    if cell.data_type == "f":
                        formula = cells[cell.column - 1] = Uncalculated(getattr(cell.value, "text", cell.value))
                        formula.address = cell.coordinate
            yield number, cells


def _rows(book: Any, name: str) -> Iterator[tuple[int, Any]]:
    sheet = book[name]
    sheet.reset_dimensions()  # Some programs record the wrong size, which would cut rows off.
    return enumerate(sheet.iter_rows(), 1)


def _awaits_calculation(path: Path) -> bool:
    """Libraries that cannot calculate ask for it on opening, and some store 0 for every formula until then."""
    with zipfile.ZipFile(path) as archive, suppress(KeyError):
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    return False


@contextmanager
def _opened(path: Path, values: bool = True) -> Iterator[Any]:
    openpyxl = import_openpyxl()
    with path.open("rb") as stream:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which do not matter here.
                book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
            yield book
        except InputError:
            raise
        except Exception as error:  # A damaged workbook raises whatever the zip or XML parser does.
            raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from error


def _content(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        power = _power_shown(cell.number_format)
        return value if power is None else Percentage(parse_number(value, power=power))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


@lru_cache(maxsize=256)
def _power_shown(number_format: str) -> int | None:
    """0 for a true percentage, which is stored as a fraction; -2 where % is just text after the number; else None."""
    if "%" in _LITERAL.sub("", number_format):
        return 0
    text = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(number_format.split(";")[0])).lower()
    return next((power for sign, power in POWERS.items() if re.search(rf"(?<![a-z]){sign}(?![a-z])", text)), None)
