"""What has been settled about a table's columns, and what is in doubt."""

from dataclasses import dataclass, field
from typing import Any

from pdesolve.batches.job import Job
from pdesolve.batches.sheet import Match, Sheet, keep_flag, map_flag
from pdesolve.core.errors import InputError
from pdesolve.tables.columns import Column


@dataclass
class Matching:
    """The parameters' columns.

    Attributes
    ----------
    kept, mapped
        The places of the columns to leave alone, and the parameters whose columns the user has named.
    facts, overruled
        Values from the title, and columns that give way to a value for all rows.
    required, needless
        Parameters that must not be left at their defaults, and those that no column need give.
    doubts, faults
        What stops the run: something about a column, or something missing.
    """

    job: Job
    sheet: Sheet
    kept: set[int]
    matches: dict[str, Match] = field(default_factory=dict)
    mapped: set[str] = field(default_factory=set)
    facts: dict[str, Any] = field(default_factory=dict)
    overruled: dict[str, Column] = field(default_factory=dict)
    required: list[str] = field(default_factory=list)
    needless: set[str] = field(default_factory=set)
    doubts: dict[int, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    _suspected: set[str] = field(default_factory=set)

    def unused(self) -> list[Column]:
        taken = self.kept | {column.index for column in (*self.overruled.values(), *self.columns().values())}
        return [column for column in self.sheet.columns if column.index not in taken]

    def columns(self) -> dict[str, Column]:
        return {name: match.column for name, match in self.matches.items()}

    def lacks(self, name: str) -> bool:
        """Whether a parameter would be left at its default."""
        given = self.matches, self.facts, self.job.params, self.needless
        return name in self.job.parameters and not any(name in names for names in given)

    def release(self, *names: str) -> None:
        """Pass these parameters' columns through after all."""
        self.kept.update(self.matches.pop(name).column.index for name in names if name in self.matches)

    def doubt(self, column: Column, name: str, cause: str, other_unit: str = "") -> None:
        other = f", or if it is in {other_unit}, {map_flag(column, f'{name} ({other_unit})')}" * bool(other_unit)
        self._suspected.add(name)
        self.object_to(column, f"{cause} Did you mean {name!r}? Add {map_flag(column, name)}{other}.")

    def object_to(self, column: Column, objection: str) -> None:
        """The first objection to a column stands."""
        own = f"If the column is your own, pass it through with {keep_flag(column)}."
        self.doubts.setdefault(column.index, f"{objection} {own}")

    def check(self) -> None:
        """Raise all that is in doubt or missing as one error."""
        lines = [f"column {self.sheet.columns[index].label}: {doubt}" for index, doubt in sorted(self.doubts.items())]
        lines += self.faults
        for name in dict.fromkeys([*self.job.required, *self.required]):
            if self.lacks(name) and name not in self._suspected:
                what = "price, nor a bid and an ask. Name" if name == "price" else f"{name}. Give --{name}, or name"
                lines.append(f"no column gives the {what} its column with --map HEADING={name}.")
        if len(lines) == 1:
            raise InputError(f"{self.sheet.name}{',' if lines[0].startswith('column') else ':'} {lines[0]}")
        if lines:
            raise InputError("\n  ".join([f"{self.sheet.name} leaves {len(lines)} things to settle:", *lines]))

    def notes(self) -> dict[str, list[str]]:
        """Lists for the user of where the parameters come from."""

        def source(name: str, match: Match) -> str:
            details = [match.column.label] * (not match.column.called(name)) + [match.how] * bool(match.how)
            return f"{name} ({', '.join(details)})" if details else name

        return {
            "Parameters from columns": [source(name, match) for name, match in self.matches.items()],
            "From the title": [f"{name} = {value}" for name, value in self.facts.items()],
            "Given for all rows, so used only in empty cells": [key for key in self.job.params if key in self.matches],
            "Given for all rows, and used in place of a column": [
                f"{name} ({column.label})" for name, column in self.overruled.items()
            ],
        }
