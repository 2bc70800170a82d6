"""A table in a file: its columns, its rows one at a time, and how its numbers are written."""

from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import closing
from copy import copy
from functools import partial
from itertools import islice, takewhile
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.tables import workbook
from pdesolve.tables.columns import Column, unit_power
from pdesolve.tables.layout import Layout, best_layout, filled, find_layout, is_blank
from pdesolve.tables.limits import BLOCK_ROWS, MAX_COLUMNS, MAX_TABLE_BYTES
from pdesolve.tables.numbers import Cell, Uncalculated, bare_numbers, decimal_mark, parse_number, parse_unsurveyed
from pdesolve.tables.text import SEPARATORS, Record, TextFile

Content = TypeVar("Content")
_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


class _Missing(str):
    pass


# The empty text that fills out a line with too few cells.
MISSING = _Missing()


class Table:
    """A CSV, TSV, aligned text or .xlsx file. It is read afresh on each pass, and never held whole.

    Parameters
    ----------
    expected
        Names that the header may hold. They tell it from a title, and a workbook's table from its cover sheet.
    decimal
        "point" or "comma", for numbers such as 1,234 in a file where no other number shows which is meant.
    encoding
        For text that is neither Unicode nor Windows-1252.
    sheet, usual_sheet
        The sheet of a workbook, and one to read if there is such a sheet and no other is named.

    Attributes
    ----------
    notes
        Sentences for the user on what had to be assumed.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        expected: Collection[str] = (),
        *,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        usual_sheet: str | None = None,
        max_bytes: int = MAX_TABLE_BYTES,
    ) -> None:
        if not isinstance(path, str | PathLike):
            raise InputError(f"file must be a path; got {path!r}.")
        if decimal is not None and str(decimal) not in _MARKS:
            raise unknown_name("decimal mark", decimal, ("point", "comma"))
        self.path, self.separator, self.sheet = Path(path), "", ""
        self.notes: list[str] = []
        self._decimal = _MARKS.get(decimal or "")
        self._marks: dict[int, set[str]] = {}
        self._records: Callable[[], Generator[Record, None, None]]
        try:
            if self.path.stat().st_size > max_bytes:
                raise InputError(f"{path} is over the limit of {max_bytes >> 20:,} MB. Split it, or leave out rows.")
            if not self.path.is_file():
                raise InputError(f"Cannot read {path}: it is a folder or a pipe. Give the path of a file.")
            is_workbook = workbook.is_workbook(self.path)
            if sheet is not None and not is_workbook:
                raise InputError(f"sheet: {path} is not a workbook. Leave sheet out.")
            if is_workbook:
                names = workbook.sheet_names(self.path, max_bytes)
                if sheet is None and usual_sheet in names:
                    sheet = usual_sheet
                    self.notes.append(f"Reading the sheet {sheet!r}; set sheet for another.")
                layout = self._open_workbook(expected, names, sheet)
            else:
                layout = self._open_text(expected, encoding)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        self.columns, self._header_row = layout.columns, layout.header_row
        self._width, self._usual_width = len(layout.columns), layout.usual_width
        if len(self.columns) > MAX_COLUMNS:
            raise InputError(f"{path} has over {MAX_COLUMNS:,} columns. Give one row for each entry.")

    def column(self, *names: str) -> Column | None:
        """The column with one of these names, in any letter case and spacing."""
        return only_column(self.columns, names, str(self.path))

    def records(self) -> Generator[Record, None, None]:
        """Every record as it stands, for a file that is more than one table."""
        return self._records()

    def title(self) -> list[str]:
        """The lines above the header."""
        with closing(self._records()) as records:
            above = takewhile(lambda record: record[0] < self._header_row, records)
            return [" ".join(map(str, filled(cells))) for _, cells in above]

    def rows(self) -> Iterator[Record]:
        """The rows under the header, without empty ones. Each has a cell for every column, and perhaps more."""
        width = len(self.columns)
        header = [column.heading for column in self.columns]
        with closing(self._records()) as records:
            for number, cells in records:
                if number <= self._header_row or not cells:
                    continue
                first = cells[0]
                # The first cell settles it for nearly every row.
                if isinstance(first, str) and (first.strip() == header[0] or first[:1] in " #`"):
                    texts = [str(cell).strip() for cell in cells]
                    is_comment = first.startswith(("# ", "```")) and len(filled(cells)) < max(2, width / 2)
                    if not any(texts) or texts[:width] == header or is_comment:
                        continue
                if len(cells) == width:
                    yield number, cells
                    continue
                # In one row alone, a blank cell too many is more likely pushed out by an unquoted 1,234.
                if not self.separator or len(cells) <= max(self._width, self._usual_width):
                    while len(cells) > width and is_blank(cells[-1]):
                        cells.pop()
                yield number, cells + [MISSING if self.separator else ""] * (width - len(cells))

    def reshaped(self, columns: list[Column], reshape: Callable[[Iterator[Record]], Iterator[Record]]) -> "Table":
        """The same file with other columns, whose rows `reshape` makes from these."""
        other = copy(self)
        other.columns, other._width = columns, len(columns)
        other.rows = lambda: reshape(self.rows())  # type: ignore[method-assign]
        return other

    def survey(self, numeric: Sequence[Column]) -> int:
        """Read the file through, to learn which decimal marks these columns use. Returns the number of rows."""
        self._marks = {column.index: set() for column in numeric}
        rows, count = self.rows(), 0
        unused = {column.index for column in self.columns if not column.heading} - set(self._marks)
        while block := [cells for _, cells in islice(rows, BLOCK_ROWS)]:
            count += len(block)
            unused = {index for index in unused if all(is_blank(cells[index]) for cells in block)}
            by_column = list(zip(*block, strict=False))
            for index, seen in self._marks.items():
                _learn_marks(seen, by_column[index])
        while len(self.columns) > 1 and self.columns[-1].index in unused:
            self.columns.pop()
        return count

    def decimal(self, column: Column) -> str | None:
        """The decimal mark of a surveyed column, or None if nothing shows it."""
        if self._decimal:
            return self._decimal
        everywhere = set().union(*self._marks.values())
        for seen in (self._marks.get(column.index, set()), everywhere):
            if len(seen) == 1:
                return next(iter(seen))
        # Spreadsheets that write decimal commas separate cells with semicolons or tabs.
        return "." if self.separator in (",", " ") else None

    def number_reader(self, column: Column) -> Callable[[Cell], float]:
        """Reads a surveyed column's cells. Its errors do not say where the cell is: `place` does."""
        power, decimal = column_power(column, str(self.path)), self.decimal(column)
        if decimal == "." and not (self._decimal or any(self._marks.values())):
            return partial(parse_unsurveyed, power=power)
        return partial(parse_number, decimal=decimal, power=power)

    def bare_numbers(self, column: Column, cells: Sequence[Cell]) -> list[float] | None:
        """What `number_reader` makes of many cells, quickly, or None if they must be read singly."""
        decimal = self.decimal(column)
        return bare_numbers(cells, decimal) if decimal and not column_power(column, str(self.path)) else None

    def numbers(self, column: Column, rows: Sequence[Record]) -> list[float]:
        """A surveyed column's number in each of these rows."""
        return self.read(column, rows, self.number_reader(column))

    def read(self, column: Column, rows: Sequence[Record], read: Callable[[Cell], Content]) -> list[Content]:
        """What `read` makes of a column's cell in each of these rows. An error gets the cell's place."""
        found = []
        for number, cells in rows:
            if len(cells) > self._width:
                raise InputError(f"{self.path}, row {number}: {too_many_cells(cells, self.columns)}")
            try:
                found.append(read(cells[column.index]))
            except InputError as error:
                raise InputError(f"{self.place(number, column)}: {error}") from None
        return found

    def place(self, row: int, column: Column) -> str:
        return f"{self.path}, row {row}, column {column.label}"

    def listing(self) -> str:
        return ", ".join(column.label for column in self.columns[:12]) + ", ..." * (len(self.columns) > 12)

    def _open_text(self, expected: Collection[str], encoding: str | None) -> Layout:
        text = TextFile(self.path, encoding)
        if text.is_guessed:
            self.notes.append(
                f"{self.path} is not UTF-8, so its text is read as Windows-1252. "
                "If names come out wrong, give its encoding, such as cp1250 or cp1251."
            )
        layouts, failures = [], []
        for separator in SEPARATORS:
            try:
                with closing(text.records(separator, strict=False)) as records:
                    layouts.append((separator, find_layout(records, expected)))
            except InputError as failure:
                failures.append(failure)
        if failures and len(layouts) < 2:
            raise failures[0]
        self.separator, layout = best_layout(layouts, str(self.path))
        if len(layout.columns) == 1:
            # One column has no separator, so a comma in it is part of a number.
            self.separator = "\t"
        self._records = partial(text.records, self.separator)
        return layout

    def _open_workbook(self, expected: Collection[str], names: list[str], sheet: str | None) -> Layout:
        chosen = [name for name in names if sheet is None or name.strip().casefold() == str(sheet).casefold()]
        if not chosen:
            raise unknown_name(f"sheet in {self.path}", sheet, names)
        layouts = []
        for name in chosen:
            with closing(workbook.sheet_records(self.path, name)) as records:
                layouts.append((name, find_layout(records, expected)))
        name, layout = best_layout(layouts, str(self.path))
        rivals = [other for other, found in layouts if found and found.fit[0] == layout.fit[0] and all(found.fit)]
        if len(rivals) > 1:
            raise InputError(
                f"{self.path} has such a table on the sheets {', '.join(rivals)}. Say which sheet to read."
            )
        if sum(found is not None for _, found in layouts) > 1:
            self.notes.append(f"Reading the sheet {name!r} of {self.path}.")
        self.sheet, self._records = name, partial(workbook.sheet_records, self.path, name)
        if any(column.heading.startswith("=") for column in layout.columns):
            with closing(self._records()) as records:
                for cell in next(cells for number, cells in records if number == layout.header_row):
                    if isinstance(cell, Uncalculated):
                        raise InputError(f"{self.path}, row {layout.header_row}: {cell.fault}")
        return layout


