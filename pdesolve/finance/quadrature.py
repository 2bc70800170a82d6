"""Gauss's rule on panels, for the closed forms."""

from functools import cache

import numpy as np

from pdesolve.core.arrays import Array

_rule = cache(np.polynomial.legendre.leggauss)


def gauss_panels(edges: Array, count: int) -> tuple[Array, Array]:
    """The points and their weights, `count` between each two edges."""
    (points, weights), halves = _rule(count), 0.5 * np.diff(edges)[:, None]
    return (edges[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
