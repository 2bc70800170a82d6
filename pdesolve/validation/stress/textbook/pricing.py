"""Prices and expectations with no decision."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator

from pdesolve.equations.linear import LinearEquation
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Dirichlet, Linear
from pdesolve.validation.stress.study import log_uniform
from pdesolve.validation.stress.textbook.stock import Drawn, Stock, careless_axis

# Rate, volatility, years and spot, and the price of an arithmetic Asian call struck at 2 (Linetsky 2004).
_ASIAN_CALLS = [
    (0.02, 0.10, 1, 2.0, 0.0559860415),
    (0.18, 0.30, 1, 2.0, 0.2183875466),
    (0.0125, 0.25, 2, 2.0, 0.1722687410),
    (0.05, 0.50, 1, 1.9, 0.1931737903),
    (0.05, 0.50, 1, 2.0, 0.2464156905),
    (0.05, 0.50, 1, 2.1, 0.3062203648),
]


def _contract(random: Generator) -> tuple[Stock, float, float, dict[str, Any]]:
    """A stock at 100, the years to go, a strike within reach, and the terms of their equation."""
    stock, years = Stock.drawn(random), log_uniform(random, 0.05, 5)
    strike = 100 * math.exp(min(stock.volatility * math.sqrt(years), 0.6) * random.uniform(-1.2, 1.2))
    return stock, years, strike, stock.terms | {"horizon": years, "axis": careless_axis(random, 100), "start": 100}


def digital(random: Generator) -> Drawn:
    stock, years, strike, terms = _contract(random)
    above = np.greater if random.random() < 0.5 else np.greater_equal
    equation = LinearEquation(terminal=lambda x: 1.0 * above(x, strike), **terms)
    return equation, math.exp(-stock.rate * years) * stock.above(100, strike, years)


def butterfly(random: Generator) -> Drawn:
    stock, years, strike, terms = _contract(random)
    wing = log_uniform(random, 1, 30)
    equation = LinearEquation(terminal=lambda x: np.maximum(wing - np.abs(x - strike), 0), **terms)
    return equation, sum(count * stock.call(100, strike + k * wing, years) for k, count in ((-1, 1), (0, -2), (1, 1)))


def down_and_out_call(random: Generator) -> Drawn:
    """By the method of images (Merton 1973)."""
    stock, years, strike, terms = _contract(random)
    barrier = min(strike, 100) * random.uniform(0.7, 0.99)
    terms["axis"] = Axis(barrier, terms["axis"].upper, terms["axis"].log)
    equation = LinearEquation(terminal=lambda x: np.maximum(x - strike, 0), edges=(Dirichlet(0.0), Linear()), **terms)
    image = (100 / barrier) ** (1 - 2 * stock.growth / stock.volatility**2) * stock.call(
        barrier**2 / 100, strike, years
    )
    return equation, stock.call(100, strike, years) - image


def range_accrual(random: Generator) -> Drawn:
    stock, years, strike, terms = _contract(random)
    equation = LinearEquation(source=lambda t, x: np.where(x > strike, 1.0, 0.0), **terms)
    paid = scipy.integrate.quad(
        lambda s: 2 * s * math.exp(-stock.rate * s**2) * stock.above(100, strike, s**2), 0, years**0.5, epsabs=1e-13
    )
    return equation, paid[0]


def stepped_rates(random: Generator) -> Drawn:
    """A call, when the discount rate and the volatility step at times that are not declared."""
    stock, years, strike, terms = _contract(random)
    (first, second), later_rate, later = (
        random.uniform(0.05, 0.95, 2),
        random.uniform(0, 0.15),
        random.uniform(0.1, 0.5),
    )
    terms["discount"] = lambda t, x: np.where(t < first * years, stock.rate, later_rate)
    terms["volatility"] = lambda t, x: np.where(t <= second * years, stock.volatility, later) * x
    variance = second * stock.volatility**2 + (1 - second) * later**2
    mean = Stock(first * stock.rate + (1 - first) * later_rate, stock.growth, math.sqrt(variance))
    return LinearEquation(terminal=lambda x: np.maximum(x - strike, 0), **terms), mean.call(100, strike, years)


def vasicek_bond(random: Generator) -> Drawn:
    """The axis may stop short of the negative rates that the model reaches."""
    speed, mean, volatility = log_uniform(random, 0.05, 1), random.uniform(0.01, 0.08), random.uniform(0.005, 0.03)
    years, rate = log_uniform(random, 1, 30), random.uniform(0.01, 0.1)
    equation = LinearEquation(
        horizon=years,
        axis=Axis(random.choice([-0.2, 0.0, 0.001]), random.uniform(0.15, 0.5)),
        terminal=1.0,
        drift=lambda t, r: speed * (mean - r),
        volatility=volatility,
        discount=lambda t, r: r,
        start=rate,
    )
    duration = -math.expm1(-speed * years) / speed
    level = (mean - 0.5 * (volatility / speed) ** 2) * (duration - years) - (volatility * duration) ** 2 / (4 * speed)
    return equation, math.exp(level - duration * rate)


def cir_bond_with_feller(random: Generator) -> Drawn:
    return _cir_bond(random, random.uniform(1.05, 6))


def cir_bond_without_feller(random: Generator) -> Drawn:
    return _cir_bond(random, random.uniform(0.1, 0.95))


def _cir_bond(random: Generator, feller: float) -> Drawn:
    """Cox, Ingersoll and Ross (1985). The rate reaches 0 if `feller` is below 1."""
    speed, mean, years, rate = (
        log_uniform(random, 0.1, 1),
        random.uniform(0.02, 0.08),
        log_uniform(random, 1, 20),
        random.uniform(0.005, 0.1),
    )
    volatility = math.sqrt(2 * speed * mean / feller)
    equation = LinearEquation(
        horizon=years,
        axis=Axis(0, log_uniform(random, 0.2, 3)),
        terminal=1.0,
        drift=lambda t, r: speed * (mean - r),
        volatility=lambda t, r: volatility * np.sqrt(r),
        discount=lambda t, r: r,
        start=rate,
    )
    root = math.sqrt(speed**2 + 2 * volatility**2)
    divisor = (root + speed) * math.expm1(root * years) + 2 * root
    level = (2 * root * math.exp(0.5 * (speed + root) * years) / divisor) ** feller
    return equation, level * math.exp(-2 * math.expm1(root * years) / divisor * rate)


def asian_call(random: Generator) -> Drawn:
    """Vecer's (2002) equation in the value of a replicating account, in shares."""
    rate, volatility, years, spot, price = _ASIAN_CALLS[random.integers(len(_ASIAN_CALLS))]

    def shares(t: Any) -> Any:
        return -np.expm1(-rate * (years - t)) / (rate * years)

    equation = LinearEquation(
        horizon=years,
        axis=Axis(-log_uniform(random, 0.7, 8), random.uniform(1, 3)),
        terminal=lambda z: spot * np.maximum(z, 0),
        volatility=lambda t, z: volatility * (shares(t) - z),
        start=shares(0.0) - 2 * math.exp(-rate * years) / spot,
    )
    return equation, price


def perpetual_stream(random: Generator) -> Drawn:
    """A power of the stock, paid for ever, up to a cap."""
    stock, power, cap = Stock.drawn(random, 0.01), random.uniform(0.3, 1), log_uniform(random, 1.1, 4)
    (low, high), net = stock.powers, stock.rate - power * stock.growth - 0.5 * stock.volatility**2 * power * (power - 1)
    source = lambda t, x: np.minimum(x, cap) ** power  # noqa: E731
    equation = LinearEquation(horizon=math.inf, axis=careless_axis(random, 2), source=source, start=1, **stock.terms)
    given_up = cap**power * ((power - low) / net + low / stock.rate) / (high - low)
    return equation, 1 / net - given_up * cap**-high
