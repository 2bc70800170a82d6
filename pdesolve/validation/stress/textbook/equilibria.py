"""Time-inconsistent control. No draw gives a first-order condition."""

import math

import numpy as np
import scipy
from numpy.random import Generator

from pdesolve.equations.controls import Control
from pdesolve.equations.equilibrium import EquilibriumEquation
from pdesolve.equations.expectations import Expectation
from pdesolve.grids.axis import Axis
from pdesolve.validation.stress.study import log_uniform
from pdesolve.validation.stress.textbook.stock import Drawn


def raw_moments(random: Generator) -> Drawn:
    """The mean less a multiple of the variance, from the first two moments (Basak and Chabakauri 2010)."""
    rate, reward, aversion = random.uniform(0, 0.06), random.uniform(0.1, 0.5), log_uniform(random, 0.3, 5)
    years, reach = log_uniform(random, 0.5, 20), log_uniform(random, 3, 50)
    equation = EquilibriumEquation(
        horizon=years,
        axis=Axis(-reach, 2 * reach),
        controls={"risk": Control()},
        drift=lambda t, x, risk: rate * x + reward * risk,
        volatility=lambda t, x, risk: risk,
        expectations={"first": Expectation(terminal=lambda x: x), "second": Expectation(terminal=lambda x: x**2)},
        objective=lambda t, x, first, second: first - aversion * (second - first**2),
        start=1.0,
    )
    return equation, math.exp(rate * years) + reward**2 * years / (4 * aversion)


def impatient_regulator(random: Generator) -> Drawn:
    """Least x² + price·push² a year, under a discount function that is the sum of two exponentials."""
    price, volatility, start = log_uniform(random, 0.3, 5), random.uniform(0.1, 1), random.uniform(-2, 2)
    rates, weight = np.array([random.uniform(0, 0.1), log_uniform(random, 0.3, 5)]), random.uniform(0.3, 0.9)
    years, reach = log_uniform(random, 0.5, 10), log_uniform(random, 2.5, 20)
    equation = EquilibriumEquation(
        horizon=years,
        axis=Axis(-reach, reach),
        controls={"push": Control()},
        drift=lambda t, x, push: push,
        volatility=volatility,
        expectations={
            name: Expectation(source=lambda t, x, push: x**2 + price * push**2, discount=rate)
            for name, rate in zip(("lasting", "passing"), rates.tolist(), strict=True)
        },
        objective=lambda t, x, lasting, passing: -weight * lasting - (1 - weight) * passing,
        start=start,
    )

    def growth(left: float, both: np.ndarray) -> np.ndarray:
        gain = both[:2] @ [weight, 1 - weight] / price
        return np.append(
            1 + price * gain**2 - (2 * gain + rates) * both[:2], volatility**2 * both[:2] - rates * both[2:]
        )

    both = scipy.integrate.solve_ivp(growth, (0, years), np.zeros(4), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return equation, -(both[:2] * start**2 + both[2:]) @ [weight, 1 - weight]
