"""Answers in which consumption follows a plan fixed today: the closed forms, and aversion that falls with wealth."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from pdesolve import Answer, Estimate, Field
from pdesolve.problems.mean_risk.base import MeanRiskProblem
from pdesolve.problems.mean_risk.budget import Budget, ConsumptionPlan
from pdesolve.problems.mean_risk.ode_system import Equilibrium, Factors
from pdesolve.typing import Array
from pdesolve.units import MONEY, MONEY_A_YEAR, YEARS

_ALONG = ("time", "state")
_ROUNDING = 1e-13
OVERSPENDS = (
    "Consuming the maximum costs more than wealth and income are worth, so the investor plans to end in debt. "
    "Set min_share or max_share to keep wealth from going negative."
)


def plan_times(horizon: float) -> Array:
    """Denser near the horizon, where a bold investor's share changes fast."""
    return horizon * (1 - np.linspace(1, 0, 201) ** 2)


def with_errors(problem: MeanRiskProblem, solve: Callable[[Budget, bool], Answer]) -> Answer:
    """`solve(budget, finely)` with errors, from a rough run whose integrals are split at other times."""
    budget = problem.budget()
    panels = (problem.horizon * np.arange(1, 98) / 98).tolist()
    rough, fine = solve(budget, False), solve(replace(budget, panels=panels), True)
    rounding = _ROUNDING * (abs(problem.wealth) + float(budget.present_value(problem.rate, budget.maximum)(0.0)))
    for name, value in fine.results.items():
        floor = _ROUNDING * abs(value) + (0.0 if name in ("consumption", "switch_time") else rounding)
        fine.errors[name] = 2 * Estimate.compared(value, rough.results.get(name, 0.0)).error + floor
    return fine


def riskless_plan(problem: MeanRiskProblem, budget: Budget) -> ConsumptionPlan:
    """When a unit saved adds no risk, it is saved unless the bank pays less than the investor's discount."""
    return budget.plan(starts_high=problem.rate < problem.discount)


def with_constant_aversion(problem: MeanRiskProblem, budget: Budget, tolerance: float) -> Answer:
    """The closed form. `tolerance` is 1/γ, and 0 for the investor who holds no stock."""
    plan, risk = riskless_plan(problem, budget), problem.risk_price * tolerance

    def at(t: Any, wealth: Any) -> dict[str, Any]:
        left = problem.horizon - t
        growth = np.exp((problem.rate - problem.discount) * left)
        gains = risk * problem.risk_price * left * scipy.special.exprel(-problem.discount * left)
        mean = growth * (wealth + plan.capital(t)) + plan.enjoyment(t) + gains
        variance = risk**2 * left * scipy.special.exprel(-2 * problem.discount * left)
        return outcome(problem.objective(t, wealth, mean, variance), mean, variance, risk / problem.volatility / growth)

    def fields() -> dict[str, Field]:
        times = plan_times(problem.horizon)
        wealth = np.linspace(*wealth_range(problem, plan, tolerance), 41)
        switching = np.exp((problem.rate - problem.discount) * (problem.horizon - times))
        return surfaces(times, Field(wealth, ("state",), "wealth", MONEY), at, plan) | _switching(switching)

    answer = Answer(today(at(0.0, problem.wealth), plan), fields=fields)
    if plan.total_wealth < 0:
        answer.notes.append(OVERSPENDS)
    return answer


def wealth_range(problem: MeanRiskProblem, plan: ConsumptionPlan, tolerance: float) -> tuple[float, float]:
    """Where wealth is likely to be, with no limits and constant aversion."""
    times = np.linspace(0, problem.horizon, 33)
    riskless = plan.total_wealth * np.exp(problem.rate * times) - plan.capital(times)
    spread = abs(problem.risk_price) * math.sqrt(problem.horizon)
    growth = math.exp(max(0.0, problem.discount - problem.rate, problem.discount) * problem.horizon)
    margin = tolerance * growth * spread * (3 + spread) + 0.1 * np.abs(riskless).max() or 1.0
    return float(riskless.min() - margin), float(riskless.max() + margin)


