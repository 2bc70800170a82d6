"""A saver whose wealth must stay above a floor."""

from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar

import numpy as np

from pdesolve import Answer, Chart, Grid, InputError, Line, Resolution, Strategy, grid_method, parameter, plot
from pdesolve.finance.curves import Curve
from pdesolve.problems.savers import floor_hjb
from pdesolve.problems.savers.charts import POLICIES, policy_charts
from pdesolve.problems.savers.floor_paths import floor_strategy
from pdesolve.problems.savers.guarantee import OUTPUTS, GuaranteeProblem
from pdesolve.problems.savers.insured_fund import InsuredFund
from pdesolve.typing import Array
from pdesolve.units import MONEY

_PUT_GRID = Grid(nodes=51, steps=12)


class CapitalGuarantee(GuaranteeProblem):
    """Consumption and investment when wealth must stay above a floor."""

    source: ClassVar[str] = "Kronborg 2014, chapter 2"
    outputs: ClassVar[Mapping[str, str]] = {
        **OUTPUTS,
        "wealth_equivalent": "share of total wealth that, with no floor, would be as good",
    }

    floor: Curve = parameter(0.0, "the least wealth allowed", MONEY)

    def check(self) -> None:
        self.total_wealth(self.fund.saver)
        self.fund.check_affordable()

    @property
    def fund(self) -> InsuredFund:
        return _insured_fund(self)

    @grid_method("option", vetted=True, tol=1e-5, nodes=51, steps=12, min_levels=4)
    def _option(self, resolution: Resolution) -> Answer:
        """A fund run as if there were no floor, and a put on it, priced by finite differences."""
        return self.fund.solve(resolution)

    @grid_method("hjb", **floor_hjb.SETTINGS)
    def _hjb(self, resolution: Resolution) -> Answer:
        """The saver's own HJB equation, with the floor as a state constraint."""
        if self.monitoring not in ("continuous", "terminal"):
            raise InputError(
                f'monitoring is {self.monitoring}, but method hjb needs "continuous" or "terminal". Set one of '
                "those, or use method option."
            )
        continuous = self.monitoring == "continuous"
        return floor_hjb.solve_on_grid(self.fund.saver, self.wealth, self.floor, continuous, resolution)

    def _with_put(self, answer: Answer) -> Answer:
        """Method hjb finds the same strategy but no put, so for its plots the put is priced here."""
        return answer if "put" in answer.data else self.fund.solve(Resolution(_PUT_GRID, level=3))

    def strategy(self, answer: Answer, *, steps: int = 240, measure: str = "real") -> Strategy:
        """Hold the fund and the put, and raise the fund to the boundary whenever it is below it on a date.

        Method hjb has no put, and its own policy is followed.
        """
        if "put" in answer.data:
            return self.fund.strategy(answer, steps, measure)
        continuous = self.monitoring == "continuous"
        return floor_strategy(self.fund.saver, self.wealth, self.floor, continuous, answer, steps, measure)

    @plot("boundary")
    def _boundary(self, answer: Answer) -> Chart:
        return self.fund.boundary_chart(self._with_put(answer))

    @plot("policy")
    def _policy(self, answer: Answer) -> list[Chart]:
        saver, total = self.fund.saver, answer.results["fund_value"] + answer.results["put_value"]

        def from_hjb(row: int) -> tuple[Array, dict[str, Array]]:
            shown = answer["cushion"] <= total
            names = [name for name in POLICIES if f"policy_{name}" in answer.data]
            wealth = answer["least_wealth"][row] + answer["cushion"][shown]
            return wealth, {name: answer[f"policy_{name}"][row, shown] for name in names}

        def from_put(row: int) -> tuple[Array, dict[str, Array]]:
            time, funds = answer["time"][row], answer["scaled_fund"] * answer["fund_growth"][row]
            insured = funds + answer["put"][row]
            exposure = np.gradient(insured, funds)
            shown = (exposure > 1e-3) & (insured <= insured[0] + total)
            chosen = {
                "consumption": saver.consumption_rate(time) * funds,
                "stock_amount": saver.share(time) * exposure * funds,
            }
            return insured[shown] - saver.human_capital(time), {name: line[shown] for name, line in chosen.items()}

        return policy_charts(answer["time"], from_hjb if "cushion" in answer.data else from_put)

    @plot("value")
    def _value(self, answer: Answer) -> Chart:
        answer = self._with_put(answer)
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
    return InsuredFund(problem.saver(), problem.wealth, problem.floor, problem.monitoring_dates())
