"""From a table of quotes to a table of volatilities, and a plot of the smile."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdesolve.batches.chains.quotes import QuoteJob
from pdesolve.batches.chains.smile import Point, smile_charts
from pdesolve.batches.job import FAILED, OK, Row
from pdesolve.batches.result import BatchResult
from pdesolve.batches.running import Run
from pdesolve.batches.sources import Source
from pdesolve.finance.dates import CALENDAR


def imply(job: QuoteJob, source: Source, run: Run, plot: Path | None) -> tuple[BatchResult, bool]:
    """The rows with their volatilities, and whether there was a smile to plot."""
    contracts, result = [], BatchResult()

    def noted(rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            terms: dict[str, Any] = {"kind": "put"} | job.params | row.params
            contracts.append([terms.get(name) for name in Point._fields[:4]])
            yield row

    # Where each row has its own day, its remarks say how the curves were read.
    notes = source.notes + (job.readings(source.facts) if set(CALENDAR).isdisjoint(source.varying) else [])
    run(job, replace(source, rows=noted(source.rows) if plot else source.rows, notes=notes), result)
    if plot is None or result.failed == result.rows:
        return result, False
    from pdesolve.plots.drawing import draw

    volatility, _, statuses, _ = result.columns[-4:]  # By place, since they may have been given a prefix.
    found = zip(contracts, result[volatility], result[statuses], strict=True)
    points = [Point._make([*terms, vol, status != OK]) for terms, vol, status in found if not status.startswith(FAILED)]
    draw(smile_charts(points), path=plot)
    return result, True
