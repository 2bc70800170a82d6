"""`pdesolve batch`, and what it shares with `sweep` and `implied`."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from pdesolve.cli.arguments import (
    BetweenOption,
    FindOption,
    GridOption,
    MethodOption,
    ParameterFlags,
    ProblemArgument,
    Request,
    SensitivityOption,
    TargetOption,
    TolOption,
    names_in,
    question,
    request,
)
from pdesolve.cli.output import DONE, FAILED
from pdesolve.core.errors import InputError

if TYPE_CHECKING:
    from pdesolve.batches.result import BatchResult

OutputOption = Annotated[
    Path | None,
    Parameter(name=("--output", "-o"), help="The .csv, .tsv or .xlsx file to write. By default CSV is printed."),
]
ResultsOption = Annotated[str | None, Parameter(help="The results wanted, such as price,delta. By default all.")]
EuropeanOption = Annotated[bool, Parameter(help="Write semicolons and decimal commas.")]
WorkersOption = Annotated[int | None, Parameter(help="How many cores to use. By default all.")]
SchedulerOption = Annotated[str | None, Parameter(help="The address of a Dask scheduler to solve on.")]
KeepOption = Annotated[
    list[str] | None, Parameter(help="A column of your own that looks like a parameter. Repeat it for several.")
]
MapOption = Annotated[
    list[str] | None,
    Parameter(
        name="--map", help='HEADING=parameter, with any unit, as in "Vola=volatility (%)". Repeat it for several.'
    ),
]
DecimalOption = Annotated[
    Literal["point", "comma"] | None,
    Parameter(help="The decimal mark, for numbers such as 1,234 where the file does not show it."),
]
EncodingOption = Annotated[
    str | None, Parameter(help="The file's encoding, such as cp1251, if it is neither Unicode nor Windows-1252.")
]
SheetOption = Annotated[str | None, Parameter(help="The sheet of a workbook.")]


def batch(
    problem: ProblemArgument,
    file: Path,
    /,
    *,
    output: OutputOption = None,
    method: MethodOption = None,
    tol: TolOption = None,
    grid: GridOption = None,
    results: ResultsOption = None,
    find: FindOption = None,
    target: TargetOption = None,
    between: BetweenOption = None,
    sensitivity: SensitivityOption = None,
    keep: KeepOption = None,
    mapped: MapOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    european: EuropeanOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    **params: ParameterFlags,
) -> int:
    """Solve a problem for each row of a table. Run it again to resume. Exits with 1 if a row fails.

    Parameters
    ----------
    file
        A .csv, .tsv or .xlsx file, with a column for each parameter that varies.
    """
    from pdesolve.batches.batch import batch as run

    asked = request(problem, params, method, tol, grid)
    with output_or_print(output) as path:
        result = run(
            asked.model,
            file,
            path,
            **solve_settings(asked),
            results=names_in(results),
            **question(find, target, between, sensitivity),
            keep=keep or (),
            columns=headings_in(mapped),
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            european=european,
            workers=workers,
            scheduler=scheduler,
        )
    return summarise(result, output)


def solve_settings(asked: Request) -> dict[str, Any]:
    """The arguments of `batch` and `sweep` that say what each row is to solve, and how."""
    return {"params": asked.params, "method": asked.method, "tol": asked.tol, "grid": asked.grid}


@contextmanager
def output_or_print(output: Path | None) -> Iterator[Path]:
    """`output`, or a temporary CSV file that is printed at the end."""
    if output is not None:
        try:
            yield output
        except KeyboardInterrupt:
            print("The finished rows are kept. Run the same command again to resume.", file=sys.stderr)
            raise
        return
    with tempfile.TemporaryDirectory() as folder:
        yield (path := Path(folder, "table.csv"))
        with path.open("rb") as table:
            sys.stdout.flush()
            shutil.copyfileobj(table, sys.stdout.buffer)
            sys.stdout.flush()


def headings_in(pairs: list[str] | None) -> dict[str, str]:
    """The parameter for each heading. A heading may itself hold an equals sign."""
    found: dict[str, str] = {}
    for pair in pairs or ():
        heading, _, name = (part.strip() for part in pair.rpartition("="))
        if not heading or not name:
            raise InputError(f"--map {pair!r}: write HEADING=parameter, as in --map Vol=volatility.")
        if found.setdefault(heading, name) != name:
            raise InputError(f"--map gives {heading!r} to both {found[heading]} and {name}. Keep one of the two.")
    return found


def summarise(result: "BatchResult", output: Path | None) -> int:
    for place, status in result.failures:
        print(f"Entry {place + 1:,} {status}", file=sys.stderr)
    counts = {
        "ok": result.rows - result.failed - result.warned,
        "with a warning": result.warned,
        "failed": result.failed,
    }
    tally = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    if output is None:
        print(f"Rows: {tally}.", file=sys.stderr)
    else:
        print(f"Wrote {output}. Rows: {tally}.")
    return FAILED if result.failed else DONE
