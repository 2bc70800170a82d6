"""Options on two diffusing states, against their limits in one state, identities and QuantLib."""

import math

import numpy as np
import pytest
import QuantLib as ql

import pdesolve
from pdesolve import InputError, problem, solve

HESTON, RATE, ASSETS = "heston-option", "stochastic-rate-option", "two-asset-option"


def assert_agree(first, second, name="price"):
    assert abs(first.results[name] - second.results[name]) <= first.errors[name] + second.errors[name]


@pytest.mark.parametrize(
    "contract",
    [
        {},
        {"kind": "call", "dividend_yield": 0.08},
        {"exercise": "bermudan", "exercise_per_year": 4},
        {"kind": "call", "dividends": [[0.5, 4.0]]},
    ],
    ids=["put", "call", "dates", "dividend"],
)
@pytest.mark.parametrize(("name", "noise"), [(HESTON, "variance_volatility"), (RATE, "rate_volatility")])
@pytest.mark.parametrize("size", [0, 1e-7])
def test_a_second_state_without_noise_leaves_the_american_option(name, noise, size, contract):
    assert_agree(solve(problem(name, **{noise: size}, **contract)), solve(problem("american-option", **contract)))


def test_an_asset_worth_nothing_leaves_an_option_on_the_other():
    assert_agree(solve(problem(ASSETS, underlying="max", spots=[100, 1e-3])), solve(problem("american-option")))


@pytest.mark.parametrize(
    ("name", "params"),
    [
        (HESTON, {"correlation": -0.99}),
        (HESTON, {"correlation": 0.99}),
        (HESTON, {"variance_volatility": 1.0, "mean_reversion": 0.5}),
        (HESTON, {"variance": 0.0}),
        (HESTON, {"maturity": 1 / 52}),
        (HESTON, {"maturity": 30}),
        (RATE, {"correlation": -0.99}),
        (RATE, {"maturity": 30, "kind": "call", "correlation": 0.5}),
        (RATE, {"rate": {"times": [0, 0.4], "values": [0.01, 0.06]}}),
        (ASSETS, {"correlation": 0.99, "underlying": "max"}),
        (ASSETS, {"correlation": -0.99, "underlying": "min"}),
        (ASSETS, {"underlying": "spread", "strike": 5, "kind": "call", "maturity": 1 / 52}),
    ],
    ids=str,
)
def test_the_grid_agrees_with_the_formula_at_the_extremes(name, params):
    option = problem(name, exercise="european", **params)
    assert_agree(solve(option, method="pde"), solve(option, method="exact"))


def test_hestons_formula_and_an_american_put_agree_with_quantlib():
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.03, 0.01))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, ql.makeQuoteHandle(95.0), 0.09, 2.0, 0.05, 0.6, -0.5))

    def theirs(exercise, engine):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), exercise)
        option.setPricingEngine(engine)
        return option.NPV()

    params = {"spot": 95, "rate": 0.03, "dividend_yield": 0.01, "maturity": 2, "variance": 0.09, "correlation": -0.5}
    params |= {"mean_reversion": 2, "long_variance": 0.05, "variance_volatility": 0.6}
    european = theirs(ql.EuropeanExercise(today + 730), ql.AnalyticHestonEngine(model, 1e-12, 100_000))
    # QuantLib's early exercise is of first order in time.
    grids = [ql.FdHestonVanillaEngine(model, 100 * k, 75 * k, 20 * k) for k in (1, 2)]
    coarse, fine = (theirs(ql.AmericanExercise(today, today + 730), engine) for engine in grids)
    exact = solve(problem(HESTON, exercise="european", **params), method="exact")
    assert exact.results["price"] == pytest.approx(european, abs=1e-8)
    assert solve(problem(HESTON, **params)).results["price"] == pytest.approx(2 * fine - coarse, abs=0.01)


def test_greeks_match_bumps_of_the_formula():
    def price(**bump):
        return solve(problem(HESTON, exercise="european", **bump), method="exact").results["price"]

    found = solve(problem(HESTON, exercise="european"), method="pde", tol=1e-5).results
    up, middle, down = (price(spot=100 + step) for step in (0.1, 0, -0.1))
    assert found["delta"] == pytest.approx((up - down) / 0.2, abs=1e-4)
    assert found["gamma"] == pytest.approx((up - 2 * middle + down) / 0.01, rel=2e-3)
    assert found["theta"] == pytest.approx((price(maturity=0.999) - price(maturity=1.001)) / 0.002, rel=2e-3)


