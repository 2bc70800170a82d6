"""The Society of Actuaries' two forms, XTbML and its export for spreadsheets, as one structure."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pdesolve.core.errors import InputError
from pdesolve.tables.columns import letters
from pdesolve.tables.layout import filled, is_blank
from pdesolve.tables.limits import MAX_XML_BYTES
from pdesolve.tables.numbers import Cell, parse_number, parse_unsurveyed
from pdesolve.tables.table import Table

CORNER = "Row\\Column"
_BEFORE_XML = b"\xef\xbb\xbf\xff\xfe \t\r\n"  # Byte-order marks and spaces.
FETCH = "Download it again from mort.soa.org."


class Entry(NamedTuple):
    value: float
    place: str


@dataclass
class Part:
    """One of a file's tables. Its entries are by row and column; a table with one axis has the one column 1."""

    description: str = ""
    scaling: str = "0"
    axes: list[str] = field(default_factory=list)
    entries: dict[tuple[int, int], Entry] = field(default_factory=dict)

    def put(self, row: Any, column: Any, cell: Cell, place: str, read: Callable[[Cell], float] = parse_number) -> None:
        try:
            first, second = parse_number(row), parse_number(column)
            entry = Entry(read(cell), place)
        except InputError as error:
            raise InputError(f"{place}: {error} Correct it.") from None
        if first % 1 or second % 1 or (int(first), int(second)) in self.entries:
            raise InputError(f"{place}: its age or duration is not whole, or comes twice. Correct it.")
        self.entries[int(first), int(second)] = entry


class Document(NamedTuple):
    source: str
    name: str
    content: str
    parts: list[Part]


def is_xml(path: str | PathLike[str]) -> bool:
    """By content. What is wrong with a path is for Table to say."""
    if not isinstance(path, str | PathLike) or not Path(path).is_file():
        return False
    try:
        with Path(path).open("rb") as stream:
            return bool(re.match(rb"<(\?xml|XTbML|!)", stream.read(512).replace(b"\0", b"").lstrip(_BEFORE_XML)))
    except OSError:
        return False


def read_xtbml(path: str | PathLike[str]) -> Document:
    from defusedxml import DefusedXmlException, ElementTree

    if Path(path).stat().st_size > MAX_XML_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_XML_BYTES >> 20} MB for XML. Give one table, or CSV.")
    try:
        root = ElementTree.fromstring(Path(path).read_bytes().lstrip(b" \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{path} declares a document type or entities, which XTbML has none of. {FETCH}") from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not well-formed XML ({error}). {FETCH}") from None
    if root.tag.rpartition("}")[2] != "XTbML":
        raise InputError(f"{path} is XML, but not XTbML. Give a table from mort.soa.org, or age and qx as CSV.")
    parts = []
    for number, table in enumerate(root.iterfind("{*}Table"), 1):
        axes = [axis.get("id", "") for axis in table.iterfind("{*}MetaData/{*}AxisDef")]
        parts.append(part := Part(_text(table, "TableDescription"), _text(table, "ScalingFactor") or "0", axes))
        for row, column, text in _entries(table):
            where = f"{axes[0] if axes else 'row'} {row}" + (f", {axes[-1]} {column}" if axes[1:] and column else "")
            part.put(row, column or "1", text, f"{path}, table {number}, {where}")
    return Document(str(path), _text(root, "TableName"), _text(root, "ContentType"), parts)


def _text(element: Any, tag: str) -> str:
    return " ".join(element.findtext(f".//{{*}}{tag}", "").split())


def _entries(table: Any) -> Iterator[tuple[str, str, str]]:
    for axis in table.iterfind("{*}Values/{*}Axis"):
        for entry in axis.iterfind(".//{*}Y"):
            if not is_blank(entry.text or ""):
                inner = entry.get("t", "")
                yield (inner, "", entry.text) if axis.get("t") is None else (axis.get("t"), inner, entry.text)


def is_export(table: Table) -> bool:
    """Whatever separator the table was taken to have."""
    with closing(table.records()) as records:
        return any(letters(" ".join(map(str, cells))).startswith(letters(CORNER)) for _, cells in islice(records, 200))


def read_export(table: Table) -> Document:
    """Lines of "Label:,text", and under each "Table #" its own such lines and then its rates."""
    about: dict[str, str] = {}
    parts: list[Part] = []
    columns: list[Cell] = []
    for number, cells in table.records():
        if not filled(cells):
            continue
        while is_blank(cells[0]) and not columns:
            cells = cells[1:]
        label, rest = letters(str(cells[0])), [str(cell).strip() for cell in filled(cells[1:])]
        if label == "table" or (label == letters(CORNER) and (columns or not parts)):
            parts.append(Part())
            columns = []
        if label == letters(CORNER):
            columns = cells[1:]
        elif columns and not str(cells[0]).strip().endswith(":"):
            for index, cell in enumerate(cells[1:]):
                heading = columns[index] if index < len(columns) else ""
                if not is_blank(cell):
                    place = f"{table.path}, row {number}, column {index + 2}"
                    if is_blank(heading):
                        raise InputError(f"{place}: the cell has no heading. Remove it, or put quotes around 0,5.")
                    parts[-1].put(cells[0], heading, cell, place, parse_unsurveyed)
        elif not parts:
            about[label] = " ".join(rest)
        elif label == "tabledescription":
            parts[-1].description = " ".join(rest)
        elif label == "scalingfactor":
            parts[-1].scaling = " ".join(rest) or "0"
        elif label == "rowcolumnifapplicableid":
            parts[-1].axes = rest
    return Document(str(table.path), about.get("tablename", ""), about.get("contenttype", ""), parts)
