"""Run with: pdesolve solve problems/borrowing_rate.py --plot policy.png"""

import numpy as np

import pdesolve
from pdesolve import Axis, Control, ControlEquation, parameter


class BorrowingRate(pdesolve.Problem):
    """A pension saver who can borrow to buy stock, but at more than the lending rate."""

    wealth: float = parameter(5.0, "wealth today, in years of contributions", above=0)
    contribution: float = parameter(1.0, "paid in each year", at_least=0)
    horizon: float = parameter(10.0, "time to retirement", "years", above=0)
    lending_rate: float = parameter(0.02, "earned on cash", "per year")
    borrowing_rate: float = parameter(0.04, "paid on debt", "per year")
    drift: float = parameter(0.08, "expected return of the stock", "per year")
    volatility: float = parameter(0.2, "volatility of the stock", "per √year", above=0)
    risk_aversion: float = parameter(3.0, "relative risk aversion", above=0)

    @pdesolve.grid_method("hjb", tol=1e-4, nodes=61)
    def equation(self, resolution):
        def drift(t, x, share):
            rate = np.where(share > 1, self.borrowing_rate, self.lending_rate)
            return x * (share * self.drift + (1 - share) * rate) + self.contribution

        def best(t, x, v, v_x, v_xx):
            tolerance = -v_x / (x * v_xx * self.volatility**2)
            borrowing, lending = self.drift - self.borrowing_rate, self.drift - self.lending_rate
            return np.clip(1, borrowing * tolerance, lending * tolerance)

        power = 1 - self.risk_aversion
        return ControlEquation(
            horizon=self.horizon,
            axis=Axis(self.wealth / 30, self.wealth * 30, log=True, focus=[(2 * self.wealth, 1)], label="wealth"),
            terminal=lambda x: x**power / power if power else np.log(x),
            controls={"share": Control(0, 3, best, label="share of wealth in stock")},
            drift=drift,
            volatility=lambda t, x, share: self.volatility * share * x,
            start=self.wealth,
        )
