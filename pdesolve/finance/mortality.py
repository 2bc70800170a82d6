"""Mortality by the Gompertz-Makeham law or from a life table, and annuities."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pdesolve.core.arrays import Array
from pdesolve.core.checked import PlainData, Setting
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.finance.curves import Constant, Curve, Table, checked_number, checked_numbers
from pdesolve.tables import read_life_table
from pdesolve.tables.life.rates import LifeRates, from_survivors

_FORMS = '"gompertz", {modal_age, dispersion, makeham}, {ages, qx}, {ages, lx}, {file} or {female, male}'
_SEXES = ("female", "male")
_LAW_KEYS = ("modal_age", "dispersion", "makeham")
_OLDEST = 150.0
# A life annuity carries a table's last hazard on for ever, which is fair only if few are left by then.
_MOST_SURVIVORS = 0.1


class Mortality(PlainData):
    """The force of mortality by age."""

    _note = ""

    @property
    def reading(self) -> str:
        return self._note

    @abstractmethod
    def hazard_curve(self, age: float) -> Curve:
        """The hazard, in years from now, of someone now aged `age`."""

    @abstractmethod
    def annuity(self, age: float, rate: float) -> float:
        """The value at `age` of one unit a year, paid continuously for life."""

    def check_ages(self, age: float, horizon: float) -> None:
        """Raise InputError unless the hazard is known from `age` for `horizon` years."""
        if age + horizon > _OLDEST:
            raise InputError(f"age plus horizon is {age + horizon:g}; with mortality it must be at most {_OLDEST:g}.")

    def survival(self, age: float, years: ArrayLike) -> Any:
        """The probability of living for `years` more."""
        return np.exp(-self.hazard_curve(age).integral(years))

    @staticmethod
    def read(given: Any) -> "Mortality":
        return as_mortality(given)


class Gompertz(Mortality):
    """The hazard makeham + exp((age − modal_age)/dispersion)/dispersion."""

    def __init__(self, modal_age: float = 88.18, dispersion: float = 10.5, makeham: float = 0.0) -> None:
        self.modal_age = checked_number("modal_age", modal_age)
        self.dispersion = checked_number("dispersion", dispersion)
        self.makeham = checked_number("makeham", makeham)
        if not 0 < self.modal_age <= _OLDEST:
            raise InputError(f"modal_age must be in (0, {_OLDEST:g}] years; got {modal_age}.")
        if not 1 <= self.dispersion <= 100:
            raise InputError(f"dispersion must be from 1 to 100 years, and is usually near 10; got {dispersion}.")
        if not 0 <= self.makeham < 1:
            raise InputError(f"makeham is a hazard per year in [0, 1); got {makeham}.")

    def hazard_curve(self, age: float) -> Curve:
        return _GompertzHazard(self, age)

    def annuity(self, age: float, rate: float) -> float:
        hazard = self.hazard_curve(age)
        # By then the cumulative hazard has passed 800, and nobody is left in double precision.
        end = self.dispersion * math.log1p(800 * math.exp((self.modal_age - age) / self.dispersion))
        return scipy.integrate.quad(
            lambda time: math.exp(-rate * time - hazard.integral(time)), 0, end, epsabs=0, epsrel=1e-12, limit=200
        )[0]

    def spec(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _LAW_KEYS}


class _GompertzHazard(Curve):
    def __init__(self, law: Gompertz, age: float) -> None:
        self.law, self.age = law, age
        self._level = math.exp((age - law.modal_age) / law.dispersion)

    def __call__(self, time: ArrayLike) -> Any:
        return self.law.makeham + self._level / self.law.dispersion * np.exp(np.divide(time, self.law.dispersion))

    def breaks(self, horizon: float) -> Array:
        return np.empty(0)

    def integral(self, time: ArrayLike) -> Any:
        return np.multiply(self.law.makeham, time) + self._level * np.expm1(np.divide(time, self.law.dispersion))

    def spec(self) -> Any:
        return self.__call__

    def __repr__(self) -> str:
        return f"<hazard of {self.law} from age {self.age:g}>"


class LifeTable(Mortality):
    """`qx` is the probability of dying before the next age listed. The hazard is constant in between.

    The last row spans as many years as the one before it. A closing `qx` of 1 leaves half a span to live.
    """

    def __init__(self, ages: Any, qx: Any) -> None:
        self.ages, self.qx = checked_numbers("ages", ages), checked_numbers("qx", qx)
        if len(self.ages) != len(self.qx) or len(self.ages) < 2:
            raise InputError(f"there are {len(self.ages)} ages and {len(self.qx)} qx; give two or more of each.")
        _check_order(self.ages)
        if len(outside := np.flatnonzero((self.qx < 0) | (self.qx > 1))):
            row = outside[0]
            raise InputError(
                f"qx at age {self.ages[row]:g} is {self.qx[row]:g}, but a probability lies from 0 to 1. "
                "Divide rates per thousand by 1000."
            )
        spans = np.append(np.diff(self.ages), self.ages[-1] - self.ages[-2])
        rows = int(np.argmax(self.qx == 1)) + 1 if self.qx.max() == 1 else len(self.qx)
        self._starts, self._end = self.ages[:rows], float(self.ages[rows - 1] + spans[rows - 1])
        self._hazards = np.array([2.0 if q == 1 else -math.log1p(-q) for q in self.qx[:rows]]) / spans[:rows]

    def check_ages(self, age: float, horizon: float) -> None:
        if age < self._starts[0] or age + horizon > self._end:
            raise InputError(
                f"mortality: the life table covers ages {self._starts[0]:g} to {self._end:g}, but ages {age:g} to "
                f"{age + horizon:g} are needed. Use a longer table, or change age or horizon."
            )

    def hazard_curve(self, age: float) -> Curve:
        return Table(self._starts - age, self._hazards)

    def annuity(self, age: float, rate: float) -> float:
        self.check_ages(age, 0.0)
        hazard = self.hazard_curve(age)
        left = float(self.survival(age, self._end - age))
        if (left > _MOST_SURVIVORS and self.qx.max() < 1) or rate + self._hazards[-1] <= 0:
            raise InputError(
                f"mortality: the life table ends at age {self._end:g}, when {left:.0%} of those aged {age:g} are "
                "still alive. A life annuity needs a table that runs to the end of life."
            )
        starts = np.append(0.0, hazard.breaks(math.inf))
        forces = rate + hazard(starts)
        spans = np.diff(starts)
        within = np.append(spans * scipy.special.exprel(-forces[:-1] * spans), 1 / forces[-1])
        return float(np.exp(-rate * starts - hazard.integral(starts)) @ within)

    def spec(self) -> dict[str, Any]:
        return {"ages": self.ages.tolist(), "qx": self.qx.tolist()}


class OpenTable(LifeTable):
    """A table that ends with a count of survivors. Their age closes it, for a horizon that runs past that age."""

    def __init__(self, rates: LifeRates, closed: bool = False) -> None:
        super().__init__(rates.ages, rates.qx)
        self._rates, self._note, last = rates, rates.note, self._end
        if closed:
            left = float(self.survival(self.ages[0], last - self.ages[0]))
            super().__init__([*rates.ages, last], [*rates.qx, 1.0])
            self._note = (
                f"{rates.note} The last age, {last:g}, closes the table: the {100 * left:.3g}% of those aged "
                f"{self.ages[0]:g} who reach it are taken to die at that age."
            ).strip()

    def settled(self, setting: Setting) -> Mortality:
        table = OpenTable(self._rates)
        oldest = (setting.others.get("age") or 0) + setting.horizon
        return OpenTable(self._rates, closed=True) if oldest > table._end else table


class SelectTable(Mortality):
    """Select and ultimate rates. A row of `select` is an age at selection, then the qx of each year after it.

    A problem's life is selected at its `age`, and follows that row for as long as it lasts.
    """

    def __init__(self, ages: Any, qx: Any, select: Any) -> None:
        self._ultimate = None if np.size(ages) == np.size(qx) == 0 else LifeTable(ages, qx)
        if not isinstance(select, list | tuple) or not select:
            raise InputError("select must have a row [age, qx, qx, ...] for each age at selection.")
        self._rows = {row[0]: row[1:] for row in (checked_numbers("a row of select", row).tolist() for row in select)}
        self._selected: float | None = None

    def settled(self, setting: Setting) -> Mortality:
        if (age := setting.others.get("age")) is None:
            return self
        self._from(age)
        chosen = copy(self)
        chosen._selected = age
        return chosen

    @property
    def reading(self) -> str:
        if self._selected is None:
            return self._note
        age = math.floor(self._selected)
        end = age + len(self._rows[age])
        return f"{self._note} The life is selected at age {age}, with select rates up to age {end}.".strip()

    def hazard_curve(self, age: float) -> Curve:
        return self._followed(age).hazard_curve(age)

    def annuity(self, age: float, rate: float) -> float:
        return self._followed(age).annuity(age, rate)

    def check_ages(self, age: float, horizon: float) -> None:
        self._followed(age).check_ages(age, horizon)

    def spec(self) -> dict[str, Any]:
        ultimate = self._ultimate.spec() if self._ultimate else {"ages": [], "qx": []}
        return ultimate | {"select": [[age, *qx] for age, qx in self._rows.items()]}

    def _followed(self, age: float) -> LifeTable:
        return self._from(age if self._selected is None else self._selected)

    def _from(self, age: float) -> LifeTable:
        first = math.floor(age)
        if not (qx := self._rows.get(first)):
            nearest = min(self._rows, key=lambda listed: abs(listed - age))
            raise InputError(
                f"the table has no select rates for age {first}; the nearest is {nearest:g}. "
                'Change age, or set table = "ultimate".'
            )
        later = dict(zip(self._ultimate.ages, self._ultimate.qx, strict=True)) if self._ultimate else {}
        qx = list(qx)
        # A row that stops short of the ultimate table ends there: no rate is made up for the years between.
        while first + len(qx) in later:
            qx.append(later[first + len(qx)])
        return LifeTable(first + np.arange(len(qx)), qx)


class BySex(Mortality):
    """A table or a law for each sex. A problem's `sex` picks one."""

    def __init__(self, female: Any, male: Any, sex: str | None = None, source: str = "there is") -> None:
        self._tables = {"female": as_mortality(female), "male": as_mortality(male)}
        self._sex, self._source = sex, source

    def settled(self, setting: Setting) -> Mortality:
        if not setting.others:
            return self
        chosen = BySex(**self._tables, sex=setting.others.get("sex"), source=self._source)
        chosen._tables[str(chosen._sex)] = as_mortality(chosen._own.settled(setting))
        return chosen

    @property
    def reading(self) -> str:
        return self._own.reading if self._sex else ""

    def hazard_curve(self, age: float) -> Curve:
        return self._own.hazard_curve(age)

    def annuity(self, age: float, rate: float) -> float:
        return self._own.annuity(age, rate)

    def check_ages(self, age: float, horizon: float) -> None:
        self._own.check_ages(age, horizon)

    def spec(self) -> dict[str, Any]:
        return {sex: table.spec() for sex, table in self._tables.items()}

    @property
    def _own(self) -> Mortality:
        if self._sex is None:
            raise InputError(f'{self._source} a table for each sex. Choose one, with sex = "female" or "male".')
        return self._tables[self._sex]


