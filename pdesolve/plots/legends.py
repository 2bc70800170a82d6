"""Legends, kept off the data."""

from collections.abc import Sequence
from typing import Any

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

_PLACES = ("best", "upper right", "upper left", "lower left", "lower right", "center left", "center right")


def add_legend(panel: Any, order: Sequence[str]) -> None:
    """With its entries in `order`. matplotlib would list bands last, away from the lines that they belong to."""
    entries, ordered = list(zip(*panel.get_legend_handles_labels(), strict=True)), []
    for label in order:
        if found := [entry for entry in entries if entry[1] == label]:
            entries.remove(found[0])
            ordered.append(found[0])
    # What is left was on the caller's own axes.
    if entries := entries + ordered:
        panel.legend(*zip(*entries, strict=True), fontsize=8.5, framealpha=0.85, edgecolor="none")


def clear_legends(figure: Figure) -> None:
    """Move each legend of a laid-out figure to a free place in its panel, or else below it, and make room."""
    panels = [panel for panel in figure.axes if panel.get_legend()]
    lines = 0
    for panel in panels:
        if any(_is_clear(panel, place) for place in _PLACES):
            continue
        legend: Any = panel.get_legend()
        labels = [text.get_text() for text in legend.get_texts()]
        columns = max(1, min(len(labels), int(panel.bbox.width / figure.dpi * 15 / (max(map(len, labels)) + 7))))
        below = panel.transAxes + ScaledTranslation(0, -0.48, figure.dpi_scale_trans)
        panel.legend(
            legend.legend_handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=columns,
            fontsize=8.5,
            frameon=False,
        )
        lines = max(lines, -(-len(labels) // columns))
    if lines:
        place: Any = panels[0].get_subplotspec()
        figure.set_figheight(figure.get_figheight() + place.get_gridspec().nrows * (0.1 + 0.19 * lines))


def _is_clear(panel: Any, place: str) -> bool:
    """Put the legend at `place`, and say whether it covers nothing there."""
    panel.get_legend().set_loc(place)
    box = panel.get_legend().get_window_extent().padded(1)
    for line in panel.lines:
        path = line.get_transform().transform_path(line.get_path())
        if box.count_contains(path.vertices) or (line.get_linestyle() != "None" and path.intersects_bbox(box, False)):
            return False
    bands = [own.get_paths() for own in panel.collections if isinstance(own, PolyCollection)]
    outlines = [panel.transData.transform_path(path) for paths in bands for path in paths]
    on_bars = any(bar.get_window_extent().overlaps(box) for bar in panel.patches)
    return not on_bars and not any(path.intersects_bbox(box, filled=True) for path in outlines)
