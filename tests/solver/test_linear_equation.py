import math
from dataclasses import replace

import numpy as np
import pytest
from findiff import Diff

import pdesolve
from pdesolve import Axis, Dirichlet, Grid, InputError, Jump, Linear, LinearEquation, Neumann, Resolution, Shift
from pdesolve.accuracy.extrapolation import fitted_order

PUT = LinearEquation(
    horizon=1,
    axis=Axis(30, 300, log=True, focus=[(100, 0.15)]),
    terminal=lambda x: np.maximum(100 - x, 0),
    drift=lambda t, x: 0.05 * x,
    volatility=lambda t, x: 0.2 * x,
    discount=0.05,
    obstacle=lambda t, x: np.maximum(100 - x, 0),
    kinks=[100],
    start=100,
)


def on_level(equation, level, **settings):
    return equation.solve(Resolution(Grid(nodes=41, steps=10, **settings), level))


def exact(t, x):
    return np.exp(-t) * np.sin(x) + t


MANUFACTURED = LinearEquation(
    horizon=1,
    axis=Axis(0, 2, focus=[(0.5, 0.7)]),
    terminal=lambda x: exact(1, x),
    drift=lambda t, x: t - x,
    volatility=lambda t, x: 1 + t * x,
    discount=lambda t, x: t * x,
    source=lambda t, x: (
        np.exp(-t) * ((1 + 0.5 * (1 + t * x) ** 2) * np.sin(x) - (t - x) * np.cos(x)) - 1 + t * x * exact(t, x)
    ),
)


@pytest.mark.parametrize(("scheme", "order"), [("crank-nicolson", 2), ("tr-bdf2", 2), ("bdf2", 2), ("implicit", 1)])
@pytest.mark.parametrize("edge", [Dirichlet(exact), Neumann(lambda t, x: np.exp(-t) * np.cos(x))])
def test_order_with_coefficients_that_vary_in_time_and_space(scheme, order, edge):
    solved = [on_level(replace(MANUFACTURED, edges=(edge, edge)), level, scheme=scheme) for level in (3, 4, 5)]
    errors = [np.abs(one.values - exact(0, one.nodes)).max() for one in solved]
    assert fitted_order([1, 2, 4], errors) == pytest.approx(order, abs=0.12)


def test_linear_edges_carry_a_straight_line_exactly():
    equation = LinearEquation(horizon=1, axis=Axis(-1, 1), terminal=lambda x: 2 * x, drift=0.1, volatility=0.3)
    solved = on_level(replace(equation, edges=(Linear(), Linear())), 0)
    np.testing.assert_allclose(solved.values, 2 * solved.nodes + 0.2, atol=1e-12)


@pytest.mark.parametrize("lcp", ["psor", "direct", "policy"])
@pytest.mark.parametrize("changes", [{}, {"drift": lambda t, x: 0.02 * x, "discount": -0.02, "horizon": 0.2}])
def test_complementarity_solvers_agree(lcp, changes):
    equation = replace(PUT, **changes)
    np.testing.assert_allclose(on_level(equation, 2, lcp=lcp).values, on_level(equation, 2).values, atol=1e-8)


def test_work_counts_of_the_complementarity_solvers():
    put = replace(PUT, obstacle=lambda t, x: 100 - x)
    passes = {lcp: on_level(put, 2, lcp=lcp).stats["lcp_passes"] / 44 for lcp in ("auto", "policy", "psor")}
    assert passes["auto"] <= 1.1 < passes["policy"] < 4 < passes["psor"] < 120


def test_psor_finishes_what_the_sweeps_cannot():
    bands = replace(PUT, terminal=0.0, obstacle=lambda t, x: np.sin(x / 4) * (1 - t / PUT.horizon))
    with pytest.raises(pdesolve.ConvergenceError, match="not one run of nodes"):
        on_level(bands, 2, lcp="direct")
    np.testing.assert_allclose(on_level(bands, 2).values, on_level(bands, 2, lcp="policy").values, atol=1e-9)


def test_residual_by_independent_stencils_vanishes_off_the_obstacle():
    solved = on_level(PUT, 4, scheme="tr-bdf2")
    free = (solved.nodes > 85) & (solved.nodes < 200)
    early = (solved.times > 0.02) & (solved.times < 0.39)
    nodes, times, values = solved.nodes[free], solved.times[early], solved.surface[early][:, free]
    by_time, by_state = Diff(0, times), Diff(1, nodes)
    residual = (
        by_time(values) + 0.05 * nodes * by_state(values) + 0.02 * nodes**2 * (by_state**2)(values) - 0.05 * values
    )
    assert np.abs(residual).max() < 2e-3 < 1 < np.abs(by_time(values)).max()


