"""The four terminal-wealth problems: risk aversion from 0.3 to 20, up to 60 years, floors from slack to dear."""

from typing import Any

import numpy as np

from pdesolve.solving import problem
from pdesolve.validation.stress.study import Study, exactly, log_uniform

Params = dict[str, Any]


def _risk_aversion(generator: np.random.Generator) -> float:
    return 1.0 if generator.random() < 0.1 else log_uniform(generator, 0.3, 20)


def _market(generator: np.random.Generator) -> Params:
    rate, volatility = generator.uniform(-0.02, 0.12), log_uniform(generator, 0.05, 0.6)
    drift = rate + volatility * generator.uniform(-0.1, 0.6)
    return {"rate": rate, "drift": drift, "volatility": volatility, "horizon": log_uniform(generator, 0.25, 60)}


def draw_rate_guarantee(generator: np.random.Generator) -> Params:
    params = _market(generator) | {"risk_aversion": _risk_aversion(generator)}
    if generator.random() < 0.5:
        params["pool_risk_aversion"] = _risk_aversion(generator)
    if generator.random() < 0.3:
        params |= {
            "market": "vasicek",
            "mean_reversion": log_uniform(generator, 0.03, 2),
            "long_rate": generator.uniform(0, 0.1),
            "rate_volatility": log_uniform(generator, 0.002, 0.03),
            "correlation": generator.uniform(-0.8, 0.8),
            "rate_risk_price": generator.uniform(-0.2, 0.3),
        }
    unguaranteed: Any = problem("rate-guarantee", **params, guaranteed_rate=-0.9)
    return params | {"guaranteed_rate": unguaranteed.economy().zero_yield - log_uniform(generator, 1e-5, 0.15)}


def draw_guarantee_design(generator: np.random.Generator) -> Params:
    params = _market(generator) | {
        "risk_aversion": _risk_aversion(generator),
        "manager_risk_aversion": _risk_aversion(generator),
        "wealth": log_uniform(generator, 1, 1e6),
        "contributions": generator.choice([0, log_uniform(generator, 1, 1e4)]),
    }
    generous: Any = problem("guarantee-design", **params, manager_share=1 - 1e-9, benefit_value=0.5)
    share, near_an_end = log_uniform(generator, 0.01, 0.9), log_uniform(generator, 1e-4, 0.5)
    given_up = share * generator.choice([near_an_end, 1 - near_an_end])
    return params | {"manager_share": share, "benefit_value": generous.total_wealth * (1 - given_up)}


def draw_benchmark_fee(generator: np.random.Generator) -> Params:
    params: Params = _market(generator) | {
        "risk_aversion": _risk_aversion(generator),
        "fees": [0.001 / (1 + log_uniform(generator, 0.01, 2)), 0.001, 0.001 * (1 + log_uniform(generator, 0.01, 2))],
        "hurdle": generator.uniform(-0.1, 0.1),
        "band": generator.choice([0, *3 * [log_uniform(generator, 0.005, 0.5)]]),
        "benchmark_share": generator.uniform(-0.2, 1.5),
    }
    if generator.random() < 0.4:
        params |= {
            "benefits": generator.uniform(0, 4) / params["horizon"],
            "benefit_drift": generator.uniform(-0.02, 0.08),
            "benefit_volatility": generator.uniform(-0.2, 0.2),
            "benchmark_payout": generator.uniform(0, 0.1),
        }
    return params


def draw_manager_competition(generator: np.random.Generator) -> Params:
    return _market(generator) | {
        "risk_aversion": [_risk_aversion(generator) for _ in range(2)],
        "envy": generator.uniform(-0.1, 1.1, 2).clip(0, 1),
        "shortfall": [log_uniform(generator, 1e-3, 1) for _ in range(2)],
        "wealth": [1.0, log_uniform(generator, 0.03, 30)],
        "benchmark": str(generator.choice(["peer", "index"])),
        "index_share": generator.uniform(0, 1),
    }


def _draw_black_scholes(generator: np.random.Generator) -> Params:
    while "market" in (params := draw_rate_guarantee(generator)):
        pass
    return params


def _draw_paid_manager(generator: np.random.Generator) -> Params:
    """No benefits, and a benchmark within the range of method hjb."""
    while True:
        params = draw_benchmark_fee(generator) | {"benefits": 0}
        copied = params["risk_aversion"] * params["benchmark_share"] * params["volatility"]
        if abs((params["drift"] - params["rate"]) / params["volatility"] - copied) * params["horizon"] ** 0.5 < 6:
            return params


_DRAWS = {
    "rate-guarantee": draw_rate_guarantee,
    "guarantee-design": draw_guarantee_design,
    "benchmark-fee": draw_benchmark_fee,
    "manager-competition": draw_manager_competition,
}
STUDIES = [Study(name, "pde", (1e-4, 1e-6), draw, exactly) for name, draw in _DRAWS.items()]
STUDIES += [
    Study("rate-guarantee", "hjb", (1e-3, 1e-4), _draw_black_scholes, exactly),
    Study("rate-guarantee", "hjb", (1e-3, 1e-4), _draw_black_scholes, exactly, "(member)", result="wealth_equivalent"),
    Study("benchmark-fee", "hjb", (1e-3, 1e-4), _draw_paid_manager, exactly),
]
