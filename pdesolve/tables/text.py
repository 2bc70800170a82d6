"""Records from a text file, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections.abc import Generator, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO, TypeAlias

from pdesolve.core.errors import InputError
from pdesolve.tables.numbers import Cell

# The row's number, as an editor or a spreadsheet shows it, and its cells.
Record: TypeAlias = tuple[int, list[Cell]]

# Best first, for a file that fits several equally. A space stands for aligned columns.
SEPARATORS = ("\t", ";", "|", ",", " ")
_MAX_LINE, _BLOCK = 2**20, 2**13  # In characters.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "pdesolve.windows-1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that a UTF-8 file with a line pasted from an old one is read rightly too."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error(_WESTERN, _as_western)


class TextFile:
    """A text file. `is_guessed` says that it is not Unicode and is being read as Windows-1252."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, TypeError):
            raise InputError(f"Unknown encoding {encoding!r}. Use a name such as utf-8, cp1252 or cp1251.") from None
        self.encoding = encoding or self._detect()
        self.is_guessed = encoding is None and self.encoding == "utf-8" and not self._is_utf8()

    def records(self, separator: str, *, strict: bool = True) -> Generator[Record, None, None]:
        """Every record. Unless `strict`, a quotation mark out of place is taken as text."""
        with self.path.open(encoding=self.encoding, errors=_WESTERN if self.is_guessed else None, newline="") as stream:
            lines = chain.from_iterable(io.StringIO(block, newline="") for block in self._blocks(stream))
            if separator == " ":
                for number, line in enumerate(lines, 1):
                    yield number, [*line.split()]
                return
            reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict), 1
            try:
                for cells in reader:
                    yield number, cells  # type: ignore[misc]
                    number = reader.line_num + 1
            except csv.Error as error:
                raise InputError(
                    f"{self.path}, row {number}: a quotation mark is out of place, or a cell is too long ({error}). "
                    'Put the whole cell in quotes, and write a quote inside it as "".'
                ) from None

    def _blocks(self, stream: TextIO) -> Iterator[str]:
        """The text, some whole lines at a time."""
        try:
            if stream.read(1) != "\ufeff":
                stream.seek(0)
            while block := stream.read(_BLOCK):
                room = _MAX_LINE - (len(block) - 1 - max(block.rfind("\n"), block.rfind("\r")))
                if len(rest := stream.readline(room)) == room:
                    raise InputError(f"{self.path} has a line of over {_MAX_LINE:,} characters. Give a CSV file.")
                yield (block + rest).replace("\0", "").replace("\x1a", "")
        except UnicodeError as error:
            raise InputError(f"{self.path} is not {self.encoding} text ({error}). Save it as UTF-8 CSV.") from None

    def _detect(self) -> str:
        with self.path.open("rb") as stream:
            start = stream.read(4096)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return encoding
        # UTF-16 without a mark: every other byte of Latin text is zero.
        for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
            if start[offset::2].count(0) > 0.3 * len(start) > 10 * start[1 - offset :: 2].count(0):
                return encoding
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > 2 + len(start) / 25:
            raise InputError(f"{self.path} is neither text nor an .xlsx workbook. Save it as CSV or .xlsx.")
        return "utf-8"

    def _is_utf8(self) -> bool:
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            with self.path.open("rb") as stream:
                while block := stream.read(2**20):
                    decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
        return True
