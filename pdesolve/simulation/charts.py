"""Sample paths, fan charts and terminal densities."""

from collections.abc import Mapping, Sequence
from itertools import takewhile

import numpy as np
import scipy

from pdesolve.core.charts import Band, Chart, Line, Mark, Rule, Style
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.strategy import Panels
from pdesolve.plots.labels import TIME, capitalised, percent, short
from pdesolve.simulation.tally import Series
from pdesolve.units import in_years

_STYLES: tuple[Style, ...] = ("solid", "dashed", "dotted")
# Paths behind the plots that a Solution draws for itself.
PLOTTED_PATHS = {"paths": 2, "fan": 10_000, "density": 100_000}
_BINS = 400
# A value that this share of the paths take is drawn apart from the density.
_ATOM, _MOST_ATOMS = 0.005, 3
# A quantity that is never larger is 0 but for rounding.
_ROUNDING = 1e-11


def check_kind(kind: str) -> None:
    if kind not in PLOTTED_PATHS:
        raise unknown_name("simulation plot", kind, PLOTTED_PATHS)


def simulation_charts(series: Mapping[str, Series], panels: Mapping[str, Panels], kind: str) -> list[Chart]:
    check_kind(kind)
    makers = {"fan": _fan, "paths": _sample_path, "density": _density}
    groups = ([series[name] for name in panel if name in series] for panel in panels[kind])
    if not (charts := [makers[kind](group) for group in groups if group]):
        raise InputError(f"The plot {kind!r} needs a quantity at several dates. Simulate with over_time=True.")
    return charts


def _subject(group: Sequence[Series]) -> str:
    """What a panel shows: the first quantity, or the words that begin every label, as "wealth" in "wealth with …"."""
    columns = zip(*(series.label.split() for series in group), strict=False)
    words = [column[0] for column in takewhile(lambda column: len(set(column)) == 1, columns)]
    while len(group) > 1 and words and words[-1] in ("the", "behind", "in", "of", "with"):
        words.pop()
    return " ".join(words) or group[0].label


def _caption(group: Sequence[Series]) -> str:
    return f"{_subject(group)} ({group[0].unit})" if group[0].unit else _subject(group)


def _title(group: Sequence[Series]) -> str:
    return capitalised(_subject(group))


def _limits(group: Sequence[Series]) -> tuple[float, float] | None:
    is_zero = all(np.all(np.abs([series.minimum, series.maximum]) < _ROUNDING) for series in group)
    return (-0.05, 0.05) if is_zero else None


def _sample_path(group: Sequence[Series]) -> Chart:
    lines = [
        Line(series.time, series.paths[:, 0], series.label if len(group) > 1 else "", _STYLES[place % 3], place)
        for place, series in enumerate(group)
    ]
    return Chart(f"{_title(group)}: one path", TIME, _caption(group), lines, y_limits=_limits(group))


def _fan(group: Sequence[Series]) -> Chart:
    """The first quantity is shaded. The others, there for comparison, show their middle and outer quantiles."""
    marks: list[Mark] = []
    for place, series in enumerate(group):
        time, levels, columns = series.time, series.levels, series.quantiles.T
        middle = int(np.argmin(np.abs(levels - 0.5)))
        # The title names the quantity, so the legend need only say what sets each line apart.
        apart = series.label.removeprefix(_subject(group)).strip()
        if np.array_equal(series.minimum, series.maximum):
            marks.append(Line(time, series.mean, apart, "dashed" if place else "solid", place))
            continue
        name = "median" if levels[middle] == 0.5 else percent(levels[middle])
        marks.append(Line(time, columns[middle], f"{name} {apart}".strip(), "dashed" if place else "solid", place))
        if place:
            marks += [Line(time, columns[edge], _outer(series) if edge else "", "dotted", place) for edge in (0, -1)]
            continue
        for low in range(len(levels) // 2):
            span = f"{percent(levels[low])} to {percent(levels[-1 - low])}" if low < 3 else ""
            marks.append(Band(time, columns[low], columns[-1 - low], span, place, 0.12 + 0.14 * min(low, 2)))
    return Chart(_title(group), TIME, _caption(group), marks, y_limits=_limits(group))


def _outer(series: Series) -> str:
    return f"its {percent(series.levels[0])} and {percent(series.levels[-1])}"


def _density(group: Sequence[Series]) -> Chart:
    ends = np.array([np.quantile(series.terminal, [0.001, 0.995]) for series in group])
    low, high = ends.min(), ends.max()
    title = f"{_title(group)} at t = {in_years(group[0].time[-1], 'g')}"
    if all(np.ptp(series.terminal) <= 1e-9 * abs(series.terminal[0]) for series in group):
        sure = "\n".join(f"{_title([series])} is {short(series.terminal[0], 8)} on every path." for series in group)
        return Chart(title, _caption(group), "probability density", [], remark=sure)
    margin = 0.1 * (high - low) or 0.01 * abs(high) or 1.0
    marks: list[Mark] = []
    for place, series in enumerate(group):
        values, counts = np.unique(series.terminal, return_counts=True)
        shares = counts / counts.sum()
        atoms = [k for k in np.argsort(-counts)[:_MOST_ATOMS] if shares[k] > _ATOM and counts[k] > 1]
        for k in atoms:
            label = f"{series.label}: {shares[k]:.1%} at {short(values[k], 6)}"
            marks.append(Rule(x=values[k], label=label, colour="black"))
        smooth, shares = np.delete(values, atoms), np.delete(shares, atoms)
        if len(smooth) < 2:
            continue
        span = (max(low - margin, smooth[0]), min(high + margin, smooth[-1]))
        marks.append(Line(*_smoothed(smooth, shares, span), series.label, _STYLES[place % 3], place))
        lowest, highest = series.quantiles[-1, [0, -1]]
        marks += [Rule(x=lowest, colour=place), Rule(x=highest, label=_outer(series), colour=place)]
    return Chart(title, _caption(group), "probability density", marks, x_limits=(low - margin, high + margin))


def _smoothed(values: np.ndarray, shares: np.ndarray, span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate with Silverman's bandwidth, reflected at the ends so that a floor stays sharp."""
    masses, edges = np.histogram(values, _BINS, span, weights=shares)
    width = edges[1] - edges[0]
    quartiles = np.quantile(values, [0.25, 0.75])
    bandwidth = 0.9 * (quartiles[1] - quartiles[0]) / 1.34 * len(values) ** -0.2
    return edges[:-1] + width / 2, scipy.ndimage.gaussian_filter1d(masses / width, max(bandwidth / width, 0.5))
