"""`pdesolve converge`."""

from pathlib import Path

from pdesolve import convergence
from pdesolve.cli.arguments import GridOption, JsonOption, MethodOption, ParameterFlags, ProblemArgument, request
from pdesolve.cli.output import print_json, print_table
from pdesolve.plots.formats import image_format


def converge(
    problem: ProblemArgument,
    /,
    *,
    method: MethodOption = None,
    grid: GridOption = None,
    result: str | None = None,
    levels: int | None = None,
    plot: Path | None = None,
    as_json: JsonOption = False,
    **params: ParameterFlags,
) -> None:
    """Solve on ever finer grids, and show the observed order of convergence.

    Parameters
    ----------
    result
        The result to follow. By default the main one.
    levels
        How many grids. By default 5, or 4 with two states.
    plot
        Write error against grid size to this .png, .svg or .pdf file.
    """
    asked = request(problem, params, method, None, grid)
    if plot:
        image_format(plot)
    study = convergence.converge(asked.problem(), method=asked.method, grid=asked.grid, result=result, levels=levels)
    if plot:
        study.plot(path=plot)
    if as_json:
        print_json(study.to_dict())
        return
    print(f"{study.result} of {study.problem} by {study.method}\n")
    headers = ("nodes", "steps", "value", "change", "order", "seconds")
    rows = [
        (
            f"{row.nodes:,}",
            f"{row.steps:,}",
            f"{row.value:.10g}",
            "" if row.change is None else f"{row.change:+.2e}",
            "" if row.order is None else f"{row.order:.2f}",
            f"{row.seconds:.4f}",
        )
        for row in study.rows
    ]
    print_table(headers, rows, right=headers)
    order = "Too few changes to fit an order" if study.order is None else f"Fitted order {study.order:.2f}"
    print(f"\n{order}; best value {study.limit:.10g}.")
    if plot:
        print(f"Wrote {plot}")
