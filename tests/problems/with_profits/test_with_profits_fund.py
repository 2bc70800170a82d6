import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdesolve
from pdesolve import AccuracyWarning, ConvergenceError, InputError
from pdesolve.core.charts import Line

METHODS = ["series", "grid", "simulation"]
THRESHOLD_RESULTS = {"payout_mean", "payout_deviation", "payout_floor", "multiplier_limit"}


def solve(method=None, tol=None, grid=None, **params):
    tol = 0.05 if method == "simulation" and tol is None else tol
    return pdesolve.solve(pdesolve.problem("with-profits-fund", **params), method=method, tol=tol, grid=grid)


def curves(solution):
    return {name: field.values for name, field in solution._answer.data.items()}


def assert_agree(one, other):
    assert one.results.keys() == other.results.keys()
    for name, value in one.results.items():
        assert abs(value - other.results[name]) <= one.errors[name] + other.errors[name], name


@pytest.mark.parametrize("method", ["grid", "simulation"])
@pytest.mark.parametrize(
    "params",
    [
        {"threshold": 2, "interval": 0.25, "horizon": 10},
        {"horizon": 1},
        {"volatility": 0.01},
        {"multiplier": 4, "horizon": 10},
        {"risk_premium": -0.03},
    ],
)
def test_methods_agree_within_their_errors(method, params):
    assert_agree(solve(**params), solve(method, **params))


@pytest.mark.parametrize("gap", [1e-2, 1e-5, 1e-9])
def test_the_grid_stays_small_and_right_up_to_the_limit(gap):
    params = {"multiplier": 2 * 0.04 / 0.15**2 * (1 - gap)}
    series, grid = solve(**params), solve("grid", **params)
    assert_agree(series, grid)
    assert grid.stats["nodes"] < 3_000
    # Spitzer's limit for a walk with little drift.
    assert series.results["mean_wait"] * math.sqrt(2) * gap * 0.04 / 0.15 == pytest.approx(1, rel=gap + 1e-6)


def test_one_period_has_lognormal_moments():
    results = solve(horizon=2, interval=2, threshold=4, multiplier=0.8).results
    growth = 0.75 * math.exp(0.8 * 0.04 * 2)
    assert results["payout_mean"] == pytest.approx(math.exp(0.06) * (0.25 + growth), rel=1e-13)
    deviation = math.exp(0.06) * growth * math.sqrt(math.expm1(0.12**2 * 2))
    assert results["payout_deviation"] == pytest.approx(deviation, rel=1e-11)


