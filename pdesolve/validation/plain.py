"""Registered problems in their own variables, as the method `plain`.

The registered grid methods change variables until the solution is linear, or loses a state. That makes them fast,
but their checks then see little of the differences in space, and nothing of a slip in that change.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdesolve.accuracy.methods import grid_method
from pdesolve.core.answer import Answer
from pdesolve.core.estimate import Estimate
from pdesolve.core.problem import Problem
from pdesolve.equations.control import ControlEquation
from pdesolve.equations.controls import Control
from pdesolve.equations.equilibrium import EquilibriumEquation
from pdesolve.equations.expectations import Expectation
from pdesolve.equations.path import PathEquation
from pdesolve.finance.utility import CRRA
from pdesolve.grids.axis import Axis
from pdesolve.problems.options.stochastic_strike_put import StochasticStrikePut
from pdesolve.problems.present_bias.present_bias import PresentBias
from pdesolve.problems.savers.investment_costs import InvestmentCosts
from pdesolve.problems.savers.merton import Merton
from pdesolve.solver.resolution import Resolution

_plain = grid_method("plain", tol=1e-4, nodes=41, steps=20)


def _investing(model: Any, wealth: float, cost: float = 0.0, consumes: bool = True) -> dict[str, Any]:
    """The parts of an equation in wealth that all savers share. The controls are amounts."""
    premium, aversion = model.drift - cost - model.rate, model.risk_aversion
    controls = {"stock_amount": Control(best=lambda t, x, v, v_x, v_xx: -premium / model.volatility**2 * v_x / v_xx)}
    if consumes:
        controls["consumption"] = Control(0.0, best=lambda t, x, v, v_x, v_xx: v_x ** (-1 / aversion))
    return {
        "horizon": model.horizon,
        "axis": Axis(wealth / 10, wealth * 10, log=True),
        "controls": controls,
        "drift": lambda t, x, stock, consumption=0.0: model.rate * x + premium * stock - consumption,
        "volatility": lambda t, x, stock, consumption=0.0: model.volatility * stock,
        "start": wealth,
    }


def _rewards(model: Any) -> dict[str, Any]:
    utility = CRRA(model.risk_aversion)
    return {"source": lambda t, x, a, c: utility(c), "terminal": lambda x: model.terminal_weight * utility(x)}


class _Plain(Problem):
    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return Problem.scales(self, results)


class PlainMerton(_Plain, Merton):
    @_plain
    def in_wealth(self, resolution: Resolution) -> Answer:
        """Utility against wealth, with no income, mortality or limits, and a consumption weight of 1."""
        discount = self.discount
        parts = _investing(self, self.wealth) | _rewards(self)
        found = ControlEquation(**parts, discount=lambda t, *rest: discount(t)).solve(resolution).answer().estimates
        return Answer({name: found[name] for name in ("consumption", "stock_amount")})


class PlainCosts(_Plain, InvestmentCosts):
    @_plain
    def in_wealth(self, resolution: Resolution) -> Answer:
        """Utility against wealth, at each cost."""
        utility = CRRA(self.risk_aversion)
        high, low = (
            ControlEquation(**_investing(self, 1.0, cost, False), terminal=utility).solve(resolution).answer().estimates
            for cost in (self.high_cost, self.low_cost)
        )

        def compensation(at_high: float, at_low: float) -> dict[str, float]:
            return {"compensation": utility.inverse(at_low) / utility.inverse(at_high) - 1}

        shares = {"stock_share_high": high["stock_amount"], "stock_share_low": low["stock_amount"]}
        return Answer(Estimate.each(compensation, high["value"], low["value"]) | shares)


class PlainBias(_Plain, PresentBias):
    @_plain
    def in_wealth(self, resolution: Resolution) -> Answer:
        """Two expected utilities against wealth, for quasi-hyperbolic discounting."""
        rates, weight = {"lasting": self.discount, "passing": self.discount + self.bias}, self.future_weight
        equation = EquilibriumEquation(
            **_investing(self, self.wealth),
            expectations={name: Expectation(**_rewards(self), discount=rate) for name, rate in rates.items()},
            objective=lambda t, x, lasting, passing: weight * lasting + (1 - weight) * passing,
        )
        found = equation.solve(resolution).answer().estimates
        return Answer({name: found[name] for name in ("consumption", "stock_amount")})


class PlainPut(_Plain, StochasticStrikePut):
    @_plain
    def in_spot_and_strike(self, resolution: Resolution) -> Answer:
        """The price against both states, for an accruing strike with no noise."""
        reach = math.exp(3 * float(self.volatility(0.0)) * math.sqrt(self.maturity))
        equation = PathEquation(
            horizon=self.maturity,
            axis=Axis(self.spot / reach, self.spot * reach, log=True),
            path_axis=Axis(self.strike / reach, self.strike * reach, log=True),
            drift=lambda t, s, k: (self.rate(t) - self.dividend_yield(t)) * s,
            volatility=lambda t, s, k: self.volatility(t) * s,
            path_drift=lambda t, s, k: self.strike_growth(t) * k + self.strike_link(t) * s + self.strike_inflow(t),
            discount=lambda t, s, k: self.rate(t),
            terminal=lambda s, k: np.maximum(k - s, 0.0),
            obstacle=lambda t, s, k: k - s,
            exercise_times=self.exercise_dates(),
            start=(self.spot, self.strike),
        )
        return Answer({"price": equation.solve(resolution).answer().estimates["value"]})


PLAIN: dict[str, type[Problem]] = {
    "merton": PlainMerton,
    "investment-costs": PlainCosts,
    "present-bias": PlainBias,
    "stochastic-strike-put": PlainPut,
}
