"""Options with one barrier or two, from a week to ten years, and from a thousandth of the spot away to far off."""

import math
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Answer
from pdesolve.finance.black import black_call
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.validation.stress.options import exercisable
from pdesolve.validation.stress.study import MUCH_FINER, Study, log_uniform

_IMAGES, _DEVIATIONS = np.arange(-60, 61)[:, None], 10.0


def draw_barrier(generator: np.random.Generator) -> dict[str, Any]:
    years, volatility = log_uniform(generator, 1 / 52, 10), log_uniform(generator, 0.05, 0.8)
    spread = volatility * math.sqrt(years)
    spot = 100 * math.exp(generator.normal() * min(0.7 * spread, 0.4))
    lower, upper = (spot * math.exp(side * spread * log_uniform(generator, 0.05, 3)) for side in (-1, 1))
    barriers = [{"lower_barrier": lower}, {"upper_barrier": upper}, {"lower_barrier": lower, "upper_barrier": upper}]
    return barriers[generator.integers(3)] | {
        "kind": str(generator.choice(["put", "call"])),
        "exercise": "european",
        "spot": spot,
        "maturity": years,
        "volatility": volatility,
        "rate": generator.uniform(-0.02, 0.1),
        "dividend_yield": generator.uniform(0, 0.08),
        "knock": str(generator.choice(["out", "in"])),
        "rebate": generator.choice([0, generator.uniform(0, 10)]),
    }


def _draw_dated(generator: np.random.Generator) -> dict[str, Any]:
    params = draw_barrier(generator)
    return params | {"barrier_per_year": generator.integers(1, 25) / params["maturity"]}


def _draw_either(generator: np.random.Generator) -> dict[str, Any]:
    return (_draw_dated if generator.random() < 0.3 else draw_barrier)(generator)


def by_quadrature(option: Any) -> Answer:
    """A European option, from the density of the paths that are left. That is a sum of images or a recursion."""
    strike, rate, dividend_yield, volatility = (curve.constant for curve in option.curves)
    years, dates, drift = option.maturity, option.barrier_dates(), rate - dividend_yield - 0.5 * volatility**2
    reach = _DEVIATIONS * volatility * math.sqrt(years) + (abs(drift) + volatility**2) * years
    levels = np.log(np.maximum(option.barriers, 1e-300) / option.spot)
    low, high = levels.clip(-reach, reach)
    panels = math.ceil((high - low) / (volatility * math.sqrt(years / len(dates or [0]))))
    edges = np.union1d(np.linspace(low, high, panels + 2), np.clip(math.log(strike / option.spot), low, high))
    x, weights = gauss_panels(edges, 10)
    if dates is None:
        shifts = 2 * (high - low) * _IMAGES
        centres, signs = np.vstack([shifts, 2 * high + shifts]), np.repeat([[1], [-1]], len(shifts), axis=0)
        tilts = drift * centres / volatility**2

        def left(t: float) -> float:
            scores = np.sign(centres - 1e-300) * ([low, high] - centres - drift * t) / (volatility * t**0.5)
            return float((signs * np.abs(np.diff(np.exp(tilts + scipy.special.log_ndtr(scores))))).sum())

        logs = tilts + scipy.stats.norm.logpdf(x, centres + drift * years, volatility * math.sqrt(years))
        masses = weights * (signs * np.exp(logs)).sum(axis=0)
        times, lengths = gauss_panels(years * np.append(0, np.geomspace(1e-5, 1, 12)), 10)
        waiting = sum(length * math.exp(-rate * t) * left(t) for t, length in zip(times, lengths, strict=True))
        touches = 1 - math.exp(-rate * years) * masses.sum() - rate * waiting
    else:
        masses, places, touches = np.ones(1), np.zeros(1), 0.0
        for date, step in zip(dates, np.diff(dates, prepend=0), strict=True):
            moved = weights * (masses @ scipy.stats.norm.pdf(x, places[:, None] + drift * step, volatility * step**0.5))
            masses, places, touches = moved, x, touches + math.exp(-rate * date) * (masses.sum() - moved.sum())
    discount, forward = math.exp(-rate * years), option.spot * math.exp((rate - dividend_yield) * years)
    untouched = discount * masses @ np.maximum(option.sign * (option.spot * np.exp(x) - strike), 0)
    plain = discount * (black_call(forward, strike, volatility**2 * years)[0] - (option.sign < 0) * (forward - strike))
    prices = {
        "out": untouched + option.rebate * touches,
        "in": plain - untouched + option.rebate * discount * masses.sum(),
    }
    return Answer({"price": float(prices[option.knock])}, {"price": 1e-10 * max(option.spot, strike)})


STUDIES = [
    Study("american-option", "pde", (1e-4, 1e-6), draw_barrier, by_quadrature, "(barriers)"),
    Study("american-option", "pde", (1e-4, 1e-6), _draw_dated, by_quadrature, "(barriers on dates)"),
    Study(
        "american-option", "pde", (1e-4, 1e-6), exercisable(_draw_either), MUCH_FINER, "(barriers, against finer grids)"
    ),
]
