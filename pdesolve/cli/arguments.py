"""The arguments that several commands share, and turning them into a problem."""

import re
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from cyclopts import Parameter

from pdesolve.batches.values import ParameterType
from pdesolve.core.errors import InputError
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
FindOption = Annotated[str | None, Parameter(help="A parameter to find, such that --target is met.")]
TargetOption = Annotated[
    str | None, Parameter(help="RESULT=VALUE, such as value=100. The value may be the name of a parameter.")
]
BetweenOption = Annotated[
    str | None, Parameter(help="LOW,HIGH: where to look, if there are several roots.", allow_leading_hyphen=True)
]
SensitivityOption = Annotated[
    str | None, Parameter(help="Parameters by which to differentiate the results, such as rate,volatility.")
]
ParameterFlags = Annotated[
    str,
    Parameter(
        help="The problem's parameters, such as --rate 0.03, --rate 3% or --income income.csv. Lists and "
        "tables are written as in TOML.",
        allow_leading_hyphen=True,
    ),
]

# The value of a flag that was given none. No command line can hold this character.
_BARE = "\0"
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


def as_problem_file(problem: str) -> ProblemFile:
    """A name or a model stands for a problem file that sets nothing."""
    return read_problem_file(problem) if problem.lower().endswith(".toml") else ProblemFile(problem, {}, {})


def request(
    problem: str,
    flags: Mapping[str, str],
    method: str | None = None,
    tol: float | None = None,
    grid: Path | None = None,
) -> Request:
    stored = as_problem_file(problem)
    model, texts = registry.problem_class(stored.problem), {key.replace("-", "_"): text for key, text in flags.items()}
    return Request(
        model,
        stored.params | {name: _parameter_value(model, name, text) for name, text in texts.items()},
        method or stored.method,
        stored.tol if tol is None else tol,
        stored.grid | (read_grid(grid) if grid else {}),
    )


def question(find: str | None, target: str | None, between: str | None, sensitivity: str | None) -> dict[str, Any]:
    """The fields of a Question, from their flags."""
    result, equals, goal = (target or "").partition("=")
    if target is not None and not (result and equals and goal):
        raise InputError(f"--target {target!r}: write RESULT=VALUE, as in --target value=100.")
    return {
        "find": find and find.replace("-", "_"),
        "target": target and {result.strip().replace("-", "_"): flag_value("target", goal)},
        "between": between and [flag_value("between", end) for end in between.strip("[]()").split(",")],
        "sensitivity": names_in(sensitivity) or (),
    }


def names_in(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip().replace("-", "_") for name in text.split(",")]


def with_bare_flags_marked(tokens: Sequence[str], options: Collection[str]) -> list[str]:
    """Keep a parameter's flag that has no value from taking the next flag for one. `options` are the command's own."""
    return [
        f"{token}={_BARE}"
        if re.fullmatch(r"--\w[\w-]*", token) and token not in options and after[:2] == "--"
        else token
        for token, after in zip(tokens, [*tokens[1:], "--"], strict=False)
    ]


def _parameter_value(model: type[Problem], name: str, text: str) -> Any:
    kind = ParameterType(model, name)
    if text == _BARE:
        if not kind.takes_truth:
            raise InputError(f"--{name.replace('_', '-')} needs a value. Write it after the flag.")
        return True
    if kind.takes_numbers or (kind.takes_none and text.strip().lower() == "none"):
        return flag_value(name, text)
    return kind.named(text)


def flag_value(name: str, text: str) -> Any:
    """A number, a percentage, a data file, a TOML list or table, `none`, or else the word itself."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        return parse_value(name, text)
    return (
        int(text) if text.lstrip("+-").isdigit() else float(Decimal(text.rstrip("% ")).scaleb(-2 * text.endswith("%")))
    )
