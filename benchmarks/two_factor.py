"""Heston's American put against QuantLib's finite differences; the options' default solves; and larger grids.

python benchmarks/two_factor.py
"""

import subprocess
import sys
import warnings
from functools import partial

import QuantLib as ql
from default_solves import peak_megabytes
from sample_book import best_seconds

import pdesolve

# Computed independently, to about 3e-5.
REFERENCE = 5.98708
QUANTLIB_GRID = {"steps": 800, "spot nodes": 400, "variance nodes": 100}
_FRESH_PROCESS = """
import resource, sys, pdesolve
seconds = min(pdesolve.solve(pdesolve.problem(sys.argv[1])).stats["seconds"] for _ in range(4))
pdesolve.solve(pdesolve.problem(sys.argv[1])).boundary
print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def quantlib():
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, level, days)) for level in (0.05, 0.0))
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 1.5, 0.04, 0.3, -0.7)
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 365))
    put.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *QUANTLIB_GRID.values()))
    return best_seconds(put.recalculate, 2), abs(put.NPV() - REFERENCE)


def against_quantlib():
    peer, peer_error = quantlib()
    print(f"QuantLib, {QUANTLIB_GRID}: {peer:.2f} s, error {peer_error:.1e}")
    for tol in (1e-3, 1e-4, 1e-5, 1e-6):
        solve = partial(pdesolve.solve, pdesolve.problem("heston-option"), tol=tol)
        found, seconds = solve(), best_seconds(solve, 10)
        error, estimate = abs(found.results["price"] - REFERENCE), found.errors["price"]
        ratio = f"{peer / seconds:,.0f} times as fast" if error <= peer_error else "less accurate"
        print(f"tol {tol:g}: {1e3 * seconds:.1f} ms, error {error:.1e}, estimate {estimate:.1e}, {ratio}")


def defaults():
    for name in ("heston-option", "stochastic-rate-option", "two-asset-option"):
        run = subprocess.run([sys.executable, "-c", _FRESH_PROCESS, name], capture_output=True, check=True)
        seconds, peak = map(float, run.stdout.split())
        megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
        print(f"Default {name}: {seconds:.2f} s; {megabytes:.0f} MB at the peak of a fresh process")


def scaling():
    put, grid = pdesolve.problem("heston-option"), {"nodes": 161, "path_nodes": 65, "steps": 40}
    usual = partial(pdesolve.solve, put, grid=grid)
    for grown, size in grid.items():
        large = partial(pdesolve.solve, put, grid=grid | {grown: 10 * size})
        time, memory = best_seconds(large, 2) / best_seconds(usual, 5), peak_megabytes(large) / peak_megabytes(usual)
        print(f"Ten times the {grown}: {time:.1f} times the time and {memory:.1f} times the memory")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdesolve.AccuracyWarning)
    defaults()  # First, since a child's peak memory starts at its parent's.
    against_quantlib()
    scaling()
