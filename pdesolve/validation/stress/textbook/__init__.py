"""Textbook models with closed forms, written as a newcomer writes them: no kinks, breaks, focus or first guess.

Each family takes a generator, and gives an equation on a carelessly chosen axis with its exact value at `start`.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from pdesolve.accuracy.lone_equation import LoneEquation
from pdesolve.core.answer import Answer
from pdesolve.equations.base import Equation
from pdesolve.validation.stress.study import Study
from pdesolve.validation.stress.textbook import control, equilibria, moves, pricing, stopping

# The closed forms call on root finders and quadratures of about this accuracy, and one is a table of nine digits.
_EXACT_TO = 3e-9


class Textbook(LoneEquation):
    """An equation that knows its value."""

    _exact: float = PrivateAttr()


def _made(equation: Equation, exact: float) -> Textbook:
    problem = Textbook.of(equation)
    problem._exact = float(exact)
    return problem


def _drawn(family: Callable[..., Any], generator: np.random.Generator) -> dict[str, Any]:
    return dict(zip(("equation", "exact"), family(generator), strict=True))


def _exactly(problem: Textbook) -> Answer:
    return Answer({"value": problem._exact}, {"value": _EXACT_TO * abs(problem._exact)})


STUDIES = [
    Study("own-models", "pde", (1e-3, 1e-5), partial(_drawn, family), _exactly, name.replace("_", " "), make=_made)
    for module in (pricing, stopping, control, moves, equilibria)
    for name, family in inspect.getmembers(module, inspect.isfunction)
    if family.__module__ == module.__name__ and not name.startswith("_")
]
