"""Time cut at each dividend and each knot of a curve, as the lanes march through it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pdesolve.finance.curves import Curve
from pdesolve.finance.vanilla.unit_puts import Records, record_type
from pdesolve.limits import MAX_YEARS
from pdesolve.problems.options.dividends import Dividend

# The coarsest grid.
CELLS, STEPS = 16, 5
# Measured: past this many periods the lanes gain little on the general solver, which restarts only at dividends.
_MOST_PERIODS = 256

CURVES = ("rate", "dividend_yield", "volatility")
# The dividend is paid at the start. Each curve is a line: its rise from today to the start, and its slope.
PERIOD = record_type(["start", "end", "steps", "kept", "cash", *CURVES, *(f"{name}_slope" for name in CURVES)], [])


def periods_of(curves: Mapping[str, Curve], dividends: Sequence[Dividend]) -> Records:
    """For curves that are lines between their breaks. The last period may end before an option does.

    They do not depend on the book's maturities, so that no row's price depends on another row.
    """
    paid = {dividend.time: dividend for dividend in dividends}
    starts = np.unique(np.concatenate([[0.0, *paid], *(curve.breaks(MAX_YEARS) for curve in curves.values())]))
    periods = np.zeros(len(starts), PERIOD)
    periods["start"], periods["end"], periods["kept"] = starts, np.append(starts[1:], math.inf), 1.0
    periods = periods[:_MOST_PERIODS]
    starts, ends = periods["start"], periods["end"]
    # Measured: a period that is a small part of the life of every option that reaches it needs fewer steps.
    periods["steps"] = np.maximum(np.ceil(STEPS * np.sqrt(1 - starts / ends)), 2)
    for period in periods:
        if period.start in paid:
            _, period.kept, period.cash = paid[period.start]
    third = (np.minimum(ends, np.maximum(starts + 1, MAX_YEARS)) - starts) / 3
    for name, curve in curves.items():
        early, late = curve(starts + third), curve(starts + 2 * third)
        periods[name], periods[f"{name}_slope"] = 2 * early - late - curve(0.0), (late - early) / third
    return periods


FOR_EVER = periods_of({}, [])
