"""`pdesolve sweep`."""

import re
import sys
from pathlib import Path
from typing import Any

from pdesolve.batches.values import ParameterType
from pdesolve.cli.arguments import (
    GridOption,
    MethodOption,
    ParameterFlags,
    ProblemArgument,
    TolOption,
    names_in,
    request,
)
from pdesolve.cli.batch import (
    EuropeanOption,
    OutputOption,
    ResultsOption,
    SchedulerOption,
    WorkersOption,
    output_or_print,
    solve_settings,
    summarise,
)
from pdesolve.core.atomic import check_writable
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.problem import Problem
from pdesolve.plots.formats import image_format
from pdesolve.tables.numbers import is_number, parse_number, parse_unsurveyed

_FORMS = "Write NAME=START:STOP:COUNT or NAME=A,B,C, as in rate=0:0.05:11 or kind=put,call."


def sweep(
    problem: ProblemArgument,
    /,
    *,
    vary: list[str],
    output: OutputOption = None,
    plot: Path | None = None,
    plot_result: str | None = None,
    method: MethodOption = None,
    tol: TolOption = None,
    grid: GridOption = None,
    results: ResultsOption = None,
    european: EuropeanOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    **params: ParameterFlags,
) -> int:
    """Solve a problem for every combination of some parameters' values. Exits with 1 if a row fails.

    Parameters
    ----------
    vary
        NAME=START:STOP:COUNT for even steps with both ends, or NAME=A,B,C. Repeat it for each parameter.
    plot
        Write a plot against the first parameter to this .png, .svg or .pdf file.
    plot_result
        The result to plot. By default the main one.
    """
    from pdesolve.batches.sweeps.charts import plot_order
    from pdesolve.batches.sweeps.sweep import sweep as run

    asked, wanted = request(problem, params, method, tol, grid), names_in(results)
    axes = _axes(vary, asked.model)
    if plot:
        image_format(plot)
        check_writable(plot)
        plot_order(axes)
    if plot_result and (known := wanted or asked.model.outputs) and plot_result not in known:
        raise unknown_name("result to plot", plot_result, known)
    with output_or_print(output) as path:
        settings: dict[str, Any] = solve_settings(asked) | {"results": wanted, "european": european}
        result = run(asked.model, axes, path, **settings, workers=workers, scheduler=scheduler)
        if plot and result.failed < result.rows:
            result.plot(plot_result, path=plot)
            print(f"Wrote {plot}", file=sys.stdout if output else sys.stderr)
    return summarise(result, output)


def _axes(flags: list[str], model: type[Problem]) -> dict[str, list[Any]]:
    axes = {}
    for flag in flags:
        name, _, text = flag.partition("=")
        name = name.strip().replace("-", "_")
        if not name or not text.strip():
            raise InputError(f"--vary: cannot read {flag!r}. {_FORMS}")
        if name in axes:
            raise InputError(f"--vary: {name} is given twice. List its values once.")
        if name in model.model_fields and not ParameterType(model, name).takes_numbers:
            axes[name] = _items(text)
        elif is_number(text.partition(":")[0]) and ":" in text:
            axes[name] = _steps(flag, text.split(":"))
        else:
            axes[name] = [
                int(item) if item.isdecimal() else parse_number(item) if is_number(item) else item
                for item in _items(text)
            ]
    return axes


def _steps(flag: str, parts: list[str]) -> list[float]:
    from pdesolve.batches.sweeps.sweep import MAX_POINTS

    if len(parts) != 3 or not is_number(parts[1]) or not re.fullmatch(r"\d{1,9}", parts[2].strip(), re.ASCII):
        raise InputError(f"--vary: cannot read {flag!r}; the last number counts the values. {_FORMS}")
    start, stop, count = parse_unsurveyed(parts[0]), parse_unsurveyed(parts[1]), int(parts[2])
    if not 2 <= count <= MAX_POINTS:
        raise InputError(f"--vary: {flag} must have from 2 to {MAX_POINTS:,} values.")
    # Rounding gives 0.015 where the arithmetic gives 0.015000000000000001.
    return [float(f"{(start * (count - 1 - step) + stop * step) / (count - 1):.15g}") for step in range(count)]


def _items(text: str) -> list[Any]:
    """Split at the commas that are outside any list or table."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return items
