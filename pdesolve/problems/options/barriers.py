"""Barriers, added to the equation of an option in any market.

One that is always watched is a Dirichlet edge, and one that is watched on dates a `KnockOut`. A knock-in is then paid
the value of the option that it becomes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    Dirichlet,
    Estimate,
    Grid,
    GridSolution,
    InputError,
    KnockOut,
    Linear,
    LinearEquation,
    Resolution,
    Shift,
    read_surface,
)
from pdesolve.finance.curves import as_coefficient
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend
from pdesolve.problems.options.frame import mean_rates, variance
from pdesolve.typing import Array

# A barrier more standard deviations away than this needs no nodes of its own.
_FELT, _NARROWEST = 4.0, 1e-6
# Small enough for a central difference to be exact to the grid's error, and large enough to outweigh rounding.
_BUMP = 1e-4
# A stored surface has a row this share of the maturity after each date.
_INSTANT = 1e-11


def is_touched(option: PutOrCall, ex_dividend: float) -> bool:
    (lower, upper), is_watched = option.barriers, option.barrier_per_year is None or not option.maturity
    return is_watched and not (lower < ex_dividend and option.spot < upper)


def without(option: PutOrCall) -> PutOrCall:
    return option.model_copy(update={"lower_barrier": None, "upper_barrier": None, "knock": "out"})


def check_grid(option: PutOrCall, grid: Grid) -> None:
    for side, level in zip(("lower", "upper"), option.barriers, strict=True):
        given = [name for name in (side, f"{side}_edge") if getattr(grid, name) is not None]
        if given and math.isfinite(level):
            raise InputError(f"grid: {side}_barrier sets that end of the axis. Leave {given[0]} out of the grid.")


def resolved(plain: PutOrCall, equation: LinearEquation, dividends: list[Dividend]) -> LinearEquation:
    """The equation on an axis that reaches past the barriers, with nodes around them."""
    axis, (rate, dividend_yield), dates = _first(equation.axis), mean_rates(plain), plain.barrier_dates()
    carry, spread = abs(rate - dividend_yield) * plain.maturity, math.sqrt(variance(plain) * plain.maturity)
    width = min(0.7 * spread, spread**2 / (carry + 1e-30), spread / math.sqrt(len(dates or [0])))
    levels, spot = [level for level in plain.barriers if math.isfinite(level)], axis.focus[0][0]
    felt = [level for level in levels if abs(math.log(level / spot)) < _FELT * spread + carry]
    room = math.sqrt(min(spot / axis.lower, axis.upper / spot))
    axis = replace(
        axis,
        lower=min(axis.lower, levels[0] / room),
        upper=max(axis.upper, levels[-1] * room),
        focus=[*axis.focus, *((level, max(width, _NARROWEST), 0.7) for level in felt)],
    )
    # A dividend that takes the stock past a barrier leaves a kink.
    below = [] if dates or plain.lower_barrier is None else [plain.lower_barrier]
    jumps = [
        jump._replace(kinks=[*jump.kinks, *map(dividend.before, below)])
        for jump, dividend in zip(equation.jumps, dividends, strict=True)
    ]
    return replace(equation, axis=_with_first(equation.axis, axis), jumps=jumps)


def knocking_out(option: PutOrCall, equation: LinearEquation, is_american: bool) -> LinearEquation:
    strike = as_coefficient(option.strike)

    def rebate_or_payoff(t: Any, x: Array, *second: Array) -> Array:
        gain = option.sign * (x - strike(t))
        return np.maximum(option.rebate, gain * (t >= option.exercise_from) if option.exercise_from else gain)

    return _ending(option, equation, rebate_or_payoff if is_american else option.rebate)


def knocked_in(
    option: PutOrCall, equation: LinearEquation, resolution: Resolution
) -> tuple[GridSolution, GridSolution]:
    """The knock-in, and the option of `equation` that it becomes."""
    equation = replace(equation, breaks=[*equation.breaks, *(option.barrier_dates() or ())])
    vanilla = resolution.solve(equation, whole=True)
    surface = Answer({}, fields=vanilla.fields)

    def value(t: Any, *states: Array) -> Any:
        """A barrier date comes before all else on that date. A touch between dates comes after."""
        if option.barrier_per_year is None and np.min(t) > option.maturity:
            return equation.terminal(*states)  # type: ignore[operator]
        later = _INSTANT * option.maturity * (option.barrier_per_year is None)
        return read_surface(surface, "value", t + later, *states, width=4)

    # An obstacle that is never met keeps the damped steps after each exercise date, at which the edge's value jumps.
    waiting = replace(equation, terminal=option.rebate, obstacle=-math.inf if equation.exercise_times else None)
    waiting = _ending(option, waiting, value)
    return waiting.solve(resolution), vanilla


def by_bumping(price: Callable[[LinearEquation], float], equation: LinearEquation, shift: Shift) -> float:
    """A knock-in's edge moves with the parameter too, which a tangent equation does not see."""

    def moved(name: str, size: float) -> Callable[..., Any]:
        parts = getattr(equation, name), getattr(shift, name)
        return lambda t, x: sum(w * (f(t, x) if callable(f) else f) for f, w in zip(parts, (1.0, size), strict=True))

    up, down = (
        price(replace(equation, **{name: moved(name, size) for name in Shift._fields if getattr(shift, name)}))  # type: ignore[arg-type]
        for size in (_BUMP, -_BUMP)
    )
    return (up - down) / (2 * _BUMP)


def exercise_edges(option: PutOrCall, solved: GridSolution) -> list[Estimate]:
    """Today's boundaries, but for any that is only the barrier itself."""
    levels = option.barriers if option.barrier_per_year is None else ()
    return [
        end for end in solved.boundaries if all(abs(end.value - own) > 2 * solved.cell(end.value) for own in levels)
    ]


def between(option: PutOrCall, regions: Array, nodes: Array) -> Array:
    """A region that comes within two cells of a barrier that always knocks out ends on it."""
    if option.knock == "in" or option.barrier_per_year is not None:
        return regions
    regions = np.where(regions < nodes[2], option.lower_barrier, regions) if option.lower_barrier else regions
    return np.where(regions > nodes[-3], option.upper_barrier, regions) if option.upper_barrier else regions


def _ending(option: PutOrCall, equation: LinearEquation, paid: Any) -> LinearEquation:
    (lower, upper), dates, axis = option.barriers, option.barrier_dates(), _first(equation.axis)
    if dates is not None:
        return replace(equation, knock_outs=[KnockOut(date, lower, upper, paid) for date in dates])
    axis = replace(axis, lower=option.lower_barrier or axis.lower, upper=option.upper_barrier or axis.upper)
    edges = tuple(Dirichlet(paid) if math.isfinite(level) else Linear() for level in (lower, upper))
    both: Any = edges if isinstance(equation.axis, Axis) else (edges, (Linear(), Linear()))
    return replace(equation, axis=_with_first(equation.axis, axis), edges=both)


def _first(axes: Any) -> Axis:
    return axes if isinstance(axes, Axis) else axes[0]


def _with_first(axes: Any, first: Axis) -> Any:
    return first if isinstance(axes, Axis) else (first, axes[1])
