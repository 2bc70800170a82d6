"""Following the mean-risk investor's policies along paths."""

import math
from typing import Any

import numpy as np

from pdesolve import Answer, Field, Quantity, Strategy, follow_policy, read_surface
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.problems.mean_risk.base import MeanRiskProblem
from pdesolve.problems.mean_risk.budget import ConsumptionPlan, Reserve
from pdesolve.typing import Array, State
from pdesolve.units import MONEY, MONEY_A_YEAR

_QUANTITIES = {
    "payoff": Quantity("discounted consumption and final wealth", MONEY),
    "wealth": Quantity("wealth", MONEY),
    "stock_amount": Quantity("stock amount", MONEY),
    "consumption": Quantity("consumption", MONEY_A_YEAR),
}


class Policies:
    """An answer's policies as functions of time and funds. Funds are wealth less `floor`, the least it can be."""

    def __init__(self, problem: MeanRiskProblem, answer: Answer) -> None:
        self.problem, self.answer, self.budget = problem, answer, problem.budget()
        self.reserve = Reserve(self.budget) if problem.is_confined else None
        self.plan = None
        if "plan_time" in answer.data:
            self.plan = ConsumptionPlan(
                self.budget, bool(answer["plan_high"][0]), tuple(answer["plan_time"][1:].tolist())
            )
        self.has_floor = problem.is_confined or problem.on_total_wealth
        self.start = problem.wealth - float(self.floor(0.0))
        if self.has_floor:
            self.start = 0.0 if answer.results.get("total_wealth") == 0 else max(self.start, 0.0)
        times = np.minimum(answer["time"] + 1e-11 * problem.horizon, (1 - 1e-11) * problem.horizon)[:, None]
        least, room = self.budget.minimum(times), self.budget.maximum(times) - self.budget.minimum(times)
        # The share of the way from the minimum to the maximum does not jump with those curves.
        levels = ((answer["policy_consumption"] - least) / np.where(room > 0, room, 1.0)).clip(0, 1)
        self.surfaces = Answer({}, fields={**answer.data, "level": Field(levels, ("time", "state"))})

    @property
    def breaks(self) -> list[float]:
        return [
            *self.budget.breaks,
            *(self.plan.switches if self.plan else ()),
            *(self.reserve.breaks if self.reserve else ()),
        ]

    def floor(self, t: Any) -> Any:
        if self.plan and self.problem.on_total_wealth:
            return -self.plan.capital(t)
        return self.reserve(t) if self.reserve else 0.0 * t

    def inflow(self, t: Any) -> Any:
        """What is added to the funds before consumption."""
        if self.plan and self.problem.on_total_wealth:
            return self.plan.consumption(t)
        return self.reserve.inflow(t) if self.reserve else self.budget.income(t)

    def stock(self, t: float, funds: Array) -> Array:
        amount = self._look_up("policy_stock_amount", t, funds)
        if not self.problem.is_confined:
            return amount
        wealth = np.maximum(funds + self.floor(t), 1e-300)
        return np.where(funds > 0, np.clip(amount, *(share * wealth for share in self.problem.shares)), 0.0)

    def level(self, t: float, funds: Array) -> Any:
        """Consumption, from 0 at its minimum to 1 at its maximum."""
        return float(self.plan.is_high(t)) if self.plan else self._look_up("level", t, funds).clip(0, 1)

    def consumption(self, t: float, funds: Array) -> Any:
        least = self.budget.minimum(t)
        wanted = least + self.level(t, funds) * (self.budget.maximum(t) - least)
        return np.where(funds > 0, wanted, np.minimum(wanted, self.inflow(t))) if self.problem.is_confined else wanted

    def _look_up(self, name: str, t: float, funds: Array) -> Array:
        return read_surface(self.surfaces, name, t, self._state(t, funds))

    def _state(self, t: float, funds: Array) -> Array:
        """A committed investor's surfaces are on the shortfall from the path that reaches the target."""
        if "target" not in self.answer.results:
            return funds
        problem = self.problem
        reaching = self.answer.results["target"] * math.exp(-problem.rate * (problem.horizon - t))
        path = reaching - self.budget.frugal.capital(t) - self.floor(t)
        return 1 - funds / path if problem.is_confined else path - funds


class SimulatedInvestor(MeanRiskProblem):
    """An investor whose policies can be followed."""

    def strategy(self, answer: Answer, *, steps: int = 100, measure: str = "real") -> Strategy:
        """The computed policies. The quantity `payoff` is the sum whose mean and variance were computed."""
        policies, premium = Policies(self, answer), 0.0 if is_risk_neutral(measure) else self.premium

        def drift(t: float, state: State) -> dict[str, Any]:
            funds, spending = state["funds"], policies.consumption(t, state["funds"])
            earning = self.rate * funds + premium * policies.stock(t, funds) + policies.inflow(t)
            return {"funds": earning - spending, "consumed": math.exp(-self.discount * t) * spending}

        def observe(t: float, state: State) -> dict[str, Any]:
            beside, funds = min(t + 1e-11 * self.horizon, (1 - 1e-11) * self.horizon), state["funds"]
            seen = {
                "wealth": funds + policies.floor(t),
                "stock_amount": policies.stock(beside, funds),
                "consumption": policies.consumption(beside, funds),
            }
            if t == self.horizon:
                seen["payoff"] = state["consumed"] + math.exp(-self.discount * t) * seen["wealth"]
            return seen

        panels = [["wealth"], ["stock_amount"], ["consumption"]]
        return follow_policy(
            times=_dates(self, policies, steps),
            start={"funds": policies.start, "consumed": 0.0},
            drift=drift,
            volatility=lambda t, funds: self.volatility * policies.stock(t, funds),
            observe=observe,
            quantities=_QUANTITIES,
            lowest=0.0 if self.is_confined else -math.inf,
            path_panels=panels,
            fan_panels=panels,
            density_panels=[["payoff"], ["wealth"]],
        )


def _dates(problem: MeanRiskProblem, policies: Policies, steps: int) -> Array:
    """When the aversion falls with wealth the share can rise steeply near the horizon, so dates gather there."""
    even = Strategy.dates(problem.horizon, steps)
    near = problem.horizon * (1 - np.linspace(0, 0.5, len(even) // 2) ** 2) if problem.on_total_wealth else np.empty(0)
    return Strategy.dates(problem.horizon, steps, [*policies.breaks, *near])
