"""The integral method for many puts, at any of a ladder of resolutions."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.finance import vanilla
from pdesolve.finance.vanilla.ladder import CURVATURE, SLOPE, VALUE
from pdesolve.finance.vanilla.unit_puts import Puts


class _Level(NamedTuple):
    nodes: int
    points: int  # Of the quadrature in each node's equation.
    price_points: int  # Of the quadrature on each panel of the premium.
    power: float  # Time goes as this power of the Chebyshev variable. Above 2 it favours times near maturity.
    enough: float  # The relative Newton step that ends the iteration. What is left is about its square.


def _level(nodes: int) -> _Level:
    power = float(np.interp(nodes, [6, 12, 40, 96], [2.0, 3.0, 3.0, 2.5]))
    return _Level(nodes, round(1.35 * nodes - 1.5), round(0.8 * nodes**1.4), power, max(8 / nodes**4, 1e-6))


# Neighbours are close, so that their differences are not far above the error of the finer one.
_LEVELS = [_level(nodes) for nodes in (3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38, 48, 60, 76, 96)]
# The tolerances below which each level is not worth starting from. Measured: a start from 6 nodes gives estimates
# that fall short too often, and one from 8 gives loose ones, so neither is used.
_TOO_COARSE_BELOW = (1e-4, 3e-6, 3e-7, 3e-7, 3e-8, 3e-8, 1e-8, 3e-9, 3e-11)
# The boundary nears the perpetual one exponentially, and is held still after this many e-folds.
_SETTLED = 27.0


class _Tables(NamedTuple):
    times: Array
    rule: Array
    interpolation: Array
    to_series: Array
    price_rule: Array


def _basis(level: int, shares: Array, to_series: Array) -> Array:
    """Weights that give the squared depth at shares of the span from its values at the nodes."""
    return chebyshev.chebvander(2 * shares ** (1 / _LEVELS[level].power) - 1, _LEVELS[level].nodes) @ to_series


@cache
def _tables(level: int) -> _Tables:
    nodes, points, price_points, power, _ = _LEVELS[level]
    places = chebyshev.chebpts2(nodes + 1)
    # The depth is zero at maturity, so that node needs no column.
    to_series = np.ascontiguousarray(np.linalg.inv(chebyshev.chebvander(places, nodes))[:, 1:])
    times = (0.5 * (1 + places[1:])) ** power
    # With time = sin² the integrand's square roots at both ends become smooth.
    roots, weights = legendre.leggauss(points)
    angles = (1 + roots) * np.pi / 4
    rule = np.column_stack([np.cos(angles), weights * np.pi / 4 * np.sin(2 * angles)])
    interpolation = _basis(level, times[:, None] * np.sin(angles) ** 2, to_series)
    roots, weights = legendre.leggauss(price_points)
    return _Tables(times, rule, interpolation, to_series, np.column_stack([0.5 * (1 + roots), 0.5 * weights]))


@cache
def _transfer(level: int) -> Array:
    """From squared depths at the nodes of the level before to those at this level's."""
    times, before = _tables(level).times, _tables(level - 1)
    # Before its first node the polynomial is a worse guess than the kernel's own, which zero weights ask for.
    return _basis(level - 1, times, before.to_series) * (times >= before.times[0])[:, None]


def _unevenness(level: int) -> float:
    """The share of the allowance for a knee or a series' tail that is needed. Measured: it fades past 19 nodes."""
    return min(19 / _LEVELS[level].nodes, 1.0) ** 2