def _from_file(path: Any, **options: Any) -> Mortality:
    try:
        return _from_rates(read_life_table(path, **options))
    except InputError:
        with suppress(InputError):
            if "sex" not in options:
                female, male = (_from_rates(read_life_table(path, **options, sex=sex)) for sex in _SEXES)
                return BySex(female, male, source=f"{path} has")
        raise


def _from_rates(rates: LifeRates) -> Mortality:
    if rates.select:
        table: Mortality = SelectTable(rates.ages, rates.qx, rates.select)
    else:
        table = OpenTable(rates) if rates.is_open else LifeTable(rates.ages, rates.qx)
    table._note = rates.note
    return table


def _check_order(ages: Array) -> None:
    if np.any(np.diff(ages) <= 0) or ages[0] < 0:
        raise InputError("ages must increase from 0 or more; sort them and remove repeats.")


def _from_lx(ages: Any, lx: Any) -> Mortality:
    ages, alive = checked_numbers("ages", ages), checked_numbers("lx", lx).tolist()
    if len(ages) != len(alive):
        raise InputError(f"there are {len(ages)} ages and {len(alive)} lx; give one of each.")
    _check_order(ages)
    return _from_rates(from_survivors(ages.tolist(), alive, lambda row: f"lx at age {ages[row]:g}"))


