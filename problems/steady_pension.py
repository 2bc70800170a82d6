"""A model with an objective of your own. Run it with: pdesolve solve problems/steady_pension.py"""

import pdesolve
from pdesolve import Axis, Control, EquilibriumEquation, Linear, StateConstraint, parameter


class SteadyPension(pdesolve.Problem):
    """A saver who judges the risk of the final pension against its expected size."""

    savings: float = parameter(2.0, "savings today", "salaries", at_least=0)
    contribution: float = parameter(0.15, "paid in each year", "salaries", at_least=0)
    horizon: float = parameter(25.0, "time to retirement", "years", above=0)
    aversion: float = parameter(1.5, "weight on the variance over the mean", above=0)

    @pdesolve.grid_method("hjb", min_levels=4)
    def hjb(self, resolution):
        return EquilibriumEquation(
            horizon=self.horizon,
            axis=Axis(0, 200, focus=[(self.savings, 2)], label="savings", unit="salaries"),
            edges=(StateConstraint(), Linear()),
            controls={"share": Control(0, 1, label="share in the stock")},
            drift=lambda t, x, share: (0.02 + 0.05 * share) * x + self.contribution,
            volatility=lambda t, x, share: 0.18 * share * x,
            terminal=lambda x: x,
            objective=lambda t, x, mean, variance: mean - self.aversion * variance / (mean + 1e-9),
            start=self.savings,
        )
