"""Finding a problem by name: ours, another package's through an entry point, or one in a Python file."""

import hashlib
import sys
from functools import cache
from importlib import import_module, metadata, util
from pathlib import Path
from types import ModuleType

from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.problem import Problem, hyphenated
from pdesolve.tables.columns import letters

ENTRY_POINT_GROUP = "pdesolve.problems"


@cache
def built_in_names() -> tuple[str, ...]:
    return tuple(sorted(hyphenated(name) for name in import_module(__package__).__all__ if name[0].isupper()))


def names() -> list[str]:
    plugged_in = {entry.name for entry in metadata.entry_points(group=ENTRY_POINT_GROUP)}
    return [*built_in_names(), *sorted(plugged_in - set(built_in_names()))]


def problem_class(name: str) -> type[Problem]:
    """The class for a registered name, or for `model.py` or `model.py:ClassName`."""
    if name in built_in_names():
        return getattr(import_module(__package__), name.title().replace("-", ""))
    if not isinstance(name, str):
        raise InputError(f"A problem's name is a string; got {name!r}.")
    if name.endswith(".py") or ".py:" in name:
        path, _, class_name = name.rpartition(":") if ".py:" in name else (name, "", "")
        return _from_file(Path(path), class_name)
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            found = entry.load()
        except Exception as error:
            raise InputError(f"{name}: {entry.value} failed to load ({error}). Reinstall its package.") from error
        if not (isinstance(found, type) and issubclass(found, Problem)):
            raise InputError(f"{name}: the entry point {entry.value} must name a subclass of pdesolve.Problem.")
        return found
    for known in names():
        if known != name and letters(known) == letters(name):
            return problem_class(known)
    raise unknown_name("problem", name, names())


def _from_file(path: Path, class_name: str) -> type[Problem]:
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Check the path.")
    digest = hashlib.sha256(str(path.resolve()).encode() + path.read_bytes()).hexdigest()[:16]
    module_name = f"_pdesolve_model_{digest}"
    if module_name not in sys.modules:
        spec = util.spec_from_file_location(module_name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[module_name] = util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            del sys.modules[module_name]
            raise InputError(f"{path} failed to run: {type(error).__name__}: {error}") from error
    classes = {found.__name__: found for found in _defined_in(sys.modules[module_name])}
    if class_name and class_name not in classes:
        raise unknown_name(f"class in {path}", class_name, classes)
    if not class_name and len(classes) != 1:
        raise InputError(
            f"{path} defines {len(classes)} subclasses of pdesolve.Problem. Define one, or choose with "
            f"{path}:ClassName."
        )
    return classes[class_name or next(iter(classes))]


def _defined_in(module: ModuleType) -> list[type[Problem]]:
    return [
        found
        for found in vars(module).values()
        if isinstance(found, type) and issubclass(found, Problem) and found.__module__ == module.__name__
    ]
