"""The rows of a batch, from a file or from memory."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pdesolve.batches.headings import match_columns
from pdesolve.batches.job import Job, Row
from pdesolve.batches.totals import with_total_flagged
from pdesolve.batches.values import ParameterType
from pdesolve.core.errors import InputError
from pdesolve.files.plain import plain
from pdesolve.files.problem_file import toml_value
from pdesolve.tables import Table
from pdesolve.tables.columns import Column, letters
from pdesolve.tables.echo import Echo, echoes
from pdesolve.tables.numbers import Cell, parse_number, respelled
from pdesolve.tables.sheets import formatted_date, workbook_text
from pdesolve.tables.table import MISSING, column_power, too_many_cells


@dataclass(frozen=True)
class Source:
    """Rows to solve. `varying` maps the parameters that they give to their places in `header`."""

    header: list[str]
    rows: Iterator[Row]
    count: int
    varying: dict[str, int]
    notes: list[str]
    path: Path | None = None


@dataclass(frozen=True)
class _Input:
    """A parameter's column. `respell` suits its numbers to the output, if the two differ in their decimal mark."""

    kind: ParameterType
    column: Column
    number: Callable[[Cell], float]
    respell: Callable[[str], str] | None = None


def file_source(
    job: Job, path: str | PathLike[str], keep: Collection[str], european: bool, to_workbook: bool, **options: Any
) -> Source:
    table = Table(path, job.model.model_fields, **options)
    kinds = _kinds(job, table.columns, keep, str(path))
    count = table.survey([column for kind, column in kinds if kind.takes_numbers])
    inputs, wanted = [], "," if european else "."
    for kind, column in kinds:
        if not kind.takes_numbers:
            inputs.append(_Input(kind, column, parse_number))
            continue
        mark = table.decimal(column)
        respell = (
            partial(respelled, decimal=mark, wanted=wanted) if mark and mark != wanted and not to_workbook else None
        )
        inputs.append(_Input(kind, column, table.number_reader(column), respell))
    rows = _rows(job, inputs, table.columns, table.rows(), table.path.parent)
    if found := echoes(table, [column for kind, column in kinds if kind.takes_numbers], to_workbook):
        rows = (_echoed(row, found) for row in rows)
    source = _source(job, inputs, table.columns, rows, count, str(path), to_workbook)
    return replace(source, notes=table.notes + source.notes, path=table.path)


def memory_source(job: Job, data: Any, keep: Collection[str], to_workbook: bool) -> Source:
    """Rows from a DataFrame, a mapping of columns, or mappings with one row each."""
    by_name = _as_columns(data)
    columns = [Column.from_heading(index, str(name)) for index, name in enumerate(by_name)]
    inputs = []
    for kind, column in _kinds(job, columns, keep, "rows"):
        power = column_power(column, "rows") if kind.takes_numbers else 0
        inputs.append(_Input(kind, column, partial(_number_in_memory, power=power)))
    records = enumerate(([_blank_if_missing(cell) for cell in row] for row in zip(*by_name.values(), strict=True)), 1)

    def shown(cell: Any) -> Any:
        return formatted_date(cell) if to_workbook and isinstance(cell, date) else as_cell(cell)

    rows = (row._replace(cells=[*map(shown, row.cells)]) for row in _rows(job, inputs, columns, records, Path()))
    return _source(job, inputs, columns, rows, len(next(iter(by_name.values()))), "rows", to_workbook)


def as_cell(value: Any) -> Any:
    """Any value as a number or text."""
    value = plain(value.spec() if hasattr(value, "spec") else value)
    return toml_value(value) if isinstance(value, list | dict) else value


def _kinds(job: Job, columns: Sequence[Column], keep: Collection[str], name: str) -> list[tuple[ParameterType, Column]]:
    matched = match_columns(job.model, columns, [keep] if isinstance(keep, str) else keep, name)
    return [
        # In bequest_years the last word is no unit.
        (ParameterType(job.model, key), column if letters(column.name) == letters(key) else replace(column, unit=""))
        for key, column in sorted(matched.items(), key=lambda item: item[1].index)
    ]


