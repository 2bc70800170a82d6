"""The chart of an exercise region over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.core.charts import Band, Chart, Line, Mark, Surface
from pdesolve.plots.labels import TIME

_MOST_MARKED_DATES = 40


def boundary_chart(
    answer: Answer, title: str, y_label: str, lines: Sequence[Line] = (), region: str = "exercise region"
) -> Chart:
    """The region shaded, with its edges and any further `lines`, such as the strike.

    Returns
    -------
    Chart
        What a `plot` method returns.

    Examples
    --------
    >>> class Put(pdesolve.problems.AmericanOption):
    ...     @pdesolve.plot("plain")
    ...     def plain(self, answer):
    ...         return pdesolve.boundary_chart(answer, "Where to exercise", "stock price")
    >>> figure = pdesolve.solve(Put()).plot("plain")
    """
    times = answer["exercise_time"]
    pieces = answer["exercise_piece"] if "exercise_piece" in answer.data else np.zeros(len(times))
    dated = len(times) > 0 and len(np.unique(pieces)) == len(times)
    cuts = np.empty(0, int) if dated else np.flatnonzero(np.diff(pieces)) + 1
    alone = np.bincount(pieces.astype(int))[pieces.astype(int)] == 1
    span = float(answer["time"][-1]) if "time" in answer.data else float(times.max(initial=1.0))
    marks: list[Mark] = []
    heights = [np.asarray(line.y, dtype=float) for line in lines]
    for prefix in ("", "second_"):
        if f"{prefix}exercise_lower" not in answer.data or not len(times):
            continue
        lower, upper = answer[f"{prefix}exercise_lower"], answer[f"{prefix}exercise_upper"]
        label = "" if prefix else region
        if dated and len(times) > _MOST_MARKED_DATES:
            marks.append(Band(times, lower, upper, label and f"{label} (on the dates)"))
        else:
            x, low, high = (np.insert(np.where(alone, np.nan, part), cuts, np.nan) for part in (times, lower, upper))
            marks.append(Band(x, low, high, "" if alone.all() else label))
            marks.append(_bars(times[alone], lower[alone], upper[alone], span, label if alone.all() else ""))
        edges = [edge for edge in map(true_edge, (lower, upper)) if np.isfinite(edge).any()]
        for edge in edges:
            name = "boundary" if edge is edges[0] and not prefix else ""
            if not dated:
                marks.append(Line(np.insert(times, cuts, np.nan), np.insert(edge, cuts, np.nan), name, colour=0))
            marks.append(Line(times[alone], edge[alone], name if dated else "", "points", colour=0))
        heights += edges
    remark = "" if len(times) else f"The {region} is empty."
    limits = _limits(np.concatenate([np.empty(0), *heights]))
    return Chart(title, TIME, y_label, [*marks, *lines], (0.0, span or 1.0), limits, remark=remark)


def other_party(answer: Answer, prefix: str = "upper_") -> Answer:
    """The answer with the region of its `upper_obstacle`, or another, in place of its own."""
    fields = {name: field for name, field in answer.data.items() if "exercise_" not in name}
    for name, field in answer.data.items():
        if name.startswith((f"{prefix}exercise_", f"{prefix}second_exercise_")):
            fields[name.removeprefix(prefix)] = replace(field, dims=("exercise_time", *field.dims[1:]))
    return Answer({}, fields=fields)


def stopping_chart(answer: Answer) -> Chart:
    """The regions of an equation's one or two parties."""
    parties = {"stopping region": answer, "the other party stops": other_party(answer)}
    charts = [
        boundary_chart(party, "Stopping boundary", party.data["exercise_lower"].caption, region=label)
        for label, party in parties.items()
        if "exercise_lower" in party.data
    ]
    if len(charts) == 1:
        return charts[0]
    marks = [
        replace(mark, colour=1, label=mark.label * isinstance(mark, Band))
        for mark in charts[1].marks
        if not isinstance(mark, Surface)
    ]
    limits = [limit for chart in charts for limit in chart.y_limits or ()]
    both = (min(limits), max(limits)) if limits else None
    return replace(charts[0], marks=[*charts[0].marks, *marks], y_limits=both, remark=charts[0].remark * (not limits))


def true_edge(ends: Array) -> Array:
    """A region's ends, with NaN where it runs on to the end of the axis, which is infinite or 0."""
    return np.where(np.isfinite(ends) & (ends != 0), ends, np.nan)


def _bars(times: Array, lower: Array, upper: Array, span: float, label: str) -> Band:
    """A narrow bar for each single date."""
    sides = (times[:, None] + 0.004 * (span or 1.0) * np.array([-1.0, 1.0, np.nan])).ravel()
    return Band(sides, np.repeat(lower, 3), np.repeat(upper, 3), label, opacity=0.4)


def _limits(heights: Array) -> tuple[float, float] | None:
    heights = heights[np.isfinite(heights)]
    if not len(heights):
        return None
    low, high = float(heights.min()), float(heights.max())
    margin = 0.3 * (high - low) or 0.2 * abs(high) or 1.0
    return (max(low - margin, 0.0) if low >= 0 else low - margin), high + margin
