"""The equation of an option on two stocks, in states whose noises are independent.

One state is the logarithm of the stocks' ratio, so that the kink of a maximum or a minimum lies on nodes. The other is
the part of their logarithms that is not correlated with it. There is then no mixed term, and a correlation near ±1
costs no more nodes than any other.

The unknown is the price over a numeraire: the bank account or, if the payoff can grow large, a portfolio above it.
"""

import math
from typing import Any

import numpy as np

from pdesolve import Answer, Axis, Estimate, Field, GridSolution, LinearEquation, read_surface, region_fields
from pdesolve.problems.options.two_factor.surfaces import at_one_time, restated, window
from pdesolve.typing import Array
from pdesolve.units import MONEY

# Standard deviations: to the ends of the axes, and of each stock to the ends of the stored surfaces.
_DEVIATIONS, _SHOWN, _LONGEST_SHOWN = 5.0, 2.5, 1.2
_NARROWEST, _SHOWN_NODES = 1e-4, 101
# Past this standard deviation in logs, an exponential is poorly resolved by the outer cells.
_WIDE = 0.6


class Plane:
    """The logarithms of the stocks are `shear` times the two states, plus a `trend` in time."""

    def __init__(self, option: Any) -> None:
        self.option, years = option, option.maturity
        (first, second), correlation = option.volatilities, option.correlation
        ratio = math.hypot(first - correlation * second, math.sqrt(1 - correlation**2) * second)
        loading = second * (correlation * first - second) / ratio**2 if ratio > 1e-6 else -0.5
        common = first * second * math.sqrt(1 - correlation**2) / ratio if ratio > 1e-6 else second
        growth = -np.array(option.dividend_yields) - 0.5 * np.square(option.volatilities)
        self.shear, noises = np.array([[1 + loading, 1.0], [loading, 1.0]]), np.array([ratio, common])
        trend, drifts = np.linalg.solve(self.shear, growth), np.zeros(2)
        # Exercise is best on the kink of a put's maximum or a call's minimum, which must then stay on its nodes.
        if option.exercise != "european" and (option.kind, option.underlying) in (("put", "max"), ("call", "min")):
            drifts[0], trend[0] = trend[0], 0.0
        self.trend, start = self.shear @ trend, np.linalg.solve(self.shear, np.log(option.spots))
        kinks: list[list[float]] = [[-trend[0] * years] * (option.underlying != "average"), []]
        if option.underlying == "spread" and option.strike(years):
            kinks[0] = []
        # Exercise is solved for along the first axis, which should cross the boundary.
        if option.underlying == "average":
            self.shear, kinks, start, noises, drifts = (
                self.shear[:, ::-1],
                kinks[::-1],
                start[::-1],
                noises[::-1],
                drifts[::-1],
            )
        self.start, self.spots = tuple(start.tolist()), self._shown_spots()
        self.holdings = self._holdings() if max(first, second) * math.sqrt(years) > _WIDE else None

        def drift(time: Any, x: Array, y: Array) -> tuple[Any, Any]:
            if self.holdings is None:
                return drifts[0], drifts[1]
            cash, *stocks = self._portfolio(time, self._prices(time, x, y))
            inverse, tilts = 1 / (cash + stocks[0] + stocks[1]), (self.shear * noises**2).T
            along, across = (
                own + (a * stocks[0] + b * stocks[1]) * inverse for own, (a, b) in zip(drifts, tilts, strict=True)
            )
            return along, across

        axes = [self._axis(k, noises[k] * math.sqrt(years), drifts[k] * years, kinks[k]) for k in (0, 1)]
        dates = option.exercise_dates()
        stops = option.exercise != "european"
        self.equation = LinearEquation(
            horizon=years,
            axis=(axes[0], axes[1]),
            drift=drift,
            # A function, so that a state with no noise is solved as the others are.
            volatility=(float(noises[0]), lambda t, x, y: noises[1] + 0 * y),
            terminal=lambda x, y: np.maximum(self._gain(years, x, y), 0.0),
            obstacle=self._gain if stops else None,
            exercise_times=dates if stops else None,
            exercise_from=min(option.exercise_from, years) if dates is None else 0.0,
            without_stopping=stops,
            kinks=kinks,
            breaks=[time for curve in (option.strike, option.rate) for time in curve.breaks(years)],
            start=self.start,
        )

    def today(self, value: Estimate, *slopes: Estimate) -> dict[str, Estimate]:
        """The price and the deltas, from the unknown and its slopes along the two states. The numeraire is now 1."""
        inverse, held = np.linalg.inv(self.shear) / self.option.spots, self.holdings or (1.0, 0.0, 0.0)
        return {"price": value} | {
            f"delta_{k + 1}": float(inverse[0, k]) * slopes[0] + float(inverse[1, k]) * slopes[1] + held[k + 1] * value
            for k in (0, 1)
        }

    def fields(self, solved: GridSolution) -> dict[str, Field]:
        stored, (first, second), option = Answer({}, fields=solved.fields()), self.spots, self.option
        axes = {
            f"spot_{k + 1}": Field(self.spots[k], (f"spot_{k + 1}",), f"price of stock {k + 1}", MONEY) for k in (0, 1)
        }
        fields = restated(stored, axes, self._place, lambda time: self._unit(time, [first[:, None], second]))
        times, regions = solved.region_times, []
        for time, ends in zip(times.tolist(), solved.regions, strict=True):
            depth = read_surface(
                at_one_time(stored, _depth(stored["state"], ends, math.log(first[1] / first[0]))),
                "value",
                *self._place(time),
            )
            regions.append(_runs(first, depth))
        if option.exercise == "bermudan":
            times = np.append(times, option.maturity)
            regions.append(_runs(first, option._gain(option.maturity, first[:, None], second)))
        found = region_fields(
            times, np.reshape(regions, (len(times), len(second), 4)), "price of stock 1", MONEY, across="spot_2"
        )
        return fields | found | window((first[0], option.spots[0], first[-1]), (second[0], option.spots[1], second[-1]))

    def _deflator(self, time: Any) -> Any:
        return np.exp(-self.option.rate.integral(time))

    def _holdings(self) -> tuple[float, ...] | None:
        """Cash and the two stocks, worth 1 today, in whose units the payoff is bounded."""
        option = self.option
        if option.kind == "put" and option.underlying != "spread":
            return None
        held = np.ones(3)
        if option.underlying == "spread":
            held = np.array([0.0, 1.0, 0.0] if option.kind == "call" else [1.0, 0.0, 1.0])
        held[0] *= float(option.strike(0.0))
        return tuple((held / (held @ [1.0, *option.spots])).tolist())

    def _prices(self, time: Any, x: Array, y: Array) -> list[Any]:
        rows = zip(self.shear, self.trend, strict=True)
        return [np.exp(a * x + trend * time) / self._deflator(time) * np.exp(b * y) for (a, b), trend in rows]

    def _portfolio(self, time: Any, prices: list[Any]) -> list[Any]:
        """The parts of the numeraire, with dividends reinvested, in money of today."""
        cash, *stocks = self.holdings or (1.0, 0.0, 0.0)
        rows = zip(stocks, self.option.dividend_yields, prices, strict=True)
        return [cash, *(held * np.exp(paid * time) * self._deflator(time) * price for held, paid, price in rows)]

    def _unit(self, time: Any, prices: list[Any]) -> Any:
        """What a unit of money is in the numeraire."""
        return self._deflator(time) / (1.0 if self.holdings is None else sum(self._portfolio(time, prices)))

    def _gain(self, time: Any, x: Array, y: Array) -> Any:
        prices = self._prices(time, x, y)
        return self._unit(time, prices) * self.option._gain(time, *prices)

    def _place(self, time: float) -> tuple[Array, Array]:
        """The two states at each pair of the shown prices."""
        first, second = np.log(self.spots) + (np.log(self._deflator(time)) - self.trend * time)[:, None]
        along, across = (a * first[:, None] + b * second for a, b in np.linalg.inv(self.shear))
        return along, across

    def _shown_spots(self) -> Array:
        option, rows = self.option, []
        strike = float(option.strike(0.0)) * (option.underlying != "spread")
        for spot, volatility in zip(option.spots, option.volatilities, strict=True):
            margin = math.exp(min(_SHOWN * volatility * math.sqrt(option.maturity) + 0.02, _LONGEST_SHOWN))
            near = min(max(strike or spot, spot / 2), 2 * spot)
            rows.append(np.geomspace(min(spot, near) / margin, max(spot, near) * margin, _SHOWN_NODES))
        return np.array(rows)

    def _axis(self, k: int, deviation: float, drift: float, kinks: list[float]) -> Axis:
        start, deviation = self.start[k], max(deviation, _NARROWEST)
        # A stock's own growth gives weight to the states that lie so many deviations along.
        tilts = np.append(self.shear[:, k] * deviation, 0.0)
        ends = [start + shift + deviation * (tilts + side * _DEVIATIONS) for shift in (0, drift) for side in (-1, 1)]
        corners = [
            self._place(time)[k][:: _SHOWN_NODES - 1, :: _SHOWN_NODES - 1] for time in (0.0, self.option.maturity)
        ]
        points = np.concatenate([*ends, *corners], axis=None)
        width = min(deviation, 2.0) + 0.5 * abs(drift)
        focus = [(start, width), *((kink, width, 0.5) for kink in kinks if abs(kink - start) < 3 * width)]
        return Axis(float(points.min()), float(points.max()), focus=focus)


