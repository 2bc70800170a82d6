"""The plot of a sweep."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.charts import Chart, Line, Mark, Surface
from pdesolve.core.errors import InputError
from pdesolve.core.parameters import range_of
from pdesolve.core.problem import Problem

_MOST_LINES = 8
_MOST_PANELS = 12
_MOST_MARKERS = 25


def plot_order(axes: Mapping[str, Sequence[Any]]) -> list[str]:
    """The parameters by role: the x axis, the lines, then the panels. Refuses more than a figure can hold."""
    varied = [name for name in axes if len(axes[name]) > 1] or list(axes)[:1]
    across = next((name for name in varied if _is_numeric(axes[name])), varied[0])
    order = [across, *(name for name in varied if name != across)]
    panels = math.prod(len(axes[name]) for name in order[2:])
    if panels > _MOST_PANELS:
        raise InputError(
            f"A plot of this sweep needs {panels} panels, and {_MOST_PANELS} fit. Vary the parameters with most "
            "values first, or use fewer values."
        )
    return order


def sweep_charts(model: type[Problem], axes: Mapping[str, Sequence[Any]], result: str, values: Array) -> list[Chart]:
    order = plot_order(axes)
    across, names = order[0], list(axes)
    values = np.moveaxis(values, [names.index(name) for name in order], range(len(order)))
    values = values.reshape([len(axes[name]) for name in order])
    is_numeric = _is_numeric(axes[across])
    x = np.array(axes[across] if is_numeric else range(len(axes[across])), dtype=float)
    x, values = np.sort(x), values[np.argsort(x)]
    x_label = _caption(model, across)
    style: Any = "marked" if len(x) <= _MOST_MARKERS else "solid"
    label, charts = _words(result), []
    for index in np.ndindex(values.shape[2:]):
        panel, y_label = values[(..., *index)], label
        marks: list[Mark]
        if len(order) == 1:
            marks = [Line(x, panel, style=style if is_numeric else "bars")]
        elif len(second := axes[order[1]]) > _MOST_LINES and _is_numeric(second):
            marks, y_label = (
                [Surface(x, np.sort(second), panel[:, np.argsort(second)], label)],
                _caption(model, order[1]),
            )
        else:
            marks = [Line(x, panel[:, line], _setting(order[1], value), style) for line, value in enumerate(second)]
        fixed = ", ".join(_setting(name, axes[name][place]) for name, place in zip(order[2:], index, strict=True))
        charts.append(Chart(fixed or f"{label.capitalize()} of {model.name}", x_label, y_label, marks))
    return charts


def tick_names(axes: Mapping[str, Sequence[Any]]) -> list[str]:
    """What stands at 0, 1, 2 and so on along the x axis, if its values are not numbers."""
    values = axes[plot_order(axes)[0]]
    return [] if _is_numeric(values) else [str(value)[:30] for value in values]


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _words(name: str) -> str:
    return name.replace("_", " ")


def _caption(model: type[Problem], name: str) -> str:
    unit = range_of(model.model_fields[name]).unit
    return f"{_words(name)} ({unit})" if unit else _words(name)


def _setting(name: str, value: Any) -> str:
    return f"{_words(name)} = {value:g}" if isinstance(value, float) else f"{_words(name)} = {str(value)[:30]}"
