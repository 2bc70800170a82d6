"""Merton's problem with income, life insurance and limits on the stock share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pdesolve import (
    Answer,
    Chart,
    Estimate,
    Field,
    InputError,
    Resolution,
    Strategy,
    direct_method,
    grid_method,
    parameter,
    plot,
)
from pdesolve.finance.mortality import Mortality, hazard_of
from pdesolve.finance.parameters import Sex, age_parameter, mortality_parameter, sex_parameter
from pdesolve.finance.present_value import ACCURACY
from pdesolve.problems.savers.base import SaverProblem
from pdesolve.problems.savers.charts import POLICIES, policy_charts
from pdesolve.problems.savers.equation import FREE_SETTINGS, REACH, SaverEquation
from pdesolve.problems.savers.paths import computed_strategy, free_strategy
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS


class Merton(SaverProblem):
    """How much to consume, hold in stock and insure, given wealth and future income."""

    source: ClassVar[str] = "Kronborg 2014, sections 2.3 and 3.3"
    outputs: ClassVar[Mapping[str, str]] = {
        "consumption": "rate of consumption today",
        "stock_amount": "amount in stock today",
        "sum_insured": "sum paid on death, as chosen today; 0 without mortality",
        "human_capital": "value today of future income",
        "certainty_equivalent": "total wealth that would be as good if it earned just the rate of impatience",
    }

    bequest_weight: float = parameter(0.0, "weight on the utility of the sum paid on death", at_least=0)
    mortality: Mortality | None = mortality_parameter()
    age: float = age_parameter()
    sex: Sex | None = sex_parameter()
    min_share: float | None = parameter(None, "least share of wealth plus human capital in stock")
    max_share: float | None = parameter(None, "greatest share of wealth plus human capital in stock")

    def check(self) -> None:
        if self.min_share is not None and self.max_share is not None and self.min_share > self.max_share:
            raise InputError(f"min_share is {self.min_share:g}, above max_share, {self.max_share:g}. Lower it.")
        if self.mortality is not None:
            self.mortality.check_ages(self.age, self.horizon)
        elif self.bequest_weight:
            raise InputError('bequest_weight has no effect without mortality. Set mortality = "gompertz" or a table.')
        self.total_wealth(self.saver())

    def saver(self, **extras: Any) -> Saver:
        own = {name: getattr(self, name) for name in ("bequest_weight", "min_share", "max_share")}
        return super().saver(**own | {"hazard": hazard_of(self.mortality, self.age)} | extras)

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        governed = ("consumption", "stock_amount", "sum_insured", "certainty_equivalent")
        return {name: abs(results[name]) for name in governed if results[name]}

    @grid_method("hjb", **FREE_SETTINGS)
    def by_hjb(self, resolution: Resolution) -> Answer:
        """Policy iteration on the HJB equation, with the controls taken from its solution."""
        saver = self.saver()
        total = self.total_wealth(saver)
        model = SaverEquation(saver)
        solution = model.free_equation().solve(model.with_enough_steps(resolution))
        found, integrated = solution.answer().estimates, Estimate(1.0, ACCURACY)
        names = {name: name for name in POLICIES} | {"certainty_equivalent": "value"}
        results = {name: total * integrated * found.get(own, 0.0) for name, own in names.items()}
        results["human_capital"] = integrated * saver.human_capital(0.0)

        def fields() -> dict[str, Field]:
            policies = {name: total * solution.policy(name)[:-1] for name in POLICIES if name in found}
            return _fields(saver, solution.times[:-1], total * solution.nodes, total * solution.surface[:-1], policies)

        return Answer(results, fields=fields)

    @direct_method("exact")
    def by_formula(self, tol: float) -> Answer:
        """The closed form, with its two integrals by Gauss quadrature."""
        saver = self.saver()
        total = self.total_wealth(saver)
        human_capital = float(saver.human_capital(0.0))
        results = {
            "consumption": total * saver.consumption_rate(0.0),
            "stock_amount": total * saver.share(0.0),
            "sum_insured": total * saver.insurance_rate(0.0),
            "certainty_equivalent": total * saver.equivalent_ratio(0.0),
        }
        errors = {name: ACCURACY * (2 + human_capital / total) * abs(value) for name, value in results.items()}
        results["human_capital"], errors["human_capital"] = human_capital, ACCURACY * human_capital

        def fields() -> dict[str, Field]:
            times, states = np.linspace(0, self.horizon, 121)[:-1], total * np.geomspace(1 / REACH, REACH, 65)
            rates = {"stock_amount": np.full(len(times), saver.share(times))}
            rates |= {"consumption": saver.consumption_rate(times)} if saver.consumption_weight else {}
            rates |= {"sum_insured": saver.insurance_rate(times)} if saver.bequest_weight else {}
            policies = {name: np.outer(rate, states) for name, rate in rates.items()}
            return _fields(saver, times, states, np.outer(saver.equivalent_ratio(times), states), policies)

        return Answer(results, errors, fields)

    def strategy(self, answer: Answer, *, steps: int = 200, measure: str = "real") -> Strategy:
        """Follow the policy that method hjb computed, or else the closed form."""
        if "policy_iterations" in answer.stats:
            return computed_strategy(self.saver(), self.wealth, answer, steps, measure)
        return free_strategy(self.saver(), self.wealth, steps, measure)

    @plot("policy")
    def policy_chart(self, answer: Answer) -> list[Chart]:
        """Each decision against financial wealth, at three times."""
        times, states, human_capital = answer["time"], answer["total_wealth"], answer["human_capital_curve"]
        totals = np.linspace(states[0], 2 * (self.wealth + human_capital[0]), 50)
        names = [name for name in POLICIES if f"policy_{name}" in answer.data]

        def plan(row: int) -> tuple[Array, dict[str, Array]]:
            chosen = {name: np.interp(totals, states, answer[f"policy_{name}"][row]) for name in names}
            return totals - human_capital[row], chosen

        return policy_charts(times, plan)


def _fields(saver: Saver, times: Array, states: Array, value: Array, policies: Mapping[str, Array]) -> dict[str, Field]:
    along = ("time", "total_wealth")
    return {
        "time": Field(times, ("time",), "time", YEARS),
        "total_wealth": Field(states, ("total_wealth",), "wealth plus human capital", MONEY),
        "human_capital_curve": Field(saver.human_capital(times), ("time",), "human capital", MONEY),
        "value": Field(value, along, "certainty equivalent", MONEY),
        **{f"policy_{name}": Field(policies[name], along, *POLICIES[name]) for name in POLICIES if name in policies},
    }
