"""The two-state solver: puts whose strike moves, and the surrender guarantee."""

import math
from functools import partial
from typing import Any

import numpy as np

from pdesolve.finance.curves import as_curve
from pdesolve.solution import Solution
from pdesolve.solving import problem, solve
from pdesolve.validation.stress.insured_fund import draw_member
from pdesolve.validation.stress.study import Study, log_uniform, on_other_grids

_MARKET = ("spot", "maturity", "rate", "dividend_yield", "volatility")


def _draw_market(generator: np.random.Generator, longest: float, calmest: float) -> dict[str, Any]:
    maturity, volatility = log_uniform(generator, 1 / 52, longest), log_uniform(generator, calmest, 1.0)
    return {
        "spot": 100 * math.exp(generator.normal() * min(volatility * math.sqrt(maturity), 0.5)),
        "maturity": maturity,
        "volatility": volatility,
        "rate": generator.uniform(-0.02, 0.12),
        "dividend_yield": generator.uniform(-0.02, 0.1),
    }


def _draw_lognormal(generator: np.random.Generator) -> dict[str, Any]:
    return _draw_market(generator, 50, 0.02) | {
        "strike_model": "lognormal",
        "strike_growth": generator.uniform(-0.08, 0.08),
        "strike_volatility": generator.uniform(0, 0.5),
        "correlation": generator.uniform(-1, 1),
    }


def _by_integral(put: Any) -> Solution:
    params = {name: put.params[name] for name in _MARKET}
    own, stock = put.strike_volatility, params["volatility"]
    params["volatility"] = math.sqrt(stock**2 + own**2 - 2 * put.correlation * stock * own)
    params["rate"] -= put.strike_growth.constant
    return solve(problem("american-option", **params), method="integral", tol=1e-9)


def _draw_inflow(generator: np.random.Generator) -> dict[str, Any]:
    params = _draw_market(generator, 30, 0.05)
    inflow = generator.uniform(-30, 60) / max(params["maturity"], 2)
    return params | {"strike_link": 0, "strike_growth": generator.uniform(-0.1, 0.03), "strike_inflow": inflow}


def _with_strike_curve(put: Any) -> Solution:
    """With no link the strike's path is known, and the one-state solver takes it as a curve."""
    growth, inflow = put.strike_growth.constant, put.strike_inflow.constant

    def strike(time: Any) -> Any:
        return put.strike * np.exp(growth * time) + inflow * np.expm1(growth * time) / growth

    return solve(problem("american-option", strike=strike, **{name: put.params[name] for name in _MARKET}), tol=1e-7)


def _draw_linked(generator: np.random.Generator) -> dict[str, Any]:
    """Mostly moving averages, and otherwise strikes that the stock pays into or draws on."""
    params = _draw_market(generator, 20, 0.05)
    speed = log_uniform(generator, 0.2, 10) / params["maturity"]
    growth, link = -speed, speed
    if generator.random() < 0.4:
        growth, link = generator.uniform(-0.05, 0.05), generator.uniform(-0.7, 0.7) / max(params["maturity"], 1)
    inflow = generator.choice([0, 1, 1]) * generator.uniform(-10, 30) * max(abs(link), 0.1)
    params |= {"strike_growth": growth, "strike_link": link, "strike_inflow": float(inflow)}
    dated = {"exercise": "bermudan", "exercise_per_year": int(generator.integers(1, 9)) / params["maturity"]}
    return params | (dated if generator.random() < 0.4 else {})


def _draw_without_inflow(generator: np.random.Generator) -> dict[str, Any]:
    return (_draw_linked if generator.random() < 0.5 else _draw_linked_and_noisy)(generator) | {"strike_inflow": 0}


def _draw_noisy(generator: np.random.Generator) -> dict[str, Any]:
    """An accruing strike with noise, and an inflow too slight to matter that keeps both states on the grid."""
    params = _draw_lognormal(generator) | _draw_market(generator, 30, 0.05)
    return params | {"strike_model": "accruing", "strike_link": 0, "strike_inflow": 1e-9}


def _draw_linked_and_noisy(generator: np.random.Generator) -> dict[str, Any]:
    noise = {"strike_volatility": log_uniform(generator, 0.02, 0.4), "correlation": generator.uniform(-0.9, 0.9)}
    return _draw_linked(generator) | noise


def _draw_saver(generator: np.random.Generator) -> dict[str, Any]:
    member = draw_member(generator)
    lowest = as_curve(member["rate"]).extremes(member["horizon"])[0]
    return member | {"guaranteed_rate": lowest - log_uniform(generator, 0.002, 0.04)}


def _draw_continuous_saver(generator: np.random.Generator) -> dict[str, Any]:
    """Method hjb refuses a saver who would borrow, and those draws have no reference."""
    return _draw_saver(generator) | {"monitoring": "continuous"}


_on_other_nodes = partial(on_other_grids, 2e-5, stretching=0.8)
_by_other_scheme = partial(on_other_grids, scheme="tr-bdf2", stretching=0.8)
_PUT, _SAVER = "stochastic-strike-put", "surrender-guarantee"
_TOLERANCES, _LOOSER = (1e-3, 1e-5), (1e-3, 1e-4)
STUDIES = [
    Study(_PUT, "reduced", (1e-4, 1e-5), _draw_without_inflow, partial(solve, tol=1e-6)),
    Study(_PUT, "pde", _TOLERANCES, _draw_lognormal, _by_integral, "(lognormal)"),
    Study(_PUT, "pde", _TOLERANCES, _draw_inflow, _with_strike_curve, "(inflow)"),
    Study(_PUT, "pde", _TOLERANCES, _draw_linked, _by_other_scheme(3e-6), "(linked, against finer grids)"),
    Study(_PUT, "pde", _LOOSER, _draw_noisy, _by_integral, "(noisy)"),
    Study(
        _PUT, "pde", _LOOSER, _draw_linked_and_noisy, _on_other_nodes("pde"), "(linked and noisy, against finer grids)"
    ),
    Study(_SAVER, "option", (1e-3, 5e-5), _draw_saver, _by_other_scheme(2.5e-5), "(against finer grids)"),
    Study(_SAVER, "hjb", _LOOSER, _draw_continuous_saver, _on_other_nodes("hjb"), "(against finer grids)"),
]
