import copy
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

import pdesolve
from pdesolve import (
    Asymptote,
    Axis,
    Control,
    Dirichlet,
    EquilibriumEquation,
    Grid,
    InputError,
    Linear,
    Neumann,
    Resolution,
    StateConstraint,
)

MODEL = Path(__file__).parents[2] / "problems" / "steady_pension.py"
AMOUNT = Control(best=lambda t, x, value, slope, curvature: -2 * slope / curvature)
INVESTOR = EquilibriumEquation(
    horizon=5.0,
    axis=Axis(-5, 10),
    terminal=lambda x: x,
    objective=lambda t, x, mean, variance: mean - variance,
    controls={"amount": AMOUNT},
    drift=lambda t, x, a: 0.04 * x + 0.08 * a,
    volatility=lambda t, x, a: 0.2 * a,
    start=1.0,
)


def solved(equation, level=2, **grid):
    return equation.solve(Resolution(Grid(**{"nodes": 21, "steps": 10, **grid}), level))


def results(equation, level=2, **grid):
    return solved(equation, level, **grid).answer().results


@pytest.mark.parametrize(("scheme", "order"), [("tr-bdf2", 2), ("bdf2", 2), ("crank-nicolson", 2), ("implicit", 1)])
def test_each_scheme_has_its_order(scheme, order):
    exact = math.exp(0.2) + 0.16 * 5 / 2
    coarse, fine = (results(INVESTOR, level, scheme=scheme)["mean"] - exact for level in (2, 3))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_a_searched_control_equals_the_first_order_condition():
    searched = results(replace(INVESTOR, controls={"amount": Control()}), 1)
    assert searched == pytest.approx(results(INVESTOR, 1), rel=1e-5)


def test_an_increasing_function_of_the_objective_has_the_same_equilibrium():
    warped = results(replace(INVESTOR, objective=lambda t, x, mean, variance: np.exp(mean - variance)))
    plain = results(INVESTOR)
    assert warped == pytest.approx(plain | {"value": math.exp(plain["value"])}, rel=1e-9)


def test_an_objective_that_falls_with_the_mean_mirrors_one_that_rises():
    shared = {"controls": {"amount": Control(), "spent": Control(0, 1)}, "discount": 0.07}
    shared |= {"drift": lambda t, x, a, c: 0.04 * x + 0.08 * a - c, "volatility": lambda t, x, a, c: 0.2 * a}
    gain = results(replace(INVESTOR, source=lambda t, x, a, c: c, **shared), 0)
    mirrored = {"terminal": lambda x: -x, "objective": lambda t, x, mean, variance: -mean - variance}
    cost = results(replace(INVESTOR, source=lambda t, x, a, c: -c, **mirrored, **shared), 0)
    assert gain["spent"] == 1
    assert cost == pytest.approx(gain | {"mean": -gain["mean"]}, rel=1e-5)


@pytest.mark.parametrize("aversion", [0.01, 1.0])
def test_a_standard_deviation_gives_no_stock_without_marginals(aversion):
    found = results(replace(INVESTOR, objective=lambda t, x, mean, variance: mean - aversion * np.sqrt(variance)))
    assert found["amount"] == found["variance"] == 0


@pytest.mark.parametrize("scheme", ["tr-bdf2", "bdf2", "crank-nicolson"])
@pytest.mark.parametrize("switch", [0.37, 0.5713])
def test_a_switch_between_steps_keeps_second_order(scheme, switch):
    """The push is worth it until `switch` to each self, who minds its variance; the mean feels the switch fully."""
    equation = EquilibriumEquation(
        horizon=1.0,
        axis=Axis(-1, 1),
        objective=lambda t, x, mean, variance: mean - variance,
        terminal=lambda x: x,
        controls={"push": Control(0, 1)},
        drift=lambda t, x, push: push,
        source=lambda t, x, push: -push * t / switch,
        start=0.0,
    )
    for level in (2, 3, 4):
        assert abs(results(equation, level, scheme=scheme)["mean"] - switch / 2) < 0.03 / 4**level


def test_a_switch_between_nodes_keeps_second_order():
    equation = EquilibriumEquation(
        horizon=3.0,
        axis=Axis(0, 8, focus=[(1, 1)]),
        objective=lambda t, x, mean, variance: mean - 0.3 * variance,
        terminal=lambda x: x,
        controls={"amount": replace(AMOUNT, lower=0, upper=lambda t, x: x), "spent": Control(0, 0.5)},
        drift=lambda t, x, a, c: 0.04 * x + 0.08 * a + 0.5 - c,
        volatility=lambda t, x, a, c: 0.2 * a,
        source=lambda t, x, a, c: c,
        discount=0.06,
        edges=(StateConstraint(), Linear()),
        start=1.0,
    )
    *rough, finest = (solved(equation, level, nodes=41) for level in (1, 2, 3, 5))
    assert {0.0, 0.5} <= set(finest.policies["spent"][0].tolist())
    errors = [abs(each.answer().results["variance"] - finest.answer().results["variance"]) for each in rough]
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_the_time_to_leave_an_interval_has_the_known_moments():
    equation = EquilibriumEquation(
        horizon=20.0,
        axis=Axis(0, 1),
        objective=lambda t, x, mean, variance: mean - variance,
        volatility=1.0,
        source=1.0,
        edges=(Neumann(0.0), Dirichlet(0.0)),
        start=0.5,
    )
    found = results(equation, 3)
    assert (found["mean"], found["variance"]) == pytest.approx((1 - 0.5**2, 2 / 3 * (1 - 0.5**4)), rel=1e-4)


