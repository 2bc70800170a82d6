"""The two-state solver against the many-at-once kernel in one state, and the default surrender-guarantee.

python benchmarks/path_state.py
"""

import subprocess
import sys

from lane_kernel import nanoseconds_per_node
from sample_book import best_seconds

import pdesolve
from pdesolve import PathEquation, Resolution
from pdesolve.problems.options.accruing_put import AccruingPut
from pdesolve.problems.options.stochastic_strike_put import _put
from pdesolve.problems.savers.surrender.surrender_guarantee import _fund

GRID = pdesolve.Grid(nodes=401, path_nodes=128, steps=1440, scheme="bdf2")
_FRESH_PROCESS = """
import resource, pdesolve
pdesolve.solve(pdesolve.problem("surrender-guarantee")).boundary
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def cost(equation: PathEquation) -> float:
    """Nanoseconds for each node and step of a whole solve: grids, coefficients, exercise and kept surfaces."""
    resolution = Resolution(GRID, pinned=True)
    stats = equation.solve(resolution).stats
    seconds = best_seconds(lambda: equation.solve(resolution), 3)
    return 1e9 * seconds / (stats["nodes"] * stats["path_nodes"] * stats["steps"])


def main() -> None:
    surrender = pdesolve.problem("surrender-guarantee")
    equations = {
        "American put, constant coefficients": _put(
            pdesolve.problem("stochastic-strike-put", strike_inflow=5), AccruingPut
        ),
        "surrender-guarantee, coefficients from NumPy at every step": _fund(surrender).model,
    }
    peer = nanoseconds_per_node()
    print(f"One state, many at once: {peer:.2f} ns a node and step")
    for name, put in equations.items():
        ours = cost(put.equation())
        print(f"Two states, {name}: {ours:.2f} ns, {ours / peer:.1f} times as much")

    def solve_afresh() -> None:
        _fund.cache_clear()  # It holds the rough solves around which the axes are laid.
        pdesolve.solve(surrender)

    seconds = best_seconds(solve_afresh, 5)
    peak = int(subprocess.run([sys.executable, "-c", _FRESH_PROCESS], capture_output=True, check=True).stdout)
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"Default surrender-guarantee: {seconds:.2f} s; {megabytes:.0f} MB at the peak of a fresh process")


if __name__ == "__main__":
    main()