def _learn_marks(seen: set[str], cells: Sequence[Any]) -> None:
    """Add the decimal marks that these cells prove to be in use. The search for each ends when it is found."""
    texts = cells if set(map(type, cells)) == {str} else [cell for cell in cells if isinstance(cell, str)]
    for mark in filter("".join(texts).__contains__, ".,"):
        for text in () if mark in seen else dict.fromkeys(texts):
            if mark in text and mark not in seen:
                seen.update(decimal_mark(text) or "")


def only_column(columns: Sequence[Column], names: Sequence[str], source: str) -> Column | None:
    found = [column for column in columns if column.called(*names)]
    if len(found) > 1:
        first, second = found[:2]
        raise InputError(
            f"{source}: columns {first.index + 1} ({first.label}) and {second.index + 1} ({second.label}) "
            f"both give {names[0]}. Remove or rename one."
        )
    return found[0] if found else None


def column_power(column: Column, source: str) -> int:
    """The power of ten that the unit in a column's heading stands for."""
    power = unit_power(column.unit)
    if power is None:
        raise InputError(
            f"{source}, column {column.label}: the unit {column.unit!r} is not understood. Give times in years, "
            "amounts in full and rates as fractions or in %, and take the unit out of the heading."
        )
    return power


def too_many_cells(cells: Sequence[Cell], columns: Sequence[Column]) -> str:
    return (
        f"there are {len(cells)} cells under {len(columns)} headings. "
        "Put quotes around a cell that holds the separator, such as 1,234."
    )
