"""The `option` method of capital-guarantee, with floors from slack to nearly unaffordable."""

from typing import Any

import numpy as np

from pdesolve.solution import Solution
from pdesolve.solving import solve
from pdesolve.validation.stress.control import draw_guarantee
from pdesolve.validation.stress.study import Study


def _draw_with_dates(generator: np.random.Generator) -> dict[str, Any]:
    return draw_guarantee(generator) | {"monitoring": int(generator.choice([1, 4, 12]))}


def _by_hjb(saver: Any) -> Solution:
    return solve(saver, method="hjb", tol=1e-5)


def _on_other_grids(saver: Any) -> Solution:
    """Monitoring on dates has no second method, so this is another scheme on other nodes, refined further."""
    return solve(saver, method="option", tol=1e-6, grid={"scheme": "tr-bdf2", "stretching": 0.7})


STUDIES = [
    Study("capital-guarantee", "option", (1e-3, 1e-5), draw_guarantee, _by_hjb),
    Study(
        "capital-guarantee", "option", (1e-3, 1e-5), _draw_with_dates, _on_other_grids, "(dates, against finer grids)"
    ),
]
