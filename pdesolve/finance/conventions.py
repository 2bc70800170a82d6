"""What a curve's numbers mean: its quote, compounding and dates, from its keys, its file and its parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.checked import Setting
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.parameters import LARGEST_FRACTION
from pdesolve.finance.term_structure import PERIODS, continuous_rates, forwards, par_forwards
from pdesolve.limits import MAX_YEARS
from pdesolve.tables.columns import Column, letters
from pdesolve.tables.curves import headings
from pdesolve.tables.curves.quotes import Points, Quotes
from pdesolve.tables.entries import example
from pdesolve.tables.times import DAY_COUNTS, day_count_named, parse_date, years_between
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY

INSTANTANEOUS = "instantaneous"
_MEANINGS = {
    "zero": "zero rates",
    "discount": "discount factors",
    "par": "par yields",
    "implied": "implied volatilities",
}
_ALLOWED = {
    RATE: (INSTANTANEOUS, "zero", "discount", "par"),
    VOLATILITY: (INSTANTANEOUS, "implied"),
    MONEY: (INSTANTANEOUS,),
    MONEY_A_YEAR: (INSTANTANEOUS,),
}
_CHOICES = {"shape": ("step", "linear"), "quote": (INSTANTANEOUS, *_MEANINGS), "compounding": tuple(PERIODS)}
_UNIT_BY_NAME = {"rate": RATE, "volatility": VOLATILITY}
_PLAIN_VALUES = ("", "value", "values", "rate", "r", "rates", "q", "interest", "forward", "volatility", "vol", "sigma")
# Market rates of this size are rarer than percentages below 1, so they need their percent sign.
DOUBTFUL_RATE = 0.3
# Values that fall from between this and 1 are more likely discount factors than rates.
_LEAST_FIRST_FACTOR = 0.8
# No bond market closes for longer.
_LONGEST_CLOSURE = 7


@dataclass(frozen=True)
class Terms:
    """The keys that may stand beside a curve's points or file. None is a key left out."""

    shape: str | None = None
    quote: str | None = None
    compounding: str | None = None
    valuation_date: date | None = None
    day_count: str | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Terms":
        found = {key: given[key] for key in TERMS if given.get(key) is not None}
        for key, choices in _CHOICES.items():
            if key in found and (word := letters(str(found[key]))) in choices:
                found[key] = word
            elif key in found:
                raise unknown_name(f"curve {key}", found[key], choices)
        if "day_count" in found:
            found["day_count"] = day_count_named(found["day_count"])
        if "valuation_date" in found:
            try:
                found["valuation_date"] = parse_date(found["valuation_date"])
            except InputError as error:
                raise InputError(f"valuation_date: {error}") from None
        return cls(**found)


TERMS = tuple(field.name for field in fields(Terms))


class Reading(NamedTuple):
    """The instantaneous curve that quotes stand for, plain data that gives it again, and a sentence on it."""

    times: Array
    values: Array
    shape: str
    spec: dict[str, Any]
    note: str


def interpret(quotes: Quotes, terms: Terms, setting: Setting) -> Reading:
    """Read quotes for a parameter. The problem's `valuation_date` and `day_count` hold where the curve has none."""
    terms, unit = conventions(quotes, terms, setting), _unit(setting)
    problem = Terms.read({key: setting.others.get(key) for key in ("valuation_date", "day_count")})
    day = _day(quotes, terms, terms.valuation_date or problem.valuation_date)
    points = quotes.days[day]
    times, counted = _years(quotes, points, terms, problem)
    _check_sizes(quotes, points, terms, unit)
    spec: dict[str, Any] = {"times": [str(time) if counted else time for time in points.times], "values": points.values}
    if terms.quote == INSTANTANEOUS:
        starts, values = times, continuous_rates(np.array(points.values), terms.compounding or "continuous")
        spec["shape"] = terms.shape or "step"
    else:
        starts, values = _forward_curve(quotes, points, times, terms)
        spec["quote"] = terms.quote
    kept = ("compounding", "valuation_date", "day_count") if counted else ("compounding",)
    spec |= {key: str(getattr(terms, key)) for key in kept if getattr(terms, key)}
    note = ""
    if counted or quotes.notes or terms.quote != INSTANTANEOUS or (quotes.source and unit in LARGEST_FRACTION):
        note = _note(quotes, terms, setting, day, counted, times[-1])
    return Reading(starts, values, terms.shape or "step", spec, note)


