"""The equilibrium mean-variance investor whose aversion is γ/w, by an ODE system and by an integral equation.

The stock amount is p(t)·w, the mean of discounted terminal wealth is A(t)·w and its second moment B(t)·w²
(Kronborg 2014, section 4.4). Both routes work with log A and log(B/A²), which keeps a small variance's digits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve import ConvergenceError
from pdesolve.typing import Array

_MOST_ITERATIONS = 500
_LARGEST_LOG = 300.0
# Saving wins a tie with consuming. In a table, a gain that never exceeds _NOISE a year is a tie.
_TIE, _NOISE = 1e-300, 1e-10


class Factors(NamedTuple):
    """The solution at some times, for total wealth of 1.

    `saving_gain` is the switching function less 1: what the objective gains from a unit saved, not consumed.
    """

    mean: Any
    variance: Any
    share: Any
    saving_gain: Any


class Equilibrium(NamedTuple):
    """The factors as a function of time, and when the investor would like to consume the maximum."""

    factors: Callable[[Any], Factors]
    starts_high: bool
    switches: list[float]


@dataclass(frozen=True, kw_only=True)
class Investor:
    """`net_rate` is r − ρ, `premium` is α − r, and `shares` are the limits on p."""

    horizon: float
    net_rate: float
    premium: float
    volatility: float
    aversion: float
    shares: tuple[float, float] = (-math.inf, math.inf)

    def by_ode(self, rtol: float, least_steps: int) -> Equilibrium:
        """Integrate back from the horizon, with the switches of consumption as events."""

        def slopes(left: float, logs: Array) -> tuple[float, float]:
            log_mean, log_spread = logs
            # A trial step may go far astray; it is then rejected.
            mean, spread = math.exp(min(-log_mean - log_spread, _LARGEST_LOG)), math.expm1(min(-log_spread, 1.0))
            share = self.premium / self.volatility**2 * (mean / self.aversion + spread)
            share = min(max(share, self.shares[0]), self.shares[1])
            return self.net_rate + self.premium * share, (self.volatility * share) ** 2

        def switching(left: float, logs: Array) -> float:
            """The gain from saving is 0 at the horizon, so it is taken per year left."""
            if left > 0:
                return self._saving_gain(*logs.clip(max=0.3 * _LARGEST_LOG)) / left + _TIE
            growth, spreading = slopes(0.0, logs)
            return growth - 0.5 * self.aversion * spreading + _TIE

        with np.errstate(over="ignore", invalid="ignore"):
            found = scipy.integrate.solve_ivp(
                slopes,
                (0.0, self.horizon),
                [0.0, 0.0],
                method="DOP853",
                rtol=rtol,
                atol=[rtol, 1e-6 * rtol],
                max_step=self.horizon / least_steps,
                events=switching,
                dense_output=True,
            )
        if not found.success or not 2 * found.y[0].max() + found.y[1].max() < 2 * _LARGEST_LOG:
            raise _overflow()

        def factors(time: Any) -> Factors:
            log_mean, log_spread = found.sol(self.horizon - np.asarray(time))
            return self._factors(log_mean, log_spread, self._best_share(log_mean, log_spread))

        switches = sorted(self.horizon - left for left in found.t_events[0].tolist() if 0 < left < self.horizon)
        return Equilibrium(factors, bool(switching(self.horizon, found.y[:, -1]) < 0), switches)

    def by_integral_equation(self, times: Array) -> Equilibrium:
        """Iterate Kronborg's equation 4.95 to its fixed point, with the trapezoid rule on increasing `times`.

        It is done window by window from the horizon. Over a long time the iterates swell before they shrink.
        """
        logs, last = np.zeros((2, len(times))), len(times) - 1
        windows = min(last, math.ceil(8 + 2 * self.horizon * (self.premium / self.volatility) ** 2))
        for stop, first in pairwise(np.linspace(last, 0, windows + 1).round().astype(int).tolist()):
            logs[:, first : stop + 1] = self._settle(times[first : stop + 1], logs[:, stop, None])
        if not 2 * logs[0].max() + logs[1].max() < 2 * _LARGEST_LOG:
            raise _overflow()
        return tabulated(times, self._factors(logs[0], logs[1], self._best_share(*logs)))

    def _settle(self, times: Array, final: Array) -> Array:
        share, size = self._best_share(*final) + 0 * times, abs(self.premium) / self.volatility**2
        for _ in range(_MOST_ITERATIONS):
            flows = np.array([self.net_rate + self.premium * share, (self.volatility * share) ** 2])
            logs = final - scipy.integrate.cumulative_trapezoid(flows[:, ::-1], times[::-1], initial=0)[:, ::-1]
            share, before = self._best_share(*logs), share
            if np.all(np.abs(share - before) <= 1e-13 * (np.abs(share) - size * np.expm1(-logs[1]))):
                return logs
        raise ConvergenceError("The integral equation's iteration does not settle. Use more steps, or method ode.")

    def _best_share(self, log_mean: Any, log_spread: Any) -> Any:
        reward = np.exp(np.minimum(-log_mean - log_spread, _LARGEST_LOG)) / self.aversion + np.expm1(-log_spread)
        return np.clip(self.premium / self.volatility**2 * reward, *self.shares)

    def _saving_gain(self, log_mean: Any, log_spread: Any) -> Any:
        return np.expm1(log_mean) - 0.5 * self.aversion * np.exp(2 * log_mean) * np.expm1(log_spread)

    def _factors(self, log_mean: Any, log_spread: Any, share: Any) -> Factors:
        variance = np.exp(2 * log_mean) * np.expm1(log_spread)
        return Factors(np.exp(log_mean), variance, share, self._saving_gain(log_mean, log_spread))


def tabulated(times: Array, table: Factors) -> Equilibrium:
    """The equilibrium whose factors are known at increasing times that end at the horizon."""
    left = times[-1] - times[:-1]
    switching = table.saving_gain[:-1] / left
    if np.abs(switching).max() < _NOISE:
        switching = np.zeros_like(switching)
    switches = []
    if len(left) > 1 and switching.any():
        roots = scipy.interpolate.CubicSpline(times[:-1], switching).roots(extrapolate=False)
        # A spline can ring; a switch counts only between times of different sign.
        for cell in np.flatnonzero((switching[:-1] < 0) != (switching[1:] < 0)):
            switches.append(float(min(roots, key=lambda root: abs(root - times[cell : cell + 2].mean()))))
    return Equilibrium(
        lambda time: Factors(*(np.interp(time, times, column) for column in table)), bool(switching[0] < 0), switches
    )


def _overflow() -> ConvergenceError:
    return ConvergenceError(
        "The variance overflows. Use a shorter horizon, a larger variance_aversion or a smaller min_share."
    )
