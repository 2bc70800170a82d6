"""Tick labels that can be read as they stand: no offset, no loose power of ten and no overlap."""

import math
from itertools import pairwise
from typing import Any

from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from pdesolve.plots.labels import short

_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e10


def label_ticks(axis: Any) -> None:
    low, high = sorted(axis.get_view_interval())
    size = max(abs(low), abs(high))
    if axis.get_scale() == "log":
        if low > _SMALLEST_PLAIN and high < _LARGEST_PLAIN:
            if high < 100 * low:  # Too few powers of ten to label only those.
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(_plain)
            axis.set_minor_formatter(NullFormatter() if high > 3 * low else _plain)
    elif not _SMALLEST_PLAIN <= size < _LARGEST_PLAIN:
        power = math.floor(math.log10(size))
        axis.set_major_formatter(lambda value, _: short(round(value / 10.0**power, 9), 10))
        axis.set_label_text(f"{axis.get_label_text()}, in units of $10^{{{power}}}$")
    elif size >= 1e4 and high - low > 10:
        axis.set_major_formatter(_plain)
    else:
        axis.set_major_formatter(ScalarFormatter(useOffset=False))


def thin_ticks(panel: Any) -> None:
    """Take ticks off the horizontal axis until their labels stand apart. The panel must have been laid out."""
    axis = panel.xaxis
    if not isinstance(axis.get_major_locator(), MaxNLocator | LogLocator):
        return
    for most in (6, 5, 4, 3, 2):
        if not _is_crowded(axis):
            return
        axis.set_minor_formatter(NullFormatter())
        is_log = axis.get_scale() == "log"
        axis.set_major_locator(LogLocator(numticks=most) if is_log else MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))


def _plain(value: float, position: int | None) -> str:
    return short(round(value, 9), 12)


def _is_crowded(axis: Any) -> bool:
    low, high = sorted(axis.get_view_interval())
    labels = [
        own for own in axis.get_ticklabels(which="both") if own.get_text() and low <= own.get_position()[0] <= high
    ]
    spans = sorted(tuple(label.get_window_extent().intervalx) for label in labels)
    return any(right[0] - left[1] < 0.08 * axis.figure.dpi for left, right in pairwise(spans))
