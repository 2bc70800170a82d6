"""What a saved solution holds."""

from typing import NamedTuple

from pdesolve.core.answer import Answer
from pdesolve.core.problem import Problem
from pdesolve.grids.spec import Grid


class Record(NamedTuple):
    """A problem, the method and grid settings that solved it, and the answer."""

    problem: Problem
    method: str
    answer: Answer
    grid: Grid | None
