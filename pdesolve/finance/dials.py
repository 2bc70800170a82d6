"""One number that moves a parameter, be it a number, a curve or mortality."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.parameters import range_of
from pdesolve.core.problem import Problem
from pdesolve.finance.curves import Curve, Quoted, Raised, StepUp, Table
from pdesolve.finance.mortality import Mortality, scaled
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY

# The least size of a parameter in these units, for one that is 0 or near it.
_LEAST_SIZES = {RATE: 0.05, VOLATILITY: 0.05}


class Dial(NamedTuple):
    """`turned` gives the problem for a number near `value`, which is of about this `size`. `meaning` is for a note."""

    value: float
    size: float
    turned: Callable[[float], Problem]
    meaning: str = ""


def dial(problem: Problem, name: str, *, scales_money: bool = False) -> Dial:
    """A curve is shifted in parallel or, with `scales_money`, scaled if it is a sum of money."""
    fields = type(problem).model_fields
    if not isinstance(name, str) or name not in fields:
        raise unknown_name("parameter", name, fields)
    given, unit, meaning = getattr(problem, name), range_of(fields[name]).unit, ""
    given = given.constant if isinstance(given, Curve) and given.constant is not None else given
    made: Callable[[float], Any] = float
    if isinstance(given, Mortality):
        value, made, meaning = (
            1.0,
            lambda x: scaled(given, x),
            f"{name} stands for a factor on the hazard at every age.",
        )
    elif isinstance(given, Curve):
        value = float(given(0.0))
        scales = scales_money and unit in (MONEY, MONEY_A_YEAR) and value != 0
        made = lambda x: _moved(given, x / value, 0.0) if scales else _moved(given, 1.0, x - value)  # noqa: E731
        meaning = (
            f"{name} stands for the curve's value today, and the whole curve is {'scaled' if scales else 'shifted'}."
        )
    elif isinstance(given, float):
        value = given
    else:
        remedy = "Give it a value to start from." if given is None else "Choose a parameter that is one real number."
        raise InputError(f"{name} is {given!r}, which cannot be moved by degrees. {remedy}")
    size = max(abs(value), _LEAST_SIZES.get(unit, 0.0))
    if not size and unit in (MONEY, MONEY_A_YEAR):
        sums = [
            getattr(problem, other) for other, field in fields.items() if range_of(field).unit in (MONEY, MONEY_A_YEAR)
        ]
        size = max(
            (abs(own(0.0) if callable(own) else own) for own in sums if isinstance(own, float | Curve)), default=0
        )
    return Dial(value, float(size) or 1.0, lambda x: problem.with_params(**{name: made(x)}), meaning)


def _moved(curve: Curve, factor: float, amount: float) -> Any:
    """Tables and steps stay plain data, so that they can be saved."""
    curve = curve.table if isinstance(curve, Quoted) else curve
    if isinstance(curve, Table):
        return Table(curve.times, factor * curve.values + amount, curve.shape)
    if isinstance(curve, StepUp) and not amount:
        return StepUp(factor * curve.start, curve.step_up, curve.per_year)
    return Raised(curve, amount) if amount else lambda time: factor * curve(time)
