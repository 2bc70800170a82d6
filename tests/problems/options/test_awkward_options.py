"""Inputs that break other pricers."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from pdesolve import AccuracyWarning, InputError, problem, solve


def solved(tol=None, grid=None, **params):
    return solve(problem("american-option", **params), tol=tol, grid=grid)


def price(**params):
    return solved(**params).results["price"]


def black_scholes(kind="put", spot=100, strike=100, maturity=1, rate=0.05, dividend_yield=0, volatility=0.2):
    sign, spread = (1 if kind == "call" else -1), volatility * math.sqrt(maturity)
    forward = max(spot, 1e-300) * math.exp((rate - dividend_yield) * maturity)
    high = math.log(forward / strike) / spread + spread / 2
    return (
        sign
        * math.exp(-rate * maturity)
        * (forward * norm.cdf(sign * high) - strike * norm.cdf(sign * (high - spread)))
    )


RINGING = {"strike": 7.67, "rate": 0.133, "dividend_yield": 0.013, "volatility": 0.215, "maturity": 1.65}


@pytest.mark.parametrize("params", [RINGING, {"strike": 100, "maturity": 0.1}, {"strike": 100, "maturity": 10}])
def test_gamma_does_not_ring_beside_the_boundary(params):
    boundary = solved(spot=params["strike"], **params).results["boundary"]
    for spot in boundary * (1 + np.array([-1e-2, -1e-3, 1e-3, 3e-3, 1e-2, 3e-2, 0.1])):
        grid = solved(spot=spot, **params).results
        check = solve(problem("american-option", spot=spot, **params), method="integral").results
        assert grid["gamma"] == pytest.approx(check["gamma"], rel=3e-3, abs=1e-12)
        assert -1 <= grid["delta"] <= 0 <= grid["gamma"]


def test_the_whole_gamma_curve_is_smooth():
    solution = solved(spot=7.05, **RINGING)
    data = solution.to_xarray()
    spots = data["spot"].values
    gamma = np.diff(np.diff(data["value"].values[0]) / np.diff(spots)) / (spots[2:] - spots[:-2])
    free = gamma[(spots[:-2] > solution.results["boundary"]) & (spots[2:] < 20)]
    assert np.all(free > 0)
    assert np.all(np.diff(free) < 0)


def expected_after_dividend(payoff, spot, time, rate, volatility):
    def integrand(z):
        return norm.pdf(z) * payoff(spot * math.exp((rate - volatility**2 / 2) * time + volatility * time**0.5 * z))

    return math.exp(-rate * time) * quad(integrand, -9, 9, limit=400, epsabs=1e-9)[0]


@pytest.mark.parametrize(("spot", "strike", "days", "amount"), [(2900, 2800, 27, 40), (100, 95, 1, 8), (50, 50, 14, 1)])
def test_exercise_just_before_a_dividend_is_seen(spot, strike, days, amount):
    def best(level):
        return max(level - strike, black_scholes("call", level - amount, strike, (28 - days) / 365, 0))

    found = solved(kind="call", spot=spot, strike=strike, rate=0, maturity=28 / 365, dividends=[[days / 365, amount]])
    assert (
        abs(found.results["price"] - expected_after_dividend(best, spot, days / 365, 0, 0.2)) <= found.errors["price"]
    )
    assert found.boundary.time == pytest.approx([days / 365])


@pytest.mark.parametrize("name", ["dividends", "proportional_dividends"])
@pytest.mark.parametrize("dividends", [[], [[0.5, 0]], [[1.5, 0.5]]])
def test_dividends_that_do_not_matter(name, dividends):
    assert solved(**{name: dividends}).results == solved().results


def test_a_dividend_today_is_still_in_the_spot():
    assert price(dividends=[[0, 5]]) == pytest.approx(price(spot=95), abs=1e-9)
    taken = solved(kind="call", spot=150, dividends=[[0, 30]]).results
    assert (taken["price"], taken["delta"]) == (50, 1)


def test_a_dividend_at_maturity_comes_before_the_payoff_but_after_the_last_early_exercise():
    late = {"dividends": [[1, 5]]}
    assert price(kind="call", exercise="european", **late) == pytest.approx(black_scholes("call", strike=105), abs=1e-4)
    assert price(kind="call", **late) == pytest.approx(black_scholes("call"), abs=1e-4)
    assert price(exercise="european", **late) == pytest.approx(black_scholes(strike=105), abs=1e-4)


@pytest.mark.parametrize("amount", [90, 120, 1000])
def test_a_dividend_larger_than_the_spot_takes_it_to_zero(amount):
    found = solved(exercise="european", dividends=[[0.5, amount]])
    expected = expected_after_dividend(lambda s: black_scholes(spot=s - amount, maturity=0.5), 100, 0.5, 0.05, 0.2)
    assert found.results["price"] == pytest.approx(expected, abs=1e-4)
    assert price(dividends=[[0.5, amount]]) > expected


@pytest.mark.parametrize("time", [0, 0.3, 0.9])
def test_delta_with_a_large_dividend_agrees_with_a_bump(time):
    terms = {"strike": 300, "dividends": [[time, 50]], "tol": 1e-7}
    bumped = price(spot=200.5, **terms) - price(spot=199.5, **terms)
    assert solved(spot=200, **terms).results["delta"] == pytest.approx(bumped, abs=1e-4)


@pytest.mark.parametrize("terms", [{}, {"kind": "call", "dividend_yield": 0.08}])
def test_a_longer_exercise_window_is_worth_more(terms):
    prices = [price(exercise="european", **terms), *(price(exercise_from=start, **terms) for start in (0.75, 0.5, 0))]
    assert np.all(np.diff(prices) > 1e-3)
    assert solved(exercise_from=0.75, **terms).boundary.time.min() == pytest.approx(0.75)
    assert price(exercise_from=1, **terms) == pytest.approx(prices[0], abs=2e-4)


@pytest.mark.parametrize("strike", [80, 60])
def test_a_call_is_exercised_early_at_a_negative_rate(strike):
    terms = {"kind": "call", "strike": strike, "rate": -0.05, "volatility": 0.03, "maturity": 3}
    found = solved(**terms).results
    assert found["price"] == 100 - strike
    assert found["european_price"] == pytest.approx(black_scholes(**terms), abs=1e-4)


def test_a_band_has_two_edges_and_mirrors_the_call():
    terms = {"volatility": 0.04, "maturity": 5}
    put = solved(rate=-0.005, dividend_yield=-0.01, **terms)
    call = solved(kind="call", rate=-0.01, dividend_yield=-0.005, **terms)
    assert np.all(
        (put.boundary.lower > 49.9) & (put.boundary.lower < put.boundary.upper) & (put.boundary.upper < 100.1)
    )
    for edge in ("boundary", "far_boundary"):
        assert put.results[edge] * call.results[edge] == pytest.approx(100**2, rel=2e-3)
    assert sum(len(line.get_xdata()) > 20 for line in put.plot("boundary").axes[0].lines) == 3


@pytest.mark.parametrize(
    "terms",
    [{"rate": 0}, {"rate": 0, "dividend_yield": 0.03}, {"kind": "call"}, {"kind": "call", "rate": 0}],
)
def test_no_reason_to_exercise_gives_the_european_price_and_an_empty_region(terms):
    found = solved(**terms)
    assert abs(found.results["price"] - black_scholes(**terms)) <= found.errors["price"]
    assert len(found.boundary) == 0
    assert "boundary" not in found.results
    assert "empty" in found.plot().axes[0].texts[0].get_text()


@pytest.mark.parametrize("volatility", [1e-3, 1e-5, 0])
@pytest.mark.parametrize(
    ("kind", "spot", "rate", "dividend_yield", "maturity"),
    [("put", 90, 0.05, 0, 1), ("put", 110, 0.05, 0, 1), ("put", 100, 0.05, 0.15, 30), ("call", 90, 0.1, 0.04, 30)],
)
def test_low_volatility_tends_to_the_best_discounted_payoff(volatility, kind, spot, rate, dividend_yield, maturity):
    times = np.linspace(0, maturity, 400_001)
    gains = (1 if kind == "call" else -1) * (spot * np.exp(-dividend_yield * times) - 100 * np.exp(-rate * times))
    found = price(
        kind=kind, spot=spot, rate=rate, dividend_yield=dividend_yield, maturity=maturity, volatility=volatility
    )
    assert found == pytest.approx(max(gains.max(), 0), abs=1e-4 + 2e3 * volatility**2)


@pytest.mark.parametrize("volatility", [1e-3, 1e-5, 0])
def test_gamma_without_noise_comes_from_the_best_time_moving(volatility):
    found = solved(volatility=volatility, dividend_yield=0.2, maturity=30)
    # The value is 75 (S/25)^(-1/3), from exercising when the stock has fallen to 25.
    expected = 75 * 4 ** (-1 / 3) * (4 / 9) / 100**2
    assert found.results["gamma"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"spot": 0}, 100),
        ({"spot": 0, "exercise": "european"}, 100 * math.exp(-0.05)),
        ({"spot": 0, "kind": "call"}, 0),
        ({"strike": 0}, 0),
        ({"strike": 0, "kind": "call", "dividend_yield": -0.02}, 100 * math.exp(0.02)),
        ({"spot": 0, "strike": 0}, 0),
        ({"maturity": 0, "spot": 90}, 10),
        ({"maturity": 0, "spot": 90, "kind": "call"}, 0),
        ({"maturity": 0.5 / 365, "kind": "call"}, black_scholes("call", maturity=0.5 / 365)),
        ({"volatility": 0, "dividends": [[0.5, 10]]}, 110 * math.exp(-0.025) - 100),
    ],
)
def test_limits(terms, expected):
    found = solved(**terms)
    assert found.results["price"] == pytest.approx(expected, abs=1e-5)
    assert found.plot("value").axes[0].lines


@pytest.mark.parametrize(("maturity", "volatility"), [(30, 0.2), (50, 0.5), (2, 1.5), (50, 1.5)])
def test_long_and_wild_options_keep_improving(maturity, volatility):
    option = problem("american-option", maturity=maturity, volatility=volatility, dividend_yield=0.02)
    reference = solve(option, method="integral", tol=1e-9).results["price"]
    for tol in (1e-4, 1e-7):
        found = solve(option, tol=tol)
        assert abs(found.results["price"] - reference) <= found.errors["price"] <= 100 * tol


@pytest.mark.parametrize(
    "grid", [{"nodes": 9, "steps": 1}, {"nodes": 2001, "steps": 1}, {"nodes": 801, "steps": 4, "damping": 0}]
)
def test_a_coarse_grid_or_a_long_step_warns(grid):
    with pytest.warns(AccuracyWarning):
        found = solved(grid=grid)
    assert abs(found.results["price"] - 6.0903706) <= found.errors["price"]


def test_a_step_too_long_for_a_negative_rate_is_refused():
    with pytest.raises(InputError, match="more steps"):
        solved(rate=-0.1, dividend_yield=-0.3, maturity=50, grid={"nodes": 101, "steps": 1})


@pytest.mark.parametrize(
    "terms",
    [
        {"spot": -1},
        {"spot": math.inf},
        {"spot": "100"},
        {"maturity": 1000},
        {"kind": "straddle"},
        {"exercise_times": [0.5]},
        {"exercise_times": [2], "exercise": "bermudan"},
        {"exercise_per_year": 1e9, "exercise": "bermudan"},
        {"exercise_from": 2},
        {"dividends": [[0.5, -1]]},
        {"dividends": [0.5, 1]},
        {"proportional_dividends": [[0.5, 3]]},
    ],
)
def test_bad_terms_name_their_field(terms):
    with pytest.raises(InputError, match=next(iter(terms))):
        problem("american-option", **terms)


def test_a_put_is_concave_where_a_dividend_may_take_the_whole_stock():
    below, here, above = (solved(spot=spot, volatility=0.3, dividends=[[0.5, 80]]).results for spot in (89, 90, 91))
    assert here["gamma"] == pytest.approx(below["price"] - 2 * here["price"] + above["price"], abs=1e-4)
    assert here["gamma"] < -0.01
