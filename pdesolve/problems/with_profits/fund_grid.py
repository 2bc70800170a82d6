"""The with-profits fund on a grid in the depth −log((F − 1)/(κ − 1)), measured in standard deviations of a step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import scipy

from pdesolve import ConvergenceError, Estimate, InputError, Resolution
from pdesolve.finance.random_walks import infinite_sum
from pdesolve.problems.with_profits.fund import EPS, Fund, deviation
from pdesolve.problems.with_profits.reflected_walk import ReflectedWalk
from pdesolve.typing import Array

# Past this standard deviation of a step, the weights of the payout's square underflow.
MAX_SPREAD = 10.0
_BASE_SPACING = 0.5
# Wider cells no longer sample the normal density well, and narrower ones gain nothing on rounding.
_WIDEST_SPACING = 1.0
_NARROWEST_SPACING = 2.0**-10
_LAYER = 12.0
_WIDENING = 0.25
_SEARCH_WINDOW = 0.04
_SEARCH_DEGREE = 8


@dataclass(frozen=True)
class FundGrid:
    """A fund's chain at one spacing."""

    fund: Fund
    spacing: float
    widenings: int = 0

    @classmethod
    def at(cls, fund: Fund, resolution: Resolution) -> Self:
        if resolution.grid.sets_domain:
            raise InputError("grid: with-profits-fund sets its own domain and edges. Give only nodes.")
        length = _length(fund)
        if not resolution.pinned:
            spacing = _BASE_SPACING * 2.0**-resolution.level
        else:
            spacing = length / resolution.refined((resolution.grid.nodes or 2) - 1)
        if spacing > _WIDEST_SPACING and resolution.level < 0:
            raise ConvergenceError("This grid has too few nodes to be halved again.")
        if spacing > _WIDEST_SPACING or (spacing < _NARROWEST_SPACING and resolution.pinned):
            fewest, most = math.ceil(length / _WIDEST_SPACING) + 1, math.floor(length / _NARROWEST_SPACING)
            raise InputError(f"grid: nodes must be from {fewest:,} to {most:,} for this fund. Or give a tolerance.")
        if spacing < _NARROWEST_SPACING:
            raise ConvergenceError("Rounding stops the grid from reaching this accuracy. Ask for a larger tol.")
        return cls(fund, spacing, resolution.widenings)

    @cached_property
    def walk(self) -> ReflectedWalk:
        fund, stretch = self.fund, 1 + _WIDENING * self.widenings
        return ReflectedWalk(
            descent=fund.descent,
            spacing=self.spacing,
            length=stretch * _length(fund),
            layer=stretch * _LAYER,
            tilt=2 * fund.spread,
        )

    def payouts(self) -> dict[str, Estimate]:
        """The payout's mean and deviation from the threshold and, if there is one, from the stationary law."""
        fund, rounding = self.fund, 8 * EPS * (self.fund.dates + 10)
        with np.errstate(over="ignore", invalid="ignore"):
            first, second = self._final_surplus()
            starts = {"payout": _gain(self._surplus(0.0), first[0], second[0])}
            if fund.is_stationary:
                starts["stationary_payout"] = self._stationary_gain(first, second)
            figures: dict[str, Estimate] = {}
            for name, (gain, square, size) in starts.items():
                mean, variance = Estimate(1 + gain, rounding * (1 + gain)), Estimate(square - gain**2, rounding * size)
                figures |= fund.payout(name, mean, variance)
        return figures

    def long_run(self) -> dict[str, Estimate]:
        """The wait between bonuses, and the mean funding ratio and bonus, of a stationary fund."""
        fund, walk = self.fund, self.walk
        rounding = 200 * EPS + 3 * fund.descent_rounding
        wait, variance = 1 / walk.return_probability, walk.return_time_variance()
        surplus = self._surplus(walk.nodes)
        mean_surplus = walk.stationary_law @ surplus + surplus[-1] * self._tail(lambda fall: fall)
        bonus = walk.stationary_mean(walk.undershoot(self._bonus), beyond=0.0)
        return {
            "mean_wait": Estimate(wait, rounding * wait) * fund.interval,
            "wait_deviation": deviation(Estimate(variance, rounding * (variance + wait**2))) * fund.interval,
            "stationary_funding_ratio": Estimate(1 + mean_surplus, rounding * mean_surplus),
            "stationary_mean_bonus": Estimate(bonus, rounding * bonus),
        }

    def funding_law(self, points: int = 200) -> tuple[Array, Array]:
        """Funding ratios up to the threshold, and the stationary probability of being below each."""
        fund, walk = self.fund, self.walk
        deepest = min(2 + 5 / fund.descent, 10 / fund.spread)
        depths = deepest * np.linspace(1, 0, points) ** 2
        # The law is nearly exponential, so what is left once that is divided out interpolates well.
        inside = walk.nodes[walk.nodes <= walk.layer]
        logs = np.log(np.maximum(walk.exceedance()[: len(inside)], 1e-300)) + 2 * fund.descent * inside
        return 1 + self._surplus(depths), np.exp(np.interp(depths, inside, logs) - 2 * fund.descent * depths)

    def best(self, aversion: float) -> dict[str, Estimate]:
        """The multiplier that maximises the stationary mean less `aversion` times the variance, and its payout.

        The moments are interpolated around the peak, which keeps the result smooth in the spacing. The error
        is the change when the interpolant loses its last term.
        """
        centre = _rough_best(replace(self.fund, multiplier=0.0), aversion)
        reach = _SEARCH_WINDOW * min(centre, self.fund.multiplier_limit - centre)
        window = centre + reach * np.polynomial.chebyshev.chebpts2(_SEARCH_DEGREE + 1)
        moments = np.array([stationary_moments(replace(self, fund=replace(self.fund, multiplier=c))) for c in window])
        if not np.isfinite(moments).all():
            raise ConvergenceError("The payout overflows near the best multiplier. Use a shorter horizon.")
        fine, rough = (_peak(window, moments, aversion, degree) for degree in (_SEARCH_DEGREE, _SEARCH_DEGREE - 1))
        names = ("best_multiplier", "best_payout_mean", "best_payout_deviation")
        return {name: Estimate(a, 2 * abs(a - b)) for name, a, b in zip(names, fine, rough, strict=True)}

    def _surplus(self, depth: Array | float) -> Array:
        return (self.fund.threshold - 1) * np.exp(-self.fund.spread * depth)

    def _bonus(self, depth: Array) -> Array:
        return self.fund.surplus_share * np.expm1(-self.fund.spread * depth)

    def _final_surplus(self) -> tuple[Array, Array]:
        """The first two moments of F_T·∏(1 + bonus) − 1 from each node.

        Far from a bonus they are multiples of the surplus and of its square, which closes the grid.
        """
        fund, walk = self.fund, self.walk
        reached, bonus, square = (walk.undershoot(lambda depth, j=j: self._bonus(depth) ** j) for j in range(3))  # type: ignore[misc]
        surplus = self._surplus(walk.nodes)
        first, at_threshold = walk.step_back(
            surplus, fund.dates, decay=fund.spread, restart=reached + bonus, source=lambda _: bonus
        )
        second, _ = walk.step_back(
            surplus**2,
            fund.dates,
            decay=2 * fund.spread,
            restart=reached + 2 * bonus + square,
            source=lambda step: square + 2 * at_threshold[step] * (bonus + square),
        )
        return first, second

    def _stationary_gain(self, first: Array, second: Array) -> Array:
        surplus = self._surplus(self.walk.nodes)
        beyond = [
            self._tail(lambda fall, j=j: _gain(surplus[-1] * fall, first[-1] * fall, second[-1] * fall**2)[j])  # type: ignore[misc]
            for j in range(3)
        ]
        return _gain(surplus, first, second) @ self.walk.stationary_law + beyond

    def _tail(self, function: Callable[[Array], Array]) -> float:
        """The stationary law's sum past the last node, of a function of the surplus relative to that node's."""
        walk, fall = self.walk, self.fund.spread * self.spacing
        total, _ = infinite_sum(
            lambda k: np.exp(-walk.tail_decay * k) * function(np.exp(-fall * k)), walk.tail_decay + fall
        )
        return walk.stationary_law[-1] * total


