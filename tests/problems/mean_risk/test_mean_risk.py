import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdesolve
from pdesolve import (
    Axis,
    Control,
    ConvergenceError,
    EquilibriumEquation,
    Grid,
    InputError,
    Linear,
    Resolution,
    StateConstraint,
)
from pdesolve.problems.mean_risk.budget import Reserve

SAVER = {"aversion": "constant", "variance_aversion": 1.2, "wealth": 1, "horizon": 20, "rate": 0.03, "drift": 0.0795}
SAVER |= {"volatility": 0.15, "discount": 0, "income": 0.1, "min_consumption": 0, "max_consumption": 0}
LIMITS = {"min_share": 0, "max_share": 1.5}
CONSTANT = {"aversion": "constant", "variance_aversion": 2e-6}
INVESTORS = {
    "default": {},
    "on the grid": {"method": "hjb"},
    "bold": {"variance_aversion": 0.8, "max_share": 1.5},
    "constant": CONSTANT,
    "constant on the grid": CONSTANT | {"method": "hjb"},
    "limits": SAVER | LIMITS,
    "no short sales": SAVER | {"min_share": 0},
    "limits and a switch": CONSTANT | LIMITS | {"max_consumption": 5e5},
    "retired": CONSTANT | LIMITS | {"income": 0, "wealth": 3.5e6},
    "committed": SAVER | {"commitment": "initial", "horizon": 5},
    "committed with limits": SAVER | LIMITS | {"commitment": "initial"},
}
MONEY = ("mean", "standard_deviation", "value", "stock_amount")


def solve(name="mean-variance", *, method=None, tol=None, **params):
    return pdesolve.solve(pdesolve.problem(name, **params), method=method, tol=tol)


@cache
def investor(name):
    return solve(**INVESTORS[name])


def annuity(years, rate):
    return -math.expm1(-rate * years) / rate


@pytest.mark.parametrize("name", INVESTORS)
def test_simulated_moments_match(name):
    solution = investor(name)
    payoff = solution.simulate(20_000, seed=7, steps=40, over_time=False)["payoff"]
    assert abs(payoff.mean[-1] - solution.results["mean"]) < 3 * payoff.mean_error[-1]
    assert abs(payoff.variance[-1] - solution.results["standard_deviation"] ** 2) < 3 * payoff.variance_error[-1]


@pytest.mark.parametrize("name", ["no limits", "limits", "committed with limits"])
def test_the_surfaces_at_a_later_time_give_todays_moments(name):
    """The mean is a martingale along simulated paths, and the law of total variance holds."""
    solution = solve(**SAVER) if name == "no limits" else investor(name)
    data, wealth = solution.to_xarray(), solution.simulate(1000, seed=3, keep=1000)["wealth"]
    half = len(wealth.time) // 2
    t, state = wealth.time[half], wealth.paths[half]
    if "target" in solution.results:
        state = 1 - state / (solution.results["target"] * math.exp(-0.03 * (20 - t)) - 0.1 * annuity(20 - t, 0.03))
    means, variances = (np.interp(state, data["state"], data[own].interp(time=t)) for own in ("mean", "variance"))
    totals = variances + (means - solution.results["mean"]) ** 2
    assert abs(means.mean() - solution.results["mean"]) < 3 * means.std() / math.sqrt(1000)
    assert abs(totals.mean() - solution.results["standard_deviation"] ** 2) < 3 * totals.std() / math.sqrt(1000)


@pytest.mark.parametrize(
    "name", ["limits", "no short sales", "limits and a switch", "retired", "committed with limits"]
)
def test_paths_keep_to_the_limits(name):
    problem, paths = investor(name).problem, investor(name).simulate(500, seed=2, keep=500, steps=40)
    wealth, stock = paths["wealth"].paths, paths["stock_amount"].paths
    assert wealth.min() >= -1e-6
    assert stock.min() >= 0
    assert np.all(stock <= (problem.max_share or 1e9) * wealth * (1 + 1e-6) + 1e-4)
    assert paths["consumption"].minimum.min() >= problem.min_consumption(0.0)


def test_under_the_pricing_measure_the_plan_costs_the_budget():
    payoff = solve(discount=0.04).simulate(20_000, seed=5, steps=20, measure="pricing", over_time=False)["payoff"]
    assert abs(payoff.mean[-1] - 1e6 - 360000 * annuity(15, 0.04)) < 3 * payoff.mean_error[-1]


@pytest.mark.parametrize("name", ["limits", "no short sales", "limits and a switch", "retired", "on the grid"])
def test_no_self_gains_by_deviating(name):
    gains = investor(name).to_xarray()["deviation_gain"]
    assert gains.size > 400
    assert gains.max() < 1e-5


