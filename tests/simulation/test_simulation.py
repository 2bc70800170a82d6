"""The simulation engine, and the savers' strategies."""

import json
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import pdesolve
from pdesolve import InputError, Quantity, Strategy
from pdesolve.cli import main
from pdesolve.simulation.engine import _follow
from pdesolve.simulation.tally import Tally

GUARANTEES = {
    "monthly floor": ("capital-guarantee", {"horizon": 3}),
    "falling floor": (
        "capital-guarantee",
        {"horizon": 3, "wealth": 5e4, "monitoring": "continuous", "floor": {"times": [0, 1], "values": [4e4, 1e4]}},
    ),
    "nothing left": ("capital-guarantee", {"horizon": 3, "terminal_weight": 0, "monitoring": 4}),
    "return": ("surrender-guarantee", {"horizon": 4, "monitoring": 2, "risk_aversion": 2}),
    "continuous return": ("surrender-guarantee", {"horizon": 4, "monitoring": "continuous"}),
    "no debt": ("surrender-guarantee", {"horizon": 4, "guarantee": "zero", "wealth": 0, "risk_aversion": 1}),
}


class Walk(pdesolve.Problem):
    """A Brownian motion that starts far from 0."""

    @pdesolve.direct_method("none")
    def _none(self, tol):
        return pdesolve.Answer({"start": 1e9}, {"start": 0.0})

    def strategy(self, answer, *, steps=4):
        return Strategy(
            times=pdesolve.Strategy.dates(1.0, steps),
            start={"x": answer.results["start"]},
            advance=lambda step, state, noise: {"x": state["x"] + noise},
            observe=lambda step, state: state,
            quantities={"x": Quantity("position")},
        )


@cache
def solved(case):
    name, params = GUARANTEES[case]
    return pdesolve.solve(pdesolve.problem(name, **params), tol=1e-4)


def test_statistics_and_their_errors_are_those_of_a_normal_law():
    paths = 120_001
    x = pdesolve.solve(Walk()).simulate(paths, 1)["x"]
    exact = stats.norm.ppf(x.levels)
    assert len(x.terminal) == paths and x.maximum[-1] == x.terminal.max()
    assert x.variance[-1] == pytest.approx(np.var(x.terminal, ddof=1))
    assert x.mean_error[-1] == pytest.approx(paths**-0.5, rel=0.02)
    assert x.variance_error[-1] == pytest.approx((2 / paths) ** 0.5, rel=0.03)
    np.testing.assert_allclose(
        x.quantile_errors[-1], (x.levels * (1 - x.levels) / paths) ** 0.5 / stats.norm.pdf(exact), 0.2
    )
    assert np.all(np.abs(x.quantiles[-1] - 1e9 - exact) < 4 * x.quantile_errors[-1])


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_the_error_of_a_variance_survives_any_unit(unit):
    plain, scaled = Tally(np.array([0.5]), 1), Tally(np.array([0.5]), 1)
    errors = []
    for tally, values in ((plain, np.arange(9.0)), (scaled, unit * np.arange(9.0))):
        tally.add(0, values)
        tally.end_block(values)
        errors.append(tally.series(Quantity("utility"), np.zeros(1)).variance_error[0])
    assert errors[1] / unit**2 == pytest.approx(errors[0])


def test_a_seed_repeats():
    first, again, other = (solved("return").simulate(200, seed).to_dict() for seed in (1, 1, 2))
    assert first == again != other


def test_memory_does_not_grow_with_paths_times_steps():
    def peak(paths, steps):
        tracemalloc.start()
        pdesolve.solve(Walk()).simulate(paths, steps=steps, over_time=False)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(50_000, 200) < 1.2 * peak(50_000, 4)
    assert peak(3_000_000, 1) < 1.2 * peak(1_000_000, 1)