def scaled(mortality: Mortality, factor: float) -> Mortality:
    """Mortality whose hazard is `factor` times as high at every age."""

    def rates(qx: Any) -> list[float]:
        return [1 - (1 - q) ** factor for q in qx]

    spec = mortality.spec()
    if isinstance(mortality, BySex):
        female, male = (scaled(table, factor) for table in mortality._tables.values())
        return BySex(female, male)
    if isinstance(mortality, Gompertz):
        modal_age = mortality.modal_age - mortality.dispersion * math.log(factor)
        return Gompertz(modal_age, mortality.dispersion, factor * mortality.makeham)
    select = {"select": [[age, *rates(qx)] for age, *qx in spec["select"]]} if "select" in spec else {}
    return as_mortality(spec | {"qx": rates(spec["qx"])} | select)


def hazard_of(mortality: Mortality | None, age: float) -> Curve:
    """The hazard in years from now, which is 0 with no mortality."""
    return Constant(0.0) if mortality is None else mortality.hazard_curve(age)


def annuity_certain(years: float, rate: float) -> float:
    """The value of one unit a year, paid continuously for `years`."""
    return -math.expm1(-rate * years) / rate if rate else years


def as_mortality(given: Any) -> Mortality:
    """Mortality from any of the forms that users write."""
    if isinstance(given, Mortality):
        return given
    if isinstance(given, str) and given.lower() == "gompertz":
        return Gompertz()
    if not isinstance(given, Mapping):
        raise InputError(f"must be {_FORMS}; got {given!r}.")
    if "file" in given:
        options = {key: value for key, value in given.items() if key != "file"}
        return _from_file(given["file"], **options)
    if set(given) == set(_SEXES):
        female, male = ({"file": own} if isinstance(own, str) and "." in own else own for own in map(given.get, _SEXES))
        return BySex(female, male)
    keys = (*_LAW_KEYS, *_SEXES, "ages", "qx", "lx", "select", "file")
    for key in given:
        if key not in keys:
            raise unknown_name("mortality key", key, keys)
    if set(given) <= set(_LAW_KEYS):
        return Gompertz(**given)
    if set(given) == {"ages", "qx"}:
        return LifeTable(**given)
    if set(given) == {"ages", "lx"}:
        return _from_lx(**given)
    if set(given) == {"ages", "qx", "select"}:
        return SelectTable(**given)
    raise InputError(f"must be {_FORMS}; got the keys {', '.join(given)}.")
