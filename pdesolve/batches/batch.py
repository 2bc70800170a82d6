"""Solving one problem for each row of a table."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pdesolve.batches.job import Job, ProblemLike, make_job
from pdesolve.batches.result import BatchResult
from pdesolve.batches.running import Run
from pdesolve.batches.sources import Choices, Source, file_source, memory_source
from pdesolve.questions import Question
from pdesolve.solving import GridLike


def batch(
    problem: ProblemLike,
    rows: Any,
    output: str | PathLike[str] | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    method: str | None = None,
    tol: float | None = None,
    grid: GridLike = None,
    results: str | Sequence[str] | None = None,
    find: str | None = None,
    target: Mapping[str, float | str] | None = None,
    between: Sequence[float] | None = None,
    sensitivity: str | Sequence[str] = (),
    keep: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    european: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> BatchResult:
    """Solve a problem once for each row. A row that fails gets a status, and the others go on.

    Parameters
    ----------
    problem
        A registered name, a problem file, a model's .py file, a Problem class, or a problem whose parameters
        hold where a row gives none.
    rows
        A .csv, .tsv or .xlsx file, a DataFrame, a mapping of columns, or a list of mappings. Columns named
        after parameters are read, as are the usual ones of option chains and members. The others pass through.
    output
        A .csv, .tsv or .xlsx file. Rows are then streamed to disk, and the same call resumes after a kill.
    params
        Parameters for all rows. A row's own cell comes first.
    method, tol, grid
        As for `solve`.
    results
        The results wanted. By default all; for plain options, the price and the Greeks.
    find, target, between, sensitivity
        A parameter to find for each row, as `pdesolve.find` does, and those to differentiate by, as `solve` does.
    keep
        Columns to pass through unread, although they look like parameters.
    columns
        The parameter that each of some headings stands for, with any unit, as in {"Vola": "volatility (%)"}.
    decimal, encoding, sheet
        For a file that does not show them: "point" or "comma", a name such as "cp1251", a sheet's name.
    european
        Write semicolons and decimal commas.
    workers
        How many cores to use. By default all.
    scheduler
        The address of a Dask scheduler, or a `distributed.Client`, to solve on instead.
    progress
        Show progress, and how the columns were read, on standard error.

    Raises
    ------
    InputError
        For a mistake that is not in one row.

    Returns
    -------
    BatchResult
        The rows with their results, errors and statuses.

    Examples
    --------
    >>> priced = pdesolve.batch("american-option", {"spot": [90, 100]}, progress=False)
    >>> priced["price"].round(2).tolist()
    [11.49, 6.09]
    """
    question = Question(find, target, between, [sensitivity] if isinstance(sensitivity, str) else sensitivity)
    job = make_job(problem, params, method, tol, grid, results, prefers_book=True, question=question)
    run = Run(output, european, workers, scheduler, progress)
    source = open_source(job, rows, run, keep, columns, decimal=decimal, encoding=encoding, sheet=sheet)
    result = BatchResult()
    run(job, source, result)
    return result


def open_source(
    job: Job, rows: Any, run: Run, keep: Collection[str], columns: Mapping[str, str] | None, **options: Any
) -> Source:
    choices = Choices([keep] if isinstance(keep, str) else keep, columns or {})
    to_workbook = run.output is not None and Path(run.output).suffix.lower() == ".xlsx"
    if isinstance(rows, str | PathLike):
        return file_source(job, rows, choices, run.european, to_workbook, **options)
    return memory_source(job, rows, choices, to_workbook)
