"""Which columns give parameters, and which are the user's own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from pdesolve.batches.chains.cells import reading
from pdesolve.batches.chains.terms import Terms
from pdesolve.batches.chains.vocabulary import bare
from pdesolve.batches.job import Job
from pdesolve.batches.matching import Matching
from pdesolve.batches.members import recognise_members
from pdesolve.batches.sheet import Match, Sheet
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.finance.dates import CALENDAR
from pdesolve.tables.columns import Column, letters
from pdesolve.tables.table import only_column

# Other names for a parameter. They are asked about, not accepted, since each has other meanings too.
_SYNONYMS = {
    "kind": ("type", "optiontype", "putcall", "callput", "cp", "pc", "right"),
    "spot": ("s", "s0", "underlyingprice", "stockprice", "shareprice"),
    "strike": ("k", "exerciseprice"),
    "maturity": ("t", "expiry", "expiration", "expirydate", "timetoexpiry", "tenor", "term", "ttm", "years"),
    "horizon": ("t", "term", "years", "maturity", "yearstoretirement"),
    "rate": ("r", "rf", "interest", "riskfree"),
    "dividend_yield": ("q", "yield", "div", "divyield"),
    "volatility": ("sigma", "σ", "iv", "impliedvol", "impvol"),
    "exercise": ("style",),
    "income": ("salary", "wage", "wages"),
    "wealth": ("savings", "balance"),
    "drift": ("mu", "expectedreturn"),
}
# Words that give a heading away wherever they stand in it, as in "Monthly salary".
_TELLING = {
    "income": {"salary", "wage", "wages", "earnings", "pay"},
    "wealth": {"pot", "savings"},
    "retirement_age": {"retirement", "retire"},
    "horizon": {"retirement", "retire"},
    "date_of_birth": {"birth"},
}
# Everyday headings that lie one letter from a parameter.
_INNOCENT = ("date", "name", "note", "state", "trade", "rating")


def match_columns(
    job: Job, sheet: Sheet, keep: Collection[str], mapped: Mapping[str, str], is_stacked: bool = False
) -> Matching:
    """The column of each parameter that has one. All columns that look like missing parameters are refused at once."""
    if not sheet.sample:
        raise InputError(f"{sheet.name} has no row under its header. Add one for each problem to solve.")
    found = Matching(job, sheet, {column.index for name in keep for column in sheet.named(name, "keep")})
    columns = _mapped(job, sheet, mapped, found.kept)
    found.mapped = set(columns)
    taken = {column.index for column in columns.values()}
    free = [column for column in found.unused() if column.index not in taken]
    for name in job.parameters:
        if name not in columns and (column := only_column(free, [name], sheet.name)):
            # In bequest_years the last word is no unit.
            columns[name] = column if letters(column.name) == letters(name) else replace(column, unit="")
    for name, column in columns.items():
        is_plain = not job.is_option or name in CALENDAR
        found.matches[name] = Match(column) if is_plain else reading(job, sheet, name, column, name not in found.mapped)
    if job.is_member:
        recognise_members(found)
    terms = Terms(found) if job.is_option else None
    if terms:
        terms.recognise(is_stacked)
    names = [name for name in job.model.model_fields if not (job.is_dated and name in CALENDAR)]
    settled = {*found.matches, *found.facts, *found.overruled, *found.needless, *set(names) - set(job.parameters)}
    for column in found.unused():
        if meant := _meant(bare(column), names, settled):
            unit = "days" if job.is_option and meant == "maturity" and sheet.numbers(column) else ""
            found.doubt(column, meant, f"{job.model.name} has no such parameter.", unit)
    if terms:
        terms.doubt_the_rest()
    found.check()
    if not found.matches:
        raise InputError(
            f"{sheet.name} has no column for a parameter of {job.model.name}; its columns are "
            f"{', '.join(column.label for column in sheet.columns[:12])}. Name them, or map them with "
            f"--map HEADING=parameter, from: {', '.join(job.parameters)}."
        )
    found.matches = dict(sorted(found.matches.items(), key=lambda item: item[1].column.index))
    return found


def _mapped(job: Job, sheet: Sheet, mapped: Mapping[str, str], kept: Collection[int]) -> dict[str, Column]:
    """The columns that the user has named. A parameter may have a unit after it, as in a heading."""
    if not isinstance(mapped, Mapping):
        raise InputError(f'columns must map headings to parameters, as in {{"Vol": "volatility"}}; got {mapped!r}.')
    columns: dict[str, Column] = {}
    for heading, text in mapped.items():
        column, *others = sheet.named(str(heading), "map")
        target = Column.from_heading(0, str(text))
        name = next((name for name in job.parameters if target.called(name)), None)
        if name is None:
            raise unknown_name(f"parameter for column {column.label}", text, job.parameters)
        if others:
            raise InputError(
                f"{sheet.name} has several columns {heading!r}. Map one by its number, {column.index + 1}."
            )
        if name in columns:
            raise InputError(f"Columns {columns[name].label} and {column.label} are both mapped to {name}. Map one.")
        if column.index in kept:
            raise InputError(f"Column {column.label} is both kept and mapped. Do one of the two.")
        has_unit = target.unit and letters(target.name) == letters(name)
        columns[name] = replace(column, unit=target.unit) if has_unit else bare(column)
    return columns


def _meant(column: Column, names: Sequence[str], matched: Collection[str]) -> str | None:
    """The parameter that the heading is nearest to, if it is near and has no column of its own."""
    closeness = {name: _closeness(column, name) for name in names}
    nearest = max(names, key=lambda name: (closeness[name], name not in matched), default=None)
    return nearest if nearest and closeness[nearest] >= 0.75 and nearest not in matched else None


def _closeness(column: Column, name: str) -> float:
    heading, wanted = letters(column.name), letters(name)
    if heading in _INNOCENT or not heading:
        return 0.0
    if heading in _SYNONYMS.get(name, ()) or _TELLING.get(name, set()) & set(column.name.split("_")):
        return 1.0
    ratio = SequenceMatcher(None, heading, wanted).ratio()
    words = column.name.split("_")
    is_part = (
        (len(heading) >= 3 and wanted.startswith(heading))
        or (len(wanted) >= 4 and (heading.startswith(wanted) or heading.endswith(wanted)))
        or f"_{name}_" in f"_{column.name}_"
        or (name == "volatility" and "vol" in words)
        or sorted(heading) == sorted(wanted)
    )
    return max(ratio, 0.75 + ratio / 10) if is_part else ratio
