"""A put whose strike follows dK = (growth K + link S + inflow) dt, as a PathEquation.

The unknown is the price over the spot, and the first state is the strike's size over the spot. The payoff's
kink then stays in one place on every strike node, and the unknown varies across them only through the inflow.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve import Axis, GridSolution, InputError, Linear, Neumann, PathEquation, Resolution
from pdesolve.problems.options.put_terms import OfTime, PutTerms
from pdesolve.typing import Array

# The axes reach this many standard deviations past every point of interest, and no more than this in logs.
_DEVIATIONS, _LONGEST_REACH = 5.5, 14.0
# The strike sums up the path, so a path that stays this far out is as unlikely, and its edge matters less.
_STRIKE_DEVIATIONS = 4.0
_NARROWEST_FOCUS, _WIDEST_FOCUS = 1e-4, 1.5
_SCENARIO_STEPS = 128
# Two diffusing states start smaller, since each is then refined as it needs.
_DIFFUSING_SIZES = {"nodes": 25, "path_nodes": 11, "steps": 6}


class StrikeScale(NamedTuple):
    """A positive coordinate m for a strike of either sign: K = m − c²/4m, of size √(K² + c²) = m + c²/4m."""

    softness: float

    def strike(self, coordinate: Any) -> Any:
        return coordinate - 0.25 * self.softness * (self.softness / coordinate)

    def size(self, strike: Any) -> Any:
        return np.hypot(strike, self.softness)

    def coordinate(self, strike: Any) -> Any:
        larger = 0.5 * (self.size(strike) + np.abs(strike))
        return np.where(strike >= 0, larger, 0.25 * self.softness * (self.softness / larger))[()]


def _product_plus(column: Array, factor: Any, term: Any) -> Array:
    """column × factor + term. As a matrix product it takes one pass, and it is a large part of a step's cost."""
    rows = np.concatenate(np.broadcast_arrays(np.atleast_2d(factor), np.atleast_2d(term)), axis=-2)
    return np.hstack([column, np.ones_like(column)]) @ rows


class Scenarios(NamedTuple):
    """The spot and the strike along a low, a central and a high path, one in each column."""

    times: Array
    spots: Array
    strikes: Array
    worst_inflow: float


