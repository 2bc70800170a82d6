"""An investor who dislikes variance and likes skewness, both judged against her wealth."""

import pdesolve
from pdesolve import Axis, Control, EquilibriumEquation, Expectation, parameter


class SkewedWealth(pdesolve.Problem):
    """Each self maximises mean − aversion/2 × variance/x + prudence/6 × third central moment/x²."""

    aversion: float = parameter(3.0, "weight on the variance", above=0)
    prudence: float = parameter(6.0, "weight on the third central moment", at_least=0)
    horizon: float = parameter(5.0, "time to retirement", "years", above=0)

    def objective(self, t, x, mean, square, cube):
        variance, third = square - mean**2, cube - 3 * mean * square + 2 * mean**3
        return mean - self.aversion / 2 * variance / x + self.prudence / 6 * third / x**2

    @pdesolve.grid_method("hjb")
    def equation(self, resolution):
        return EquilibriumEquation(
            horizon=self.horizon,
            axis=Axis(0.2, 5, log=True, label="wealth"),
            controls={"amount": Control(0, lambda t, x: 2 * x, label="amount in the stock")},
            drift=lambda t, x, amount: 0.02 * x + 0.05 * amount,
            volatility=lambda t, x, amount: 0.2 * amount,
            expectations={
                "mean": Expectation(terminal=lambda x: x),
                "square": Expectation(terminal=lambda x: x**2),
                "cube": Expectation(terminal=lambda x: x**3),
            },
            objective=self.objective,
            start=1.0,
        )
