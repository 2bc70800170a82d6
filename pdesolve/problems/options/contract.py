"""The terms that the options share: the market, the maturity and when exercise is allowed."""

import math
from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from pdesolve import InputError, parameter
from pdesolve.finance.curves import Curve
from pdesolve.finance.dates import Date, Dated, DayCount, regular_dates
from pdesolve.limits import MAX_DATES, MAX_DIVIDENDS
from pdesolve.units import MONEY, RATE, VOLATILITY, YEARS


def option_outputs(**further_greeks: str) -> dict[str, str]:
    """The results of a put or call, in any market."""
    return {
        "price": "value today; tol is relative to the larger of spot and strike",
        "delta": "derivative by the spot",
        "gamma": "second derivative by the spot",
        "theta": "change in a year of calendar time",
        **further_greeks,
        "european_price": "value without early exercise",
        "boundary": "edge of today's exercise region, if there is one",
        "far_boundary": "second edge, further from the strike, if the region is a band",
    }


class OptionProblem(Dated):
    """An option on one stock."""

    spot: float = parameter(100.0, "stock price today", MONEY, at_least=0)
    strike: Curve = parameter(100.0, "strike", MONEY, at_least=0)
    maturity: float = parameter(1.0, "time to expiry, or its date", YEARS, at_least=0)
    rate: Curve = parameter(0.05, "interest rate, continuously compounded", RATE)
    dividend_yield: Curve = parameter(0.0, "continuous dividend yield", RATE)
    volatility: Curve = parameter(0.2, "volatility of the stock", VOLATILITY, at_least=0)
    exercise: Literal["american", "bermudan", "european"] = parameter("american", "when exercise is allowed")
    exercise_times: list[float] | None = parameter(None, "Bermudan dates, besides the maturity", YEARS, at_least=0)
    exercise_per_year: float | None = parameter(None, "Bermudan dates a year, besides the maturity", above=0)
    exercise_from: float = parameter(0.0, "earliest time of exercise", YEARS, at_least=0)
    valuation_date: Date | None = parameter(None, "today's date; with it, any time may be given as a date")
    day_count: DayCount = parameter("actual/365", "how the years between dates are counted")

    def check(self) -> None:
        given = [name for name in ("exercise_times", "exercise_per_year") if getattr(self, name) is not None]
        if self.exercise == "bermudan" and len(given) != 1:
            raise InputError("Bermudan exercise needs one of exercise_times and exercise_per_year. Give exactly one.")
        if self.exercise != "bermudan" and given:
            raise InputError(f'{given[0]} applies to Bermudan exercise. Set exercise = "bermudan", or leave it out.')
        if len(self.exercise_times or ()) > MAX_DATES:
            raise InputError(f"exercise_times has more than {MAX_DATES:,} dates. Use fewer, or American exercise.")
        for name, times in (("exercise_from", [self.exercise_from]), ("exercise_times", self.exercise_times or [0])):
            if max(times) > self.maturity * (1 + 1e-12):
                raise InputError(f"{name} has {max(times):g}, after the maturity {self.maturity:g}. Bring it forward.")
        self.exercise_dates()

    def exercise_dates(self) -> list[float] | None:
        """The dates on which exercise is allowed, the maturity last; None if it is allowed at any time."""
        if self.exercise == "american":
            return None
        dates = self.exercise_times or []
        if self.exercise_per_year:
            dates = regular_dates("exercise_per_year", self.exercise_per_year, self.maturity).tolist()
        opens = self.exercise_from * (1 - 1e-12)
        return [*sorted({date for date in dates if opens <= date < self.maturity}), self.maturity]

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {"price": max(self.spot, float(self.strike(0.0))) or 1.0}


class PutOrCall(OptionProblem):
    """A put or a call, on a stock that may pay dividends, perhaps with barriers."""

    _schedules: ClassVar[tuple[str, ...]] = ("dividends", "proportional_dividends")

    kind: Literal["put", "call"] = parameter("put", "the right to sell or to buy")
    dividends: list[tuple[float, float]] = parameter([], "cash dividends, each [time, amount]", at_least=0)
    proportional_dividends: list[tuple[float, float]] = parameter(
        [], "dividends as a share of the price, each [time, share]", at_least=0
    )
    lower_barrier: float | None = parameter(None, "barrier below the stock price", MONEY, above=0)
    upper_barrier: float | None = parameter(None, "barrier above the stock price", MONEY, above=0)
    knock: Literal["out", "in"] = parameter("out", "whether touching a barrier ends the option or starts it")
    rebate: float = parameter(0.0, "paid at a knock-out, or at maturity if never knocked in", MONEY, at_least=0)
    barrier_per_year: float | None = parameter(None, "dates a year on which barriers are watched; else always", above=0)

    def check(self) -> None:
        super().check()
        for _, share in self.proportional_dividends:
            if share >= 1:
                raise InputError(f"proportional_dividends: a share must be below 1; got {share:g}. Write 3% as 0.03.")
        if len(self.dividends) + len(self.proportional_dividends) > MAX_DIVIDENDS:
            raise InputError(f"dividends: the limit is {MAX_DIVIDENDS:,}. Use a dividend_yield for so many.")
        lower, upper = self.barriers
        if lower >= upper:
            raise InputError(f"lower_barrier must be below upper_barrier; got {lower:g} and {upper:g}.")
        for name, usual in (("knock", "out"), ("rebate", 0.0), ("barrier_per_year", None)):
            if not self.has_barrier and getattr(self, name) != usual:
                raise InputError(f"{name} needs a barrier. Give lower_barrier or upper_barrier, or leave {name} out.")
        self.barrier_dates()

    @property
    def barriers(self) -> tuple[float, float]:
        """The lower and the upper one. One that is not there is infinite."""
        return self.lower_barrier or -math.inf, self.upper_barrier or math.inf

    @property
    def has_barrier(self) -> bool:
        return bool(self.lower_barrier or self.upper_barrier)

    def barrier_dates(self) -> list[float] | None:
        """The dates on which the barriers are watched, the maturity last; None if they always are."""
        if self.barrier_per_year is None:
            return None
        return regular_dates("barrier_per_year", self.barrier_per_year, self.maturity).tolist()

    @property
    def sign(self) -> float:
        """The slope of the payoff where it is not zero."""
        return 1.0 if self.kind == "call" else -1.0

    @property
    def curves(self) -> tuple[Curve, ...]:
        return self.strike, self.rate, self.dividend_yield, self.volatility

    @property
    def exercisable_today(self) -> bool:
        if self.exercise == "european" or self.exercise_from > 0:
            return False
        return self.exercise == "american" or np.min([self.maturity, *(self.exercise_times or ())]) == 0
