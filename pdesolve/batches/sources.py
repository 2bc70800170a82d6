"""The rows of a batch, from a file or from memory."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from pdesolve.batches.chains.sides import Sides, find_sides
from pdesolve.batches.chains.vocabulary import USUAL
from pdesolve.batches.headings import match_columns
from pdesolve.batches.job import Job, Row, market_in
from pdesolve.batches.matching import Matching
from pdesolve.batches.members import USUAL_HEADINGS
from pdesolve.batches.sheet import Match, Sheet
from pdesolve.batches.totals import with_total_flagged
from pdesolve.batches.values import ParameterType
from pdesolve.core.errors import InputError
from pdesolve.files.plain import plain
from pdesolve.files.problem_file import toml_value
from pdesolve.finance.dates import CALENDAR
from pdesolve.tables import Table
from pdesolve.tables.columns import Column
from pdesolve.tables.echo import Echo, echoes
from pdesolve.tables.limits import BLOCK_ROWS
from pdesolve.tables.numbers import Cell, parse_unsurveyed, respelled
from pdesolve.tables.sheets import formatted_date, workbook_text
from pdesolve.tables.table import MISSING, column_power, too_many_cells
from pdesolve.tables.text import Record

# Cboe writes 0 for a volatility that it could not find, and Yahoo 0.00001.
_PLACEHOLDER_VOLATILITY = 1e-4


@dataclass(frozen=True)
class Source:
    """Rows to solve. `varying` maps the parameters that they give to their places in `header`.

    `facts` are the parameters that a title gives for all of them.
    """

    header: list[str]
    rows: Iterator[Row]
    count: int
    varying: dict[str, int]
    notes: list[str]
    path: Path | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Choices:
    """The columns to pass through unread, and the parameter that each of some others gives."""

    keep: Collection[str]
    mapped: Mapping[str, str]


@dataclass(frozen=True)
class _Input:
    """A parameter's column. `respell` suits its numbers to the output, if the two differ in their decimal mark.

    `numbers` reads many cells at once, or gives None.
    """

    kind: ParameterType
    match: Match
    number: Callable[[Cell], float]
    respell: Callable[[str], str] | None = None
    numbers: Callable[[Sequence[Cell]], list[float] | None] = lambda cells: None

    def read(self, cell: Any, folder: Path) -> Any:
        return self.kind.read(self.match.convert(cell) if self.match.convert else cell, self._in_years, folder)

    def read_all(self, cells: Sequence[Any], folder: Path) -> list[Any] | None:
        """The same for many cells, quickly. None if any is empty or wrong, or if there is no quick way."""
        is_direct = self.kind.keeps_floats and not self.match.convert
        if is_direct and (numbers := self.numbers(cells)) is not None:
            return numbers if self.match.per_year == 1 else [number / self.match.per_year for number in numbers]
        if set(map(type, cells)) != {str} or not all(map(str.strip, texts := set(cells))):
            return None
        try:
            values = {text: self.read(text, folder) for text in texts}
        except InputError:
            return None
        return [values[cell] for cell in cells]

    def _in_years(self, cell: Cell) -> float:
        return self.number(cell) / self.match.per_year


def file_source(
    job: Job, path: str | PathLike[str], choices: Choices, european: bool, to_workbook: bool, **options: Any
) -> Source:
    table = _opened(job, path, choices, options)
    sheet = Sheet(str(path), table.columns, table.rows, table.title)
    if sides := _sides(job, sheet, choices):
        table = table.reshaped(sides.columns, sides.stacked)
        sheet = Sheet(str(path), table.columns, table.rows, table.title)
    found = match_columns(job, sheet, choices.keep, choices.mapped, bool(sides))
    kinds = _kinds(found)
    numeric = [match.column for kind, match in kinds if kind.takes_numbers and match.has_numbers]
    count = table.survey(numeric)
    inputs, wanted = [], "," if european else "."
    for kind, match in kinds:
        if match.column not in numeric:
            inputs.append(_Input(kind, match, parse_unsurveyed))
            continue
        mark = table.decimal(match.column)
        respell = (
            partial(respelled, decimal=mark, wanted=wanted) if mark and mark != wanted and not to_workbook else None
        )
        inputs.append(
            _Input(kind, match, table.number_reader(match.column), respell, partial(table.bare_numbers, match.column))
        )
    rows = _rows(found, inputs, table.rows(), table.path.parent)
    if echoed := echoes(table, numeric, to_workbook):
        rows = (_echoed(row, echoed) for row in rows)
    source = _source(found, rows, count, sides, to_workbook)
    return replace(source, notes=table.notes + source.notes, path=table.path)


def memory_source(job: Job, data: Any, choices: Choices, to_workbook: bool) -> Source:
    """Rows from a DataFrame, a mapping of columns, or mappings with one row each."""
    by_name = _as_columns(data)

    def records() -> Iterator[Record]:
        return enumerate(([*map(_blank_if_missing, row)] for row in zip(*by_name.values(), strict=True)), 1)

    sheet = Sheet("rows", [Column.from_heading(index, str(name)) for index, name in enumerate(by_name)], records)
    count = len(next(iter(by_name.values())))
    if sides := _sides(job, sheet, choices):
        sheet = Sheet("rows", sides.columns, lambda: sides.stacked(records()))
        count = sum(1 for _ in sheet.rows())
    found, inputs = match_columns(job, sheet, choices.keep, choices.mapped, bool(sides)), []
    for kind, match in _kinds(found):
        power = column_power(match.column, "rows") if kind.takes_numbers and match.has_numbers else 0
        inputs.append(_Input(kind, match, partial(parse_unsurveyed, power=power)))

    def shown(cell: Any) -> Any:
        return formatted_date(cell) if to_workbook and isinstance(cell, date) else as_cell(cell)

    rows = (row._replace(cells=[*map(shown, row.cells)]) for row in _rows(found, inputs, sheet.rows(), Path()))
    return _source(found, rows, count, sides, to_workbook)


def as_cell(value: Any) -> Any:
    """Any value as a number or text."""
    value = plain(value.spec() if hasattr(value, "spec") else value)
    return toml_value(value) if isinstance(value, list | dict) else value


def _opened(job: Job, path: str | PathLike[str], choices: Choices, options: dict[str, Any]) -> Table:
    """The parameters' own names show the header best. Other names for them count only where those are too few."""
    names = [name for name in job.parameters if not (job.is_dated and name in CALENDAR)]
    names += [heading for name in names if job.is_member for heading in USUAL_HEADINGS.get(name, ())]
    table = Table(path, [*names, *map(str, choices.mapped)], **options)
    if job.is_option and sum(column.called(*names) for column in table.columns) < 2:
        usual = [heading for name in names for heading in USUAL.get(name, ())]
        return Table(path, [*names, *map(str, choices.mapped), *usual], **options)
    return table


