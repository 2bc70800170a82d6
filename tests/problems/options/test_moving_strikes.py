"""stochastic-strike-put and surrender-guarantee."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdesolve
from pdesolve import Axis, Grid, InputError, LinearEquation, Resolution
from pdesolve.problems.savers.surrender.surrender_guarantee import _fund

SHORT = {"horizon": 4, "monitoring": 1}


def put(**params):
    return pdesolve.solve(pdesolve.problem("stochastic-strike-put", **params))


def saver(tol=None, **params):
    return pdesolve.solve(pdesolve.problem("surrender-guarantee", **SHORT | params), tol=tol)


def test_an_inflow_with_no_link_is_a_strike_curve():
    ours = put(strike_link=0, strike_growth=0, strike_inflow=-8)
    curve = pdesolve.solve(pdesolve.problem("american-option", strike=lambda t: 100 - 8 * t))
    for name in ("price", "delta", "gamma", "european_price", "boundary"):
        assert abs(ours.results[name] - curve.results[name]) <= ours.errors[name] + curve.errors[name]


def test_a_lognormal_strike_with_a_volatility_curve_and_dates():
    terms = {"exercise": "bermudan", "exercise_times": [0.25, 0.6]}
    stock = {"times": [0, 0.5], "values": [0.3, 0.4]}
    ours = put(
        strike_model="lognormal", strike_growth=0.01, strike_volatility=0.1, correlation=1, volatility=stock, **terms
    )
    plain = pdesolve.problem("american-option", rate=0.04, volatility=stock | {"values": [0.2, 0.3]}, **terms)
    assert ours.results["price"] == pytest.approx(pdesolve.solve(plain).results["price"], abs=ours.errors["price"])


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(
    spot=st.floats(70, 130), speed=st.floats(0.2, 4), inflow=st.sampled_from([0, 6]), volatility=st.floats(0.15, 0.5)
)
def test_more_exercise_is_worth_more_and_money_has_no_unit(spot, speed, inflow, volatility):
    terms = {"strike_growth": -speed, "strike_link": speed, "volatility": volatility}
    american = put(spot=spot, strike_inflow=inflow, **terms).results
    bermudan = put(spot=spot, strike_inflow=inflow, exercise="bermudan", exercise_per_year=3, **terms).results
    assert bermudan["european_price"] - 1e-3 <= bermudan["price"] <= american["price"] + 1e-3
    assert american["price"] >= max(100 - spot, 0) and american["gamma"] >= 0 and american["delta"] >= -1
    scaled = put(spot=1e6 * spot, strike=1e8, strike_inflow=1e6 * inflow, **terms).results
    assert scaled["price"] == pytest.approx(1e6 * american["price"], abs=2e3)


def test_delta_matches_a_bump_and_the_boundary_is_where_exercise_starts():
    solution = put(strike_inflow=5)
    up, down = (put(strike_inflow=5, spot=spot).results["price"] for spot in (100.5, 99.5))
    assert solution.results["delta"] == pytest.approx(up - down, abs=5e-4)
    edge, surface = solution.results["boundary"], solution.boundary
    assert np.interp(100, surface.path_state, surface.upper[0]) == pytest.approx(edge, abs=0.05)
    assert put(strike_inflow=5, spot=edge - 0.2).results["price"] == pytest.approx(100.2 - edge)
    assert put(strike_inflow=5, spot=edge + 1).results["price"] > 99 - edge + 1e-3


@pytest.mark.parametrize(
    ("params", "price"),
    [
        ({"maturity": 0, "spot": 90}, 10),
        ({"spot": 0}, 100),
        ({"spot": 0, "strike": 0}, 0),
        ({"volatility": 0}, 0),
        ({"volatility": 0, "strike_link": 0, "strike_growth": 0.1}, 100 * np.exp(0.05) - 100),
    ],
)
def test_limits_without_chance(params, price):
    solution = put(**params)
    assert solution.results["price"] == pytest.approx(price, abs=1e-3)
    assert solution.plot("boundary").axes and solution.plot("value").axes


def test_threads_do_not_disturb_each_other():
    def price(inflow):
        return put(strike_inflow=inflow).results

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(price, (1, 2, 3))) == [price(inflow) for inflow in (1, 2, 3)]


def test_terminal_monitoring_matches_its_reduction_to_one_state():
    """The strike plus the inflow to come, over the fund, is Markov by itself."""
    solution = saver(monitoring="terminal", horizon=15)
    problem, fund = solution.problem, solution.results["fund_value"]
    plan, margin = _fund(problem).saver, problem.rate - problem.guaranteed_rate
    times = np.linspace(0, 15, 20_001)
    accrual = np.exp(problem.guaranteed_rate * times + plan.hazard.integral(times))
    strike = (
        problem.wealth + plan.human_capital(0.0) + np.trapezoid(margin * plan.human_capital(times) / accrual, times)
    )
    reduced = LinearEquation(
        horizon=15,
        axis=Axis(0.3, 3, log=True, focus=[(1, 0.1)]),
        terminal=lambda z: np.maximum(z - 1, 0),
        drift=lambda t, z: plan.payout_rate(t) * (z - 1) - margin * z,
        volatility=lambda t, z: plan.fund_volatility(t) * z,
        discount=lambda t, z: plan.payout_rate(t),
        kinks=[1.0],
    )
    ratio = reduced.solve(Resolution(Grid(nodes=2001, steps=400))).read(strike / fund).value
    assert fund * ratio == pytest.approx(solution.results["put_value"], abs=3)


def test_a_stronger_guarantee_leaves_a_smaller_fund():
    def share(**params):
        return saver(1e-3, **params).results["fund_share"]

    assert share(monitoring="continuous") < share(monitoring=2) < share() < share(monitoring="terminal") < 1
    assert share(guaranteed_rate=0.015) < share() < share(guaranteed_rate=-0.02) < share(guarantee="zero")


def test_no_margin_means_no_stock_and_no_risk_means_no_put():
    tight = saver(guaranteed_rate=0.01885)
    assert tight.results["stock_amount"] == tight.results["put_value"] == 0 and "no margin" in tight.stats["notes"][0]
    wealth, guarantee = (tight.simulate(10)[name].terminal for name in ("wealth", "guarantee"))
    np.testing.assert_allclose(wealth, guarantee)
    assert saver(drift=0.01885).results["fund_share"] == pytest.approx(1, abs=2e-5)


def test_no_debt_without_mortality_is_the_capital_guarantee():
    names = ("wealth", "horizon", "rate", "drift", "risk_aversion", "discount", "income", "monitoring")
    ours = saver(guarantee="zero", wealth=0, mortality=None, terminal_weight=1, risk_aversion=1)
    other = pdesolve.solve(pdesolve.problem("capital-guarantee", **{name: ours.params[name] for name in names}))
    assert ours.results["fund_share"] == pytest.approx(other.results["fund_share"], abs=2e-5)


def test_a_life_table_gives_what_its_law_does():
    law, ages = saver(), np.arange(30, 121)
    table = saver(mortality={"ages": ages.tolist(), "lx": law.problem.mortality.survival(30, ages - 30).tolist()})
    for name in ("fund_share", "human_capital", "terminal_weight_root"):
        assert table.results[name] == pytest.approx(law.results[name], rel=5e-4)
    assert pdesolve.problem("surrender-guarantee", **table.params) == table.problem


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("stochastic-strike-put", {"strike_model": "lognormal", "strike_inflow": 1}, "strike_inflow has no effect"),
        ("stochastic-strike-put", {"strike_growth": 200}, "grows past"),
        ("surrender-guarantee", {"guaranteed_rate": 0.03}, "above the riskless rate"),
        ("surrender-guarantee", {"wealth": -1}, "at least 0"),
        ("surrender-guarantee", {"mortality": None}, "terminal_weight must be given"),
        ("surrender-guarantee", {"age": 140}, "at most 150"),
        ("surrender-guarantee", {"mortality": {"modal": 80}}, "Did you mean 'modal_age'"),
        ("surrender-guarantee", {"mortality": {"ages": [50, 51], "qx": [3.1, 3.4]}}, "per thousand"),
        ("surrender-guarantee", {"mortality": {"ages": [50, 51], "qx": [0.1, 0.1]}}, "covers ages 50 to 52"),
        ("surrender-guarantee", {"mortality": {"ages": [50, 60], "qx": [0.1, 0.1]}}, "end of life"),
        ("surrender-guarantee", {"mortality": {"ages": [50, 51, 52], "lx": [9, 10, 8]}}, "never rise"),
    ],
)
def test_bad_parameters_are_refused(name, params, message):
    with pytest.raises(InputError, match=message):
        pdesolve.problem(name, **params)
