"""Finding the header among the first records, below any title."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from pdesolve.errors import InputError
from pdesolve.tables.columns import Column, letters, unit_power
from pdesolve.tables.numbers import Cell, is_number
from pdesolve.tables.text import Record

_SAMPLE = 60


@dataclass(frozen=True)
class Layout:
    """One way to read a file. Data starts after `header_row`, and `fit` ranks it against the other ways."""

    columns: list[Column]
    header_row: int
    fit: tuple[int, float]


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if not is_blank(cell)]


def find_layout(records: Iterable[Record], expected: Collection[str]) -> Layout | None:
    """The header is the row with most `expected` names, or else the text above the first numbers."""
    sample = list(islice(((number, cells) for number, cells in records if filled(cells)), _SAMPLE))
    if not sample:
        return None
    wanted = set(map(letters, expected))
    counts = [sum(not wanted.isdisjoint(column.spellings) for column in _columns(cells)) for _, cells in sample]
    widths = [len(filled(cells)) for _, cells in sample]
    numeric = [[is_number(cell) for cell in filled(cells)] for _, cells in sample]
    usual = Counter(width for width, kinds in zip(widths, numeric, strict=True) if any(kinds)).most_common(1)
    width = usual[0][0] if usual else max(widths)
    first_data = next((row for row, kinds in enumerate(numeric) if all(kinds) and len(kinds) == width), len(sample))
    # Neither a title that mentions a name, nor a line such as "Rate;5%", is as wide and as wordy as the header.
    ranks = [(counts[row], min(widths[row], width), not any(numeric[row])) for row in range(first_data)]
    if not ranks or (max(ranks)[0] == 0 and max(ranks)[1:] != (width, True)):
        if first_data == len(sample):
            return Layout(_columns(sample[0][1]), sample[0][0], (0, 0.0))
        number, cells = sample[first_data]
        return Layout(_columns([""] * len(cells)), number - 1, (0, _regularity(sample[first_data:])))
    best = ranks.index(max(ranks))
    while best + 1 < len(ranks) and ranks[best + 1] == ranks[best] and any(map(any, numeric[best + 2 :])):
        best += 1
    header_row, columns = sample[best][0], _columns(sample[best][1])
    if best + 1 < len(sample) and not any(numeric[best + 1]) and (united := _with_units(columns, sample[best + 1][1])):
        header_row, columns = sample[best + 1][0], united
    return Layout(columns, header_row, (counts[best], _regularity(sample[best:])))


def _columns(cells: Sequence[Cell]) -> list[Column]:
    return [Column.from_heading(index, str(cell)) for index, cell in enumerate(cells)]


def _regularity(sample: list[Record]) -> float:
    """The share of rows as wide as the first. One column counts for little, since every file can be read so."""
    width = len(sample[0][1])
    share = sum(len(cells) == width for _, cells in sample) / len(sample)
    return share if width > 1 else share / 2


def _with_units(columns: list[Column], cells: Sequence[Cell]) -> list[Column] | None:
    """The columns with this row as their units, if it is a row of units."""
    units = [str(cell).strip(" ()[]").casefold() for cell in cells]
    bracketed = all(str(cell).strip()[0] in "([" for cell in filled(cells))
    understood = sum(unit_power(unit) is not None for unit in units if unit)
    if not bracketed and 2 * understood < len(filled(cells)):
        return None
    units += [""] * len(columns)
    return [replace(column, unit=units[column.index] or column.unit) for column in columns]


def best_layout(layouts: Iterable[tuple[str, Layout | None]], source: str) -> tuple[str, Layout]:
    """The first of the layouts that fit best, with its separator or sheet."""
    found = [(key, layout) for key, layout in layouts if layout is not None]
    if not found:
        raise InputError(f"{source} is empty. Give a header row, and a row for each entry.")
    return max(found, key=lambda item: item[1].fit)
