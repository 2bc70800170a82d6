"""Equations on two diffusing axes, against answers known in closed form or from one state."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy

import pdesolve
from pdesolve import (
    Axis,
    Control,
    ControlEquation,
    Dirichlet,
    Grid,
    InputError,
    LinearEquation,
    Neumann,
    PathEquation,
    Resolution,
    StateConstraint,
)

UNIT = Axis(0, 1)
WALLS = ((Dirichlet(0), Dirichlet(0)),) * 2


def on_grid(equation, level=0, **grid):
    return Resolution(Grid(**{"nodes": 21, "path_nodes": 21, "steps": 8, **grid}), level).solve(equation)


def value(equation, level=0, **grid):
    return on_grid(equation, level, **grid).answer().results["value"]


def assert_covers(solution, tol, **exact):
    for name, known in exact.items():
        assert abs(solution.results[name] - known) <= solution.errors[name], name
    assert solution.errors["value"] <= tol * max(abs(solution.results["value"]), 1)


def wave(correlation=0.6, **changes):
    terms = {"horizon": 1.0, "axis": (Axis(-7, 7), Axis(-5, 5)), "terminal": lambda x, y: np.cos(x + y)}
    terms |= {"drift": (0.2, -0.1), "volatility": (0.8, 0.5), "correlation": correlation, "start": (0.3, 0.0)}
    return LinearEquation(**terms | changes)


def damping_of_wave(correlation):
    return np.exp(-(0.64 + 0.25 + 0.8 * correlation) / 2)


def exchange(**changes):
    """The right to give the first asset for the second."""
    prices = Axis(25, 400, log=True, focus=[(100, 0.3)])
    terms = {"horizon": 1.0, "axis": (prices, prices), "start": (100.0, 100.0), "discount": 0.05, "correlation": 0.3}
    terms |= {"drift": lambda t, x, y: (0.05 * x, -0.03 * y), "volatility": lambda t, x, y: (0.25 * x, 0.2 * y)}
    return LinearEquation(**terms | {"obstacle": lambda t, x, y: np.maximum(y - x, 0)} | changes)


def exchange_as_a_put(**params):
    volatility = np.sqrt(0.25**2 + 0.2**2 - 2 * 0.3 * 0.25 * 0.2)
    return pdesolve.problem("american-option", rate=0.08, volatility=volatility, **params)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2", "tr-bdf2"])
@pytest.mark.parametrize("correlation", [-0.99, 0.0, 0.6])
def test_second_order_against_a_closed_form(scheme, correlation):
    exact = np.cos(0.4) * damping_of_wave(correlation)
    errors = [abs(value(wave(correlation), level, scheme=scheme) - exact) for level in (2, 3)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_every_derivative_is_within_its_estimate():
    cosine, sine = np.cos(0.4) * damping_of_wave(0.6), np.sin(0.4) * damping_of_wave(0.6)
    slopes = dict.fromkeys(("slope", "slope_2"), -sine)
    curvatures = dict.fromkeys(("curvature", "curvature_2", "mixed_curvature"), -cosine)
    assert_covers(pdesolve.solve(wave(), tol=1e-4), 1e-4, value=cosine, **slopes, **curvatures)


def test_a_correlation_may_be_a_function():
    turning = wave(correlation=lambda t, x, y: 0.9 * (1 - 2 * t) + 0.1)
    assert_covers(pdesolve.solve(turning, tol=1e-3), 1e-3, value=np.cos(0.4) * damping_of_wave(0.1))


def test_a_domain_that_is_too_narrow_grows_on_both_axes():
    narrow = wave(axis=(Axis(-0.5, 1), Axis(-0.5, 0.5)))
    assert_covers(pdesolve.solve(narrow, tol=1e-3), 1e-3, value=np.cos(0.4) * damping_of_wave(0.6))


def test_an_axis_that_the_value_hardly_bends_along_is_refined_less():
    class Ridges(pdesolve.Problem):
        """A wave along the first axis, and a straight line along the second."""

        @pdesolve.grid_method("pde", nodes=21, path_nodes=9, steps=4)
        def equation(self, resolution):
            axes = (Axis(-2, 2), Axis(-3, 3))
            return wave(0.0, axis=axes, terminal=lambda x, y: np.cos(3 * x) + y + 1, volatility=(0.3, 0.5))

    solution = pdesolve.solve(Ridges(), tol=1e-6)
    assert_covers(solution, 1e-6, value=np.cos(1.5) * np.exp(-0.405) + 0.9)
    assert solution.stats["path_nodes"] == pdesolve.solve(Ridges(), tol=1e-2).stats["path_nodes"]
    assert solution.stats["nodes"] > 4 * solution.stats["path_nodes"]


@pytest.mark.parametrize(("edge", "mode"), [(Dirichlet(0), np.sin), (Neumann(0), np.cos)])
def test_a_mode_of_the_square_decays_at_its_rate(edge, mode):
    square = LinearEquation(
        horizon=0.3,
        axis=(UNIT, UNIT),
        terminal=lambda x, y: mode(np.pi * x) * mode(2 * np.pi * y),
        volatility=(0.5, 0.3),
        edges=((edge, edge),) * 2,
        start=(0.3, 0.2),
    )
    exact = mode(0.3 * np.pi) * mode(0.4 * np.pi) * np.exp(-0.15 * np.pi**2 * (0.25 + 4 * 0.09))
    assert_covers(pdesolve.solve(square, tol=1e-5), 1e-5, value=exact)


def test_mean_time_to_leave_a_square():
    exit_time = LinearEquation(
        horizon=np.inf, axis=(UNIT, UNIT), volatility=(1, 1), source=1.0, edges=WALLS, start=(0.5, 0.5)
    )
    odd = np.arange(1, 20, 2)
    exact = 0.25 - 8 / np.pi**3 * np.sum((-1.0) ** (odd // 2) / odd**3 / np.cosh(odd * np.pi / 2))
    assert_covers(pdesolve.solve(exit_time, tol=1e-4), 1e-4, value=exact)


@pytest.mark.parametrize("noise", [0.1, 0.5], ids=["Feller holds", "Feller fails"])
def test_a_bond_under_two_square_root_factors(noise):
    def bond(rate, speed, mean):
        root = np.hypot(speed, np.sqrt(2) * noise)
        below = (speed + root) * np.expm1(2 * root) + 2 * root
        level = (2 * root * np.exp(speed + root) / below) ** (2 * speed * mean / noise**2)
        return level * np.exp(-2 * np.expm1(2 * root) / below * rate)

    rates = Axis(0, 1, focus=[(0, 0.05)])
    equation = LinearEquation(
        horizon=2.0,
        axis=(rates, rates),
        terminal=1.0,
        drift=lambda t, x, y: (0.5 * (0.04 - x), 1.5 * (0.02 - y)),
        volatility=lambda t, x, y: (noise * np.sqrt(x), noise * np.sqrt(y)),
        discount=lambda t, x, y: x + y,
        start=(0.03, 0.01),
    )
    assert_covers(pdesolve.solve(equation, tol=1e-5), 1e-5, value=bond(0.03, 0.5, 0.04) * bond(0.01, 1.5, 0.02))


def test_a_digital_on_both_states():
    both = wave(terminal=lambda x, y: 1.0 * (x > 0.7) * (y > 0.2))
    exact = scipy.stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([-0.2 / 0.8, -0.3 / 0.5])
    assert_covers(pdesolve.solve(both, tol=1e-3), 1e-3, value=exact)


def test_early_exercise_of_an_exchange_is_that_of_a_put():
    put = pdesolve.solve(exchange_as_a_put(), method="integral").results
    solution = pdesolve.solve(exchange(), tol=1e-3)
    assert abs(solution.results["value"] - put["price"]) <= solution.errors["value"] <= 1e-3 * put["price"]
    assert solution.results["boundary"] == pytest.approx(put["boundary"], rel=0.01)


def test_exercise_on_dates_is_that_of_a_put():
    dates = [0.25, 0.5, 0.75, 1.0]
    put = pdesolve.solve(exchange_as_a_put(exercise="bermudan", exercise_times=dates)).results
    solution = pdesolve.solve(exchange(exercise_times=dates), tol=1e-3)
    assert abs(solution.results["value"] - put["price"]) <= solution.errors["value"]


def test_psor_and_policy_iteration_solve_the_same_problem():
    found = [on_grid(exchange(), 1, lcp=lcp) for lcp in ("psor", "policy")]
    assert [solved.stats["lcp"] for solved in found] == ["psor", "policy"]
    np.testing.assert_allclose(found[0].values, found[1].values, atol=2e-3)


def test_the_other_partys_stop_is_the_mirror_of_ones_own():
    reward = exchange().obstacle
    mirror = exchange(
        obstacle=None, upper_obstacle=lambda t, x, y: -reward(t, x, y), terminal=lambda x, y: -reward(0, x, y)
    )
    assert value(mirror, 1) == pytest.approx(-value(exchange(terminal=lambda x, y: reward(0, x, y)), 1), rel=1e-3)


def test_a_path_state_with_noise_of_its_own():
    terms = {"horizon": 1.0, "axis": Axis(-6, 6), "path_axis": Axis(-4, 4.4), "start": (0.3, 0.2), "volatility": 1.0}
    equation = PathEquation(
        **terms, terminal=lambda x, k: np.cos(k), path_drift=lambda t, x, k: x, path_volatility=0.4, correlation=-0.5
    )
    assert_covers(pdesolve.solve(equation, tol=1e-3), 1e-3, value=np.cos(0.5) * np.exp(-(1 / 3 + 0.16 - 0.2) / 2))


def regulator(**changes):
    """Steer x after a wandering y. Their gap is a regulator in one state, with V = gap² + variance × time left."""
    terms = {"horizon": 1.0, "axis": (Axis(-3, 3), Axis(-3, 3)), "start": (0.5, -0.2), "correlation": 0.5}
    terms |= {"controls": {"push": Control()}, "drift": lambda t, x, y, push: (push, 0.0), "volatility": (0.4, 0.3)}
    terms |= {"terminal": lambda x, y: (x - y) ** 2, "source": lambda t, x, y, push: (x - y) ** 2 + push**2}
    return ControlEquation(**terms | {"minimise": True} | changes)


def test_a_linear_quadratic_regulator():
    assert_covers(pdesolve.solve(regulator(), tol=1e-3), 1e-3, value=0.49 + 0.13, push=-0.7)


def test_a_state_constraint_on_either_axis_is_that_of_one_state():
    def eating(place):
        def ordered(own, other):
            return (own, other)[:: 1 - 2 * place]

        return ControlEquation(
            horizon=1.0,
            axis=ordered(UNIT, Axis(-1, 1)),
            controls={"bite": Control(0, 2)},
            drift=lambda t, x, y, bite: ordered(0.2 - bite, 0.0),
            volatility=ordered(0.0, 0.3),
            source=lambda t, x, y, bite: bite - 0.5 * bite**2,
            terminal=0.0,
            edges=ordered((StateConstraint(), StateConstraint()), (Neumann(0), Neumann(0))),
            start=ordered(0.3, 0.0),
        )

    # The cake and the income are spread evenly, at 0.5 a year.
    first, second = (np.array([value(eating(place), level) for level in (0, 1)]) for place in (0, 1))
    np.testing.assert_allclose(first, second, atol=1e-7)
    assert abs(first[1] - 0.375) < abs(first[0] - 0.375) < 0.005


def test_a_saved_solution_keeps_its_surfaces_and_paths_earn_its_value(tmp_path):
    solution = pdesolve.solve(regulator(), tol=1e-2)
    solution.save(tmp_path / "regulator.npz")
    again = pdesolve.load(tmp_path / "regulator.npz")
    assert again.value(0.5, 0.4, 0.1) == solution.value(0.5, 0.4, 0.1) == pytest.approx(0.09 + 0.065, abs=5e-3)
    earned = solution.simulate(4000, seed=1)["payoff"].terminal
    assert earned.mean() == pytest.approx(0.62, abs=0.02)


def test_only_a_few_times_are_kept_however_many_steps_are_taken():
    kept = [len(on_grid(wave(), steps=steps).times) for steps in (100, 1000)]
    assert kept[0] == kept[1] <= 25


def test_a_grid_past_the_limit_is_refused_before_it_is_allocated():
    tracemalloc.start()
    with pytest.raises(InputError, match="nodes"):
        on_grid(wave(), nodes=20_001, path_nodes=20_001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlation": 1.2}, "correlation must be"),
        ({"correlation": lambda t, x, y: 1.5 + 0 * x}, "correlation"),
        ({"volatility": 0.3}, "volatility must be a pair"),
        ({"drift": lambda t, x, y: x}, "drift must give a pair"),
        ({"start": 0.3}, "start must be a pair"),
        ({"start": (0.3, 9.0)}, "start must be a pair"),
        ({"edges": (Dirichlet(0), Dirichlet(0))}, "a pair for each axis"),
        ({"kinks": [1.0]}, "a list for each axis"),
        ({"axis": (UNIT, UNIT, UNIT)}, "or a pair: an Axis"),
        ({"axis": UNIT}, "correlation needs two states"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        on_grid(replace(wave(), **changes))
