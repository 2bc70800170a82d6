"""Uneven axes, concentrated where the solution bends and with nodes on its kinks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.grids.spec import Grid, GridLevel

_FEWEST_CELLS = 8
# A widening adds this share of the cells at an end. A model that has not been vetted may need a domain of any
# size, so there each adds twice as many as the one before.
_CELLS_ADDED_BY_WIDENING = 0.125
# In logs: the widest base cell that is added, and the furthest that an end is moved, short of overflow.
_WIDEST_ADDED_CELL, _FURTHEST = 0.7, 120.0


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
    limits
        The states that a far edge never passes as it is moved outward. By default it stays on its side of 0, unless
        the model shows that the state crosses it.
    """

    lower: float
    upper: float
    log: bool = False
    focus: Sequence[tuple[float, ...]] = ()
    label: str = "state"
    unit: str = ""
    limits: tuple[float, float] | None = None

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
        focus = tuple([tuple(map(float, own)) for own in self.focus])
        lower, upper, foci, anchors, shares, spans = _stretch(
            float(self.lower), float(self.upper), self.log, focus, resolution.grid.stretching, tuple(map(float, kinks))
        )
        indices, used = [0], 0
        for share in shares[1:]:
            base_count = max(1, round(share * cells) - used)
            indices.append(indices[-1] + resolution.refined(base_count))
            used += base_count
        if indices[-1] < _FEWEST_CELLS and resolution.level < 0:
            raise ConvergenceError("This grid has too few cells to be halved again.")

        nodes = _through(indices, shares, resolution)
        kernels.stretching.unstretch(nodes, foci, lower, upper)
        if self.log:
            np.exp(nodes, nodes)
        for index, anchor in zip(indices, anchors, strict=True):
            nodes[index] = anchor
        if not resolution.widenings:
            return nodes
        unit, sides = math.ceil(cells * _CELLS_ADDED_BY_WIDENING), []
        for side, span in enumerate(spans):
            reach = resolution.reach[side] * far[side]
            units, even = ((1 << reach) - 1, unit) if resolution.surveyed else (reach, reach * unit)
            added = resolution.refined(unit) * units
            cell = span / indices[-1] * 2.0**resolution.level
            sides.append(self._beyond(side, resolution.numbers(added)[1:] / 2.0**resolution.level, cell, even))
        return np.concatenate([sides[0][::-1], nodes, sides[1]])

    def _limit(self, side: int) -> tuple[float, float]:
        """The state that an end is never moved past, and how far off that is."""
        end, outward = (self.lower, self.upper)[side], 2 * side - 1
        limit = self.limits[side] if self.limits else 0.0 if outward * end <= 0 else outward * math.inf
        return limit, outward * (limit - end)

    def _beyond(self, side: int, cells: Array, cell: float, even: int) -> Array:
        """The nodes so many base `cells` past an end. After `even` of those, they spread or close in on a limit."""
        end, outward = (self.lower, self.upper)[side], 2 * side - 1
        limit, room = self._limit(side)
        if room <= 0 or not len(cells):
            return np.empty(0)
        if self.log and not 0 < limit < math.inf:
            scale, step = end, min(cell, _WIDEST_ADDED_CELL)
        else:
            cell *= end if self.log else 1.0
            scale = room if room < math.inf else max(0.25 * (self.upper - self.lower), cell / _WIDEST_ADDED_CELL)
            step = min(cell / scale, _WIDEST_ADDED_CELL)
        logs = step * cells
        if room < math.inf:
            closest = math.log(1e9 * room / abs(limit)) if limit else _FURTHEST
            return limit - outward * room * np.exp(-logs[logs < closest])
        if logs[-1] > _FURTHEST:
            raise ConvergenceError("The domain cannot be widened further in floating point.")
        if self.log:
            return end * np.exp(logs)
        return end + outward * scale * (np.minimum(logs, step * even) + np.sinh(np.maximum(logs - step * even, 0.0)))


class _Stretch(NamedTuple):
    """The ends and `foci` as the kernels take them, and the states that must be nodes with their shares of the cells.

    `spans` are the lengths that the axis would have if all its cells were like the one at each end.
    """

    lower: float
    upper: float
    foci: Array
    anchors: list[float]
    shares: list[float]
    spans: tuple[float, float]


@lru_cache(maxsize=16)
def _stretch(
    lower: float, upper: float, log: bool, focus: tuple[Any, ...], stretching: float, kinks: tuple[float, ...]
) -> _Stretch:
    """Every level of refinement has the same."""
    inward, stretch = math.log if log else float, kernels.stretching.stretch
    low, high = inward(lower), inward(upper)
    # So wide a focus is an even spacing; the weight keeps the map's range near 1.
    rows = [(0.5 * (low + high), 1e3 * (high - low), 1e3)]
    if focus and stretching:
        rows = [(inward(centre), width / stretching, weight) for centre, width, weight in starmap(Focus, focus)]
    foci, anchors, shares = np.array(rows), [lower], [0.0]
    (first, first_slope, _), (last, last_slope, _) = stretch(low, foci), stretch(high, foci)
    for kink in sorted(kinks):
        share = (stretch(inward(kink), foci)[0] - first) / (last - first) if lower < kink < upper else 0.0
        if min(share - shares[-1], 1 - share) > 1e-9:
            anchors.append(kink)
            shares.append(share)
    spans = (last - first) / first_slope, (last - first) / last_slope
    return _Stretch(low, high, foci, [*anchors, upper], [*shares, 1.0], spans)


def _through(indices: list[int], shares: list[float], level: GridLevel) -> Array:
    """A smooth increasing map from node numbers to [0, 1] that takes each index to its share."""
    even = np.arange(indices[-1] + 1.0)
    if level.shift:
        even[1:] = np.concatenate([a + level.numbers(b - a)[1:] for a, b in pairwise(indices)])
    if len(indices) == 2:
        return even / indices[-1]
    if len(indices) == 3:
        tilt = indices[1] * (1 - shares[1]) / (shares[1] * (indices[2] - indices[1]))
        return even / (tilt * indices[-1] + (1 - tilt) * even)
    even /= indices[-1]
    return _monotone_cubic(tuple(even[indices].tolist()), tuple(shares))(even)


@lru_cache(maxsize=16)
def _monotone_cubic(places: tuple[float, ...], shares: tuple[float, ...]) -> Callable[[Array], Array]:
    """Every level of refinement has the same. Mirrored ends keep the end slopes positive."""
    padded = [[-own[1], *own, 2 - own[-2]] for own in (places, shares)]
    return scipy.interpolate.PchipInterpolator(*padded)
