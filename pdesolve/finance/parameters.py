"""Parameters that several problems declare, each at its own place in their order."""

from typing import Any, Literal, TypeAlias

from pydantic import Field

from pdesolve.core.parameters import parameter
from pdesolve.core.problem import Problem
from pdesolve.units import YEARS

Sex: TypeAlias = Literal["female", "male"]


def with_default(model: type[Problem], name: str, default: Any) -> Any:
    """A parameter of `model` with another default, for a subclass."""
    inherited = model.model_fields[name]
    field: Any = Field(default, description=inherited.description)
    field.metadata.extend(inherited.metadata)
    return field


def mortality_parameter(default: str | None = None) -> Any:
    return parameter(default, 'none, "gompertz", {modal_age, dispersion, makeham} or a life table')


def age_parameter() -> Any:
    return parameter(50.0, "age today, used with mortality", YEARS, at_least=0)


def sex_parameter() -> Any:
    return parameter(None, "which table to use, if mortality has one for each sex")
