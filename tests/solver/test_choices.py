"""Controls with a few choices, whose rounds run in compiled code."""

import math

import numpy as np
import pytest

import pdesolve
from pdesolve import Axis, Control, ControlEquation, Dirichlet, Grid, Jump, Linear, Neumann, Resolution
from pdesolve.solver.steppers.bellman import BellmanStepper
from pdesolve.solver.steppers.choices import ChoiceStepper


def straddle(**changes):
    """Forsyth and Labahn (2007): borrowing costs 5%, and lending earns 3%."""
    stated = {
        "horizon": 1.0,
        "axis": Axis(0, 600, focus=[(100, 20)]),
        "terminal": lambda x: np.abs(x - 100),
        "controls": {"rate": Control(choices=[0.03, 0.05])},
        "drift": lambda t, x, rate: rate * x,
        "volatility": lambda t, x, rate: 0.3 * x,
        "discount": lambda t, x, rate: rate,
        "kinks": [100],
        "start": 100,
    }
    return ControlEquation(**stated | changes)


VARIANTS = {
    "plain": {},
    "minimised": {"minimise": True, "source": lambda t, x, rate: rate * np.sqrt(x)},
    "upwinded": {"volatility": lambda t, x, rate: 0.02 * x},
    "a time that must be a number": {"volatility": lambda t, x, rate: 0.3 * math.exp(-t) * x},
    "a time that is compared": {"volatility": lambda t, x, rate: (0.2 if t < 0.5 else 0.4) * x, "breaks": [0.5]},
    "moving edges": {"edges": (Dirichlet(lambda t, x: 97 + 3 * t), Neumann(lambda t, x: 0.9 + 0.1 * t))},
    "a steady slope, minimised": {"edges": (Dirichlet(100.0), Neumann(1.0)), "minimise": True},
    "a dividend": {"jumps": [Jump(0.4, lambda x: 0.95 * x)]},
    "exercise on dates": {"obstacle": lambda t, x: np.abs(x - 100), "exercise_times": [0.3, 0.6]},
    "exercise from a date": {"obstacle": lambda t, x: np.abs(x - 100), "exercise_from": 0.5},
}


@pytest.mark.parametrize("scheme", ["tr-bdf2", "crank-nicolson", "implicit"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_compiled_rounds_give_what_the_general_ones_do(monkeypatch, variant, scheme):
    equation, grid = straddle(**VARIANTS[variant]), Resolution(Grid(nodes=81, steps=20, scheme=scheme))
    general_stages, take_stage = [], BellmanStepper.take_stage
    monkeypatch.setattr(BellmanStepper, "take_stage", lambda *given: general_stages.append(take_stage(*given)))
    compiled = grid.solve(equation)
    assert bool(general_stages) == (variant == "exercise from a date")
    monkeypatch.setattr(ChoiceStepper, "takes", lambda *given: False)
    general = grid.solve(equation)
    np.testing.assert_allclose(compiled.surface, general.surface, rtol=1e-8, atol=1e-8)
    near = (compiled.nodes > 85) & (compiled.nodes < 120)
    assert np.mean(compiled.policy("rate")[:, near] == general.policy("rate")[:, near]) > 0.99


def test_the_straddle_has_its_published_price_after_about_one_round_a_stage():
    solution = pdesolve.solve(straddle(), tol=1e-6)
    assert abs(solution.results["value"] - 24.070386) < solution.errors["value"] + 5e-7 < 2.5e-5
    assert solution.stats["policy_iterations"] < 1.2 * 2 * solution.stats["steps"]


def test_coefficients_that_ignore_time_are_called_as_often_on_any_number_of_steps():
    def calls(steps):
        made = []
        equation = straddle(volatility=lambda t, x, rate: made.append(1) or 0.3 * x)
        Resolution(Grid(nodes=41, steps=steps)).solve(equation)
        return len(made)

    assert calls(10) == calls(300) == 1


def test_two_controls_are_chosen_together():
    """Neither gains by itself, so choosing them in turn would stay at the first pair."""
    equation = ControlEquation(
        horizon=2.0,
        axis=Axis(-1, 1),
        controls={"one": Control(choices=[0, 1]), "other": Control(choices=[0, 1])},
        volatility=0.1,
        source=lambda t, x, one, other: 3 * one * other - one - other,
        start=0,
    )
    assert Resolution(Grid(nodes=11, steps=4)).solve(equation).read(0.0).value == pytest.approx(2.0)


def test_a_stencil_that_is_not_monotone_is_still_reported():
    equation = straddle(edges=(Linear(far=False), Linear(far=False)))
    assert "leaves through the upper edge" in Resolution(Grid(nodes=41, steps=10)).solve(equation).warnings[0]
