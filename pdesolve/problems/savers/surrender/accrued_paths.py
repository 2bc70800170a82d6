"""The saver with a surrender guarantee, following the policy that her own HJB equation gave."""

import math
from functools import partial
from typing import Any

import numpy as np

from pdesolve import Answer, Strategy, follow_policy
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.problems.savers.charts import POLICIES
from pdesolve.problems.savers.guarantee_paths import GUARANTEE_QUANTITIES
from pdesolve.problems.savers.paths import premium_under, read_policy
from pdesolve.problems.savers.saver import Saver
from pdesolve.problems.savers.surrender.accrued_hjb import surplus_earned
from pdesolve.typing import State


def optimal_strategy(
    saver: Saver, wealth: float, guaranteed_rate: float, answer: Answer, steps: int, measure: str
) -> Strategy:
    """The states are the surplus over the guarantee, and the strike: the guarantee plus human capital."""
    premium, chosen = premium_under(saver, measure), partial(read_policy, answer)

    def drift(t: float, state: State) -> dict[str, Any]:
        surplus, strike, hazard = state["surplus"], state["strike"], saver.hazard(t)
        spending = chosen("consumption", t, surplus, strike) + hazard * chosen("sum_insured", t, surplus, strike)
        earned = surplus_earned((saver.interest(t) - guaranteed_rate) * (strike - saver.human_capital(t)), surplus)
        growth, stock = saver.interest(t) + hazard, chosen("stock_amount", t, surplus, strike)
        return {
            "surplus": growth * surplus + earned + premium(t) * stock,
            "strike": growth * strike - earned - spending,
            "spent": np.exp(-saver.log_bank(t)) * spending,
        }

    def observe(t: float, state: State) -> dict[str, Any]:
        surplus, strike, guarantee = state["surplus"], state["strike"], state["strike"] - saver.human_capital(t)
        seen = {name: chosen(name, t, surplus, strike) for name in POLICIES if f"policy_{name}" in answer.data}
        seen |= {"wealth": guarantee + surplus, "guarantee": guarantee, "surplus": surplus, "income": saver.income(t)}
        seen["stock_share"] = seen["stock_amount"] / (surplus + strike)
        budget = state["spent"] + np.exp(-saver.log_bank(t)) * (surplus + strike)
        return seen | ({"budget": budget} if is_risk_neutral(measure) else {})

    panels = [("wealth", "guarantee"), ("surplus",), ("stock_share",), ("consumption", "income")]
    return follow_policy(
        times=Strategy.dates(saver.horizon, steps, saver.breaks),
        start={"surplus": 0.0, "strike": wealth + float(saver.human_capital(0.0)), "spent": 0.0},
        drift=drift,
        volatility=lambda t, *state: (saver.volatility * chosen("stock_amount", t, *state), 0.0),
        observe=observe,
        quantities=GUARANTEE_QUANTITIES,
        lowest=(0.0, -math.inf),
        correlation=0.0,
        path_panels=panels,
        fan_panels=panels,
        density_panels=[("wealth",)],
    )
