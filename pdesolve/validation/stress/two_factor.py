"""Options on two diffusing states: a week to 30 years, correlations to ±0.99, with and without Feller's condition."""

import math
from typing import Any

import numpy as np

from pdesolve.validation.stress.options import exercisable
from pdesolve.validation.stress.study import Study, exactly, log_uniform, on_other_grids


def _contract(generator: np.random.Generator) -> dict[str, Any]:
    correlation = generator.choice([-0.99, 0.99]) if generator.random() < 0.1 else generator.uniform(-0.9, 0.9)
    return {
        "kind": str(generator.choice(["put", "call"])),
        "maturity": log_uniform(generator, 1 / 52, 30),
        "rate": generator.uniform(-0.01, 0.1),
        "correlation": float(correlation),
        "exercise": "european",
    }


def _spot(generator: np.random.Generator, volatility: float, years: float) -> float:
    return 100 * math.exp(generator.normal() * min(0.7 * volatility * math.sqrt(years), 0.4))


def draw_heston(generator: np.random.Generator) -> dict[str, Any]:
    params, variance = _contract(generator), log_uniform(generator, 0.005, 0.3)
    return params | {
        "spot": _spot(generator, math.sqrt(variance), params["maturity"]),
        "dividend_yield": generator.uniform(0, 0.06),
        "variance": variance,
        "long_variance": log_uniform(generator, 0.01, 0.2),
        "mean_reversion": log_uniform(generator, 0.3, 6),
        "variance_volatility": log_uniform(generator, 0.05, 1.2),
    }


def draw_stochastic_rate(generator: np.random.Generator) -> dict[str, Any]:
    params, volatility = _contract(generator), log_uniform(generator, 0.05, 0.6)
    curve = {"times": [0, 0.3 * params["maturity"]], "values": [params["rate"], generator.uniform(0, 0.08)]}
    return params | {
        "spot": _spot(generator, volatility, params["maturity"]),
        "dividend_yield": generator.uniform(0, 0.06),
        "volatility": volatility,
        "mean_reversion": log_uniform(generator, 0.03, 2),
        "rate_volatility": log_uniform(generator, 0.002, 0.03),
        **({"rate": curve} if generator.random() < 0.3 else {"long_rate": generator.uniform(0, 0.08)}),
    }


def draw_two_assets(generator: np.random.Generator) -> dict[str, Any]:
    params, volatilities = _contract(generator), [log_uniform(generator, 0.08, 0.6) for _ in range(2)]
    underlying = str(generator.choice(["max", "min", "average", "spread"]))
    return params | {
        "underlying": underlying,
        "strike": generator.choice([0, generator.uniform(0, 15)]) if underlying == "spread" else 100.0,
        "spots": [_spot(generator, volatility, params["maturity"]) for volatility in volatilities],
        "volatilities": volatilities,
        "dividend_yields": generator.uniform(0, 0.08, 2).tolist(),
    }


_FINER = on_other_grids(1e-5, stretching=1.4)
STUDIES = [
    study
    for name, draw in (
        ("heston-option", draw_heston),
        ("stochastic-rate-option", draw_stochastic_rate),
        ("two-asset-option", draw_two_assets),
    )
    for study in (
        Study(name, "pde", (1e-4, 1e-5), draw, exactly, "(European)"),
        Study(name, "pde", (1e-3, 1e-4), exercisable(draw), _FINER, "(early exercise, against finer grids)"),
    )
]
