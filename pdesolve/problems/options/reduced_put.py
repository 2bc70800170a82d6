"""A put whose strike accrues with no inflow, in the one state z = strike/spot."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdesolve import Axis, GridSolution, LinearEquation, Resolution
from pdesolve.problems.options.put_terms import PutTerms
from pdesolve.typing import Array


def ratio_volatility(stock: Any, strike: float, correlation: float) -> Any:
    """That of the strike over the stock. As a sum of squares it cannot round to the root of a negative number."""
    return np.hypot(stock - correlation * strike, math.sqrt(1 - correlation**2) * strike)


@dataclass(frozen=True, kw_only=True)
class ReducedPut(PutTerms):
    """The unknown is the price over the spot. The axis is a first guess, which the solver widens as it needs."""

    def solve(self, resolution: Resolution, **changes: Any) -> GridSolution:
        def volatility(t: Any) -> Any:
            return ratio_volatility(self.volatility(t), self.strike_volatility, self.correlation)

        start, times = self.strike / self.spot, np.union1d(np.linspace(0, self.maturity, 65), self.breaks)
        spread = min(max(float(np.sqrt(np.mean(volatility(times) ** 2) * self.maturity)), 1e-3), 1.5)
        reach, stays_positive = math.exp(3 * spread), bool(np.min(self.link(times)) >= 0)
        lower, upper = min(start, 1) / reach, max(start, 1) * reach
        equation = LinearEquation(
            horizon=self.maturity,
            axis=Axis(lower if stays_positive else -upper, upper, stays_positive, [(1, spread / 2), (start, spread)]),
            drift=lambda t, z: (self.growth(t) - self.rate(t) + self.dividend_yield(t)) * z + self.link(t),
            volatility=lambda t, z: volatility(t) * z,
            discount=lambda t, z: self.dividend_yield(t),
            terminal=0.0,
            obstacle=lambda t, z: z - 1,
            exercise_times=self.dates,
            exercise_from=self.exercise_from,
            kinks=[1.0],
            breaks=self.breaks,
            start=start,
        )
        return replace(equation, **changes).solve(resolution)

    def lanes(self, solved: GridSolution) -> tuple[Array, Array, Array, Array]:
        strikes = self.strike * np.linspace(0.6, 1.4, 9)
        values = np.tile(solved.continuation_surface[0], (len(strikes), 1))
        return strikes, strikes, values, self.spot_region(strikes, solved.regions[:, None])
