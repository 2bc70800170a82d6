"""The `option` method of capital-guarantee, with floors from slack to nearly unaffordable."""

from typing import Any

import numpy as np

from pdesolve.solution import Solution
from pdesolve.solving import solve
from pdesolve.validation.stress.control import draw_guarantee
from pdesolve.validation.stress.study import Solved, Study, log_uniform, on_other_grids


def draw_member(generator: np.random.Generator) -> dict[str, Any]:
    """A scheme's member, from the first day of work to the last years, with a flat or a sloping yield curve."""
    age, volatility, rate = generator.uniform(20, 70), generator.uniform(0.12, 0.25), generator.uniform(-0.01, 0.05)
    salary, rise = log_uniform(generator, 2e4, 2e5), generator.choice([0, generator.uniform(0, 0.04)])
    curve = {"times": [1, 5, 10, 30], "values": rate + generator.uniform(-0.005, 0.015) * np.array([0, 0.4, 0.7, 1])}
    kinds: list[Any] = [1, 4, 12, 52, 252, "continuous", "terminal"]
    return {
        "age": age,
        "horizon": min(max(generator.uniform(60, 72) - age, 1), 50),
        "wealth": 0.0 if generator.random() < 0.25 else log_uniform(generator, 1e3, 5e6),
        "income": {"start": salary, "step_up": float(rise)},
        "rate": curve | {"quote": "zero"} if generator.random() < 0.3 else rate * (generator.random() < 0.9),
        "drift": rate + volatility * generator.uniform(0.15, 0.4),
        "volatility": volatility,
        "risk_aversion": log_uniform(generator, 1, 10),
        "discount": generator.uniform(0, 0.04),
        "monitoring": kinds[generator.integers(len(kinds))],
    }


def _draw_with_dates(generator: np.random.Generator) -> dict[str, Any]:
    return draw_guarantee(generator) | {"monitoring": int(generator.choice([1, 4, 12]))}


def _draw_member_with_floor(generator: np.random.Generator) -> dict[str, Any]:
    member = draw_member(generator)
    floor = {"start": member["wealth"] * generator.uniform(0, 1), "step_up": generator.uniform(0, 0.03)}
    return member | {"floor": floor if generator.random() < 0.7 else 0.0}


def _by_hjb(saver: Any) -> Solution:
    return solve(saver, method="hjb", tol=1e-5)


def _finer(saver: Any) -> Solved:
    tol = 4e-6 if saver.monitoring in (52, 252) else 1e-6
    return on_other_grids(tol, "option", scheme="tr-bdf2", stretching=0.7)(saver)


_OPTION = ("capital-guarantee", "option", (1e-3, 1e-5))
STUDIES = [
    Study(*_OPTION, _draw_member_with_floor, _finer, "(members, against finer grids)"),
    Study(*_OPTION, draw_guarantee, _by_hjb),
    Study(*_OPTION, _draw_with_dates, _finer, "(dates, against finer grids)"),
]
