"""What is asked of a problem beyond its results: a parameter to find, and sensitivities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pdesolve import finding, solving
from pdesolve.accuracy.sensitivities import derivative_name
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.problem import Problem
from pdesolve.solution import Solution


@dataclass(frozen=True)
class Question:
    """The arguments of `pdesolve.find`, and `sensitivity`."""

    find: str | None = None
    target: Mapping[str, float | str] | None = None
    between: Sequence[float] | None = None
    sensitivity: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.find or self.sensitivity)

    def check(self, model: type[Problem]) -> None:
        """Refuse what is wrong whatever the parameters are."""
        if (self.find is None) != (self.target is None) or (self.between is not None and self.find is None):
            raise InputError("find and target go together, as in --find fee --target value=100. Give both.")
        for name in filter(None, (self.find, *self.sensitivity)):
            if name not in model.model_fields:
                raise unknown_name("parameter", name, model.model_fields)
        if self.find:
            finding.checked_target(model, self.target)
        if self.between is not None:
            finding.checked_ends(self.between)

    def added(self, results: Sequence[str]) -> list[str]:
        """The names that it adds to these results."""
        return [*filter(None, [self.find]), *(derivative_name(own, by) for by in self.sensitivity for own in results)]

    def answer(self, problem: Problem, **options: Any) -> Solution:
        if self.find is None or self.target is None:
            return solving.solve(problem, sensitivity=self.sensitivity, **options)
        return finding.find(problem, self.find, self.target, self.between, sensitivity=self.sensitivity, **options)
