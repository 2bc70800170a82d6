"""A feature is written once, so every kind of equation that takes it gives the same answer."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pdesolve
from pdesolve import Axis, Control, ControlEquation, EquilibriumEquation, Jump, LinearEquation, PathEquation

STOCK = {"horizon": 1.0, "axis": Axis(15, 600, log=True, focus=[(100, 0.2)]), "discount": 0.05, "kinks": [100]}


def put(x):
    return np.maximum(100 - x, 0.0)


def stated(kind, sign=1, **options):
    """A put on a stock, with a control or a second state that changes nothing."""
    shared = STOCK | {"terminal": lambda x, *_: sign * put(x), "start": 100} | options
    shared |= {"drift": lambda t, x, *_: 0.05 * x, "volatility": lambda t, x, *_: 0.2 * x}
    if kind is EquilibriumEquation:
        return kind(**shared, objective=lambda t, x, mean, variance: mean)
    shared |= {"obstacle": lambda t, x, *_: sign * put(x), "minimise": sign < 0} | options
    if kind is PathEquation:
        return kind(**shared | {"start": (100, 0)}, path_axis=Axis(-1, 1), path_drift=0.0, refine_path=False)
    return kind(**shared, **({"controls": {"idle": Control(choices=[0])}} if kind is ControlEquation else {}))


FEATURES = {
    "any time": ({}, {}),
    "dates": ({"exercise_times": [0.25, 0.5, 0.75]}, {"exercise": "bermudan", "exercise_per_year": 4}),
    "late start": ({"exercise_from": 0.6}, {"exercise_from": 0.6}),
    "jump": ({"jumps": [Jump(0.5, lambda x: 0.95 * x)]}, {"proportional_dividends": [[0.5, 0.05]]}),
    "jump on a date": (
        {"jumps": [Jump(0.5, lambda x: 0.95 * x)], "exercise_times": [0.5]},
        {"proportional_dividends": [[0.5, 0.05]], "exercise": "bermudan", "exercise_times": [0.5]},
    ),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("kind", [LinearEquation, ControlEquation, PathEquation])
def test_stopping_is_the_same_in_every_equation(kind, feature, sign):
    options, params = FEATURES[feature]
    expected = pdesolve.solve(pdesolve.problem("american-option", **params)).results
    found = pdesolve.solve(stated(kind, sign, without_stopping=True, **options), tol=1e-4)
    assert abs(sign * found.results["value"] - expected["price"]) < found.errors["value"] + 1e-4
    assert sign * found.results["value_without_stopping"] == pytest.approx(expected["european_price"], abs=2e-3)
    assert found.results.get("boundary", 0) == pytest.approx(expected.get("boundary", 0), abs=0.2)


def test_an_equilibrium_takes_jumps_too():
    options, params = FEATURES["jump"]
    expected = pdesolve.solve(pdesolve.problem("american-option", exercise="european", **params)).results["price"]
    assert pdesolve.solve(stated(EquilibriumEquation, **options)).results["mean"] == pytest.approx(expected, abs=2e-4)


def test_an_obstacle_that_drops_is_taken_just_before():
    def reward(t, x, *_):
        return put(x) * (t < 0.5)

    expected = pdesolve.solve(pdesolve.problem("american-option", maturity=0.5)).results["price"]
    for kind in (LinearEquation, ControlEquation, PathEquation):
        equation = stated(kind, obstacle=reward, terminal=0.0, breaks=[0.5])
        assert pdesolve.solve(equation, tol=1e-4).results["value"] == pytest.approx(expected, abs=5e-4)


def test_a_linear_equation_needs_no_horizon():
    annuity = LinearEquation(horizon=math.inf, axis=Axis(-1, 1), volatility=0.1, discount=0.04, source=2.0, start=0)
    assert pdesolve.solve(annuity).results["value"] == pytest.approx(50, rel=1e-8)
    with pytest.raises(pdesolve.InputError, match="nothing depends on time"):
        replace(annuity, obstacle=1.0, exercise_times=[1.0])


@pytest.mark.parametrize("kind", [LinearEquation, ControlEquation, PathEquation])
def test_a_free_boundary_widens_the_estimate_of_any_method(kind):
    seen = []

    class Reader(pdesolve.Problem):
        @pdesolve.grid_method("pde", tol=1e-2)
        def read(self, resolution):
            seen.append(pdesolve.Answer({"value": stated(kind).solve(resolution).read(100).value}))
            return seen[-1]

    solution = pdesolve.solve(Reader())
    assert all(answer.irregular for answer in seen)
    assert solution.stats["nodes"] > 100


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"terminal": 0.0, "source": 1.0},
        {"exercise_times": [0.5], "jumps": [Jump(0.5, lambda x: 0.9 * x, reward=2.0), Jump(1.0, lambda x: x - 1)]},
        {"knock_outs": [pdesolve.KnockOut(time, upper=130, value=3.0) for time in (0.5, 1.0)]},
    ],
)
def test_the_value_that_rides_along_is_that_with_no_obstacle(options, sign):
    grid = pdesolve.Resolution(pdesolve.Grid(nodes=81, steps=20))
    equation = stated(LinearEquation, sign, without_stopping=True, **options)
    alone = replace(equation, obstacle=None, exercise_times=None, without_stopping=False)
    np.testing.assert_allclose(grid.solve(equation).unstopped, grid.solve(alone).values, atol=1e-11)


def test_interpolate_refuses_values_that_do_not_match_the_nodes():
    with pytest.raises(pdesolve.InputError, match="a value for each"):
        pdesolve.interpolate([0, 1, 2, 3], [0, 1], 2.5)


@pytest.mark.parametrize("dates", [None, [1.0]])
@pytest.mark.parametrize("kind", [LinearEquation, ControlEquation, PathEquation])
def test_one_may_stop_just_after_a_jump_at_the_horizon(kind, dates):
    exercise = {} if dates is None else {"exercise": "european"}
    expected = pdesolve.solve(pdesolve.problem("american-option", proportional_dividends=[[1, 0.2]], **exercise))
    equation = stated(kind, terminal=0.0, jumps=[Jump(1.0, lambda x: 0.8 * x)], exercise_times=dates, kinks=[100, 125])
    assert pdesolve.solve(equation, tol=1e-4).results["value"] == pytest.approx(expected.results["price"], abs=2e-3)
