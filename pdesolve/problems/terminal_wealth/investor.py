"""The investor's own HJB equation, which is told her utility and nothing of the best payoff.

Wealth y is counted in units of a yardstick, and time s as a share of the horizon. With `premium` the reward for risk
over the horizon, dy = exposure·(premium ds + dW), and she maximises the mean of a concave utility of y at s = 1.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from pdesolve import (
    Answer,
    Asymptote,
    Axis,
    Control,
    ControlEquation,
    Dirichlet,
    Estimate,
    Field,
    GridSolution,
    LinearEquation,
    Resolution,
    grid_method,
    read_surface,
)
from pdesolve.finance.utility import utility_of
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.problems.terminal_wealth.markets import Market
from pdesolve.typing import Array
from pdesolve.units import YEARS

NOTE = "Method hjb finds no payoff. Simulations, and plots other than policy, use that of method exact."
# Where utility is straight the best gamble has no bound. This one ends it within 1e-8 of the horizon.
_MOST_LEVERAGE = 1e4
_DEVIATIONS, _LONGEST_REACH, _SAMPLES = 5.0, 30.0, 200_001
# A spread of free wealth, in logs, that the coarsest grids do not resolve.
_NARROW = 0.05


hjb_method = grid_method(
    "hjb", vetted=True, tol=1e-4, nodes=61, steps=10, min_levels=4, scheme="tr-bdf2", max_work=MAX_CONTROL_WORK / 4
)


class InsuredInvestor:
    """Wealth is 1 in bonds that mature at the horizon, and y is what lies above the `floor`."""

    def __init__(self, premium: float, floor: float, pool: float, member: float) -> None:
        self.premium, self.floor, self.pool, self.member = premium, floor, pool, member

    def solve(self, resolution: Resolution) -> tuple[GridSolution, Estimate, Estimate]:
        """The solution, today's exposure, and the member's certainty equivalent."""
        floor, start, spread = self.floor, 1 - self.floor, abs(self.premium) / self.pool
        reach = _reach(self.premium, self.pool, self.member)
        lowest = min(max(1e-7 * floor, 1e-3 * start / reach), 1e-3 * start)
        equation = _equation(
            self.premium,
            lambda y: utility_of(self.pool)[0](floor + y),
            Axis(lowest, 2 * reach, log=True, focus=[(start, max(spread, 0.3)), (1.0, max(spread, 0.3))]),
            start,
            # With next to nothing above the floor, she holds only bonds.
            edges=(Dirichlet(far=True), Asymptote()),
        )
        solved = resolution.solve(equation, whole=self.member != self.pool)
        found, (utility, inverse) = solved.answer().estimates, utility_of(self.member)
        value = found["value"]
        if self.member != self.pool:
            policy = Answer({}, fields=solved.fields)

            def exposure(s: Array, y: Array) -> Any:
                return read_surface(policy, "policy_exposure", s, y)

            judged = LinearEquation(
                **{name: getattr(equation, name) for name in ("horizon", "axis", "edges", "start")},
                terminal=lambda y: utility(floor + y),
                drift=lambda s, y: self.premium * exposure(s, y),
                volatility=exposure,
            )
            value = judged.solve(resolution).answer().estimates["value"]
        return solved, found["exposure"], Estimate.of(inverse, value)


class PaidManager:
    """y is the fund over the benchmark. She is paid `fees` of it, which step up at `steps`."""

    def __init__(self, premium: float, risk_aversion: float, fees: Array, steps: Array, start: float) -> None:
        utility, reach = utility_of(risk_aversion)[0], _reach(premium, risk_aversion, risk_aversion)

        def earned(y: Array) -> Any:
            return utility(fees[steps.searchsorted(y, "right")] * y)

        span = min(1 + 3 * math.log(fees[-1] / fees[0]) / risk_aversion, _LONGEST_REACH)
        samples = np.union1d(np.geomspace(steps[0] / math.exp(span), steps[-1] * math.e, _SAMPLES), steps)
        corners, gaps = _upper_hull(samples, earned(samples))
        heights = earned(corners)
        ends, spread = np.unique(gaps), abs(premium) / risk_aversion
        points = [start, *ends, *steps]
        # She can stand still on a step, so the cell's average there is never smoothed away. That leaves an error in
        # proportion to the cell, which extrapolation misjudges. A large premium hides it, and tiny cells add rounding.
        finest = min(max(3e-6 * premium**4, 1e-6), 1e-3)
        focus = [(start, max(spread, _NARROW)), *((step, finest, 0.3) for step in steps if step in ends)]
        if 0 < spread < _NARROW:  # Where a gamble ends away from a step, the value bends within this spread.
            focus += [(end, spread) for end in ends if end not in steps]
        self.equation = _equation(
            premium,
            lambda y: np.maximum(earned(y), np.interp(y, corners, heights, -np.inf, -np.inf)),
            Axis(min(points) / reach, max(points) * reach, log=True, focus=focus),
            start,
            edges=(Asymptote(), Asymptote()),
            kinks=ends.tolist(),
        )
        self.growth = abs(1 - risk_aversion) / risk_aversion * 0.5 * premium**2

    def solve(self, resolution: Resolution) -> GridSolution:
        """The grid is finer where expected utility grows or shrinks many times over."""
        sizes = {"nodes": 81 + math.ceil(30 * self.growth), "steps": 10 + math.ceil(2 * self.growth)}
        return self.equation.solve(resolution.at_least(**sizes))


def policy_fields(clock: Array, values: Array, market: Market, wealth: Field, sensitivities: Array) -> dict[str, Field]:
    """`values` and `sensitivities` have a row for each reading of the market's `clock`."""
    along, dense = ("time", "relative_wealth"), np.linspace(0, market.horizon, 2001)
    times = np.interp(clock, market.clock(dense), dense)
    return {
        "time": Field(times, ("time",), "time", YEARS),
        "relative_wealth": wealth,
        "value": Field(values, along, "expected utility"),
        "policy_stock_share": Field(sensitivities * market.stock_weight(times[:, None]), along, "stock share"),
    }


