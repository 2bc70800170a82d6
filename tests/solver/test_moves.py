"""Random jumps, regimes, impulses and knock-outs, in users' own models."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdesolve
from pdesolve import (
    Axis,
    Control,
    ControlEquation,
    Dirichlet,
    Impulse,
    InputError,
    Jump,
    KnockOut,
    Linear,
    LinearEquation,
    PoissonJumps,
    Regimes,
)
from pdesolve.solver.couplings.convolution import Convolution
from pdesolve.validation.stress.textbook.stock import Stock

PUT = LinearEquation(
    horizon=1.0,
    axis=Axis(10, 1000, log=True),
    terminal=lambda x: np.maximum(100 - x, 0),
    start=100,
    **Stock(rate=0.05, growth=0.05, volatility=0.2).terms,
)
CRASHES = PoissonJumps(0.4, stats.norm(-0.5, 0.4), lambda t, x, size: x * np.exp(size))
SWITCHING = LinearEquation(
    horizon=1.0,
    axis=(Axis(1, 80, log=True), Regimes([[-6, 6], [9, -9]])),
    drift=lambda t, x, i: np.array([0.1, 0.05])[i] * x,
    volatility=lambda t, x, i: np.array([0.8, 0.3])[i] * x,
    discount=lambda t, x, i: np.array([0.1, 0.05])[i],
    obstacle=lambda t, x, i: np.maximum(9 - x, 0),
    start=(9, 0),
)
RESET = ControlEquation(
    horizon=2.0,
    axis=Axis(-5, 5),
    volatility=1.0,
    terminal=np.square,
    impulse=Impulse(Control(-9, 9), lambda t, x, size: x + size, 0.5, times=[1.0]),
    minimise=True,
    start=0.0,
)


def agrees(solution, exact, slack=0.0):
    return abs(solution.results["value"] - exact) <= solution.errors["value"] + slack


def earns_its_value(solution, bias=0.0, **options):
    payoff = solution.simulate(40_000, over_time=False, **options)["payoff"]
    return abs(payoff.mean[-1] - solution.results["value"]) <= 4 * payoff.mean_error[-1] + bias


@pytest.mark.parametrize(
    "size",
    [stats.gamma(0.5), stats.uniform(-1, 3), stats.poisson(2), stats.laplace(0.3), stats.t(9), 0.7],
    ids=["gamma", "uniform", "poisson", "laplace", "student", "fixed"],
)
def test_jumps_of_any_law_add_its_second_moment(size):
    mean, square = (size, size**2) if isinstance(size, float) else (size.mean(), size.moment(2))
    jumps = PoissonJumps(1.5, size, lambda t, x, size: x + size)
    total = LinearEquation(horizon=1, axis=Axis(-9, 9), terminal=np.square, volatility=0.5, poisson=jumps, start=0)
    assert agrees(pdesolve.solve(total, tol=1e-4), 0.25 + 1.5 * square + (1.5 * mean) ** 2)


def test_jumps_keep_second_order():
    assert pdesolve.converge(replace(PUT, poisson=CRASHES), skip=1, levels=4).order == pytest.approx(2, abs=0.15)


def test_the_points_of_the_fft_grow_in_proportion_to_the_nodes(monkeypatch):
    counts, build = [], Convolution.__init__
    monkeypatch.setattr(
        Convolution, "__init__", lambda self, *given: (build(self, *given), counts.append(self.count))[0]
    )
    for level in (2, 5):
        pdesolve.Resolution(pdesolve.Grid(nodes=41, steps=4), level=level).solve(replace(PUT, poisson=CRASHES))
    assert 7 < counts[1] / counts[0] <= 8


def test_jumps_work_beside_a_control():
    """The jump takes a fifth of her wealth whatever she holds, so it only scales her utility."""
    investor = ControlEquation(
        horizon=2.0,
        axis=Axis(0.1, 10, log=True),
        terminal=lambda x: -1 / x,
        controls={"share": Control(0, 1)},
        drift=lambda t, x, share: (0.02 + 0.04 * share) * x,
        volatility=lambda t, x, share: 0.2 * share * x,
        poisson=PoissonJumps(0.3, 0.8, lambda t, x, size: x * size),
        start=1.0,
    )
    assert agrees(pdesolve.solve(investor), -math.exp(2 * (0.3 * 0.25 - 0.03)))


def test_a_put_in_two_regimes_has_the_published_price():
    """The first example of Khaliq and Liu (2009)."""
    solution = pdesolve.solve(SWITCHING, tol=1e-4)
    assert agrees(solution, 1.9720, 1e-4)
    calm, wild = (solution.boundary.upper[0, regime] for regime in (1, 0))
    assert wild < calm < 9
    assert earns_its_value(solution, 0.005)
    assert len(solution.plot("boundary").axes) == 2
    with pytest.raises(InputError, match="regime must be a whole number"):
        solution.value(0, 9, 0.5)


def test_an_impulse_on_a_date_is_taken_where_it_pays_its_cost():
    solution, edge = pdesolve.solve(RESET, tol=1e-4), math.sqrt(0.5)
    assert agrees(solution, 1 + stats.chi2(3).cdf(0.5) + 0.5 * 2 * stats.norm.sf(edge))
    assert solution.policy(1.0, [0.5, 2.0, -1.3])["impulse"] == pytest.approx([0, -2, 1.3], abs=1e-3)
    assert solution.policy(0.9, 2.0)["impulse"] == 0
    assert earns_its_value(solution)


def test_an_impulse_policy_is_saved_and_drawn(tmp_path):
    pdesolve.solve(RESET, tol=1e-3).save(tmp_path / "reset.nc")
    loaded = pdesolve.load(tmp_path / "reset.nc")
    assert loaded.policy(1.0, 2.0)["impulse"] == pytest.approx(-2, abs=1e-2)
    assert "Impulse" in loaded.plot("impulse").axes[0].get_title(loc="left")


def test_a_control_and_impulses_together_reach_quantpdes_limit():
    """Azimzadeh and Forsyth (2016), the exchange rate."""
    intervention = ControlEquation(
        horizon=10.0,
        axis=Axis(-2, 2),
        controls={"q": Control(-0.07, 0.07, best=lambda t, x, v, v_x, v_xx: v_x / 24)},
        drift=lambda t, x, q: -0.25 * q,
        volatility=0.3,
        source=lambda t, x, q: x**2 + 3 * q**2,
        discount=0.02,
        impulse=Impulse(Control(-4, 4), lambda t, x, size: x + size, lambda t, x, size: 0.1 + np.abs(size)),
        minimise=True,
        start=0.0,
    )

    class ExchangeRate(pdesolve.Problem):
        @pdesolve.grid_method("hjb", vetted=True, steps=3)
        def equation(self, resolution):
            return intervention

    assert agrees(pdesolve.solve(ExchangeRate(), tol=2e-3), 1.5971, 1e-4)


def test_a_knock_out_on_a_date_and_a_dated_reward():
    walk = LinearEquation(
        horizon=2.0,
        axis=Axis(-7, 7),
        volatility=1.0,
        terminal=1.0,
        knock_outs=[KnockOut(1.0, upper=0.3, value=5.0)],
        jumps=[Jump(1.5, lambda x: x, reward=2.0)],
        start=0.0,
    )
    solution = pdesolve.solve(walk)
    assert agrees(solution, 3 + 2 * stats.norm.sf(0.3))
    assert earns_its_value(solution)


def test_simulated_jumps_and_a_jump_past_an_edge_earn_the_value():
    barred = replace(
        PUT, axis=Axis(70, 1000, log=True), poisson=CRASHES, edges=(Dirichlet(lambda t, x: 70 - x), Linear())
    )
    assert earns_its_value(pdesolve.solve(barred, tol=1e-4), 0.02)


def test_simulation_follows_the_other_partys_stopping():
    assert earns_its_value(pdesolve.solve(replace(PUT, upper_obstacle=12.0), tol=1e-3), 0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Regimes([[-1, 1], [0.5, 0.5]]), "generator: row 1 sums to 1.*set its diagonal entry to -0.5"),
        (lambda: Regimes([[1, -1], [1, -1]]), "generator: row 0 has a negative rate"),
        (lambda: Regimes([[0, 0, 0]]), "generator must be a square matrix"),
        (lambda: replace(SWITCHING, start=(9, 2)), "regime from 0 to 1"),
        (lambda: PoissonJumps(-1, 0.1, max), "intensity must be a number of at least 0"),
        (lambda: PoissonJumps(1, "normal", max), "size must be a number, or a SciPy distribution"),
        (lambda: replace(PUT, poisson=replace(CRASHES, size=stats.t(5))), "poisson: .*no finite mean"),
        (lambda: replace(PUT, poisson=replace(CRASHES, size=stats.expon(scale=1.2))), "poisson: .*no finite mean"),
        (lambda: replace(RESET, impulse=replace(RESET.impulse, reward=-0.1, times=None)), "impulse.*without end"),
        (lambda: replace(RESET, impulse=replace(RESET.impulse, times=[3.0])), "impulse: times must lie"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((InputError, pdesolve.IllPosedError), match=message):
        pdesolve.solve(make())
