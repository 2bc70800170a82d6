"""Consumption between two curves: the plans that switch between them, and what wealth can finance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pdesolve.finance.curves import Curve
from pdesolve.finance.present_value import PresentValue
from pdesolve.typing import Array

_SAMPLES = 1025


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Wealth, income and the limits on consumption. `panels` are extra times at which integrals are split."""

    wealth: float
    horizon: float
    rate: float
    discount: float
    income: Curve
    minimum: Curve
    maximum: Curve
    panels: Sequence[float] = ()

    @cached_property
    def breaks(self) -> Array:
        curves = (self.income, self.minimum, self.maximum)
        return np.unique(np.concatenate([curve.breaks(self.horizon) for curve in curves]))

    @cached_property
    def sample_times(self) -> Array:
        """Times before the horizon that show the extremes of the curves, on both sides of each jump."""
        before = np.append(self.breaks, self.horizon) - 1e-11 * self.horizon
        return np.unique(np.concatenate([np.linspace(0, self.horizon, _SAMPLES)[:-1], self.breaks, before.clip(0)]))

    @cached_property
    def is_fixed(self) -> bool:
        """Whether the limits leave no choice of consumption."""
        return bool(np.all(self.minimum(self.sample_times) == self.maximum(self.sample_times)))

    @cached_property
    def frugal(self) -> "ConsumptionPlan":
        return ConsumptionPlan(self, starts_high=False)

    def present_value(self, rate: float, flow: Any, breaks: Sequence[float] = ()) -> PresentValue:
        return PresentValue(lambda t: rate, flow, self.horizon, np.concatenate([self.breaks, self.panels, breaks]))

    def plan(self, starts_high: bool, switches: Sequence[float] = ()) -> "ConsumptionPlan":
        return self.frugal if self.is_fixed else ConsumptionPlan(self, starts_high, tuple(switches))


@dataclass(frozen=True)
class ConsumptionPlan:
    """Consumption that moves between its maximum and its minimum at the `switches`."""

    budget: Budget
    starts_high: bool
    switches: tuple[float, ...] = ()
    exhausts: bool = False

    def is_high(self, time: ArrayLike) -> Any:
        return np.searchsorted(self.switches, time, side="right") % 2 != self.starts_high

    def consumption(self, time: ArrayLike) -> Any:
        return np.where(self.is_high(time), self.budget.maximum(time), self.budget.minimum(time))

    @cached_property
    def capital(self) -> PresentValue:
        """K: the value at the riskless rate of future income less consumption."""
        budget = self.budget
        return budget.present_value(budget.rate, lambda t: budget.income(t) - self.consumption(t), self.switches)

    @cached_property
    def enjoyment(self) -> PresentValue:
        """Future consumption, discounted at the investor's own rate."""
        return self.budget.present_value(self.budget.discount, self.consumption, self.switches)

    @property
    def total_wealth(self) -> float:
        """w = x + K today."""
        return 0.0 if self.exhausts else self.budget.wealth + float(self.capital(0.0))

    def affordable(self) -> "ConsumptionPlan":
        """This plan or, if it costs too much, this plan until the budget is spent and then the minimum."""
        budget = self.budget
        if self.total_wealth >= 0:
            return self
        slack = budget.frugal.total_wealth
        if slack <= 0:
            return replace(budget.frugal, exhausts=True)

        def left(time: float) -> float:
            saved = math.exp(-budget.rate * time) * (budget.frugal.capital(time) - self.capital(time))
            return self.total_wealth + float(saved)

        cut = scipy.optimize.brentq(left, 0.0, budget.horizon, xtol=1e-15 * budget.horizon)
        kept = [switch for switch in self.switches if switch < cut]
        return ConsumptionPlan(
            budget, self.starts_high, (*kept, cut) if self.is_high(cut) else tuple(kept), exhausts=True
        )


class Reserve:
    """The least wealth at each time from which the minimum can be consumed without ever borrowing."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        times = np.append(budget.sample_times, budget.horizon)
        short = self._shortfall(budget.sample_times) > 0
        # The need peaks where a shortfall of income ends.
        ends = np.flatnonzero(short[:-1] & ~short[1:])
        peaks = [self._root(self._shortfall, times[i], times[i + 1]) for i in ends]
        self._peaks = np.array([*peaks, budget.horizon])
        self._highest = np.maximum.accumulate(self._need(self._peaks)[::-1])[::-1]
        self._rounding = 1e-12 * float(np.abs(self._need(times)).max())
        held = self._excess(times[:-1]) > 0
        changes = np.flatnonzero(held[:-1] != held[1:])
        self.breaks = np.array([self._root(self._excess, times[i], times[i + 1]) for i in changes])
        self.is_needed = bool(held.any())

    def __call__(self, time: ArrayLike) -> Any:
        if not self.is_needed:
            return np.zeros(np.shape(time))[()]
        return np.exp(self._budget.rate * np.asarray(time)) * np.maximum(self._excess(time), 0.0)

    def inflow(self, time: ArrayLike) -> Any:
        """Income less what it must add to the reserve, and with what the reserve pays out."""
        budget = self._budget
        if not self.is_needed:
            return budget.income(time)
        return np.where(
            self._excess(time) > 0, budget.minimum(time), np.maximum(budget.income(time), budget.minimum(time))
        )

    def _shortfall(self, time: ArrayLike) -> Any:
        return self._budget.minimum(time) - self._budget.income(time)

    def _need(self, time: ArrayLike) -> Any:
        """Today's value of the shortfall up to `time`, apart from a constant."""
        return np.exp(-self._budget.rate * np.asarray(time)) * self._budget.frugal.capital(time)

    def _excess(self, time: ArrayLike) -> Any:
        later = np.searchsorted(self._peaks[:-1], time)
        return self._highest[later] - self._need(time) - self._rounding

    def _root(self, function: Any, left: float, right: float) -> float:
        """Where `function` stops or starts being positive. Bisection copes with jumps and flat stretches."""
        side = lambda time: 1.0 if function(time) > 0 else -1.0  # noqa: E731
        return scipy.optimize.bisect(side, left, right, xtol=1e-13 * self._budget.horizon)