def _reach(premium: float, *risk_aversions: float) -> float:
    """A factor that free wealth seldom moves by, even in the states that weigh most in utility."""
    spread = abs(premium) / risk_aversions[0]
    tilt = abs(premium) + spread * max(0.5, 1 - min(risk_aversions))
    return math.exp(min(0.3 + spread * (_DEVIATIONS + tilt), _LONGEST_REACH))


def _upper_hull(points: Array, values: Array) -> tuple[Array, Array]:
    """The corners of the concave envelope, and the ends of each of its straight stretches."""
    slopes = np.diff(values) / np.diff(points)
    corners = scipy.optimize.isotonic_regression(slopes, weights=np.diff(points), increasing=False).blocks
    long = np.flatnonzero(np.diff(corners) > 3)
    return points[corners], points[corners[np.add.outer(long, [0, 1])]]


def _equation(
    premium: float, utility: Callable[..., Any], axis: Axis, start: float, **more: Sequence[Any]
) -> ControlEquation:
    def most(s: float, y: Array) -> Array:
        return math.copysign(_MOST_LEVERAGE, premium) * y

    def best(s: float, y: Array, value: Array, slope: Array, curvature: Array) -> Any:
        return premium * slope / np.maximum(-curvature, 1e-300)

    return ControlEquation(
        horizon=1.0,
        axis=axis,
        terminal=utility,
        controls={"exposure": Control(0.0, most, best) if premium >= 0 else Control(most, 0.0, best)},
        drift=lambda s, y, exposure: premium * exposure,
        volatility=lambda s, y, exposure: exposure,
        start=start,
        **more,  # type: ignore[arg-type]
    )
