import numpy as np
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.validation.stress.barriers import by_quadrature

MARKETS = {
    "american-option": {},
    "local-volatility-option": {"elasticity": -0.5},
    "jump-option": {"jump_intensity": 0.5, "jump_mean": -0.2, "jump_deviation": 0.2},
    "heston-option": {"jump_intensity": 0.2, "jump_mean": -0.1, "jump_deviation": 0.2},
    "stochastic-rate-option": {"correlation": 0.3},
}


def solved(name="american-option", tol=None, **params):
    return pdesolve.solve(pdesolve.problem(name, **params), tol=tol)


def price(name="american-option", tol=None, **params):
    return solved(name, tol, **params).estimates["price"]


def is_zero(estimate):
    return abs(estimate.value) <= estimate.error


@pytest.mark.parametrize("dates", [None, 4])
@pytest.mark.parametrize("name", MARKETS)
def test_in_and_out_add_up_to_the_plain_option(name, dates):
    terms = MARKETS[name] | {"exercise": "european", "dividends": [[0.4, 2]], "tol": 3e-5}
    barrier = {"lower_barrier": 82, "upper_barrier": 130, "barrier_per_year": dates}
    out, knocked_in = (price(name, knock=knock, **terms, **barrier) for knock in ("out", "in"))
    assert min(out.value, knocked_in.value) > 0.3
    assert is_zero(out + knocked_in - price(name, **terms))


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize(
    ("name", "flat"),
    [
        ("heston-option", {"variance_volatility": 0}),
        ("stochastic-rate-option", {"rate_volatility": 0}),
        ("jump-option", {"volatility": 0.2, "jump_mean": 0, "jump_deviation": 0}),
    ],
)
def test_other_markets_reduce_to_black_and_scholes(name, flat, knock):
    terms = {"lower_barrier": 88, "knock": knock, "rebate": 1, "tol": 3e-5}
    assert is_zero(price(name, **flat, **terms) - price(**terms))


def test_an_american_knock_in_call_is_a_reflected_american_call():
    """Haug (2001), for a barrier below the strike."""
    terms = {"kind": "call", "dividend_yield": 0.09, "volatility": 0.3}
    reflected = 0.9 ** (2 * (0.05 - 0.09) / 0.09 - 1) * price(spot=81, **terms)
    assert is_zero(price(lower_barrier=90, knock="in", **terms) - reflected)


def test_an_american_holder_exercises_as_the_barrier_is_touched():
    terms = {"kind": "call", "upper_barrier": 115}
    assert is_zero(price(**terms) - price(exercise="european", rebate=15, **terms))


@pytest.mark.parametrize("terms", [{"knock": "in"}, {"rebate": 2}, {"knock": "in", "barrier_per_year": 4}], ids=str)
def test_greeks_are_the_derivatives_of_the_quadrature(terms):
    option = pdesolve.problem("american-option", exercise="european", lower_barrier=88, **terms)
    results = pdesolve.solve(option).results
    for greek, name, step in (("delta", "spot", 0.01), ("vega", "volatility", 1e-4), ("rho", "rate", 1e-4)):
        up, down = (option.with_params(**{name: option.params[name] + move}) for move in (step, -step))
        slope = (by_quadrature(up).results["price"] - by_quadrature(down).results["price"]) / (2 * step)
        assert results[greek] == pytest.approx(slope, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("name", MARKETS)
def test_a_spot_past_its_barrier_has_a_price_and_a_note(name):
    out, knocked_in = (solved(name, 1e-4, spot=80, lower_barrier=85, rebate=3, knock=knock) for knock in ("out", "in"))
    assert (out.results["price"], out.results["delta"]) == (3, 0)
    assert knocked_in.results["price"] == solved(name, 1e-4, spot=80).results["price"]
    assert "knocked out" in out.stats["notes"][-1]
    assert "already knocked in" in knocked_in.stats["notes"][-1]
    assert out.plot() is not None


def test_edge_cases():
    assert price(spot=85, lower_barrier=85).value == 15
    assert price(spot=90, maturity=0, lower_barrier=85).value == 10
    assert price(spot=90, maturity=0, lower_barrier=85, knock="in", rebate=2).value == 2
    assert price(spot=90, lower_barrier=85, dividends=[[0, 6]], exercise="european").value == 0
    dated = solved(spot=80, lower_barrier=85, barrier_per_year=4, exercise="european")
    assert dated.results["price"] == pytest.approx(by_quadrature(dated.problem).results["price"], abs=1e-4)
    assert "counts only if" in dated.stats["notes"][-1]
    assert is_zero(price(lower_barrier=1e-6, upper_barrier=1e9) - price())


def test_the_region_ends_at_a_barrier_that_knocks_out():
    assert np.all(solved(lower_barrier=70).boundary.lower == 70)


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"lower_barrier": 120, "upper_barrier": 90}, {}, "lower_barrier must be below upper_barrier"),
        ({"rebate": 1}, {}, "rebate needs a barrier"),
        ({"knock": "in"}, {}, "knock needs a barrier"),
        ({"lower_barrier": 90, "barrier_per_year": 1e9}, {}, "barrier_per_year gives"),
        ({"upper_barrier": 120}, {"method": "integral"}, "upper_barrier: method integral"),
        ({"upper_barrier": 120}, {"grid": {"upper": 300}}, "Leave upper out of the grid"),
    ],
)
def test_bad_input_is_named(params, options, message):
    with pytest.raises(InputError, match=message):
        pdesolve.solve(pdesolve.problem("american-option", **params), **options)


def test_a_batch_does_not_price_a_barrier_as_a_plain_option(tmp_path):
    (tmp_path / "book.csv").write_text("spot,upper_barrier\n100,110\n100,\n")
    pdesolve.batch("american-option", tmp_path / "book.csv", tmp_path / "out.csv")
    heading, *rows = (line.split(",") for line in (tmp_path / "out.csv").read_text().splitlines())
    assert [float(row[heading.index("price")]) for row in rows] == pytest.approx([4.64776, 6.09037], abs=2e-4)
