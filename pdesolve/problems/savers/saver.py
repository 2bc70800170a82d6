"""The unconstrained saver with income and life insurance, in closed form (Kronborg 2014, sections 2.3 and 3.3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdesolve.finance.curves import Constant, Curve, Function, as_coefficient
from pdesolve.finance.present_value import PresentValue, running_integral
from pdesolve.finance.utility import CRRA
from pdesolve.typing import Array


@dataclass(frozen=True, kw_only=True)
class Saver:
    """A saver's market, tastes and income, and the optimal plan. Functions of time take numbers or arrays.

    With total wealth Y, which is wealth plus `human_capital(t)`, she consumes `consumption_rate(t)`·Y,
    is insured for `insurance_rate(t)`·Y and holds `share(t)`·Y in stock.
    """

    horizon: float
    rate: Curve
    drift: float
    volatility: float
    risk_aversion: float
    discount: Curve
    income: Curve
    consumption_weight: float = 1.0
    terminal_weight: float = 1.0
    bequest_weight: float = 0.0
    hazard: Curve = field(default_factory=lambda: Constant(0.0))
    min_share: float | None = None
    max_share: float | None = None

    @property
    def utility(self) -> CRRA:
        return CRRA(self.risk_aversion)

    def interest(self, time: Any) -> Any:
        """The rate. If it is constant, this and the next four give one number for any times."""
        return as_coefficient(self.rate)(time)

    def premium(self, time: Any) -> Any:
        return self.drift - self.interest(time)

    def share(self, time: Any) -> Any:
        """p, the share of total wealth in stock."""
        free = self.premium(time) / (self.risk_aversion * self.volatility**2)
        capped = free if self.max_share is None else np.minimum(free, self.max_share)
        return capped if self.min_share is None else np.maximum(capped, self.min_share)

    def fund_volatility(self, time: Any) -> Any:
        return abs(self.share(time)) * self.volatility

    def certain_return(self, time: Any) -> Any:
        """The riskless return that she finds as good as her portfolio."""
        caution = 0.5 * self.risk_aversion * self.fund_volatility(time) ** 2
        return self.interest(time) + self.share(time) * self.premium(time) - caution

    def log_bank(self, time: Any) -> Any:
        """The log of what a unit in the bank grows to, with the mortality credit."""
        return self.rate.integral(time) + self.hazard.integral(time)

    def log_forward(self, time: Any) -> Any:
        """The log of her total wealth's forward value, over today's."""
        return self.log_bank(time) - self.payout_integral(time)

    def integral(self, flow: Callable[..., Any]) -> Callable[[Any], Any]:
        """The integral from 0 of a function of time that bends only where the market does."""
        return running_integral(flow, self.horizon, self.market_breaks)

    @cached_property
    def fund_variance(self) -> Callable[[Any], Any]:
        """The variance of the log of total wealth, up to a time."""
        return self.integral(lambda t: self.fund_volatility(t) ** 2)

    @cached_property
    def spread(self) -> float:
        """The root of `fund_variance` at the horizon."""
        return math.sqrt(self.fund_variance(self.horizon))

    @property
    def consumption_root(self) -> float:
        """w^(1/R)."""
        return self.consumption_weight ** (1 / self.risk_aversion)

    @property
    def bequest_root(self) -> float:
        """K1^(1/R)."""
        return self.bequest_weight ** (1 / self.risk_aversion)

    @property
    def terminal_root(self) -> float:
        """K2^(1/R)."""
        return self.terminal_weight ** (1 / self.risk_aversion)

    @cached_property
    def breaks(self) -> Array:
        """The times at which any of her curves jumps or bends."""
        return np.union1d(self.income.breaks(self.horizon), self.preference_breaks)

    @cached_property
    def preference_breaks(self) -> Array:
        """All but those of income, which `annuity` does not feel."""
        return reduce(
            np.union1d, [own.breaks(self.horizon) for own in (self.discount, self.hazard)], self.market_breaks
        )

    @cached_property
    def market_breaks(self) -> Array:
        """Those of the rate, and the times at which a moving share meets a limit."""
        may_bend = self.rate.constant is None and (self.min_share, self.max_share) != (None, None)
        return np.union1d(self.rate.breaks(self.horizon), Function(self.share).breaks(self.horizon) if may_bend else [])

    @cached_property
    def human_capital(self) -> PresentValue:
        """g(t), the value of the income still to come."""
        return PresentValue(lambda t: self.interest(t) + self.hazard(t), self.income, self.horizon, self.breaks)

    @cached_property
    def annuity(self) -> PresentValue:
        """f(t). The value of total wealth Y is f^R u(Y), plus a constant at R = 1."""
        return PresentValue(self.annuity_rate, self._spending, self.horizon, self.preference_breaks, self.terminal_root)

    @cached_property
    def plain_annuity(self) -> PresentValue:
        """F(t), which is f in a market that pays just the rate of impatience."""
        return PresentValue(
            lambda t: self.discount(t) + self.hazard(t),
            self._spending,
            self.horizon,
            self.preference_breaks,
            self.terminal_root,
        )

    def equivalent_ratio(self, time: ArrayLike) -> Any:
        """Her certainty equivalent over her total wealth: (f/F)^(R/(1−R)), or its limit at R = 1."""
        aversion, plain = self.risk_aversion, self.plain_annuity(time)
        if abs(aversion - 1) > 0.02:
            return (self.annuity(time) / plain) ** (aversion / (1 - aversion))
        # f − F is this times the tilt, so near R = 1 it keeps its digits.
        gain = PresentValue(
            self.annuity_rate,
            lambda t: (self.certain_return(t) - self.discount(t)) * self.plain_annuity(t),
            self.horizon,
            self.preference_breaks,
        )(time)
        tilt = (1 - aversion) / aversion
        return np.exp(np.log1p(tilt * gain / plain) / tilt if tilt else gain / plain)

    def annuity_rate(self, time: ArrayLike) -> Any:
        """r̃ + μ, the rate at which `annuity` discounts."""
        aversion = self.risk_aversion
        return (self.discount(time) - (1 - aversion) * self.certain_return(time)) / aversion + self.hazard(time)

    def consumption_rate(self, time: ArrayLike) -> Any:
        """w^(1/R)/f. With no terminal weight this and the next two are infinite at the horizon."""
        return self._over_annuity(self.consumption_root, time)

    def insurance_rate(self, time: ArrayLike) -> Any:
        """K1^(1/R)/f."""
        return self._over_annuity(self.bequest_root, time)

    def payout_rate(self, time: ArrayLike) -> Any:
        """q = (w^(1/R) + μ K1^(1/R))/f: consumption and insurance premiums together."""
        return self._over_annuity(self._spending(time), time)

    def payout_integral(self, time: ArrayLike) -> Any:
        """The integral of `payout_rate` from 0, exactly, since q = r̃ + μ − f′/f."""
        aversion = self.risk_aversion
        impatience = self.discount.integral(time) - (1 - aversion) * self._certain_growth(time)
        with np.errstate(divide="ignore"):
            return impatience / aversion + self.hazard.integral(time) - np.log(self.annuity(time) / self.annuity(0.0))

    @cached_property
    def _certain_growth(self) -> Callable[[Any], Any]:
        return self.integral(self.certain_return)

    def _spending(self, time: ArrayLike) -> Any:
        return self.consumption_root + self.hazard(time) * self.bequest_root

    def _over_annuity(self, amount: Any, time: ArrayLike) -> Any:
        with np.errstate(divide="ignore"):
            return amount / np.where(amount == 0, 1.0, self.annuity(time))[()]
