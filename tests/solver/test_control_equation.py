import math
from dataclasses import replace

import numpy as np
import pytest

import pdesolve
from pdesolve import (
    Asymptote,
    Axis,
    Control,
    ControlEquation,
    Dirichlet,
    Grid,
    Jump,
    Linear,
    Neumann,
    Resolution,
    StateConstraint,
)
from pdesolve.finance.utility import CRRA


def solve(equation, tol=1e-5, grid=None):
    class Model(pdesolve.Problem):
        @pdesolve.grid_method("hjb")
        def stated(self, resolution):
            return equation

    return pdesolve.solve(Model(), tol=tol, grid=grid)


def on_grid(equation, level=0, **settings):
    return equation.solve(Resolution(Grid(**{"nodes": 41, "steps": 10, **settings}), level))


def merton(aversion, horizon=10.0, rules=True, impatience=0.05):
    """The equation for the value itself, and today's consumption in closed form."""
    utility = CRRA(aversion)
    rate = (impatience - (1 - aversion) * (0.04 + 0.08 / aversion)) / aversion
    annuity = 1 / rate + (1 - 1 / rate) * math.exp(-abs(rate) * horizon if horizon == math.inf else -rate * horizon)
    equation = ControlEquation(
        horizon=horizon,
        axis=Axis(0.1, 10, log=True),
        terminal=utility,
        controls={
            "consumption": Control(0, best=(lambda t, x, v, v_x, v_xx: v_x ** (-1 / aversion)) if rules else None),
            "stock": Control(best=(lambda t, x, v, v_x, v_xx: -2 * v_x / v_xx) if rules else None),
        },
        drift=lambda t, x, consumption, stock: 0.04 * x + 0.08 * stock - consumption,
        volatility=lambda t, x, consumption, stock: 0.2 * stock,
        discount=impatience,
        source=lambda t, x, consumption, stock: utility(consumption),
        start=1.0,
    )
    return equation, 1 / annuity


# With no noise, V = x²/(1 + T − t).
REGULATOR = ControlEquation(
    horizon=1.0,
    axis=Axis(-3, 3),
    terminal=np.square,
    controls={"push": Control(best=lambda t, x, v, v_x, v_xx: -v_x / 2)},
    drift=lambda t, x, push: push,
    source=lambda t, x, push: push**2,
    minimise=True,
    start=1.0,
)
PUT = ControlEquation(
    horizon=1.0,
    axis=Axis(10, 3000, log=True, focus=[(90, 0.3)]),
    obstacle=lambda t, x: np.maximum(100 - x, 0),
    drift=lambda t, x: 0.05 * x,
    volatility=lambda t, x: 0.2 * x,
    discount=0.05,
    kinks=[100],
    start=100.0,
)


def order(errors):
    return math.log2(abs(errors[-2] / errors[-1]))


@pytest.mark.parametrize(
    ("scheme", "least"), [("tr-bdf2", 1.9), ("bdf2", 1.9), ("crank-nicolson", 1.9), ("implicit", 0.9)]
)
def test_order_in_space_and_time(scheme, least):
    equation, exact = merton(2.0)
    errors = [on_grid(equation, level, scheme=scheme).answer().results["consumption"] - exact for level in (2, 3)]
    assert least < order(errors) < least + 0.3


def test_second_order_with_no_diffusion_although_every_node_is_upwinded():
    solutions = [on_grid(REGULATOR, level) for level in (2, 3)]
    assert solutions[1].stats["upwinded_nodes"] > 0.99 * solutions[1].stats["nodes"]
    assert order([solution.read(1.0).value - 0.5 for solution in solutions]) > 1.85


@pytest.mark.parametrize(("aversion", "horizon"), [(0.5, 10), (1, 10), (3, 10), (1, math.inf), (3, math.inf)])
def test_estimates_cover_the_errors_of_the_controls(aversion, horizon):
    equation, exact = merton(aversion, horizon)
    found = solve(equation, 1e-4)
    assert abs(found.results["consumption"] - exact) <= found.errors["consumption"] < 1e-4 * exact
    assert abs(found.results["stock"] - 2 / aversion) <= found.errors["stock"] < 1e-3


def test_a_search_over_unbounded_controls_finds_the_first_order_conditions():
    ruled, searched = (on_grid(merton(0.7, rules=rules)[0], steps=20).answer().results for rules in (True, False))
    assert searched == pytest.approx(ruled, rel=1e-5)


