"""Keeping legends off the data."""

from typing import Any

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation


def clear_legends(figure: Figure) -> None:
    """Move below its panel each legend that covers a line or a band wherever it stands, and make room for it."""
    panels = [panel for panel in figure.axes if panel.get_legend()]
    if panels:
        figure.draw_without_rendering()
    lines = 0
    for panel in filter(_is_covered, panels):
        labels = panel.get_legend_handles_labels()[1]
        columns = max(1, min(len(labels), int(panel.bbox.width / figure.dpi * 15 / (max(map(len, labels)) + 7))))
        below = panel.transAxes + ScaledTranslation(0, -0.48, figure.dpi_scale_trans)
        panel.legend(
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


def _is_covered(panel: Any) -> bool:
    box = panel.get_legend().get_window_extent()
    for line in panel.lines:
        path = line.get_transform().transform_path(line.get_path())
        if box.count_contains(path.vertices) or (line.get_linestyle() != "None" and path.intersects_bbox(box, False)):
            return True
    bands = [own.get_paths() for own in panel.collections if isinstance(own, PolyCollection)]
    outlines = [panel.transData.transform_path(path) for paths in bands for path in paths]
    return any(path.intersects_bbox(box, False) for path in outlines) or any(
        bar.get_window_extent().overlaps(box) for bar in panel.patches
    )
