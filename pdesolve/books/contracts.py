"""A book's inputs: broadcast against each other, and checked row by row."""

import math
from datetime import date
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from pdesolve.books.market import DIVIDENDS, Market, is_curve
from pdesolve.books.periods import CURVES
from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.parameters import LARGEST_FRACTION, Range, range_of
from pdesolve.finance import vanilla
from pdesolve.finance.dates import CALENDAR, Calendar
from pdesolve.finance.vanilla.options import NUMBERS, Options
from pdesolve.limits import MAX_SIZE, MAX_YEARS
from pdesolve.problems.options.contract import OptionProblem
from pdesolve.tables.times import as_dated, date_orders, is_time, parse_time

OK = "ok"
MAX_ROWS = 50_000_000
# The second choice of each is the one that `Options` marks as true.
CHOICES = {"kind": ("put", "call"), "exercise": ("european", "american")}


class Contracts:
    """Flat columns or single values, and the shape that results take. Ranges are those of american-option.

    `market` has any curves and dividends that the rows share, and `notes` says how those and any dates were read.
    """

    def __init__(self, **given: Any) -> None:
        dating = {name: given.pop(name) for name in CALENDAR}
        shared = {name: paid for name in DIVIDENDS if (paid := given.pop(name)) is not None}
        for name in CURVES:
            if is_curve(given[name]):
                shared[name], given[name] = given[name], 0.0
        calendar = Calendar(**dating)
        given["maturity"], date_faults = _in_years(given["maturity"], calendar)
        arrays = {name: _words(name, x) if name in CHOICES else _numbers(name, x) for name, x in given.items()}
        self.shape = _common_shape(arrays)
        self.count = math.prod(self.shape)
        if self.count > MAX_ROWS:
            raise InputError(
                f"The inputs broadcast to {self.count:,} rows, past the limit of {MAX_ROWS:,}. "
                "Check their shapes, or price the book in parts."
            )
        self._columns = {name: _flat(array, self.shape) if array.ndim else array for name, array in arrays.items()}
        self._checked = (*NUMBERS, "price") if "price" in arrays else NUMBERS
        self._date_faults = None if date_faults is None else _flat(np.asarray(date_faults), self.shape)
        self.market, self.notes = None, [calendar.reading] if calendar.today else []
        if shared:
            maturity = arrays["maturity"]
            self.market = Market(shared | dating, float(maturity.max(where=maturity <= MAX_YEARS, initial=0.0)))
            said = " ".join(self.market.notes)
            self.notes = [note for note in self.notes if note not in said] + self.market.notes

    def read(self, part: slice) -> tuple[Options, "Faults"]:
        """Some rows, and what is wrong with any of them."""
        faults = Faults(count := len(range(self.count)[part]))
        if self._date_faults is not None:
            for row in np.flatnonzero(date_faults := self._date_faults[part]):
                faults.add(row, date_faults[row])
        columns, table = self._columns, np.empty((len(self._checked), count))
        call = _check_choice("kind", columns["kind"], part, faults)
        american = _check_choice("exercise", columns["exercise"], part, faults)
        for place, name in enumerate(self._checked):
            table[place] = column[part] if (column := columns[name]).ndim else column
        if not vanilla.put_kernel.all_within(table, ends := _intervals(self._checked)):
            for place, row in np.argwhere(~((table >= ends[:, :1]) & (table <= ends[:, 1:]))):
                faults.add(row, _fault(self._checked[place], table[place, row]))
        return Options(call, american, *[table[place] for place in range(len(NUMBERS))]), faults

    def column(self, name: str, part: slice) -> Array:
        return np.broadcast_to(self._columns[name], self.count)[part]


class Faults:
    """The status of each row. The first fault found in a row stands."""

    def __init__(self, count: int) -> None:
        self.ok, self.status = np.empty(count, dtype=bool), np.empty(count, dtype=object)
        self.is_clean = True
        self.ok.fill(True)
        self.status.fill(OK)

    def add(self, row: Any, message: str) -> None:
        if message and self.ok[row]:
            self.ok[row], self.status[row], self.is_clean = False, message, False

    def copy_in(self, part: slice, faults: "Faults") -> None:
        if not faults.is_clean:
            self.ok[part], self.status[part], self.is_clean = faults.ok, faults.status, False


def _common_shape(arrays: dict[str, Any]) -> tuple[int, ...]:
    shapes = {array.shape for array in arrays.values()} - {()}
    try:
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(f"The shapes do not broadcast: {listed}. Give one value, or one for each row.") from None


def _flat(array: Any, shape: tuple[int, ...]) -> Any:
    return array.ravel() if array.shape == shape else np.broadcast_to(array, shape).ravel()


