"""Finding where a function jumps or bends, from its values alone."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdesolve.core.arrays import Array

_ZOOM, _MARGIN = 16, 6
# Doubling the spacing multiplies a fourth difference by 16 where a function is smooth, and by 2 at a kink.
_SUSPECT_SHARE = 0.2
_FINEST = 2.0**-47
_ROUNDING = 1e-13


class Singularity(NamedTuple):
    point: float
    is_jump: bool


def singularities(
    function: Callable[[Array], Array], lower: float, upper: float, cells: int = 2048, most: int = 8192
) -> list[Singularity]:
    """The jumps and kinks strictly between the ends, at most so many of the strongest, in order.

    A fourth difference that is too large for a smooth function marks a suspect, which is looked at ever more
    closely until rounding hides it. One that is smooth at the first closer look was only steep.
    """
    span, size = upper - lower, max(abs(lower), abs(upper))
    spacing, found = 1 / cells, []
    numbers = np.arange(-_MARGIN, cells + _MARGIN + 1)[None]
    while len(numbers):
        points = lower + span * np.minimum(np.maximum(numbers * spacing, 0.0), 1.0)
        values = np.empty(points.shape)
        values.ravel()[:] = function(points.ravel())
        strength = _suspects(values, size / (span * spacing))
        if spacing == 1 / cells and not strength.any():
            return []
        strength *= np.abs(numbers[:, _MARGIN:-_MARGIN] * spacing - 0.5) < 0.5 - 2.5 * spacing
        if spacing * _ZOOM < 1 / cells:
            faded = points[~strength.any(axis=1), points.shape[1] // 2]
            found += [(Singularity(point, False), 2 * _ZOOM * spacing * span) for point in faded.tolist()]
        rows, columns = strength.nonzero()
        if spacing < _FINEST * _ZOOM:
            for row in set(rows.tolist()):
                rises = np.abs(np.diff(values[row]))
                jumps = rises.max() > max(0.9 * rises.sum(), 1e-9 * np.abs(values[row]).max())
                found.append((Singularity(float(points[row, rises.argmax() + 1]), bool(jumps)), 2 * spacing * span))
            break
        strongest = np.argsort(-strength[rows, columns])[: 2 * most]
        centres = sorted({*numbers[rows, columns + _MARGIN][strongest].tolist()})
        apart = np.array([centre for before, centre in pairwise([-9, *centres]) if centre - before > 1], int)
        # The first closer look is wide, since a strong suspect hides a weak one beside it.
        reach = _ZOOM * (8 if spacing == 1 / cells else 2) + _MARGIN
        block = np.arange(-reach, reach + 1)
        numbers, spacing = _ZOOM * apart[:, None] + block, spacing / _ZOOM
    return _distinct(found)


def _suspects(values: Array, cells_from_zero: float) -> Array:
    """The size of the fourth difference where it peaks and is not that of a smooth function, and elsewhere 0."""

    def fourth(stride: int, reach: int) -> Array:
        """At the inner points, and at `reach` more on each side."""
        count = values.shape[1] - 2 * (_MARGIN - reach)
        parts = [values[:, _MARGIN - reach + k * stride :][:, :count] for k in range(-2, 3)]
        return np.abs(parts[0] + parts[4] - 4 * (parts[1] + parts[3]) + 6 * parts[2])

    fine, coarse = fourth(1, 1), fourth(2, 2)
    own, inner = fine[:, 1:-1], fine.shape[1] - 2
    widest = reduce(np.maximum, [coarse[:, k : k + inner] for k in range(5)])
    below, above = values[:, _MARGIN - 2 :][:, :inner], values[:, _MARGIN + 2 :][:, :inner]
    # The argument is rounded too. Its slope is taken from the gentler side, so that a jump does not hide itself.
    slope = np.minimum(np.abs(below - values[:, :inner]), np.abs(above - values[:, -inner:]))
    rounding = _ROUNDING * (np.abs(below) + np.abs(above) + 0.1 * slope * cells_from_zero)
    return own * ((own > rounding) & (own > _SUSPECT_SHARE * widest) & (own >= fine[:, :-2]) & (own > fine[:, 2:]))


def _distinct(found: list[tuple[Singularity, float]]) -> list[Singularity]:
    """Of those that lie within their uncertainty of each other, the one that was followed furthest."""
    kept: list[tuple[Singularity, float]] = []
    for entry, reach in sorted(found):
        if not kept or entry.point - kept[-1][0].point > 3 * max(reach, kept[-1][1]):
            kept.append((entry, reach))
        elif reach < kept[-1][1]:
            kept[-1] = entry, reach
    return [entry for entry, _ in kept]
