"""Charts of an impulse policy."""

from dataclasses import replace

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.charts import Chart, Line, Mark, Rule, Style, Surface
from pdesolve.plots.boundary import boundary_chart, other_party
from pdesolve.plots.labels import capitalised
from pdesolve.units import in_years

MOST_PANELS = 6
_SHARES_OF_DATES = (0.0, 0.35, 0.7, 1.0)


def in_regime(answer: Answer, regime: int) -> Answer:
    """The answer of one regime, as if that were the only state."""
    fields = {
        name: replace(own, values=own.values[..., regime], dims=own.dims[:-1]) if own.dims[-1] == "regime" else own
        for name, own in answer.data.items()
        if name != "regime"
    }
    return Answer(answer.results, fields=fields)


def impulse_charts(answer: Answer) -> list[Chart]:
    if "regime" in answer.data:
        regimes = range(min(len(answer["regime"]), MOST_PANELS))
        return [
            replace(_sizes(in_regime(answer, k)), title=f"Impulse in {answer.data['regime'].label} {k}")
            for k in regimes
        ]
    if answer["impulse_size"].ndim == 3:
        return _planes(answer)
    return [_sizes(answer), *([_over_time(answer)] if len(answer["impulse_size"]) > 1 else [])]


def _sizes(answer: Answer) -> Chart:
    """On the first date, with the triggers and where they lead."""
    size, state, taken = answer.data["impulse_size"], answer.data["state"], answer["impulse_taken"][0] > 0
    flips = np.flatnonzero(taken[1:] != taken[:-1])
    edges = flips + taken[flips + 1]
    triggers, targets = state.values[edges], answer["impulse_target"][0, edges]
    marks: list[Mark] = [Line(np.insert(state.values, flips + 1, np.nan), np.insert(size.values[0], flips + 1, np.nan))]
    for label, colour, points in (("trigger", 1, triggers), ("target", 2, targets)):
        marks += [Rule(x=x, label=label * (not k), colour=colour) for k, x in enumerate(points)]
    low, high = answer["axis_ends"] if "axis_ends" in answer.data else state.values[[0, -1]]
    if len(edges) and (span := np.ptp([*triggers, *targets])) > 0.02 * (high - low):
        low, high = min(*triggers, *targets) - span, max(*triggers, *targets) + span
    low, high = max(low, state.values[0]), min(high, state.values[-1])
    heights = size.values[0, (low <= state.values) & (state.values <= high)]
    margin, time = 0.1 * np.ptp(heights) or 1.0, answer[size.dims[0]][0]
    title = f"Impulse at t = {in_years(time)}" if time else "Impulse" + " today" * (len(size.values) > 1)
    return Chart(
        title, state.caption, size.caption, marks, (low, high), (heights.min() - margin, heights.max() + margin)
    )


def _over_time(answer: Answer) -> Chart:
    taken, times = answer["impulse_taken"] > 0, answer[answer.data["impulse_size"].dims[0]]
    style: Style = "points" if "impulse_date" in answer.data else "dashed"
    lines: list[Line] = []
    for own, beside in ((slice(None, -1), slice(1, None)), (slice(1, None), slice(None, -1))):
        edges = taken[:, own] & ~taken[:, beside]
        targets = answer["impulse_target"][:, own][np.arange(len(times)), edges.argmax(axis=1)]
        if edges.any():
            lines.append(Line(times, np.where(edges.any(axis=1), targets, np.nan), "target" * (not lines), style, 2))
    region = other_party(answer, "impulse_")
    return boundary_chart(region, "Where to intervene", answer.data["state"].caption, lines, "impulse region")


def _planes(answer: Answer) -> list[Chart]:
    size = answer.data["impulse_size"]
    times, *states = (answer.data[dim] for dim in size.dims)
    inside = []
    for state, (low, _, high) in zip(states, answer["shown"], strict=True):
        first, stop = state.values.searchsorted([low, high])
        inside.append(slice(max(first - 1, 0), stop + 1))
    x, y = (state.values[own] for state, own in zip(states, inside, strict=True))
    return [
        Chart(
            capitalised(size.label) + f" at t = {in_years(times.values[row])}" * (len(answer["time"]) > 1),
            states[0].caption,
            states[1].caption,
            [Surface(x, y, size.values[row, inside[0], inside[1]], size.caption, stepped=True)],
        )
        for row in sorted({round(share * (len(times.values) - 1)) for share in _SHARES_OF_DATES})
    ]