@dataclass(frozen=True, kw_only=True)
class AccruingPut(PutTerms):
    def equation(self) -> PathEquation:
        scale, noise = self.scale, self.strike_volatility

        def terms(coordinate: Array) -> tuple[Any, Array]:
            """The strike over its size, and the size."""
            strike = scale.strike(coordinate)
            size = scale.size(strike)
            return (strike / size if scale.softness else 1.0), size

        def own_speed(t: Array, coordinate: Array) -> Any:
            sign, size = terms(coordinate)
            return self.growth(t) * sign + (self.inflow(t) / size if scale.softness else 0.0)

        def drift(t: Array, ratio: Array, coordinate: Array) -> Array:
            sign = terms(coordinate)[0]
            rate = self.dividend_yield(t) - self.rate(t) + sign * own_speed(t, coordinate)
            if noise:
                rate = rate + 0.5 * (noise * sign) ** 2 * (1 - sign**2)
            return _product_plus(ratio, rate, sign * self.link(t))

        def path_drift(t: Array, ratio: Array, coordinate: Array) -> Array:
            speed = own_speed(t, coordinate)
            if noise:  # Itô's term, and the drift that the stock as numeraire adds.
                sign = terms(coordinate)[0]
                speed = speed + noise * sign * (self.correlation * self.volatility(t) + 0.5 * noise * sign * (1 - sign))
            return _product_plus(1 / ratio, coordinate * self.link(t), coordinate * speed)

        def noises(t: Array, coordinate: Array) -> tuple[Any, Any]:
            """The ratio's volatility in logs, and the part of it that moves with the strike."""
            shared = noise * terms(coordinate)[0] ** 2 - self.correlation * self.volatility(t)
            return np.hypot(shared, math.sqrt(1 - self.correlation**2) * self.volatility(t)), shared

        def correlation(t: Array, ratio: Array, coordinate: Array) -> Any:
            whole, shared = noises(t, coordinate)
            return shared / (whole + 1e-300)

        def path_volatility(t: Array, ratio: Array, coordinate: Array) -> Array:
            return noise * coordinate * terms(coordinate)[0]

        diffuses = noise and scale.softness
        return PathEquation(
            horizon=self.maturity,
            axis=self._ratio_axis,
            path_axis=self._strike_axis,
            start=(self.size / self.spot, float(scale.coordinate(self.strike))),
            terminal=0.0,
            drift=drift,
            volatility=lambda t, ratio, coordinate: (noises(t, coordinate)[0] if noise else self.volatility(t)) * ratio,
            path_volatility=path_volatility if diffuses else 0.0,
            correlation=correlation if diffuses else 0.0,
            path_drift=path_drift if scale.softness else 0.0,
            discount=lambda t, ratio, coordinate: self.dividend_yield(t),
            obstacle=lambda t, ratio, coordinate: ratio * terms(coordinate)[0] - 1,
            exercise_times=self.dates,
            exercise_from=self.exercise_from,
            edges=(Neumann(0.0, far=True), Linear()),
            breaks=self.breaks,
            refine_path=scale.softness > 0,
        )

    def solve(self, resolution: Resolution, **changes: Any) -> GridSolution:
        """Solve the equation, with any `changes` to it, in steps short enough for the ratio's outward drift."""
        if self.strike_volatility and self.scale.softness and not resolution.pinned:
            resolution = replace(resolution, grid=resolution.grid.model_copy(update=_DIFFUSING_SIZES))
        return replace(self.equation(), **changes).solve(resolution.at_least(steps=self._fewest_steps))

    @cached_property
    def _fewest_steps(self) -> int:
        """Where the strike is small, the inflow makes it grow fast. An implicit step must not outrun that."""
        signs = np.linspace(-1, 1, 41)[:, None] if self.scale.softness else np.ones((1, 1))
        inflow = self._sampled(self.inflow) / (self.scale.softness or math.inf)
        own = signs * (self._sampled(self.growth) * signs + inflow * np.sqrt(1 - signs**2))
        return math.ceil(4 * self.maturity * own.max())

    @property
    def size(self) -> float:
        return float(self.scale.size(self.strike))

    def region(self, solved: GridSolution) -> Array:
        return self.spot_region(self.scale.size(self.scale.strike(solved.path_nodes)), solved.regions)

    def lanes(self, solved: GridSolution) -> tuple[Array, Array, Array, Array]:
        """Strike nodes far from any likely strike are there for the solver's sake, and are left out."""
        strikes = self.scale.strike(solved.path_nodes)
        likely = np.append(self.scenarios.strikes[:, 1], self.strike)
        shown = (strikes > 0) & (strikes > 0.3 * likely.min()) & (strikes < 2.5 * likely.max())
        shown[np.argsort(np.abs(strikes - self.strike))[:4]] = True
        values = solved.continuation_surface[0].T[shown]
        return strikes[shown], self.scale.size(strikes[shown]), values, self.region(solved)[:, shown]

    @cached_property
    def scale(self) -> StrikeScale:
        """With no softness the price is proportional to the spot and strike together, and the lanes coincide."""
        links = self._sampled(self.link)
        added, linked = (self._memory * self._mean(np.abs(flow)) for flow in (self._sampled(self.inflow), links))
        may_cross_zero = links.min() < 0 < links.max() or self.strike < 0.01 * linked * self.spot
        if not added and not may_cross_zero:
            return StrikeScale(0.0)
        is_small = self.strike < 0.2 * linked * self.spot
        return StrikeScale(0.5 * (added + (may_cross_zero or is_small) * linked * self.spot) or self.spot)

    @cached_property
    def _knots(self) -> Array:
        return np.union1d(np.linspace(0, self.maturity, _SCENARIO_STEPS + 1), self.breaks)

    def _sampled(self, function: OfTime) -> Array:
        middles = 0.5 * (self._knots[1:] + self._knots[:-1])
        return np.broadcast_to(function(middles), middles.shape)

    def _mean(self, samples: Array) -> float:
        return float(samples @ np.diff(self._knots)) / self.maturity

    @cached_property
    def _memory(self) -> float:
        """The time over which the strike remembers its past."""
        return self.maturity / max(1.0, -self._mean(self._sampled(self.growth)) * self.maturity)

    @cached_property
    def _volatility(self) -> float:
        """That of the ratio, for a strike that is small or one that is large."""
        stock, own = self._sampled(self.volatility), self.strike_volatility
        return math.sqrt(self._mean(stock**2 + np.maximum(own * (own - 2 * self.correlation * stock), 0.0)))

    @cached_property
    def scenarios(self) -> Scenarios:
        lengths = np.diff(self._knots)
        carry = (self._sampled(self.rate) - self._sampled(self.dividend_yield)) * lengths
        growth, inflow = self._sampled(self.growth) * lengths, self._sampled(self.inflow) * lengths
        if max(np.abs(np.cumsum(carry)).max(), np.cumsum(growth).max()) > 100:
            raise InputError("The spot or the strike grows past e^100 by the end. Use a shorter time or lower rates.")
        spread = _STRIKE_DEVIATIONS * np.sqrt(np.cumsum(self._sampled(self.volatility) ** 2 * lengths))
        shocks = np.minimum(spread, _LONGEST_REACH)[:, None] * [-1.0, 0.0, 1.0]
        spots = self.spot * np.exp((np.cumsum(carry) - 0.5 * carry)[:, None] + shocks)
        flows = (self._sampled(self.link) * lengths)[:, None] * spots + inflow[:, None]
        strikes = [np.full(3, self.strike)]
        for factor, flow in zip(np.exp(growth), flows * scipy.special.exprel(growth)[:, None], strict=True):
            strikes.append(factor * strikes[-1] + flow)
        to_come = worst = 0.0
        for rise, amount in zip(growth[::-1].tolist(), inflow[::-1].tolist(), strict=True):
            to_come = min((to_come + max(amount, 0.0)) * math.exp(min(-rise, 100)), 1e200)
            worst = max(worst, to_come)
        return Scenarios(self._knots[1:], spots, np.array(strikes[1:]), worst)

    @cached_property
    def _strike_axis(self) -> Axis:
        scale, scenarios = self.scale, self.scenarios
        start = float(scale.coordinate(self.strike))
        if not scale.softness:  # The nodes then only say where to show the boundary.
            reach = min(max(2 * self._volatility * math.sqrt(self.maturity), 0.1), 0.7)
            return Axis(start * math.exp(-reach), start * math.exp(reach), log=True)
        lowest, highest = min(scenarios.strikes.min(), self.strike), max(scenarios.strikes.max(), self.strike)
        if self._sampled(self.link).max() <= 0:  # A strike that the inflow cannot bring back above 0 is worthless.
            lowest = max(lowest, -2 * (scenarios.worst_inflow + scale.softness))
        central = np.log(
            scale.coordinate(np.append(np.clip(scenarios.strikes[:, 1], lowest, None), self.strike)) / start
        )
        low, high = np.log(scale.coordinate(np.array([lowest, highest])) / start)
        low, high = max(low, central.min() - _LONGEST_REACH), min(high, central.max() + _LONGEST_REACH)
        noise = self.strike_volatility * math.sqrt(self.maturity)
        low, high = min(low, central.min() - _DEVIATIONS * noise), max(high, central.max() + _DEVIATIONS * noise)
        # A coarse grid smears an end's error over some nodes, so leave room where the strike is heading.
        low, high = (
            min(low, central.min() - min(-2 * central.min(), 3)),
            max(high, central.max() + min(2 * central.max(), 3)),
        )
        margin = 0.2 * min(high - low, 2.0) + 0.02
        width = min(max(0.25 * np.ptp(central), 0.5 * self._volatility * math.sqrt(self.maturity), 0.05), 1.0)
        focus = [
            (start, width),
            (start * math.exp(0.5 * (central.min() + central.max())), 2 * width),
        ]
        return Axis(start * math.exp(low - margin), start * math.exp(high + margin), log=True, focus=focus)

    @cached_property
    def _ratio_axis(self) -> Axis:
        scenarios, volatility = self.scenarios, self._volatility
        start, strikes = self.size / self.spot, scenarios.strikes[:, 1]
        ratios = self.scale.size(strikes)[strikes > 0] / scenarios.spots[strikes > 0, 1]
        points = np.log(np.concatenate([[1.0, start], np.clip(ratios, 0.05 * min(start, 1), 1e6 * max(start, 1))]))
        reach = min(max(_DEVIATIONS * volatility * math.sqrt(self.maturity), 0.05), _LONGEST_REACH)
        reverts = self._sampled(self.link).min() > 0
        spread = volatility * math.sqrt(self._memory if reverts else self.maturity)
        width = min(max(0.5 * spread, _NARROWEST_FOCUS), _WIDEST_FOCUS)
        focus = [(1.0, width, 1.0), (start, width, 0.5)]
        return Axis(math.exp(points.min() - reach), math.exp(points.max() + reach), log=True, focus=focus)
