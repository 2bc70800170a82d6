"""Mean and variance when the Sharpe ratio reverts to a mean (Basak and Chabakauri 2010)."""

import math

import pdesolve
from pdesolve import Answer, Axis, Control, EquilibriumEquation, parameter

RATE, VOLATILITY = 0.03, 0.2


class RevertingSharpe(pdesolve.Problem):
    """Each self maximises the mean of final wealth less aversion/2 times its variance."""

    sharpe: float = parameter(0.3, "Sharpe ratio today", at_least=-0.3, at_most=0.9)
    long_sharpe: float = parameter(0.3, "level that it reverts to")
    reversion: float = parameter(0.3, "speed of that reversion", "1/year", above=0)
    noise: float = parameter(0.1, "volatility of the Sharpe ratio", above=0)
    correlation: float = parameter(-0.6, "correlation of the stock and its Sharpe ratio", above=-1, below=1)
    aversion: float = parameter(2.0, "aversion to variance", above=0)
    horizon: float = parameter(5.0, "time to retirement", "years", above=0)

    def scales(self, results):
        return {"amount": max(abs(results["amount"]), 0.1)}

    @pdesolve.grid_method("hjb", tol=1e-3)
    def equation(self, resolution):
        return EquilibriumEquation(
            horizon=self.horizon,
            axis=(Axis(-3, 6, label="wealth"), Axis(-0.4, 1.0, label="Sharpe ratio")),
            controls={"amount": Control(label="amount in the stock")},
            drift=lambda t, w, x, a: (RATE * w + VOLATILITY * x * a, self.reversion * (self.long_sharpe - x)),
            volatility=lambda t, w, x, a: (VOLATILITY * a, self.noise),
            correlation=self.correlation,
            terminal=lambda w, x: w,
            objective=lambda t, w, x, mean, variance: mean - 0.5 * self.aversion * variance,
            start=(1.0, self.sharpe),
        )

    @pdesolve.direct_method("exact")
    def closed_form(self, tol):
        """The myopic amount, less a hedge of the gains to come: the mean of ∫x², under the hedge-neutral measure."""
        speed = self.reversion + self.correlation * self.noise
        once, twice = (-math.expm1(-k * speed * self.horizon) / (k * speed) for k in (1, 2))
        level = self.reversion * self.long_sharpe / speed
        gains_slope = 2 * (level * once + (self.sharpe - level) * twice)
        exposure = (self.sharpe - self.correlation * self.noise * gains_slope) / self.aversion
        return Answer({"amount": exposure * math.exp(-RATE * self.horizon) / VOLATILITY}, {"amount": 1e-14})
