"""The law of a jump's size, as points and probabilities."""

import math
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Panels are even in asinh of the distance from the median, in interquartile ranges. They reach 1e30 of those.
_PANEL, _FURTHEST = 0.4, 70.0
# A density may be infinite at an end of its support, so panels close in on it.
_GRADING = 3.0 ** -np.arange(1.0, 30.0)
_LEAST_ODDS, _MOST_ATOMS = 1e-16, 20_000


class SizeLaw:
    """A number, a frozen SciPy distribution or a SciPy random variable. `width` is 0 for one with no density."""

    def __init__(self, given: Any) -> None:
        self.given, self.width = given, 0.0
        if isinstance(given, Real) and math.isfinite(given):
            self._atoms = np.array([float(given)]), np.ones(1)
            return
        try:
            self._quantile = given.ppf if hasattr(given, "ppf") else given.icdf
            first, self.median, third = np.asarray(self._quantile(np.array([0.25, 0.5, 0.75])), float).tolist()
            self.support = [float(end) for end in given.support()]
        except (AttributeError, TypeError, ValueError):
            first = third = math.nan
        if not math.isfinite(third - first):
            raise InputError(
                "poisson: size must be a number, or a SciPy distribution of one number with valid parameters, such as "
                f"scipy.stats.norm(-0.5, 0.4); got {given!r}."
            )
        if hasattr(given, "pmf") and given.pmf(self.median) > 0:
            self._atoms = self._listed()
        else:
            self.width = third - first

    @cached_property
    def edges(self) -> Array:
        """The ends of panels that cover all of a density. One is 0, where a law of rises and falls often jumps."""
        scores = np.arange(0.0, _FURTHEST, _PANEL)
        edges = self.median + self.width * np.sinh(np.append(-scores[:0:-1], scores))
        near = [end + side * self.width * _GRADING for end, side in self._steep_ends()]
        edges = np.unique(np.clip(np.concatenate([edges, [0.0], *near]), self.support[0], self.support[1]))
        held = np.flatnonzero(self.quadrature(edges)[1].reshape(len(edges) - 1, -1).any(axis=1))
        return edges[held[0] : held[-1] + 2]

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """Increasing sizes, and their probabilities."""
        return self.quadrature(self.edges) if self.width else self._atoms

    def quadrature(self, edges: Array) -> tuple[Array, Array]:
        """Gauss's rule on each panel."""
        halves = 0.5 * np.diff(edges)[:, None]
        sizes = (edges[:-1, None] + halves * (1 + _POINTS)).ravel()
        with np.errstate(all="ignore"):
            odds = np.nan_to_num(self.given.pdf(sizes), posinf=0.0) * (halves * _WEIGHTS).ravel()
        return sizes, odds

    def drawn(self, uniforms: Array) -> Array:
        if self.width:
            return np.asarray(self._quantile(uniforms.clip(1e-16, 1 - 1e-16)), float)
        return self._atoms[0][self._atoms[1].cumsum()[:-1].searchsorted(uniforms)]

    def _steep_ends(self) -> list[tuple[float, int]]:
        ends = [(end, side) for end, side in zip(self.support, (1, -1), strict=True) if math.isfinite(end)]
        with np.errstate(all="ignore"):
            densities = [self.given.pdf(end + side * self.width * _GRADING[[5, 15]]) for end, side in ends]
        return [end for end, (near, nearer) in zip(ends, densities, strict=True) if nearer > 1.1 * near]

    def _listed(self) -> tuple[Array, Array]:
        family = getattr(self.given, "dist", self.given)
        if hasattr(family, "xk"):
            return np.asarray(family.xk - family.xk[0] + self.support[0], float), np.asarray(family.pk, float)
        sizes = self.median + np.arange(-_MOST_ATOMS, _MOST_ATOMS + 1.0)
        odds = self.given.pmf(sizes)
        if max(odds[0], odds[-1]) > _LEAST_ODDS:
            raise InputError(f"poisson: size takes more than {_MOST_ATOMS:,} values. Use a law with a density.")
        return sizes[odds > _LEAST_ODDS**2], odds[odds > _LEAST_ODDS**2] / odds.sum()
