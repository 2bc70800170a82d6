import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdesolve
from pdesolve import Axis, Control, ControlEquation, Dirichlet, Linear, LinearEquation, Neumann, PoissonJumps, Regimes
from pdesolve.distributions.chain import Chain
from pdesolve.distributions.forward import probabilities
from pdesolve.validation.stress.textbook.stock import Stock

WALK = LinearEquation(horizon=2.0, axis=Axis(-6, 6), drift=0.3, volatility=0.8, terminal=np.cos, start=0.1)
TERMS = Stock(rate=0.05, growth=0.05, volatility=0.2).terms
STOCK = LinearEquation(
    horizon=1.0, axis=Axis(20, 500, log=True), terminal=lambda x: np.maximum(100 - x, 0), start=100, **TERMS
)
CRASHES = PoissonJumps(0.5, stats.norm(-0.2, 0.2), lambda t, x, size: x * np.exp(size))
LEVELS = np.array([0.01, 0.2, 0.5, 0.9, 0.99])


def matches(law, exact, within=1e-4):
    assert abs(law.mean() - exact.mean()) <= law.errors["mean"] + 1e-12
    assert abs(law.std() - exact.std()) <= law.errors["std"] + 1e-12
    points = exact.ppf(LEVELS)
    assert law.cdf(points) == pytest.approx(LEVELS, abs=within)
    assert law.ppf(LEVELS) == pytest.approx(points, abs=30 * within * exact.std())
    assert law.pdf(points) == pytest.approx(exact.pdf(points), abs=10 * within / exact.std())


@pytest.mark.parametrize("t", [0.02, 1.0, None])
def test_a_random_walk_is_normal(t):
    matches(pdesolve.solve(WALK).distribution(t), stats.norm(0.1 + 0.3 * (t or 2), 0.8 * math.sqrt(t or 2)))


def test_wealth_under_mertons_policy_is_lognormal():
    investor = ControlEquation(
        horizon=5.0,
        axis=Axis(0.1, 10, log=True),
        terminal=lambda x: -1 / x,
        controls={"share": Control(0, 1)},
        drift=lambda t, x, share: (0.02 + 0.04 * share) * x,
        volatility=lambda t, x, share: 0.2 * share * x,
        start=1.0,
    )
    matches(pdesolve.solve(investor).distribution(4), stats.lognorm(0.2, scale=math.exp(0.14)))


@pytest.mark.parametrize(
    ("terms", "exact"),
    [
        ({"axis": Axis(-1, 1), "drift": lambda t, x: 0.5 - x, "volatility": 1.0}, stats.norm(0.5, 0.5**0.5)),
        (
            {"axis": Axis(0, 3), "drift": lambda t, x: 1 - x, "volatility": lambda t, x: x**0.5},
            stats.gamma(2, scale=0.5),
        ),
        (
            {"axis": Axis(0, 5), "drift": -1.0, "volatility": 1.0, "edges": (Neumann(0), Linear())},
            stats.expon(scale=0.5),
        ),
    ],
    ids=["Ornstein-Uhlenbeck", "square root", "reflected"],
)
def test_stationary_laws(terms, exact):
    steady = LinearEquation(horizon=math.inf, discount=0.1, source=1.0, start=0.3, **terms)
    matches(pdesolve.solve(steady).distribution(), exact, 3e-4)


@pytest.mark.parametrize(
    "equation",
    [
        replace(STOCK, poisson=CRASHES),
        replace(STOCK, obstacle=lambda t, x: 100 - x),
        replace(STOCK, obstacle=lambda t, x: 100 - x, exercise_times=[0.3, 0.6]),
        replace(STOCK, jumps=[pdesolve.Jump(0.5, lambda x: 0.9 * x)], knock_outs=[pdesolve.KnockOut(0.7, 80)]),
    ],
    ids=["jumps", "stopping", "stopping on dates", "events"],
)
def test_one_grid_conserves_probability(equation):
    resolution = pdesolve.Resolution(pdesolve.Grid(nodes=41, steps=10), level=1)
    masses = probabilities(Chain(resolution.solve(equation, whole=True)), resolution, 1.0)
    assert masses.sum() == pytest.approx(1, abs=1e-9)
    assert masses.min() > -1e-3


