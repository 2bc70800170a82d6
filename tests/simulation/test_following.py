import math
from dataclasses import replace

import numpy as np
import pytest

import pdesolve
from pdesolve import Axis, Control, ControlEquation, Dirichlet, LinearEquation, Neumann


def with_policy_scaled(solution, name, factor):
    data = solution._answer.data
    scaled = replace(data[name], values=factor * data[name].values)
    answer = replace(solution._answer, fields={**data, name: scaled})
    return pdesolve.Solution(solution.problem, solution.method, answer)


@pytest.mark.parametrize(
    ("name", "params", "other"),
    [
        ("merton", {"mortality": "gompertz", "bequest_weight": 3}, "exact"),
        ("capital-guarantee", {"monitoring": "continuous", "wealth": 50_000, "income": 45_000}, "option"),
        ("capital-guarantee", {"monitoring": "terminal", "floor": 80_000}, "option"),
    ],
)
def test_an_hjb_solution_follows_its_own_policy_and_matches_the_other_method(name, params, other):
    problem = pdesolve.problem(name, **params)
    computed, known = pdesolve.solve(problem, method="hjb"), pdesolve.solve(problem, method=other)
    mine, theirs = (solution.simulate(20_000, seed=1) for solution in (computed, known))
    for quantity in ("wealth", "consumption", *["fund", "put"] * (other == "option")):
        middles = [np.interp(5.0, paths[quantity].time, paths[quantity].mean) for paths in (mine, theirs)]
        assert middles[0] == pytest.approx(middles[1], rel=0.02, abs=1000 * (quantity != "consumption"))
    timid = with_policy_scaled(computed, "policy_stock_amount", 0.5).simulate(2000, seed=1)
    assert timid["stock_amount"].mean[0] == pytest.approx(0.5 * mine["stock_amount"].mean[0])
    assert timid["consumption"].mean[-2] < 0.95 * mine["consumption"].mean[-2]


def test_the_mean_has_an_error_of_second_order():
    """With the shocks from a quadrature, the error is the scheme's alone."""
    shocks, odds = np.polynomial.hermite_e.hermegauss(4)

    def miss(steps):
        strategy = pdesolve.follow_policy(
            times=pdesolve.Strategy.dates(1.0, steps),
            start={"x": 1.0},
            drift=lambda t, state: {"x": t * state["x"]},
            volatility=lambda t, x: 0.5 * x,
            observe=lambda t, state: state,
            quantities={},
        )
        second_moment = 1.0
        for step in range(steps):
            grown = strategy.advance(step, {"x": np.ones(4)}, shocks / math.sqrt(steps))["x"]
            second_moment *= odds @ grown**2 / odds.sum()
        return second_moment - math.exp(1.25)

    assert math.log2(miss(16) / miss(32)) == pytest.approx(2, abs=0.1)


STOCK = {"axis": Axis(10, 900, log=True), "drift": lambda t, x: 0.05 * x, "volatility": lambda t, x: 0.3 * x}
PUT = LinearEquation(
    horizon=1, discount=0.05, obstacle=lambda t, x: np.maximum(100 - x, 0), kinks=[100], start=95, **STOCK
)
EQUATIONS = {
    "american": (PUT, 0.03),
    "bermudan with a dividend": (
        replace(PUT, exercise_times=[0.5, 1], jumps=[pdesolve.Jump(0.3, lambda x: 0.9 * x)]),
        0,
    ),
    "regulator": (
        ControlEquation(
            horizon=math.inf,
            axis=Axis(-4, 4),
            terminal=np.square,
            controls={"push": Control(best=lambda t, x, v, v_x, v_xx: -0.5 * v_x)},
            drift=lambda t, x, push: push,
            volatility=0.5,
            discount=0.1,
            source=lambda t, x, push: x**2 + push**2,
            minimise=True,
            start=1,
        ),
        0.01,
    ),
    "walls": (
        LinearEquation(
            horizon=1, axis=Axis(0, 1), volatility=0.5, source=1, edges=(Neumann(0), Dirichlet(2)), start=0.3
        ),
        0.03,
    ),
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_policy_of_an_equation_earns_its_value(name):
    equation, watched_on_dates = EQUATIONS[name]
    solution = pdesolve.solve(equation, tol=1e-4)
    payoff = solution.simulate(20_000, seed=3, steps=400, over_time=False)["payoff"]
    assert abs(payoff.mean[-1] - solution.results["value"]) < 3.5 * payoff.mean_error[-1] + watched_on_dates


def test_a_floor_makes_no_money():
    strategy = pdesolve.follow_policy(
        times=pdesolve.Strategy.dates(1.0, 1),
        start={"x": 0.5},
        drift=lambda t, state: {"x": 0.0},
        volatility=lambda t, x: np.sqrt(x),
        observe=lambda t, state: state,
        quantities={},
        lowest=0.0,
    )
    shocks, odds = np.polynomial.hermite_e.hermegauss(20)
    after = strategy.advance(0, {"x": np.full(20, 0.5)}, shocks)["x"]
    assert after.min() >= 0
    assert np.average([after, after**2], axis=1, weights=odds) == pytest.approx([0.5, 0.75])