def test_the_gain_from_deviating_vanishes_with_the_grid():
    problem = investor("retired").problem
    grid = problem.methods()["hjb"].grid
    coarse, fine = (problem.hjb(Resolution(grid, level))["deviation_gain"].max() for level in (0, 3))
    assert fine < coarse / 8


def test_commitment_with_limits_agrees_with_the_moments_of_its_target_problem():
    """The extended solver, given the time-consistent loss E(X − G)², finds the mean without the envelope theorem."""
    found = investor("committed with limits").results
    equation = EquilibriumEquation(
        horizon=20.0,
        axis=Axis(0, 9, focus=[(1, 2)]),
        terminal=lambda x: x,
        objective=lambda t, x, mean, variance: -variance - (mean - found["target"]) ** 2,
        controls={"stock": Control(0, lambda t, x: 1.5 * x, lambda t, x, v, slope, bend: -2.2 * slope / bend)},
        drift=lambda t, x, a: 0.03 * x + 0.0495 * a + 0.1,
        volatility=lambda t, x, a: 0.15 * a,
        edges=(StateConstraint(), Linear()),
        start=1.0,
    )
    moments = equation.solve(Resolution(Grid(nodes=801, steps=200))).answer().results
    for name in ("mean", "standard_deviation"):
        assert moments[name] == pytest.approx(found[name], abs=1e-3)


def test_commitment_and_freedom_are_each_worth_something():
    committed = solve(**SAVER, commitment="initial").results["value"]
    assert committed > investor("committed with limits").results["value"] > investor("limits").results["value"]


def test_a_binding_budget_is_spent_exactly():
    solution = solve(variance_aversion=8, max_consumption=6e5)
    cut = solution.results["switch_time"]
    assert 348000 * annuity(cut, 0.04) == pytest.approx(1e6 + 108000 * annuity(15, 0.04), rel=1e-12)
    assert solution.results["mean"] == pytest.approx(348000 * annuity(cut, 0.06) + 252000 * annuity(15, 0.06))
    assert solution.results["stock_amount"] == solution.results["standard_deviation"] == 0
    assert "budget binds" in solution.stats["notes"][0]
    assert abs(solution.simulate(10)["wealth"].terminal).max() < 1e-6


@pytest.mark.parametrize("method", ["ode", "hjb"])
def test_a_budget_with_no_slack_consumes_the_minimum(method):
    found = solve(method=method, wealth=0, income=252000, variance_aversion=8).results
    assert (found["consumption"], found["stock_amount"]) == (252000, 0)
    assert found["mean"] == pytest.approx(252000 * annuity(15, 0.06))


@pytest.mark.parametrize(("aversion", "levels"), [(1, [0]), (3, [1, 0]), (8, [1])])
def test_consumption_regions_follow_the_thesis(aversion, levels):
    assert solve(variance_aversion=aversion).to_xarray()["plan_high"].values.tolist() == levels


@pytest.mark.parametrize("method", ["exact", "hjb"])
@pytest.mark.parametrize(("discount", "consumption"), [(0.02, 252000), (0.04, 252000), (0.06, 324000)])
def test_mean_deviation_holds_no_stock(method, discount, consumption):
    solution = solve("mean-deviation", method=method, discount=discount, deviation_aversion=0.2)
    assert solution.results["consumption"] == consumption
    assert not solution.to_xarray()["policy_stock_amount"].any()


def test_a_forced_share_makes_the_deviation_investor_take_more():
    solution = solve("mean-deviation", min_share=0.2, tol=1e-4)
    payoff = solution.simulate(20_000, seed=7, steps=40, over_time=False)["payoff"]
    assert solution.results["stock_amount"] > 0.3 * 1e6
    assert abs(payoff.mean[-1] - solution.results["mean"]) < 3 * payoff.mean_error[-1]


@pytest.mark.parametrize("params", [{}, CONSTANT])
def test_curves_are_followed_by_both_methods(params):
    params = params | {
        "income": {"times": [0, 6.3], "values": [4e5, 2e5]},
        "min_consumption": lambda t: 2e5 * np.exp(0.01 * t),
        "max_consumption": {"start": 3e5, "step_up": 0.02},
    }
    exact, grid = solve(**params), solve(**params, method="hjb")
    for name in MONEY:
        assert abs(grid.results[name] - exact.results[name]) < 1e-5 * exact.results["mean"]


def test_the_reserve_covers_the_worst_run_of_shortfalls():
    problem = pdesolve.problem("mean-variance", rate=0, income={"times": [0, 2, 5], "values": [352e3, 152e3, 400e3]})
    reserve = Reserve(problem.budget())
    assert reserve(np.array([0, 2, 4, 5, 9])) == pytest.approx([1e5, 3e5, 1e5, 0, 0], abs=1e-3)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.3, 20), st.floats(0, 0.1), st.floats(1e-6, 1e3), st.floats(0.005, 0.1))