def conventions(quotes: Quotes, terms: Terms, setting: Setting) -> Terms:
    """The terms with their quote and compounding settled. This much needs no dates."""
    quote = terms.quote or quotes.quote or _quote_by_headings(quotes, terms, setting)
    allowed, where = _ALLOWED.get(_unit(setting), _CHOICES["quote"]), quotes.source or "the curve"
    if quote not in allowed:
        raise InputError(
            f"{where} holds {_MEANINGS[quote]}, which {setting.name} cannot be. "
            f"Give another curve, or a quote from: {', '.join(allowed)}."
        )
    if terms.shape and quote != INSTANTANEOUS:
        raise InputError(f"{_MEANINGS[quote]} are joined with flat forwards, so {where} has no shape. Leave it out.")
    is_rate = quote in ("zero", "par") or (quote == INSTANTANEOUS and "zero" in allowed)
    if terms.compounding and not is_rate and quote != "discount":
        raise InputError(f"compounding applies to rates, which {where} does not hold. Leave it out.")
    compounding = terms.compounding or quotes.compounding
    if compounding is None and quote in ("zero", "par"):
        stated = [line for line in quotes.title.splitlines() if "compound" in line.casefold()]
        found = headings.compounding_in(quotes.heading) or headings.compounding_in(" ".join(stated))
        compounding = found or ("continuous" if quote == "zero" and not stated else None)
        if compounding not in PERIODS:
            raise InputError(
                f"{where} holds {_MEANINGS[quote]}, but does not show them to be continuous, annual or semiannual. "
                f"Say which they are, as in {_example(quotes, terms, compounding='annual')}."
            )
    elif compounding is None and (in_unit := _compounding_in_unit(quotes)):
        compounding = in_unit
    return replace(terms, quote=quote, compounding=compounding if is_rate else None)


def _compounding_in_unit(quotes: Quotes) -> str | None:
    found = headings.compounding_in(Column.from_heading(1, quotes.heading).unit)
    return found if found in ("annual", "semiannual") else None


def _unit(setting: Setting) -> str:
    return setting.unit or _UNIT_BY_NAME.get(setting.name, "")


def _quote_by_headings(quotes: Quotes, terms: Terms, setting: Setting) -> str:
    unit = _unit(setting)
    if not quotes.source or unit in (MONEY, MONEY_A_YEAR):
        return INSTANTANEOUS
    time, value = Column.from_heading(0, quotes.time_heading), Column.from_heading(1, quotes.heading)
    # The rate of impatience is called discount, and a column of that name holds no discount factors.
    is_own = value.name == setting.name
    if not is_own and (quote := headings.quote_in(quotes.heading, short=unit in LARGEST_FRACTION)):
        return quote
    if unit not in LARGEST_FRACTION:
        return INSTANTANEOUS
    points = next(iter(quotes.days.values()))
    first, values = points.times[0], points.values
    is_own = is_own or (bool(value.name) and f"_{setting.name}".endswith(f"_{value.name}"))
    to_maturity = (
        quotes.has_tenors
        or isinstance(first, date)
        or headings.is_maturity(time.heading)
        or _compounding_in_unit(quotes)
        or (headings.is_market_rate(value.heading) and not is_own)
        or headings.quote_in(quotes.title) in _MEANINGS
        or (unit == RATE and not quotes.has_unit and _LEAST_FIRST_FACTOR < values[0] <= 1 and values[-1] < values[0])
    )
    is_plain = time.called("", "time", "times", "t") and (is_own or value.name.split("_")[-1] in _PLAIN_VALUES)
    # Nothing is quoted to a maturity of 0.
    if not to_maturity and (is_plain or first == 0):
        return INSTANTANEOUS
    others = _ALLOWED[unit][1:]
    shown = f" under {time.label} and {value.label}" if time.heading else ""
    raise InputError(
        f"{quotes.source} does not show whether the values{shown} are {', '.join(map(_MEANINGS.__getitem__, others))} "
        f"or instantaneous. Give its quote ({', '.join(others)} or instantaneous), as in "
        f"{_example(quotes, terms, quote=others[0])}."
    )


def _example(quotes: Quotes, terms: Terms, **keys: str) -> str:
    return example(quotes.source, **{**quotes.options, **vars(terms), **keys})


def _day(quotes: Quotes, terms: Terms, valuation_date: date | None) -> date | None:
    """The row to read: the last up to the valuation date."""
    days = sorted(day for day in quotes.days if day)
    if not days or valuation_date is None:
        return max(days, default=None)
    recent = [day for day in days if 0 <= (valuation_date - day).days <= _LONGEST_CLOSURE]
    if not recent:
        raise InputError(
            f"{quotes.source} has curves from {days[0]} to {days[-1]}, and none for {valuation_date} or the week "
            f"before. Get that day's file, or choose a row, as in "
            f"{_example(quotes, terms, valuation_date=str(days[-1]))}."
        )
    return recent[-1]