def stationary_moments(grid: FundGrid) -> Array:
    """The stationary payout's mean and deviation on one grid."""
    payouts = grid.payouts()
    return np.array([payouts["stationary_payout_mean"].value, payouts["stationary_payout_deviation"].value])


def largest_multiplier(fund: Fund) -> float:
    """The upper end of the multipliers that are both stationary and within reach."""
    return min(fund.multiplier_limit, MAX_SPREAD / replace(fund, multiplier=1.0).spread)


def _length(fund: Fund) -> float:
    """Deep enough that a path from there either cannot earn a bonus in time or is too rare to matter."""
    diffusion = 6 * math.sqrt(fund.dates)
    if fund.is_stationary:
        return _LAYER + math.ceil(min(13 / fund.descent, diffusion + fund.dates * (fund.descent + 2 * fund.spread)))
    return _LAYER + math.ceil(diffusion)


def _gain(surplus: Array, first: Array, second: Array) -> Array:
    """The mean and mean square of payout/riskless payout − 1, and the size of the terms that cancel in the square."""
    ratio = 1 + surplus
    size = (second + surplus**2) / ratio**2
    return np.array([(first - surplus) / ratio, size - 2 * surplus * first / ratio**2, size])


def _objective(mean: Array, spread: Array, aversion: float) -> Array:
    return mean - aversion * spread**2 if aversion else mean


