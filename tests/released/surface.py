"""The public surface as plain data, so that a release can be compared with an earlier one."""

import contextlib
import inspect
import io
import re

import pydantic

from pdesolve.cli import main
from pdesolve.problems import registry

COMMANDS = ("list", "describe", "solve", "simulate", "plot", "export", "batch", "sweep", "converge", "validate")


def arguments(function):
    """Each argument's kind and default. A default that is not plain data is only marked as present."""

    def default(parameter):
        if parameter.default is parameter.empty:
            return "required"
        return repr(parameter.default) if isinstance(parameter.default, int | float | str | None) else "optional"

    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return {}
    return {p.name: [p.kind.name, default(p)] for p in parameters if not p.name.startswith("_") and p.name != "self"}


def interface(thing):
    found = {"arguments": arguments(thing), "members": {}}
    if inspect.isclass(thing):
        inherited = {*dir(pydantic.BaseModel), *dir(Exception), *dir(tuple)}
        for name in dir(thing):
            if not name.startswith("_") and name not in inherited:
                member = getattr(thing, name)
                found["members"][name] = arguments(member) if inspect.isroutine(member) else {}
    return found


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([command, "--help"]) == 0
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", printed.getvalue())))


def problem(name):
    model = registry.problem_class(name)
    return {
        "class": model.__name__,
        "params": repr_of(model().params),
        "results": list(model.outputs),
        "methods": {key: method.tol for key, method in model.methods().items()},
        "default_method": model().default_method(),
        "plots": list(model.plots()),
        "simulation": arguments(model.strategy) if hasattr(model, "strategy") else None,
    }


def repr_of(params):
    return {name: repr(value) for name, value in params.items()}
