"""Parameters that vary in time."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sized
from copy import deepcopy
from functools import cached_property
from numbers import Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator

from pdesolve.core.arrays import Array, evaluate
from pdesolve.core.checked import PlainData, Setting
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.singularities import singularities
from pdesolve.finance.conventions import TERMS, Reading, Terms, conventions, interpret
from pdesolve.limits import MAX_DATES
from pdesolve.tables import read_curve
from pdesolve.tables.curves.quotes import Points, Quotes
from pdesolve.tables.times import Time, date_orders, parse_time

_FORMS = "a number, {times, values}, {file}, {start, step_up, per_year} or a function of time"
# A jump at k/n must be seen at k/n, however that was rounded.
_ROUNDING = 1e-14
_GAUSS = np.polynomial.legendre.leggauss(5)


class Curve(PlainData):
    """A function of time in years, continuous from the right. Calls take numbers or arrays."""

    @property
    def constant(self) -> float | None:
        """The value, if it never changes."""
        return None

    @abstractmethod
    def __call__(self, time: ArrayLike) -> Any: ...

    @abstractmethod
    def breaks(self, horizon: float) -> Array:
        """The times in (0, horizon) at which the curve jumps or bends."""

    def jumps(self, horizon: float) -> Array:
        """The breaks at which the value itself jumps."""
        times = self.breaks(horizon)
        after, before = self(times), self(times - 1e-11 * horizon)
        return times[np.abs(after - before) > 1e-7 * (np.abs(after) + np.abs(before))]

    def integral(self, time: ArrayLike) -> Any:
        """The integral from 0 to `time`."""
        ends = np.asarray(time, dtype=float)
        horizon = float(ends.max(initial=0.0))
        knots = np.union1d(self._panels(horizon), self.breaks(horizon))
        totals = np.append(0.0, np.cumsum(self._gauss(knots[:-1], knots[1:])))
        panel = np.maximum(np.searchsorted(knots, ends, side="right") - 1, 0)
        return totals[panel] + self._gauss(knots[panel], ends)

    def samples(self, horizon: float) -> Array:
        """Values that include the extremes over [0, horizon]."""
        return self(np.append(self._panels(horizon), self.breaks(horizon)))

    def extremes(self, horizon: float) -> list[float]:
        if self.constant is not None:
            return [self.constant]
        samples = self.samples(horizon)
        return [float(np.min(samples)), float(np.max(samples))]

    def _panels(self, horizon: float) -> Array:
        return np.array([0.0, horizon])

    def _gauss(self, starts: Array, ends: Array) -> Array:
        points, weights = _GAUSS
        halves = 0.5 * (np.asarray(ends) - starts)
        return halves * (self(np.asarray(starts)[..., None] + halves[..., None] * (1 + points)) @ weights)

    @staticmethod
    def read(given: Any) -> "Curve":
        return as_curve(given)


class Constant(Curve):
    def __init__(self, value: float) -> None:
        self.value = checked_number("the value", value)

    @property
    def constant(self) -> float:
        return self.value

    def __call__(self, time: ArrayLike) -> Any:
        return self.value if isinstance(time, float) else np.full(np.shape(time), self.value)[()]

    def breaks(self, horizon: float) -> Array:
        return np.empty(0)

    def jumps(self, horizon: float) -> Array:
        return np.empty(0)

    def integral(self, time: ArrayLike) -> Any:
        return self.value * (time if isinstance(time, float) else np.asarray(time))

    def spec(self) -> float:
        return self.value


class Table(Curve):
    """Values at given times, held until the next or joined by lines, and flat outside them."""

    def __init__(self, times: Any, values: Any, shape: str = "step") -> None:
        if shape not in ("step", "linear"):
            raise unknown_name("curve shape", shape, ("step", "linear"))
        self.times, self.values, self.shape = checked_numbers("times", times), checked_numbers("values", values), shape
        _check_paired(self.times, self.values)
        if np.any(np.diff(self.times) <= 0):
            raise InputError("times must increase; sort them and remove repeats.")

    def __call__(self, time: ArrayLike) -> Any:
        if self.shape == "linear":
            return np.interp(np.asarray(time, dtype=float), self.times, self.values)
        row = np.searchsorted(self.times, np.multiply(time, 1 + _ROUNDING), side="right") - 1
        return self.values[np.maximum(row, 0)]

    def breaks(self, horizon: float) -> Array:
        return self.times[(self.times > 0) & (self.times < horizon)]

    def spec(self) -> dict[str, Any]:
        return {"times": self.times.tolist(), "values": self.values.tolist(), "shape": self.shape}


class Quoted(Curve):
    """A curve from a file, or one with a quote, tenors or dates. What it means depends on its parameter."""

    def __init__(self, quotes: Quotes, terms: Terms, setting: Setting | None = None) -> None:
        self.quotes, self.terms = quotes, terms
        if setting is not None:
            self._reading = interpret(quotes, terms, setting)

    @cached_property
    def _reading(self) -> Reading:
        return interpret(self.quotes, self.terms, Setting())

    @cached_property
    def table(self) -> Table:
        """The instantaneous values that the quotes stand for."""
        return Table(self._reading.times, self._reading.values, self._reading.shape)

    @property
    def reading(self) -> str:
        return self._reading.note

    def settled(self, setting: Setting) -> Curve:
        if not setting.others and self.quotes.has_dates:  # Each row of a batch may bring its own valuation date.
            conventions(self.quotes, self.terms, setting)
            return self
        return Quoted(self.quotes, self.terms, setting)

    def __call__(self, time: ArrayLike) -> Any:
        return self.table(time)

    def breaks(self, horizon: float) -> Array:
        return self.table.breaks(horizon)

    def spec(self) -> dict[str, Any]:
        return deepcopy(self._reading.spec)


class StepUp(Curve):
    """A step curve that rises by the fraction `step_up`, `per_year` times a year."""

    def __init__(self, start: float, step_up: float, per_year: float = 1) -> None:
        self.start, self.step_up = checked_number("start", start), checked_number("step_up", step_up)
        self.per_year = checked_number("per_year", per_year)
        if not -1 < self.step_up <= 1:
            raise InputError(f"step_up is a fraction in (-1, 1]; got {step_up}. Write 2% as 0.02.")
        if not 0 < self.per_year <= 366:
            raise InputError(f"per_year must be in (0, 366]; got {per_year}.")

    def __call__(self, time: ArrayLike) -> Any:
        rises = np.floor(np.maximum(time, 0.0) * self.per_year * (1 + _ROUNDING))
        return self.start * (1 + self.step_up) ** rises

    def breaks(self, horizon: float) -> Array:
        return np.arange(1, math.ceil(horizon * self.per_year * (1 - _ROUNDING))) / self.per_year

    def spec(self) -> dict[str, Any]:
        return {"start": self.start, "step_up": self.step_up, "per_year": self.per_year}


class SmoothedSteps(Curve):
    """A StepUp that after its first steps grows evenly, with the same integral over each step."""

    _FIRST_STEPS = 12

    def __init__(self, steps: StepUp) -> None:
        self.steps, self._growth = steps, math.log1p(steps.step_up)
        self._from = self._FIRST_STEPS / steps.per_year
        self._level = steps.start * (self._growth / steps.step_up if steps.step_up else 1.0)

    def __call__(self, time: ArrayLike) -> Any:
        even = self._level * np.exp(np.multiply(time, self._growth * self.steps.per_year))
        return np.where(np.less(time, self._from), self.steps(time), even)[()]

    def breaks(self, horizon: float) -> Array:
        return self.steps.breaks(horizon)[: self._FIRST_STEPS]

    def _panels(self, horizon: float) -> Array:
        return np.linspace(0, horizon, 65)

    def spec(self) -> Callable[..., Any]:
        return self.__call__


class Raised(Curve):
    """Another curve plus a number."""

    def __init__(self, curve: Curve, amount: float) -> None:
        self.curve, self.amount = curve, amount

    def __call__(self, time: ArrayLike) -> Any:
        return self.curve(time) + self.amount

    def breaks(self, horizon: float) -> Array:
        return self.curve.breaks(horizon)

    def integral(self, time: ArrayLike) -> Any:
        return self.curve.integral(time) + self.amount * np.asarray(time)

    def samples(self, horizon: float) -> Array:
        return self.curve.samples(horizon) + self.amount

    def spec(self) -> Callable[..., Any]:
        return self.__call__


class Function(Curve):
    """A Python function of time. Jumps and kinks are found by a search, so that grids land on them too."""

    _SEARCH_POINTS = 8192

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._found: dict[float, Array] = {}

    def __call__(self, time: ArrayLike) -> Any:
        times = np.asarray(time, dtype=float)
        return np.broadcast_to(evaluate("the curve", self._on_array, t=times), times.shape)[()]

    def _on_array(self, times: Array) -> Any:
        try:
            return self.function(times[()])
        except (TypeError, ValueError):  # Written for one time, with `if` or `math`.
            return np.vectorize(self.function, otypes=[float])(times)

    def breaks(self, horizon: float) -> Array:
        known = next((found for reach, found in list(self._found.items()) if reach >= horizon), None)
        if known is None:
            found = singularities(self, 0.0, horizon, self._SEARCH_POINTS)
            known = self._found[horizon] = np.array([point for point, _ in found])
        return known[known < horizon * (1 - 1e-12)]

    def _panels(self, horizon: float) -> Array:
        return np.linspace(0, horizon, 513)

    def tabulated(self, horizon: float) -> Table:
        """A table that follows the function closely, for files, which cannot hold code."""
        jumps = self.breaks(horizon)
        times = np.union1d(np.linspace(0, horizon, 2049), np.append(jumps, jumps - 1e-12 * horizon))
        return Table(times, self(times), "linear")

    def spec(self) -> Callable[..., Any]:
        return self.function


def as_curve(given: Any) -> Curve:
    """A curve from any of the forms that users write."""
    if isinstance(given, Curve):
        return given
    if isinstance(given, Real) and not isinstance(given, bool):
        return Constant(float(given))
    if callable(given):
        return Function(given)
    if not isinstance(given, Mapping):
        raise InputError(f"must be {_FORMS}; got {given!r}.")
    if "file" in given:
        options = {key: value for key, value in given.items() if key not in ("file", *TERMS)}
        return Quoted(read_curve(given["file"], **options), Terms.read(given))
    keys = ("times", "values", *TERMS, "file", "start", "step_up", "per_year")
    for key in given:
        if key not in keys:
            raise unknown_name("curve key", key, keys)
    if set(given) - set(TERMS) == {"times", "values"}:
        times, values = _checked_times(given["times"]), checked_numbers("values", given["values"]).tolist()
        _check_paired(times, values)
        if set(given) <= {"times", "values", "shape"} and all(isinstance(time, Real) for time in given["times"]):
            return Table(**given)
        return Quoted(Quotes({None: Points(times, values, [])}), Terms.read(given))
    if set(given) - {"per_year"} == {"start", "step_up"}:
        return StepUp(**given)
    raise InputError(f"must be {_FORMS}; got the keys {', '.join(given) or 'none'}.")


def _number_or_curve(given: Any) -> float | Curve:
    curve = as_curve(given)
    return curve if curve.constant is None else curve.constant


# For a parameter whose field holds a plain number when it is given one.
NumberOrCurve = Annotated[
    float | Curve,
    PlainValidator(_number_or_curve),
    PlainSerializer(lambda value: value.spec() if isinstance(value, Curve) else value),
]


def as_coefficient(curve: Curve) -> Callable[[Any], Any]:
    """The curve, or if it is constant a function that gives one number, so that a solver sees it ignores time."""
    value = curve.constant
    return curve if value is None else lambda time: value


def checked_number(name: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"{name} must be a finite number; got {given!r}.")
    return float(given)


def checked_numbers(name: str, given: Any) -> Array:
    return np.array([checked_number(f"each of {name}", item) for item in _checked_list(name, given)])


def _check_paired(times: Sized, values: Sized) -> None:
    if len(times) != len(values):
        raise InputError(f"there are {len(times)} times and {len(values)} values; give one of each.")


def _checked_times(given: Any) -> list[Time]:
    orders = date_orders(item for item in _checked_list("times", given) if not isinstance(item, Real))
    times = [checked_number("each of times", t) if isinstance(t, Real) else parse_time(t, orders) for t in given]
    if len(set(map(type, times))) > 1:
        raise InputError("times mixes dates with years or tenors. Use one kind.")
    return times


def _checked_list(name: str, given: Any) -> Any:
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or not 0 < len(given) <= MAX_DATES:
        raise InputError(f"{name} must be a list of 1 to {MAX_DATES:,} numbers.")
    return given
