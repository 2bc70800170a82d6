import numpy as np
import pytest
import QuantLib as ql

import pdesolve
from pdesolve import InputError


def solved(tol=1e-9, **params):
    return pdesolve.solve(pdesolve.problem("american-option", **params), method="integral", tol=tol)


def by_quantlib(kind, spot, days, rate, dividend_yield, volatility):
    """QdFpAmericanEngine, with far more nodes and iterations than its high-precision scheme."""
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, level, count)) for level in (dividend_yield, rate)]
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), 100)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpTanhSinhIterationScheme(40, 64, 1e-12)))
    return option.NPV()


@pytest.mark.parametrize(
    "terms",
    [
        ("put", 100, 365, 0.05, 0.0, 0.2),
        ("put", 100, 1, 0.2, -0.05, 0.3),
        ("put", 70, 900, 0.05, 0.055, 0.4),
        ("put", 100, 7300, 0.03, 0.1, 1.2),
        ("call", 110, 730, 0.02, 0.06, 0.3),
        ("call", 105, 3650, -0.03, 0.01, 0.15),
    ],
)
def test_agrees_with_quantlib_to_a_billionth_of_the_strike(terms):
    kind, spot, days, rate, dividend_yield, volatility = terms
    ours = solved(
        5e-10,
        kind=kind,
        spot=spot,
        maturity=days / 365,
        rate=rate,
        dividend_yield=dividend_yield,
        volatility=volatility,
    )
    assert ours.results["price"] == pytest.approx(by_quantlib(*terms), abs=1e-7)


@pytest.mark.parametrize(("rate", "volatility"), [(0.2, 0.01), (0.2, 0.3), (0.15, 1.5)])
def test_a_long_put_is_the_perpetual_put(rate, volatility):
    found = solved(rate=rate, volatility=volatility, maturity=200)
    power = 2 * rate / volatility**2
    boundary = 100 * power / (1 + power)
    price = (100 - boundary) * (boundary / 100) ** power
    exact = {"price": price, "boundary": boundary, "delta": -power * price / 100, "theta": 0}
    exact["gamma"] = power * (power + 1) * price / 100**2
    for name, value in exact.items():
        assert abs(found.results[name] - value) <= found.errors[name] + 1e-11 * abs(value), name


@pytest.mark.parametrize("offset", [1e-8, 1e-5, 1e-3])
def test_the_value_pastes_smoothly_onto_the_payoff(offset):
    terms = {"strike": 7.67, "rate": 0.133, "dividend_yield": 0.013, "volatility": 0.215, "maturity": 1.65}
    boundary = solved(**terms).results["boundary"]
    held, stopped = (solved(spot=boundary * (1 + side * offset), **terms).results for side in (1, -1))
    gamma = 2 * (0.133 * 7.67 - 0.013 * boundary) / (0.215 * boundary) ** 2
    assert held["gamma"] == pytest.approx(gamma, rel=1e-6 + 10 * offset)
    assert held["delta"] == pytest.approx(-1 + gamma * boundary * offset, abs=1e-8 + 50 * offset**2)
    assert (stopped["delta"], stopped["gamma"], stopped["vega"]) == (-1, 0, 0)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_the_boundary_at_a_later_time_is_that_of_a_shorter_option(kind):
    terms = {"kind": kind, "dividend_yield": 0.08}
    region = solved(maturity=2, **terms).boundary
    edge, open_side = (region.upper, region.lower) if kind == "put" else (region.lower, region.upper)
    assert (open_side == (0 if kind == "put" else np.inf)).all()
    assert (np.diff(region.time) > 0).all()
    assert edge[-1] == pytest.approx(62.5 if kind == "put" else 100)
    assert edge[60] == pytest.approx(solved(maturity=2 - region.time[60], **terms).results["boundary"], rel=1e-7)


@pytest.mark.parametrize("params", [{"rate": 0}, {"kind": "call"}, {"exercise": "european"}, {"exercise_from": 1}])
def test_an_option_never_exercised_early_is_european(params):
    found = solved(**params)
    assert found.results["price"] == found.results["european_price"]
    assert "boundary" not in found.results and len(found.boundary) == 0 and found.stats["notes"]


def test_limits_with_no_randomness():
    assert solved(spot=90, maturity=0).results["price"] == 10
    assert solved(kind="call", strike=0, dividend_yield=0.01).results["price"] == 100
    worthless_stock = solved(spot=0).results
    assert (worthless_stock["price"], worthless_stock["boundary"]) == (100, solved().results["boundary"])


def test_dividends_that_change_nothing_are_allowed():
    assert solved(dividends=[[0.5, 0], [2, 5]]).results == solved().results


@pytest.mark.parametrize(
    "params",
    [
        {"rate": {"times": [0, 0.5], "values": [0.01, 0.05]}},
        {"exercise": "bermudan", "exercise_per_year": 4},
        {"exercise_from": 0.5},
        {"dividends": [[0.5, 1]]},
        {"proportional_dividends": [[0.5, 0.01]]},
        {"volatility": 0},
        {"rate": -0.01, "dividend_yield": -0.03},
        {"rate": -0.03, "dividend_yield": -0.01, "kind": "call"},
    ],
)
def test_where_it_does_not_apply_it_names_the_field_and_method_pde(params):
    with pytest.raises(InputError, match=f"^{next(iter(params))}: .*method pde"):
        solved(**params)


def test_every_plot_can_be_drawn(tmp_path):
    solution = solved()
    for kind in solution.plot_kinds:
        solution.plot(kind, path=tmp_path / f"{kind}.png")
    assert len(list(tmp_path.iterdir())) == len(solution.plot_kinds) >= 3
