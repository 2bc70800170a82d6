"""Times as people write them: tenors such as 3M, dates in the usual spellings, and the day counts between dates."""

import calendar
import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from numbers import Real
from typing import Any, TypeAlias

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.tables.columns import letters

# Years from now, or a date that needs a valuation date to become that.
Time: TypeAlias = float | date

ORDERS = frozenset({"dmy", "mdy", "ymd"})
DAY_COUNTS = ("actual/365", "actual/360", "actual/actual", "30/360", "30e/360")
_OTHER_SPELLINGS = {"a365": "actual365", "a360": "actual360", "bondbasis": "30360"}
_SPANS = {"d": (1, 365), "w": (7, 365), "m": (1, 12), "y": (1, 1)}
_SPAN = re.compile(
    r"(\d{1,5}(?:[.,]\d\d?)?)[ -]?(d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?)(?![a-z])\.? ?"
)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK_TIME = re.compile(r"(?:t|,? (?:at |@ )?)\d\d?:[\d:.]+ ?(?:[ap]m)? ?(?:[a-z]{1,4}|[-+]\d\d:?\d\d)?$")
# Markets look decades ahead, and their records go back to the 1980s.
_FIRST_YEAR_OF_TWO_DIGITS = 1980
# Day 0 and the units to a day of spreadsheets' and Unix's counts, and the years in which one is taken for a date.
_COUNTS = ((date(1899, 12, 30), 1), (date(1970, 1, 1), 86_400), (date(1970, 1, 1), 86_400_000))
_COUNTED = (date(_FIRST_YEAR_OF_TWO_DIGITS, 1, 1), date(_FIRST_YEAR_OF_TWO_DIGITS + 100, 1, 1))


def parse_tenor(cell: Any) -> float | None:
    """The years in 3M, 2 Yr, 1Y6M or O/N, if this is a tenor. A month is a twelfth of a year, and a day 1/365."""
    text = _plain(cell) if isinstance(cell, str) else ""
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    if not text or _SPAN.sub("", text):
        return None
    spans = [(float(count.replace(",", ".")), *_SPANS[unit[0]]) for count, unit in _SPAN.findall(text)]
    return sum(count * length / year for count, length, year in spans)


def is_date(cell: Any) -> bool:
    return isinstance(cell, date) or bool(_readings(str(cell)))


def is_time(cell: Any) -> bool:
    """Whether this is a tenor or a date."""
    return is_date(cell) or parse_tenor(cell) is not None


def date_orders(cells: Iterable[Any], orders: frozenset[str] = ORDERS) -> frozenset[str]:
    """The orders of day, month and year that a column leaves open. A cell at odds with those above is passed over."""
    for cell in cells:
        orders = orders.intersection(_readings(str(cell))) or orders
    return orders


def parse_date(cell: Any, orders: Collection[str] = ORDERS) -> date:
    """The date in a cell, without any time of day. It must be the same under all of `orders` that fit it."""
    if isinstance(cell, date) and cell == cell:  # pandas' missing date is a date that differs from itself.
        return cell.date() if isinstance(cell, datetime) else cell
    readings, shown = _readings(str(cell)), repr(str(cell).strip()[:40])
    found = sorted({day for order, day in readings.items() if not order or order in orders})
    if len(found) == 1:
        return found[0]
    if found:
        fault = f"could be {' or '.join(map(str, found))}, and no other date shows which"
    else:
        fault = "has its day and month in another order than the dates before it" if readings else "is not a date"
    raise InputError(f"{shown} {fault}. Write it as year-month-day.")


def parse_time(cell: Any, orders: Collection[str] = ORDERS) -> Time:
    """A tenor in years, or a date. Plain numbers are the caller's to read, since they follow a decimal mark."""
    if not is_time(cell):
        raise InputError(f"{str(cell).strip()[:40]!r} is not a time. Give years, a tenor such as 3M, or a date.")
    tenor = parse_tenor(cell)
    return parse_date(cell, orders) if tenor is None else tenor


