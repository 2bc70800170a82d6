import numpy as np
import pytest
from scipy import stats

import pdesolve
from pdesolve.problems import Merton, WithProfitsFund


def test_tail_means_are_those_of_a_lognormal():
    wealth = pdesolve.solve(Merton(), method="exact").simulate(120_000, over_time=False, quantiles=[0.05, 0.9])[
        "wealth"
    ]
    spread, mean = 0.4 / 3 * np.sqrt(10), wealth.mean[-1]
    shares = stats.norm.cdf([stats.norm.ppf(0.05) - spread, spread - stats.norm.ppf(0.9)]) / [0.05, 0.1]
    errors = np.hypot(wealth.tail_mean_errors[-1], shares * wealth.mean_error[-1])
    assert (np.abs(wealth.tail_means[-1] - mean * shares) < 4 * errors).all()
    assert (errors < 1e-2 * mean).all()


def test_a_tail_mean_of_few_paths_is_that_of_those_paths():
    wealth = pdesolve.solve(Merton(), method="exact").simulate(50, steps=1, quantiles=[0.025, 0.9])["wealth"]
    ordered = np.sort(wealth.terminal)
    assert wealth.tail_means[-1] == pytest.approx([np.average(ordered[:2], weights=[1, 0.25]), ordered[-5:].mean()])


def test_the_with_profits_funds_paths_earn_its_payout():
    fund = pdesolve.solve(WithProfitsFund())
    payout = fund.simulate(50_000, steps=80, over_time=False)["payout"]
    assert abs(payout.mean[-1] - fund.results["payout_mean"]) < 4 * payout.mean_error[-1]
    assert abs(payout.variance[-1] - fund.results["payout_deviation"] ** 2) < 4 * payout.variance_error[-1]
    assert fund.simulate(50_000, measure="pricing")["payout"].mean[-1] == pytest.approx(np.exp(1.2), rel=0.01)
