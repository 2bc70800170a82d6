import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import pdesolve
from pdesolve.finance.curves import as_curve
from pdesolve.finance.present_value import ACCURACY
from pdesolve.finance.utility import CRRA
from pdesolve.problems.savers.effective_floor import EffectiveFloor

quick = settings(derandomize=True, max_examples=6, deadline=None, database=None)


def solve(name, method=None, tol=None, **params):
    return pdesolve.solve(pdesolve.problem(name, **params), method=method, tol=tol)


def assert_agree(first, second, names=None):
    for name in names or first.results:
        assert abs(first.results[name] - second.results[name]) <= first.errors[name] + second.errors[name], name


@pytest.mark.parametrize("aversion", [0.5, 1, 1 + 1e-9, 10])
def test_utility_and_its_inverses(aversion):
    utility = CRRA(aversion)
    assert utility.inverse_relative(utility.relative(1.7)) == pytest.approx(1.7, rel=1e-12)
    assert utility.inverse_marginal(utility.marginal(1.7)) == pytest.approx(1.7)
    assert (utility.relative(1.7 + 1e-6) - utility.relative(1.7)) / 1e-6 == pytest.approx(utility.marginal(1.7), 1e-5)


def test_the_annuity_solves_its_equation_up_to_the_horizon():
    saver = pdesolve.problem(
        "merton", mortality="gompertz", age=70, horizon=40, bequest_weight=5, terminal_weight=0
    ).saver()
    times = np.array([40 - 1e-6, 33.3, 1.234, 0])
    reference = scipy.integrate.solve_ivp(
        lambda t, f: saver.annuity_rate(t) * f - 1 - saver.hazard(t) * 5 ** (1 / 3),
        (40, 0),
        [0.0],
        "DOP853",
        times,
        rtol=1e-13,
        atol=1e-20,
    )
    assert saver.annuity(times) == pytest.approx(reference.y[0], rel=ACCURACY, abs=0)


@pytest.mark.parametrize(
    "params",
    [
        # The grid counts in today's total wealth, so each risk aversion has one equation whatever the wealth.
        *({"risk_aversion": r, "wealth": w, "horizon": 45} for r, w in ((0.5, 1), (1, 1e9), (10, 1), (10, 1e9))),
        {"wealth": 1, "income": 0},
        {"terminal_weight": 0},
        {"consumption_weight": 0, "risk_aversion": 1.01},
        {"consumption_weight": 0, "terminal_weight": 0, "bequest_weight": 1, "mortality": "gompertz"},
        {"drift": 0.04},
        {"drift": 0.0},
        {"drift": 0.0, "min_share": 0},
        {"min_share": 0.3, "max_share": 0.3},
        {"discount": {"times": [0, 3.3], "values": [0.0, 0.2]}},
        {"risk_aversion": 100, "terminal_weight": 1e40},
    ],
    ids=str,
)
def test_merton_on_the_grid_meets_the_closed_form(params):
    assert_agree(solve("merton", **params), solve("merton", "exact", **params))


def test_merton_policies_are_right_at_every_time_and_state():
    data = solve("merton", max_share=0.5).to_xarray()
    rates = pdesolve.problem("merton", max_share=0.5).saver().consumption_rate(data["time"].values)
    assert data["policy_consumption"].values == pytest.approx(np.outer(rates, data["total_wealth"]), rel=1e-3)
    assert (data["policy_stock_amount"] / data["total_wealth"]).values == pytest.approx(0.5)


@pytest.mark.parametrize(
    "params",
    [
        {"risk_aversion": 0.5, "wealth": 1, "horizon": 45},
        {"risk_aversion": 1, "wealth": 1e9, "horizon": 45},
        {"risk_aversion": 10, "wealth": 1e4, "horizon": 45},
        {"consumption_weight": 0},
        {"terminal_weight": 0, "wealth": 60000, "floor": 50000, "risk_aversion": 1, "drift": 0.045, "income": 9000},
        {"terminal_weight": 0, "wealth": 1e4, "floor": -5e4},
        {"wealth": 1e4, "floor": {"times": [0, 4, 10], "values": [0, 2.4e5, 0], "shape": "linear"}, "income": 7e4},
    ],
    ids=str,
)
def test_the_two_capital_guarantee_methods_agree(params):
    params = {"monitoring": "continuous", "income": 40000, **params}
    by_hjb, by_put = solve("capital-guarantee", "hjb", **params), solve("capital-guarantee", tol=1e-6, **params)
    assert_agree(by_hjb, by_put, ["fund_share", "consumption", "wealth_equivalent"])
    assert all(by_hjb.errors[name] + by_put.errors[name] < 1e-3 for name in ("fund_share", "wealth_equivalent"))


RISING_FLOOR = {"wealth": 1e5, "floor": {"start": 9e4, "step_up": 0.03, "per_year": 1}, "monitoring": "continuous"}


def test_a_floor_with_many_rises_agrees_with_the_put_and_is_kept_on_every_path(tmp_path):
    by_hjb = solve("capital-guarantee", "hjb", 1e-3, horizon=6, **RISING_FLOOR)
    assert_agree(by_hjb, solve("capital-guarantee", horizon=6, **RISING_FLOOR), ["fund_share", "wealth_equivalent"])
    assert by_hjb.stats["first_order_stages"] == 0
    assert by_hjb.simulate(200, seed=1)["surplus"].minimum.min() > -1e-6
    by_hjb.save(tmp_path / "run.nc")
    assert pdesolve.load(tmp_path / "run.nc").stats["income_lived_on"] == by_hjb.stats["income_lived_on"] > 0


