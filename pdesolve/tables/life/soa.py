"""Death rates from one of the Society of Actuaries' files, which hold many other kinds of table too."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from statistics import median

from pdesolve.core.errors import InputError
from pdesolve.tables.columns import letters
from pdesolve.tables.entries import example
from pdesolve.tables.life.rates import LifeRates, from_survivors
from pdesolve.tables.life.soa_files import FETCH, Document, Entry, Part

_MORTALITY = re.compile(r"mortality|^cso|lifetable|grouplife")
_OTHER = "Choose a table of yearly death rates by age."
_FIRST_CALENDAR_YEAR = 1500
# No table of death rates reaches this at every age; tables of factors do.
_LEAST_FACTOR = 0.2
# Over this many years death rates about double, which is more than selection accounts for.
_LONG_SELECT_PERIOD = 8


def life_rates(document: Document, table: int | str | None, year: int | str | None) -> LifeRates:
    """`table` is select, ultimate, or a table's number or words from its description. `year` picks a column."""
    source, parts = document.source, [part for part in document.parts if part.entries]
    _check_kind(document, parts)
    wanted = None if table is None else letters(str(table))
    select = [part for part in parts if _is_select(part, parts)]
    ultimate = [part for part in parts if not any(part is other for other in select)]
    chosen = ""
    if select and wanted not in ("select", "ultimate"):
        raise InputError(
            f'{source} has select rates. Set table = "select" for a life selected at its present age, or "ultimate", '
            f"as in {example(source, table='select')}."
        )
    if (wanted == "select" and not select) or (wanted == "ultimate" and not ultimate):
        remedy = 'Set table = "select".' if select else "Leave table out."
        raise InputError(f"{source} has no {wanted} rates. {remedy}")
    if not _are_pieces(ultimate) or wanted not in (None, "select", "ultimate"):
        ultimate = [_chosen(source, ultimate, wanted)]
        chosen = f", table {ultimate[0].description!r}"
    if years := _ultimate_offset(select, ultimate):
        moved = {(age + years, column): entry for (age, column), entry in ultimate[0].entries.items()}
        ultimate = [replace(ultimate[0], entries=moved)]
        chosen += f", whose ultimate rates stand {years} years after the age of their row"
    rates = _by_age(document, ultimate, year) if ultimate else LifeRates([], [])
    if wanted == "select":
        rates = rates._replace(select=_select_rows(source, select))
    chosen += (f", year {year}" if year else "") + (", ultimate rates" if select and wanted == "ultimate" else "")
    return rates._replace(note=f"{source} is read as the Society of Actuaries' {document.name!r}{chosen}.{rates.note}")


def _check_kind(document: Document, parts: list[Part]) -> None:
    source = document.source
    if document.content and not _MORTALITY.search(letters(document.content)):
        raise InputError(f"{source} is a table of {document.content!r}, not of mortality from all causes. {_OTHER}")
    if not parts:
        raise InputError(f"{source} has no rates. {FETCH}")
    for part in parts:
        axes = [letters(axis) for axis in part.axes]
        is_by_age = not axes or axes[0] == "age" or (_has_years(part) and "age" in axes)
        if not is_by_age or len(axes) > 2 or not (_has_years(part) or axes[1:] == [] or axes[1].startswith("du")):
            raise InputError(f"{source} has rates by {' and '.join(part.axes)}. {_OTHER}")
        if re.search(r"\bmonthly\b", part.description, re.IGNORECASE):
            raise InputError(f"{source} has monthly rates. {_OTHER}")
        if part.scaling.strip("0.,"):
            raise InputError(f"{source} has the scaling factor {part.scaling}. Give age and qx as CSV instead.")


def _has_years(part: Part) -> bool:
    return next(iter(part.entries))[1] >= _FIRST_CALENDAR_YEAR


def _is_select(part: Part, parts: list[Part]) -> bool:
    """A select period of one year has a single column, and is told from the ultimate table by its description."""
    if len({column for _, column in part.entries}) > 1:
        return not _has_years(part)
    return (
        len(parts) > 1 and part is not parts[-1] and bool(re.search(r"select age|year select", part.description, re.I))
    )


