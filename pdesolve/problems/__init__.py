"""The registered problems, as typed classes: `pdesolve.problems.CapitalGuarantee` and so on."""

from typing import Any

from pdesolve.problems import registry


def __getattr__(class_name: str) -> Any:
    for name in registry.built_in_names():
        if name.title().replace("-", "") == class_name:
            return registry.problem_class(name)
    raise AttributeError(f"module {__name__!r} has no attribute {class_name!r}")


def __dir__() -> list[str]:
    return [name.title().replace("-", "") for name in registry.built_in_names()]