def test_a_huge_threshold_is_a_constant_mix():
    results = solve(threshold=1e6, multiplier=0.37).results
    assert results["payout_mean"] == pytest.approx(math.exp(40 * (0.03 + 0.37 * 0.04)), rel=1e-4)
    assert results["payout_deviation"] == pytest.approx(2.17, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("params", [{"multiplier": 0}, {"threshold": 1}])
def test_a_fund_without_stocks_pays_the_riskless_rate(method, params):
    solution = solve(method, **params)
    for start in ("payout", "stationary_payout"):
        assert solution.results[f"{start}_mean"] == pytest.approx(math.exp(1.2), rel=1e-14)
        assert solution.results[f"{start}_deviation"] == 0
    assert solution.results["stationary_mean_bonus"] == 0
    assert "no stocks" in solution.stats["notes"][0]


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(st.floats(0.1, 3.4), st.floats(1.05, 8), st.integers(1, 30))
def test_bounds_and_what_the_threshold_changes(multiplier, threshold, horizon):
    fund, higher = (
        solve(multiplier=multiplier, threshold=level, horizon=horizon).results for level in (threshold, 2 * threshold)
    )
    assert fund["payout_floor"] < math.exp(0.03 * horizon) < fund["stationary_payout_mean"] < fund["payout_mean"]
    assert fund["payout_mean"] < higher["payout_mean"] < math.exp((0.03 + multiplier * 0.04) * horizon)
    assert 1 < fund["stationary_funding_ratio"] < threshold
    assert higher["mean_wait"] == fund["mean_wait"]
    scaled_bonus = fund["stationary_mean_bonus"] * (1 - 0.5 / threshold) / (1 - 1 / threshold)
    assert higher["stationary_mean_bonus"] == pytest.approx(scaled_bonus)


def test_waits_are_in_years():
    yearly = solve(horizon=8).results
    quarterly = solve(interval=0.25, horizon=2, risk_premium=0.16, volatility=0.3, rate=0.12).results
    for name, value in yearly.items():
        assert quarterly[name] == pytest.approx(value / 4 if "wait" in name else value)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("params", [{"multiplier": 4}, {"multiplier": 2, "volatility": 0.2}, {"risk_premium": 0}])
def test_without_a_stationary_law_the_rest_is_still_given(method, params):
    solution = solve(method, horizon=10, **params)
    assert set(solution.results) == THRESHOLD_RESULTS
    assert "no stationary law" in solution.stats["notes"][0]


def test_without_a_stationary_law_a_bonus_may_never_come():
    found = curves(solve(multiplier=8))
    assert not any(name.startswith("stationary") for name in found)
    assert all(np.isfinite(values).all() for values in found.values())
    assert found["no_bonus_probability"][-1] > 0.3
    assert found["wait_probability"].sum() + found["no_bonus_probability"][-1] == pytest.approx(1)


@pytest.mark.parametrize("multiplier", [0.5, 2.5])
def test_ten_thousand_waiting_probabilities_give_the_results(multiplier):
    solution = solve(multiplier=multiplier)
    found, results = curves(solution), solution.results
    wait, law = found["wait"], found["wait_probability"]
    assert len(law) == 10_000
    assert (law.sum(), law @ wait) == pytest.approx((1, results["mean_wait"]), rel=1e-11)
    assert math.sqrt(law @ wait**2 - (law @ wait) ** 2) == pytest.approx(results["wait_deviation"], rel=1e-9)
    assert law @ found["bonus_by_wait"] / results["mean_wait"] == pytest.approx(results["stationary_mean_bonus"])
    assert found["stationary_count_probability"] @ found["bonus_count"] == pytest.approx(40 / results["mean_wait"])


@pytest.mark.parametrize("multiplier", [1.5, 3.5])
def test_a_stationary_fund_is_unchanged_a_date_later(multiplier):
    solution = solve(multiplier=multiplier)
    found = curves(solution)
    paid, ratio = found["stationary_wait_probability"][0], found["stationary_funding_ratio_by_wait"][0]
    assert paid * solution.results["mean_wait"] == pytest.approx(1)
    assert paid * 1.5 + (1 - paid) * ratio == pytest.approx(solution.results["stationary_funding_ratio"])
    assert paid * found["stationary_bonus_by_wait"][0] == pytest.approx(solution.results["stationary_mean_bonus"])
    assert found["stationary_law"][-1] == pytest.approx(1 - paid, abs=1e-4)


@pytest.mark.parametrize(("prefix", "burn_in"), [("", 0), ("stationary_", 150)])
def test_curves_match_the_recursion_followed_path_by_path(prefix, burn_in):
    random, paths = np.random.default_rng(1), 100_000
    found = curves(solve(multiplier=1, risk_premium=0.06, horizon=6))

    def unpaid(ratio):
        return 1 + (ratio - 1) * np.exp(0.06 - 0.15**2 / 2 + 0.15 * random.standard_normal(paths))

    def assert_mean(sample, expected):
        assert abs(sample.mean() - expected) < 4 * sample.std() / math.sqrt(len(sample))

    ratio, counts = np.full(paths, 1.5), np.zeros(paths)
    for _ in range(burn_in):
        ratio = np.minimum(unpaid(ratio), 1.5)
    for node in (100, 150, 190) if burn_in else ():
        assert_mean(ratio < found["funding_ratio"][node], found["stationary_law"][node])
    for date in range(6):
        before = unpaid(ratio)
        first = (before > 1.5) & (counts == 0)
        ratio, counts = np.minimum(before, 1.5), counts + (before > 1.5)
        assert_mean(first, found[prefix + "wait_probability"][date])
        assert_mean(counts == 0, found[prefix + "no_bonus_probability"][date])
        assert_mean(before[first] / 1.5 - 1, found[prefix + "bonus_by_wait"][date])
        assert_mean(ratio[counts == 0], found[prefix + "funding_ratio_by_wait"][date])
    for count in range(7):
        assert_mean(counts == count, found[prefix + "count_probability"][count])


@pytest.mark.parametrize(
    ("optimise", "threshold", "printed", "within"),
    [
        ("mean", 1.5, 2.313, 0.04),
        ("mean", 10, 2.951, 0.04),
        ("mean-variance", 1.5, 1.5, 0.05),
        ("mean-variance", 3, 0.8, 0.05),
    ],
)
def test_the_best_multiplier_is_a_peak_near_the_thesiss(optimise, threshold, printed, within):
    best = solve(optimise=optimise, threshold=threshold, multiplier=5).results
    assert best["best_multiplier"] == pytest.approx(printed, abs=within)
    around = [
        solve(threshold=threshold, multiplier=best["best_multiplier"] + shift).results for shift in (-2e-3, 0, 2e-3)
    ]
    means, deviations = (np.array([r[f"stationary_payout_{name}"] for r in around]) for name in ("mean", "deviation"))
    assert np.argmax(means - (optimise != "mean") * 0.07468 * deviations**2) == 1
    assert (best["best_payout_mean"], best["best_payout_deviation"]) == pytest.approx(
        (means[1], deviations[1]), rel=1e-5
    )


def test_the_best_multiplier_is_within_its_error():
    assert_agree(*(solve("grid", tol, optimise="mean-variance", horizon=10) for tol in (1e-3, 1e-9)))


@pytest.mark.parametrize("params", [{"threshold": 1}, {"risk_premium": -0.01}])
def test_where_no_multiplier_is_best_a_note_says_so(params):
    solution = solve(optimise="mean", **params)
    assert "best_multiplier" not in solution.results
    assert "no best multiplier" in solution.stats["notes"][-1]


def test_the_long_run_bonus_peaks_just_below_two():
    bonuses = [solve(multiplier=c, horizon=1).results["stationary_mean_bonus"] for c in (1.8, 1.93, 2.0)]
    assert np.argmax(bonuses) == 1


def test_simulation_repeats_for_a_seed_in_any_thread():
    with ThreadPoolExecutor(3) as pool:
        first, again, other = pool.map(lambda seed: solve("simulation", seed=seed, horizon=10).results, [1, 1, 2])
    assert first == again != other


def test_a_larger_sample_takes_no_more_memory():
    peaks, draws = [], []
    for tol in (0.1, 2.5e-3):
        tracemalloc.start()
        draws.append(solve("simulation", tol, horizon=10).stats["draws"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert draws[1] > 10 * draws[0]
    assert peaks[1] < 10e6


def test_simulation_admits_what_it_cannot_sample():
    with pytest.warns(AccuracyWarning, match="rare bonuses"):
        solve("simulation", multiplier=8, horizon=2)
    for options in ({"multiplier": 60}, {"multiplier": 3.555}, {"tol": 1e-6}):
        with pytest.raises(ConvergenceError, match="method series"):
            solve("simulation", **options)


def test_a_variance_that_overflows_is_left_out():
    solution = solve(multiplier=30)
    assert set(solution.results) == THRESHOLD_RESULTS - {"payout_deviation"}
    assert "too large" in solution.stats["notes"][-1]


def test_a_grid_of_the_users_says_how_far_off_it_is():
    solution = solve("grid", grid={"nodes": 2001})
    assert solution.stats["nodes"] == 2001
    assert_agree(solution, solve())
    with pytest.warns(AccuracyWarning, match="too coarse"):
        assert_agree(solve("grid", grid={"nodes": 100}), solution)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.9}, "threshold must be at least 1"),
        ({"multiplier": -1}, "multiplier must be at least 0"),
        ({"multiplier": 150}, "150%"),
        ({"volatility": 0}, "volatility"),
        ({"horizon": 40.5}, "whole number of intervals"),
        ({"interval": 100}, "whole number of intervals"),
        ({"interval": 1e-20}, "limit of 10,000"),
        ({"method": "simulation", "optimise": "mean"}, "series or grid"),
        ({"method": "grid", "grid": {"nodes": 20}}, "nodes must be from"),
        ({"method": "grid", "grid": {"upper": 5.0}}, "own domain"),
    ],
)
def test_bad_input_is_refused_with_the_reason(options, message):
    with pytest.raises(InputError, match=message):
        solve(**options)


@pytest.mark.parametrize("params", [{}, {"multiplier": 5}, {"risk_premium": -0.01}, {"multiplier": 0}])
def test_every_plot_has_lines_or_says_why_not(params):
    solution = solve(horizon=2, **params)
    for draw in solution.problem.plots().values():
        for chart in draw(solution.problem, solution._answer):
            lines = [mark for mark in chart.marks if isinstance(mark, Line) and np.isfinite(mark.y).any()]
            assert bool(lines) != bool(chart.remark), chart.title
