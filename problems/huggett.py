"""A saver whose income switches between two levels, and who may borrow only so much (Huggett 1993)."""

import math

import numpy as np

import pdesolve


class Huggett(pdesolve.Problem):
    """Her value and consumption, in the continuous time of Achdou, Han, Lasry, Lions and Moll (2022)."""

    rate: float = pdesolve.parameter(0.03, "interest rate", "per year")
    impatience: float = pdesolve.parameter(0.05, "rate of discounting", "per year", above=0)
    switching: float = pdesolve.parameter(1.2, "rate at which income changes", "a year", above=0)

    @pdesolve.grid_method("hjb", tol=1e-4)
    def equation(self, resolution):
        income, rates = np.array([0.1, 0.2]), self.switching * np.array([[-1, 1], [1, -1]])
        spending = pdesolve.Control(1e-6, 10, best=lambda t, x, i, v, slope, curvature: slope**-0.5)
        return pdesolve.ControlEquation(
            horizon=math.inf,
            axis=(pdesolve.Axis(-0.1, 5, label="wealth"), pdesolve.Regimes(rates, label="income state")),
            edges=(pdesolve.StateConstraint(), pdesolve.StateConstraint()),
            controls={"consumption": spending},
            drift=lambda t, x, i, consumption: income[i] + self.rate * x - consumption,
            source=lambda t, x, i, consumption: -1 / consumption,
            discount=self.impatience,
            start=(0.5, 0),
        )