def _source(
    job: Job,
    inputs: list[_Input],
    columns: Sequence[Column],
    rows: Iterator[Row],
    count: int,
    name: str,
    to_workbook: bool,
) -> Source:
    if not count:
        raise InputError(f"{name} has no row under its header. Add one for each problem to solve.")
    varying = {given.kind.name: given.column.index for given in inputs}
    own = [column.heading for column in columns if column.index not in varying.values() and column.heading]
    defaults = [
        f"{key} = {as_cell(field.default)}"
        for key, field in job.model.model_fields.items()
        if key not in varying and key not in job.params and not field.is_required() and field.default not in (None, [])
    ]
    lists = {
        "Parameters from columns": list(varying),
        "Given for all rows, so used only in empty cells": [key for key in job.params if key in varying],
        "Left at their defaults": defaults,
        "Your own columns": own,
    }
    notes = [f"{title}: {', '.join(items)}." for title, items in lists.items() if items]
    rows = with_total_flagged(rows, count, set(varying.values()))
    if to_workbook:
        rows = (_fitted(row, columns) for row in rows)
    return Source([column.heading for column in columns], rows, count, varying, notes)


def _echoed(row: Row, found: Mapping[int, Echo]) -> Row:
    for index, echo in found.items():
        row.cells[index] = echo(row.cells[index])
    return row


def _fitted(row: Row, columns: Sequence[Column]) -> Row:
    """The row with a remark on each cell that a workbook cannot hold whole."""
    losses = [
        f"Column {column.label} {loss}, to fit in a workbook; CSV keeps it whole."
        for column, cell in zip(columns, row.cells, strict=True)
        if isinstance(cell, str) and (loss := workbook_text(cell)[1])
    ]
    return row._replace(remark=" ".join([row.remark, *losses]).strip()) if losses else row


def _rows(
    job: Job, inputs: list[_Input], columns: Sequence[Column], records: Iterable[tuple[int, list[Any]]], folder: Path
) -> Iterator[Row]:
    width = len(columns)
    for number, cells in records:
        if len(cells) > width:
            # The surplus joins the last cell, so that nothing is lost and the results stay in their columns.
            joined = [*cells[: width - 1], ", ".join(map(str, cells[width - 1 :]))]
            yield Row(joined, {}, f"row {number}: {too_many_cells(cells, columns)}")
            continue
        params, failure = {}, ""
        remarks = ["The row has fewer cells than the header."] if cells[-1] is MISSING else []
        for given in inputs:
            cell = cells[given.column.index]
            try:
                if isinstance(cell, str) and not cell.strip():
                    remarks += _allow_empty(job, given.kind)
                    continue
                params[given.kind.name] = given.kind.read(cell, given.number, folder)
                if given.respell and isinstance(cell, str):
                    cells[given.column.index] = given.respell(cell)
            except InputError as error:
                failure = failure or f"row {number}, column {given.column.label}: {error}"
        yield Row(cells, params, failure, " ".join(remarks))


def _allow_empty(job: Job, kind: ParameterType) -> list[str]:
    """An empty cell takes the value given for all rows, or means none. It never brings in any other default."""
    default = kind.field.default
    if kind.name in job.params or default in (None, [], (), "none"):
        return []
    if default == 0:
        return [f"{kind.name} is empty, and taken as {default:g}."]
    raise InputError(f"the cell is empty. Fill it, or give {kind.name} a value for all rows.")


def _as_columns(data: Any) -> dict[Any, list[Any]]:
    if hasattr(data, "columns") and hasattr(data, "items") and len(set(data.columns)) < len(data.columns):
        raise InputError("rows: two columns have the same name. Rename one.")
    if hasattr(data, "items"):
        columns = dict(data.items())
        lengths = {len(column) for column in columns.values() if _is_column(column)}
        if len(lengths) != 1:
            raise InputError(f"rows: the columns must be lists of one length; got lengths {sorted(lengths)}.")
        count = lengths.pop()
        return {name: list(column) if _is_column(column) else [column] * count for name, column in columns.items()}
    rows = list(data) if isinstance(data, Iterable) else []
    if not any(map(bool, rows)) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("rows must be a file's path, a DataFrame, a mapping of columns, or a list of mappings.")
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}


def _is_column(values: Any) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str | Mapping)


def _blank_if_missing(cell: Any) -> Any:
    import pandas

    if pandas.isna(cell) is True:
        return ""
    return cell.item() if getattr(cell, "ndim", None) == 0 else cell


def _number_in_memory(cell: Cell, power: int) -> float:
    return parse_number(cell, None if "," in str(cell) else ".", power)
