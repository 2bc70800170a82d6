"""The investor of `mean-variance` and `mean-deviation`: the parameters, and what they must satisfy."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pdesolve import InputError, Problem, parameter
from pdesolve.finance.curves import Curve
from pdesolve.problems.mean_risk.budget import Budget, Reserve
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY, YEARS

# A shortfall below this share of the sums involved is rounding.
_ROUNDING = 1e-10
_LARGEST_SHARE = 100.0


class MeanRiskProblem(Problem):
    """An investor who weighs the mean of discounted consumption and final wealth against its risk."""

    outputs: ClassVar[Mapping[str, str]] = {
        "mean": "mean of discounted consumption plus discounted final wealth",
        "standard_deviation": "its standard deviation",
        "value": "today's objective",
        "stock_amount": "money held in the stock today",
        "consumption": "today's rate of consumption",
    }

    wealth: float = parameter(1e6, "financial wealth today", MONEY)
    horizon: float = parameter(15.0, "time to the end of the plan", YEARS, above=0)
    rate: float = parameter(0.04, "riskless interest rate", RATE)
    drift: float = parameter(0.12, "expected return of the stock", RATE)
    volatility: float = parameter(0.2, "volatility of the stock", VOLATILITY, at_least=1e-3)
    discount: float = parameter(0.06, "rate at which the investor discounts money", RATE)
    income: Curve = parameter(360000.0, "labour income", MONEY_A_YEAR)
    min_consumption: Curve = parameter(252000.0, "least rate of consumption", MONEY_A_YEAR, at_least=0)
    max_consumption: Curve = parameter(324000.0, "greatest rate of consumption", MONEY_A_YEAR, at_least=0)
    min_share: float | None = parameter(
        None, "least share of wealth in the stock", at_least=-_LARGEST_SHARE, at_most=_LARGEST_SHARE
    )
    max_share: float | None = parameter(
        None, "greatest share of wealth in the stock", at_least=-_LARGEST_SHARE, at_most=_LARGEST_SHARE
    )

    @property
    def premium(self) -> float:
        return self.drift - self.rate

    @property
    def risk_price(self) -> float:
        return self.premium / self.volatility

    @property
    def shares(self) -> tuple[float, float]:
        lower, upper = self.min_share, self.max_share
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    @property
    def forced_share(self) -> float:
        """The allowed share that is nearest to 0."""
        return min(max(0.0, self.shares[0]), self.shares[1])

    @property
    def on_total_wealth(self) -> bool:
        """Whether the aversion, the limits and the state refer to wealth plus future net income."""
        return False

    @property
    def is_confined(self) -> bool:
        """Whether the limits are on the share of financial wealth, which then may not be negative."""
        return not self.on_total_wealth and (self.min_share, self.max_share) != (None, None)

    def budget(self) -> Budget:
        return Budget(
            wealth=self.wealth,
            horizon=self.horizon,
            rate=self.rate,
            discount=self.discount,
            income=self.income,
            minimum=self.min_consumption,
            maximum=self.max_consumption,
        )

    def check(self) -> None:
        if self.shares[0] > self.shares[1]:
            raise InputError(f"max_share is {self.max_share:g}, below min_share, {self.min_share:g}. Raise it.")
        budget = self.budget()
        least, most = budget.minimum(budget.sample_times), budget.maximum(budget.sample_times)
        if np.any(most < least):
            first = np.argmax(most < least)
            raise InputError(
                f"max_consumption is {most[first]:,.6g} at time {budget.sample_times[first]:.6g}, below the "
                f"min_consumption of {least[first]:,.6g}. Raise the maximum or lower the minimum."
            )
        cost = float(budget.present_value(self.rate, budget.minimum)(0.0))
        if budget.frugal.total_wealth < -_ROUNDING * cost:
            raise InputError(
                f"min_consumption cannot be financed: it costs {cost:,.8g} today, and wealth plus future income is "
                f"worth {budget.frugal.total_wealth + cost:,.8g}. Lower it, or raise wealth or income."
            )
        if self.is_confined:
            self._check_reserve(Reserve(budget), _ROUNDING * cost)

    def _check_reserve(self, reserve: Reserve, rounding: float) -> None:
        if self.wealth < (needed := float(reserve(0.0))) - rounding:
            raise InputError(
                f"min_consumption cannot be financed: with a limit on the share, wealth may never be negative, which "
                f"takes a wealth of {needed:,.8g} today; got {self.wealth:,.8g}. Lower it, or raise wealth or income."
            )
        if reserve.is_needed and self.forced_share:
            name = "min_share" if self.forced_share > 0 else "max_share"
            raise InputError(
                f"min_consumption cannot be financed for certain: it is above income at times, and {name} = "
                f"{self.forced_share:g} puts the savings that must pay for it at risk. Allow a share of 0."
            )

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        size = max(abs(results["mean"]), results["standard_deviation"], abs(self.wealth)) or 1.0
        return {name: max(size, abs(results[name])) for name in ("mean", "standard_deviation", "value", "stock_amount")}

    def default_method(self) -> str:
        return "hjb" if self.is_confined else super().default_method()

    def refuse_limits(self, method: str) -> None:
        if self.is_confined:
            raise InputError(
                f"Method {method} cannot limit the share of financial wealth, since there is then no closed form. "
                "Use method hjb, or remove min_share and max_share."
            )

    def objective(self, t: Any, state: Any, mean: Any, variance: Any) -> Any:
        """F, on the state of this problem's surfaces."""
        raise NotImplementedError
