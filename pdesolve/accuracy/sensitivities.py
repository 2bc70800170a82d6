"""Derivatives of a method's results by its parameters, from bumps on the same grid."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.errors import InputError
from pdesolve.core.estimate import Estimate
from pdesolve.core.problem import Problem

# As a share of the parameter's size.
_BUMP = 5e-3
# Bumps on both sides, or on one beside a limit. The first two make a formula of lower order.
_PATTERNS = ((1, -1, 2, -2), (1, 2, 3, 4), (-1, -2, -3, -4))


def derivative_name(result: str, parameter: str) -> str:
    return f"d_{result}_d_{parameter}"


class Bumps:
    """Four problems around one, along a dial."""

    def __init__(self, name: str, dial: Any) -> None:
        self.name, self.meaning, self.step = name, dial.meaning, _BUMP * dial.size
        for self.pattern in _PATTERNS:
            with suppress(InputError):
                self.problems = [dial.turned(dial.value + count * self.step) for count in self.pattern]
                return
        try:
            dial.turned(dial.value + self.step)
        except InputError as error:
            raise InputError(f"sensitivity: {name} cannot be moved either way. {error}") from None
        raise InputError(f"sensitivity: {name} has too little room to be moved. Choose another parameter.")

    def derivatives(self, answers: list[Answer]) -> dict[str, Estimate]:
        """From the answers to the problem and to `problems`. A kink or noise shows in the fourth difference."""
        offsets = np.array([0, *self.pattern], dtype=float)
        powers, rough = np.linalg.inv(np.vander(offsets, increasing=True)), np.zeros(5)
        rough[:3] = np.linalg.inv(np.vander(offsets[:3], increasing=True))[1]
        found = {}
        for name in (name for name in answers[0].results if all(name in answer.results for answer in answers)):
            changes = np.array([answer.results[name] - answers[0].results[name] for answer in answers])
            unseen = [
                own.errors.get(name, 0.0) + own.scatter.get(name, 0.0) + 2e-16 * abs(own.results[name])
                for own in answers
            ]
            error = abs((powers[1] - rough) @ changes) + 24 * abs(powers[4] @ changes) + np.abs(powers[1]) @ unseen
            found[derivative_name(name, self.name)] = Estimate(powers[1] @ changes / self.step, error / self.step)
        return found


def with_derivatives(answer: Answer, bumps: Iterable[Bumps], solve: Callable[[Problem], Answer]) -> Answer:
    results: Mapping[str, Any] = answer.results
    for own in bumps:
        results = {**results, **own.derivatives([answer, *map(solve, own.problems)])}
        answer = replace(answer, notes=[*answer.notes, *filter(None, [own.meaning])])
    return answer if results is answer.results else replace(answer, results=dict(results))
