"""Reading a life table: age with qx or lx, as the Human Mortality Database has it too, or an SOA table."""

import re
from os import PathLike
from typing import Any

from pdesolve.core.errors import InputError
from pdesolve.tables.columns import Column, plain_name
from pdesolve.tables.entries import in_order, open_small, small_rows
from pdesolve.tables.life import soa_files
from pdesolve.tables.life.rates import LifeRates, from_survivors
from pdesolve.tables.life.soa import life_rates
from pdesolve.tables.numbers import Cell
from pdesolve.tables.table import Table
from pdesolve.tables.text import Record

_AGES = ("age", "x", "ages", "exact_age", "attained_age", "age_group")
_SELECTORS = {"year": ("year", "period", "cohort"), "sex": ("sex", "gender")}
_SEXES = {
    **dict.fromkeys(("f", "female", "females", "woman", "women"), "female"),
    **dict.fromkeys(("m", "male", "males", "man", "men"), "male"),
}
_DEATHS, _SURVIVORS = {"qx", "nqx", "1qx"}, {"lx"}
# 110+ and 1-4 start at 110 and 1.
_AGE_GROUP = re.compile(r"\s*(\d+)\s*(?:\+|[-–]\s*\d+|(?:and|or) (?:over|older))\s*", re.IGNORECASE)


def read_life_table(
    path: str | PathLike[str],
    *,
    year: int | str | None = None,
    sex: str | None = None,
    column: str | None = None,
    table: int | str | None = None,
    **options: Any,
) -> LifeRates:
    """The ages in a file, and for each the probability of dying before the next.

    `year`, `sex` and `table` choose among several tables in one file. `column` names the column of qx if its
    heading does not. The other options are those of a Table.
    """
    if soa_files.is_xml(path):
        document, unused = soa_files.read_xtbml(path), options
    else:
        expected = (*_AGES, *_DEATHS, *_SURVIVORS, "year", "sex", soa_files.CORNER, *([str(column)] if column else []))
        opened = open_small(path, expected, options, ["year", "sex", "column", "table"])
        if not soa_files.is_export(opened):
            if table is not None:
                raise InputError(f"table is for the Society of Actuaries' files, and {path} is none. Leave it out.")
            return _from_columns(opened, year, sex, column)
        # Its comments are full of words such as age and year, so only the corner cell shows the separator.
        document, unused = soa_files.read_export(open_small(path, [soa_files.CORNER], options)), {}
    for key, value in {"sex": sex, "column": column, **unused}.items():
        if value is not None:
            raise InputError(f"{path} is a Society of Actuaries table, which takes table and year. Leave {key} out.")
    return life_rates(document, table, year)


def _from_columns(table: Table, year: int | str | None, sex: str | None, column: str | None) -> LifeRates:
    rows = small_rows(table)
    age = table.column(_AGES[0]) or table.column(*_AGES)
    if age is None:
        raise _no_column(table)
    by_column = sex is not None and table.column(*_SELECTORS["sex"]) is None
    rate = _rate_column(table, column, _label(sex or "") if by_column else None)
    rows = _selected(table, _selected(table, rows, "year", year), "sex", None if by_column else sex)
    table.survey([age, rate])
    ages = table.numbers(age, [(number, _with_first_age(cells, age)) for number, cells in rows])
    order = in_order(table, age, rows, ages)
    rows, ages = [rows[row] for row in order], [ages[row] for row in order]
    if _words(rate) & _SURVIVORS:
        is_closed = "+" in str(rows[-1][1][age.index])
        return from_survivors(ages, table.numbers(rate, rows), lambda row: table.place(rows[row][0], rate), is_closed)
    _refuse_gaps(table, age, rows, ages)
    qx = table.numbers(rate, rows)
    for (number, _), probability in zip(rows, qx, strict=True):
        if not 0 <= probability <= 1:
            raise InputError(
                f"{table.place(number, rate)}: {probability:g} is not a probability. "
                'For deaths per thousand, head the column "qx (per 1000)".'
            )
    return LifeRates(ages, qx)


