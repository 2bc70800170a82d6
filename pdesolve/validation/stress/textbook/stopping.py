"""Optimal stopping, and a game of it."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from scipy.special import ndtr

from pdesolve.equations.control import ControlEquation
from pdesolve.equations.linear import LinearEquation
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Dirichlet
from pdesolve.validation.stress.study import log_uniform
from pdesolve.validation.stress.textbook.stock import Drawn, Stock, careless_axis


def perpetual_put(random: Generator) -> Drawn:
    """McKean (1965)."""
    stock = Stock.drawn(random)
    power = stock.powers[0]
    boundary = 100 * power / (power - 1)
    start = random.uniform(boundary * 1.01, 130)
    obstacle = lambda t, x: np.maximum(100 - x, 0)  # noqa: E731
    equation = _either(random)(
        horizon=math.inf, axis=careless_axis(random, 100), obstacle=obstacle, start=start, **stock.terms
    )
    return equation, (100 - boundary) * (start / boundary) ** power


def option_to_invest(random: Generator) -> Drawn:
    """McDonald and Siegel (1986). The threshold may lie past the end of the axis."""
    stock = Stock.drawn(random, 0.01)
    power = stock.powers[1]
    threshold = power / (power - 1)
    equation = _either(random)(
        horizon=math.inf, axis=careless_axis(random, 1), obstacle=lambda t, x: x - 1, start=1, **stock.terms
    )
    return equation, (threshold - 1) * threshold**-power


def option_to_abandon(random: Generator) -> Drawn:
    """Dixit and Pindyck (1994), chapter 7."""
    stock, cost = Stock.drawn(random, 0.01), random.uniform(0.6, 1.2)
    power, net = stock.powers[0], stock.rate - stock.growth
    threshold = power / (power - 1) * net * cost / stock.rate
    start = max(1.2, 1.1 * threshold)
    terms = stock.terms | {"source": lambda t, x: x - cost, "obstacle": 0.0, "start": start}
    equation = _either(random)(horizon=math.inf, axis=careless_axis(random, start), **terms)
    return equation, start / net - cost / stock.rate + (cost / stock.rate - threshold / net) * (
        start / threshold
    ) ** power


def one_touch(random: Generator) -> Drawn:
    """Pays 1 when the stock first rises to a level (Rubinstein and Reiner 1991)."""
    stock, years = Stock.drawn(random), log_uniform(random, 0.1, 5)
    spread, (low, high) = stock.volatility * math.sqrt(years), stock.powers
    gap, above = min(spread, 0.6) * random.uniform(0.1, 1.5), np.greater if random.random() < 0.5 else np.greater_equal
    obstacle = lambda t, x: 1.0 * above(x, 100 * math.exp(gap))  # noqa: E731
    equation = LinearEquation(
        horizon=years, axis=careless_axis(random, 100), obstacle=obstacle, start=100, **stock.terms
    )
    tilt = 0.5 * (high - low) * spread
    return equation, math.exp(-high * gap) * ndtr(tilt - gap / spread) + math.exp(-low * gap) * ndtr(
        -tilt - gap / spread
    )


def bermudan_put(random: Generator) -> Drawn:
    """One early date, valued by quadrature over the stock on that date."""
    stock, years, strike = Stock.drawn(random), log_uniform(random, 0.25, 5), random.uniform(90, 125)
    date = years * random.uniform(0.1, 0.9)
    equation = LinearEquation(
        horizon=years,
        axis=careless_axis(random, 100),
        obstacle=lambda t, x: np.maximum(strike - x, 0),
        exercise_times=[date, years],
        start=100,
        **stock.terms,
    )
    left, shocks = years - date, np.linspace(-9, 9, 400_001)
    spots = 100 * np.exp((stock.growth - stock.volatility**2 / 2) * date + stock.volatility * math.sqrt(date) * shocks)
    held = stock.call(spots, strike, left) + math.exp(-stock.rate * left) * (
        strike - spots * math.exp(stock.growth * left)
    )
    return equation, math.exp(-stock.rate * date) * np.average(
        np.maximum(held, strike - spots), weights=np.exp(-(shocks**2) / 2)
    )


def game_put(random: Generator) -> Drawn:
    """A perpetual put that its writer may cancel for a penalty (Kyprianou 2004)."""
    stock = Stock.drawn(random)
    stock = stock._replace(growth=stock.rate)
    power = stock.powers[0]
    plain = 100 * power / (power - 1)
    penalty = random.uniform(0.2, 0.9) * (100 - plain) * (100 / plain) ** power

    def below_strike(x: float, boundary: float) -> float:
        """The mix of x and its negative power that pastes smoothly onto the payoff."""
        return 100 / (1 - power) * ((x / boundary) ** power - power * x / boundary) - x

    boundary = scipy.optimize.brentq(lambda b: below_strike(100, b) - penalty, plain, 100, xtol=1e-13)
    start = random.uniform(boundary, 120)
    equation = LinearEquation(
        horizon=math.inf,
        axis=careless_axis(random, 100),
        obstacle=lambda t, x: np.maximum(100 - x, 0),
        upper_obstacle=lambda t, x: np.maximum(100 - x, 0) + penalty,
        start=start,
        **stock.terms,
    )
    return equation, below_strike(start, boundary) if start < 100 else penalty * (start / 100) ** power


def oxygen_diffusion(random: Generator) -> Drawn:
    """Oxygen that diffuses and is absorbed (Crank and Gupta 1972), with a front that recedes at a steady speed."""
    speed = random.uniform(0.5, 4)
    years = random.uniform(0.1, 0.6) / speed

    def oxygen(t: Any, x: Any) -> Any:
        depth = np.maximum(1 - speed * (years - t) - x, 0)
        return depth / speed + np.expm1(-speed * depth) / speed**2

    start = random.uniform(0.2, 0.8) * (1 - speed * years)
    equation = LinearEquation(
        horizon=years,
        axis=Axis(0, random.uniform(1, 2)),
        terminal=lambda x: oxygen(years, x),
        volatility=math.sqrt(2),
        source=-1.0,
        obstacle=0.0,
        edges=(Dirichlet(oxygen), Dirichlet(0.0)),
        start=start,
    )
    return equation, oxygen(0.0, start)


def _either(random: Generator) -> Any:
    return LinearEquation if random.random() < 0.5 else ControlEquation
