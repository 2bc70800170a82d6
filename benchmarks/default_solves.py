"""The default solve of every registered problem, and how time and memory grow with ten times the work.

There is no peer for most of these problems, so the unit is the default American put, timed in the same run.
"""

import tracemalloc
import warnings
from functools import partial

from sample_book import best_seconds, best_solve_seconds

import pdesolve
from pdesolve.problems import registry

# A problem, the settings of its usual size, and the one setting that is then made ten times larger.
SCALED = [
    ("american-option", {}, {"nodes": 2001, "steps": 500}, "nodes"),
    ("american-option", {}, {"nodes": 2001, "steps": 500}, "steps"),
    ("capital-guarantee", {"monitoring": 12}, {"nodes": 401, "steps": 2880}, "steps"),
    ("merton", {}, {"nodes": 401, "steps": 480}, "nodes"),
    ("mean-variance", {"aversion": "constant", "min_share": 0, "max_share": 1}, {"nodes": 201, "steps": 80}, "steps"),
    ("stochastic-strike-put", {}, {"nodes": 201, "path_nodes": 49, "steps": 48}, "steps"),
]


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def defaults():
    unit = best_seconds(partial(pdesolve.solve, pdesolve.problem("american-option")), 20)
    print(f"{'problem':24}{'method':12}{'ms':>10}{'puts':>10}")
    for name in registry.built_in_names():
        for method in registry.problem_class(name).methods():
            # The hjb method of a guarantee has no monitoring dates, and an option's closed form no early exercise.
            params = (
                {"monitoring": "continuous"} if name.startswith(("capital", "surrender")) and method == "hjb" else {}
            )
            params |= {"exercise": "european"} if name.endswith("option") and method == "exact" else {}
            problem = pdesolve.problem(name, **params)
            seconds = best_solve_seconds(problem, 3, method=method)
            print(f"{name:24}{method:12}{1e3 * seconds:10,.1f}{seconds / unit:10,.1f}", flush=True)


def scaling():
    print(f"\n{'problem':24}{'ten times the':16}{'time':>8}{'memory':>8}")
    for name, params, grid, grown in SCALED:
        problem = pdesolve.problem(name, **params)
        usual, large = (partial(pdesolve.solve, problem, grid=grid | {grown: grid[grown] * times}) for times in (1, 10))
        time = best_seconds(large, 2) / best_seconds(usual, 3)
        print(f"{name:24}{grown:16}{time:7.1f}×{peak_megabytes(large) / peak_megabytes(usual):7.1f}×", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdesolve.AccuracyWarning)
    defaults()
    scaling()