def as_dated(cell: Any, is_birth: bool = False) -> Any:
    """The date that 20250307, a spreadsheet's 45723 or Unix's 1741305600 stands for, or else the cell as it is.

    Only for where a date is expected: no time in years is so large.
    """
    if getattr(getattr(cell, "dtype", None), "kind", "") == "M":
        return cell.astype("datetime64[D]").item()
    is_digits = isinstance(cell, str) and re.fullmatch(r" *\d{5,13}(\.\d+)? *", cell, re.ASCII)
    number: Any = float(cell) if is_digits else cell
    if not (is_digits or isinstance(cell, Real)) or not 1e4 < number < 1e13:
        return cell
    for day_zero, per_day in _COUNTS:
        # Members are born before any option's dates.
        earliest = day_zero if is_birth and per_day == 1 else _COUNTED[0]
        if (earliest - day_zero).days <= number / per_day < (_COUNTED[1] - day_zero).days:
            return day_zero + timedelta(int(number / per_day))
    return _readings(str(int(number))).get("", cell)


def day_count_named(name: Any) -> str:
    """One of DAY_COUNTS, from a spelling such as ACT/365F or Actual/Actual (ISDA)."""
    if type(name) is str and name in DAY_COUNTS:
        return name
    key = re.sub(r"(?<=365)f(ixed)?$|(?<=actual)isda$", "", re.sub("act(?!ual)", "actual", letters(str(name))))
    for known in DAY_COUNTS:
        if letters(known) == _OTHER_SPELLINGS.get(key, key):
            return known
    raise unknown_name("day_count", name, DAY_COUNTS)


def years_between(start: date, end: date, day_count: str = DAY_COUNTS[0]) -> float:
    """The year fraction, as the 2006 ISDA definitions have it. It is negative if `end` comes first."""
    day_count = day_count_named(day_count)
    if day_count == "actual/actual":
        return end.year - start.year + _share_of_year(end) - _share_of_year(start)
    if day_count.startswith("actual"):
        return (end - start).days / int(day_count[-3:])
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 or day_count == "30e/360" else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def _share_of_year(day: date) -> float:
    return (day - date(day.year, 1, 1)).days / (365 + calendar.isleap(day.year))


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removeprefix("'")


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, date]:
    """The date under each order that fits, or under "" if the spelling leaves no doubt.

    General date parsers fill in missing parts and swap day and month to make a date fit, which is to be avoided here.
    """
    text = _CLOCK_TIME.sub("", _WEEKDAY.sub("", _plain(text[:80])))
    text = re.sub(r"^((?:19|2[01])\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3 or not re.fullmatch(r"[0-9a-z][0-9a-z ,./-]*", text):
        return {}
    named = [part.isalpha() for part in parts]
    if not any(named) and not re.fullmatch(r"\d+([./ -]) ?\d+\1 ?\d+\.?", text):
        return {}
    if len(parts[0]) == 4 and not named[0]:
        orders = {"": "ymd"}
    elif any(named):
        orders = {"": "mdy" if named[0] else "dmy"}
    else:
        orders = {order: order for order in ORDERS if order != "ymd" or "-" in text}
    readings = {}
    for key, order in orders.items():
        with suppress(ValueError):
            readings[key] = _date(*(parts[order.index(part)] for part in "ymd"))
    return readings


def _date(year: str, month: str, day: str) -> date:
    if len(year) not in (2, 4) or len(day) > 2 or (len(year) == 4 and not "1800" <= year < "2400"):
        raise ValueError(year)
    if month.isalpha():
        (month,) = (str(n) for n, name in enumerate(_MONTHS.split(), 1) if len(month) > 2 and name.startswith(month))
    elif len(month) > 2:
        raise ValueError(month)
    first = _FIRST_YEAR_OF_TWO_DIGITS
    return date(int(year) if len(year) == 4 else first + (int(year) - first) % 100, int(month), int(day))
