"""`pdesolve solve`."""

from pathlib import Path

from pdesolve.cli.arguments import (
    BetweenOption,
    FindOption,
    GridOption,
    JsonOption,
    MethodOption,
    ParameterFlags,
    ProblemArgument,
    SensitivityOption,
    TargetOption,
    TolOption,
    question,
    request,
)
from pdesolve.cli.output import print_json, print_table, showing_grids, to_known_digits
from pdesolve.plots.formats import image_format
from pdesolve.questions import Question
from pdesolve.solution import Solution


def solve(
    problem: ProblemArgument,
    /,
    *,
    method: MethodOption = None,
    tol: TolOption = None,
    grid: GridOption = None,
    find: FindOption = None,
    target: TargetOption = None,
    between: BetweenOption = None,
    sensitivity: SensitivityOption = None,
    plot: Path | None = None,
    plot_kind: str | None = None,
    save: Path | None = None,
    as_json: JsonOption = False,
    **params: ParameterFlags,
) -> None:
    """Solve a problem to an accuracy. Add --help after its name to see its parameters.

    Parameters
    ----------
    plot
        Write a plot to this .png, .svg or .pdf file.
    plot_kind
        Which plot, such as boundary or value. By default the problem's first.
    save
        Write the solution to this NetCDF file.
    """
    asked = request(problem, params, method, tol, grid)
    if plot:
        image_format(plot)
    if save:
        from pdesolve.files.netcdf import check_solution_path

        check_solution_path(save)
    wanted = Question(**question(find, target, between, sensitivity))
    wanted.check(asked.model)
    with showing_grids():
        solution = wanted.answer(asked.problem(), method=asked.method, tol=asked.tol, grid=asked.grid)
    if save:
        solution.save(save)
    if plot:
        solution.plot(plot_kind, path=plot)
    if as_json:
        identity = {"problem": solution.problem.name, "params": solution.params, "method": solution.method}
        print_json(identity | {"results": solution.results, "errors": solution.errors, "stats": solution.stats})
        return
    _print_solution(solution)
    for written in filter(None, (save, plot)):
        print(f"Wrote {written}")


def _print_solution(solution: Solution) -> None:
    stats = solution.stats
    sizes = " × ".join(
        f"{stats[size]:,} {size.replace('_', ' ')}"
        for size in ("nodes", "path_nodes", "steps")
        if stats.get(size, 0) > 1
    )
    print(f"{solution.problem.name} by {solution.method}: {sizes + ', ' if sizes else ''}{stats['seconds']:.3g} s\n")
    described = {
        name: f"found: {field.description or name}" for name, field in type(solution.problem).model_fields.items()
    }
    meanings = (described if "trials" in stats else {}) | dict(solution.problem.outputs)
    rows = [
        (name, to_known_digits(value, solution.errors[name]), f"{solution.errors[name]:.1e}", meanings.get(name, ""))
        for name, value in solution.results.items()
    ]
    print_table(("result", "value", "error", "meaning"), rows, right=("value", "error"))
    print()
    for note in stats.get("notes", ()):
        print(note)
