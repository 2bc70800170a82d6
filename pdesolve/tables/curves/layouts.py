"""Curves that are not a column of times beside a column of values: tenors across, and EIOPA's sheets."""

import re
from dataclasses import replace
from datetime import date

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.tables.columns import Column, unit_power
from pdesolve.tables.curves.quotes import Points, Quotes
from pdesolve.tables.entries import example, has_unit, in_order
from pdesolve.tables.layout import is_blank
from pdesolve.tables.numbers import is_number
from pdesolve.tables.table import Table
from pdesolve.tables.text import Record
from pdesolve.tables.times import date_orders, is_date, parse_date, parse_tenor

EIOPA_SHEET, EIOPA_HEADING = "RFR_spot_no_VA", "Main menu"
_NOT_QUOTED = {"", "n/a", "na", "nd", "nan", "#n/a", ".", "-"}


def tenors_across(table: Table, rows: list[Record]) -> Quotes | None:
    """A column for each tenor and a row for each day, if that is the layout."""
    tenors = {column: years for column in table.columns if (years := parse_tenor(_bare(column))) is not None}
    if len(tenors) < 2:
        return None
    if len(set(tenors.values())) < len(tenors):
        raise InputError(f"{table.path} has the same tenor twice among {table.listing()}. Remove one.")
    table.survey(list(tenors))
    is_treasury = _is_treasury(table, rows, list(tenors))
    days: dict[date | None, Points] = {}
    for day, row in zip(_days(table, rows, is_treasury), rows, strict=True):
        quoted = [column for column in tenors if str(row[1][column.index]).strip().casefold() not in _NOT_QUOTED]
        quoted.sort(key=tenors.__getitem__)
        units = [replace(c, unit="%") if is_treasury and not unit_power(c.unit) else c for c in quoted]
        if quoted:
            values = [table.numbers(column, [row])[0] for column in units]
            days[day] = Points([tenors[column] for column in quoted], values, [(row[0], c.label) for c in quoted])
    if not days:
        raise InputError(f"{table.path} has no number under its tenors. Fill in a row.")
    quotes = Quotes(days, has_tenors=True, has_unit=is_treasury or all(has_unit(column, rows) for column in tenors))
    if is_treasury:
        return replace(quotes, layout="the US Treasury's layout, in percent", quote="par", compounding="semiannual")
    return quotes


def _bare(column: Column) -> str:
    return re.sub(r"\s*(\(.*\)|%)$", "", column.heading)


def _is_treasury(table: Table, rows: list[Record], tenors: list[Column]) -> bool:
    """Its real yields have no months, and figures that were made fractions have more than its two decimals."""
    units = {re.sub(r"^[\d._]+", "", column.name) for column in tenors}
    if not table.column("date") or not {"mo", "yr"} <= units <= {"mo", "month", "yr"}:
        return False
    cells = [str(row[column.index]).strip() for _, row in rows for column in tenors if is_number(row[column.index])]
    small = [re.fullmatch(r"-?0?[.,][01]\d*|0", cell) for cell in cells]
    is_fractions = all(small) and any(len(cell) > 4 for cell in cells)
    return not is_fractions or all(has_unit(column, rows) for column in tenors)


def _days(table: Table, rows: list[Record], is_treasury: bool) -> list[date] | list[None]:
    dated = table.column("date") or next((c for c in table.columns if is_date(rows[0][1][c.index])), None)
    if dated is None:
        if len(rows) > 1:
            raise InputError(f"{table.path} has {len(rows)} rows under its tenors. Keep one, or add a column Date.")
        return [None]
    orders = date_orders(cells[dated.index] for _, cells in rows)
    # The Treasury writes the month first. A copy with another separator was saved in another locale.
    if is_treasury and table.separator == "," and "mdy" in orders and "/" in str(rows[0][1][dated.index]):
        orders = frozenset({"mdy"})
    days = table.read(dated, rows, lambda cell: parse_date(cell, orders))
    in_order(table, dated, rows, days)
    return days


def eiopa(table: Table, rows: list[Record], name: str | None) -> Quotes | None:
    """A column for each country, with the Smith-Wilson parameters above the rates, if that is the layout."""
    for time in table.columns[:2]:
        labels = [str(cells[time.index]).strip().casefold() for _, cells in rows[:12]]
        if {"llp", "ufr", "va"} <= set(labels):
            break
    else:
        return None
    countries = [column for column in table.columns[time.index + 1 :] if column.heading]
    if name is None and len(countries) != 1:
        raise InputError(
            f"{table.path} has EIOPA's curves for {', '.join(column.heading for column in countries[:4])} and others. "
            f"Choose one, as in {example(table.path, column='Euro')}."
        )
    country = countries[0] if name is None else table.column(str(name))
    if country is None or country not in countries:
        raise unknown_name(f"column in {table.path}", name, [column.heading for column in countries])
    dated = re.search(r"_(\d\d?)_(\d\d?)_(\d{4})_", str(rows[0][1][country.index]))
    day = f" on {dated[3]}-{dated[2]:0>2}-{dated[1]:0>2}" if dated else ""
    rows = [row for row in rows[labels.index("va") + 1 :] if not is_blank(row[1][time.index])]
    if not rows or table.sheet == "VA":  # That sheet has the adjustment alone.
        raise InputError(f"{table.path} has no curve under these parameters. Choose a sheet such as {EIOPA_SHEET}.")
    table.survey([time, country])
    times, values = table.numbers(time, rows), table.numbers(country, rows)
    points = Points([*times], values, [(number, country.label) for number, _ in rows])
    layout = f"EIOPA's layout, for {country.heading}{day}"
    return Quotes({None: points}, has_unit=True, layout=layout, quote="zero", compounding="annual")
