"""The lane kernel against the plain sweep in C, and a count of the vector instructions in the book kernels.

python benchmarks/lane_kernel.py [--assembly]
"""

import argparse
import ctypes
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np
from sample_book import best_seconds, sample_book

from pdesolve import price_options
from pdesolve.books import lane_kernel
from pdesolve.books.lane_grid import GridScheme, schedule
from pdesolve.books.periods import FOR_EVER
from pdesolve.finance.vanilla import premium_kernel
from pdesolve.finance.vanilla.options import Options
from pdesolve.finance.vanilla.symmetry import as_puts
from pdesolve.kernels.lanes import in_lanes, workspace

CELLS, STEPS, REPEATS, LANES = 256, 80, 64, 8


def _block() -> Any:
    book = sample_book(LANES)
    # With no yield every put can reach its boundary, so every lane has an obstacle.
    book |= {"dividend_yield": np.zeros(LANES), "spot": np.minimum(book["spot"], book["strike"])}
    puts = as_puts(Options(call=np.zeros(LANES, dtype=bool), american=np.ones(LANES, dtype=bool), **book))
    return GridScheme(puts, 1e-6, LANES).inputs


def _ours() -> tuple[float, Any]:
    inputs, work = np.tile(_block(), REPEATS), workspace(lane_kernel.WORK_ROWS, CELLS + 1, LANES)
    inputs, lanes, out = (in_lanes(matrix, LANES) for matrix in (inputs, work, np.empty((4, inputs.shape[1]))))
    seconds = best_seconds(lambda: lane_kernel.march(inputs, CELLS, FOR_EVER, schedule(STEPS), lanes, out), 10)
    return 1e9 * seconds / (CELLS * STEPS * LANES * REPEATS), work


def nanoseconds_per_node() -> float:
    """For each node and step of one put, with the setting up and the reading of results included."""
    return _ours()[0]


def _in_c(solved: Any) -> float:
    """The same figure for the time loop alone, in C, after checking that it gives the same solution."""
    inputs, weights, work = _block(), schedule(STEPS), workspace(lane_kernel.WORK_ROWS, CELLS + 1, LANES)
    work[:] = solved
    nodes, lower, upper, source, ratios, even, odd, payoff = work[:8]
    spots = np.exp(nodes.reshape(-1, LANES)[[0, CELLS]])
    times = weights[:, :1, None] * inputs[lane_kernel.MATURITY]
    forward = np.expm1(-inputs[lane_kernel.RATE] * times) - np.expm1(-inputs[lane_kernel.YIELD] * times) * spots
    edges = np.maximum(np.maximum(forward, spots - 1), 0.0)
    payoff[:] = np.maximum(np.expm1(nodes), 0.0)
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "lane_kernel.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, Path(__file__).with_suffix(".c"), "-o", library, "-lm"], check=True)
        march = ctypes.CDLL(str(library)).march
    arrays = (weights, inputs, edges, payoff, lower, upper, source, ratios, even, odd)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    seconds = best_seconds(lambda: march(CELLS, STEPS, REPEATS, *pointers), 10)
    np.testing.assert_allclose(work[5:7], solved[5:7], atol=1e-11)
    return 1e9 * seconds / (CELLS * STEPS * LANES * REPEATS)


def compare_with_c() -> None:
    ours, work = _ours()
    in_c = _in_c(work)
    print(f"Lane kernel: {ours:.2f} ns a node and step; C: {in_c:.2f} ns; {in_c / ours:.2f} times as fast as C.")


def count_instructions() -> None:
    """Compile each kernel afresh, since the cache keeps no assembly, and read its x86 code."""
    for method in ("pde", "integral"):
        price_options(**sample_book(1), method=method)
    for kernel in (lane_kernel.march, premium_kernel.find_boundaries, premium_kernel.premiums, premium_kernel.european):
        fresh = numba.jit(kernel.signatures[0], **kernel.targetoptions)(kernel.py_func)
        code = fresh.inspect_asm(fresh.signatures[0])
        operation = r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"
        packed, scalar = (len(re.findall(operation + ending, code)) for ending in (r"pd\b", r"sd\b"))
        library_calls = len(re.findall(r"\b(?:exp|expm1|log|erfc?|pow)\b", code))
        print(f"{kernel.__name__}: {packed} vector and {scalar} scalar operations, {library_calls} calls of libm")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assembly", action="store_true", help="count the instructions instead of timing")
    if parser.parse_args().assembly:
        count_instructions()
    else:
        compare_with_c()
