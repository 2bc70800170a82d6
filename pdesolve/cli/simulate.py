"""`pdesolve simulate`."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from pdesolve import solving
from pdesolve.cli.arguments import (
    GridOption,
    JsonOption,
    MethodOption,
    ParameterFlags,
    TolOption,
    flag_value,
    request,
)
from pdesolve.cli.batch import EuropeanOption
from pdesolve.cli.output import print_json, print_table, showing_grids, to_known_digits
from pdesolve.core.errors import InputError
from pdesolve.plots.formats import image_format
from pdesolve.plots.labels import percent
from pdesolve.simulation.charts import check_kind
from pdesolve.simulation.outcome import Simulation
from pdesolve.solution import Solution, load
from pdesolve.tables.sheets import check_sheet_path


def simulate(
    problem: Annotated[
        str, Parameter(help="A problem's name, file (.toml) or model (.py), or a saved solution (.nc).")
    ],
    /,
    *,
    paths: int = 10_000,
    seed: int = 0,
    steps: int | None = None,
    measure: str | None = None,
    quantiles: str | None = None,
    method: MethodOption = None,
    tol: TolOption = None,
    grid: GridOption = None,
    plot: Path | None = None,
    plot_kind: str = "fan",
    output: Annotated[Path | None, Parameter(name=("--output", "-o"))] = None,
    european: EuropeanOption = False,
    as_json: JsonOption = False,
    **params: ParameterFlags,
) -> None:
    """Solve a problem, and follow its strategy along random paths.

    Parameters
    ----------
    paths
        How many paths.
    seed
        The same seed gives the same result.
    steps
        The least number of time steps.
    measure
        real, or pricing to let the stock earn the interest rate.
    quantiles
        Probabilities, such as 5%,50%,95%.
    plot
        Write a plot to this .png, .svg or .pdf file.
    plot_kind
        fan, paths or density.
    output
        Write the statistics of every quantity at every date to this .csv, .tsv or .xlsx file.
    """
    check_kind(plot_kind)
    if plot:
        image_format(plot)
    if output:
        check_sheet_path(output)
    levels = None if quantiles is None else [flag_value("quantiles", text) for text in quantiles.strip("[]").split(",")]
    given: dict[str, Any] = {"steps": steps, "measure": measure, "quantiles": levels}
    solution = _solution(problem, params, method, tol, grid)
    simulation = solution.simulate(paths, seed, **{name: value for name, value in given.items() if value is not None})
    if output:
        simulation.export(output, european=european)
    if plot:
        simulation.plot(plot_kind, path=plot)
    if as_json:
        print_json(simulation.to_dict() | {"params": solution.params, "method": solution.method})
        return
    _print_ends(simulation)
    for written in filter(None, (output, plot)):
        print(f"Wrote {written}")


def _solution(
    problem: str, params: dict[str, str], method: str | None, tol: float | None, grid: Path | None
) -> Solution:
    if not problem.lower().endswith(".nc"):
        asked = request(problem, params, method, tol, grid)
        with showing_grids():
            return solving.solve(asked.problem(), method=asked.method, tol=asked.tol, grid=asked.grid)
    if params or (method, tol, grid) != (None, None, None):
        raise InputError(
            f"{problem} is already solved, so it takes no parameters, method, tol or grid. Leave them out."
        )
    return load(problem)


def _print_ends(simulation: Simulation) -> None:
    levels = next(iter(simulation.series.values())).levels
    ends, tails = [], []
    for name, series in simulation.series.items():
        mean, error = series.mean[-1], series.mean_error[-1]
        quantiles = map(_sampled, series.quantiles[-1], series.quantile_errors[-1].clip(error))
        ends.append((name, f"{series.time[-1]:.4g}", _sampled(mean, error), f"{error:.1e}", *quantiles))
        tails.append((name, *map(_sampled, series.tail_means[-1], series.tail_mean_errors[-1])))
    print(f"{simulation.problem}: {simulation.paths:,} paths, seed {simulation.seed}; each quantity at its last date\n")
    headers = ["time", "mean", "its error", *map(percent, levels)]
    print_table(("quantity", *headers), ends, right=headers)
    print("\nThe mean of the paths in each tail\n")
    headers = [f"{'above' if level > 0.5 else 'below'} {percent(level)}" for level in levels]
    print_table(("quantity", *headers), tails, right=headers)
    print()


def _sampled(value: float, error: float) -> str:
    """What is the same on every path has no sampling error, but still has the grid's."""
    return to_known_digits(value, error or 1e-5 * abs(value))
