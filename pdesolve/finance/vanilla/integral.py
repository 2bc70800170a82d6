"""The integral method for many puts, at any of a ladder of resolutions."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.finance import vanilla
from pdesolve.finance.vanilla.ladder import lane_width, scratch
from pdesolve.finance.vanilla.unit_puts import Records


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
_NO_DEPTHS = np.empty((0, 0))


@lru_cache(maxsize=16)
def _levels_for(tol: float) -> range:
    return range(sum(tol < limit for limit in _TOO_COARSE_BELOW), len(_LEVELS))


class _Tables(NamedTuple):
    """As premium_kernel describes them."""

    times: Array
    rule: Array
    interpolation: Array
    heed: Array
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
    # The first of many nodes lie so near maturity that they settle slowly and matter little. Measured: this power
    # saves two rounds in three and moves 99% of prices by under 5% of their estimated error; a square loses accuracy.
    heed = times**1.5 if nodes >= 10 else np.ones(nodes)
    return _Tables(times, rule, interpolation, heed, to_series, np.column_stack([0.5 * (1 + roots), 0.5 * weights]))


@cache
def _transfer(level: int) -> Array:
    """From squared depths at the nodes of the level before to those at this level's."""
    if not level:
        return np.empty((_LEVELS[0].nodes, 0))
    times, before = _tables(level).times, _tables(level - 1)
    # Before its first node the polynomial is a worse guess than the kernel's own, which zero weights ask for.
    return _basis(level - 1, times, before.to_series) * (times >= before.times[0])[:, None]


class IntegralScheme:
    """Solves the boundary's equation and integrates the premium. Each level starts from the one before."""

    least_levels = 3
    bump = 1e-4
    rounding = 1e-14  # Derived: about a unit of rounding for each term of a quadrature.
    is_plain = True

    def __init__(self, puts: Records, tol: float, count: int, *terms: Any) -> None:
        self.levels = _levels_for(tol)
        kernel = vanilla.premium_kernel
        self._lanes, self.unseen = kernel.LANES, np.zeros((2, len(puts)))
        self._puts, self._inputs = puts, np.empty((kernel.DEPTHS, lane_width(len(puts), self._lanes)))
        vanilla.integral_kernel.lay_out(puts, self._inputs)
        kernel.european(kernels.lanes.in_lanes(self._inputs, self._lanes))
        self._stops = puts["stops"]
        self._all_stop = np.count_nonzero(self._stops) == len(puts)
        self._depths: dict[int, Array] = {}

    def cost(self, level: int) -> float:
        return 1e-7 * _LEVELS[level].nodes * _LEVELS[level].points

    def estimate(self, history: Array, level: int, rows: Any, best: Array, errors: Array) -> None:
        vanilla.integral_kernel.estimate(self._puts, history, _LEVELS[level].nodes, rows, best, errors)

    def sizes(self, level: int) -> dict[str, int]:
        return {"nodes": _LEVELS[level].nodes, "quadrature_points": _LEVELS[level].points}

    def solve(self, level: int, rows: Any) -> Array:
        kernel, (nodes, points, _, power, enough) = vanilla.premium_kernel, _LEVELS[level]
        times, rule, interpolation, heed, to_series, price_rule = _tables(level)
        stopping, lanes = rows if self._all_stop else rows[self._stops[rows]], self._lanes
        table, out = np.empty((kernel.DEPTHS + 2 * nodes, lane_width(len(stopping), lanes))), np.empty((4, len(rows)))
        before = self._depths.get(level - 1, _NO_DEPTHS)
        vanilla.integral_kernel.start_level(self._inputs, stopping, _transfer(level), before, table)
        vectors, work = kernels.lanes.in_lanes(table, lanes), scratch(2 * nodes + 4, max(nodes + 1, points), lanes)
        kernel.find_boundaries(vectors, times, rule, interpolation, heed, enough, work)
        kernel.premiums(vectors, to_series, power, price_rule, work)
        if (kept := self._depths.get(level)) is None:
            kept = self._depths[level] = np.empty((nodes, len(self._puts)))
        vanilla.integral_kernel.combine(self._puts, rows, self._inputs, table, times, to_series, kept, self.unseen, out)
        return out

    @classmethod
    def rough_values(cls, puts: Records) -> Array:
        """From one coarse level, with no estimate of their errors. Measured: those are about 1e-5."""
        solved = cls(puts, 1.0, len(puts)).solve(2, np.arange(len(puts)))
        return np.where(puts["log_spot"] <= solved[3], 1 - puts["spot"], solved[0])

    def log_boundary(self, row: int, level: int, times_left: Array) -> Array:
        """The boundary of a put that has been solved at this level."""
        log_start, span = self._inputs[[vanilla.premium_kernel.LOG_START, vanilla.premium_kernel.SPAN], row]
        weights = _basis(level, np.minimum(times_left / span, 1.0), _tables(level).to_series)
        squares = np.where(times_left > 0, weights @ self._depths[level][:, row] ** 2, 0.0)
        return log_start - np.sqrt(np.maximum(squares, 0.0))
