"""Uneven axes, concentrated where the solution bends and with nodes on its kinks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.grids.spec import Grid, GridLevel

_FEWEST_CELLS = 8
_CELLS_ADDED_BY_WIDENING = 0.125


class Focus(NamedTuple):
    """Nodes are densest within `width` of `centre`. On a log axis the width is in logs."""

    centre: float
    width: float
    weight: float = 1.0


@dataclass(frozen=True)
class Axis:
    """The range of a state, and where it needs nodes.

    Attributes
    ----------
    lower, upper
        The ends.
    log
        Space the nodes in the logarithm of the state.
    focus
        Places to concentrate nodes: (centre, width) or (centre, width, weight).
    label, unit
        For plots and saved files.
    """

    lower: float
    upper: float
    log: bool = False
    focus: Sequence[tuple[float, ...]] = ()
    label: str = "state"
    unit: str = ""

    def __post_init__(self) -> None:
        if not -math.inf < self.lower < self.upper < math.inf:
            raise InputError(f"An axis needs finite ends with lower < upper; got {self.lower}, {self.upper}.")
        if self.log and self.lower <= 0:
            raise InputError(f"A log axis needs lower > 0; got {self.lower}. Raise it, or set log=False.")
        if not all(0 < focus[1] < math.inf and (focus[0] > 0 or not self.log) for focus in self.focus):
            raise InputError("Each focus needs a positive width and, on a log axis, a positive centre.")

    def within(self, grid: Grid) -> "Axis":
        """This axis with the ends that `grid` sets."""
        if grid.lower is None and grid.upper is None:
            return self
        lower = self.lower if grid.lower is None else grid.lower
        upper = self.upper if grid.upper is None else grid.upper
        if self.log and lower <= 0:
            focus = [(centre, width * centre, *rest) for centre, width, *rest in self.focus]
            return replace(self, lower=lower, upper=upper, log=False, focus=focus)
        return replace(self, lower=lower, upper=upper)

    def nodes(
        self,
        resolution: GridLevel,
        kinks: Sequence[float] = (),
        far: tuple[bool, bool] = (True, True),
        count: int | None = None,
    ) -> Array:
        """The nodes at a resolution. Every level holds those of the level before, and the `kinks`.

        `far` says which ends may be widened. `count` replaces the base grid's `nodes` for a second axis,
        to which the grid's `lower` and `upper` do not apply.
        """
        axis = self if count else self.within(resolution.grid)
        return axis._place(resolution, kinks, far, (count or resolution.grid.nodes or 41) - 1)

    def _place(self, resolution: GridLevel, kinks: Sequence[float], far: tuple[bool, bool], cells: int) -> Array:
        inward = math.log if self.log else float
        lower, upper = inward(self.lower), inward(self.upper)
        foci = self._foci(resolution.grid.stretching, lower, upper)
        stretch = kernels.stretching.stretch
        (first, first_slope), (last, last_slope) = stretch(lower, foci), stretch(upper, foci)

        anchors, shares = [self.lower], [0.0]
        for kink in sorted(kink for kink in kinks if self.lower < kink < self.upper):
            share = (stretch(inward(kink), foci)[0] - first) / (last - first)
            if min(share - shares[-1], 1 - share) > 1e-9:
                anchors.append(kink)
                shares.append(share)
        anchors.append(self.upper)
        shares.append(1.0)
        indices, used = [0], 0
        for share in shares[1:]:
            base_count = max(1, round(share * cells) - used)
            indices.append(indices[-1] + resolution.refined(base_count))
            used += base_count
        if indices[-1] < _FEWEST_CELLS and resolution.level < 0:
            raise ConvergenceError("This grid has too few cells to be halved again.")

        points = kernels.stretching.unstretch(first + (last - first) * _through(indices, shares), foci, lower, upper)
        nodes = np.exp(points) if self.log else points
        for index, anchor in zip(indices, anchors, strict=True):
            nodes[index] = anchor
        if not resolution.widenings:
            return nodes
        added = resolution.refined(math.ceil(cells * _CELLS_ADDED_BY_WIDENING)) * resolution.widenings
        offsets = np.arange(1, added + 1) * (last - first) / indices[-1]
        below = self._beyond(self.lower, -offsets[::-1] / first_slope) if far[0] else np.empty(0)
        above = self._beyond(self.upper, offsets / last_slope) if far[1] else np.empty(0)
        return np.concatenate([below, nodes, above])

    def _foci(self, stretching: float, lower: float, upper: float) -> Array:
        if not self.focus or stretching == 0:
            # So wide a focus is an even spacing; the weight keeps the map's range near 1.
            return np.array([[0.5 * (lower + upper), 1e3 * (upper - lower), 1e3]])
        foci = [Focus(*focus) for focus in self.focus]
        inward = math.log if self.log else float
        return np.array([[inward(focus.centre), focus.width / stretching, focus.weight] for focus in foci])

    def _beyond(self, end: float, offsets: Array) -> Array:
        """Nodes past an end. They never cross zero, where most models stop making sense."""
        if self.log:
            return end * np.exp(offsets)
        if end == 0:
            return np.empty(0)
        return end * np.exp(offsets / end) if end * offsets[0] < 0 else end + offsets


def _through(indices: list[int], shares: list[float]) -> Array:
    """A smooth increasing map from node numbers to [0, 1] that takes each index to its share."""
    even = np.arange(indices[-1] + 1) / indices[-1]
    if len(indices) == 2:
        return even
    if len(indices) == 3:
        tilt = indices[1] * (1 - shares[1]) / (shares[1] * (indices[2] - indices[1]))
        return even / (tilt + (1 - tilt) * even)
    # Mirrored ends keep the end slopes positive.
    padded_x = [-even[indices[1]], *even[indices], 2 - even[indices[-2]]]
    return scipy.interpolate.PchipInterpolator(padded_x, [-shares[1], *shares, 2 - shares[-2]])(even)