def _years(quotes: Quotes, points: Points, own: Terms, problem: Terms) -> tuple[Array, str]:
    """The times in years, and how they were counted if they are dates."""
    start, day_count = own.valuation_date or problem.valuation_date, own.day_count or problem.day_count or DAY_COUNTS[0]
    years: list[float] = []
    counted = ""
    for index, time in enumerate(points.times):
        if isinstance(time, date):
            if start is None:
                raise InputError(
                    f"{quotes.place(points, index)}: its time is a date, so a valuation_date is needed, as in "
                    f"{_example(quotes, own, valuation_date='YYYY-MM-DD')}."
                )
            counted = f"{day_count} from {start}"
            time = years_between(start, time, day_count)
        if years and time <= years[-1]:
            raise InputError(f"{quotes.place(points, index)}: times must increase; sort them and remove repeats.")
        years.append(time)
    if counted and problem.valuation_date:
        theirs = f"{problem.day_count or DAY_COUNTS[0]} from {problem.valuation_date}"
        if counted != theirs:
            raise InputError(
                f"the curve counts its dates {counted}, and the problem {theirs}. "
                "Leave valuation_date and day_count out of the curve."
            )
    return np.array(years), counted


def _check_sizes(quotes: Quotes, points: Points, terms: Terms, unit: str) -> None:
    """The whole curve is judged, since percentages may be small up to the horizon and give themselves away later."""
    values, quote = np.array(points.values), terms.quote
    remedy = "add (%) to the heading" if quotes.source else "divide them by 100"
    if quote == "discount":
        wrong, fault = (values <= 0) | (values > 2), f"is no discount factor. If these are prices per 100, {remedy}."
    elif quote == "implied" and values.min() < 0:
        wrong, fault = values < 0, "is no volatility. Correct it."
    else:
        unit = unit if quote == INSTANTANEOUS and not terms.compounding else VOLATILITY if quote == "implied" else RATE
        largest = LARGEST_FRACTION.get(unit, np.inf)
        fault = f"is too large for a fraction. If the values are percentages, {remedy}."
        if quote in ("zero", "par") and quotes.source and not quotes.has_unit and np.abs(values).max() < largest:
            largest = DOUBTFUL_RATE
            fault = f"could be a fraction or a percentage. For percentages, {remedy}; else write 0.45 as 45%."
        wrong = np.abs(values) >= largest
    if wrong.any():
        index = int(np.argmax(wrong))
        raise InputError(f"{quotes.place(points, index)}: {values[index]:g} {fault}")


def _forward_curve(quotes: Quotes, points: Points, times: Array, terms: Terms) -> tuple[Array, Array]:
    """The times from which each forward rate or forward volatility holds, and those."""
    quote, compounding, values = terms.quote, terms.compounding or "continuous", np.array(points.values)
    if times[0] < 0 or times[-1] <= 0 or times[-1] > MAX_YEARS:
        place = quotes.place(points, 0 if times[0] < 0 else len(times) - 1)
        raise InputError(f"{place}: a maturity must lie ahead, by at most {MAX_YEARS:g} years. Correct or remove it.")
    if quote == "discount" and times[0] == 0 and values[0] != 1:
        raise InputError(f"{quotes.place(points, 0)}: the discount factor for today is 1; got {values[0]:g}.")
    skipped = int(times[0] == 0)
    times, values = times[skipped:], values[skipped:]
    if quote == "implied":
        variances = forwards(times, values**2 * times)
        found = np.sqrt(np.where(variances < -1e-12, np.nan, np.maximum(variances, 0.0)))
        fault = "has less total variance than the maturity before, so no forward volatility gives it"
    else:
        if quote == "par":
            found = par_forwards(times, values, compounding)
        else:
            totals = -np.log(values) if quote == "discount" else continuous_rates(values, compounding) * times
            found = forwards(times, totals)
        found = np.where(np.abs(found) < LARGEST_FRACTION[RATE], found, np.nan)
        fault = "needs a forward rate of 100% or more in size since the time before"
    if np.isnan(found).any():
        index = int(np.argmax(np.isnan(found)))
        place = quotes.place(points, index + skipped)
        raise InputError(f"{place}: {values[index]:g} {fault}. Correct or remove it, or check the quote.")
    return np.append(0.0, times[:-1]), found


def _note(quotes: Quotes, terms: Terms, setting: Setting, day: date | None, counted: str, last: float) -> str:
    meaning = _MEANINGS.get(terms.quote or "", "instantaneous values")
    if terms.compounding:
        meaning += f" with {terms.compounding} compounding"
    if terms.quote == INSTANTANEOUS:
        meaning += ", joined by lines" if terms.shape == "linear" else ", each held until the next"
    else:
        meaning += f", joined with flat forward {'variances' if terms.quote == 'implied' else 'rates'}"
    details = [quotes.layout, f"the row for {day}" if day else "", f"dates counted {counted}" if counted else ""]
    where = quotes.source or "the curve"
    if any(details):
        where += f" ({'; '.join(filter(None, details))})"
    sentences = [f"{where} is read as {meaning}.", *quotes.notes]
    if terms.quote != INSTANTANEOUS and setting.horizon > last * (1 + 1e-9):
        sentences.append(f"It ends at {last:.4g} years, and the last forward is carried on to {setting.horizon:g}.")
    return " ".join(sentences)
