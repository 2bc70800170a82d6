"""Charts of a solution in two states. Its field `shown` has, for each state, a lowest, today's and a highest value."""

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.core.charts import Band, Chart, Line, Mark, Style
from pdesolve.plots.boundary import other_party, true_edge
from pdesolve.plots.labels import TIME, capitalised, short
from pdesolve.units import in_years

_SHARES_OF_RANGE, _SHARES_OF_HORIZON = (0.1, 0.35, 0.65, 0.9), (0.0, 0.5, 0.9)


def rows_to_show(times: Array, horizon: float) -> list[int]:
    """Those nearest to today, to half way and to shortly before the horizon."""
    return sorted({int(np.argmin(np.abs(times - share * horizon))) for share in _SHARES_OF_HORIZON})


def region_charts(answer: Answer) -> list[Chart]:
    """The boundary over time at some values of the second state, and the region in the plane at some times."""
    parties = {"exercise region": answer, "the other party stops": other_party(answer)}
    parties = {label: party for label, party in parties.items() if "exercise_lower" in party.data}
    lead = next(iter(parties.values())).data["exercise_lower"]
    second, horizon = answer.data[lead.dims[1]], float(answer["time"][-1])
    times = np.unique(np.concatenate([party["exercise_time"] for party in parties.values()]))
    if not len(times):
        return [Chart("Exercise boundary", TIME, lead.caption, [], remark="The exercise region is empty.")]
    (low, spot, high), (left, level, right) = answer["shown"]
    today = [np.interp(level, second.values, edge[0]) for party in parties.values() for edge in _edges(party)]
    near = [edge for edge in today if abs(edge - spot) < 2 * (high - low)]
    points = [low, high, *(edge + side * 0.1 * (high - low) for edge in near for side in (-1, 1))]
    limits = (max(min(points), 0.0) if low >= 0 else min(points), max(points))

    charts: list[Chart] = []
    for time in times[rows_to_show(times, horizon)]:
        marks: list[Mark] = []
        for colour, (label, party) in enumerate(parties.items()):
            for row in np.flatnonzero(party["exercise_time"] == time)[:1]:
                for part, (lower, upper) in enumerate(_parts(party)):
                    marks.append(Band(second.values, lower[row], upper[row], label * (not part), colour))
                marks += [Line(second.values, edge[row], colour=colour) for edge in _edges(party)]
        marks += [Line([level], [spot], "today", "points", "black")] * (not charts)
        title = f"Region at t = {in_years(time)}" if horizon else "Stopping region"
        charts.append(Chart(title, second.caption, lead.caption, marks, (left, right), limits))
    if len(times) == 1:
        return charts
    return [_over_time(list(parties.values()), horizon, limits), *charts]


def _over_time(parties: list[Answer], horizon: float, limits: tuple[float, float]) -> Chart:
    lead, (left, level, right) = parties[0].data["exercise_lower"], parties[0]["shown"][1]
    second, lines = parties[0].data[lead.dims[1]], []
    has_edge = np.any([np.isfinite(edge).mean(axis=0) > 0.5 for party in parties for edge in _edges(party)], axis=0)
    if len(levels := second.values[has_edge & (left <= second.values) & (second.values <= right)]):
        left, right = levels[0], levels[-1]
    for colour, lane in enumerate(_chosen(second.values, np.array([left, level, right]))):
        label = f"{second.label} = {short(second.values[lane])}"
        for number, party in enumerate(parties):
            style: Style = "dashed" if number else "marked" if len(party["exercise_time"]) <= 12 else "solid"
            for edge in (edge[:, lane] for edge in _edges(party) if _within(edge[:, lane], limits).any()):
                lines.append(Line(party["exercise_time"], edge, label, style, colour))
                label = ""
    if not lines:
        return Chart("Exercise boundary", TIME, lead.caption, [], remark="It is far from today's state.")
    heights = np.concatenate([np.asarray(line.y) for line in lines])
    bottom, top = np.nanmin(heights), np.nanmax(heights)
    margin = 0.05 * np.ptp(np.clip([bottom, top], *limits))
    cut = None if _within(np.array([bottom, top]), limits).all() else np.clip([bottom - margin, top + margin], *limits)
    shown = None if cut is None else (float(cut[0]), float(cut[1]))
    return Chart("Exercise boundary", TIME, lead.caption, lines, (0.0, horizon), shown)


def _within(values: Array, limits: tuple[float, float]) -> NDArray[np.bool_]:
    return (limits[0] <= values) & (values <= limits[1])


def section_charts(answer: Answer, name: str) -> list[Chart]:
    """A surface today against each state, at some values of the other."""
    field, charts = answer.data[name], []
    states, label = [answer.data[dim] for dim in field.dims[1:]], field.label or name
    for axis, values in enumerate((field.values[0], field.values[0].T)):
        own, other, (low, _, high) = states[axis], states[1 - axis], answer["shown"][axis]
        shown = (low <= own.values) & (own.values <= high)
        lines = [
            Line(own.values[shown], values[shown, k], f"{other.label} = {short(other.values[k])}")
            for k in _chosen(other.values, answer["shown"][1 - axis])
        ]
        heights = np.array([line.y for line in lines])
        size, middle = np.abs(heights).max(), float(np.median(heights))
        # A surface that is flat to the solver's accuracy is not to be magnified until its errors show.
        is_flat = size and np.ptp(heights) < 0.01 * size
        limits = (middle - 0.1 * size, middle + 0.1 * size) if is_flat else None
        charts.append(Chart(f"{capitalised(label)} today", own.caption, field.caption or name, lines, y_limits=limits))
    return charts


def _chosen(nodes: Array, shown: Array) -> list[int]:
    """Today's node, and some others that are not close to it."""
    low, today, high = shown
    others = [
        value for share in _SHARES_OF_RANGE if abs((value := low + share * (high - low)) - today) > 0.12 * (high - low)
    ]
    return sorted({int(np.argmin(np.abs(nodes - value))) for value in (today, *others)})


def _parts(party: Answer) -> list[list[Array]]:
    """The two ends of each part. Where the lower part is missing, the solver calls the upper one the first."""
    first = np.array([party["exercise_lower"], party["exercise_upper"]])
    if "second_exercise_lower" not in party.data:
        return [list(first)]
    second = np.array([party["second_exercise_lower"], party["second_exercise_upper"]])
    is_upper = np.isnan(second[0]) & np.isinf(first[1]) & np.isfinite(first[0]) & (first[0] != 0)
    return [list(np.where(is_upper, np.nan, first)), list(np.where(is_upper, first, second))]


def _edges(party: Answer) -> list[Array]:
    """The ends that are boundaries, and not the ends of the axis."""
    return [true_edge(end) for part in _parts(party) for end in part if len(end)]
