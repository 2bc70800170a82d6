"""What the four terminal-wealth problems share: two independent methods, surfaces, simulation, plots and limits."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pdesolve
from pdesolve.problems.terminal_wealth.piecewise import Claim

NAMES = ("rate-guarantee", "guarantee-design", "benchmark-fee", "manager-competition")
MODELS = {
    "rate guarantee": ("rate-guarantee", {"guaranteed_rate": 0.07}),
    "vasicek": ("rate-guarantee", {"market": "vasicek", "rate_risk_price": 0.1, "guaranteed_rate": 0.08}),
    "two stocks": ("rate-guarantee", {"drift": [0.12, 0.14], "volatility": [[0.2, 0], [0.1, 0.3]]}),
    "design": ("guarantee-design", {"wealth": 70, "contributions": 2}),
    "fee": ("benchmark-fee", {"benefits": 1, "benefit_volatility": -0.2, "benefit_drift": 0.1}),
    "peer": ("manager-competition", {"wealth": [1, 2]}),
    "index": ("manager-competition", {"benchmark": "index"}),
}
ALIKE = {"rate": 0.03, "drift": 0.08, "volatility": 0.2, "risk_aversion": 2, "benchmark_share": 0.625}
AWKWARD = [
    ("rate-guarantee", {"drift": 0.08}),
    ("rate-guarantee", {"drift": 0.08 + 1e-12}),
    ("rate-guarantee", {"drift": 0.03}),
    ("rate-guarantee", {"guaranteed_rate": 0.08 - 1e-13}),
    ("rate-guarantee", {"risk_aversion": 1 + 1e-9}),
    ("rate-guarantee", {"risk_aversion": 1 + 2e-5}),
    ("rate-guarantee", {"risk_aversion": 100, "pool_risk_aversion": 0.1}),
    ("rate-guarantee", {"horizon": 1e-6}),
    ("rate-guarantee", {"market": "vasicek", "mean_reversion": 1e-9, "rate_volatility": 0.005}),
    ("guarantee-design", {"benefit_value": 80}),
    ("guarantee-design", {"benefit_value": 80 + 1e-9}),
    ("guarantee-design", {"benefit_value": 100 - 1e-9}),
    ("guarantee-design", {"drift": 0.03}),
    ("benchmark-fee", ALIKE),
    ("benchmark-fee", ALIKE | {"benchmark_share": 0.625 + 1e-7}),
    ("benchmark-fee", {"band": 0}),
    ("benchmark-fee", {"drift": 0.25}),
    ("benchmark-fee", {"fees": [1e-6, 1e-3, 1]}),
    ("benchmark-fee", {"volatility": 0.028}),
    ("manager-competition", {"shortfall": [0, 0.1]}),
    ("manager-competition", {"shortfall": [0.1, 0], "benchmark": "index"}),
    ("manager-competition", {"shortfall": [1e-9, 1e-9], "benchmark": "index"}),
    ("manager-competition", {"risk_aversion": [3, 3], "envy": [0.4, 0.4]}),
    ("manager-competition", {"wealth": [1e-3, 1e9]}),
    ("manager-competition", {"benchmark": "index", "risk_aversion": [0.5, 6], "envy": [0.3, 0.9], "index_share": 0.3}),
    ("manager-competition", {"risk_aversion": [0.35, 12], "shortfall": [0.5, 0.2], "drift": 0.14, "horizon": 30}),
]


@pytest.fixture(scope="module", params=MODELS)
def solved(request):
    name, params = MODELS[request.param]
    return pdesolve.solve(pdesolve.problem(name, **params))


def budgets(solution):
    wealth = solution.results.get("total_wealth", solution.params.get("wealth", 1.0))
    return dict(zip(solution.problem.funds, np.atleast_1d(wealth), strict=True))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("method", "others"),
    [("pde", [(Claim, "moment"), (Claim, "mean_log")]), ("exact", [(pdesolve.Resolution, "solve")])],
)
def test_neither_method_uses_the_other(name, method, others, monkeypatch):
    for owner, attribute in others:
        monkeypatch.delattr(owner, attribute)
    solution = pdesolve.solve(pdesolve.problem(name), method=method)
    assert all(np.isfinite(field.values).all() for field in solution._answer.data.values())


@pytest.mark.parametrize(("name", "params"), AWKWARD, ids=str)
def test_estimates_cover_the_error_on_awkward_input(name, params):
    problem = pdesolve.problem(name, **params)
    grid, exact = pdesolve.solve(problem, tol=1e-5), pdesolve.solve(problem, method="exact")
    for result, value in exact.results.items():
        assert abs(grid.results[result] - value) <= grid.errors[result] + exact.errors[result], result


def test_surfaces_agree_and_start_from_the_budget(solved):
    grid, exact = solved.to_xarray(), pdesolve.solve(solved.problem, method="exact").to_xarray()
    early = {"time": slice(0, 0.99 * solved.params["horizon"]), "state": slice(-4, 4)}
    for ending, budget in budgets(solved).items():
        wealth, share = "wealth" + ending, "policy_stock_share" + ending
        assert abs(grid[wealth] / exact[wealth] - 1).sel(early).max() < 1e-4
        assert abs(grid[share] - exact[share]).sel(early).max() < 3e-3
        today = grid[[wealth, share]].isel(time=0).interp(state=0, method="cubic")
        assert float(today[wealth]) == pytest.approx(budget, rel=1e-4)
        assert float(today[share]) == pytest.approx(solved.results["stock_share" + ending], abs=1e-4)
        assert np.array_equal(grid["terminal_wealth" + ending], grid[wealth].isel(time=-1))


def test_trading_the_policy_replicates_the_payoff(solved):
    ending, misses = next(iter(solved.problem.funds)), []
    for steps in (16, 256):
        paths = solved.simulate(2000, seed=1, steps=steps)
        misses.append(np.mean(np.abs(paths["traded_wealth" + ending].terminal / paths["wealth" + ending].terminal - 1)))
    assert misses[1] < min(0.4 * misses[0], 0.02)


def test_simulated_wealth_costs_the_budget(solved):
    paths = solved.simulate(40_000, seed=2, steps=25)
    for ending, budget in budgets(solved).items():
        cost = paths["state_price"].terminal * paths["wealth" + ending].terminal
        assert abs(cost.mean() + solved.results.get("benefits_value", 0) - budget) < 4 * cost.std() / math.sqrt(
            len(cost)
        )


def test_under_the_pricing_measure_wealth_earns_the_rate():
    solution = pdesolve.solve(pdesolve.problem("rate-guarantee"), method="exact")
    wealth = solution.simulate(40_000, seed=3, steps=10, measure="pricing")["wealth"]
    assert np.all(np.abs(wealth.mean - np.exp(0.08 * wealth.time)) < 4 * wealth.mean_error + 1e-4 * wealth.mean)
    assert wealth.minimum[-1] == pytest.approx(math.exp(0.04 * 25))


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_solution_gives_the_same_plots_and_paths(name, tmp_path):
    solution = pdesolve.solve(pdesolve.problem(name), method="exact")
    solution.save(tmp_path / "run.nc")
    loaded = pdesolve.load(tmp_path / "run.nc")
    assert loaded.simulate(50, steps=5).to_dict() == solution.simulate(50, steps=5).to_dict()
    for kind in solution.problem.plots():
        for chart in loaded._charts(kind):
            assert chart.x_label and chart.y_label and np.isfinite(chart.marks[0].y).all()


def test_threads_do_not_disturb_each_other():
    problems = [pdesolve.problem(name) for name in NAMES]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda problem: pdesolve.solve(problem, tol=1e-4).results, problems))
    assert together == [pdesolve.solve(problem, tol=1e-4).results for problem in problems]


@pytest.mark.parametrize("name", NAMES)
def test_a_budget_takes_few_solves(name):
    assert pdesolve.solve(pdesolve.problem(name), tol=1e-4).stats["solves"] <= 25


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("rate-guarantee", {"guaranteed_rate": 0.081}, "above the zero yield of 0.08"),
        ("rate-guarantee", {"market": "vasicek", "long_rate": 0.02}, "above the zero yield"),
        ("rate-guarantee", {"volatility": 0}, "volatility must be above 0"),
        ("rate-guarantee", {"volatility": 25}, "Did you mean 25%"),
        ("rate-guarantee", {"drift": [0.1, 0.1]}, "drift is for 2 stocks and volatility for 1"),
        ("rate-guarantee", {"drift": [], "volatility": []}, "drift is for 0 stocks"),
        ("rate-guarantee", {"drift": [0.1] * 1001, "volatility": [0.2] * 1001}, "the limit is 1,000"),
        ("rate-guarantee", {"drift": [0.1, 0.1], "volatility": [[0.2], [0.1, 0.2]]}, "rows differ in length"),
        ("rate-guarantee", {"drift": [0.1, 0.1], "volatility": [[0.2, 0.1], [0.4, 0.2]]}, "has no risk"),
        ("rate-guarantee", {"drift": [0.1, 0.1], "volatility": [0.2, 0.3], "market": "vasicek"}, "one stock"),
        ("rate-guarantee", {"risk_aversion": 0.02}, "risk_aversion gives a portfolio"),
        ("rate-guarantee", {"rate": 0.9, "drift": 0.95, "horizon": 200}, "horizon: the discounting"),
        ("rate-guarantee", {"drift": math.nan}, "drift"),
        ("guarantee-design", {"benefit_value": 79}, "out of range.*at least 80 and below 100"),
        ("guarantee-design", {"benefit_value": 100}, "out of range"),
        ("guarantee-design", {"wealth": 0}, "nothing to invest"),
        ("benchmark-fee", {"benefits": 6}, "cannot pay its benefits"),
        ("benchmark-fee", {"fees": [0.003, 0.002, 0.001]}, "low, middle, high"),
        ("manager-competition", {"risk_aversion": [0.5, 0.5], "envy": [1, 1], "benchmark": "none"}, "no unique"),
        ("manager-competition", {"risk_aversion": [0.3, 0.4], "envy": [0.9, 0.9]}, "no unique equilibrium"),
        ("manager-competition", {"shortfall": [0, 0]}, "no unique equilibrium"),
        ("manager-competition", {"envy": [0.5, 1.5]}, "envy must be at most 1"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_input_is_refused_with_the_reason(name, params, message):
    with pytest.raises(pdesolve.InputError, match=message):
        pdesolve.problem(name, **params)


def test_a_grid_past_the_limit_is_refused_and_a_coarse_one_warns():
    problem = pdesolve.problem("benchmark-fee")
    with pytest.raises(pdesolve.InputError, match="past the limit"):
        pdesolve.solve(problem, grid={"nodes": 100_000, "steps": 10_000})
    with pytest.warns(pdesolve.AccuracyWarning, match="too coarse"):
        pdesolve.solve(problem, grid={"nodes": 21, "steps": 4})