def test_calls_on_the_larger_and_the_smaller_are_calls_on_each():
    market = {"kind": "call", "exercise": "european"}
    pair = {"spots": [95, 110], "volatilities": [0.3, 0.15], "correlation": 0.4}
    both = [solve(problem(ASSETS, underlying=which, **market, **pair), method="pde") for which in ("max", "min")]
    each = [solve(problem("american-option", spot=s, volatility=v, **market)) for s, v in ((95, 0.3), (110, 0.15))]
    gap = sum(found.results["price"] for found in both) - sum(found.results["price"] for found in each)
    assert abs(gap) <= sum(found.errors["price"] for found in both + each)


def test_the_assets_may_be_given_in_either_order():
    terms = {"spots": [95, 110], "volatilities": [0.3, 0.15], "dividend_yields": [0.0, 0.04]}
    one, other = (solve(problem(ASSETS, **{key: pair[::way] for key, pair in terms.items()})) for way in (1, -1))
    assert_agree(one, other)
    assert one.results["delta_1"] == pytest.approx(other.results["delta_2"], abs=1e-3)


def test_more_variance_lowers_a_puts_boundary():
    edges = [solve(problem(HESTON, variance=variance)).results["boundary"] for variance in (0.01, 0.04, 0.16)]
    assert edges == sorted(edges, reverse=True)


@pytest.mark.parametrize(
    ("name", "params"), [(HESTON, {"spot": 90}), (RATE, {"spot": 90}), (ASSETS, {"spots": [90, 90]})]
)
def test_an_option_at_expiry_is_worth_its_payoff(name, params):
    assert solve(problem(name, maturity=0, **params)).results["price"] == 10


@pytest.mark.parametrize("name", [HESTON, RATE, ASSETS])
def test_a_saved_solution_has_its_boundary_and_plots(name, tmp_path):
    solution = solve(problem(name))
    solution.save(tmp_path / "option.npz")
    again = pdesolve.load(tmp_path / "option.npz")
    assert again.results == solution.results
    np.testing.assert_array_equal(again.boundary.upper, solution.boundary.upper)
    again.plot("boundary", path=tmp_path / "boundary.png")
    assert (tmp_path / "boundary.png").stat().st_size > 10_000


def test_noise_in_an_accruing_strike_with_no_link_is_that_of_a_lognormal_one():
    terms = {"strike_growth": 0.01, "strike_volatility": 0.15, "correlation": -0.4}
    accruing = solve(problem("stochastic-strike-put", strike_link=0, strike_inflow=1e-9, **terms), tol=1e-4)
    volatility = math.sqrt(0.2**2 + 0.15**2 + 2 * 0.4 * 0.2 * 0.15)
    assert accruing.stats["monotone"] is False
    assert_agree(accruing, solve(problem("american-option", rate=0.04, volatility=volatility), method="integral"))


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        (HESTON, {"correlation": -1.1}, "correlation"),
        (HESTON, {"variance": -0.01}, "variance"),
        (ASSETS, {"spots": [100, 100, 100]}, "spots"),
        (ASSETS, {"underlying": "maximum"}, "underlying: must be 'max'"),
        (RATE, {"rate": {"times": [0, 0.4], "values": [0.01, 0.06]}, "long_rate": 0.03}, "long_rate"),
        ("stochastic-strike-put", {"correlation": 0.3}, "Give strike_volatility"),
    ],
)
def test_bad_parameters_are_named(name, params, message):
    with pytest.raises(InputError, match=message):
        problem(name, **params)


@pytest.mark.parametrize("name", [HESTON, RATE, ASSETS])
def test_a_formula_refuses_early_exercise(name):
    with pytest.raises(InputError, match="european"):
        solve(problem(name), method="exact")


def test_three_grids_that_stall_at_an_extreme_correlation_are_not_trusted():
    variance = {"variance": 0.00938, "mean_reversion": 2.936, "long_variance": 0.01743, "variance_volatility": 0.573}
    market = {"spot": 95.762, "maturity": 0.17375, "rate": 0.02145, "dividend_yield": 0.01044, "correlation": -0.99}
    put = pdesolve.problem("heston-option", kind="put", exercise="european", strike=100, **market, **variance)
    found, exact = pdesolve.solve(put, tol=1e-4), pdesolve.solve(put, method="exact")
    assert abs(found.results["price"] - exact.results["price"]) <= found.errors["price"] <= 1e-2
