"""A curve as it was written down, before anything is made of its values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from pdesolve.tables.times import Time


class Points(NamedTuple):
    """Values at times, with the row and the column's label of each if they are from a file."""

    times: list[Time]
    values: list[float]
    cells: list[tuple[int, str]]


@dataclass(frozen=True)
class Quotes:
    """Points, and what their file says of them.

    Attributes
    ----------
    days
        The points of each day, if the file has a row for each. Otherwise there is one entry, under None.
    time_heading, heading, title
        The headings of the times and the values, and any words above them.
    has_tenors, has_unit
        Whether times were written as tenors, and whether % or the like shows the size of the values.
    layout, quote, compounding
        A publisher's layout that was recognised, and the conventions that go with it.
    options, notes
        The keys that the file was read with, and sentences on what was assumed.
    """

    days: Mapping[date | None, Points]
    source: str = ""
    time_heading: str = ""
    heading: str = ""
    title: str = ""
    has_tenors: bool = False
    has_unit: bool = False
    layout: str = ""
    quote: str | None = None
    compounding: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def has_dates(self) -> bool:
        return None not in self.days or isinstance(self.days[None].times[0], date)

    def place(self, points: Points, index: int) -> str:
        if not points.cells:
            return f"entry {index + 1}"
        row, label = points.cells[index]
        return f"{self.source}, row {row}, column {label}"
