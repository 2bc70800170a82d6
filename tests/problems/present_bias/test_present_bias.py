import numpy as np
import pytest

import pdesolve
from pdesolve.problems import Merton, PresentBias
from pdesolve.problems.present_bias.discounting import Hyperbolic

METHODS = pytest.mark.parametrize("method", ["hjb", "integral"])


@METHODS
@pytest.mark.parametrize(
    "params", [{"discounting": "exponential"}, {"future_weight": 1}, {"discounting": "hyperbolic", "bias": 0}]
)
def test_with_no_bias_both_savers_are_mertons(method, params):
    saver = PresentBias(**params)
    shared = ("wealth", "horizon", "rate", "drift", "volatility", "risk_aversion", "discount")
    merton = pdesolve.solve(Merton(**{name: saver.params[name] for name in shared}, income=0), method="exact").results
    found = pdesolve.solve(saver, method=method)
    for name in found.results:
        assert found.results[name] == pytest.approx(merton[name.removeprefix("committed_")], rel=1e-6)


@METHODS
def test_a_logarithmic_saver_consumes_wealth_over_the_sum_of_her_weights(method):
    weights = 0.6 * -np.expm1(-0.6) / 0.03 + 0.4 / 2.03 + 0.6 * np.exp(-0.6)
    found = pdesolve.solve(PresentBias(risk_aversion=1), method=method)
    for name in ("consumption", "committed_consumption"):
        assert abs(found.results[name] - 100 / weights) <= found.errors[name]


@pytest.mark.parametrize(("discount", "bias"), [(0.3, 1), (0.01, 100), (1, 0.05), (0.05, 1e-9)])
def test_a_hyperbola_is_its_mixture(discount, bias):
    weights, rates, error = Hyperbolic(discount, bias).mixture(40.0)
    delays = np.random.default_rng(0).uniform(0, 1, 500) ** 4 * 40
    exact = np.exp(-discount / bias * np.log1p(bias * delays))
    assert np.abs(np.exp(-np.outer(delays, rates)) @ weights / exact - 1).max() <= 1.1 * error + 1e-14 < 2e-9


@pytest.mark.parametrize(
    "params", [{"terminal_weight": 0, "discounting": "hyperbolic", "discount": 0.4}, {"drift": 0.03}]
)
def test_the_methods_agree_on_results_and_plans(params):
    grid, integral = (pdesolve.solve(PresentBias(**params), method=method) for method in ("hjb", "integral"))
    for name, value in integral.results.items():
        assert abs(grid.results[name] - value) <= grid.errors[name] + integral.errors[name]
    for name in ("consumption_plan", "committed_consumption_plan", "wealth_plan"):
        assert grid.to_xarray()[name].values == pytest.approx(integral.to_xarray()[name].values, rel=1e-3)
    assert grid.to_xarray()["deviation_gain"].max() < 1e-3


def test_simulated_spending_costs_the_wealth():
    found = pdesolve.solve(PresentBias(), method="integral")
    paths = found.simulate(20_000, measure="pricing")
    for whose in ("", "committed_"):
        spending, discount = paths[f"{whose}consumption"], np.exp(-0.03 * paths["wealth"].time)
        cost = np.trapezoid(discount * spending.mean, spending.time) + discount[-1] * paths[f"{whose}wealth"].mean[-1]
        assert cost == pytest.approx(100, rel=5e-3)
    assert found.policy(0, 50)["consumption"] == pytest.approx(found.results["consumption"] / 2)


def test_a_parameter_with_no_effect_is_named():
    found = pdesolve.solve(PresentBias(discounting="hyperbolic", future_weight=0.3), method="integral")
    assert found.stats["notes"] == ["future_weight has no effect on hyperbolic discounting."]


def test_a_plan_that_overflows_is_refused():
    with pytest.raises(pdesolve.InputError, match="Shorten the horizon"):
        PresentBias(volatility=0.001)
