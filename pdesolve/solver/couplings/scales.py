"""The scale on which an impulse's size is searched for, so that an even scan of it misses no landing that matters."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.arrays import Array

NO_LIMIT = 1e15
_LADDER = 0.5 ** np.arange(90.0)[:, None]
_PROBES = np.array([0.0, 1.0, 0.003, 0.38, 0.9])[:, None]
Move = Callable[[Array], list[Array]]


class Scale(NamedTuple):
    """Each node's lowest and highest mark, and the sizes at any marks."""

    ends: Array
    sizes: Callable[[Array], Array]


def scale_of(to: Move, axes: Sequence[Array], limits: Array) -> Scale:
    """The number of the node landed on, if a state or its logarithm moves in proportion. Otherwise the size itself."""
    anchor = np.clip(0.0, *limits)
    low, high = np.where(np.abs(limits) < NO_LIMIT, limits, anchor + np.array([[-2.7], [2.7]]))
    sizes = low + _PROBES * np.where(high > low, high - low, 1.0)
    for landed, nodes in zip(to(sizes), axes, strict=True):
        for inward in (np.asarray, np.log):
            places, marked = np.broadcast_to(inward(landed), sizes.shape), inward(nodes)
            rise = places[1] - places[0]
            misses = np.abs(places[0] + _PROBES * rise - places)
            if np.isfinite(marked).all() and rise.any() and (misses <= 1e-9 * (np.abs(places[0]) + np.abs(rise))).all():
                return _by_landing(marked, places[0], rise / (sizes[1] - sizes[0]), low, limits)
    return Scale(np.array([_on_mesh(to, axes, anchor, limit) for limit in limits]), lambda marks: marks)


def _by_landing(nodes: Array, first: Array, slope: Array, low: Array, limits: Array) -> Scale:
    numbers, inverse = np.arange(float(len(nodes))), np.where(slope == 0, 0.0, 1 / slope)
    ends = np.sort(np.interp(first + slope * (limits - low), nodes, numbers), axis=0)
    return Scale(ends, lambda marks: np.clip(low + (np.interp(marks, numbers, nodes) - first) * inverse, *limits))


def _on_mesh(to: Move, axes: Sequence[Array], anchor: Array, limit: Array) -> Any:
    """The limit, cut to twice what stays on the mesh."""
    rungs, fits = anchor + (limit - anchor) * _LADDER, np.ones((len(_LADDER), len(limit)), bool)
    for landed, nodes in zip(to(rungs), axes, strict=True):
        fits &= (nodes[0] <= landed) & (landed <= nodes[-1])
    return np.take_along_axis(rungs, np.maximum(fits.argmax(axis=0) - 1, 0)[None], 0)[0]
