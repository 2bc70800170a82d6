"""The two-state solver on equations with known answers."""

from dataclasses import replace

import numpy as np
import pytest

import pdesolve
from pdesolve import Axis, Dirichlet, Grid, InputError, LinearEquation, Neumann, PathEquation, Resolution
from pdesolve.solver.steppers import lanes

SPOTS = Axis(30, 330, log=True, focus=[(100, 0.1)])


def value(equation, level=0, **grid):
    settings = Grid(**{"nodes": 41, "steps": 10, "path_nodes": 16, **grid})
    return equation.solve(Resolution(settings, level)).answer().results["value"]


def wave(**changes):
    """E[cos k(1)] for dk = (x − k) dt, where x is a Brownian motion, so that k(1) is normal."""
    terms = {"horizon": 1.0, "axis": Axis(-6, 6), "path_axis": Axis(-4, 4.4), "start": (0.3, 0.2), "volatility": 1.0}
    return PathEquation(**terms | {"terminal": lambda x, k: np.cos(k), "path_drift": lambda t, x, k: x - k} | changes)


def put(sign=-1, rate=0.05, dividend=0.0, **changes):
    """An option on the strike k, which stands still."""
    terms = {"horizon": 1.0, "axis": SPOTS, "path_axis": Axis(80, 125), "start": (100.0, 100.0), "discount": rate}
    terms |= {"drift": lambda t, x, k: (rate - dividend) * x, "volatility": lambda t, x, k: 0.2 * x, "path_drift": 0.0}
    return PathEquation(**terms | {"terminal": 0.0, "obstacle": lambda t, x, k: sign * (x - k)} | changes)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2", "tr-bdf2"])
def test_second_order_against_a_closed_form(scheme):
    mean = 0.2 / np.e + 0.3 * (1 - 1 / np.e)
    variance = 1 - 2 * (1 - 1 / np.e) + 0.5 * (1 - np.e**-2)
    errors = [
        abs(value(wave(), level, scheme=scheme, path_nodes=61) - np.cos(mean) * np.exp(-variance / 2))
        for level in (2, 3)
    ]
    assert errors[1] < 1e-5 and errors[0] / errors[1] > 3.5


def test_the_path_state_alone_is_third_order():
    values = [value(wave(start=(0.0, 0.2)), nodes=81, steps=400, path_nodes=count) for count in (17, 33, 65)]
    assert (values[0] - values[1]) / (values[1] - values[2]) > 6


def test_a_characteristic_may_cross_many_lanes_in_a_step():
    moving = wave(path_drift=1.5, volatility=0.0)
    assert value(moving, steps=2, path_nodes=301, scheme="implicit") == pytest.approx(np.cos(1.7), abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "rate", "dividend"), [("put", 0.05, 0.0), ("call", 0.02, 0.07), ("put", -0.02, -0.06)], ids=str
)
def test_exercise_at_either_end_or_in_a_band(kind, rate, dividend):
    option = pdesolve.problem("american-option", kind=kind, rate=rate, dividend_yield=dividend)
    equation = put(option.sign, rate, dividend, axis=replace(SPOTS, lower=10), refine_path=False)
    assert value(equation, 4) == pytest.approx(pdesolve.solve(option).results["price"], abs=3e-4)


def test_complementarity_solvers_agree():
    equation = put(path_drift=lambda t, x, k: x - k, path_axis=Axis(50, 200))
    assert value(equation, 1, lcp="psor") == pytest.approx(value(equation, 1, lcp="policy"), abs=1e-8)
    # The sweep also places the boundary within its cell, a difference of second order.
    gaps = [abs(value(equation, level, lcp="direct") - value(equation, level, lcp="policy")) for level in (0, 2)]
    assert gaps[1] < gaps[0] / 8


@pytest.mark.parametrize(
    "edge", [Dirichlet(lambda t, x: 1 + t * x), Neumann(lambda t, x: 2 - t), Dirichlet(), Neumann()]
)
def test_edges_and_sources_match_the_one_state_solver(edge):
    def with_k(function):
        return function and (lambda t, x, k: function(t, x))

    terms = {"horizon": 1.0, "axis": Axis(-1, 1), "drift": 0.3, "volatility": 0.8, "discount": 0.1, "source": 0.5}
    alone = LinearEquation(**terms, terminal=np.exp, edges=(edge, edge), start=0.3)
    same = type(edge)(with_k(edge.value if isinstance(edge, Dirichlet) else edge.slope))
    both = wave(**terms, terminal=lambda x, k: np.exp(x), edges=(same, same))
    assert value(both, 1) == pytest.approx(value(alone, 1), abs=1e-5)


def test_an_obstacle_that_drops_is_taken_just_before():
    dropping = wave(terminal=0.0, obstacle=lambda t, x, k: np.where(t < 0.5, 3 * t, 0.0), breaks=[0.5])
    assert value(dropping) == pytest.approx(1.5)


def test_a_smooth_obstacle_that_passes_through_zero_on_a_lane_adds_no_date():
    def steps(crossing):
        equation = wave(obstacle=lambda t, x, k: (k - 0.2) + (t - crossing), breaks=[0.5])
        return equation.solve(Resolution(Grid(nodes=21, steps=10, path_nodes=16))).stats["steps"]

    assert steps(0.5) == steps(0.4)


def test_tables_that_ignore_an_axis_and_short_blocks_change_nothing(monkeypatch):
    terms = {
        "drift": lambda t, x, k: 0.1 * t * x,
        "volatility": lambda t, x, k: 1 + t,
        "discount": lambda t, x, k: 0.01 * x**2,
        "source": lambda t, x, k: 0.1 * k,
        "obstacle": lambda t, x, k: 0.2 * x * t,
    }
    edges = {"edges": (Dirichlet(lambda t, x, k: t + 0.1 * k), Neumann(0.2)), "axis": Axis(-2, 3)}
    full = {name: lambda t, x, k, own=own: own(t, x, k) + 0 * (t + x + k) for name, own in terms.items()}
    expected = value(wave(**terms | edges), path_nodes=21)
    assert value(wave(**full | edges), path_nodes=21) == pytest.approx(expected, rel=1e-13)
    monkeypatch.setattr(lanes, "_TABLE", 200)
    assert value(wave(**terms | edges), path_nodes=21) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": (0.0, 9.0)}, "start must be a pair"),
        ({"start": (9.0, 0.0)}, "outside the axis"),
        ({"exercise_times": [0.5]}, "needs an obstacle"),
        ({"path_drift": lambda t, x, k: np.log(k)}, "path_drift is nan at"),
        ({"drift": lambda t, x, k: np.ones(3)}, "drift returned shape"),
    ],
)
def test_bad_equations_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        value(wave(**changes))


def test_a_huge_grid_is_refused_before_it_is_made():
    with pytest.raises(InputError, match="past the limit"):
        value(wave(), nodes=100_001, path_nodes=1000, steps=1)