def test_money_scales_and_the_sign_of_the_premium_only_turns_the_stock(aversion, discount, unit, premium):
    shared = {"variance_aversion": aversion, "discount": discount}
    sums = {"wealth": 1e6, "income": 360e3, "min_consumption": 252e3, "max_consumption": 324e3}
    plain = solve(drift=0.04 + premium, **shared).results
    scaled = solve(drift=0.04 - premium, **shared, **{name: unit * value for name, value in sums.items()}).results
    scaled["stock_amount"] *= -1
    assert [scaled[name] / unit for name in MONEY] == pytest.approx([plain[name] for name in MONEY], rel=1e-8)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_consumption": 5e5, "max_consumption": 6e5}, "min_consumption cannot be financed: it costs 5,639,85"),
        ({"max_consumption": 2e5}, "max_consumption is 200,000 at time 0, below"),
        ({"max_consumption": {"times": [0, 7.01, 7.011], "values": [3e5, 2e5, 3e5]}}, "at time 7.01, below"),
        ({"min_share": 1, "max_share": 0.5}, "below min_share"),
        (CONSTANT | LIMITS | {"income": {"times": [0, 6], "values": [0, 9e5]}}, "takes a wealth of 1,344,24"),
        (CONSTANT | {"min_share": 0.1, "income": 25e4}, "cannot be financed for certain"),
        (CONSTANT | LIMITS | {"wealth": -1}, "may never be negative"),
        ({"commitment": "initial"}, 'needs aversion = "constant" and discount = 0 and max_consumption equal'),
        (CONSTANT | LIMITS | {"method": "ode"}, "Use method hjb"),
        (CONSTANT | {"method": "integral"}, 'is for aversion = "wealth"'),
        ({"name": "mean-deviation", "min_consumption": 5e5, "max_consumption": 6e5}, "cannot be financed"),
        ({"name": "mean-deviation", "max_share": 1, "method": "exact"}, "Use method hjb"),
        ({"variance_aversion": 0}, "variance_aversion must be above 0"),
        ({"volatility": math.nan}, "volatility"),
    ],
)
def test_refusals_give_the_reason(params, message):
    with pytest.raises(InputError, match=message):
        solve(**params)


def test_a_variance_that_overflows_is_refused():
    with pytest.raises(ConvergenceError, match="overflows"):
        solve(min_share=50, horizon=100)


def test_a_grid_that_is_swamped_says_so():
    with pytest.raises(ConvergenceError, match="Use method ode"):
        solve(variance_aversion=0.1, volatility=0.09, horizon=40, method="hjb")


def test_with_no_premium_a_committed_investor_takes_no_risk():
    found = solve(**SAVER | LIMITS | {"drift": 0.03, "commitment": "initial"}, tol=1e-4).results
    assert found["mean"] == pytest.approx(math.exp(0.6) + math.expm1(0.6) / 0.3, rel=1e-4)
    assert found["standard_deviation"] == 0


@pytest.mark.parametrize("method", ["ode", "hjb", "integral"])
def test_a_tie_between_saving_and_consuming_goes_to_saving(method):
    found = solve(drift=0.04, discount=0.04, method=method).results
    assert found["consumption"] == 252000
    assert "switch_time" not in found


def test_threads_do_not_disturb_each_other():
    names = ["default", "on the grid", "limits", "committed with limits"]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda name: solve(**INVESTORS[name]).results, names))
    assert found == [investor(name).results for name in names]


@pytest.mark.parametrize("name", ["default", "limits and a switch"])
def test_a_saved_solution_simulates_and_plots(name, tmp_path):
    investor(name).save(tmp_path / "run.nc")
    loaded = pdesolve.load(tmp_path / "run.nc")
    again, first = (solution.simulate(50, steps=10)["payoff"].mean for solution in (loaded, investor(name)))
    assert again == pytest.approx(first)
    for kind in ("share", "switching", "policy"):
        assert loaded.plot(kind).axes[0].has_data()


def test_the_frontiers_are_ordered():
    lines = {line.get_label(): line.get_data() for line in investor("limits").plot("frontier").axes[0].lines}
    order = ["no commitment, with limits", "no commitment", "commitment, with limits", "commitment"]
    means = [np.interp(2.0, *lines[label]) for label in order]
    assert means == sorted(means)
    assert means[-1] == pytest.approx(
        math.exp(0.6) + 0.1 * math.expm1(0.6) / 0.03 + 2 * math.expm1(0.33**2 * 20) ** 0.5
    )
