"""One number that moves a parameter, be it a number, a curve or mortality."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.parameters import range_of
from pdesolve.core.problem import Problem
from pdesolve.finance.curves import Curve, Quoted, Raised, StepUp, Table
from pdesolve.finance.members import Member
from pdesolve.finance.mortality import Mortality, scaled
from pdesolve.finance.surfaces import Surface, SurfaceFunction, SurfaceTable
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY

# The least size of a parameter in these units, for one that is 0 or near it.
_LEAST_SIZES = {RATE: 0.05, VOLATILITY: 0.05}
_MONEY_UNITS = (MONEY, MONEY_A_YEAR)


class Dial(NamedTuple):
    """`turned` gives the problem for a number near `value`, which is of about this `size`. `meaning` is for a note."""

    value: float
    size: float
    turned: Callable[[float], Problem]
    meaning: str = ""


def dial(problem: Problem, name: str, *, scales_money: bool = False) -> Dial:
    """A curve or a surface is shifted in parallel or, with `scales_money`, scaled if it is a sum of money."""
    fields = type(problem).model_fields
    if not isinstance(name, str) or name not in fields:
        raise unknown_name("parameter", name, fields)
    if isinstance(problem, Member) and (source := problem._derived_from(name)):
        raise InputError(f"{name} follows from {source}, so it cannot be moved. Give {name} in place of {source}.")
    given, unit = getattr(problem, name), range_of(fields[name]).unit
    given = given.constant if isinstance(given, Curve) and given.constant is not None else given

    def moving(value: float, made: Callable[[float], Any], meaning: str = "") -> Dial:
        return Dial(value, _size(problem, value, unit), lambda x: problem.with_params(**{name: made(x)}), meaning)

    if isinstance(given, float):
        return moving(given, float)
    if isinstance(given, Mortality):
        return moving(1.0, lambda x: scaled(given, x), f"{name} stands for a factor on the hazard at every age.")
    if not isinstance(given, Curve):
        remedy = "Give it a value to start from." if given is None else "Choose a parameter that is one real number."
        raise InputError(f"{name} is {given!r}, which cannot be moved by degrees. {remedy}")
    today = float(given(0.0))
    kind, where = ("surface", " at the spot") if isinstance(given, Surface) else ("curve", "")
    meaning = f"{name} stands for the {kind}'s value today{where}, and the whole {kind} is"
    if scales_money and unit in _MONEY_UNITS and today:
        return moving(today, lambda x: _moved(given, x / today, 0.0), f"{meaning} scaled.")
    return moving(today, lambda x: _moved(given, 1.0, x - today), f"{meaning} shifted.")


def _size(problem: Problem, value: float, unit: str) -> float:
    """A sum of money that is 0 takes the size of the problem's largest."""
    size = max(abs(value), _LEAST_SIZES.get(unit, 0.0))
    if not size and unit in _MONEY_UNITS:
        fields = type(problem).model_fields
        sums = [getattr(problem, name) for name, field in fields.items() if range_of(field).unit in _MONEY_UNITS]
        size = max(abs(own(0.0) if callable(own) else own) for own in sums if isinstance(own, float | Curve))
    return float(size) or 1.0


def _moved(curve: Curve, factor: float, amount: float) -> Any:
    """Tables and steps stay plain data, so that they can be saved."""
    curve = curve.table if isinstance(curve, Quoted) else curve
    if isinstance(curve, Table):
        return Table(curve.times, factor * curve.values + amount, curve.shape)
    if isinstance(curve, SurfaceTable):
        return SurfaceTable(curve.times, curve.spots, factor * curve.values + amount)
    if isinstance(curve, Surface):
        return SurfaceFunction(lambda time, spot: factor * curve.at(time, spot) + amount)
    if isinstance(curve, StepUp) and not amount:
        return StepUp(factor * curve.start, curve.step_up, curve.per_year)
    return Raised(curve, amount) if amount else lambda time: factor * curve(time)
