import math
from unittest import mock

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from pdesolve import converge, kernels, problem, solve

quick = settings(derandomize=True, deadline=None, max_examples=25)
terms = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["put", "call"]),
        "spot": st.floats(50, 200),
        "maturity": st.floats(0.01, 10),
        "rate": st.floats(-0.05, 0.2),
        "dividend_yield": st.floats(-0.05, 0.2),
        "volatility": st.floats(0.02, 1),
    }
)


def priced(terms, **changes):
    """The interval that the error estimate promises."""
    solution = solve(problem("american-option", **terms | changes), tol=1e-5)
    price, error = solution.results["price"], solution.errors["price"]
    return price - error, price + error


def in_order(*intervals):
    return all(
        low <= intervals[later][1] for at, (low, _) in enumerate(intervals) for later in range(at, len(intervals))
    )


def overlap(first, second):
    return in_order(first, second, first)


@quick
@given(terms)
def test_no_arbitrage_bounds(terms):
    sign = 1 if terms["kind"] == "call" else -1
    stock = terms["spot"] * math.exp(-terms["dividend_yield"] * terms["maturity"])
    cash = 100 * math.exp(-terms["rate"] * terms["maturity"])
    least = max(0, sign * (terms["spot"] - 100), sign * (stock - cash))
    most = max(stock, terms["spot"]) if sign > 0 else max(cash, 100)
    assert in_order((least, least), priced(terms), (most, most))


@quick
@given(terms)
def test_more_exercise_dates_are_worth_more(terms):
    dates = [terms["maturity"] * share for share in (0.25, 0.5, 0.75)]
    bermudans = (priced(terms, exercise="bermudan", exercise_times=times) for times in (dates[1:2], dates))
    assert in_order(priced(terms, exercise="european"), *bermudans, priced(terms))


@quick
@given(terms)
def test_price_rises_with_volatility_maturity_and_moneyness(terms):
    richer = {"volatility": 1.1 * terms["volatility"], "maturity": 1.1 * terms["maturity"]}
    richer["strike"] = 102 if terms["kind"] == "put" else 98
    base = priced(terms)
    assert all(in_order(base, priced(terms, **{name: value})) for name, value in richer.items())


@quick
@given(terms)
def test_price_is_convex_in_the_spot(terms):
    below, middle, above = (priced(terms, spot=terms["spot"] + shift) for shift in (-3, 0, 3))
    assert 2 * middle[0] <= below[1] + above[1]


@quick
@given(terms)
def test_put_call_symmetry(terms):
    mirror = {"kind": "call" if terms["kind"] == "put" else "put", "spot": 100, "strike": terms["spot"]}
    assert overlap(priced(terms), priced(terms, rate=terms["dividend_yield"], dividend_yield=terms["rate"], **mirror))


@quick
@given(terms, st.sampled_from([1e-6, 0.01, 1e9]))
def test_price_scales_with_the_unit_of_money(terms, unit):
    paid = terms["maturity"] / 2
    low, high = priced(terms, spot=terms["spot"] * unit, strike=100 * unit, dividends=[[paid, 2 * unit]])
    assert overlap((low / unit, high / unit), priced(terms, dividends=[[paid, 2]]))


@pytest.mark.parametrize("growth", [0.02, -0.03, 0.08])
def test_a_growing_strike_is_a_lower_rate(growth):
    assert overlap(priced({"strike": lambda t: 100 * math.exp(growth * t)}), priced({"rate": 0.05 - growth}))


def test_a_strike_that_drops_out_of_reach_ends_the_option():
    stepped = priced({"maturity": 2, "strike": {"times": [0, 1], "values": [100, 1]}})
    assert overlap(stepped, priced({}))


def test_a_strike_that_turns_round_keeps_the_second_order():
    strike = {"times": [0, 0.4, 1], "values": [100, 120, 90], "shape": "linear"}
    assert converge(problem("american-option", strike=strike), skip=2, levels=4).order > 1.8


def test_curves_enter_a_european_price_through_their_means():
    curves = {
        "rate": {"times": [0, 0.25], "values": [0.02, 0.06]},
        "dividend_yield": lambda t: 0.02 * t,
        "volatility": {"times": [0, 0.5], "values": [0.1, 0.3]},
    }
    means = {"rate": 0.05, "dividend_yield": 0.01, "volatility": math.sqrt(0.05)}
    assert overlap(priced(curves, exercise="european"), priced(means, exercise="european"))


@pytest.mark.parametrize("kind", ["put", "call"])
def test_greeks_with_a_dividend_match_bumps_and_the_price_matches_quantlib(kind):
    def results(paid=0.4, **changes):
        option = problem("american-option", kind=kind, dividends=[[paid, 4]], **changes)
        return solve(option, tol=1e-7).results

    def slope(up, down, step):
        return (results(**up)["price"] - results(**down)["price"]) / (2 * step)

    found = results()
    assert found["vega"] == pytest.approx(slope({"volatility": 0.202}, {"volatility": 0.198}, 0.002), rel=3e-4)
    assert found["rho"] == pytest.approx(slope({"rate": 0.051}, {"rate": 0.049}, 0.001), rel=3e-4)
    later, earlier = {"paid": 0.395, "maturity": 0.995}, {"paid": 0.405, "maturity": 1.005}
    assert found["theta"] == pytest.approx(slope(later, earlier, 0.005), rel=1e-3)

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if kind == "put" else ql.Option.Call, 100)
    peer = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    peer.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, ql.DividendVector([today + 146], [4]), 2000, 800))
    assert found["price"] == pytest.approx(peer.NPV(), abs=1e-3)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.sampled_from(["put", "call"]),
    st.floats(0.01, 30),
    st.floats(-0.02, 0.2),
    st.floats(-0.02, 0.2),
    st.floats(0.02, 1),
)
def test_an_axis_that_is_taken_as_wide_enough_is(kind, maturity, rate, dividend_yield, volatility):
    option = problem(
        "american-option", kind=kind, maturity=maturity, rate=rate, dividend_yield=dividend_yield, volatility=volatility
    )
    found = solve(option, tol=1e-5)
    with mock.patch("pdesolve.problems.options.pricing.is_wide_enough", return_value=False):
        widened = solve(option, tol=1e-5)
    for name, value in widened.results.items():
        assert abs(found.results[name] - value) <= 0.01 * widened.errors[name] + 1e-8 * (1 + abs(value))
        assert found.errors[name] > 0.99 * widened.errors[name] - 1e-8 * (1 + abs(value))


def test_the_default_option_takes_four_marches():
    with mock.patch.object(kernels.marching, "march", wraps=kernels.marching.march) as march:
        solve(problem("american-option"))
    assert march.call_count == 4
