"""Run with: pdesolve solve problems/firm_investment.py --plot value.png --plot-kind value"""

import math

import pdesolve
from pdesolve import Axis, Control, ControlEquation, StateConstraint, parameter


class FirmInvestment(pdesolve.Problem):
    """A firm with no horizon that invests at a rising cost: rV = max [profit·k − i − i²/2 + (i − decay·k)V′]."""

    capital: float = parameter(1.0, "capital today", at_least=0)
    capacity: float = parameter(5.0, "the most capital that the firm can hold", above=0)
    profit: float = parameter(0.2, "profit on each unit of capital", "per year")
    decay: float = parameter(0.1, "depreciation", "per year")
    rate: float = parameter(0.05, "discount rate", "per year", above=0)

    @pdesolve.grid_method("hjb")
    def equation(self, resolution):
        return ControlEquation(
            horizon=math.inf,
            axis=Axis(0, self.capacity, label="capital"),
            controls={"investment": Control(best=lambda t, k, v, v_k, v_kk: v_k - 1)},
            drift=lambda t, k, i: i - self.decay * k,
            discount=self.rate,
            source=lambda t, k, i: self.profit * k - i - i**2 / 2,
            edges=(StateConstraint(), StateConstraint()),
            start=self.capital,
        )
