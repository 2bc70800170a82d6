"""A saver whose wealth must stay above a floor."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import field_validator

from pdesolve.answer import Answer
from pdesolve.charts import Chart, Line
from pdesolve.errors import InputError
from pdesolve.finance.curves import Curve
from pdesolve.finance.dates import regular_dates
from pdesolve.grids.spec import Resolution
from pdesolve.problems._base import grid_method, plot
from pdesolve.problems._boundary_chart import boundary_chart
from pdesolve.problems._insured_fund import InsuredFund
from pdesolve.problems._parameters import MONEY, parameter
from pdesolve.problems._saver import SaverProblem


class CapitalGuarantee(SaverProblem):
    """Consumption and investment when wealth must stay above a floor."""

    source: ClassVar[str] = "Kronborg 2014, chapter 2"
    outputs: ClassVar[Mapping[str, str]] = {
        "fund_share": "share of total wealth in the fund, the rest being in the put",
        "fund_value": "the fund today",
        "put_value": "the put that insures the floor",
        "human_capital": "value of the income still to come",
        "consumption": "consumption today, a year",
        "stock_amount": "money in the stock today",
        "wealth_equivalent": "share of total wealth that, with no floor, would be as good",
    }

    floor: Curve = parameter(0.0, "the least wealth allowed", MONEY)
    monitoring: int | Literal["continuous", "terminal"] = parameter(
        12, "how often the floor applies: dates a year, continuous or terminal", at_least=1
    )

    @field_validator("monitoring", mode="before")
    @classmethod
    def _known_monitoring(cls, given: Any) -> Any:
        if given not in ("continuous", "terminal") and not (
            isinstance(given, int | float | np.number) and given % 1 == 0
        ):
            raise InputError(
                f'monitoring must be a whole number of dates a year, "continuous" or "terminal"; got {given!r}.'
            )
        return given

    def check(self) -> None:
        self.total_wealth(self.fund.saver)
        self.fund.check_affordable()

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {"fund_share": 1.0}

    @property
    def fund(self) -> InsuredFund:
        return _insured_fund(self)

    @grid_method("option", tol=1e-5, nodes=51, steps=12, min_levels=4)
    def _option(self, resolution: Resolution) -> Answer:
        """A fund run as if there were no floor, and a put on it, priced by finite differences."""
        return self.fund.solve(resolution)

    @plot("boundary")
    def _boundary(self, answer: Answer) -> Chart:
        times = np.linspace(0, self.horizon, 1001)
        lines = [
            Line(times, self.fund.strike(times), "strike: floor plus human capital", "dashed", "black"),
            Line([0.0], [answer.results["fund_value"]], "fund today", "points", 1),
        ]
        title = "Exercise boundary of the put that insures the floor"
        return boundary_chart(answer, title, "fund (money)", lines)

    @plot("value")
    def _value(self, answer: Answer) -> Chart:
        funds, strike = answer["scaled_fund"], answer["strike"][0]
        shown = funds <= 2 * max(strike, answer.results["fund_value"])
        marks = [
            Line(funds[shown], answer["put"][0, shown], "put today"),
            Line(funds[shown], np.maximum(strike - funds[shown], 0.0), "payoff", "dashed", "black"),
            Line([answer.results["fund_value"]], [answer.results["put_value"]], "the saver's choice", "points", 1),
        ]
        return Chart("Value of the put that insures the floor", "fund (money)", "value (money)", marks)


@lru_cache(maxsize=8)
def _insured_fund(problem: CapitalGuarantee) -> InsuredFund:
    """Cached, so that the grids of one solve share the saver's curves."""
    if isinstance(problem.monitoring, int):
        dates = regular_dates("monitoring", problem.monitoring, problem.horizon)
    else:
        dates = np.array([problem.horizon]) if problem.monitoring == "terminal" else None
    return InsuredFund(problem.saver(), problem.wealth, problem.floor, dates)
