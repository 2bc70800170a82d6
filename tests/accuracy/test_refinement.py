import math
import pickle
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

import pdesolve
from pdesolve import AccuracyWarning, ConvergenceError, InputError, problem, solve
from pdesolve.accuracy.extrapolation import limit
from pdesolve.validation.stress import studies

PUT = problem("american-option")
PRICE = 6.090370591


@pytest.mark.parametrize(
    ("error", "extrapolated"),
    [
        (lambda h: h**2 + h**4, True),
        (lambda h: h**2 - h**3, True),
        (lambda h: h, False),
        (lambda h: h**0.5, False),
        (lambda h: h**2 * math.cos(math.pi * math.log2(h)), False),
    ],
)
def test_extrapolation_only_where_the_order_supports_it(error, extrapolated):
    found, was_extrapolated, _ = limit([error(2.0**-level) for level in range(2, 7)], order=2)
    assert was_extrapolated == extrapolated
    assert abs(found.value) <= found.error < 50 * abs(found.value)


def test_limits_that_fit_a_pattern_after_a_slow_start_are_doubted():
    # The errors of a Heston call with a correlation of 0.99, whose changes shrink by 1.8 and then 3.5.
    found = limit([-0.66803, -0.27717, -0.05879, 0.00279], order=2).estimate
    assert abs(found.value) <= found.error


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-8])
def test_the_estimate_covers_the_error_and_meets_the_tolerance(tol):
    solution = solve(PUT, tol=tol)
    assert abs(solution.results["price"] - PRICE) <= solution.errors["price"] <= 100 * tol
    assert {type(number) for number in (*solution.results.values(), *solution.errors.values())} == {float}


def test_work_at_the_default_tolerance_is_bounded():
    assert solve(PUT).stats["work"] < 120_000


@pytest.mark.parametrize("grid", [{"nodes": 200, "steps": 50}, {"nodes": 333}, {"steps": 900, "scheme": "implicit"}])
def test_a_given_grid_is_used_and_its_error_is_known(grid):
    solution = solve(PUT, grid=grid)
    assert grid.items() <= solution.stats.items()
    assert 1 <= solution.errors["price"] / abs(solution.results["price"] - PRICE) < 30


def test_a_given_grid_that_misses_a_given_tolerance_warns():
    with pytest.warns(AccuracyWarning, match="too coarse"):
        assert solve(PUT, tol=1e-8, grid={"nodes": 101, "steps": 20}).stats["warnings"]


def test_an_unreachable_tolerance_is_refused_after_little_work():
    with pytest.raises(ConvergenceError, match=r"on \d{3,4} nodes.*Ask for tol"):
        solve(PUT, tol=1e-12)


@pytest.mark.parametrize("tol", [0, -1, math.nan, math.inf, "1e-6", True, 1e-20])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(InputError, match="tol"):
        solve(PUT, tol=tol)


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_grid_past_the_limits_is_refused_before_allocating():
    def refused():
        with pytest.raises(InputError, match="limit"):
            solve(PUT, grid={"nodes": 1_000_000, "steps": 1_000_000})

    assert peak_memory(refused) < 1e6


def test_memory_does_not_grow_with_nodes_times_steps():
    call = problem("american-option", kind="call", dividend_yield=0.03)
    solve(call)
    few, many = (peak_memory(lambda n=n: solve(call, grid={"nodes": 1001, "steps": n})) for n in (500, 5000))
    assert many < 1.5 * few


def test_threads_do_not_disturb_each_other():
    options = [problem("american-option", spot=80 + 5 * n, dividends=[[0.5, n]]) for n in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = [solution.results for solution in pool.map(solve, options)]
    assert together == [solve(option).results for option in options]


def test_a_solution_survives_pickling():
    solution = solve(PUT)
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.results == solution.results
    assert copy.boundary.upper.tolist() == solution.boundary.upper.tolist()


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_stops_a_long_solve(tmp_path):
    grid = tmp_path / "long.toml"
    grid.write_text("nodes = 50001\nsteps = 70000")
    script = (
        "import signal, sys, pdesolve; from pdesolve.cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "main(['list']); pdesolve.solve(pdesolve.problem('american-option')); print('ready', flush=True)\n"
        "sys.exit(main(['solve', 'american-option', '--grid', sys.argv[1]]))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, grid], **pipes) as child:
        assert "ready\n" in iter(child.stdout.readline, "")
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        assert child.wait() == 130
        assert "interrupted" in child.stderr.read()


def test_a_typed_class_is_the_registered_problem():
    assert pdesolve.problems.CapitalGuarantee(wealth=5) == problem("capital-guarantee", wealth=5)


def test_a_low_order_that_two_ratios_agree_on_by_chance_is_not_trusted():
    """The switch of this control falls between nodes so that the changes halve twice running."""
    study = next(study for study in studies() if study.label == "bang bang")
    assert all(trial.error <= trial.estimate <= trial.tol * trial.scale for trial in study.trials(43, seed=2031))
