"""The base class of every problem, ours and users', and the decorators that mark its methods and plots."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from pdesolve.core.answer import Answer
from pdesolve.core.charts import Chart
from pdesolve.core.checked import Checked, Setting
from pdesolve.core.errors import InputError
from pdesolve.core.parameters import Range, range_of, readings, settled

Marked = TypeVar("Marked", bound=Callable[..., Any])
Plot = Callable[[Any, Answer], Chart | Sequence[Chart]]


@dataclass(frozen=True)
class Method:
    """A way to solve a problem, with its default tolerance. This kind meets a tolerance by itself."""

    name: str
    function: Callable[..., Any]
    tol: float
    grid: Any = None

    @property
    def summary(self) -> str:
        return " ".join((self.function.__doc__ or "").strip().split("\n\n")[0].split())


def direct_method(name: str, *, tol: float = 1e-9) -> Callable[[Marked], Marked]:
    """Mark `method(self, tol)` as needing no grid. It returns an Answer with an error for every result.

    Parameters
    ----------
    name
        What `solve` takes as its `method`.
    tol
        The default tolerance.

    Returns
    -------
    callable
        The decorator.

    Examples
    --------
    >>> class Perpetuity(pdesolve.Problem):
    ...     rate: float = 0.04
    ...
    ...     @pdesolve.direct_method("exact")
    ...     def exact(self, tol):
    ...         return pdesolve.Answer({"worth": 1 / pdesolve.Estimate(self.rate, 1e-17)})
    >>> pdesolve.solve(Perpetuity()).results
    {'worth': 25.0}
    """
    return marker("_method", lambda function: Method(name, function, tol))


def plot(kind: str) -> Callable[[Marked], Marked]:
    """Mark `method(self, answer)` as giving a Chart, or several. The first plot marked is the default.

    Parameters
    ----------
    kind
        What `Solution.plot` takes as its `kind`.

    Returns
    -------
    callable
        The decorator.

    Examples
    --------
    >>> class Saver(pdesolve.problems.Merton):
    ...     @pdesolve.plot("capital")
    ...     def capital(self, answer):
    ...         line = pdesolve.Line(answer["time"], answer["human_capital_curve"])
    ...         return pdesolve.Chart("Human capital", "time (years)", "money", [line])
    >>> pdesolve.solve(Saver(), method="exact").plot_kinds[0]
    'capital'
    """
    return marker("_plot", lambda function: kind)


def marker(attribute: str, make: Callable[[Any], Any]) -> Callable[[Marked], Marked]:
    def mark(function: Marked) -> Marked:
        setattr(function, attribute, make(function))
        return function

    return mark


def hyphenated(class_name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", class_name).lower()


class Problem(Checked):
    """A model with typed parameters and one or more methods.

    A subclass declares its parameters as fields and marks its methods with `grid_method` or
    `direct_method`; the first is the default. The first line of its docstring is its summary.

    Attributes
    ----------
    name
        The name on the command line. By default the class's name, in lower case with hyphens.
    source
        Where the model comes from.
    outputs
        What each result means. The first is the main result, which `tol` governs.

    Examples
    --------
    >>> class Bond(pdesolve.Problem):
    ...     rate: float = pdesolve.parameter(0.03, "interest rate", "per year")
    ...
    ...     @pdesolve.grid_method("pde")
    ...     def equation(self, resolution):
    ...         axis = pdesolve.Axis(-1, 1)
    ...         return pdesolve.LinearEquation(horizon=10, axis=axis, terminal=1, discount=self.rate, start=0)
    >>> round(pdesolve.solve(Bond(rate=0.05)).results["value"], 4)
    0.6065
    """

    field_noun: ClassVar[str] = "parameter"
    name: ClassVar[str] = ""
    source: ClassVar[str] = ""
    outputs: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = hyphenated(cls.__name__)

    def check(self) -> None:
        """Raise InputError if the parameters do not fit together."""

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        """The results that `tol` governs, main one first, each with the size it is relative to."""
        main = next((name for name in self.outputs if name in results), next(iter(results)))
        return {main: abs(results[main]) or 1.0}

    def default_method(self) -> str:
        return next(iter(self.methods()))

    def with_params(self, **changes: Any) -> Self:
        """A checked copy with some parameters changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**{**given, **self._dates(), **changes})

    def _dates(self) -> dict[str, Any]:
        """The parameters that were given as dates, in that form. Their fields hold years."""
        return {}

    def _readings(self) -> list[str]:
        """Sentences for the output on how the parameters were read."""
        return readings(self.__dict__.items()) + self._idle_notes()

    def _idle_notes(self) -> list[str]:
        """A sentence for each parameter that was given and has no effect."""
        idle = [(name, why) for name, why in self._idle().items() if why and name in self.model_fields_set]
        return [f"{name} has no effect {why}." for name, why in idle if getattr(self, name) is not None]

    def _idle(self) -> dict[str, str]:
        """For parameters that the others can leave with no effect, the words that say why, or "" if they have one."""
        return {}

    @property
    def _age(self) -> float | None:
        """Today's, if time axes should show it."""
        return None

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter as plain data. A curve given as a function stays that function."""
        return self.model_dump()

    @classmethod
    def summary(cls) -> str:
        return (cls.__doc__ or "").strip().split("\n")[0]

    @classmethod
    def methods(cls) -> Mapping[str, Method]:
        found = {mark.name: mark for mark, _ in _marks(cls, "_method")}
        if not found:
            raise InputError(f"{cls.__name__} has no method. Mark one with @pdesolve.grid_method.")
        return found

    @classmethod
    def plots(cls) -> Mapping[str, Plot]:
        return dict(_marks(cls, "_plot"))

    @field_validator("*", mode="wrap")
    @classmethod
    def _no_coercion(cls, given: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
        if isinstance(given, np.ndarray | np.generic):
            given = given.tolist()
        value = validate(given)
        _refuse_coerced(given, value)
        return value

    @model_validator(mode="after")
    def _check_all(self) -> Self:
        values = self.__dict__
        ends = [values[name] for name in ("horizon", "maturity") if isinstance(values.get(name), float)]
        for name, allowed in _ranges(type(self)):
            values[name] = settled(values[name], Setting(name, allowed.unit, ends[0] if ends else 0.0, values))
            allowed.check(name, values[name], ends[0] if ends else 1.0)
        self.check()
        return self


def _refuse_coerced(given: Any, value: Any) -> None:
    """pydantic would read True as 1 and "5" as 5."""
    if isinstance(given, list | tuple) and isinstance(value, list | tuple):
        for given_item, item in zip(given, value, strict=False):
            _refuse_coerced(given_item, item)
    elif isinstance(given, bool | str | bytes) and type(value) in (int, float):
        raise InputError(f"must be a number; got {given!r}.")


@cache
def _ranges(cls: type[Problem]) -> list[tuple[str, Range]]:
    """The horizon comes first, since curves are checked up to it."""
    ranges = [(name, range_of(field)) for name, field in cls.model_fields.items()]
    return sorted(ranges, key=lambda item: item[0] not in ("horizon", "maturity"))


@cache
def _marks(cls: type[Problem], attribute: str) -> list[tuple[Any, Any]]:
    """Marked functions in order of definition, a subclass's before those it inherits."""
    members: dict[str, Any] = {}
    for ancestor in cls.__mro__:
        for name, member in vars(ancestor).items():
            members.setdefault(name, member)
    return [
        (vars(member)[attribute], member) for member in members.values() if attribute in getattr(member, "__dict__", ())
    ]
