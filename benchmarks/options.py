"""Error against time on a seeded book of American puts: pdesolve and QuantLib in one run, one thread each.

python benchmarks/options.py [--small] [--plot docs/images/options-benchmark.png]
"""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from lane_kernel import compare_with_c
from sample_book import DAYS_A_YEAR, best_seconds, sample_book

import pdesolve
from pdesolve.core.charts import Chart, Line
from pdesolve.plots.drawing import draw

COMPARED = 256
QDFP = {"fast": ql.QdFpAmericanEngine.fastScheme(), "accurate": ql.QdFpAmericanEngine.accurateScheme()}


class Run(NamedTuple):
    setting: str
    seconds: float  # For each option.
    prices: Any  # Of the first options of the book.


def quantlib(setting: str, engine: Callable[[Any], Any], count: int, repeats: int = 1) -> Run:
    """Only the call that prices is timed."""
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    options = []
    for spot, strike, rate, dividend_yield, volatility, maturity in zip(*sample_book(count).values(), strict=True):
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            *(ql.YieldTermStructureHandle(ql.FlatForward(today, level, days)) for level in (dividend_yield, rate)),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days)),
        )
        exercise = ql.AmericanExercise(today, today + round(maturity * DAYS_A_YEAR))
        options.append(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise))
        options[-1].setPricingEngine(engine(process))
    seconds = best_seconds(lambda: [option.recalculate() for option in options], repeats)
    return Run(setting, seconds / count, np.array([option.NPV() for option in options]))


def as_book(method: str, tol: float, size: int) -> Run:
    price = partial(pdesolve.price_options, **sample_book(size), method=method, tol=tol, threads=1)
    prices = price().price[:COMPARED]
    return Run(f"tol {tol:g}", best_seconds(price) / size, prices)


def one_by_one(tol: float, count: int) -> Run:
    book = sample_book(count)
    puts = [pdesolve.problem("american-option", **{name: book[name][i] for name in book}) for i in range(count)]
    prices = np.array([pdesolve.solve(put, tol=tol).results["price"] for put in puts])
    return Run(f"tol {tol:g}", best_seconds(lambda: [pdesolve.solve(put, tol=tol) for put in puts], 2) / count, prices)


def measure(small: bool) -> dict[str, list[Run]]:
    size, slow_count = (8192, 8) if small else (32768, 32)
    grids = [(400, 100), (1600, 400), (6400, 800)]
    return {
        "QuantLib finite differences": [
            quantlib(
                "{} × {}".format(*grid), lambda on, grid=grid: ql.FdBlackScholesVanillaEngine(on, *grid), slow_count
            )
            for grid in grids
        ],
        "QuantLib QdFp": [
            quantlib(name, lambda process, scheme=scheme: ql.QdFpAmericanEngine(process, scheme), COMPARED, 5)
            for name, scheme in QDFP.items()
        ],
        "pde, one problem": [one_by_one(tol, slow_count) for tol in (1e-4, 1e-5, 1e-6)],
        "pde, a book": [
            as_book("pde", tol, max(size // cut, COMPARED))
            for tol, cut in ((1e-4, 1), (1e-5, 1), (1e-6, 8), (1e-7, 64))
        ],
        "integral, a book": [
            as_book("integral", tol, size // cut) for tol, cut in ((1e-4, 1), (1e-6, 1), (1e-7, 4), (1e-8, 4))
        ],
    }


def report(runs: dict[str, list[Run]], plot: str | None) -> None:
    finest = ql.QdFpAmericanEngine.highPrecisionScheme()
    reference = quantlib("", lambda process: ql.QdFpAmericanEngine(process, finest), COMPARED).prices

    def error(run: Run, count: int = COMPARED) -> float:
        count = min(count, len(run.prices))
        return float(np.sqrt(np.mean((run.prices[:count] - reference[:count]) ** 2)))

    print(f"{'engine':30}{'setting':14}{'puts':>5}{'rms error':>11}{'µs each':>12}")
    for engine, its_runs in runs.items():
        for run in its_runs:
            print(f"{engine:30}{run.setting:14}{len(run.prices):5}{error(run):11.1e}{1e6 * run.seconds:12,.1f}")
    print("\nOur quickest setting whose error is no larger than theirs on the same puts:")
    grid, (fast, accurate) = runs["QuantLib finite differences"][-1], runs["QuantLib QdFp"]
    pairs = [
        ("pde, a book", grid),
        ("pde, one problem", grid),
        ("integral, a book", fast),
        ("integral, a book", accurate),
    ]
    for engine, theirs in pairs:
        as_good = [run for run in runs[engine] if error(run, len(theirs.prices)) <= error(theirs)]
        ours = min(as_good, key=lambda run: run.seconds, default=None)
        verdict = f"{theirs.seconds / ours.seconds:,.1f} times as fast at {ours.setting}" if ours else "none"
        print(f"  {engine} against {theirs.setting}: {verdict}")
    if plot:
        lines = [
            Line([1e6 * run.seconds for run in its_runs], [error(run) for run in its_runs], engine, "marked")
            for engine, its_runs in runs.items()
        ]
        labels = "time for each option (µs)", "root-mean-square error (strike 100)"
        draw(
            [Chart("American puts, one thread", *labels, lines, y_limits=(5e-8, 0.1), log_x=True, log_y=True)],
            None,
            plot,
        )


def other_jobs() -> None:
    """At the default tolerance."""
    for method in ("pde", "integral"):
        book = sample_book(1024) | {"method": method, "threads": 1}
        priced = pdesolve.price_options(**book, greeks=True)
        quotes, held = priced.price, priced.vega > 0.5
        terms = {name: x[held] if np.ndim(x) else x for name, x in book.items() if name != "volatility"}
        jobs = {
            "with Greeks": (partial(pdesolve.price_options, **book, greeks=True), len(quotes)),
            "implied volatility": (partial(pdesolve.implied_volatility, price=quotes[held], **terms), held.sum()),
            "a book of one": (partial(pdesolve.price_options, **sample_book(1), method=method), 1),
        }
        times = [f"{job} {1e6 * best_seconds(call, 2) / rows:,.0f} µs" for job, (call, rows) in jobs.items()]
        print(f"{method}, for each option: {', '.join(times)}")


def scaling(size: int) -> None:
    """Run in a process of its own, so that the peak memory is the book's."""
    small, large = sample_book(size // 10), sample_book(size)
    for method in ("pde", "integral"):
        price = partial(pdesolve.price_options, method=method, tol=1e-4)
        one, two = (best_seconds(partial(price, **small, threads=threads)) for threads in (1, 2))
        started = time.perf_counter()
        price(**large, threads=1)
        seconds = time.perf_counter() - started
        print(f"{method}: two threads {one / two:.2f} times one; {size:,} rows take {seconds:.1f} s, ", end="")
        print(f"{seconds / one:.1f} times a tenth as many")
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    print(f"Peak memory of the whole process: {kilobytes / 1024:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="smaller books, for a quick look")
    parser.add_argument("--plot", help="where to draw error against time")
    parser.add_argument("--scaling", type=int, metavar="ROWS", help="measure only threads, size and memory")
    arguments = parser.parse_args()
    if arguments.scaling:
        scaling(arguments.scaling)
    else:
        rows = 200_000 if arguments.small else 1_000_000
        subprocess.run([sys.executable, __file__, "--scaling", str(rows)], check=True)
        compare_with_c()
        other_jobs()
        report(measure(arguments.small), arguments.plot)
