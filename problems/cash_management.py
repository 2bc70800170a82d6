"""A cash balance that is topped up and skimmed at a fixed cost (Constantinides and Richard 1978)."""

import math

import numpy as np

import pdesolve


class CashManagement(pdesolve.Problem):
    """The least cost of keeping a random balance near its target of 0."""

    fixed_cost: float = pdesolve.parameter(0.1, "cost of any transfer", "money", at_least=0)
    unit_cost: float = pdesolve.parameter(0.2, "cost of each unit that is moved", at_least=0)

    @pdesolve.grid_method("hjb", tol=1e-4)
    def equation(self, resolution):
        transfer = pdesolve.Impulse(
            size=pdesolve.Control(-5, 5, label="transfer", unit="money"),
            to=lambda t, cash, size: cash + size,
            reward=lambda t, cash, size: self.fixed_cost + self.unit_cost * np.abs(size),
        )
        return pdesolve.ControlEquation(
            horizon=math.inf,
            axis=pdesolve.Axis(-2, 2, label="cash", unit="money"),
            volatility=0.3,
            source=lambda t, cash: cash**2,
            discount=0.05,
            impulse=transfer,
            minimise=True,
            start=0.0,
        )
