"""Schedules of dates, and problems whose times may be given as dates."""

import math
from collections.abc import Mapping
from datetime import date
from functools import cache
from numbers import Real
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PrivateAttr

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.core.parameters import range_of
from pdesolve.core.problem import Problem
from pdesolve.limits import MAX_DATES
from pdesolve.tables import read_schedule
from pdesolve.tables.times import (
    DAY_COUNTS,
    as_dated,
    date_orders,
    day_count_named,
    is_date,
    is_time,
    parse_date,
    parse_time,
    years_between,
)
from pdesolve.units import YEARS

CALENDAR = ("valuation_date", "day_count")


def as_date(given: Any) -> date:
    return parse_date(as_dated(given))


Date = Annotated[date, BeforeValidator(as_date), PlainSerializer(str)]
DayCount = Annotated[str, AfterValidator(day_count_named)]


def regular_dates(name: str, per_year: float, horizon: float) -> Array:
    """The dates k / per_year for k ≥ 1, and the horizon. `name` is the parameter to blame for too many."""
    count = math.ceil(horizon * per_year * (1 - 1e-12))
    if count > MAX_DATES:
        raise InputError(f"{name} gives {count:,} dates; the limit is {MAX_DATES:,}. Use fewer, or continuous time.")
    return np.append(np.arange(1, count) / per_year, horizon)


class Calendar:
    """Counts the years to dates. `reading` says what it has done."""

    def __init__(self, valuation_date: Any = None, day_count: Any = DAY_COUNTS[0]) -> None:
        try:
            self.today = None if valuation_date is None else as_date(valuation_date)
        except InputError as error:
            raise InputError(f"valuation_date: {error}") from None
        self.day_count = day_count_named(day_count)
        self._remarks: list[str] = []

    @property
    def reading(self) -> str:
        return " ".join([f"Dates are counted {self.day_count} from {self.today}.", *self._remarks])

    def years(self, name: str, day: date) -> float:
        """The years to a date that must not have passed."""
        if self._has_passed(name, day):
            raise InputError(f"{name} is {day}, before the valuation_date {self.today}. Correct one of the two.")
        assert self.today is not None
        return years_between(self.today, day, self.day_count)

    def counted(self, name: str, given: Any) -> Any:
        """A time, a list of times or a list of [time, amount], with years for dates. What has passed is left out."""
        if isinstance(given, date):
            years = 0.0 if name != "maturity" and self._has_passed(name, given) else self.years(name, given)
            self._remarks.append(f"{name} is {given}, in {years:.6g} years.")
            return years
        ahead = [item for item in given if not self._has_passed(name, _time_of(item))]
        if len(ahead) < len(given):
            self._remarks.append(f"{name}: {len(given) - len(ahead)} of {len(given)} have passed, and are left out.")
        if any(_is_pair(item) and item[0] == self.today for item in ahead):
            self._remarks.append(f"{name}: the spot is taken to carry today's still; if it does not, leave that out.")
        times = (self.years(name, time) if isinstance(time, date) else time for time in map(_time_of, ahead))
        return [_with_time(item, time) for item, time in zip(ahead, times, strict=True)]

    def _has_passed(self, name: str, time: Any) -> bool:
        if not isinstance(time, date):
            return False
        if self.today is None:
            raise InputError(f"{name} has the date {time}, so a valuation_date is needed. Give one, or give years.")
        return time < self.today


class Dated(Problem):
    """A problem whose times may be tenors or dates. Its fields hold years, and the dates are kept beside them.

    A subclass declares `valuation_date` and `day_count`. Its times are the parameters in years, and the first of
    each pair in those named in `_schedules`. Those in `_ages` are not counted from today, and so take no date.
    """

    _schedules: ClassVar[tuple[str, ...]] = ()
    _ages: ClassVar[tuple[str, ...]] = ()
    _given_dates: dict[str, Any] = PrivateAttr({})
    _reading: str = PrivateAttr("")

    def __init__(self, /, **values: Any) -> None:
        dates = {}
        for name in time_parameters(type(self)):
            if name in values and type(values[name]) is not float:
                try:
                    values[name] = self._parsed(name, values[name], values.get("valuation_date") is not None)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                if has_dates(values[name]):
                    if name in self._ages:
                        raise InputError(f"{name} is the date {values[name]}. Give years, or give a date_of_birth.")
                    dates[name] = values[name]
        if not dates:
            super().__init__(**values)
            return
        calendar = Calendar(**{key: values[key] for key in CALENDAR if key in values})
        years = {name: calendar.counted(name, given) for name, given in dates.items()}
        try:
            super().__init__(**values | years)
        except InputError as error:
            is_of_dates = any(name in str(error) for name in dates)
            raise InputError(f"{error} {calendar.reading}" if is_of_dates else str(error)) from None
        self._given_dates, self._reading = dates, calendar.reading

    @classmethod
    def _parsed(cls, name: str, given: Any, is_dated: bool) -> Any:
        """The value with its tenors in years and its dates as such. What is neither is left for its field to refuse."""
        if name in cls._schedules and isinstance(given, Mapping) and "file" in given:
            return read_schedule(**given)
        is_list = isinstance(given, list | tuple) or np.ndim(given) > 0
        items = list(given) if is_list else [given]
        times = [as_dated(t) if is_dated or not isinstance(t, Real | str) else t for t in map(_time_of, items)]
        if not any(isinstance(time, str | date) for time in times):
            return given
        orders = date_orders(time for time in times if isinstance(time, str))
        times = [parse_time(t, orders) if isinstance(t, str | date) and is_time(t) else t for t in times]
        for time in times:
            if isinstance(time, str):
                raise InputError(f"must be a number of years, a tenor such as 3M, or a date; got {time[:40]!r}.")
        return list(map(_with_time, items, times)) if is_list else times[0]

    def _dates(self) -> dict[str, Any]:
        return self._given_dates

    def _readings(self) -> list[str]:
        return [*filter(None, [self._reading]), *super()._readings()]


@cache
def time_parameters(model: type[Problem]) -> tuple[str, ...]:
    """The parameters that take dates for times."""
    if not issubclass(model, Dated):
        return ()
    return (*(name for name, field in model.model_fields.items() if range_of(field).unit == YEARS), *model._schedules)


def has_dates(given: Any) -> bool:
    """Whether a time, a list of times or a list of [time, amount] has a date."""
    times = map(_time_of, given) if isinstance(given, list | tuple) else [given]
    return any(isinstance(time, str | date) and is_date(time) for time in times)


def _is_pair(item: Any) -> bool:
    return (isinstance(item, list | tuple) or np.ndim(item) == 1) and len(item) > 0


def _time_of(item: Any) -> Any:
    return item[0] if _is_pair(item) else item


def _with_time(item: Any, time: Any) -> Any:
    return [time, *item[1:]] if _is_pair(item) else time


def nearest_steps(times: Array, dates: Array) -> list[int]:
    """The position in the rising `times` that is nearest to each date."""
    return np.searchsorted(0.5 * (times[1:] + times[:-1]), dates).tolist()
