"""The series for a with-profits fund's bonuses and payouts, from the law of τ, the date of the first bonus.

Weighting paths by exp(−jS) only changes the drift of the walk S, so one law serves every moment.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from pdesolve import Estimate
from pdesolve.finance.random_walks import LogLaw, gaussian_entrance, infinite_sum, renewal, renewal_counts
from pdesolve.problems.with_profits.fund import EPS, Fund, deviation
from pdesolve.typing import Array

# A sum's tail is found by subtraction until it has decayed by this power of e, and beyond that term by term.
_SHALLOW_TAIL = 7.0
_DEEP_TAIL = 30.0


def threshold_payout(fund: Fund) -> dict[str, Estimate]:
    """The payout's mean and deviation from the threshold, by renewal at the first bonus."""
    share = fund.surplus_share
    with np.errstate(over="ignore", invalid="ignore"):
        plain, once, twice = (np.exp(_weighted_law(fund, power, fund.dates)) for power in range(3))
        mean = renewal(*((1 - share) * plain + share * once))[-1]
        square = renewal(*((1 - share) ** 2 * plain + 2 * share * (1 - share) * once + share**2 * twice))[-1]
        rounding = 2 * EPS * fund.dates * (2 + fund.spread * (abs(fund.descent) + 4 * fund.spread))
        return fund.payout("payout", Estimate(mean, rounding * mean), Estimate(square - mean**2, 3 * rounding * square))


def long_run(fund: Fund) -> dict[str, Estimate]:
    """The wait between bonuses, and the mean funding ratio and bonus, of a stationary fund."""
    log_wait, log_surplus, plain_sum = _spitzer_sum(fund, 0, -1), _spitzer_sum(fund, 1, -1), _spitzer_sum(fund, 0, 0)
    wait = math.exp(log_wait.value)
    wait_error = log_wait.error + fund.descent_rounding
    variance = wait * (2 * plain_sum.value - math.expm1(log_wait.value))
    variance_error = 3 * variance * wait_error + wait * (2 * plain_sum.error + wait * log_wait.error)
    fill = math.exp(log_surplus.value - log_wait.value)
    surplus = Estimate(fill, fill * (log_surplus.error + wait_error)) * (fund.threshold - 1)
    return {
        "mean_wait": Estimate(wait, wait * wait_error) * fund.interval,
        "wait_deviation": deviation(Estimate(variance, variance_error)) * fund.interval,
        "stationary_funding_ratio": Estimate(1.0, EPS) + surplus,
        # In stationarity the bonuses take away just what the surplus earns.
        "stationary_mean_bonus": surplus * (math.expm1(fund.log_growth(1)) / fund.threshold),
    }


def mean_first_bonus(fund: Fund) -> tuple[float, float]:
    """The expected size of a stationary fund's next bonus, from the threshold and in stationarity."""
    surplus, wait = (math.exp(_spitzer_sum(fund, power, -1).value) for power in (1, 0))
    gain = math.expm1(fund.log_growth(1))
    stationary = surplus * (gain * (1 + _spitzer_sum(fund, 1, 0).value) + 1) / wait - 1
    return fund.surplus_share * gain * surplus, fund.surplus_share * stationary


class Waits(NamedTuple):
    """Curves over the bonus dates 1, 2, ... for one way to start the fund.

    They are the probability that the first bonus falls on the date or after it, that bonus's mean size if it
    falls on the date, and the mean funding ratio if it falls later.
    """

    probability: Array
    survival: Array
    bonus: Array
    funding_ratio: Array


def threshold_waits(fund: Fund, count: int) -> Waits:
    plain, weighted = (_weighted_law(fund, power, count) for power in (0, 1))
    return Waits(
        np.exp(plain.entrance[1:]),
        np.exp(plain.survival[1:]),
        fund.surplus_share * np.expm1(weighted.entrance[1:] - plain.entrance[1:]),
        1 + (fund.threshold - 1) * np.exp(weighted.survival[1:] - plain.survival[1:]),
    )


def stationary_waits(fund: Fund, count: int) -> Waits:
    """A stationary fund is k dates past a bonus with probability P(τ > k)/E[τ]."""
    (plain, plain_tail), (weighted, weighted_tail) = (_survival_and_tail(fund, power, count) for power in (0, 1))
    earned = math.expm1(fund.log_growth(1)) * np.exp(weighted_tail - plain)
    return Waits(
        np.exp(plain[:-1] - plain_tail[0]),
        np.exp(plain_tail[1:] - plain_tail[0]),
        fund.surplus_share * (earned + np.expm1(weighted - plain))[:-1],
        1 + (fund.threshold - 1) * np.exp(weighted_tail[1:] - plain_tail[1:]),
    )


def bonus_counts(fund: Fund, first: Waits, later: Waits) -> Array:
    """The probabilities of 0, 1, ... bonuses up to the horizon."""
    return renewal_counts(*(np.concatenate([[0.0], waits.probability[: fund.dates]]) for waits in (first, later)))


def _weighted_law(fund: Fund, power: int, count: int) -> LogLaw:
    """The logs of E[exp(−power·S_n); τ > n] and E[exp(−power·S_n); τ = n]."""
    survival, entrance = gaussian_entrance(fund.descent + power * fund.spread, count)
    growth = fund.log_growth(power) * np.arange(count + 1)
    return LogLaw(survival + growth, entrance + growth)


def _spitzer_sum(fund: Fund, power: int, exponent: int) -> Estimate:
    """Σ k^exponent·E[exp(−power·S_k); S_k > 0] over k ≥ 1."""
    decay, tilted = fund.descent**2 / 2, fund.descent + power * fund.spread
    return Estimate(
        *infinite_sum(
            lambda k: k**exponent * np.exp(-decay * k) * scipy.special.erfcx(tilted * np.sqrt(k / 2)) / 2, decay
        )
    )


def _survival_and_tail(fund: Fund, power: int, count: int) -> tuple[Array, Array]:
    """The logs of U_n = E[exp(−power·S_n); τ > n] and of U_n + U_(n+1) + ..., for n up to `count`."""
    decay = fund.descent**2 / 2
    if decay * count < _SHALLOW_TAIL:
        survival = _weighted_law(fund, power, count).survival
        before = np.concatenate([[0.0], np.cumsum(np.exp(survival[:-1]))])
        return survival, np.log(math.exp(_spitzer_sum(fund, power, -1).value) - before)
    survival = _weighted_law(fund, power, count + math.ceil(_DEEP_TAIL / decay)).survival
    return survival[: count + 1], np.logaddexp.accumulate(survival[::-1])[::-1][: count + 1]
