"""Drawing charts with matplotlib. No display is needed, and no global setting is changed."""

import math
import textwrap
from collections.abc import Sequence
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdesolve.core.atomic import atomic_path
from pdesolve.core.charts import Band, Chart, Line, Rule, Surface
from pdesolve.core.errors import InputError
from pdesolve.plots.formats import image_format
from pdesolve.plots.labels import TIME
from pdesolve.plots.legends import add_legend, clear_legends
from pdesolve.plots.ticks import label_ticks, thin_ticks

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
_NAMED = {"black": "#222222", "grey": "#777777"}
_FLAT, _PLAIN, _REMARK_WIDTH = 3e-4, "{x:,.0f}", 50
_TITLE: dict[str, Any] = {"loc": "left", "fontsize": 11}
_STYLES: dict[str, dict[str, Any]] = {
    "solid": {},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 3},
    "marked": {"marker": "o", "markersize": 4},
}


def draw(
    charts: Sequence[Chart], ax: Any = None, path: str | PathLike[str] | None = None, age: float | None = None
) -> Figure:
    """Draw one panel for each chart, on `ax` or a new figure, and save it if `path` is given.

    With today's `age`, each axis of time shows the age too.
    """
    panels = _new_panels(len(charts)) if ax is None else list(np.ravel(ax))
    if len(panels) != len(charts) or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError(f"ax: this plot needs {len(charts)} matplotlib Axes. Pass that many, or leave ax out.")
    for chart, panel in zip(charts, panels, strict=True):
        _draw_chart(chart, panel)
        if age is not None and chart.x_label == TIME:
            _show_ages(panel, age)
        elif ax is None:  # Nothing is above the panel, so matplotlib need not measure it each time to place the title.
            panel.set_title(panel.get_title("left"), y=1.0, **_TITLE)
    figure: Any = panels[0].figure
    if ax is None:
        figure.get_layout_engine().execute(figure)
        for panel in panels:
            thin_ticks(panel)
        clear_legends(figure)
    if path is not None:
        extension = image_format(Path(path))
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=extension, dpi=150)
    return figure


def _show_ages(panel: Any, age: float) -> None:
    panel.secondary_xaxis("top", functions=(lambda t: t + age, lambda own: own - age)).set_xlabel("age")


def _new_panels(panels: int) -> list[Axes]:
    columns = 1 if panels == 1 else 3 if panels in (3, 5, 6) else 2
    rows = math.ceil(panels / columns)
    size = (6.8, 4.3) if panels == 1 else (4.9 * columns, 3.7 * rows)
    figure = Figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, number + 1) for number in range(panels)]


def _colour(choice: int | str) -> str:
    return _PALETTE[choice % len(_PALETTE)] if isinstance(choice, int) else _NAMED.get(choice, choice)


def _draw_chart(chart: Chart, ax: Axes) -> None:
    ax.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    unused_colours = count()
    bands = []
    for mark in chart.marks:
        if isinstance(mark, Line):
            _draw_line(ax, mark, _colour(next(unused_colours) if mark.colour is None else mark.colour))
        elif isinstance(mark, Surface):
            _draw_surface(ax, mark)
        elif isinstance(mark, Rule):
            rule, place = (ax.axhline, mark.y) if mark.x is None else (ax.axvline, mark.x)
            rule(place or 0.0, color=_colour(mark.colour), linewidth=1, linestyle=":", label=_literal(mark.label))
        else:
            bands.append(mark)
    _draw_bands(ax, bands, chart)
    ax.set_xlabel(_literal(chart.x_label))
    ax.set_ylabel(_literal(chart.y_label))
    ax.set_title(_literal(chart.title), **_TITLE)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.5)
    label_ticks(ax.xaxis)
    label_ticks(ax.yaxis)
    if chart.remark and not chart.marks:
        ax.set_axis_off()
    if chart.remark:
        remark = "\n".join(textwrap.fill(line, _REMARK_WIDTH) for line in _literal(chart.remark).splitlines())
        ax.text(0.5, 0.25 if chart.marks else 0.5, remark, transform=ax.transAxes, ha="center", color=_NAMED["grey"])
    add_legend(ax, [_literal(mark.label) for mark in chart.marks])


def _literal(text: str) -> str:
    """matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _draw_line(ax: Axes, line: Line, colour: str) -> None:
    x, y = np.asarray(line.x, dtype=float), np.asarray(line.y, dtype=float)
    if line.style == "bars":
        ax.bar(x, y, color=colour, alpha=0.6, label=_literal(line.label))
        return
    # A lone point often sits on the frame, as today's state does.
    lone: dict[str, Any] = {"markersize": 6, "clip_on": False, "zorder": 4} if x.size == 1 else {}
    ax.plot(x, y, color=colour, linewidth=1.6, label=_literal(line.label), **_STYLES[line.style] | lone)


def _draw_surface(ax: Axes, surface: Surface) -> None:
    heights = np.ma.masked_invalid(np.asarray(surface.z, dtype=float).T)
    if surface.stepped:
        filled: Any = ax.pcolormesh(surface.x, surface.y, heights, shading="nearest", cmap="viridis", rasterized=True)
    else:
        filled = ax.contourf(surface.x, surface.y, heights, levels=16, cmap="viridis")
    ax.figure.colorbar(
        filled, ax=ax, label=_literal(surface.label), format=_PLAIN if np.abs(heights).max() >= 1e4 else None
    )


def _draw_bands(ax: Axes, bands: list[Band], chart: Chart) -> None:
    """Bands come last, since an infinite edge needs the final limits."""
    for band in bands:
        for edge in (band.lower, band.upper):
            points = np.column_stack(np.broadcast_arrays(band.x, edge))
            ax.update_datalim(points[np.isfinite(points[:, 1])])
    ax.autoscale_view()
    ax.set_xlim(chart.x_limits or ax.get_xlim())
    bottom, top = ax.get_ylim()
    # A line that is flat but for numerical error should look flat.
    if top - bottom < _FLAT * abs(top + bottom):
        bottom, top = 0.5 * (top + bottom) + abs(top + bottom) * np.array([-0.025, 0.025])
    bottom, top = ax.set_ylim(chart.y_limits or (bottom, top))
    for band in bands:
        lower, upper = np.clip(band.lower, bottom, top), np.clip(band.upper, bottom, top)
        colour = _colour(band.colour)
        ax.fill_between(band.x, lower, upper, color=colour, alpha=band.opacity, linewidth=0, label=_literal(band.label))