def test_a_search_finds_the_higher_of_two_peaks():
    equation = ControlEquation(
        horizon=1.0,
        axis=Axis(-1, 1),
        controls={"choice": Control(-2, 2)},
        source=lambda t, x, choice: x * choice - (choice**2 - 1) ** 2,
    )
    solution = on_grid(equation)
    off_centre = np.abs(solution.nodes) > 0.2
    assert (np.sign(solution.policy("choice")[0]) == np.sign(solution.nodes))[off_centre].all()


def test_a_first_order_condition_that_finds_the_worst_control_is_overruled():
    equation = ControlEquation(
        horizon=1.0,
        axis=Axis(-5, 5),
        terminal=np.square,
        controls={"risk": Control(0, 0.5, best=lambda t, x, v, v_x, v_xx: 0 * v)},
        volatility=lambda t, x, risk: risk,
        start=0.0,
    )
    results = on_grid(equation).answer().results
    assert (results["risk"], results["value"]) == pytest.approx((0.5, 0.25), abs=1e-6)


def test_a_wrong_first_order_condition_is_reported():
    wrong = replace(REGULATOR, controls={"push": Control(best=lambda t, x, v, v_x, v_xx: -0.45 * v_x)})
    with pytest.warns(pdesolve.AccuracyWarning, match="`best` of push is not optimal"):
        solve(wrong, 1e-2)


def test_a_kink_opens_into_the_viscosity_solution():
    """Central differences alone would leave the value at 0."""
    equation = replace(REGULATOR, terminal=lambda x: -np.abs(x), kinks=[0.0], start=0.0)
    assert solve(equation, 1e-3).results["value"] == pytest.approx(-0.25, abs=1e-4)


def test_an_opponent_minimises():
    """Against a drift that costs its square over 2, V = x − (T − t)/2."""
    equation = ControlEquation(
        horizon=2.0,
        axis=Axis(-3, 3),
        terminal=lambda x: x,
        controls={"tilt": Control(best=lambda t, x, v, v_x, v_xx: -v_x, opponent=True)},
        drift=lambda t, x, tilt: tilt,
        source=lambda t, x, tilt: tilt**2 / 2,
        start=0.0,
    )
    assert solve(equation).results["value"] == pytest.approx(-1.0)


def test_a_state_constraint_mixes_a_control_that_jumps():
    """An impatient spender with income 1 runs her wealth down at full speed, and then spends her income."""
    equation = ControlEquation(
        horizon=math.inf,
        axis=Axis(0, 20),
        controls={"spending": Control(choices=(0, 3))},
        drift=lambda t, x, spending: 1 - spending,
        discount=0.1,
        source=lambda t, x, spending: spending,
        edges=(StateConstraint(), Linear()),
        start=4.0,
    )
    found = solve(equation)
    assert abs(found.results["value"] - (30 - 20 * math.exp(-0.2))) <= found.errors["value"]
    assert on_grid(equation).policy("spending")[0, :2] == pytest.approx([1, 3])


@pytest.mark.parametrize("lcp", ["auto", "direct", "psor"])
def test_stopping_prices_the_american_put(lcp):
    found = solve(PUT, 1e-3, {"lcp": lcp})
    assert abs(found.results["value"] - 6.0903706) <= found.errors["value"]
    assert found.boundary.upper[0] == pytest.approx(80.875, abs=0.3)


@pytest.mark.parametrize("sign", [1, -1])
def test_stopping_with_no_horizon_prices_the_perpetual_put(sign):
    equation = replace(PUT, horizon=math.inf, minimise=sign < 0, obstacle=lambda t, x: sign * np.maximum(100 - x, 0))
    found = solve(equation, 1e-4)
    assert abs(sign * found.results["value"] - 100 / 3.5 * 1.4**-2.5) <= found.errors["value"]
    assert found.results["boundary"] == pytest.approx(250 / 3.5, abs=0.02)


def test_fixed_values_and_slopes_at_the_edges():
    """The mean time to leave (−1, 1) is 1 − x²."""
    edges = (Neumann(0.0), Dirichlet(0.0))
    equation = ControlEquation(horizon=math.inf, axis=Axis(0, 1), volatility=1.0, source=1.0, edges=edges, start=0.3)
    assert solve(equation).results["value"] == pytest.approx(0.91, abs=1e-8)


