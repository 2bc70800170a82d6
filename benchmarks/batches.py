"""Batches at full size: `python benchmarks/batches.py [european] [million] [kill]`.

Each part runs the real command in a scratch folder, and checks what it wrote.
"""

import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import pdesolve

TERMS = ("spot", "strike", "maturity", "rate", "dividend_yield", "volatility")


def options(count: int) -> dict[str, np.ndarray]:
    """Seeded puts on an index near 1,000, so that some prices have a thousands separator."""
    draw = np.random.default_rng(1)
    ranges = ((800, 1200, 2), (1000, 1000, 0), (1 / 12, 3, 3), (0.01, 0.1, 4), (0, 0.08, 4), (0.1, 0.6, 4))
    return {name: draw.uniform(*ends, count).round(places) for name, (*ends, places) in zip(TERMS, ranges, strict=True)}


def start(folder: Path, *arguments: str) -> psutil.Popen:
    command = [sys.executable, "-m", "pdesolve", "batch", *arguments]
    return psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def measure(run: psutil.Popen) -> str:
    """The time that a command takes, and the peak memory of all its processes together."""
    started, peak, cpu = time.perf_counter(), 0, 0.0
    while run.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [run, *run.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
            cpu = max(cpu, sum(sum(process.cpu_times()[:2]) for process in family))
        time.sleep(0.1)
    assert run.returncode == 0
    return f"{time.perf_counter() - started:.1f} s, {cpu:.1f} s of CPU, peak {peak / 1e6:.0f} MB"


def column(path: Path, name: str) -> Iterator[str]:
    with path.open(newline="", encoding="utf-8") as stream:
        yield from (row[name] for row in csv.DictReader(stream))


def european(folder: Path, count: int = 100_000) -> None:
    book, marks = options(count), str.maketrans(",.", ".,")
    with (folder / "book.csv").open("w", encoding="cp1252", newline="\r\n") as stream:
        print("Optionen März;;;;;;\n\nHändler;Spot;Strike;Maturity;Rate;Dividend Yield;Volatility", file=stream)
        for row, (spot, strike, years, *rates) in enumerate(zip(*book.values(), strict=True)):
            numbers = [f"{spot:,.2f}", f"{strike:,.0f}", f"{years:.3f}", *(f"{rate:.2%}" for rate in rates)]
            print(f"Müller {row};{';'.join(numbers).translate(marks)}", file=stream)
    cost = measure(start(folder, "american-option", "book.csv", "-o", "prices.csv"))
    prices = np.fromiter(map(float, column(folder / "prices.csv", "price")), float)
    reference = pdesolve.price_options(**book, method="integral", tol=1e-8).price
    gaps = np.abs(prices - reference) / np.maximum(book["spot"], book["strike"])
    print(f"{count:,} options from a European CSV file, with Greeks: {cost}")
    print(f"against the integral method: worst {gaps.max():.1e} of the scale, {np.sum(gaps > 1e-6)} above 1e-6")


def million(folder: Path) -> None:
    for count in (100_000, 1_000_000):
        table = np.column_stack([np.arange(count), *options(count).values()])
        np.savetxt(folder / "book.csv", table, "%.10g", ",", header=",".join(["id", *TERMS]), comments="")
        flags = "--method", "integral", "--results", "price"
        cost = measure(start(folder, "american-option", "book.csv", "-o", "prices.csv", *flags))
        assert list(map(int, column(folder / "prices.csv", "id"))) == list(range(count))
        print(f"{count:,} options, prices by the integral method: {cost}")


def kill(folder: Path, count: int = 1000) -> None:
    draw = np.random.default_rng(1)
    ranges = ((0, 200_000), (25_000, 90_000), (1, 9), (2, 9))
    table = np.column_stack([np.arange(count), *(draw.integers(*ends, count) for ends in ranges)])
    np.savetxt(folder / "members.csv", table, "%d", ",", header="id,wealth,income,horizon,risk_aversion", comments="")

    def kept() -> int:
        return sum(journal.read_bytes().count(b'"ok"') for journal in folder.glob("*.partial"))

    run = start(folder, "capital-guarantee", "members.csv", "-o", "resumed.csv")
    while kept() < count / 2 and run.poll() is None:
        time.sleep(0.1)
    run.kill()
    run.wait()
    done = kept()
    rest = measure(start(folder, "capital-guarantee", "members.csv", "-o", "resumed.csv"))
    assert 0 < done < count and list(map(int, column(folder / "resumed.csv", "id"))) == list(range(count))
    shares = list(map(float, column(folder / "resumed.csv", "fund_share")))
    for row in {*range(0, count, 50), done - 1, done}:
        member = dict(zip(("wealth", "income", "horizon", "risk_aversion"), table[row, 1:], strict=True))
        assert shares[row] == pdesolve.solve(pdesolve.problem("capital-guarantee", **member)).results["fund_share"]
    print(f"{count:,} members, killed after {done}; the rest took {rest}; no row is lost or repeated")


if __name__ == "__main__":
    PARTS = {"european": european, "million": million, "kill": kill}
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
