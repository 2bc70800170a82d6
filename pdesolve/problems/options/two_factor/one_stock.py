"""A put or call on a stock whose variance or rate is a second state."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pdesolve import Answer, Axis, Field, GridSolution, LinearEquation, Resolution, grid_method
from pdesolve.problems.options.black_scholes import Market
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend
from pdesolve.problems.options.frame import Frame
from pdesolve.problems.options.markets.base import WithClosedForm
from pdesolve.problems.options.markets.jumps import Jumps
from pdesolve.problems.options.pricing import solve_on_grid
from pdesolve.problems.options.two_factor.surfaces import restated, window
from pdesolve.typing import Array
from pdesolve.units import MONEY

# The settings of this family's grid methods. On each level these sizes just fill whole vectors of the kernel.
SETTINGS: dict[str, Any] = {"vetted": True, "tol": 1e-5, "nodes": 20, "path_nodes": 8, "steps": 5}

# In times of reversion: steps for the first stretch, in which the second state leaves today's value for its mean.
_SETTLING = np.array([0.4, 1.0, 2.0, 4.0, 8.0])
# On three grids the errors of the three directions can cancel by chance. This share of the stock's standard deviation
# is added for that. Measured on the stress studies, on other draws than those reported.
_DOUBT_OF_THREE_GRIDS = 1e-4


class Factor(NamedTuple):
    """The second state y, with its coefficients and the stock's as functions of (t, y).

    `extra_rate` is the short rate less the plain market's. What users know by `name` is y plus `level(t)`, and
    `likely` is the range of that to show. `reshape` suits the stock's axis to this market.
    """

    name: str
    axis: Axis
    start: float
    likely: tuple[float, float]
    drift: Callable[..., Any]
    volatility: Callable[..., Any]
    stock_volatility: Callable[..., Any]
    correlation: float
    reversion: float
    reshape: Callable[[Axis], Axis] = lambda axis: axis
    extra_rate: Callable[..., Any] = lambda t, y: 0.0
    level: Callable[..., Any] = lambda t: 0.0
    level_slope: float = 0.0
    breaks: tuple[float, ...] = ()


def _as_function(coefficient: Any) -> Callable[..., Any]:
    return coefficient if callable(coefficient) else lambda t, x: coefficient


@dataclass(frozen=True)
class TwoFactorMarket(Market):
    factor: Factor
    jumps: Jumps | None = None

    def extended(self, equation: LinearEquation, spot: float) -> LinearEquation:
        plain: Any = equation if self.jumps is None else self.jumps.added_to(equation)
        factor = self.factor
        drift, discount = map(_as_function, (plain.drift, plain.discount))
        settling = _SETTLING / (factor.reversion + 1e-30)
        return replace(
            plain,
            axis=(factor.reshape(plain.axis), factor.axis),
            terminal=lambda x, y: plain.terminal(x),
            drift=(lambda t, x, y: drift(t, x) + factor.extra_rate(t, y) * x, lambda t, x, y: factor.drift(t, y)),
            volatility=(lambda t, x, y: factor.stock_volatility(t, y) * x, lambda t, x, y: factor.volatility(t, y)),
            correlation=factor.correlation,
            discount=lambda t, x, y: discount(t, x) + factor.extra_rate(t, y),
            obstacle=plain.obstacle and (lambda t, x, y: plain.obstacle(t, x)),
            kinks=(plain.kinks, []),
            breaks=[*plain.breaks, *factor.breaks, *settling[settling < 0.15 * plain.horizon]],
            start=(spot, factor.start),
        )

    def useful_dates(self, option: PutOrCall, dividends: list[Dividend]) -> list[float] | None:
        """A random rate can take either sign, so exercise may pay on any date."""
        return option.exercise_dates() if self.factor.extra_rate(0.0, 1.0) else super().useful_dates(option, dividends)

    def variance_today(self, spot: float) -> float:
        return float(self.factor.stock_volatility(0.0, self.factor.start)) ** 2

    def further_terms(self, solved: GridSolution, spot: float) -> float:
        """With the second state held at the level that users know."""
        factor, (value, delta, _), (slope, curvature, mixed) = self.factor, solved.read(spot), solved.across(spot)
        y = factor.start
        own, other = spot * factor.stock_volatility(0.0, y), factor.volatility(0.0, y)
        drifts = (
            factor.extra_rate(0.0, y) * (spot * delta - value) + (factor.drift(0.0, y) + factor.level_slope) * slope
        )
        noises = factor.correlation * own * other * mixed + 0.5 * other**2 * curvature
        return float(drifts + noises) + solved.jump_term(spot)

    def scatter(self, solved: GridSolution, spot: float, resolution: Resolution) -> dict[str, float]:
        plain, has_three = self.plain, resolution.level == 2 and not resolution.pinned
        deviation = max(spot, float(plain.strike(0.0))) * float(plain.volatility(0.0)) * math.sqrt(plain.maturity)
        return dict.fromkeys(("price", "european_price"), _DOUBT_OF_THREE_GRIDS * deviation * has_three)

    def surfaces(self, frame: Frame, solved: GridSolution) -> dict[str, Field]:
        stored, option, factor = Answer({}, fields=solved.fields()), self.plain, self.factor
        spots, levels = stored["state"], stored["second_state"] + factor.level(0.0)
        axes = {"spot": Field(spots, ("spot",), "stock price", MONEY)}
        axes[factor.name] = Field(levels, (factor.name,), factor.axis.label, factor.axis.unit)

        def place(time: float) -> tuple[Array, Array]:
            return spots[:, None] / frame.growth(time), levels - factor.level(time)

        points = [option.spot, float(option.strike(0.0)), float(option.strike(option.maturity))]
        margin = 1 + min(2.5 * float(option.volatility(0.0)) * math.sqrt(option.maturity) + 0.02, 2.0)
        (low, high), today = factor.likely, factor.start + factor.level(0.0)
        shown = (min(points) / margin, option.spot, max(points) * margin or 1.0)
        return restated(stored, axes, place, frame.deflator) | window(shown, (low, today, high))

    def regions(self, frame: Frame, solved: GridSolution) -> tuple[Array, dict[str, Any]]:
        regions, level, lanes = np.empty_like(solved.regions), self.factor.level, np.asarray(solved.path_nodes)
        for row, (time, ends) in enumerate(zip(solved.region_times.tolist(), solved.regions, strict=True)):
            moved = [np.interp(lanes + (level(0.0) - level(time)), lanes, end) for end in ends.T]
            regions[row] = np.transpose(moved) * frame.growth(time)
        return regions, {"across": self.factor.name}


class TwoFactorOption(WithClosedForm):
    @abstractmethod
    def _market(self) -> TwoFactorMarket: ...

    @grid_method("pde", **SETTINGS)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences by alternating directions, with the complementarity problem solved on each line."""
        market = resolution.once("market", self._market) if self.maturity else Market(self)
        return solve_on_grid(self, market, resolution)