def _ultimate_offset(select: list[Part], ultimate: list[Part]) -> int:
    """The select period, if the ultimate rates are a last column of the select table and so go by age at selection.

    Nothing in the file says so, but the rows are the same, and each goes on smoothly only into its own ultimate rate.
    """
    if len(select) != 1 or len(ultimate) != 1:
        return 0
    rates = {age: entry.value for (age, _), entry in ultimate[0].entries.items()}
    columns = sorted({column for _, column in select[0].entries})
    ends = {age: entry.value for (age, column), entry in select[0].entries.items() if column == columns[-1]}
    years = len(columns)
    ages = [age for age, end in ends.items() if age >= 30 and end > 0 and rates.get(age) and rates.get(age + years)]
    if years < _LONG_SELECT_PERIOD or ends.keys() != rates.keys() or not ages:
        return 0
    own, attained = (median(abs(math.log(ends[age] / abs(rates[age + on]))) for age in ages) for on in (0, years))
    return years if 2 * own < attained else 0


def _are_pieces(parts: list[Part]) -> bool:
    """Whether each goes on where the one before ends, as when the step between ages changes."""
    return all(max(first.entries)[0] < min(second.entries)[0] for first, second in pairwise(parts)) and all(
        "minimum" in part.description.casefold() for part in parts[1:]
    )


def _chosen(source: str, parts: list[Part], wanted: str | None) -> Part:
    numbered = {str(number): part for number, part in enumerate(parts, 1)}
    found = [part for part in parts if wanted and not wanted.isdigit() and wanted in letters(part.description)]
    if wanted in numbered or len(found) == 1:
        return found[0] if found else numbered[str(wanted)]
    listing = "; ".join(f"{number}, {part.description[:100]!r}" for number, part in numbered.items())
    raise InputError(
        f"{source} has the tables {listing}. Choose one by its number or by words of its own, "
        f"as in {example(source, table=len(parts))}."
    )


def _by_age(document: Document, parts: list[Part], year: int | str | None) -> LifeRates:
    source = document.source
    years = sorted({column for part in parts if _has_years(part) for _, column in part.entries})
    if year is not None and not years:
        raise InputError(f"{source} has no column for each year. Leave year out.")
    if years and str(year) not in map(str, years):
        raise InputError(
            f"{source} has tables for the years {years[0]} to {years[-1]}. "
            f"Choose one, as in {example(source, year=years[-1])}."
        )
    found = {
        age: entry
        for part in parts
        for (age, column), entry in sorted(part.entries.items())
        if not years or str(column) == str(year)
    }
    ages, entries = [*map(float, found)], list(found.values())
    values = [entry.value for entry in entries]
    if values[0] >= 1 and values[-1] < values[0] / 4 and max(values) == values[0]:
        return from_survivors(ages, values, lambda row: entries[row].place)._replace(note=" It counts survivors.")
    while len(values) > 1 and values[-1] == 0:  # Some tables are filled out with zeros.
        del ages[-1], values[-1]
    _check_shape(document, ages, values)
    is_abridged = "abridged" in document.name.casefold()
    for (before, age), entry in zip(pairwise(ages), entries[1:], strict=False):
        if age - before > (5 if is_abridged else 1):
            raise InputError(
                f"{entry.place}: the ages jump from {before:g} to {age:g}. Give a table with a rate for each age."
            )
    return LifeRates(ages, [_probability(entry) for entry in entries[: len(ages)]])


def _check_shape(document: Document, ages: list[float], values: list[float]) -> None:
    """Some tables of factors, and of other ways to leave a group, are filed under mortality."""
    adult = [value for age, value in zip(ages, values, strict=True) if age >= 15]
    third = len(adult) // 3
    if ages[0] < 60 and min(values) > _LEAST_FACTOR:
        raise InputError(f"{document.source}: {document.name!r} holds factors, too large for death rates. {_OTHER}")
    if third > 5 and median(adult[-third:]) < median(adult[:third]) > adult[-1]:
        raise InputError(f"{document.source}: {document.name!r} falls with age, as death rates do not. {_OTHER}")


def _probability(entry: Entry) -> float:
    if not 0 <= entry.value <= 1:
        raise InputError(f"{entry.place}: {entry.value:g} is not a probability. Correct it.")
    return entry.value


def _select_rows(source: str, parts: list[Part]) -> list[list[float]]:
    rows: dict[int, dict[int, float]] = {}
    for part in parts:
        first = min(column for _, column in part.entries)  # Durations count from 1, or in Canada from 0.
        if first > 1:
            raise InputError(f'{source} has no select rates for the first year. Set table = "ultimate".')
        # British tables may have a row for each attained age, not for each age at selection.
        by_attained_age = "[x-t]" in part.description.replace(" ", "")
        for (age, column), entry in part.entries.items():
            duration = column - first
            rows.setdefault(age - duration * by_attained_age, {})[duration] = _probability(entry)
    whole = {age: row for age, row in sorted(rows.items()) if len(row) == max(row) + 1}
    return [[float(age), *(row[duration] for duration in range(len(row)))] for age, row in whole.items()]