def test_dates_land_on_events():
    np.testing.assert_allclose(pdesolve.Strategy.dates(1.0, 3, [0.5, 0.5 + 1e-13, 1.0, 0.0]), [0, 0.25, 0.5, 0.75, 1])


@pytest.mark.parametrize("case", GUARANTEES)
def test_the_guarantee_holds_and_costs_the_budget(case):
    solution = solved(case)
    simulation = solution.simulate(4000, 3, measure="pricing", keep=1000, steps=60)
    wealth, guarantee, budget = (simulation[name] for name in ("wealth", "guarantee", "budget"))
    monitored = np.isin(wealth.time, simulation["surplus"].time)
    assert np.all(wealth.paths[monitored] >= guarantee.paths[monitored])
    assert np.any(simulation["free_wealth"].paths[monitored] < guarantee.paths[monitored])
    assert np.all(np.diff(simulation["fund_share"].paths, axis=0) >= 0)
    total = solution.params["wealth"] + solution.results["human_capital"]
    assert np.all(np.abs(budget.mean - total) < 4 * budget.mean_error + 1e-4 * total)


@pytest.mark.parametrize("case", ["monthly floor", "return"])
def test_trading_the_stock_holding_replicates_wealth(case):
    """An account that only trades and spends as told never sees the put, yet follows the fund plus the put."""
    solution = solved(case)
    strategy = solution.problem.strategy(solution._answer, steps=1, measure="pricing")
    volatility, times, noises = solution.params["volatility"], strategy.times, []

    def advance(step, state, noise):
        noises.append(noise)
        return strategy.advance(step, state, noise)

    seen = {}
    for _, name, values in _follow(replace(strategy, advance=advance), times, 2000, np.random.default_rng(0)):
        seen.setdefault(name, []).append(values)
    deflators = np.exp(-solution.params["rate"] * times[:-1, None])
    gains = np.sum(deflators * np.array(seen["stock_amount"][:-1]) * volatility * noises, axis=0)
    change = seen["budget"][-1] - seen["budget"][0]
    assert np.std(change - gains) < 0.15 * np.std(change)


def test_merton_has_its_lognormal_law():
    merton = pdesolve.solve(pdesolve.problem("merton"), method="exact").simulate(50_000, 1, steps=3)["wealth"]
    assert np.all(np.abs(merton.quantiles[-1, [0, -1]] - [32_519, 169_800]) < 3.5 * merton.quantile_errors[-1, [0, -1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 10**8}, "paths must be"),
        ({"paths": 1e4}, "paths must be"),
        ({"seed": -1}, "seed must be"),
        ({"steps": 0}, "steps must be"),
        ({"paths": 10**7, "steps": 10**4}, "paths times steps"),
        ({"quantiles": [5, 95]}, "probabilities"),
        ({"measure": "neutral"}, "Unknown measure"),
        ({"step": 3}, "Did you mean 'steps'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        solved("return").simulate(**options)


def test_a_problem_with_no_strategy_says_so():
    with pytest.raises(InputError, match="no strategy"):
        pdesolve.solve(pdesolve.problem("american-option")).simulate()


def test_the_command_works_from_a_saved_solution(tmp_path, capsys):
    saved, table, image = (str(tmp_path / name) for name in ("run.nc", "out.csv", "density.png"))
    solved("return").save(saved)
    flags = ["--paths", "300", "--seed", "4", "--quantiles", "5%,0.5", "-o", table, "--plot", image]
    assert main(["simulate", saved, *flags, "--plot-kind", "density", "--json"]) == 0
    expected = solved("return").simulate(300, 4, quantiles=[0.05, 0.5]).to_dict()
    assert json.loads(capsys.readouterr().out)["quantities"] == expected["quantities"]
    assert (
        (tmp_path / "out.csv")
        .read_text()
        .splitlines()[0]
        .endswith("q5,q50,q5_error,q50_error,tail5,tail50,tail5_error,tail50_error,age")
    )
    assert main(["simulate", saved, "--wealth", "1"]) == 2
