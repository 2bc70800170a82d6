"""How a problem describes its strategy, so that it can be simulated.

A problem defines `strategy(self, answer, *, option=default, ...)`, which returns a Strategy. That gives it
`Solution.simulate`, `pdesolve simulate` and the plots "paths", "fan" and "density".
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.limits import MAX_DATES

# One array for each name, with an entry for each path.
State: TypeAlias = dict[str, Array]
Panels: TypeAlias = Sequence[Sequence[str]]


class Quantity(NamedTuple):
    label: str
    unit: str = ""


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """A strategy as a random recursion over dates.

    Attributes
    ----------
    times
        Increasing dates, from 0 to the horizon.
    start
        The state at `times[0]`, as numbers by name.
    advance
        `advance(step, state, increments)` gives the state at `times[step + 1]`. `increments` holds the increments of
        the Brownian motion over the step: one for each path, or a row for each of several `factors`.
    observe
        `observe(step, state)` gives quantities at `times[step]`, as arrays or numbers. It may leave some
        out at some dates.
    quantities
        The label and unit of everything that `observe` gives. The first is the main one.
    report
        The steps at which to observe. By default about 200, evenly spread. The last is always observed.
    path_panels, fan_panels, density_panels
        For each plot, the quantities to draw together in each panel. By default the first six have a
        panel each, and the first has a density.
    """

    times: Array
    start: Mapping[str, float]
    advance: Callable[[int, State, Array], State]
    observe: Callable[[int, State], Mapping[str, Any]]
    quantities: Mapping[str, Quantity]
    factors: int = 1
    report: Sequence[int] = ()
    path_panels: Panels = ()
    fan_panels: Panels = ()
    density_panels: Panels = ()

    @staticmethod
    def dates(horizon: float, steps: int, events: Sequence[float] | Array = ()) -> Array:
        """Dates from 0 to `horizon` that include the `events` and are no further apart than `horizon / steps`."""
        longest = horizon / whole_number("steps", steps, 1, MAX_DATES)
        gap = 1e-10 * horizon
        inner = np.sort(np.asarray(events, dtype=float))
        inner = inner[(np.diff(inner, prepend=0.0) > gap) & (inner > gap) & (inner < horizon - gap)]
        knots = np.concatenate([[0.0], inner, [horizon]])
        counts = np.append(0, np.cumsum(np.ceil(np.diff(knots) / longest * (1 - 1e-9))))
        return np.interp(np.arange(counts[-1] + 1), counts, knots)


def whole_number(name: str, given: Any, least: int, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not least <= int(given) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}; got {given!r}.")
    return int(given)
