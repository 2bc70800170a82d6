"""Models as a newcomer writes them, with no hints."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import pdesolve
from pdesolve import (
    Axis,
    Control,
    ControlEquation,
    ConvergenceError,
    Dirichlet,
    IllPosedError,
    InputError,
    LinearEquation,
    Neumann,
    StateConstraint,
    solve,
)

INF = math.inf


def stock(growth, volatility, rate, lower, upper, start, kind=ControlEquation, **terms):
    return kind(
        **{"horizon": INF, **terms},
        axis=Axis(lower, upper, log=True),
        drift=lambda t, x: growth * x,
        volatility=lambda t, x: volatility * x,
        discount=rate,
        start=start,
    )


def put(t, x):
    return np.maximum(100 - x, 0)


def abandon(growth, volatility, rate, cost, **terms):
    flow = {"source": lambda t, x: x - cost, "obstacle": 0.0, "terminal": lambda x: x}
    return stock(growth, volatility, rate, 0.02, 50, 1.2, **flow | terms)


DIGITAL = stock(0.05, 0.25, 0.05, 20, 500, 100, LinearEquation, horizon=1, terminal=lambda x: 1.0 * (x > 107))
RUIN = ControlEquation(
    horizon=INF,
    axis=Axis(0, 50),
    controls={"a": Control(best=lambda t, x, v, v_x, v_xx: -v_x / v_xx)},
    drift=lambda t, x, a: 0.02 * x + 0.04 * a - 1,
    volatility=lambda t, x, a: 0.2 * a,
    discount=0.04,
    edges=(Dirichlet(1), Dirichlet(0)),
    minimise=True,
    start=25,
)
TARGET = ControlEquation(
    horizon=20,
    axis=Axis(-20, 20),
    terminal=lambda x: (x - 7.235) ** 2,
    controls={"a": Control()},
    drift=lambda t, x, a: 0.03 * x + 0.05 * a + 0.1,
    volatility=lambda t, x, a: 0.15 * a,
    minimise=True,
    start=1,
)
FIRM = ControlEquation(
    horizon=INF,
    axis=Axis(0, 5),
    controls={"i": Control()},
    drift=lambda t, k, i: i - 0.1 * k,
    source=lambda t, k, i: 0.2 * k - i - i**2 / 2,
    discount=0.05,
    edges=(StateConstraint(), StateConstraint()),
    start=1,
)
KNOWN = {
    "abandon": (abandon(0.01, 0.3, 0.06, 0.8), 12.988802),
    "abandon, linear": (abandon(0.01, 0.2, 0.05, 1.0, kind=LinearEquation), 12.327675),
    "abandon, exact edges": (abandon(0.01, 0.2, 0.05, 1.0, edges=(Dirichlet(0), Dirichlet(1230.0045))), 12.327675),
    "put": (stock(0.03, 0.1, 0.03, 5, 2000, 100, obstacle=put), 5.665278),
    "put, high rate": (stock(0.08, 0.1, 0.08, 5, 2000, 100, obstacle=put), 2.229914),
    "put, slow decay": (stock(0.03, 0.3, 0.03, 5, 2000, 100, obstacle=put), 32.573011),
    "put, vast axis": (stock(0.03, 0.1, 0.03, 5, 1e8, 100, obstacle=put), 5.665278),
    "put, with a guess": (stock(0.03, 0.3, 0.03, 5, 2000, 100, obstacle=put, terminal=lambda x: put(0, x)), 32.573011),
    "invest": (stock(0.04, 0.15, 0.08, 0.05, 20, 1, obstacle=lambda t, x: x - 1), 0.32202793),
    "digital": (DIGITAL, 0.401845),
    "target": (TARGET, 0.773984),
    "ruin": (RUIN, 0.0938036),
    "firm": (FIRM, 22 / 9),
    "ruin, with no discounting": (
        LinearEquation(
            horizon=INF, axis=Axis(0, 10), drift=0.5, volatility=1.5, edges=(Dirichlet(1), pdesolve.Linear()), start=2
        ),
        math.exp(-8 / 9),
    ),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize("name", KNOWN)
def test_the_estimate_covers_the_error(name, tol):
    equation, exact = KNOWN[name]
    found = solve(equation, tol=tol).estimates["value"]
    digits = 0.51 * 10.0 ** -len(repr(exact).partition(".")[2])
    assert abs(found.value - exact) - digits <= found.error <= tol * abs(found.value)


@pytest.mark.parametrize("kind", [LinearEquation, ControlEquation])
def test_strict_and_weak_inequalities_give_one_answer(kind):
    touches = [
        stock(0.05, 0.25, 0.05, 20, 500, 100, kind, horizon=1, obstacle=lambda t, x, above=above: 1.0 * above(x, 120))
        for above in (np.greater, np.greater_equal)
    ]
    strict, weak = (solve(touch, tol=1e-4).results for touch in touches)
    assert strict == pytest.approx(weak, rel=1e-9)
    assert strict["boundary"] == pytest.approx(120, abs=1e-9)


def test_hints_change_nothing_and_a_model_of_a_class_is_probed_too():
    class Digital(pdesolve.Problem):
        @pdesolve.grid_method("pde")
        def spread(self, resolution):
            digitals = (replace(DIGITAL, terminal=lambda x, k=k: 1.0 * (x > k)) for k in (107, 107.01))
            low, high = (resolution.solve(digital).answer().estimates["value"] for digital in digitals)
            return pdesolve.Answer({"low": low, "density": (low - high) / 0.01})

    found = solve(Digital()).results
    assert found["low"] == solve(replace(DIGITAL, kinks=[107])).results["value"]
    shock = (math.log(100 / 107.005) + 0.05) / 0.25 - 0.125
    assert found["density"] == pytest.approx(
        math.exp(-0.05 - shock**2 / 2) / (107.005 * 0.25 * math.tau**0.5), rel=1e-3
    )


@pytest.mark.parametrize("kind", [LinearEquation, ControlEquation])
def test_a_rate_that_steps_is_found_even_if_it_takes_one_time(kind):
    rate = (
        (lambda t, x: np.where(t < 0.377, 0.02, 0.3))
        if kind is LinearEquation
        else lambda t, x: 0.02 if t < 0.377 else 0.3
    )
    found = solve(kind(horizon=1, axis=Axis(-1, 1), terminal=1.0, discount=rate, start=0), tol=1e-8)
    assert abs(found.results["value"] - math.exp(-0.377 * 0.02 - 0.623 * 0.3)) <= found.errors["value"]


def test_a_volatility_that_jumps_keeps_second_order():
    """With σ = 1 below 0.3 and 2 above, the mean time to leave (−1, 1) is two parabolas."""
    equation = LinearEquation(
        horizon=INF,
        axis=Axis(-1, 1),
        volatility=lambda t, x: np.where(x > 0.3, 2.0, 1.0),
        source=1.0,
        edges=(Dirichlet(0), Dirichlet(0)),
        start=0.3,
    )
    found = solve(equation, tol=1e-8)
    assert found.results["value"] == pytest.approx((0.7 * 1.3**2 + 1.3 * 0.7**2 / 4) / 2, abs=1e-8)
    assert found.stats["nodes"] < 1000


@pytest.mark.parametrize("kind", [LinearEquation, ControlEquation])
def test_an_infinite_obstacle_forbids_stopping(kind):
    late = stock(
        0.05, 0.2, 0.05, 20, 500, 100, kind, horizon=1, obstacle=lambda t, x: np.where(t > 0.6, put(t, x), -INF)
    )
    expected = solve(pdesolve.problem("american-option", exercise_from=0.6)).results["price"]
    assert solve(late, tol=1e-4).results["value"] == pytest.approx(expected, abs=6e-4)
    only_deep = replace(late, terminal=lambda x: put(0, x), obstacle=lambda t, x: np.where(x < 99, 100 - x, -INF))
    assert solve(only_deep, tol=1e-4).results["value"] == pytest.approx(6.09037, abs=6e-4)


def test_a_digital_obstacle_on_a_date():
    equation = replace(DIGITAL, horizon=2, terminal=0.0, obstacle=lambda t, x: 1.0 * (x > 107), exercise_times=[1.0])
    found = solve(equation)
    assert abs(found.results["value"] - 0.401845) < found.errors["value"] + 5e-7
    assert found.stats["nodes"] < 2000


@pytest.mark.parametrize("dates", [None, [0.25, 0.5, 0.75, 1]])
@pytest.mark.parametrize("kind", [LinearEquation, ControlEquation])
def test_the_other_party_is_a_minimiser(kind, dates):
    def cost(t, x):
        return -put(t, x)

    shared = stock(0.05, 0.2, 0.05, 20, 500, 100, kind, horizon=1, obstacle=cost, minimise=True, exercise_times=dates)
    mine, theirs = (
        solve(shared, tol=1e-4),
        solve(replace(shared, minimise=False, obstacle=None, upper_obstacle=cost), tol=1e-4),
    )
    assert theirs.results["value"] == pytest.approx(mine.results["value"], rel=2e-4)
    assert theirs.boundary is None
    assert theirs.upper_boundary.upper[0] == pytest.approx(mine.boundary.upper[0], abs=0.1)


def test_a_game_has_two_regions_and_is_the_same_upside_down(tmp_path):
    game = stock(0.05, 0.3, 0.05, 20, 500, 90, horizon=2, obstacle=put, upper_obstacle=lambda t, x: put(t, x) + 5)
    mirrored = replace(
        game, minimise=True, obstacle=lambda t, x: -put(t, x), upper_obstacle=lambda t, x: -put(t, x) - 5
    )
    found = solve(game, tol=1e-4)
    assert solve(mirrored, tol=1e-4).results["value"] == pytest.approx(-found.results["value"], rel=1e-9)
    assert found.results["boundary"] < 90 < found.results["upper_boundary"] == pytest.approx(100)
    assert found.value(0, 100) == pytest.approx(5)
    found.save(tmp_path / "game.nc")
    loaded = pdesolve.load(tmp_path / "game.nc")
    assert loaded.upper_boundary.upper.tolist() == found.upper_boundary.upper.tolist()
    assert "the other party stops" in [text.get_text() for text in loaded.plot().axes[0].get_legend().get_texts()]


def test_a_bounded_linear_control_is_as_quick_as_its_two_choices():
    calls = []

    def drift(t, x, paid):
        calls.append(np.size(paid))
        return 1 - paid

    terms = {"drift": drift, "volatility": 1.0, "discount": 0.05, "source": lambda t, x, paid: paid, "start": 2}
    found = []
    for control in (Control(0, 2), Control(choices=[0, 2])):
        calls.clear()
        equation = ControlEquation(
            horizon=5, axis=Axis(0, 20), controls={"paid": control}, edges=(Dirichlet(0), Neumann(0, far=True)), **terms
        )
        found.append((solve(equation, tol=1e-4).results["value"], len(calls)))
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-5)
    # Only the probing of its form calls the model more often.
    assert found[0][1] < found[1][1] + 20


def test_a_control_with_a_kink_is_not_taken_for_a_line():
    equation = ControlEquation(
        horizon=1, axis=Axis(-1, 1), controls={"u": Control(0, 1)}, source=lambda t, x, u: -np.abs(u - 0.995), start=0
    )
    assert solve(replace(equation, terminal=1.0)).results["u"] == pytest.approx(0.995, abs=1e-6)


def test_a_far_edge_crosses_zero_only_if_the_state_does():
    square = LinearEquation(horizon=1, axis=Axis(0, 3), terminal=np.square, volatility=1.0, start=0.5)
    assert solve(square).results["value"] == pytest.approx(1.25, rel=1e-5)
    jacobi = replace(square, axis=Axis(0, 1), volatility=lambda t, x: np.sqrt(x * (1 - x)))
    assert solve(jacobi).results["value"] == pytest.approx(0.5 - 0.25 / math.e, rel=1e-5)
    assert solve(replace(jacobi, axis=Axis(0.2, 0.9))).results["value"] == pytest.approx(0.5 - 0.25 / math.e, rel=1e-5)


def test_a_value_of_zero_is_not_refused():
    odd = LinearEquation(horizon=1, axis=Axis(-4, 5), terminal=np.tanh, volatility=1.0, start=0)
    found = solve(odd)
    assert abs(found.results["value"]) <= found.errors["value"] < 1e-5


@pytest.mark.parametrize(
    "equation",
    [
        stock(0.06, 0.2, 0.05, 0.1, 10, 1, source=lambda t, x: x),
        stock(0.06, 0.2, 0.05, 0.1, 10, 1, obstacle=lambda t, x: x - 1),
        stock(0.0, 0.4, 0.05, 0.1, 10, 1, LinearEquation, source=lambda t, x: x**2),
        stock(0.0, 0.4, 0.05, 0.1, 10, 1, LinearEquation, source=lambda t, x: 1 / x),
    ],
)
def test_an_infinite_value_is_called_so(equation):
    with pytest.raises(IllPosedError, match="value is infinite"):
        solve(equation)


@pytest.mark.parametrize(
    ("equation", "tol", "grid", "cause"),
    [
        (KNOWN["put"][0], 1e-12, None, "rounding|limits on size"),
        (replace(DIGITAL, terminal=0.0, obstacle=lambda t, x: 1.0 * (x > 120 + 9 * t)), 1e-8, None, "limits on size"),
        (DIGITAL, 1e-6, {"lower": 75, "upper": 400}, "lower edge"),
    ],
)
def test_a_refusal_gives_the_accuracy_reached_and_its_advice_works(equation, tol, grid, cause):
    with pytest.raises(ConvergenceError, match=cause) as refusal:
        solve(equation, tol=tol, grid=grid)
    reached, advised = map(float, re.search(r"accuracy of (\S+)\. .* tol = (\S+) or more", str(refusal.value)).groups())
    assert tol < reached < advised < 4 * reached
    assert solve(equation, tol=advised, grid=grid).errors["value"] > 0


def test_the_value_and_the_policy_can_be_read_anywhere_and_from_a_file(tmp_path):
    solution = solve(TARGET, tol=1e-4)
    solution.save(tmp_path / "target.nc")
    t, x = np.array([[0.0], [3.3], [17.0]]), np.array([-2.0, 0.7, 9.1])
    gap = (7.235 + 0.1 / 0.03) * np.exp(-0.03 * (20 - t)) - 0.1 / 0.03 - x
    for found in (solution, pdesolve.load(tmp_path / "target.nc")):
        np.testing.assert_allclose(found.value(t, x), gap**2 * np.exp((0.06 - 1 / 9) * (20 - t)), rtol=1e-4)
        np.testing.assert_allclose(found.policy(t, x)["a"], gap * 0.05 / 0.15**2, rtol=1e-3)
        assert found.value(0, 1) == pytest.approx(solution.results["value"], rel=1e-6)
    with pytest.raises(InputError, match="time must be from 0 to 20"):
        solution.value(21, 1)
    with pytest.raises(InputError, match="arrays that broadcast"):
        solution.value([0, 1], [1, 2, 3])
    assert solve(FIRM).policy(100, 2)["i"] == pytest.approx(1 / 3, abs=1e-6)


def test_the_value_is_read_on_the_right_side_of_a_date():
    paying = replace(DIGITAL, jumps=[pdesolve.Jump(0.5, lambda x: 0.9 * x)])
    t = np.array([0.1, 0.4999, 0.5001, 0.9])
    shock = (np.log(np.where(t < 0.5, 90, 100) / 107) + (0.05 - 0.25**2 / 2) * (1 - t)) / (0.25 * np.sqrt(1 - t))
    np.testing.assert_allclose(solve(paying).value(t, 100), np.exp(-0.05 * (1 - t)) * ndtr(shock), atol=2e-5)


def test_no_volatility_at_the_money_has_no_gamma():
    found = solve(pdesolve.problem("american-option", volatility=0, dividend_yield=0.02, maturity=0.5))
    assert {"gamma", "theta"}.isdisjoint(found.results)
    assert found.results["price"] == pytest.approx(0, abs=1e-4)
