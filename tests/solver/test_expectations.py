"""Equilibria over any expectations, with two states and with regimes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdesolve
from pdesolve import Axis, Control, Dirichlet, EquilibriumEquation, Expectation, Grid, InputError, Regimes, Resolution


def moments(count):
    return {f"m{k}": Expectation(terminal=lambda x, *other, k=k: x**k) for k in range(1, count + 1)}


INVESTOR = EquilibriumEquation(
    horizon=5.0,
    axis=Axis(-5, 8),
    expectations=moments(2),
    objective=lambda t, x, first, second: first - (second - first**2),
    controls={"amount": Control()},
    drift=lambda t, x, amount: 0.03 * x + 0.04 * amount,
    volatility=lambda t, x, amount: 0.2 * amount,
    start=1.0,
)
AMOUNT = 0.5 * math.exp(-0.15)
SWITCHING = replace(
    INVESTOR,
    axis=(Axis(-5, 8), Regimes([[-1, 1], [0.5, -0.5]])),
    objective=lambda t, x, i, first, second: first - (second - first**2),
    drift=lambda t, x, i, amount: 0.03 * x + (0.04 + 0.06 * i) * amount,
    volatility=lambda t, x, i, amount: 0.2 * amount,
    start=(1.0, 0),
)
REWARDS = {"source": lambda t, x, spending, amount: -0.5 / spending**2, "terminal": lambda x: -0.5 / x**2}
SAVER = EquilibriumEquation(
    horizon=5.0,
    axis=Axis(10, 1000, log=True),
    expectations={"patient": Expectation(**REWARDS, discount=0.03), "hasty": Expectation(**REWARDS, discount=1.0)},
    objective=lambda t, x, patient, hasty: 0.6 * patient + 0.4 * hasty,
    controls={"spending": Control(0), "amount": Control()},
    drift=lambda t, x, spending, amount: 0.03 * x + 0.04 * amount - spending,
    volatility=lambda t, x, spending, amount: 0.2 * amount,
    start=100.0,
)


def on_level(equation, level):
    return equation.solve(Resolution(Grid(nodes=21, steps=10), level)).answer()


def test_raw_moments_converge_at_second_order_to_the_mean_variance_amount():
    coarse, fine = (on_level(INVESTOR, level).results["amount"] - AMOUNT for level in (2, 3))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def test_a_liking_for_skewness_changes_nothing_where_wealth_is_normal():
    def objective(t, x, first, second, third):
        return first - (second - first**2) + 0.3 * (third - 3 * first * second + 2 * first**3)

    found = pdesolve.solve(replace(INVESTOR, expectations=moments(3), objective=objective))
    assert abs(found.results["amount"] - AMOUNT) <= found.errors["amount"] < 1e-5


def test_two_rates_of_discount_give_the_consumption_of_their_odes(tmp_path):
    def spending(factors):
        return (factors @ [0.6, 0.4]) ** (-1 / 3)

    def growth(left, factors):
        return spending(factors) ** -2 - (2 * (0.03 + 0.02 / 3 - spending(factors)) + np.array([0.03, 1.0])) * factors

    exact = 100 * spending(solve_ivp(growth, (0, 5), [1.0, 1.0], rtol=1e-11, atol=1e-12).y[:, -1])
    found = pdesolve.solve(SAVER, tol=1e-4)
    assert abs(found.results["spending"] - exact) <= found.errors["spending"] < 1e-4 * exact
    assert found.to_xarray()["deviation_gain"].max() < 1e-4
    paths = found.simulate(4000, steps=50)
    for name in SAVER.expectations:
        assert abs(paths[name].mean[-1] - found.results[name]) < 4 * paths[name].mean_error[-1]
    found.save(tmp_path / "saver.nc")
    assert pdesolve.load(tmp_path / "saver.nc").to_xarray()["hasty"].equals(found.to_xarray()["hasty"])


def test_with_regimes_raw_moments_agree_with_the_mean_and_variance_and_with_paths():
    central = replace(SWITCHING, expectations={}, terminal=lambda x, i: x, objective=lambda t, x, i, m, v: m - v)
    raw, own = (pdesolve.solve(equation, tol=1e-4) for equation in (SWITCHING, central))
    assert raw.results["m2"] - raw.results["m1"] ** 2 == pytest.approx(own.results["variance"], rel=1e-4)
    assert raw.results["amount"] == pytest.approx(AMOUNT, rel=1e-4)
    payoff = own.simulate(5000, steps=50)["payoff"]
    assert abs(payoff.variance[-1] - own.results["variance"]) < 4 * payoff.variance_error[-1]
    assert raw.to_xarray()["deviation_gain"].dims[-1] == "regime"
    assert all(raw.plot(kind).axes for kind in raw.plot_kinds)
    assert raw.distribution(tol=1e-2).mean() == pytest.approx(raw.results["m1"], rel=5e-3)


@pytest.mark.parametrize("equation", [INVESTOR, SWITCHING])
def test_the_deviation_check_sees_a_wrong_rule(equation):
    wrong = replace(equation, controls={"amount": Control(best=lambda *arguments: 0.1)})
    assert on_level(wrong, 1)["deviation_gain"].max() > 1e-4 > 1e3 * on_level(equation, 1)["deviation_gain"].max()


def test_an_absorbing_edge_pays_every_expectation():
    stopped = replace(
        INVESTOR,
        axis=Axis(0, 2),
        horizon=200.0,
        edges=(Dirichlet(0.0), Dirichlet(1.0)),
        controls={"amount": Control(1, 1)},
        drift=0.0,
        expectations={"odds": Expectation(), "discounted": Expectation(discount=0.02)},
        objective=lambda t, x, odds, discounted: odds + discounted,
    )
    found = pdesolve.solve(stopped, tol=1e-4).results
    assert (found["odds"], found["discounted"]) == pytest.approx((0.5, math.sinh(1) / math.sinh(2)), abs=2e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"expectations": {"first": 1.0}}, "must map names to Expectations"),
        ({"expectations": {"value": Expectation()}}, "name of another result"),
        ({"discount": 0.03}, "discount belongs to each Expectation"),
        ({"objective": lambda t, x, first: first}, "objective"),
        ({"marginals": lambda t, x, first, second: (1.0, -1.0)}, "not the objective's derivatives"),
    ],
)
def test_a_misstated_system_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        pdesolve.solve(replace(INVESTOR, **changes))
