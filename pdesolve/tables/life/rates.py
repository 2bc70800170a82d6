"""What is read from a life table, whatever its form."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from pdesolve.core.errors import InputError


class LifeRates(NamedTuple):
    """Ages, and for each the probability of dying before the next.

    `select` has a row for each age at selection: that age, then the qx of each year after it. `is_open` says that
    the table counted survivors at one more age, and did not say what becomes of them.
    """

    ages: list[float]
    qx: list[float]
    select: Sequence[list[float]] = ()
    is_open: bool = False
    note: str = ""


def from_survivors(
    ages: Sequence[float], alive: Sequence[float], place: Callable[[int], str], is_closed: bool = False
) -> LifeRates:
    """The rates behind lx. With `is_closed`, the last age stands for all later ones too."""
    for row, (before, now) in enumerate(pairwise([alive[0], *alive])):
        if not 0 <= now <= before or not alive[0]:
            raise InputError(
                f"{place(row)}: got {now:g} after {before:g}, but lx counts survivors, which start above 0 "
                "and never rise or fall below 0."
            )
    qx = [1 - after / before for before, after in pairwise([*alive, *[0.0] * is_closed]) if before > 0]
    starts = list(ages[: len(qx)])
    is_open = bool(qx) and qx[-1] < 1
    # A table's last row spans as many years as the one before it, so one that does not is given in two halves.
    if is_open and len(qx) > 1 and (span := ages[-1] - starts[-1]) != starts[-1] - starts[-2]:
        starts.append(starts[-1] + span / 2)
        qx[-1:] = [1 - (1 - qx[-1]) ** 0.5] * 2
    return LifeRates(starts, qx, is_open=is_open)
