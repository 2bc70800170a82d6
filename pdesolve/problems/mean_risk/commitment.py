"""The mean-variance investor who binds later selves: the least E(X_T − G)², with G = E X_T + 1/γ.

The target path is the wealth that would reach G with no risk. The state is the shortfall from it: in money
when there are no limits, and as a share of that path when there are, so that a wealth of 0 is a fixed edge.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pdesolve import (
    Answer,
    Asymptote,
    Axis,
    Control,
    ControlEquation,
    ConvergenceError,
    Dirichlet,
    Field,
    GridSolution,
    Resolution,
    StateConstraint,
    interpolate,
)
from pdesolve.problems.mean_risk.base import MeanRiskProblem
from pdesolve.problems.mean_risk.budget import Budget, Reserve
from pdesolve.problems.mean_risk.equations import amount_limits, fitted, wall_focus
from pdesolve.problems.mean_risk.plans import outcome, plan_times, surfaces, today
from pdesolve.typing import Array
from pdesolve.units import MONEY

_MOST_TARGETS = 40
_TARGET_STEP = 0.1
_AROUND = np.array([-1.0, 0.0, 1.0])


def closed_form(problem: MeanRiskProblem, budget: Budget, aversion: float) -> Answer:
    def factors(t: Any) -> tuple[Any, Any]:
        left = problem.horizon - t
        return np.exp(-(problem.risk_price**2) * left), problem.risk_price / problem.volatility

    return _without_limits(problem, budget, aversion, factors, plan_times(problem.horizon))


def on_grid(problem: MeanRiskProblem, resolution: Resolution, aversion: float) -> Answer:
    resolution = fitted(problem, resolution)
    if problem.is_confined:
        return _Confined(problem, aversion).answer(resolution)
    # The loss is homogeneous in the shortfall, so one solve serves every target.
    solved = ControlEquation(
        horizon=problem.horizon,
        axis=Axis(0.05, 20.0, log=True),
        terminal=lambda gap: gap**2,
        controls={"stock": Control(best=_best(problem))},
        drift=lambda t, gap, a: -problem.premium * a,
        volatility=lambda t, gap, a: problem.volatility * a,
        minimise=True,
        start=1.0,
    ).solve(resolution)
    at_start = solved.answer()
    loss, stock = (
        [interpolate(solved.nodes, row, 1.0).value for row in rows] for rows in (solved.surface, solved.policy("stock"))
    )
    stock[0] = at_start.results["stock"]

    def factors(t: Any) -> tuple[Any, Any]:
        return np.interp(t, solved.times, loss), np.interp(t, solved.times, stock)

    if not loss[0] > 0:
        raise ConvergenceError("The grid cannot resolve so small a loss. Use method ode, or more steps.")
    return _without_limits(problem, problem.budget(), aversion, factors, solved.times)


def _best(problem: MeanRiskProblem) -> Any:
    ratio = problem.premium / problem.volatility**2
    return lambda t, gap, value, slope, curvature: ratio * slope / curvature


def _without_limits(problem: MeanRiskProblem, budget: Budget, aversion: float, factors: Any, times: Array) -> Answer:
    """`factors(t)` gives the loss and the stock amount for a shortfall that would grow to 1 in the bank.

    The loss's slope in G is 2(G − E X_T), so the mean needs no equation of its own.
    """
    plan, growth = budget.frugal, math.exp(problem.rate * problem.horizon)
    final_gap = 1 / (aversion * float(factors(0.0)[0]))
    target = plan.total_wealth * growth + final_gap

    def at(t: Any, shortfall: Any) -> dict[str, Any]:
        (loss, stock), grown = factors(t), shortfall * np.exp(problem.rate * (problem.horizon - t))
        mean, variance = plan.enjoyment(t) + target - loss * grown, loss * (1 - loss) * grown**2
        return outcome(mean - 0.5 * aversion * variance, mean, variance, stock * shortfall)

    state = Field(np.linspace(0, 3 * final_gap / growth, 61), ("state",), "shortfall from the target path", MONEY)
    results = today(at(0.0, final_gap / growth), plan) | {"target": target}
    return Answer(results, fields=lambda: surfaces(times, state, at, plan))


@lru_cache(maxsize=32)
def _target(problem: MeanRiskProblem, aversion: float, resolution: Resolution) -> float:
    """A coarse grid's target, from which the finer grids start."""
    return _Confined(problem, aversion).find(resolution)[0]


