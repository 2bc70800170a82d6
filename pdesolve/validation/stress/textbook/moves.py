"""Random jumps, regimes and impulses."""

import math

import numpy as np
import scipy
from numpy.random import Generator

from pdesolve.equations.control import ControlEquation
from pdesolve.equations.controls import Control
from pdesolve.equations.linear import LinearEquation
from pdesolve.equations.moves import Impulse, PoissonJumps
from pdesolve.equations.regimes import Regimes
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Dirichlet, Linear
from pdesolve.validation.stress.study import log_uniform
from pdesolve.validation.stress.textbook.stock import Drawn, Stock, careless_axis


def call_with_jumps(random: Generator) -> Drawn:
    """Merton (1976)."""
    stock, years, start = Stock.drawn(random), log_uniform(random, 0.2, 3), random.uniform(85, 120)
    intensity, mean, deviation = log_uniform(random, 0.1, 2), random.uniform(-0.4, 0.1), random.uniform(0.05, 0.4)
    equation = LinearEquation(
        horizon=years,
        axis=careless_axis(random, 100),
        terminal=lambda x: np.maximum(x - 100, 0),
        poisson=PoissonJumps(intensity, scipy.stats.norm(mean, deviation), lambda t, x, size: x * np.exp(size)),
        start=start,
        **stock.terms,
    )
    calls = [
        stock._replace(volatility=math.sqrt(stock.volatility**2 + n * deviation**2 / years)).call(
            start * math.exp(n * (mean + deviation**2 / 2)), 100, years
        )
        for n in range(60)
    ]
    return equation, scipy.stats.poisson.pmf(range(60), intensity * years) @ calls


def ruin_by_claims(random: Generator) -> Drawn:
    """Cramér (1930) and Lundberg (1903), with exponential claims."""
    intensity, claim, loading = log_uniform(random, 0.5, 5), log_uniform(random, 0.5, 2), random.uniform(0.15, 0.6)
    start = claim * random.uniform(0.5, 5)
    equation = LinearEquation(
        horizon=math.inf,
        axis=Axis(0, claim * log_uniform(random, 10, 100)),
        drift=(1 + loading) * intensity * claim,
        poisson=PoissonJumps(intensity, scipy.stats.expon(scale=claim), lambda t, x, size: x - size),
        edges=(Dirichlet(1.0), Linear()),
        start=start,
    )
    return equation, math.exp(-loading / (1 + loading) * start / claim) / (1 + loading)


def power_in_regimes(random: Generator) -> Drawn:
    """A moment of a stock whose growth and volatility switch."""
    count, years, power = random.integers(2, 5), log_uniform(random, 0.5, 5), random.choice([-1, 0.5, 2])
    growths, volatilities = random.uniform(-0.05, 0.1, count), random.uniform(0.1, 0.4, count)
    rates = random.uniform(0, 3, (count, count))
    rates -= np.diag(rates.sum(axis=1))
    equation = LinearEquation(
        horizon=years,
        axis=(Axis(1 / log_uniform(random, 3, 100), log_uniform(random, 3, 100), log=True), Regimes(rates)),
        terminal=lambda x, i: x**power,
        drift=lambda t, x, i: growths[i] * x,
        volatility=lambda t, x, i: volatilities[i] * x,
        start=(1.0, 0),
    )
    exponents = np.diag(power * growths + 0.5 * power * (power - 1) * volatilities**2)
    return equation, scipy.linalg.expm(years * (rates + exponents))[0].sum()


def dividends_at_a_barrier(random: Generator) -> Drawn:
    """Singular control (Jeanblanc and Shiryaev 1995)."""
    drift, volatility, discount = random.uniform(0.2, 1), random.uniform(0.5, 1.5), random.uniform(0.03, 0.1)
    falling, rising = np.sort(np.roots([volatility**2 / 2, drift, -discount]))
    barrier = 2 * math.log(-falling / rising) / (rising - falling)
    start = barrier * random.uniform(0.2, 0.9)
    equation = ControlEquation(
        horizon=math.inf,
        axis=Axis(0, barrier * log_uniform(random, 1.5, 8)),
        drift=drift,
        volatility=volatility,
        discount=discount,
        impulse=Impulse(Control(lower=0), lambda t, x, size: x - size, lambda t, x, size: size),
        edges=(Dirichlet(0.0), Linear()),
        start=start,
    )
    slope = rising * math.exp(rising * barrier) - falling * math.exp(falling * barrier)
    return equation, (math.exp(rising * start) - math.exp(falling * start)) / slope
