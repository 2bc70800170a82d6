"""The parameters that the saver's problems share."""

import math
from typing import Any

from pdesolve import InputError, parameter
from pdesolve.finance.curves import Curve, NumberOrCurve, StepUp, as_curve
from pdesolve.finance.dates import Date, DayCount
from pdesolve.finance.members import Member
from pdesolve.problems.savers.saver import Saver
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY, YEARS

_LARGEST_LOG_ROOT = 300.0
_SHARED = (
    "horizon",
    "drift",
    "volatility",
    "risk_aversion",
    "discount",
    "income",
    "consumption_weight",
    "terminal_weight",
)


class SaverProblem(Member):
    """A saver who earns, consumes and invests in a stock and a bank account."""

    wealth: float = parameter(0.0, "financial wealth today", MONEY)
    horizon: float = parameter(10.0, "time to retirement", YEARS, above=0)
    rate: NumberOrCurve = parameter(0.04, "riskless interest rate, or a yield curve", RATE)
    drift: float = parameter(0.12, "expected return of the stock", RATE)
    volatility: float = parameter(0.2, "volatility of the stock", VOLATILITY, above=0)
    risk_aversion: float = parameter(3.0, "relative risk aversion; 1 is log utility", above=0, at_most=100)
    discount: Curve = parameter(0.01, "rate of impatience", RATE)
    income: Curve = parameter(
        {"start": 40000, "step_up": 0.005, "per_year": 12}, "labour income", MONEY_A_YEAR, at_least=0
    )
    consumption_weight: float = parameter(1.0, "weight on the utility of consumption", at_least=0)
    terminal_weight: float = parameter(1.0, "weight on the utility of wealth at the horizon", at_least=0)
    income_growth: float = parameter(0.0, "rise of the income after each year, if income is a number", RATE, above=-1)
    age: float | None = parameter(None, "age today", YEARS, at_least=0)
    retirement_age: float | None = parameter(None, "age at the horizon, in place of horizon", YEARS, above=0)
    date_of_birth: Date | None = parameter(None, "in place of age; it needs valuation_date")
    valuation_date: Date | None = parameter(None, "today's date; with it, any time may be given as a date")
    day_count: DayCount = parameter("actual/365", "how the years between dates are counted")

    def saver(self, **extras: Any) -> Saver:
        """The unconstrained saver. `extras` add or replace fields of Saver, such as `hazard`.

        Each call builds its curves anew, in about half a millisecond, so keep the result.
        """
        shared: dict[str, Any] = {name: getattr(self, name) for name in _SHARED} | {"rate": as_curve(self.rate)}
        if self.income_growth:
            if self.income.constant is None:
                raise InputError("income_growth needs an income that is one number. Give one, or leave it out.")
            shared["income"] = StepUp(self.income.constant, self.income_growth)
        return Saver(**shared | extras)

    def total_wealth(self, saver: Saver) -> float:
        """Wealth plus human capital today, refused unless there is something to spend and a reason to spend it."""
        for name in ("consumption_weight", "terminal_weight", "bequest_weight"):
            weight = getattr(saver, name)
            if weight and abs(math.log(weight)) > _LARGEST_LOG_ROOT * saver.risk_aversion:
                raise InputError(f"{name} is {weight:g}, too extreme for this risk_aversion. Bring it nearer to 1.")
        if saver.annuity(0.0) <= 0:
            raise InputError(
                "consumption_weight and terminal_weight are both 0, so the saver values nothing. Make one positive."
            )
        human_capital = float(saver.human_capital(0.0))
        if self.wealth + human_capital <= 0:
            raise InputError(
                f"wealth is {self.wealth:g} and future income is worth {human_capital:g}, which leaves nothing to "
                "spend. Raise wealth or income."
            )
        return self.wealth + human_capital