def _depth(nodes: Array, ends: Array, thinnest: float) -> Array:
    """How far each node lies inside its line's region, up to a few cells either way. A kink is given some width."""
    ends = ends + np.maximum(thinnest - (ends[:, 1::2] - ends[:, ::2]), 0.0).repeat(2, axis=1) * [-0.5, 0.5, -0.5, 0.5]
    reach, x = 3 * np.gradient(nodes)[:, None], nodes[:, None]
    inside = np.fmax(np.minimum(x - ends[:, 0], ends[:, 1] - x), np.minimum(x - ends[:, 2], ends[:, 3] - x))
    return np.clip(np.where(np.isnan(inside), -np.inf, inside), -reach, reach)


def _runs(prices: Array, depth: Array) -> Array:
    """For each column, the ends of the first and the last run of prices at which `depth` is positive."""
    runs = np.full((depth.shape[1], 4), np.nan)
    for run, column in zip(runs, depth.T, strict=True):
        cells = np.flatnonzero(np.diff(column > 0))
        crossings = prices[cells] + np.diff(prices)[cells] * column[cells] / (column[cells] - column[cells + 1])
        ends = [0.0] * bool(column[0] > 0) + crossings.tolist() + [math.inf] * bool(column[-1] > 0)
        run[: min(len(ends), 4)] = ends[:2] + ends[2:][-2:]
    return runs
