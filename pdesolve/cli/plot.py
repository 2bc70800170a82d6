"""`pdesolve plot` and `pdesolve export`, which work from a saved solution."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from pdesolve.cli.arguments import names_in
from pdesolve.cli.batch import EuropeanOption, OutputOption, output_or_print
from pdesolve.plots.formats import image_format

SavedArgument = Annotated[Path, Parameter(help="A file written by `pdesolve solve --save`.")]


def plot(
    file: SavedArgument,
    /,
    *,
    kind: str | None = None,
    output: Annotated[Path | None, Parameter(name=("--output", "-o"))] = None,
) -> None:
    """Plot a saved solution.

    Parameters
    ----------
    kind
        Which plot, such as boundary, value or paths. By default the problem's first.
    output
        The .png, .svg or .pdf file to write. By default the saved file's name, with the kind and .png.
    """
    from pdesolve.solution import load

    if output:
        image_format(output)
    solution = load(file)
    kind = kind or next(iter(solution.plot_kinds), None)
    output = output or file.with_name(f"{file.stem}-{''.join(filter(str.isalnum, kind or ''))}.png")
    solution.plot(kind, path=output)
    print(f"Wrote {output}")


def export(
    file: SavedArgument, /, *, curves: str | None = None, output: OutputOption = None, european: EuropeanOption = False
) -> None:
    """Write the boundary or other curves of a saved solution as a table.

    Parameters
    ----------
    curves
        One curve or surface, or several on the same axes, such as value,delta. By default the boundary.
    """
    from pdesolve.solution import load

    solution = load(file)
    with nullcontext(output) if output else output_or_print(None) as path:  # An export cannot be resumed.
        solution.export(path, names_in(curves), european=european)
    if output:
        print(f"Wrote {output}")