def test_jumps_and_breaks():
    equation = ControlEquation(
        horizon=2.0,
        axis=Axis(-5, 5),
        terminal=lambda x: x,
        source=lambda t, x: 1.0 * (t < 0.7),
        breaks=[0.7],
        jumps=[Jump(1.3, lambda x: 0.5 * x)],
        start=1.0,
    )
    assert solve(equation).results["value"] == pytest.approx(1.2, abs=1e-9)


def test_policy_iteration_takes_few_rounds_a_stage_on_any_grid():
    for level in (1, 3):
        stats = on_grid(merton(2.0)[0], level).stats
        assert stats["policy_iterations"] <= 4 * 2 * stats["steps"]
        assert stats["first_order_stages"] == 0


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (merton(0.5, math.inf)[0], "value is infinite, as at x = "),
        (replace(merton(3.0)[0], terminal=np.square), "no best stock at t = .*, x = .*infinite"),
        (ControlEquation(horizon=math.inf, axis=Axis(-1, 1), drift=lambda t, x: -x, source=1.0), "value is infinite"),
        (replace(PUT, horizon=math.inf, obstacle=None, source=lambda t, x: x, discount=0.03), "value is infinite"),
        (replace(REGULATOR, source=lambda t, x, push: np.sqrt(x) + push**2), "source is nan at t = .*, x = -3, push"),
        (replace(REGULATOR, drift=lambda t, x, push: max(push, 0)), "drift.*failed on arrays"),
        (replace(REGULATOR, drift=lambda t, x: x), r"drift\(t, x, push\) failed"),
        (replace(REGULATOR, controls={"push": Control(0, lambda t, x: x)}), "no feasible push at t = .*, x = -3"),
        (
            replace(REGULATOR, controls={"push": Control(-2, -1)}, edges=(StateConstraint(), Linear())),
            "no feasible control at t = .*, x = -3: the drift",
        ),
        (replace(REGULATOR, volatility=1.0, edges=(Linear(), StateConstraint())), "x = 3: the volatility"),
        (replace(REGULATOR, start=7.0), "start must be a state from"),
    ],
)
def test_an_ill_posed_model_is_told_where_and_why(equation, message):
    with pytest.raises(pdesolve.InputError, match=message):
        solve(equation)


def test_a_stalled_iteration_says_where():
    contrary = Control(best=lambda t, x, v, v_x, v_xx: np.where(v > 0.01, -1.0, 1.0), opponent=True)
    equation = ControlEquation(
        horizon=1.0, axis=Axis(0, 1), controls={"u": contrary}, source=lambda t, x, u: u, start=0.5
    )
    with pytest.raises(pdesolve.ConvergenceError, match=r"stalled at t = .*, x = "):
        solve(equation)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"drift": 1.0, "edges": (Linear(), Asymptote(far=False))}, {}, "leaves through the upper edge"),
        ({"discount": -40.0}, {"steps": 4}, "step is too long"),
        ({}, {"scheme": "crank-nicolson", "damping": 0}, "without damping"),
    ],
)
def test_a_stencil_that_is_not_monotone_is_reported(changes, settings, message):
    equation = ControlEquation(horizon=1.0, axis=Axis(0, 1), terminal=lambda x: 1 + x, **changes)
    assert any("not monotone" in text and message in text for text in on_grid(equation, **settings).warnings)
    assert not on_grid(ControlEquation(horizon=1.0, axis=Axis(0, 1), terminal=lambda x: 1 + x)).warnings


@pytest.mark.parametrize(
    "make",
    [
        lambda: Control(choices=()),
        lambda: Control(0, 1, choices=(0, 1)),
        lambda: Control(opponent=True),
        lambda: replace(REGULATOR, horizon=math.nan),
        lambda: replace(REGULATOR, controls={"push": (0, 1)}),
        lambda: replace(REGULATOR, controls={"value": Control(0, 1)}),
        lambda: replace(REGULATOR, horizon=math.inf, breaks=[1.0]),
        lambda: replace(REGULATOR, edges=(Linear, Linear)),
        lambda: solve(REGULATOR, grid={"nodes": 20_000, "steps": 20_000}),
    ],
)
def test_bad_statements_are_refused(make):
    with pytest.raises(pdesolve.InputError):
        make()


def test_a_smooth_stage_takes_two_rounds():
    stats = pdesolve.solve(pdesolve.problem("merton")).stats
    assert stats["policy_iterations"] <= 2.1 * 2 * stats["steps"]
