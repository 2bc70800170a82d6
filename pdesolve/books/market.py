"""The curves and dividends that a book's rows share, and what they mean for each row."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdesolve.books.periods import CURVES, periods_of
from pdesolve.core.arrays import Array
from pdesolve.finance.curves import Constant, Curve, Function, Quoted, StepUp, Table
from pdesolve.finance.vanilla.options import SAME_TIME, Options
from pdesolve.limits import MAX_YEARS
from pdesolve.problems.options.american_option import AmericanOption
from pdesolve.problems.options.dividends import schedule

DIVIDENDS = ("dividends", "proportional_dividends")


def is_curve(given: Any) -> bool:
    # The first test is for speed.
    return type(given) not in (float, np.ndarray) and (isinstance(given, Mapping) or callable(given))


class Market:
    """Shared terms, checked as those of an american-option that lasts to the book's last maturity.

    Attributes
    ----------
    params
        The terms with their dates counted and their quotes converted, for the general solver.
    periods
        The terms for the vector lanes, or None if they cannot take them.
    notes
        How they were read.
    """

    def __init__(self, shared: Mapping[str, Any], horizon: float) -> None:
        option = AmericanOption(maturity=horizon, **shared)
        curves = {name: getattr(option, name) for name in CURVES if name in shared}
        self._curves = {name: curve.table if isinstance(curve, Quoted) else curve for name, curve in curves.items()}
        self._horizon = horizon
        self._dividends = schedule(option.dividends, option.proportional_dividends, horizon)
        self._first_dividend = self._dividends[0].time if self._dividends else math.inf
        self.params = self._curves | {name: getattr(option, name) for name in DIVIDENDS}
        self.notes, self.periods = option._readings(), None
        has_lines = all(isinstance(curve, Constant | Table | StepUp) for curve in self._curves.values())
        if has_lines and self._first_dividend > 0:
            last = max((time for name in DIVIDENDS for time, _ in getattr(option, name)), default=0.0)
            dividends = schedule(option.dividends, option.proportional_dividends, min(last, MAX_YEARS))
            self.periods = periods_of(self._curves, dividends)

    def flattened(self, options: Options, greeks: bool) -> tuple[Options, Any]:
        """The options with constants for the curves, and the rows for which that is not exact.

        It is exact until a curve first changes. Without early exercise the price depends only on the mean rates and
        the mean variance, though theta and vega do not.
        """
        maturity = self._reach(options)
        steady = maturity <= min(map(self._steady_until, self._curves.values()), default=math.inf)
        means = {name: _mean(curve, maturity, 1 + (name == "volatility")) for name, curve in self._curves.items()}
        never_early = options.call & (self._range("rate", options)[0] >= 0)
        never_early &= self._range("dividend_yield", options)[1] <= 0
        is_exact = not greeks and not any(isinstance(curve, Function) for curve in self._curves.values())
        averaged = ~steady & (~options.american | never_early) & is_exact
        general = ~(steady | averaged) | (self._first_dividend <= maturity * (1 + SAME_TIME))
        constants = {name: np.where(steady, self._curves[name](0.0), mean) for name, mean in means.items()}
        return options._replace(american=options.american & (steady | general), **constants), general

    def today(self, options: Options) -> tuple[Options, Any]:
        """The options with today's values for the curves, and the rows that the lanes can march through `periods`.

        Derived: with no negative yield, delta is at most 1 in size, so the exercise region has one edge.
        """
        if self.periods is None:
            return options, np.zeros_like(options.call)
        values = {name: np.full(len(options.spot), float(curve(0.0))) for name, curve in self._curves.items()}
        options = options._replace(**values)
        fits = ~options.american | (self._range("dividend_yield", options)[0] >= 0)
        return options, fits & ~options.certain & (options.maturity * (1 + SAME_TIME) < self.periods[-1].end)

    def proxy(self, options: Options) -> Options:
        """As `flattened`, with the dividends' present value off the spot. Prices are then near the true ones."""
        options = self.flattened(options, greeks=False)[0]
        spot = options.spot
        for time, kept, cash in self._dividends:
            spot = np.where(time <= options.maturity, kept * spot - cash * np.exp(-options.rate * time), spot)
        return options._replace(spot=np.maximum(spot, 0.0))

    def _range(self, name: str, options: Options) -> tuple[Any, Any]:
        """The least and the most up to each row's own maturity, so that no row's route depends on another row."""
        if name not in self._curves:
            return getattr(options, name), getattr(options, name)
        curve, maturity = self._curves[name], self._reach(options)
        if isinstance(curve, Function):
            return -math.inf, math.inf
        knots = np.append(0.0, curve.breaks(self._horizon))
        values, last, passed = curve(knots), curve(maturity), np.searchsorted(knots, maturity, side="right") - 1
        least, most = np.minimum.accumulate(values)[passed], np.maximum.accumulate(values)[passed]
        return np.minimum(least, last), np.maximum(most, last)

    def _reach(self, options: Options) -> Array:
        """The maturities, with a time that the curves have in place of each bad one."""
        return np.where(np.isfinite(options.maturity), options.maturity, 0.0).clip(0.0, self._horizon)

    def _steady_until(self, curve: Curve) -> float:
        if isinstance(curve, Function):
            return 0.0
        knots = np.concatenate([[0.0], curve.breaks(self._horizon), [self._horizon]])
        changed = curve(0.5 * (knots[:-1] + knots[1:])) != curve(0.0)
        return float(knots[np.argmax(changed)]) if changed.any() else math.inf


class _Power(Curve):
    def __init__(self, curve: Curve, power: int) -> None:
        self._curve, self._power = curve, power

    def __call__(self, time: Any) -> Any:
        return self._curve(time) ** self._power

    def breaks(self, horizon: float) -> Array:
        return self._curve.breaks(horizon)

    def spec(self) -> Any:
        return self._curve.spec(), self._power


def _mean(curve: Curve, maturity: Array, power: int) -> Array:
    """The mean up to each maturity, or with `power` 2 the root of the mean square."""
    return (_Power(curve, power).integral(maturity) / np.where(maturity > 0, maturity, 1.0)) ** (1 / power)
