"""The true optimum under a surrender guarantee, and what the paper's strategy gives away."""

from functools import cache

import numpy as np
import pytest

from pdesolve import Grid, InputError, Resolution, problem, solve


def saver(**params):
    return problem("surrender-guarantee", **{"monitoring": "continuous", "horizon": 5} | params)


@cache
def solved(method, tol, **params):
    return solve(saver(**params), method=method, tol=tol)


@pytest.mark.parametrize("params", [{}, {"risk_aversion": 1}, {"guaranteed_rate": 0.018}], ids=str)
def test_the_optimum_lies_between_the_papers_strategy_and_no_guarantee(params):
    paper, best = (solved(name, 1e-3, **params).estimates for name in ("option", "hjb"))
    gain = best["wealth_equivalent"] - paper["wealth_equivalent"]
    assert gain.value > -gain.error
    assert best["wealth_equivalent"].value + best["wealth_equivalent"].error < 1
    assert best["consumption"].value > paper["consumption"].value


def test_the_methods_meet_where_the_guarantee_hardly_binds():
    paper, best = (solve(saver(guaranteed_rate=-0.03), method=name).estimates for name in ("option", "hjb"))
    gain = best["wealth_equivalent"] - paper["wealth_equivalent"]
    assert abs(gain.value) < gain.error < 0.25 * (1 - best["wealth_equivalent"].value)


def test_a_young_member_with_a_break_in_her_curves_converges_at_second_order():
    """The trapezoid rule, which starts the steps after a break, must not ring where the controls can see it."""
    young = saver(age=25, horizon=42, wealth=5000, discount={"times": [0, 20], "values": [0.01, 0.02]})
    grid = Grid(nodes=16, path_nodes=8, steps=6)
    worth = [young._hjb(Resolution(grid, level)).results["wealth_equivalent"] for level in range(3)]
    assert (worth[1] - worth[0]) / (worth[2] - worth[1]) == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("method", ["option", "hjb"])
def test_with_no_margin_she_is_mertons_saver_without_stock(method):
    terms = {"mortality": None, "terminal_weight": 3.0}
    tight = solve(saver(guaranteed_rate=0.01885, **terms), method=method)
    shared = ("wealth", "horizon", "rate", "drift", "risk_aversion", "discount", "income", "terminal_weight")
    riskless = problem("merton", **{name: tight.params[name] for name in shared} | {"drift": 0.01885})
    assert tight.results["consumption"] == pytest.approx(solve(riskless, method="exact").results["consumption"])
    assert tight.results["stock_amount"] == 0 < tight.results["wealth_equivalent"] < 1


def test_the_optimal_policy_keeps_the_guarantee_and_the_budget():
    solution = solved("hjb", 1e-3)
    paths = solution.simulate(2000, seed=3, measure="pricing", steps=60)
    assert np.all(paths["wealth"].terminal >= paths["guarantee"].terminal)
    assert paths["budget"].terminal.mean() == pytest.approx(200_000 + solution.results["human_capital"], rel=3e-3)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"monitoring": 4}, "needs monitoring"),
        ({"wealth": 0, "discount": 0.3, "terminal_weight": 1e-6}, "would borrow"),
    ],
)
def test_what_hjb_cannot_solve_is_refused(params, message):
    with pytest.raises(InputError, match=message):
        solve(saver(**params), method="hjb")