def test_a_kinked_payoff_has_the_normal_moments():
    equation = replace(INVESTOR, horizon=1.0, axis=Axis(-6, 6), controls={}, drift=0.0, volatility=1.0, start=0.0)
    found = results(replace(equation, terminal=lambda x: np.maximum(x, 0), kinks=[0.0]), 5)
    assert (found["mean"], found["variance"]) == pytest.approx((norm.pdf(0), 0.5 - norm.pdf(0) ** 2), rel=3e-4)


def test_a_state_constraint_caps_spending_at_income():
    equation = EquilibriumEquation(
        horizon=2.0,
        axis=Axis(0, 5),
        objective=lambda t, x, mean, variance: mean - variance,
        terminal=lambda x: x,
        controls={"spent": Control(0, 3)},
        drift=lambda t, x, c: 1 - c,
        source=lambda t, x, c: c,
        discount=0.1,
        edges=(StateConstraint(), Linear()),
        start=0.0,
    )
    found = results(equation, 1)
    assert (found["spent"], found["mean"]) == pytest.approx((1.0, -math.expm1(-0.2) / 0.1), rel=1e-4)


def test_a_drift_with_little_diffusion_does_not_inflate_the_variance():
    equation = replace(INVESTOR, axis=Axis(0.2, 5, log=True), controls={})
    found = results(replace(equation, drift=lambda t, x: 0.1 * x, volatility=lambda t, x: 0.01 * x), 2)
    assert found["variance"] == pytest.approx(math.e * math.expm1(5e-4), rel=1e-3)


def test_each_stage_takes_one_search_on_fine_grids():
    for level in (2, 4):
        stats = solved(INVESTOR, level, damping=0).stats
        assert stats["policy_iterations"] == 2 * stats["steps"]


def test_the_deviation_check_passes_the_equilibrium_and_catches_a_wrong_policy():
    solution = solved(INVESTOR)
    wrong = copy.copy(solution)
    wrong.policies = {"amount": 1.05 * solution.policies["amount"]}
    assert solution.fields()["deviation_gain"].values.max() < 1e-8
    assert wrong.fields()["deviation_gain"].values.min() > 1e-6


def test_a_wrong_first_order_condition_is_reported():
    wrong = Control(best=lambda t, x, value, slope, curvature: -1.8 * slope / curvature)
    assert "not optimal" in solved(replace(INVESTOR, controls={"amount": wrong})).answer().warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": lambda t, x, mean, variance: mean + variance}, "no best amount"),
        ({"objective": lambda t, x, mean, variance: mean}, "no best amount"),
        ({"objective": lambda t, x, mean, variance: np.log(mean) - variance}, "objective is nan at t = 5, x = -4"),
        ({"objective": lambda t, x, mean, variance: mean - np.abs(variance)}, "complex numbers.*marginals"),
        ({"objective": lambda t, x, mean, variance: np.cbrt(mean) - variance}, "cannot be differentiated"),
        ({"objective": lambda t, x, mean, variance: mean - math.sqrt(variance)}, "failed on arrays"),
        ({"objective": 1.0}, "objective must be a function"),
        ({"marginals": lambda t, x, mean, variance: (1.0, -2.0)}, "not the objective's derivatives"),
        ({"marginals": lambda t, x, mean, variance: 1.0}, "pair of arrays"),
        ({"drift": lambda t, x, a: np.sqrt(x) + a}, "drift is nan"),
        ({"controls": {"amount": Control(1, 0)}}, "no feasible amount"),
        ({"controls": {"mean": AMOUNT}}, "name of another result"),
        ({"controls": {"amount": replace(AMOUNT, opponent=True)}}, "opponent"),
        ({"edges": (Asymptote(), Linear())}, "edges must be"),
        ({"horizon": math.inf}, "horizon must be"),
        ({"start": 11.0}, "start must be"),
    ],
)
def test_an_ill_posed_model_says_why(changes, message):
    with pytest.raises(InputError, match=message):
        results(replace(INVESTOR, **changes), 0)


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(InputError, match=r"past the limit for this problem: .* 100,000 steps"):
        solved(INVESTOR, 0, nodes=20_001, steps=10_000)


def test_the_worked_model_is_an_equilibrium_and_plots(tmp_path):
    solution = pdesolve.solve(pdesolve.problem(str(MODEL)), tol=1e-4)
    assert 0 < solution.results["share"] < 1
    assert solution.to_xarray()["deviation_gain"].max() < 1e-6
    solution.plot("policy", path=tmp_path / "policy.png")
    assert (tmp_path / "policy.png").stat().st_size > 5000


def test_the_worked_model_with_no_contributions_follows_its_ode():
    """The mean is then A(t)·x and the second moment B(t)·x², so the share depends on time alone."""

    def slopes(left, moments):
        a, b = moments
        by_mean, by_variance = 1 + 1.5 * (b - a * a) / a**2, -1.5 / a
        share = -0.05 * (by_mean * a + 2 * by_variance * (b - a * a)) / (2 * 0.18**2 * by_variance * b)
        share = min(max(share, 0.0), 1.0)
        return (0.02 + 0.05 * share) * a, (2 * (0.02 + 0.05 * share) + (0.18 * share) ** 2) * b

    a, b = solve_ivp(slopes, (0, 25), [1.0, 1.0], rtol=1e-11, atol=0).y[:, -1]
    solution = pdesolve.solve(pdesolve.problem(str(MODEL), contribution=0.0))
    assert abs(solution.results["mean"] - 2 * a) <= solution.errors["mean"] < 1e-3
    assert solution.results["variance"] == pytest.approx(4 * (b - a * a), rel=1e-4)
