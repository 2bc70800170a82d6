"""A problem's parameters and methods in words, for help texts, problem files and the docs."""

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from pdesolve.core.parameters import range_of
from pdesolve.core.problem import Problem
from pdesolve.files.problem_file import toml_value
from pdesolve.finance.curves import Curve


def parameter_rows(model: type[Problem]) -> Iterator[tuple[str, str, str, str]]:
    """Name, default, unit and meaning."""
    for name, field in model.model_fields.items():
        default = "required" if field.is_required() else _written(field) or "none"
        yield name, default, range_of(field).unit, _meaning(field)


def method_rows(model: type[Problem]) -> Iterator[tuple[str, str, str]]:
    for name, method in model.methods().items():
        yield name, f"{method.tol:g}", method.summary


def problem_file(model: type[Problem], name: str) -> str:
    """A problem file with every parameter at its default."""
    lines = [f"# {model.summary()}", f"problem = {toml_value(name)}", "", "[params]"]
    for parameter, field in model.model_fields.items():
        unit, value = range_of(field).unit, _written(field)
        lines.append(f"# {_meaning(field)}" + (f" [{unit}]" if unit else ""))
        lines.append(f"{parameter} = {value}" if value else f"# {parameter} =")
    return "\n".join(lines)


def _written(field: FieldInfo) -> str:
    """The default as TOML, or nothing if it cannot be written."""
    default: Any = None if field.is_required() else field.get_default(call_default_factory=True)
    return "" if default is None or callable(default) else toml_value(default)


def _meaning(field: FieldInfo) -> str:
    kind = field.annotation
    choices = " or ".join(map(str, get_args(kind))) if get_origin(kind) is Literal else ""
    remarks = "; ".join(filter(None, ("curve" if Curve in (kind, *get_args(kind)) else "", choices)))
    return (field.description or "") + (f" ({remarks})" if remarks else "")
