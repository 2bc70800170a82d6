import math
from dataclasses import replace

import numpy as np
import pytest

import pdesolve
from pdesolve import Axis, Control, ControlEquation, Dirichlet, Jump, LinearEquation, Neumann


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
    mine, theirs = (solution.simulate(2000, seed=1) for solution in (computed, known))  # On the same noise.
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
        replace(PUT, exercise_times=[0.5, 1], jumps=[Jump(0.3, lambda x: 0.9 * x)]),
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


def call(t, x):
    return np.maximum(x - 90, 0)


WALK = LinearEquation(horizon=1, axis=Axis(0, 1), volatility=1.0, terminal=np.square, start=0.3)
EVENTS = {
    "exercise just after a dividend": replace(PUT, exercise_times=[0.5, 1], jumps=[Jump(0.5, lambda x: 0.8 * x)]),
    "exercise just before one": replace(PUT, obstacle=call, exercise_times=[0.5], jumps=[Jump(0.5, lambda x: 0.8 * x)]),
    "a dividend at the horizon": replace(PUT, obstacle=call, jumps=[Jump(1, lambda x: 0.8 * x)]),
    "edges with slopes": replace(WALK, edges=(Neumann(-2.0), Neumann())),
    "a start on an absorbing edge": replace(WALK, edges=(Dirichlet(5.0), Dirichlet(0.0)), start=0),
}


@pytest.mark.parametrize("name", EVENTS)
def test_paths_are_paid_as_the_equation_says(name):
    solution = pdesolve.solve(EVENTS[name], tol=1e-3)
    payoff = solution.simulate(10_000, steps=40, over_time=False)["payoff"]
    assert abs(payoff.mean[-1] - solution.results["value"]) <= 3.5 * payoff.mean_error[-1] + solution.errors["value"]


def test_stopping_short_on_a_dividends_date_pays_it_once():
    paying = pdesolve.solve(replace(PUT, obstacle=None, jumps=[Jump(0.5, lambda x: x, reward=2.0)]), tol=1e-3)
    assert paying.simulate(2, years=0.5, steps=1)["payoff"].mean[-1] == pytest.approx(2 * math.exp(-0.025))
    for years in (0, "one"):
        with pytest.raises(pdesolve.InputError, match="years must be"):
            paying.simulate(years=years)


def test_a_start_on_an_edge_that_only_jumps_can_pass_is_not_absorbed():
    claims = pdesolve.PoissonJumps(1.0, 1.0, lambda t, x, size: x - size)
    edges = (Dirichlet(1.0), pdesolve.Linear())
    ruin = LinearEquation(horizon=0.5, axis=Axis(0, 5), drift=1.0, poisson=claims, edges=edges, start=0)
    running = pdesolve.solve(ruin, tol=0.1).simulate(4000, steps=20)["running"]
    assert abs(running.mean[-1] - math.exp(-0.5)) < 3.5 * running.mean_error[-1]


def test_choices_are_not_blended():
    pushing = ControlEquation(
        horizon=1,
        axis=Axis(-4, 4),
        terminal=np.square,
        controls={"push": Control(choices=(-1, 1))},
        drift=lambda t, x, push: push,
        volatility=1.0,
        minimise=True,
        start=0.0,
    )
    assert set(pdesolve.solve(pushing, tol=1e-2).simulate(200, steps=20, keep=200)["push"].paths.flat) == {-1, 1}


def test_an_equation_has_the_plots_of_its_paths():
    solution = pdesolve.solve(replace(WALK, edges=(Neumann(0), Neumann(0))), tol=1e-2)
    assert solution.plot("paths").axes[0].get_title("left") == "State: one path"
    with pytest.raises(pdesolve.InputError, match="over_time=True"):
        solution.simulate(10, steps=2, over_time=False).plot("fan")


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
