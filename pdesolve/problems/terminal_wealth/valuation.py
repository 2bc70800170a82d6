"""Prices, means and budgets of piecewise powers, from any way of taking their expectation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from pdesolve import ConvergenceError
from pdesolve.problems.terminal_wealth.markets import Market
from pdesolve.problems.terminal_wealth.piecewise import Claim, Moment, Power
from pdesolve.typing import Array

# Nearer to log utility than this, a power mean loses more digits than interpolation does.
_SMALLEST_EXPONENT = 1e-5
_LARGEST_MISS = 50.0
_MOST_EXPANSIONS = 60


class Valuer(ABC):
    """A method of the terminal-wealth problems. A model is written once, against this."""

    # A budget that is met to this relative error is met.
    rounding: float

    def __init__(self, market: Market) -> None:
        self.market = market

    @abstractmethod
    def moment(self, claim: Claim, centre: float) -> Moment:
        """The mean payoff when the state at the horizon has mean `centre` and variance 1."""

    @abstractmethod
    def mean_log(self, claim: Claim) -> float: ...

    @abstractmethod
    def surface(self, claim: Claim, remaining: Array, states: Array) -> Moment:
        """The value in bonds, with a row for each variance that remains and a column for each state."""

    def price(self, claim: Claim) -> Moment:
        """E[ξ·payoff], and its sensitivity."""
        log, slope = self.moment(claim, -self.market.deviation)
        return Moment(log + self.market.log_discount, slope)

    def mean(self, claim: Claim) -> float:
        return float(self.moment(claim, 0.0).value)

    def log_certainty_equivalent(self, claim: Claim, risk_aversion: float) -> float:
        exponent = 1 - risk_aversion
        if abs(exponent) >= _SMALLEST_EXPONENT:
            return self.moment(claim.raised(exponent), 0.0).log / exponent
        at_one = self.mean_log(claim)
        if not exponent:
            return at_one
        nearby = self.moment(claim.raised(_SMALLEST_EXPONENT), 0.0).log / _SMALLEST_EXPONENT
        return at_one + (nearby - at_one) * exponent / _SMALLEST_EXPONENT

    def call_worth(self, price: float, fund: Power, floor: Power) -> tuple[float, Claim]:
        """The log of the x for which max(x·fund, floor) costs `price` more than the floor, and that payoff.

        The call is priced, not the whole payoff, whose price is nearly flat in x when the floor is dear.
        """

        def payoff(log_units: float) -> Claim:
            return Claim.larger(fund.scaled(log_units), floor)

        log_units = self.multiplier(lambda log: self.price(payoff(log).excess(floor)).log - math.log(price))
        return log_units, payoff(log_units)

    def multiplier(self, overspend: Callable[[float], float], guess: float = 0.0) -> float:
        """The root of an increasing function: the log of what a plan costs over what there is to spend."""

        @cache
        def miss(unknown: float) -> float:
            found = min(max(overspend(unknown), -_LARGEST_MISS), _LARGEST_MISS)
            return 0.0 if abs(found) < self.rounding else found

        near, step = guess, -1.2 * max(-1.0, min(miss(guess), 1.0))
        for _ in range(_MOST_EXPANSIONS):
            if not miss(near):
                return near
            far = near + step
            if miss(near) * miss(far) <= 0:
                return scipy.optimize.brentq(miss, near, far, xtol=1e-15, maxiter=500)
            gain = miss(near) - miss(far)
            near, step = far, step * (min(1.5 * miss(far) / gain, 8.0) if gain * miss(far) > 0 else 8.0)
        raise ConvergenceError("No multiplier meets the budget. Use a finer grid, or less extreme parameters.")


class ExactValuer(Valuer):
    """Truncated lognormal moments. `bias` adds that multiple of its rounding bound to each, to show what it does."""

    rounding = 4e-16

    def __init__(self, market: Market, bias: float = 0.0) -> None:
        super().__init__(market)
        self.bias = bias

    def moment(self, claim: Claim, centre: float) -> Moment:
        (log, slope), rounding = claim.moment(centre, 1.0)
        return Moment(float(log + self.bias * np.log1p(rounding)), float(slope))

    def mean_log(self, claim: Claim) -> float:
        value, rounding = claim.mean_log()
        return value + self.bias * rounding

    def surface(self, claim: Claim, remaining: Array, states: Array) -> Moment:
        left = remaining[:, None]
        return claim.moment(states - self.market.deviation * left, np.sqrt(left))[0]
