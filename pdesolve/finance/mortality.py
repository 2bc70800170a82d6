"""Mortality by the Gompertz-Makeham law or from a life table, and annuities."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pdesolve.core.arrays import Array
from pdesolve.core.checked import PlainData
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.finance.curves import Curve, Table, checked_number, checked_numbers

_FORMS = '"gompertz", {modal_age, dispersion, makeham}, {ages, qx}, {ages, lx} or {file}'
_LAW_KEYS = ("modal_age", "dispersion", "makeham")
_OLDEST = 150.0
# A life annuity carries a table's last hazard on for ever, which is fair only if few are left by then.
_MOST_SURVIVORS = 0.1


class Mortality(PlainData):
    """The force of mortality by age."""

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
        self.modal_age, self.dispersion = (
            checked_number("modal_age", modal_age),
            checked_number("dispersion", dispersion),
        )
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
        if np.any(np.diff(self.ages) <= 0) or self.ages[0] < 0:
            raise InputError("ages must increase from 0 or more; sort them and remove repeats.")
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

    @classmethod
    def from_survivors(cls, ages: Any, lx: Any) -> "LifeTable":
        ages, alive = checked_numbers("ages", ages), checked_numbers("lx", lx)
        if len(ages) != len(alive):
            raise InputError(f"there are {len(ages)} ages and {len(alive)} lx; give one of each.")
        if np.any(np.diff(alive) > 0) or alive[-1] < 0 or alive[0] <= 0:
            raise InputError("lx counts survivors, so it must start above 0, never rise and never be negative.")
        rows = np.flatnonzero(alive[:-1] > 0)
        return cls(ages[rows], 1 - alive[rows + 1] / alive[rows])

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
        from pdesolve.tables import read_life_table

        options = {key: value for key, value in given.items() if key != "file"}
        return LifeTable(*read_life_table(given["file"], **options))
    keys = (*_LAW_KEYS, "ages", "qx", "lx", "file")
    for key in given:
        if key not in keys:
            raise unknown_name("mortality key", key, keys)
    if set(given) <= set(_LAW_KEYS):
        return Gompertz(**given)
    if set(given) == {"ages", "qx"}:
        return LifeTable(**given)
    if set(given) == {"ages", "lx"}:
        return LifeTable.from_survivors(**given)
    raise InputError(f"must be {_FORMS}; got the keys {', '.join(given)}.")