def test_the_forward_and_the_backward_solve_agree_with_jumps():
    solution = pdesolve.solve(replace(STOCK, poisson=CRASHES, drift=lambda t, x: 0.1 * t * x))
    spots = np.linspace(0, 100, 2001)
    forward = math.exp(-0.05) * np.trapezoid(solution.distribution().cdf(spots), spots)
    assert forward == pytest.approx(solution.results["value"], rel=1e-4)


def test_absorbed_paths_stay_on_the_edge():
    walk = replace(WALK, axis=Axis(-1, 6), drift=0.0, edges=(Dirichlet(0.0), Linear()))
    law, absorbed = pdesolve.solve(walk).distribution(), 2 * stats.norm.cdf(-1.1 / 0.8 / math.sqrt(2))
    assert (law.stopped, law.cdf(-1), law.mean()) == pytest.approx((absorbed, absorbed, 0.1), abs=1e-4)
    assert (law.cdf(-1.001), law.ppf(0.5 * absorbed)) == (0, -1)


def test_stopped_paths_are_as_many_as_reach_the_perpetual_boundary():
    put = replace(STOCK, horizon=math.inf, terminal=0.0, obstacle=lambda t, x: 100 - x)
    law, gap, mean, spread = pdesolve.solve(put).distribution(3), math.log(5 / 7), 0.09, 0.2 * math.sqrt(3)
    reached = stats.norm.cdf((gap - mean) / spread) + (5 / 7) ** 1.5 * stats.norm.cdf((gap + mean) / spread)
    assert abs(law.stopped - reached) <= law.errors["stopped"] < 2e-3


@pytest.mark.parametrize("dates", [None, [0, 1]])
def test_a_state_that_is_stopped_today_stays_there(dates):
    put = replace(STOCK, obstacle=lambda t, x: 100 - x, exercise_times=dates, start=50)
    law = pdesolve.solve(put, tol=1e-3).distribution(0.5)
    assert (law.time, law.stopped, law.mean(), law.std(), law.ppf(0.3)) == (0.5, 1, 50, 0, 50)


def test_two_correlated_states():
    pair = LinearEquation(
        horizon=1.0,
        axis=(Axis(-5, 5), Axis(-4, 4)),
        drift=lambda t, x, y: (y, 0.0),
        volatility=(1.0, 0.6),
        correlation=-0.5,
        terminal=1.0,
        start=(0, 0.2),
    )
    law = pdesolve.solve(pair).distribution()
    matches(law, stats.norm(0.2, math.sqrt(1 + 0.12 - 0.3)), 3e-3)
    matches(law.second, stats.norm(0.2, 0.6), 5e-3)


def test_regimes_have_their_own_probabilities():
    axes = (Axis(-5, 5), Regimes([[-1, 1], [3, -3]]))
    walk = LinearEquation(horizon=1, axis=axes, drift=lambda t, x, i: i, volatility=0.5, terminal=1, start=(0, 0))
    law = pdesolve.solve(walk).distribution()
    assert (law.regimes[1], law.mean()) == pytest.approx(
        (0.25 - 0.25 / math.e**4, 0.1875 + 0.0625 / math.e**4), abs=1e-5
    )


def test_today_is_certain_and_plots_are_drawn():
    solution = pdesolve.solve(WALK)
    law = solution.distribution(0)
    assert (law.mean(), law.std(), law.ppf(0.3), *law.cdf([0, 0.1])) == (0.1, 0, 0.1, 0, 1)
    assert len(law.plot().axes) == len(solution.plot("distribution").axes) == 2


def test_what_cannot_be_had_is_refused(tmp_path):
    solution = pdesolve.solve(WALK)
    solution.save(tmp_path / "walk.nc")
    for call, message in [
        (lambda: solution.distribution(3), "t must be a time from 0 to the horizon, 2"),
        (lambda: solution.distribution(0).ppf(5), "Write 5% as 0.05"),
        (lambda: solution.distribution(0).cdf(math.nan), "x must be a number"),
        (pdesolve.load(tmp_path / "walk.nc").distribution, "give `model` to load"),
        (pdesolve.solve(pdesolve.problem("american-option")).distribution, "needs a method that returns an equation"),
    ]:
        with pytest.raises(pdesolve.InputError, match=message):
            call()
    endless = pdesolve.solve(replace(WALK, horizon=math.inf, discount=0.1, source=1.0, terminal=0.0))
    with pytest.raises((pdesolve.IllPosedError, pdesolve.ConvergenceError), match="no stationary law: give a time t"):
        endless.distribution()
