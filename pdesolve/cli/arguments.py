"""The arguments that several commands share, and turning them into a problem."""

import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from cyclopts import Parameter

from pdesolve.core.problem import Problem
from pdesolve.files.problem_file import ProblemFile, parse_value, read_grid, read_problem_file
from pdesolve.problems import registry

ProblemArgument = Annotated[
    str, Parameter(help="A name from `pdesolve list`, a problem file (.toml) or a model (.py).")
]
MethodOption = Annotated[str | None, Parameter(help="One of the problem's methods.")]
TolOption = Annotated[float | None, Parameter(help="The largest error of the main result, relative to its scale.")]
GridOption = Annotated[Path | None, Parameter(help="A grid file (.toml).")]
JsonOption = Annotated[bool, Parameter(name="--json", help="Print one JSON object and nothing else.")]
ParameterFlags = Annotated[
    str,
    Parameter(
        help="The problem's parameters, such as --rate 0.03, --rate 3% or --income income.csv. Lists and "
        "tables are written as in TOML.",
        allow_leading_hyphen=True,
    ),
]

_NUMBER = re.compile(r"[-+]?(\d{1,300}\.?\d*|\.\d+)([eE][-+]?\d{1,4})? *%?")


class Request(NamedTuple):
    """What a command was asked to solve, with flags on top of any problem file."""

    model: type[Problem]
    params: dict[str, Any]
    method: str | None
    tol: float | None
    grid: dict[str, Any]

    def problem(self) -> Problem:
        return self.model(**self.params)


def request(
    problem: str,
    flags: Mapping[str, str],
    method: str | None = None,
    tol: float | None = None,
    grid: Path | None = None,
) -> Request:
    stored = read_problem_file(problem) if problem.lower().endswith(".toml") else ProblemFile(problem, {}, {})
    return Request(
        registry.problem_class(stored.problem),
        stored.params | {name.replace("-", "_"): flag_value(name, text) for name, text in flags.items()},
        method or stored.method,
        stored.tol if tol is None else tol,
        stored.grid | (read_grid(grid) if grid else {}),
    )


def flag_value(name: str, text: str) -> Any:
    """A number, a percentage, a data file, a TOML list or table, `none`, or else the word itself."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        return parse_value(name, text)
    return (
        int(text) if text.lstrip("+-").isdigit() else float(Decimal(text.rstrip("% ")).scaleb(-2 * text.endswith("%")))
    )
