"""Pricing piecewise powers by finite differences.

With a power of ξ as the numeraire, and log ξ measured in standard deviations from its mean, the pricing equation
is the heat equation. The numeraire is chosen so that the states that matter most lie in the middle of the grid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy

from pdesolve import Axis, Grid, LinearEquation, Resolution, interpolate
from pdesolve.problems.terminal_wealth.markets import Market
from pdesolve.problems.terminal_wealth.piecewise import FAR, Claim, Moment, Power
from pdesolve.problems.terminal_wealth.valuation import Valuer
from pdesolve.typing import Array

# The grid reaches this many standard deviations past every state that matters.
_REACH = 7.0
_CENTRE = (0.0, 2.0)
_LOG_OF_NOTHING = -1e5
_TINY = 1e-150
_SURFACE_GRID = Grid(nodes=1601, steps=400, scheme="bdf2", time_spacing="uniform")


class GridValuer(Valuer):
    """Every expectation is a solve at one resolution."""

    rounding = 1e-12

    def __init__(self, market: Market, resolution: Resolution) -> None:
        super().__init__(market)
        self.resolution = resolution

    def moment(self, claim: Claim, centre: float) -> Moment:
        found = [self._moment(part.shifted(centre)) for part in claim.parts()]
        return reduce(Moment.plus, [moment for moment in found if moment.log > -math.inf] or found[:1])

    def mean_log(self, claim: Claim) -> float:
        return self._today(lambda states: claim.at_horizon(states).log, -_REACH, _REACH, claim).value

    def surface(self, claim: Claim, remaining: Array, states: Array) -> Moment:
        return reduce(Moment.plus, [self._surface(part, remaining, states) for part in claim.parts()])

    def _moment(self, claim: Claim) -> Moment:
        # Where each piece, times the density, is largest, and its log there.
        peaks = [min(max(piece.power.slope, piece.lower), piece.upper) for piece in claim.pieces]
        heights = [piece.power.log(peak) - 0.5 * peak**2 for piece, peak in zip(claim.pieces, peaks, strict=True)]
        highest = max(heights, default=-math.inf)
        if highest < _LOG_OF_NOTHING:
            return Moment(-math.inf, 0.0)
        tilt = peaks[heights.index(highest)]
        lower, upper = -_REACH, _REACH
        for peak, height in zip(peaks, heights, strict=True):
            if (room := _REACH**2 - 2 * (highest - height)) > 0:
                lower, upper = min(lower, peak - tilt - math.sqrt(room)), max(upper, peak - tilt + math.sqrt(room))

        payoff = claim.shifted(tilt).times(Power(-highest - 0.5 * tilt**2, -tilt))
        value, slope, _ = self._today(payoff, lower, upper, payoff)
        if value <= 0:
            return Moment(-math.inf, 0.0)
        return Moment(highest + math.log(value), tilt + (slope / value if abs(slope) > self.rounding * value else 0.0))

    def _today(self, terminal: Callable[[Array], Array], lower: float, upper: float, shape: Claim) -> Any:
        # A node forced onto a kink beside an edge would distort the whole grid, and such a kink does not matter.
        kinks = [edge for edge in shape.edges if lower + 1 < edge < upper - 1]
        focus = [_CENTRE, *(_focus(shape, kink, 0.5 * math.exp(-min(0.1 * kink**2, 9.0))) for kink in kinks)]
        solution = _heat_equation(terminal, Axis(lower, upper, focus=focus), kinks).solve(self.resolution)
        return solution.read(0.0)

    def _surface(self, claim: Claim, remaining: Array, states: Array) -> Moment:
        """The numeraire is the outermost piece, so that the payoff is bounded however far the states reach."""
        if not claim.pieces:
            return Moment(-np.inf, 0.0)
        numeraire = claim.pieces[-1 if claim.pieces[-1].upper >= FAR else 0].power
        left = remaining[:, None]
        centres = states - self.market.deviation * left
        points = centres + numeraire.slope * left
        lower, upper = points.min() - _REACH, points.max() + _REACH
        payoff = claim.times(numeraire.raised(-1.0))
        kinks = [edge for edge in payoff.edges if lower + 1 < edge < upper - 1]
        axis = Axis(lower, upper, focus=[(0.0, 5.0, 2.0), *(_focus(payoff, kink, 0.3) for kink in kinks)])

        # On this clock the solver keeps the value at even steps of the deviation that remains.
        equation = replace(_heat_equation(payoff, axis, kinks), volatility=lambda t, x: np.sqrt(2 * (1 - t)))
        solution = equation.solve(Resolution(_SURFACE_GRID, pinned=True))
        rows = scipy.interpolate.CubicSpline(solution.times, solution.surface)(1 - np.sqrt(remaining))
        readings = np.array([interpolate(solution.nodes, row, at, 4) for row, at in zip(rows, points, strict=True)])
        value = np.maximum(readings[:, 0], _TINY)
        log = numeraire.log(centres) + 0.5 * numeraire.slope**2 * left + np.log(value)
        return Moment(log, numeraire.slope + readings[:, 1] / value)


def _heat_equation(terminal: Callable[[Array], Array], axis: Axis, kinks: Sequence[float]) -> LinearEquation:
    return LinearEquation(horizon=1.0, axis=axis, terminal=terminal, volatility=1.0, kinks=kinks)


def _focus(claim: Claim, kink: float, weight: float) -> tuple[float, float, float]:
    """Nodes gather at a kink as closely as the steepest power beside it needs."""
    powers = [power for piece in claim.pieces if kink in piece[:2] for power in piece[2:] if power]
    return kink, 1 / (1 + max(abs(power.slope) for power in powers)), weight
