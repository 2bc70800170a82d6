"""A firm that pays to open a plant and to close it (Dixit 1989)."""

import math

import numpy as np

import pdesolve


class EntryAndExit(pdesolve.Problem):
    """An open plant earns the price less a cost of 1. The regime, idle or open, changes only by decision."""

    entry_cost: float = pdesolve.parameter(4.0, "cost of opening", "money", above=0)
    exit_cost: float = pdesolve.parameter(0.0, "cost of closing", "money", at_least=0)

    @pdesolve.grid_method("hjb")
    def equation(self, resolution):
        switch = pdesolve.Impulse(
            size=pdesolve.Control(choices=[-1, 1], label="opening or closing"),
            to=lambda t, price, is_open, size: (price, is_open + size),
            reward=lambda t, price, is_open, size: -np.where(size > 0, self.entry_cost, self.exit_cost),
        )
        return pdesolve.ControlEquation(
            horizon=math.inf,
            axis=(pdesolve.Axis(0.1, 10, log=True, label="price"), pdesolve.Regimes(np.zeros((2, 2)))),
            volatility=lambda t, price, is_open: 0.1 * price,
            source=lambda t, price, is_open: is_open * (price - 1),
            discount=0.025,
            impulse=switch,
            start=(1.0, 0),
        )
