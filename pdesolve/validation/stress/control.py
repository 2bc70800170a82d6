"""The problems on the HJB solver: risk aversion from 0.3 to 20, horizons to 60 years, floors up to the unaffordable."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.finance.curves import as_curve
from pdesolve.problems.savers.base import SaverProblem
from pdesolve.problems.savers.effective_floor import EffectiveFloor
from pdesolve.solution import Solution
from pdesolve.solving import solve
from pdesolve.validation.stress.study import Study, exactly, log_uniform, on_other_grids


def draw_market(generator: np.random.Generator) -> dict[str, Any]:
    rate, volatility = generator.uniform(-0.01, 0.08), generator.uniform(0.1, 0.4)
    return {
        "horizon": log_uniform(generator, 1, 60),
        "rate": rate,
        "drift": rate + volatility * generator.uniform(-0.05, 0.5),
        "volatility": volatility,
        "risk_aversion": 1.0 if generator.random() < 0.1 else log_uniform(generator, 0.3, 20),
    }


def _draw_saver(generator: np.random.Generator) -> dict[str, Any]:
    income = log_uniform(generator, 1e4, 1e5)
    rising = {"start": income, "step_up": generator.uniform(0, 0.05), "per_year": 1}
    return draw_market(generator) | {
        "wealth": log_uniform(generator, 1, 1e9),
        "discount": generator.uniform(0, 0.1),
        "income": rising if generator.random() < 0.5 else income,
        "consumption_weight": 0.0 if generator.random() < 0.1 else 1.0,
        "terminal_weight": 0.0 if generator.random() < 0.1 else log_uniform(generator, 0.1, 100),
    }


def _draw_merton(generator: np.random.Generator) -> dict[str, Any]:
    params = _draw_saver(generator)
    if generator.random() < 0.5:
        params |= {"mortality": "gompertz", "age": generator.uniform(20, 70)}
        params["bequest_weight"] = log_uniform(generator, 0.1, 100)
    if generator.random() < 0.4:
        params |= {"min_share": generator.uniform(0, 0.3), "max_share": generator.uniform(0.3, 1.5)}
    return params


def draw_guarantee(generator: np.random.Generator) -> dict[str, Any]:
    """Wealth lies on the least that keeps the floor, or from just above it to far above."""
    params = _draw_saver(generator)
    saver, continuous = SaverProblem(**params).saver(), generator.random() < 0.7
    size = float(saver.human_capital(0.0))
    floor: Any = size * generator.uniform(0, 2)
    if continuous and (kind := generator.integers(4)) < 3:
        date = saver.horizon * generator.uniform(0.2, 0.8)
        floor = [0.0, -0.1 * floor, {"times": [0, date], "values": (floor * generator.random(2)).tolist()}][kind]
    least = EffectiveFloor(saver, as_curve(floor), continuous)(0.0)
    cushion = 0.0 if generator.random() < 0.15 else size * log_uniform(generator, 1e-3, 3)
    return params | {
        "wealth": least + cushion,
        "floor": floor,
        "monitoring": "continuous" if continuous else "terminal",
    }


def _draw_rising_floor(generator: np.random.Generator) -> dict[str, Any]:
    """Each year's rise in the floor takes up to half of that year's income."""
    params = _draw_saver(generator) | {"horizon": generator.uniform(5, 10), "monitoring": "continuous"}
    income, step_up = float(as_curve(params["income"])(0.0)), generator.uniform(0.01, 0.05)
    start = income * log_uniform(generator, 0.02, 0.5) / step_up
    floor = {"start": start, "step_up": step_up, "per_year": 1}
    return params | {"floor": floor, "wealth": start + income * log_uniform(generator, 0.01, 3)}


def _draw_costs(generator: np.random.Generator) -> dict[str, Any]:
    low, high = np.sort(generator.uniform(0, 0.03, 2)).tolist()
    return draw_market(generator) | {"low_cost": low, "high_cost": high}


def _draw_butterfly(generator: np.random.Generator) -> dict[str, Any]:
    maturity, volatility = log_uniform(generator, 1 / 365, 30), log_uniform(generator, 0.03, 1.0)
    wing = log_uniform(generator, 1, 50)
    return {
        "spot": 100 * math.exp(generator.normal() * min(volatility * math.sqrt(maturity) + wing / 200, 1.0)),
        "strikes": [100 - wing, 100, 100 + wing * generator.choice([1, generator.uniform(0.5, 2)])],
        "maturity": maturity,
        "rate": generator.uniform(-0.05, 0.2) / max(1.0, maturity / 5),
        "min_volatility": volatility * generator.uniform(0.2, 1),
        "max_volatility": volatility,
    }


def _draw_known_volatility(generator: np.random.Generator) -> dict[str, Any]:
    params = _draw_butterfly(generator)
    return params | {"min_volatility": params["max_volatility"]}


def _by_black_scholes(butterfly: Any) -> Answer:
    spread, normal = butterfly.max_volatility * math.sqrt(butterfly.maturity), NormalDist().cdf
    price = 0.0
    for count, strike in zip((1, -2, 1), butterfly.strikes, strict=True):
        present = strike * math.exp(-butterfly.rate * butterfly.maturity)
        distance = math.log(butterfly.spot / present) / spread + 0.5 * spread
        price += count * (butterfly.spot * normal(distance) - present * normal(distance - spread))
    return Answer({"lower": price}, {"lower": 1e-14 * butterfly.spot})


def _by_option(saver: Any) -> Solution:
    return solve(saver, method="option", tol=1e-5)


_FINER = on_other_grids(1e-6, scheme="bdf2", stretching=0.7)
STUDIES = [
    Study("merton", "hjb", (1e-3, 1e-5), _draw_merton, exactly),
    Study("investment-costs", "hjb", (1e-3, 1e-5), _draw_costs, exactly),
    Study("uncertain-volatility", "hjb", (1e-4, 5e-6), _draw_known_volatility, _by_black_scholes, "(one volatility)"),
    Study("uncertain-volatility", "hjb", (1e-3, 2e-5), _draw_butterfly, _FINER, "(against finer grids)"),
    Study("capital-guarantee", "hjb", (1e-3, 1e-4), draw_guarantee, _by_option),
    Study("capital-guarantee", "hjb", (1e-3, 3e-4), _draw_rising_floor, _by_option, "(a floor that rises yearly)"),
]
