"""A bond that its holder may convert into stock or put back, and that its issuer may call."""

import numpy as np

import pdesolve


class ConvertibleBond(pdesolve.Problem):
    """A five-year bond of face value 100, which converts into one share. There is no credit risk."""

    spot: float = pdesolve.parameter(90.0, "stock price today", "money", above=0)
    coupon: float = pdesolve.parameter(2.0, "paid continuously", "money a year", at_least=0)
    call_price: float = pdesolve.parameter(120.0, "at which the issuer may call after two years", "money")
    put_price: float = pdesolve.parameter(95.0, "at which the holder may put in the third year", "money")

    @pdesolve.grid_method("pde")
    def equation(self, resolution):
        return pdesolve.LinearEquation(
            horizon=5,
            axis=pdesolve.Axis(5, 1000, log=True, label="stock price", unit="money"),
            drift=lambda t, s: 0.05 * s,
            volatility=lambda t, s: 0.25 * s,
            discount=0.05,
            source=self.coupon,
            terminal=100,
            obstacle=lambda t, s: np.maximum(s, self.put_price * ((t >= 2) & (t <= 3))),
            upper_obstacle=lambda t, s: np.where(t >= 2, np.maximum(s, self.call_price), np.inf),
            start=self.spot,
        )
