"""Options under local volatility and under jumps, from a week to ten years."""

import math
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Answer
from pdesolve.validation.stress.options import exercisable
from pdesolve.validation.stress.study import MUCH_FINER, Study, exactly, log_uniform
from pdesolve.validation.stress.two_factor import draw_heston


def _contract(generator: np.random.Generator) -> dict[str, Any]:
    years, volatility = log_uniform(generator, 1 / 52, 10), log_uniform(generator, 0.05, 0.6)
    return {
        "kind": str(generator.choice(["put", "call"])),
        "exercise": "european",
        "spot": 100 * math.exp(generator.normal() * min(volatility * math.sqrt(years), 0.4)),
        "maturity": years,
        "volatility": volatility,
        "rate": generator.uniform(-0.01, 0.1),
        "dividend_yield": generator.uniform(0, 0.08),
    }


def _jumps(generator: np.random.Generator) -> dict[str, Any]:
    """The more frequent they are, the smaller."""
    intensity = log_uniform(generator, 0.05, 10)
    size = log_uniform(generator, 0.05, 0.5) / max(intensity, 1) ** 0.5
    if generator.random() < 0.5:
        return {"jump_intensity": intensity, "jump_mean": size * generator.uniform(-2, 0.5), "jump_deviation": size}
    return {
        "jump_intensity": intensity,
        "jump_model": "kou",
        "jump_up_probability": generator.uniform(0, 0.7),
        "jump_up_rate": generator.uniform(1, 2) / size,
        "jump_down_rate": 1 / size,
    }


def draw_jumps(generator: np.random.Generator) -> dict[str, Any]:
    return _contract(generator) | _jumps(generator)


def _draw_bates(generator: np.random.Generator) -> dict[str, Any]:
    params = draw_heston(generator)
    return params | _jumps(generator) | {"maturity": min(params["maturity"], 5.0)}


def draw_elastic(generator: np.random.Generator) -> dict[str, Any]:
    return _contract(generator) | {"elasticity": -log_uniform(generator, 0.05, 1.5)}


def _draw_table(generator: np.random.Generator) -> dict[str, Any]:
    params, moneyness = _contract(generator), np.sort(generator.uniform(-2, 2, generator.integers(2, 9)))
    times = np.sort(generator.uniform(0, params["maturity"], generator.integers(1, 5)))
    smile = 1 - generator.uniform(0, 0.2) * moneyness + generator.uniform(0, 0.1) * moneyness**2
    values = params["volatility"] * smile * generator.uniform(0.85, 1.15, (len(times), len(moneyness)))
    spots = 100 * np.exp(moneyness * params["volatility"] * math.sqrt(params["maturity"]))
    return params | {"volatility": {"times": times.tolist(), "spots": spots.tolist(), "values": values.tolist()}}


def by_schroder(option: Any) -> Answer:
    """A negative elasticity, with absorption at 0 (Schroder 1989)."""
    strike, rate, dividend_yield, volatility = (curve.constant for curve in option.curves)
    years, power, spot = option.maturity, -2 * option.elasticity, option.spot
    growth = (rate - dividend_yield) * years
    clock = (0.5 * power * volatility) ** 2 * years * scipy.special.exprel(-power * growth)
    here, there = 1 / clock, (strike * math.exp(-growth) / spot) ** power / clock
    shares, cash = spot * math.exp(-dividend_yield * years), strike * math.exp(-rate * years)
    law = scipy.stats.ncx2
    call = shares * law.sf(there, 2 + 2 / power, here) - cash * law.cdf(here, 2 / power, there)
    return Answer({"price": float(call - (option.sign < 0) * (shares - cash))}, {"price": 1e-10 * max(spot, strike)})


_EARLY = "(early exercise, against finer grids)"
STUDIES = [
    Study("jump-option", "pde", (1e-4, 1e-6), draw_jumps, exactly, "(European)"),
    Study("jump-option", "pde", (1e-4, 1e-6), exercisable(draw_jumps), MUCH_FINER, _EARLY),
    Study("heston-option", "pde", (1e-4, 1e-5), _draw_bates, exactly, "(jumps)"),
    Study("local-volatility-option", "pde", (1e-4, 1e-6), draw_elastic, by_schroder, "(European)"),
    Study("local-volatility-option", "pde", (1e-4, 1e-6), exercisable(_draw_table), MUCH_FINER, _EARLY),
]