def _sides(job: Job, sheet: Sheet, choices: Choices) -> Sides | None:
    has_kinds = job.is_option and "kind" in job.parameters
    return find_sides(job, sheet, [*choices.keep, *map(str, choices.mapped)]) if has_kinds else None


def _kinds(found: Matching) -> list[tuple[ParameterType, Match]]:
    return [(ParameterType(found.job.model, name), match) for name, match in found.matches.items()]


def _source(found: Matching, rows: Iterator[Row], count: int, sides: Sides | None, to_workbook: bool) -> Source:
    job, columns = found.job, found.sheet.columns
    varying = {name: column.index for name, column in found.columns().items()}
    own = [column.heading for column in columns if column.index not in varying.values() and column.heading]
    unset = {key: declared for key, declared in job.model.model_fields.items() if found.lacks(key)}
    defaults = [
        f"{key} = {as_cell(declared.default)}"
        for key, declared in unset.items()
        if not declared.is_required() and declared.default not in (None, [])
        if not (key == "day_count" and "valuation_date" in unset)
    ]
    lists = found.notes() | {"Left at their defaults": defaults, "Your own columns": own}
    notes = [f"{title}: {', '.join(items)}." for title, items in lists.items() if items]
    if sides:
        notes.insert(0, f"Calls and puts stand side by side, so each {' and each '.join(sides.places)} gets a row.")
    if job.results is None and market_in(job.params) and replace(job, results=("price",)).is_plain({}):
        notes.append("Each row is solved alone, to give all its results. --results price,delta is many times faster.")
    rows = with_total_flagged(rows, count, set(varying.values()))
    if "volatility" in varying and job.is_option and not found.matches["volatility"].column.called("volatility"):
        rows = map(_with_placeholder_doubted, rows)
    if to_workbook:
        rows = (_fitted(row, columns) for row in rows)
    return Source([column.heading for column in columns], rows, count, varying, notes, facts=found.facts)


def _with_placeholder_doubted(row: Row) -> Row:
    volatility = row.params.get("volatility")
    if isinstance(volatility, float) and volatility <= _PLACEHOLDER_VOLATILITY:
        return row._replace(doubt=f"The volatility is {volatility:g}, which a chain shows where it has none.")
    return row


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


def _rows(found: Matching, inputs: list[_Input], records: Iterator[Record], folder: Path) -> Iterator[Row]:
    columns, width = found.sheet.columns, len(found.sheet.columns)
    while block := list(islice(records, BLOCK_ROWS)):
        rows = _read_block(found, inputs, [record for record in block if len(record[1]) <= width], folder)
        for place, (number, cells) in enumerate(block if len(rows) < len(block) else ()):
            if len(cells) > width:
                # The surplus joins the last cell, so that nothing is lost and the results stay in their columns.
                joined = [*cells[: width - 1], ", ".join(map(str, cells[width - 1 :]))]
                rows.insert(place, Row(joined, {}, f"row {number}: {too_many_cells(cells, columns)}"))
        yield from rows


def _read_block(found: Matching, inputs: list[_Input], block: list[Record], folder: Path) -> list[Row]:
    lines, params, failures = [cells for _, cells in block], [found.facts.copy() for _ in block], [""] * len(block)
    remarks = ["The row has fewer cells than the header." if cells[-1] is MISSING else "" for cells in lines]
    by_column = list(zip(*lines, strict=True))
    for given in inputs if block else ():
        name, column = given.kind.name, given.match.column
        cells = by_column[column.index]
        values = given.read_all(cells, folder)
        for row, value in zip(params, values or (), strict=False):
            row[name] = value
        for place, cell in enumerate(cells if values is None or given.respell else ()):
            try:
                if isinstance(cell, str) and not cell.strip():
                    remarks[place] = " ".join([remarks[place], *_allow_empty(found.job, given.kind)]).strip()
                    continue
                if values is None:
                    params[place][name] = given.read(cell, folder)
                if given.respell and isinstance(cell, str):
                    lines[place][column.index] = given.respell(cell)
            except InputError as error:
                failures[place] = failures[place] or f"row {block[place][0]}, column {column.label}: {error}"
    return list(map(Row, lines, params, failures, remarks))


def _allow_empty(job: Job, kind: ParameterType) -> list[str]:
    """An empty cell takes the value given for all rows, or means none. It never brings in any other default."""
    default = kind.field.default
    if kind.name in job.params or default in (None, [], (), "none"):
        return []
    if default == 0 or kind.name == "day_count":
        return [f"{kind.name} is empty, and taken as {default if isinstance(default, str) else 0}."]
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