def _refuse_gaps(table: Table, age: Column, rows: list[Record], ages: list[float]) -> None:
    """A missing row would spread one year's qx over two. Only abridged tables vary their step, as 0, 1, 5, 10."""
    steps = [(row, ages[row] - ages[row - 1]) for row in range(1, len(ages)) if ages[row] > 5]
    least = min((step for _, step in steps), default=0.0)
    for row, step in steps:
        if step > 1.1 * least:
            raise InputError(
                f"{table.place(rows[row][0], age)}: the ages jump from {ages[row - 1]:g} to {ages[row]:g}. "
                "Add the missing rows, or give lx."
            )


def _rate_column(table: Table, name: str | None, sex: str | None) -> Column:
    """The column of qx, or else of lx. With `sex`, it is the one whose heading names that sex."""
    if name is not None:
        if found := table.column(str(name)):
            return found
        raise InputError(f"{table.path} has no column {name!r}. Choose from: {table.listing()}.")
    for symbols in (_DEATHS, _SURVIVORS):
        matches = [column for column in table.columns if _words(column) & symbols]
        # Lx, the years lived, is not lx.
        matches = [column for column in matches if "Lx" not in column.heading] or matches
        if matches and sex is not None:
            matches = [column for column in matches if sex in map(_label, _words(column))]
            if not matches:
                raise InputError(f"{table.path} has no column for sex {sex!r} among {table.listing()}. Leave sex out.")
        if len(matches) > 1:
            labels = ", ".join(column.label for column in matches)
            raise InputError(
                f'{table.path} has the columns {labels}. Choose one, with sex = "female" or column = "...".'
            )
        if matches:
            return matches[0]
    raise _no_column(table)


def _no_column(table: Table) -> InputError:
    return InputError(f"{table.path} has the columns {table.listing()}. A life table needs age, and qx or lx.")


def _selected(table: Table, rows: list[Record], key: str, wanted: Cell | None) -> list[Record]:
    column = table.column(*_SELECTORS[key])
    if column is None:
        if wanted is not None:
            raise InputError(f"{table.path} has no column {key} among {table.listing()}. Leave {key} out.")
        return rows
    labels = [_label(cells[column.index]) for _, cells in rows]
    choices = list(dict.fromkeys(labels))
    if wanted is None and len(choices) == 1:
        return rows
    chosen = [choice for choice in choices if wanted is not None and _covers(choice, _label(wanted))]
    if len(chosen) != 1:
        listing = ", ".join(choices if len(choices) < 7 else [*choices[:2], "...", choices[-1]])
        example = choices[-1] if choices[-1].isdigit() else f'"{choices[-1]}"'
        missing = "" if wanted is None else f", but none for {wanted}"
        raise InputError(
            f"{table.path}, column {column.label}: there are tables for {listing}{missing}. "
            f'Choose one, as in {{file = "{table.path.name}", {key} = {example}}}.'
        )
    return [row for row, label in zip(rows, labels, strict=True) if label == chosen[0]]


def _covers(label: str, wanted: str) -> bool:
    period = re.fullmatch(r"(\d{4})-(\d{4})", label)
    return label == wanted or bool(period and len(wanted) == 4 and period[1] <= wanted <= period[2])


def _label(cell: Cell) -> str:
    text = plain_name(str(cell).strip().removesuffix(".0")).replace("_", "-")
    return _SEXES.get(text, text)


def _words(column: Column) -> set[str]:
    return {*re.sub(r"\b([ql]) x\b", r"\1x", column.name.replace("_", " ")).split()}


def _with_first_age(cells: list[Cell], age: Column) -> list[Cell]:
    group = _AGE_GROUP.fullmatch(str(cells[age.index]))
    return [*cells[: age.index], group[1], *cells[age.index + 1 :]] if group else cells