def test_the_boundary_is_a_smooth_curve_far_finer_than_a_cell():
    solved = on_level(replace(PUT, horizon=300.0, axis=Axis(30, 3e5, log=True, focus=[(100, 0.3)])), 3)
    perpetual = 100 * 2.5 / 3.5
    assert abs(solved.region_today[0][1] - perpetual) < 0.02 * solved.cell(perpetual)
    assert np.all(np.diff(on_level(PUT, 3).regions[:-8, 1]) > 0)


def test_a_straddle_stops_on_both_sides():
    def straddle(x):
        return np.abs(100 - x)

    equation = replace(PUT, terminal=straddle, obstacle=lambda t, x: straddle(x), drift=0.0, discount=0.1)
    solved = on_level(equation, 2)
    (below, low), (high, above) = solved.region_today
    assert (below, above) == (-math.inf, math.inf)
    boundary = pdesolve.Solution(Narrow(), "pde", solved.answer()).boundary
    assert (boundary.upper[0], boundary.second.lower[0]) == (low, high)
    assert low * high == pytest.approx(100**2, rel=2e-3)  # Put-call symmetry.
    np.testing.assert_allclose(solved.values, on_level(equation, 2, lcp="policy").values, atol=1e-8)


@pytest.mark.parametrize("dates", [None, [0.25, 0.5, 0.75]])
def test_a_sensitivity_matches_a_bump(dates):
    equation = replace(PUT, exercise_times=dates, jumps=[Jump(0.4, lambda x: 0.97 * x)])
    vega = on_level(replace(equation, sensitivities={"vega": Shift(volatility=lambda t, x: x)}), 3)
    up, down = (on_level(replace(equation, volatility=lambda t, x, s=s: s * x), 3) for s in (0.201, 0.199))
    bumped = (up.read(100).value - down.read(100).value) / 0.002
    assert vega.sensitivity("vega", 100) == pytest.approx(bumped, rel=2e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drift": lambda t, x: np.log(x - 50)}, "drift is nan at t = .*, x = 30"),
        ({"terminal": lambda x: max(100 - x, 0)}, "terminal.*np.maximum"),
        ({"source": lambda t, x: np.ones(3)}, "source returned shape"),
        ({"start": 5}, "outside the axis"),
        ({"discount": -50.0}, "step is too long"),
    ],
)
def test_an_ill_posed_equation_says_where_and_why(changes, words):
    with pytest.raises(InputError, match=words):
        on_level(replace(PUT, **changes), 0).answer()


class Narrow(pdesolve.Problem):
    """A European put on a domain that is far too narrow."""

    @pdesolve.grid_method("pde")
    def equation(self, resolution):
        return replace(PUT, obstacle=None, axis=Axis(75, 135, log=True))


def test_a_narrow_domain_is_widened_until_it_does_not_matter():
    solution = pdesolve.solve(Narrow(), tol=1e-5)
    assert abs(solution.results["value"] - 5.573526022) <= solution.errors["value"] <= 1e-5 * 5.58


def test_a_narrow_domain_that_the_user_fixed_shows_in_the_error():
    with pytest.warns(pdesolve.AccuracyWarning, match="too narrow"):
        solution = pdesolve.solve(Narrow(), grid={"nodes": 401, "steps": 100})
    assert 1e-3 < abs(solution.results["value"] - 5.573526022) <= solution.errors["value"]


def test_a_vast_reward_far_away_does_not_hide_exercise_on_a_date():
    def value(lower):
        option = pdesolve.LinearEquation(
            horizon=3.0,
            axis=pdesolve.Axis(lower, 3, focus=[(1, 0.1)]),
            drift=-0.08,
            volatility=0.1,
            terminal=0.0,
            obstacle=lambda t, x: x - 1,
            exercise_times=[1.0, 2.0, 3.0],
        )
        return option.solve(pdesolve.Resolution(pdesolve.Grid(nodes=2001, steps=60))).read(1.0).value

    assert value(-1e15) == pytest.approx(value(-3), rel=1e-2)
