"""Plots described as data, so that a problem states what to show and never imports matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

Style = Literal["solid", "dashed", "dotted", "points", "marked", "bars"]


@dataclass(frozen=True)
class Line:
    """A curve, broken wherever `y` is NaN. `colour` is an index into the palette, or "black" or "grey"."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    style: Style = "solid"
    colour: int | str | None = None


@dataclass(frozen=True)
class Band:
    """The shaded area between two curves. An infinite edge runs to the side of the plot."""

    x: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    label: str = ""
    colour: int | str = 0
    opacity: float = 0.2


@dataclass(frozen=True)
class Surface:
    """Filled contours of `z`, which has a row for each `x` and a column for each `y`. If `stepped`, a cell for each."""

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    label: str = ""
    stepped: bool = False


@dataclass(frozen=True)
class Rule:
    """A vertical line at `x`, or a horizontal one at `y`."""

    x: float | None = None
    y: float | None = None
    label: str = ""
    colour: int | str = "grey"


Mark = Line | Band | Surface | Rule


@dataclass(frozen=True)
class Chart:
    """One panel. The axis labels carry the units."""

    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    log_x: bool = False
    log_y: bool = False
    remark: str = ""
