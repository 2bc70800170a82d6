"""Mean less standard deviation, without commitment."""

import math
from typing import Any

import numpy as np

from pdesolve import Answer, Chart, Resolution, direct_method, grid_method, parameter, plot
from pdesolve.problems.mean_risk.charts import policy_charts, switching_charts
from pdesolve.problems.mean_risk.equations import MAX_GRID_WORK, in_wealth
from pdesolve.problems.mean_risk.paths import SimulatedInvestor
from pdesolve.problems.mean_risk.plans import with_constant_aversion, with_errors


class MeanDeviation(SimulatedInvestor):
    """Invest and consume for the mean less a multiple of the standard deviation, with no commitment.

    Over a short interval the risk of a stock is of the order of √time and its reward of the order of time,
    so each self holds no stock, unless a limit on the share makes later selves take risk anyway.
    """

    source = "Kronborg (2014), section 4.5"

    deviation_aversion: float = parameter(
        1.0, "ψ, the mean given up to remove a unit of deviation", at_least=1e-6, at_most=1e6
    )

    def objective(self, t: Any, state: Any, mean: Any, variance: Any) -> Any:
        return mean - self.deviation_aversion * np.sqrt(variance)

    @direct_method("exact")
    def exact(self, tol: float) -> Answer:
        """The closed form."""
        self.refuse_limits("exact")
        return with_errors(self, lambda budget, finely: with_constant_aversion(self, budget, 0.0))

    @grid_method("hjb", vetted=True, min_levels=4, nodes=25, steps=8, damping=0, max_work=MAX_GRID_WORK)
    def hjb(self, resolution: Resolution) -> Answer:
        """The extended HJB system, with the maximand scaled by the standard deviation."""
        aversion = self.deviation_aversion
        return in_wealth(
            self, resolution, self._tolerance(), lambda t, x, mean, variance: (np.sqrt(variance), -0.5 * aversion)
        )

    def _tolerance(self) -> float:
        """Roughly the deviation over ψ, which acts as 1/γ does. The risk that a limit forces feeds on itself."""
        wealth = (abs(self.wealth) + self.budget().frugal.total_wealth) * math.exp(abs(self.rate) * self.horizon)
        feedback = math.exp(min(0.5 * self.horizon * (self.risk_price / self.deviation_aversion) ** 2, 20.0))
        deviation = abs(self.forced_share) * self.volatility * math.sqrt(self.horizon) * wealth * feedback
        return deviation / self.deviation_aversion

    @plot("switching")
    def switching_plot(self, answer: Answer) -> list[Chart]:
        curves = {} if self.is_confined else {"switching function": (self, self.exact(1e-9))}
        return switching_charts((self, answer), curves)

    @plot("policy")
    def policy_plot(self, answer: Answer) -> list[Chart]:
        return policy_charts(self, answer)
