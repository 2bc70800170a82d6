"""`pdesolve implied`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from pdesolve.cli import batch
from pdesolve.cli.arguments import request
from pdesolve.plots.formats import image_format

MarketFlags = Annotated[
    str,
    Parameter(
        help="Parameters of american-option that the file lacks, such as --spot 226, --rate 4% or --rate curve.csv, "
        "--valuation-date 2025-03-07, --dividends dividends.csv and --exercise european.",
        allow_leading_hyphen=True,
    ),
]


def implied(
    file: Path,
    /,
    *,
    output: batch.OutputOption = None,
    plot: Path | None = None,
    method: Literal["integral", "pde"] | None = None,
    tol: float | None = None,
    keep: batch.KeepOption = None,
    mapped: batch.MapOption = None,
    decimal: batch.DecimalOption = None,
    encoding: batch.EncodingOption = None,
    sheet: batch.SheetOption = None,
    european: batch.EuropeanOption = False,
    workers: batch.WorkersOption = None,
    scheduler: batch.SchedulerOption = None,
    **params: MarketFlags,
) -> int:
    """Find the volatility that each quote in a table implies. Exits with 1 if a row has none.

    Parameters
    ----------
    file
        A .csv, .tsv or .xlsx file of options, with a price or a bid and an ask for each.
    plot
        Write a plot of the smile to this .png, .svg or .pdf file.
    method
        How options are priced; by default integral, and pde where that does not apply.
    tol
        The largest error of a price, relative to the larger of its spot and strike. By default 1e-6.
    """
    from pdesolve.batches.batch import open_source
    from pdesolve.batches.chains.implied import imply
    from pdesolve.batches.chains.quotes import QuoteJob
    from pdesolve.batches.running import Run

    job = QuoteJob.make(request("american-option", params).params, method, tol)
    if plot:
        image_format(plot)
    with batch.output_or_print(output) as path:
        run = Run(path, european, workers, scheduler, progress=True)
        options = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
        source = open_source(job, file, run, keep or (), batch.headings_in(mapped), **options)
        result, is_plotted = imply(job, source, run, plot)
    status = batch.summarise(result, output)
    if plot:
        said = f"Wrote {plot}" if is_plotted else f"No row has a volatility, so {plot} is not written."
        print(said, file=sys.stdout if output and is_plotted else sys.stderr)
    return status
