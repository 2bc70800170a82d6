"""Declaring a parameter with its unit and range, and checking values against them."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pydantic import Field
from pydantic.fields import FieldInfo

from pdesolve.core.checked import PlainData, Setting
from pdesolve.core.errors import InputError
from pdesolve.limits import MAX_SIZE, MAX_YEARS, MIN_POSITIVE
from pdesolve.units import RATE, VOLATILITY, YEARS

# Past these sizes a percentage was almost surely typed as a whole number.
LARGEST_FRACTION = {RATE: 1.0, VOLATILITY: 5.0}
_RELATIONS = {"above": operator.gt, "at least": operator.ge, "below": operator.lt, "at most": operator.le}


@dataclass(frozen=True)
class Range:
    """A parameter's unit and limits. They apply to a number, to each item of a list, and along a curve."""

    unit: str
    limits: tuple[tuple[str, float], ...]

    def check(self, name: str, value: Any, horizon: float) -> None:
        for number in _extremes(name, value, horizon):
            for relation, limit in self.limits:
                if not _RELATIONS[relation](number, limit):
                    raise InputError(f"{name} must be {relation} {limit:g}; got {number:g}.")
            if abs(number) > MAX_SIZE or (("above", 0) in self.limits and number < MIN_POSITIVE):
                raise InputError(
                    f"{name} is {number:g}, which is too extreme to compute with. Keep its size from "
                    f"{MIN_POSITIVE:g} to {MAX_SIZE:g}."
                )
            largest = LARGEST_FRACTION.get(self.unit)
            if largest and abs(number) >= largest:
                raise InputError(
                    f"{name} is {number:g}, which is {100 * number:g}%. Did you mean {number:g}%? "
                    f"Write that as {number / 100:g}."
                )

    def __str__(self) -> str:
        return ", ".join(f"{relation} {limit:g}" for relation, limit in self.limits)


def parameter(
    default: Any,
    description: str,
    unit: str = "",
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a problem's parameter. Help texts, flags, batch columns and docs follow from it.

    With the unit "per year" or "per √year", a value that looks like a percentage is refused.

    Parameters
    ----------
    default, description, unit
        As `pdesolve describe` shows them.
    above, at_least, below, at_most
        Limits on a number, on each item of a list, and along a curve.

    Returns
    -------
    pydantic.fields.FieldInfo
        The field, to assign in the class body.

    Examples
    --------
    >>> class Loan(pdesolve.Problem):
    ...     term: float = pdesolve.parameter(10.0, "time to repayment", "years", above=0)
    >>> Loan(term=5).params
    {'term': 5.0}
    """
    if unit == YEARS and at_most is None:
        at_most = MAX_YEARS
    limits = zip(_RELATIONS, (above, at_least, below, at_most), strict=True)
    field: Any = Field(default, description=description)
    field.metadata.append(Range(unit, tuple((relation, limit) for relation, limit in limits if limit is not None)))
    return field


def range_of(field: FieldInfo) -> Range:
    return next((item for item in field.metadata if isinstance(item, Range)), Range("", ()))


def settled(value: Any, setting: Setting) -> Any:
    """A parameter's value, with any curve or life table in it fitted to its problem."""
    if isinstance(value, PlainData):
        try:
            return value.settled(setting)
        except InputError as error:
            raise InputError(f"{setting.name}: {error}") from error
    if type(value) in (list, tuple) and any(isinstance(item, PlainData) for item in value):
        return type(value)(settled(item, setting) for item in value)
    return value


def readings(params: Iterable[tuple[str, Any]]) -> list[str]:
    """How each curve and life table among these parameters was read, where that needs saying."""
    return [
        f"{name}: {item.reading}"
        for name, value in params
        if value is not None and not isinstance(value, (float, str))
        for item in (value if type(value) in (list, tuple) else [value])
        if isinstance(item, PlainData) and item.reading
    ]


def _extremes(name: str, value: Any, horizon: float) -> list[float]:
    if isinstance(value, PlainData):
        try:
            return value.extremes(horizon)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    if isinstance(value, list | tuple):
        return [number for item in value for number in _extremes(name, item, horizon)]
    return [value] if isinstance(value, int | float) else []