class IntegralScheme:
    """Solves the boundary's equation and integrates the premium. Each level starts from the one before."""

    least_levels = 3
    bump = 1e-4
    rounding = 1e-14  # Derived: about a unit of rounding for each term of a quadrature.

    def __init__(self, puts: Puts, tol: float, like: Puts) -> None:
        self.levels = range(sum(tol < limit for limit in _TOO_COARSE_BELOW), len(_LEVELS))
        deepest, drift, variance = puts.deepest, puts.drift, puts.volatility**2
        decay = np.maximum(puts.rate, 0.0) + 0.5 * drift**2 / variance
        folds = _SETTLED + np.maximum(-drift, 0.0) * deepest / variance
        span = folds / np.maximum(decay, folds / puts.maturity)
        self._inputs = np.array([*puts[:5], puts.log_start, span, deepest])
        self._stops = puts.stops
        self._width = np.minimum(puts.deviation, 1.0)
        self._layer = np.where(puts.stops, np.minimum(self._width, deepest), self._width)
        # A boundary that starts below the strike has a knee, where the payoff's kink first reaches it. Polynomials
        # converge to that slowly and unevenly, so that several levels can share an error.
        self._knee = puts.log_start < 0
        # Past a deviation of 1 the boundary does most of its moving early, between few nodes. Measured: see `estimate`.
        self._tail_weight = (0.03 + 0.08 * np.maximum(puts.deviation - 1, 0.0)) / self._layer
        self._unresolved = np.zeros(len(puts.stops))
        self._depths: dict[int, Array] = {}

    def cost(self, level: int) -> float:
        return 1e-7 * _LEVELS[level].nodes * _LEVELS[level].points

    def estimate(self, history: Sequence[Array], level: int, rows: Any) -> tuple[Array, Array]:
        before, change = np.abs(np.diff(history, axis=0))
        # The boundary and the Greeks. Measured: these factors cover 98.7% or more of the errors of each.
        error = np.maximum(2.5 * change, 0.36 * before)
        # At a spot where the value's change passes through zero, its derivatives' do not. Measured: these weights and
        # those of `_unresolved_error` are fitted to cover 99.97% of 460,000 errors with 5 to 19 nodes.
        change += 0.2 * before
        knee, spacing = self._knee[rows], self._width[rows] / _LEVELS[level].nodes
        error[VALUE] = (
            np.where(knee, 0.63, 0.28) * change[VALUE]
            + (0.6 * spacing + 0.66 * _unevenness(level) * knee * self._layer[rows]) * change[SLOPE]
            + 0.13 * spacing**2 * change[CURVATURE]
        )
        return history[-1].copy(), error

    def unseen(self, level: int, rows: Any) -> tuple[Array, Array]:
        return self._unresolved[rows], np.zeros(len(rows))

    def sizes(self, level: int) -> dict[str, int]:
        return {"nodes": _LEVELS[level].nodes, "quadrature_points": _LEVELS[level].points}

    def solve(self, level: int, rows: Any) -> Array:
        out = np.full((4, len(rows)), np.nan)
        stopping = np.flatnonzero(self._stops[rows])
        inputs = self._inputs.take(kernels.lanes.padded(rows), axis=1)
        european = np.empty((3, inputs.shape[1]))
        vanilla.premium_kernel.european(inputs, european)
        out[:3] = european[:, : len(rows)]
        if len(stopping):
            premium, boundary = self._premium(level, kernels.lanes.padded(rows[stopping]))
            out[:3, stopping] += premium[:, : len(stopping)]
            out[3, stopping] = boundary[: len(stopping)]
        return out

    def _premium(self, level: int, rows: Any) -> tuple[Array, Array]:
        sizes, tables, inputs = _LEVELS[level], _tables(level), self._inputs.take(rows, axis=1)
        work = kernels.lanes.workspace(sizes.nodes + 4, max(sizes.nodes + 1, sizes.points))
        depths = np.full((sizes.nodes, len(rows)), np.nan)
        if level - 1 in self._depths:
            vanilla.premium_kernel.interpolate(_transfer(level), self._depths[level - 1].take(rows, axis=1), depths)
        guesses = depths.copy()
        vanilla.premium_kernel.find_boundaries(inputs, depths, *tables[:3], sizes.enough, work)
        premium = np.empty((3, len(rows)))
        vanilla.premium_kernel.premiums(inputs, depths, tables.to_series, sizes.power, tables.price_rule, work, premium)
        self._unresolved[rows] = self._unresolved_error(level, rows, depths, guesses, premium)
        if level not in self._depths:
            self._depths[level] = np.empty((sizes.nodes, len(self._stops)))
        self._depths[level][:, rows] = depths
        return premium, inputs[vanilla.premium_kernel.LOG_START] - depths[-1]

    def _unresolved_error(self, level: int, rows: Any, depths: Array, guesses: Array, premium: Array) -> Array:
        """What the boundary's own error may do to the value. Prices can agree by chance, but not whole boundaries."""
        tables, nodes = _tables(level), _LEVELS[level].nodes
        # The last two terms of the series, since one can vanish, and how far the boundary moved from the level before.
        tail = np.abs((tables.to_series[-2:, :, None] * depths**2).sum(axis=1)).sum(axis=0) / depths[-1]
        gaps = np.where(guesses > 0, np.abs(depths - guesses), 0.0) * np.diff(tables.times, prepend=0.0)[:, None]
        # Both oscillate, so most of them averages out of the premium. The weights are measured: see `estimate`.
        by_tail = self._tail_weight[rows] * np.abs(premium[0]) * tail / nodes**2
        by_gaps = 0.43 * self._knee[rows] * np.abs(premium[1]) * gaps.sum(axis=0) / nodes
        return _unevenness(level) * (by_tail + by_gaps)

    def log_boundary(self, row: int, level: int, times_left: Array) -> Array:
        """The boundary of a put that has been solved at this level."""
        log_start, span = self._inputs[[vanilla.premium_kernel.LOG_START, vanilla.premium_kernel.SPAN], row]
        weights = _basis(level, np.minimum(times_left / span, 1.0), _tables(level).to_series)
        squares = np.where(times_left > 0, weights @ self._depths[level][:, row] ** 2, 0.0)
        return log_start - np.sqrt(np.maximum(squares, 0.0))