def _as_array(name: str, given: Any) -> Any:
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a rectangular array.") from None


def _words(name: str, given: Any) -> Any:
    if type(given) is str and given in CHOICES[name]:
        return _single(given)
    words = _as_array(name, given).astype(str, copy=False)
    if words.ndim:
        return words
    if (word := _spelled(name, words.item())) not in CHOICES[name]:
        raise unknown_name(name, words.item(), CHOICES[name])
    return _single(word)


@cache
def _single(word: str) -> Any:
    return np.array(word)


def _spelled(name: str, word: str) -> str:
    """Call and C as call."""
    return next((choice for choice in CHOICES[name] if word.strip().lower() in (choice, choice[0])), word)


def _in_years(given: Any, calendar: Calendar) -> tuple[Any, Any]:
    """The maturities with years for their tenors and dates, and if there are such, why any entry has no years."""
    array = _as_array("maturity", given)
    if array.dtype.kind not in "MOU":
        return given, None
    if array.dtype.kind == "M":
        array = array.astype("datetime64[D]")
    entries = np.array(given, dtype=object) if array.dtype.kind == "U" else array.astype(object)
    if isinstance(given, np.ma.MaskedArray):
        entries[np.ma.getmaskarray(given)] = None
    written = dict.fromkeys(entry for entry in entries.flat if isinstance(entry, str | date | np.datetime64))
    cells = {entry: as_dated(entry) for entry in written if entry == entry}
    orders, years, date_faults = date_orders(cells.values()), {}, {}
    for entry, cell in cells.items():
        if is_time(cell):
            try:
                time = parse_time(cell, orders)
            except InputError as error:
                raise InputError(f"maturity: {error}") from None
            try:
                years[entry] = calendar.years("maturity", time) if isinstance(time, date) else time
            except InputError as error:
                if calendar.today is None:
                    raise
                years[entry], date_faults[entry] = math.nan, str(error)
    if not years:
        return given, None
    why = np.frompyfunc(lambda entry: date_faults.get(entry, ""), 1, 1)(entries) if date_faults else None
    return np.frompyfunc(lambda entry: years.get(entry, entry), 1, 1)(entries), why


def _numbers(name: str, given: Any) -> Array:
    """Floats, with NaN for each entry that is masked or is no number."""
    if type(given) is np.ndarray and given.dtype == float:
        return given
    array = _as_array(name, given)
    if array.dtype.kind not in "iuf" and array.size:
        entries = np.asarray(given, dtype=object)
        usable = np.vectorize(lambda x: isinstance(x, Real | Decimal) and not isinstance(x, bool), [bool])(entries)
        if array.dtype.kind in "mM" or not usable.any():
            raise InputError(
                f"{name} must be a number or an array of numbers; got {entries.flat[0]!r:.60}. "
                "Times are in years, or dates. Only rate, dividend_yield and volatility may be curves."
            )
        array = np.where(usable, entries, np.nan)
    numbers = array.astype(float, copy=False)
    return np.where(given.mask, np.nan, numbers) if isinstance(given, np.ma.MaskedArray) else numbers


def _check_choice(name: str, words: Any, part: slice, faults: Faults) -> Any:
    """Which rows have the marked choice. One that has neither gets a fault."""
    unmarked, marked = CHOICES[name]
    if not words.ndim:
        chosen = np.empty(len(faults.ok), dtype=bool)
        chosen.fill(words.item() == marked)
        return chosen
    words = words[part]
    chosen = words == marked
    for word in set(words[~chosen & (words != unmarked)].tolist()):
        rows = words == word
        chosen[rows] = (spelled := _spelled(name, word)) == marked
        for row in np.flatnonzero(rows) if spelled not in CHOICES[name] else ():
            faults.add(row, f"{name} must be {unmarked!r} or {marked!r}; got {word!r}.")
    return chosen


@cache
def _range(name: str) -> Range:
    field = OptionProblem.model_fields.get(name)
    return Range("", ()) if field is None else range_of(field)


def _fault(name: str, value: float) -> str:
    if not math.isfinite(value):
        return f"{name} must be a finite number; got {value}."
    try:
        _range(name).check(name, float(value), 0.0)
    except InputError as error:
        return str(error)
    return ""


@cache
def _intervals(names: tuple[str, ...]) -> Array:
    return np.array([*map(_interval, names)], dtype=float)


def _interval(name: str) -> tuple[float, float]:
    """A least and a most value that have no fault. Those allowed are an interval, so nor has any between."""
    size = math.nextafter(LARGEST_FRACTION.get(_range(name).unit, MAX_SIZE), 0.0)
    allowed = [end for end in (-size, size, *dict(_range(name).limits).values()) if not _fault(name, end)]
    return min(allowed), max(allowed)