@lru_cache(maxsize=16)
def _rough_best(fund: Fund, aversion: float) -> float:
    """The best multiplier to three digits. A scan comes first, since there may be two peaks."""

    def loss(log_odds: float, spacing: float) -> float:
        mean, spread = stationary_moments(FundGrid(replace(fund, multiplier=multiplier(log_odds)), spacing))
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.nan_to_num(-_objective(mean, spread, aversion), nan=1e300, posinf=1e300))

    def multiplier(log_odds: float) -> float:
        return largest_multiplier(fund) * float(scipy.special.expit(log_odds))

    scan = np.concatenate([np.arange(-14.0, -4.0), np.arange(-4.0, 4.0, 0.5), np.arange(4.0, 9.0)])
    peak = int(np.argmin([loss(point, _BASE_SPACING) for point in scan]))
    if peak in (0, len(scan) - 1):
        raise ConvergenceError(
            f"The objective is highest at the end of the range searched, a multiplier of {multiplier(scan[peak]):.3g}. "
            "Check variance_aversion, risk_premium and volatility."
        )
    bounds = scan[peak - 1], scan[peak + 1]
    found = scipy.optimize.minimize_scalar(loss, bounds=bounds, args=(_BASE_SPACING / 2,), options={"xatol": 1e-3})
    return multiplier(found.x)


def _peak(multipliers: Array, moments: Array, aversion: float, degree: int) -> tuple[float, float, float]:
    fit = np.polynomial.Chebyshev.fit
    log_mean, log_deviation = (fit(multipliers, np.log(column), degree) for column in moments.T)

    def slope(multiplier: float) -> float:
        """The objective's slope, divided by the mean."""
        risk = 2 * aversion * math.exp(2 * log_deviation(multiplier) - log_mean(multiplier)) if aversion else 0.0
        return log_mean.deriv()(multiplier) - risk * log_deviation.deriv()(multiplier)

    if not slope(multipliers[0]) > 0 > slope(multipliers[-1]):
        raise ConvergenceError("The objective is too flat to place the best multiplier. Plot the payout to see it.")
    peak = scipy.optimize.brentq(slope, multipliers[0], multipliers[-1], xtol=EPS * multipliers[0])
    return peak, math.exp(log_mean(peak)), math.exp(log_deviation(peak))
