"""Following the mean-risk investor's policies along paths.

A step is half of the riskless motion, which is exact, then the stock's gain by Platen's weak second-order
scheme, then the other half. So the bias in a mean or a variance falls with the square of the step.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.core.strategy import Quantity, State, Strategy, dates, is_pricing
from pdesolve.core.units import MONEY, MONEY_A_YEAR
from pdesolve.problems.mean_risk.budget import Plan, Reserve

if TYPE_CHECKING:
    from pdesolve.problems.mean_risk.base import MeanRiskProblem

_QUANTITIES = {
    "payoff": Quantity("discounted consumption and final wealth", MONEY),
    "wealth": Quantity("wealth", MONEY),
    "stock_amount": Quantity("stock amount", MONEY),
    "consumption": Quantity("consumption", MONEY_A_YEAR),
}
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_FAR = 1e6


class Policies:
    """An answer's policies as functions of time and funds. Funds are wealth less `floor`, the least it can be."""

    def __init__(self, problem: "MeanRiskProblem", answer: Answer) -> None:
        self.problem, self.answer, self.budget = problem, answer, problem.budget()
        self.reserve = Reserve(self.budget) if problem.is_confined else None
        self.plan = None
        if "plan_time" in answer.data:
            self.plan = Plan(self.budget, bool(answer["plan_high"][0]), tuple(answer["plan_time"][1:].tolist()))
        self.has_floor = problem.is_confined or problem.on_total_wealth
        self.start = problem.wealth - float(self.floor(0.0))
        if self.has_floor:
            self.start = 0.0 if answer.results.get("total_wealth") == 0 else max(self.start, 0.0)
        times = np.minimum(answer["time"] + 1e-11 * problem.horizon, (1 - 1e-11) * problem.horizon)[:, None]
        least, room = self.budget.minimum(times), self.budget.maximum(times) - self.budget.minimum(times)
        # The share of the way from the minimum to the maximum does not jump with those curves.
        self._levels = ((answer["policy_consumption"] - least) / np.where(room > 0, room, 1.0)).clip(0, 1)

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
        amount = self._look_up(self.answer["policy_stock_amount"], t, funds)
        if not self.problem.is_confined:
            return amount
        wealth = np.maximum(funds + self.floor(t), 1e-300)
        return np.where(funds > 0, np.clip(amount, *(share * wealth for share in self.problem.shares)), 0.0)

    def level(self, t: float, funds: Array) -> Any:
        """Consumption, from 0 at its minimum to 1 at its maximum."""
        return float(self.plan.is_high(t)) if self.plan else self._look_up(self._levels, t, funds).clip(0, 1)

    def consumption(self, t: float, funds: Array) -> Any:
        least = self.budget.minimum(t)
        return least + self.level(t, funds) * (self.budget.maximum(t) - least)

    def _look_up(self, surface: Array, t: float, funds: Array) -> Array:
        """Linear between times and nodes, and beyond the last nodes."""
        times, nodes = self.answer["time"], self.answer["state"]
        row = int(np.clip(np.searchsorted(times, t), 1, len(times) - 1))
        share = (t - times[row - 1]) / (times[row] - times[row - 1])
        values = (1 - share) * surface[row - 1] + share * surface[row]
        nodes, values = (
            np.concatenate([[a[0] + _FAR * (a[0] - a[1])], a, [a[-1] + _FAR * (a[-1] - a[-2])]])
            for a in (nodes, values)
        )
        return np.interp(self._state(t, funds), nodes, values)

    def _state(self, t: float, funds: Array) -> Array:
        """A committed investor's surfaces are on the shortfall from the path that reaches the target."""
        if "target" not in self.answer.results:
            return funds
        problem = self.problem
        reaching = self.answer.results["target"] * math.exp(-problem.rate * (problem.horizon - t))
        path = reaching - self.budget.frugal.capital(t) - self.floor(t)
        return 1 - funds / path if problem.is_confined else path - funds


def follow(problem: "MeanRiskProblem", answer: Answer, steps: int, measure: str) -> Strategy:
    policies, premium = Policies(problem, answer), 0.0 if is_pricing(measure) else problem.premium
    times = _dates(problem, policies, steps)
    ends = np.interp(np.arange(2 * len(times) - 1) / 2, np.arange(len(times)), times)
    halves = np.diff(ends)[:, None]
    points = ends[:-1, None] + 0.5 * halves * (1 + _POINTS)
    least, room = policies.budget.minimum(points), policies.budget.maximum(points) - policies.budget.minimum(points)
    to_end, to_today = np.exp(problem.rate * (ends[1:, None] - points)), np.exp(-problem.discount * points)
    saved, spent, enjoyed, added = (
        (0.5 * halves * flow) @ _WEIGHTS
        for flow in (to_end * (policies.inflow(points) - least), to_end * room, to_today * least, to_today * room)
    )

    def bank(half: int, funds: Array, consumed: Array) -> tuple[Array, Array]:
        middle, grown = float(points[half].mean()), funds * math.exp(problem.rate * halves[half, 0]) + saved[half]
        level = policies.level(middle, funds)
        if policies.plan is None:
            level = policies.level(
                middle, np.maximum(0.5 * (funds + grown - level * spent[half]), 1e-300) if policies.has_floor else funds
            )
        after, consumed = grown - level * spent[half], consumed + enjoyed[half] + level * added[half]
        if problem.is_confined:
            # What the funds cannot pay for is not consumed.
            short = np.minimum(after, 0.0)
            return after - short, consumed + short * to_today[half].mean() / to_end[half].mean()
        return after, consumed

    def advance(step: int, state: State, noise: Array) -> State:
        funds, consumed = bank(2 * step, state["funds"], state["consumed"])
        t, length = float(ends[2 * step + 1]), float(times[step + 1] - times[step])
        root, held = math.sqrt(length), policies.stock(t, funds)
        drifted, swing = funds + premium * held * length, problem.volatility * held
        ahead, up, down = (policies.stock(t, drifted + swing * move) for move in (noise, root, -root))
        shock = (up + down + 2 * held) * noise + (up - down) * (noise**2 - length) / root
        funds = funds + 0.5 * premium * (held + ahead) * length + 0.25 * problem.volatility * shock
        return dict(zip(("funds", "consumed"), bank(2 * step + 1, funds, consumed), strict=True))

    def observe(step: int, state: State) -> dict[str, Any]:
        t, funds = float(min(times[step] + 1e-11 * problem.horizon, (1 - 1e-11) * problem.horizon)), state["funds"]
        seen = {
            "wealth": funds + policies.floor(float(times[step])),
            "stock_amount": policies.stock(t, funds),
            "consumption": policies.consumption(t, funds),
        }
        if step == len(times) - 1:
            seen["payoff"] = state["consumed"] + math.exp(-problem.discount * problem.horizon) * seen["wealth"]
        return seen

    panels = [["wealth"], ["stock_amount"], ["consumption"]]
    return Strategy(
        times=times,
        start={"funds": policies.start, "consumed": 0.0},
        advance=advance,
        observe=observe,
        quantities=_QUANTITIES,
        path_panels=panels,
        fan_panels=panels,
        density_panels=[["payoff"], ["wealth"]],
    )


def _dates(problem: "MeanRiskProblem", policies: Policies, steps: int) -> Array:
    """When the aversion falls with wealth the share can rise steeply near the horizon, so dates gather there."""
    even = dates(problem.horizon, steps)
    near = problem.horizon * (1 - np.linspace(0, 0.5, len(even) // 2) ** 2) if problem.on_total_wealth else np.empty(0)
    return dates(problem.horizon, steps, [*policies.breaks, *near])
