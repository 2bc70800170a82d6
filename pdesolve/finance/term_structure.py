"""From quotes at maturities to the flat forward rates and forward variances between them."""

import math

import numpy as np
import scipy

from pdesolve.core.arrays import Array

PERIODS = {"continuous": math.inf, "annual": 1, "semiannual": 2}
# A forward rate is sought within this much either way, which is far outside any that a problem accepts.
_WIDEST_RATE = 3.0


def continuous_rates(rates: Array, compounding: str) -> Array:
    periods = PERIODS[compounding]
    return rates if periods == math.inf else periods * np.log1p(rates / periods)


def forwards(times: Array, totals: Array) -> Array:
    """The flat rate up to each time that makes its integral from 0 equal to `totals`."""
    return np.diff(totals, prepend=0.0) / np.diff(times, prepend=0.0)


def par_forwards(times: Array, yields: Array, compounding: str) -> Array:
    """The flat forward rate up to each time that prices its bond at par, or NaN from the first that none does.

    Coupons are counted back from the maturity, and a short first period earns its share of one. So a bond of one
    period or less pays simple interest, as a bill's bond-equivalent yield does.
    """
    knots, totals, rates = np.append(0.0, times), np.zeros(len(times) + 1), np.full(len(times), np.nan)
    periods = PERIODS[compounding]

    def premium(rate: float, bond: int) -> float:
        ends, maturity = knots[: bond + 2], times[bond]
        totals[bond + 1] = totals[bond] + rate * (maturity - ends[-2])
        if periods == math.inf:
            within = np.diff(ends) * scipy.special.exprel(-np.diff(totals[: bond + 2]))
            annuity = np.exp(-totals[: bond + 1]) @ within
        else:
            paid = maturity - np.arange(math.ceil(maturity * periods))[::-1] / periods
            annuity = np.diff(paid, prepend=0.0) @ np.exp(-np.interp(paid, ends, totals[: bond + 2]))
        return yields[bond] * annuity + math.exp(-totals[bond + 1]) - 1

    for bond in range(len(times)):
        if not premium(-_WIDEST_RATE, bond) > 0 > premium(_WIDEST_RATE, bond):
            break
        rates[bond] = scipy.optimize.brentq(premium, -_WIDEST_RATE, _WIDEST_RATE, (bond,), xtol=1e-15, maxiter=500)
        totals[bond + 1] = totals[bond] + rates[bond] * (knots[bond + 1] - knots[bond])
    return rates
