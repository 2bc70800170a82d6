"""A table as its columns are judged: by their headings and their first rows."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.tables.columns import Column
from pdesolve.tables.layout import filled
from pdesolve.tables.numbers import is_number, parse_unsurveyed
from pdesolve.tables.text import Record

_SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Sheet:
    """Rows from a file or from memory, which can be read more than once. `title` gives the lines above them."""

    name: str
    columns: list[Column]
    rows: Callable[[], Iterator[Record]]
    title: Callable[[], list[str]] = list

    @cached_property
    def sample(self) -> list[Record]:
        return list(islice(self.rows(), _SAMPLE_ROWS))

    @property
    def is_long(self) -> bool:
        """Whether there may be rows past the sample."""
        return len(self.sample) == _SAMPLE_ROWS

    def cells(self, column: Column) -> list[Any]:
        """The first cells that are filled."""
        return filled([cells[column.index] for _, cells in self.sample])

    def holds(self, column: Column, test: Callable[[Any], Any]) -> bool:
        """Whether most of the first cells pass the test. A few bad ones fail their own rows later."""
        cells = self.cells(column)
        half, failures = (len(cells) + 1) // 2, (cell for cell in cells if not test(cell))
        return len(list(islice(failures, half))) < half

    def numbers(self, column: Column) -> list[float]:
        """The first numbers, to judge their size. The decimal mark is not known yet, so 1,234 is passed over."""
        found = []
        for cell in filter(is_plain_number, self.cells(column)):
            with suppress(InputError):
                found.append(parse_unsurveyed(cell))
        return found

    def named(self, name: str, purpose: str) -> list[Column]:
        """The columns that a user means by a heading, or by a number from 1."""
        for meant in (
            lambda column: column.heading == name.strip(),
            lambda column: column.heading and column.called(name),
            lambda column: str(column.index + 1) == name,
        ):
            if found := list(filter(meant, self.columns)):
                return found
        raise unknown_name(f"column to {purpose} in {self.name}", name, [column.heading for column in self.columns])


class Match(NamedTuple):
    """A parameter's column, with the unit that its numbers are in, and `how` in words if that is not plain.

    `convert` takes a cell to its value where that is no number, and `per_year` is how many of a time make a year.
    """

    column: Column
    how: str = ""
    convert: Callable[[Any], Any] | None = None
    has_numbers: bool = True
    per_year: float = 1.0


def is_plain_number(cell: Any) -> bool:
    return isinstance(cell, str | int | float) and not isinstance(cell, bool) and is_number(cell)


def map_flag(column: Column, target: str) -> str:
    return f"--map {_argument(f'{column.heading or column.label}={target}')}"


def keep_flag(column: Column) -> str:
    return f"--keep {_argument(column.heading or column.label)}"


def _argument(text: str) -> str:
    """Double quotes are those that every shell knows."""
    if re.fullmatch(r"[\w=./-]+", text):
        return text
    return f"'{text}'" if re.search(r'["$`!]', text) else f'"{text}"'
