"""The plots that a solution offers: its problem's own, then those that follow from its fields."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.charts import Chart, Line, Mark, Rule
from pdesolve.core.problem import Problem
from pdesolve.plots.boundary import stopping_chart
from pdesolve.plots.impulses import MOST_PANELS, impulse_charts, in_regime
from pdesolve.plots.labels import capitalised, short
from pdesolve.plots.plane import region_charts, rows_to_show, section_charts
from pdesolve.units import in_years

Catalogue = dict[str, Callable[[], Chart | Sequence[Chart]]]


def catalogue(problem: Problem, answer: Answer) -> Catalogue:
    general: Catalogue = {}
    if any(name in answer.data and answer[name].ndim == 1 for name in ("exercise_lower", "upper_exercise_lower")):
        is_steady = "value" in answer.data and len(answer["time"]) == 1
        general["boundary"] = partial(_steady_boundary if is_steady else stopping_chart, answer)
    if policies := [name for name in answer.data if name.startswith("policy_") and _is_profile(answer, name)]:
        general["policy"] = lambda: [_profiles(answer, name) for name in policies]
    if "value" in answer.data and _is_profile(answer, "value"):
        general["value"] = partial(_profiles, answer, "value")
    if "shown" in answer.data:
        if "exercise_lower" in answer.data or "upper_exercise_lower" in answer.data:
            general["boundary"] = partial(region_charts, answer)
        if surfaces := [name for name in answer.data if name.startswith("policy_")]:
            general["policy"] = lambda: [chart for name in surfaces for chart in section_charts(answer, name)]
        general["value"] = partial(section_charts, answer, "value")
    if "value" in answer.data and "regime" in answer.data["value"].dims:
        general = _by_regime(answer)
    if "impulse_size" in answer.data and len(answer["impulse_size"]):
        general = {"impulse": partial(impulse_charts, answer)} | general
        general.setdefault("policy", general["impulse"])
    own = {kind: partial(make, problem, answer) for kind, make in problem.plots().items()}
    return own | {kind: make for kind, make in general.items() if kind not in own}


def _by_regime(answer: Answer) -> Catalogue:
    """Today's value and policies with a line for each regime, and a panel for each regime's boundary."""
    regimes = {f"{answer.data['regime'].label} {k}": in_regime(answer, k) for k in range(len(answer["regime"]))}

    def today(name: str) -> Chart:
        charts = [_profiles(own, name) for own in regimes.values()]
        marks = [replace(chart.marks[0], label=label) for chart, label in zip(charts, regimes, strict=True)]
        return replace(charts[0], title=charts[0].title + " today" * (len(answer["time"]) > 1), marks=marks)

    def boundaries() -> list[Chart]:
        draw = stopping_chart if len(answer["time"]) > 1 else _steady_boundary
        return [replace(draw(own), title=f"Stopping in {label}") for label, own in list(regimes.items())[:MOST_PANELS]]

    plots: Catalogue = {"boundary": boundaries} if {"exercise_lower", "upper_exercise_lower"} & {*answer.data} else {}
    if policies := [name for name in answer.data if name.startswith("policy_")]:
        plots["policy"] = lambda: [today(name) for name in policies]
    return plots | {"value": partial(today, "value")}


def charts_of(plot: Callable[[], Chart | Sequence[Chart]]) -> list[Chart]:
    made = plot()
    return [made] if isinstance(made, Chart) else list(made)


def _steady_boundary(answer: Answer) -> Chart:
    """With no horizon a boundary is a point, so it is marked on the value."""
    chart, rules = _profiles(answer, "value"), []
    for name in (name for name in answer.data if name.endswith(("exercise_lower", "exercise_upper"))):
        if name.startswith("impulse_"):
            continue
        whose, colour = ("other party's boundary", 1) if name.startswith("upper_") else ("boundary", 0)
        rules += [
            Rule(x=end, label=f"{whose}: {short(end, 5)}", colour=colour) for end in answer[name] if np.isfinite(end)
        ]
    remark = "" if rules else "The stopping region has no edge."
    return replace(chart, title="Stopping boundary", marks=[*chart.marks, *rules], remark=remark)


def _is_profile(answer: Answer, name: str) -> bool:
    dims = answer.data[name].dims
    return len(dims) == 1 or (len(dims) == 2 and dims[0] == "time")


def _profiles(answer: Answer, name: str) -> Chart:
    """A field against the state, at a few times if it has a time axis."""
    field = answer.data[name]
    state = answer.data[field.dims[-1]]
    # Far edges are there to cut the domain off; the interest lies where the nodes are dense.
    first, stop = 0, len(state.values)
    if "axis_ends" in answer.data:
        ends = [*answer["axis_ends"], *(answer.results[key] for key in answer.results if key.endswith("boundary"))]
        first, stop = state.values.searchsorted([min(ends) - 0.2 * abs(min(ends)), max(ends) + 0.2 * abs(max(ends))])
    trim = (stop - first) // 10 * ("axis_ends" not in answer.data)
    shown = slice(first + trim, stop - trim)
    states = state.values[shown]
    marks: list[Mark] = [Line(states, field.values[shown])] if field.values.ndim == 1 else []
    if field.values.ndim == 2:
        times = answer["time"]
        rows = rows_to_show(times, times[-1])
        marks += [
            Line(states, field.values[row, shown], f"t = {in_years(times[row])}" * (len(times) > 1)) for row in rows
        ]
    for obstacle, colour in (("obstacle", "black"), ("upper_obstacle", "grey")):
        if name == "value" and obstacle in answer.data:
            reward, values = answer[obstacle][shown], field.values[..., shown]
            reward = np.where((reward < values.min()) | (reward > 1.1 * abs(values).max()), np.nan, reward)
            marks.append(Line(states, reward, answer.data[obstacle].label, "dashed", colour))
    log_x = bool(states[0] > 0 and states[-1] > 100 * states[0])
    # What is in proportion to the state should look straight, not like an explosion at the far end.
    heights = np.concatenate([np.asarray(mark.y) for mark in marks if isinstance(mark, Line)])
    log_y = log_x and bool(0 < 30 * heights.min() < heights.max() < 1e6 * heights.min())
    title = capitalised(field.label or name)
    return Chart(title, state.caption, field.caption or name, marks, log_x=log_x, log_y=log_y)