class _Confined:
    """With limits, G is the root of J′(G) = 2/γ, where J is the least loss. Three nearby targets give J′ and J″."""

    def __init__(self, problem: MeanRiskProblem, aversion: float) -> None:
        self.problem, self.aversion, self.budget = problem, aversion, problem.budget()
        self.reserve = reserve = Reserve(self.budget)
        self.wealth = max(problem.wealth - float(reserve(0.0)), 0.0)
        self.savings = self.budget.present_value(problem.rate, self._saving, reserve.breaks.tolist())
        growth = math.exp(problem.rate * problem.horizon)
        self.riskless = (self.wealth + float(self.savings(0.0))) * growth
        forced = abs(problem.forced_share)
        # No lower target has a path that stays positive, or, if no stock need be held, is worth aiming for.
        self.lowest = float(self.savings(0.0)) * growth if forced else self.riskless
        spread = forced * (abs(problem.premium) * problem.horizon + 4 * problem.volatility * math.sqrt(problem.horizon))
        near = max(1 / (1 + aversion * self.riskless), min(0.1 * spread, 1.0))
        poorest = (self.wealth * growth + 0.1 * self.riskless) / (self.riskless + 2 / aversion) or 1.0
        focus = [(0.0, 0.3 * near), wall_focus(problem, reserve, 1.0, poorest)]
        self.axis = Axis(-math.exp(min(spread, 30.0)) if forced else 0.0, 1.0, focus=focus)

    def answer(self, resolution: Resolution) -> Answer:
        target, step, solutions, weights, slopes = self.find(resolution)
        targets, answers = target + step * (_AROUND - weights @ _AROUND), [solved.answer() for solved in solutions]
        plan, problem, aversion = self.budget.frugal, self.problem, self.aversion
        loss = weights @ (targets**2 * [found.results["value"] for found in answers])
        stock = weights @ (self._path(0.0, targets) * [found.results["stock"] for found in answers])
        mean, variance = float(plan.enjoyment(0.0)) + target - 1 / aversion, loss - 1 / aversion**2
        if not any(solved.policy("stock").any() for solved in solutions):
            variance = 0.0  # Else it is the difference of two equal numbers, and its root converges slowly.
        results = today(outcome(mean - 0.5 * aversion * variance, mean, variance, stock), plan) | {"target": target}
        nodes, times = solutions[1].nodes, solutions[1].times

        def at(t: Any, gap: Any) -> dict[str, Any]:
            losses, path = np.array([solved.surface for solved in solutions]), self._path(t, target)
            own = np.tensordot(weights, losses, 1)
            # G moves the loss directly, and through the shortfall of a given wealth.
            by_gap = np.array([interpolate(nodes, row, nodes, 4).slope for row in own])
            moved = by_gap * (1 - gap) * np.exp(-problem.rate * (problem.horizon - t)) / path
            miss = target * own + 0.5 * target**2 * (np.tensordot(slopes, losses, 1) + moved)
            means, variances = plan.enjoyment(t) + target - miss, np.maximum(target**2 * own - miss**2, 0.0)
            held = np.tensordot(weights, [solved.policy("stock") for solved in solutions], 1) * path
            return outcome(means - 0.5 * aversion * variances, means, variances, held)

        state = Field(nodes, ("state",), "shortfall, as a share of the target path")
        return Answer(results, fields=lambda: surfaces(times, state, at, plan))

    def find(self, resolution: Resolution) -> tuple[float, float, list[GridSolution], Array, Array]:
        """The target; the step between three around it; their solutions; and weights for a value and a slope there."""
        if resolution.level > 0:
            centre = _target(self.problem, self.aversion, replace(resolution, level=max(resolution.level - 2, 0)))
        else:
            centre = self.riskless + 2 / self.aversion
        for _ in range(_MOST_TARGETS):
            room = min(max(abs(centre - self.riskless), 1 / self.aversion), centre - self.lowest)
            step = _TARGET_STEP * room * 0.5 ** max(resolution.level, 0)
            targets = centre + step * _AROUND
            solutions = [self._equation(target).solve(resolution) for target in targets.tolist()]
            low, middle, high = targets**2 * [solved.read(solved.equation.start or 0.0).value for solved in solutions]
            missing, bend = 2 * step / self.aversion - 0.5 * (high - low), high - 2 * middle + low
            shift = missing / bend if bend > 0 else math.copysign(math.inf, missing)
            if abs(shift) <= 0.5:
                weights = np.array([0.5 * shift * (shift - 1), 1 - shift**2, 0.5 * shift * (shift + 1)])
                slopes = np.array([shift - 0.5, -2 * shift, shift + 0.5]) / step
                return centre + shift * step, step, solutions, weights, slopes
            centre += min(max(shift * step, -0.7 * (centre - self.lowest)), 10 * room)
        raise ConvergenceError(
            "No target of final wealth was found for the committed investor. Widen the limits on the share, or "
            "bring variance_aversion nearer to 1/wealth."
        )

    def _saving(self, t: Any) -> Any:
        return self.reserve.inflow(t) - self.budget.minimum(t)

    def _path(self, t: Any, target: Any) -> Any:
        return target * np.exp(-self.problem.rate * (self.problem.horizon - t)) - self.savings(t)

    def _equation(self, target: float) -> ControlEquation:
        """The control is the stock amount as a share of the target path."""
        problem, known = self.problem, {}

        def flows(t: float) -> tuple[float, float]:
            """Saving and the reserve, as shares of the target path."""
            if t not in known:
                path = float(self._path(t, target))
                known[t] = float(self._saving(t)) / path, float(self.reserve(t)) / path
            return known[t]

        lower, upper = amount_limits(
            problem,
            wealth=lambda t, gap: 1 - gap + flows(t)[1],
            free=lambda t, gap: np.abs(gap * problem.risk_price / problem.volatility),
            wall=1.0,
        )
        return ControlEquation(
            horizon=problem.horizon,
            axis=self.axis,
            terminal=lambda gap: gap**2,
            controls={"stock": Control(lower, upper, _best(problem))},
            drift=lambda t, gap, a: -flows(t)[0] * gap - problem.premium * a,
            volatility=lambda t, gap, a: problem.volatility * a,
            minimise=True,
            edges=(Asymptote() if problem.forced_share else Dirichlet(0.0), StateConstraint()),
            breaks=[*self.budget.breaks, *self.reserve.breaks],
            start=1 - self.wealth / float(self._path(0.0, target)),
        )
