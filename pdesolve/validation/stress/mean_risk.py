"""Mean-variance and mean-deviation investors, from bold to timid and from rich to barely solvent."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Answer
from pdesolve.solving import solve
from pdesolve.validation.stress.study import Study, exactly, log_uniform, on_other_grids


def draw_investor(generator: np.random.Generator) -> dict[str, Any]:
    """A quarter have an income that rises each year. Some are retired, and some cannot afford the maximum."""
    unit, rate = log_uniform(generator, 0.1, 1e6), generator.uniform(-0.01, 0.08)
    volatility, income = log_uniform(generator, 0.08, 0.5), unit * (generator.random() > 0.15)
    least = unit * generator.uniform(0.0, 1.1)
    return {
        "wealth": unit * log_uniform(generator, 0.1, 50.0) * (generator.random() > 0.1),
        "horizon": log_uniform(generator, 0.5, 60.0),
        "rate": rate,
        "drift": rate + volatility * generator.uniform(-0.1, 0.6),
        "volatility": volatility,
        "discount": generator.uniform(0.0, 0.1),
        "income": {"start": income, "step_up": 0.02} if generator.random() < 0.25 else income,
        "min_consumption": least,
        "max_consumption": least + unit * generator.uniform(0.0, 1.0),
    }


def draw_falling(generator: np.random.Generator) -> dict[str, Any]:
    params = draw_investor(generator) | {"variance_aversion": log_uniform(generator, 0.3, 20.0)}
    return params | (_draw_limits(generator) if generator.random() < 0.3 else {})


def draw_constant(generator: np.random.Generator) -> dict[str, Any]:
    params = draw_investor(generator)
    means = params["wealth"] + params["max_consumption"] * math.sqrt(params["horizon"])
    return params | {"aversion": "constant", "variance_aversion": log_uniform(generator, 0.3, 20.0) / means}


def draw_committed(generator: np.random.Generator) -> dict[str, Any]:
    params = draw_constant(generator)
    return params | {"commitment": "initial", "discount": 0.0, "max_consumption": params["min_consumption"]}


def draw_limited(generator: np.random.Generator) -> dict[str, Any]:
    return draw_constant(generator) | _draw_limits(generator)


def draw_committed_limited(generator: np.random.Generator) -> dict[str, Any]:
    return draw_committed(generator) | _draw_limits(generator)


def draw_fixed_mix(generator: np.random.Generator) -> dict[str, Any]:
    params, share = draw_constant(generator), generator.uniform(0.05, 1.0)
    return params | {"min_share": share, "max_share": share, "max_consumption": params["min_consumption"]}


def draw_deviation(generator: np.random.Generator) -> dict[str, Any]:
    return draw_investor(generator) | {"deviation_aversion": log_uniform(generator, 0.05, 20.0)}


def _draw_limits(generator: np.random.Generator) -> dict[str, Any]:
    pairs = [(0.0, 1.0), (0.0, 1.5), (0.0, 0.6), (0.0, None), (None, 1.0), (0.2, 0.8), (-0.5, 2.0)]
    return dict(zip(("min_share", "max_share"), pairs[generator.integers(len(pairs))], strict=True))


def by_moments(investor: Any) -> Answer:
    """With a fixed share and fixed consumption, the mean of wealth solves a linear ODE."""
    growth = investor.rate + investor.min_share * investor.premium

    def discounted(t: float) -> float:
        saved = (investor.income(t) - investor.min_consumption(t)) * math.exp(growth * (investor.horizon - t))
        return saved * kept + investor.min_consumption(t) * math.exp(-investor.discount * t)

    kept, years = math.exp(-investor.discount * investor.horizon), np.arange(1, investor.horizon)
    flows, error = scipy.integrate.quad(discounted, 0, investor.horizon, points=years, limit=200, epsrel=1e-12)
    mean = flows + kept * investor.wealth * math.exp(growth * investor.horizon)
    return Answer({"mean": mean}, {"mean": error + 1e-14 * abs(mean)})


_VARIANCE, _GRID = "mean-variance", (1e-3, 1e-5)
_by_ode = partial(solve, method="ode")
_FINER = on_other_grids(1e-5, "hjb", stretching=1.4, time_spacing="uniform")
STUDIES = [
    Study(_VARIANCE, "ode", (1e-6, 1e-9), draw_falling, partial(solve, method="integral", tol=1e-10)),
    Study(_VARIANCE, "integral", (1e-5, 1e-8), draw_falling, _by_ode),
    Study(_VARIANCE, "hjb", _GRID, draw_falling, _by_ode),
    Study(_VARIANCE, "hjb", _GRID, draw_constant, _by_ode, "constant"),
    Study(_VARIANCE, "hjb", _GRID, draw_committed, _by_ode, "committed"),
    Study(_VARIANCE, "hjb", _GRID, draw_fixed_mix, by_moments, "fixed share"),
    Study(_VARIANCE, "hjb", (1e-3, 1e-4), draw_limited, _FINER, "limits"),
    Study(_VARIANCE, "hjb", (1e-3, 1e-4), draw_committed_limited, _FINER, "committed with limits"),
    Study("mean-deviation", "hjb", _GRID, draw_deviation, exactly),
]
