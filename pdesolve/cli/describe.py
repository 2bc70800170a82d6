"""`pdesolve list` and `pdesolve describe`."""

from contextlib import suppress

from pdesolve.cli.arguments import ProblemArgument, as_problem_file, request
from pdesolve.cli.console import toml_to_print
from pdesolve.cli.output import print_table
from pdesolve.core.errors import InputError
from pdesolve.core.problem import Problem
from pdesolve.files.description import method_rows, parameter_rows, problem_file
from pdesolve.problems import registry


def list_problems() -> None:
    """List the registered problems."""
    print_table(("problem", "methods", "summary"), map(_listing, registry.names()))


def _listing(name: str) -> tuple[str, str, str]:
    try:
        model = registry.problem_class(name)
        return name, ", ".join(model.methods()), model.summary()
    except InputError as error:  # One broken plug-in must not hide the rest.
        return name, "", str(error)


def describe(problem: ProblemArgument, /, *, toml: bool = False) -> None:
    """Show a problem's parameters, results, methods and source.

    Parameters
    ----------
    toml
        Print a problem file to edit instead.
    """
    named = as_problem_file(problem).problem
    model = registry.problem_class(named)
    if toml:
        print(toml_to_print(problem_file(model, named if ".py" in named else model.name)))
        return
    print(f"{model.name}: {model.summary()}")
    if model.source:
        print(f"Source: {model.source}")
    _print_parameters(model)
    if model.outputs:
        print()
        print_table(("result", "meaning"), model.outputs.items())
    print()
    print_table(("method", "default tol", "how"), method_rows(model))
    if model.plots():
        print(f"\nPlots: {', '.join(model.plots())}")


def add_to_help(problem: str) -> None:
    """After a command's own help, show the flags of the problem that was named."""
    with suppress(InputError):
        _print_parameters(request(problem, {}).model, as_flags=True)


def _print_parameters(model: type[Problem], as_flags: bool = False) -> None:
    rows = [("--" + name.replace("_", "-") if as_flags else name, *rest) for name, *rest in parameter_rows(model)]
    print()
    print_table(("parameter", "default", "unit", "meaning"), rows)
    if any("(curve" in row[-1] for row in rows):
        print("\nA curve is a number, {times, values, shape}, {start, step_up, per_year} or {file}.")
        print("Rates and volatilities may have a quote: instantaneous, zero, discount, par or implied.")