def with_falling_aversion(problem: MeanRiskProblem, budget: Budget, equilibrium: Equilibrium, times: Array) -> Answer:
    """The answer for the aversion γ/w, from its factors for a unit of total wealth w."""
    plan = budget.plan(equilibrium.starts_high, equilibrium.switches).affordable()

    def at(t: Any, total: Any, factors: Factors) -> dict[str, Any]:
        # The objective is homogeneous in w, and this form of it holds at w = 0 too.
        value = plan.enjoyment(t) + total * problem.objective(t, 1.0, factors.mean, factors.variance)
        mean = plan.enjoyment(t) + total * factors.mean
        return outcome(value, mean, factors.variance * total**2, factors.share * total)

    def fields() -> dict[str, Field]:
        curves = equilibrium.factors(times)
        columns = Factors(*(curve[:, None] for curve in curves))
        top = 3 * budget.frugal.total_wealth * math.exp(max(problem.rate, 0) * problem.horizon) or 1.0
        state = Field(np.linspace(0, abs(top), 61), ("state",), "wealth plus future net income", MONEY)
        return {
            **surfaces(times, state, lambda t, total: at(t, total, columns), plan),
            **_switching(1 + curves.saving_gain),
            "mean_factor": Field(curves.mean, ("time",), "A"),
            "second_moment_factor": Field(curves.variance + curves.mean**2, ("time",), "B"),
            "total_wealth_share": Field(curves.share, ("time",), "p, the stock's share of total wealth"),
        }

    results = today(at(0.0, plan.total_wealth, equilibrium.factors(0.0)), plan) | {"total_wealth": plan.total_wealth}
    answer = Answer(results, fields=fields, bounds=dict.fromkeys(("standard_deviation", "total_wealth"), (0, math.inf)))
    if plan.switches:
        results["switch_time"] = plan.switches[0]
    else:
        answer.notes.append("Consumption never moves between its limits, so there is no switch_time.")
    if plan.exhausts:
        answer.notes.append(
            "The budget binds: the investor consumes as wished for as long as that can be financed, then the "
            "minimum, and holds no stock."
        )
    return answer


def outcome(value: Any, mean: Any, variance: Any, stock: Any) -> dict[str, Any]:
    """What the investor has and does in some states, by the names of the surfaces."""
    return {"value": value, "mean": mean, "variance": variance, "policy_stock_amount": stock}


def today(found: dict[str, Any], plan: ConsumptionPlan) -> dict[str, float]:
    """The results, from the `outcome` in today's state."""
    return {
        "mean": float(found["mean"]),
        "standard_deviation": math.sqrt(max(found["variance"], 0.0)),
        "value": float(found["value"]),
        "stock_amount": float(found["policy_stock_amount"]) + 0.0,
        "consumption": float(plan.consumption(0.0)),
    }


def surfaces(
    times: Array, state: Field, at: Callable[[Any, Any], dict[str, Any]], plan: ConsumptionPlan
) -> dict[str, Field]:
    """The fields that every method has, and the plan."""
    found = at(times[:, None], state.values) | {"policy_consumption": plan.consumption(times)[:, None]}
    captions = {
        "value": ("value", MONEY),
        "mean": ("mean", MONEY),
        "variance": ("variance", "money²"),
        "policy_stock_amount": ("stock amount", MONEY),
        "policy_consumption": ("consumption", MONEY_A_YEAR),
    }
    empty, starts = np.zeros((len(times), len(state.values))), np.array([0.0, *plan.switches])
    return {
        "time": Field(times, ("time",), "time", YEARS),
        "state": state,
        **{name: Field(found[name] + empty, _ALONG, *caption) for name, caption in captions.items()},
        "plan_time": Field(starts, ("plan_time",), "today, then each switch of consumption", YEARS),
        "plan_high": Field(
            plan.is_high(starts).astype(float), ("plan_time",), "1 if the maximum is consumed from then"
        ),
    }


def _switching(values: Array) -> dict[str, Field]:
    return {"switching": Field(values, ("time",), "worth of a unit saved")}