def test_a_floor_with_too_many_rises_is_refused_at_once():
    monthly = RISING_FLOOR | {"floor": {"start": 9e4, "step_up": 0.003, "per_year": 12}}
    with pytest.raises(pdesolve.InputError, match=r"floor: .* rises .* method option"):
        solve("capital-guarantee", "hjb", **monthly)


def test_the_effective_floor_saves_for_a_rise_and_drops_with_a_fall():
    saver = pdesolve.problem("merton", rate=0.0, income=10.0).saver()
    floor = EffectiveFloor(saver, as_curve({"times": [0, 5, 7], "values": [0, 30, 4]}), continuous=True)
    assert [floor(t) for t in (1, 3, 6, 8)] == pytest.approx([0, 10, 30, 4])
    assert [floor.slack(t) for t in (1, 3, 6)] == pytest.approx([10, 0, 10])
    assert np.array(sorted(floor.drops.items())) == pytest.approx(np.array([[2, 0], [5, 0], [7, 26]]))


@quick
@given(spot=st.floats(70, 140), low=st.floats(0, 0.2), gap=st.floats(0.02, 0.2), share=st.floats(0.1, 1))
def test_any_one_volatility_prices_inside_the_range(spot, low, gap, share):
    def prices(least, most):
        return solve("uncertain-volatility", tol=1e-3, spot=spot, min_volatility=least, max_volatility=most).results

    wide, known = prices(low, low + gap), prices(low + share * gap, low + share * gap)
    assert known["lower"] == pytest.approx(known["upper"], abs=1e-12)
    assert 0 <= wide["lower"] <= known["lower"] + 0.01 <= wide["upper"] + 0.02 <= 10


@cache
def in_units_of(size):
    butterfly = solve("uncertain-volatility", tol=1e-3, spot=100 * size, strikes=[90 * size, 100 * size, 110 * size])
    return [butterfly.results["upper"] / size, solve("merton", wealth=size, income=size).results["consumption"] / size]


@quick
@given(unit=st.floats(1e-3, 1e6))
def test_results_scale_with_the_unit_of_money(unit):
    assert in_units_of(unit) == pytest.approx(in_units_of(1.0), rel=1e-8)


def test_a_butterfly_at_maturity_is_its_payoff():
    assert solve("uncertain-volatility", maturity=0, spot=104).results == {"lower": 6, "upper": 6}


@pytest.mark.parametrize(
    "params", [{}, {"risk_aversion": 0.5}, {"risk_aversion": 1}, {"high_cost": 0.04}, {"low_cost": 0.014}]
)
def test_investment_costs_meet_their_definitions(params):
    problem = pdesolve.problem("investment-costs", **params)
    exact = pdesolve.solve(problem)
    results = exact.results

    def log_growth(share, cost, aversion):
        return 40 * (0.03 + share * (0.04 - cost) - 0.5 * aversion * (0.2 * share) ** 2)

    def quantile(share, cost):
        return log_growth(share, cost, 1) + scipy.stats.norm.ppf(0.1) * abs(share) * 0.2 * math.sqrt(40)

    for name in ("break_even_low", "break_even_high"):
        matched = math.exp(log_growth(results[name], problem.low_cost, problem.risk_aversion))
        assert matched == pytest.approx(results["certainty_equivalent_high"])
    kept = quantile(results["stock_share_high"], problem.high_cost)
    assert quantile(results["var_share"], problem.low_cost) == pytest.approx(kept)
    assert_agree(pdesolve.solve(problem, method="hjb"), exact)


@pytest.mark.parametrize(
    ("name", "method", "params", "message"),
    [
        ("merton", None, {"wealth": -1e6}, "wealth.*nothing to spend"),
        ("merton", None, {"consumption_weight": 0, "terminal_weight": 0}, "both 0"),
        ("merton", None, {"min_share": 1, "max_share": 0}, "min_share"),
        ("merton", None, {"bequest_weight": 1}, "without mortality"),
        ("merton", None, {"volatility": 1e-4}, "volatility|horizon"),
        ("capital-guarantee", "hjb", {}, "monitoring is 12"),
        ("uncertain-volatility", None, {"strikes": [100, 90, 110]}, "strikes must rise"),
        ("uncertain-volatility", None, {"min_volatility": 0.3}, "min_volatility"),
        ("investment-costs", None, {"low_cost": 0.02}, "low_cost"),
        ("investment-costs", None, {"volatility": 1e-4}, "volatility"),
    ],
)
def test_bad_input_names_the_field(name, method, params, message):
    with pytest.raises(pdesolve.InputError, match=message):
        solve(name, method, **params)


@pytest.mark.parametrize(
    ("name", "method", "params"),
    [
        ("merton", "hjb", {"mortality": "gompertz", "bequest_weight": 3}),
        ("merton", "exact", {"consumption_weight": 0}),
        ("uncertain-volatility", "hjb", {}),
        ("investment-costs", "hjb", {}),
        ("capital-guarantee", "hjb", {"monitoring": "continuous", "income": 40000}),
        ("capital-guarantee", "option", {"income": 40000}),
    ],
)
def test_policies_are_plotted_from_a_saved_file(name, method, params, tmp_path):
    solve(name, method, 1e-3, **params).save(tmp_path / "run.nc")
    panels = pdesolve.load(tmp_path / "run.nc").plot("policy").axes
    assert panels
    assert all(len(line.get_xdata()) > 5 and np.isfinite(line.get_ydata()).all() for ax in panels for line in ax.lines)


def test_solves_in_threads_do_not_disturb_each_other():
    def consumption(aversion):
        return solve("merton", risk_aversion=aversion).results["consumption"]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(consumption, (1, 2, 3, 4))) == [consumption(aversion) for aversion in (1, 2, 3, 4)]
