"""The example models, each against a closed form or an identity."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import pdesolve

EXAMPLES = Path(__file__).parents[2] / "problems"


def solved(name, **params):
    return pdesolve.solve(pdesolve.problem(str(EXAMPLES / f"{name}.py"), **params))


def test_huggetts_saver_meets_her_euler_equation_and_her_law_is_steady():
    saver = solved("huggett")
    law, rule = saver.distribution(), lambda x, i: saver.policy(0, x, i)["consumption"]
    assert rule(-0.1, 0) == pytest.approx(0.1 - 0.003, abs=1e-6)
    assert law.regimes == pytest.approx([0.5, 0.5])
    # No probability flows past any level of wealth, which gives the share of each income at that level.
    wealth = law.ppf((np.arange(4000) + 0.5) / 4000)
    low, high = (income + 0.03 * wealth - rule(wealth, i) for i, income in enumerate((0.1, 0.2)))
    assert np.mean(high / (high - low)) == pytest.approx(0.5, abs=5e-3)
    # Marginal utility drifts up at the impatience less the interest, wherever she is not constrained.
    x, step = 0.5, 0.02
    below, here, above = rule(x + step * np.array([-1, 0, 1]), 0) ** -2.0
    drift = (0.1 + 0.03 * x - here**-0.5) * (above - below) / (2 * step) + 1.2 * (rule(x, 1) ** -2.0 - here)
    assert drift == pytest.approx(0.02 * here, rel=1e-2)


def test_a_convertible_with_no_call_or_put_is_a_bond_and_a_call():
    plain, spread = solved("convertible_bond", call_price=1e9, put_price=0), 0.25 * math.sqrt(5)
    high, discount = (math.log(0.9) + 0.25) / spread + spread / 2, math.exp(-0.25)
    exact = 40 * (1 - discount) + 90 * stats.norm.cdf(high) + 100 * discount * stats.norm.sf(high - spread)
    assert abs(plain.results["value"] - exact) <= plain.errors["value"]


def test_the_issuer_calls_as_soon_as_conversion_is_worth_the_call_price():
    bond = solved("convertible_bond")
    assert bond.upper_boundary.lower == pytest.approx(120, rel=5e-3)
    assert bond.value(2.5, 20) == pytest.approx(95)


def test_entry_and_exit_meet_dixits_four_conditions():
    falling, rising = np.sort(np.roots([0.005, -0.005, -0.025]))

    def conditions(unknowns):
        a, b, prices = unknowns[0], unknowns[1], unknowns[2:]
        gain, slope = (
            a * prices**falling - b * prices**rising,
            a * falling * prices**falling - b * rising * prices**rising,
        )
        return [*(gain + (prices - 1) / 0.025 - [4, 0]), *(slope + prices / 0.025)]

    _, option, entry, leaving = optimize.fsolve(conditions, [7, 6, 1.5, 0.8], xtol=1e-12)
    firm = solved("entry_and_exit")
    assert abs(firm.results["value"] - option) <= firm.errors["value"]
    assert firm.results["upper_trigger"] == pytest.approx(entry, abs=1e-4)
    assert firm.policy(0, leaving * np.array([0.99, 1.01]), 1)["impulse"].tolist() == [-1, 0]


def test_cash_management_has_the_closed_form_and_a_trapezoid_for_its_law():
    root = math.sqrt(0.1) / 0.3

    def conditions(unknowns):
        weight, points = unknowns[0], unknowns[1:]
        values, slopes = (
            20 * points**2 + weight * np.cosh(root * points),
            40 * points + weight * root * np.sinh(root * points),
        )
        return [values[0] - values[1] - 0.1 - 0.2 * (points[0] - points[1]), *(slopes - 0.2)]

    weight, trigger, target = optimize.fsolve(conditions, [-34, 0.5, 0.1], xtol=1e-12)
    cash = solved("cash_management")
    assert abs(cash.results["value"] - 36 - weight) <= cash.errors["value"]
    assert (cash.results["upper_trigger"], cash.results["lower_target"]) == pytest.approx((trigger, -target), abs=1e-4)
    law = cash.distribution()
    assert abs(law.std() - math.sqrt((trigger**2 + target**2) / 6)) <= law.errors["std"]
    assert law.pdf(0) == pytest.approx(1 / (trigger + target), rel=2e-3)


@pytest.mark.parametrize("params", [{}, {"correlation": 0.5, "sharpe": 0.1}])
def test_the_reverting_sharpe_ratio_is_hedged_as_in_the_closed_form(params):
    model = pdesolve.problem(str(EXAMPLES / "reverting_sharpe.py"), **params)
    grid, exact = pdesolve.solve(model), pdesolve.solve(model, method="exact").results["amount"]
    assert abs(grid.results["amount"] - exact) <= grid.errors["amount"] < 1e-3
    assert abs(exact - model.sharpe / 0.4 * math.exp(-0.15)) > 0.05
    assert grid.to_xarray()["deviation_gain"].max() < 1e-4


def test_the_skewed_investor_holds_the_share_of_the_moments_odes():
    powers = np.arange(1, 4)

    def share(moments):
        mean, square, _ = moments
        weights = moments * [1 + 3 * mean - 3 * square + 6 * mean**2, -1.5 - 3 * mean, 1]
        return -0.05 / 0.04 * (weights @ powers) / (weights @ (powers * (powers - 1)))

    def growth(left, moments):
        held = share(moments)
        return moments * powers * (0.02 + 0.05 * held + 0.02 * (powers - 1) * held**2)

    moments = integrate.solve_ivp(growth, (0, 5), np.ones(3), rtol=1e-11, atol=1e-12).y[:, -1]
    found = solved("skewed_wealth")
    for name, exact in zip(("mean", "square", "cube", "amount"), (*moments, share(moments)), strict=True):
        assert abs(found.results[name] - exact) <= found.errors[name]
    assert found.results["amount"] > solved("skewed_wealth", prudence=0).results["amount"]
