"""Finding the header among the first records, below any title."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from pdesolve.core.errors import InputError
from pdesolve.tables.columns import Column, letters, unit_power
from pdesolve.tables.numbers import Cell, is_number
from pdesolve.tables.text import Record
from pdesolve.tables.times import is_time

_SAMPLE = 60


@dataclass(frozen=True)
class Layout:
    """One way to read a file. Data starts after `header_row`, and `fit` ranks it against the other ways."""

    columns: list[Column]
    header_row: int
    fit: tuple[int, float]
    usual_width: int = 0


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
    widths = [len(filled(cells)) for _, cells in sample]
    numeric = [[is_number(cell) for cell in filled(cells)] for _, cells in sample]
    usual = Counter(width for width, kinds in zip(widths, numeric, strict=True) if any(kinds)).most_common(1)
    width = usual[0][0] if usual else max(widths)
    first_data = next((row for row, (_, cells) in enumerate(sample) if _is_data(filled(cells), width)), len(sample))
    headers = [_columns(cells) for _, cells in sample[:first_data]]
    counts = [sum(not wanted.isdisjoint(column.spellings) for column in columns) for columns in headers]
    # Neither a title that mentions a name, nor a line such as "Rate;5%", is as wide and as wordy as the header.
    ranks = [(counts[row], min(widths[row], width), not any(numeric[row])) for row in range(first_data)]
    if not ranks or (max(ranks)[0] == 0 and max(ranks)[1:] != (width, True)):
        if first_data == len(sample):
            return Layout(_columns(sample[0][1]), sample[0][0], (0, 0.0))
        number, cells = sample[first_data]
        return Layout(_columns([""] * len(cells)), number - 1, (0, _regularity(sample[first_data:])))
    best = ranks.index(max(ranks))
    units = [None if any(kinds) else _units(cells) for (_, cells), kinds in zip(sample, numeric, strict=True)] + [None]
    # Of two rows that look alike, the one nearer the numbers is the header.
    while ranks[best + 1 : best + 2] == [ranks[best]] and not units[best + 1] and any(map(any, numeric[best + 2 :])):
        best += 1
    header_row, columns = sample[best][0], headers[best]
    if below := units[best + 1]:
        header_row = sample[best + 1][0]
        columns = [replace(column, unit=below.get(column.index, column.unit)) for column in columns]
    lengths = Counter(len(cells) for _, cells in sample[best + 1 :] or sample)
    return Layout(columns, header_row, (counts[best], _regularity(sample[best:])), lengths.most_common(1)[0][0])


def _is_data(cells: Sequence[Cell], width: int) -> bool:
    return len(cells) == width and any(map(is_number, cells)) and all(is_number(c) or is_time(c) for c in cells)


def _columns(cells: Sequence[Cell]) -> list[Column]:
    return [Column.from_heading(index, str(cell)) for index, cell in enumerate(cells)]


def _regularity(sample: list[Record]) -> float:
    """The share of rows as wide as the first. One column counts for little, since every file can be read so."""
    width = len(sample[0][1])
    share = sum(len(cells) == width or len(filled(cells)) == width for _, cells in sample) / len(sample)
    return share if width > 1 else share / 2


def _units(cells: Sequence[Cell]) -> dict[int, str] | None:
    """The unit of each column, if this is a row of units."""
    texts = {index: str(cell).strip().casefold() for index, cell in enumerate(cells) if not is_blank(cell)}
    units = {index: text.strip(" ()[]") for index, text in texts.items()}
    if all(text[0] in "([" for text in texts.values()) and not any("," in text for text in texts.values()):
        return units
    understood = [unit for unit in units.values() if unit_power(unit) is not None]
    return units if 2 * len(understood) >= len(units) else None


def best_layout(layouts: Iterable[tuple[str, Layout | None]], source: str) -> tuple[str, Layout]:
    """The first of the layouts that fit best, with its separator or sheet."""
    found = [(key, layout) for key, layout in layouts if layout is not None]
    if not found:
        raise InputError(f"{source} is empty. Give a header row, and a row for each entry.")
    return max(found, key=lambda item: item[1].fit)
