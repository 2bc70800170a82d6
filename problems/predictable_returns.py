"""An investor whose stock has a Sharpe ratio that reverts to a mean (Kim and Omberg 1996)."""

import pdesolve
from pdesolve import Axis, Control, ControlEquation, parameter


class PredictableReturns(pdesolve.Problem):
    """Terminal utility when the Sharpe ratio is a second state."""

    sharpe: float = parameter(0.3, "Sharpe ratio today", at_least=-0.3, at_most=0.9)
    risk_aversion: float = parameter(4.0, "relative risk aversion", above=1)
    horizon: float = parameter(10.0, "time to retirement", "years", above=0)
    correlation: float = parameter(-0.8, "correlation of the stock and its Sharpe ratio", at_least=-1, at_most=1)

    @pdesolve.grid_method("hjb", tol=1e-4, scheme="crank-nicolson")
    def equation(self, resolution):
        power = 1 - self.risk_aversion
        return ControlEquation(
            horizon=self.horizon,
            axis=(Axis(0.3, 4, log=True, label="wealth"), Axis(-0.4, 1.0, label="Sharpe ratio")),
            terminal=lambda w, x: w**power / power,
            controls={"share": Control()},
            drift=lambda t, w, x, share: ((0.02 + 0.2 * share * x) * w, 0.3 * (0.3 - x)),
            volatility=lambda t, w, x, share: (0.2 * share * w, 0.1),
            correlation=self.correlation,
            start=(1.0, self.sharpe),
        )
