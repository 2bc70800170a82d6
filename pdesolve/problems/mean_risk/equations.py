"""The mean-risk investor's extended HJB systems: in wealth, and in total wealth when the aversion falls with it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    Control,
    ConvergenceError,
    EquilibriumEquation,
    Field,
    Grid,
    GridSolution,
    IllPosedError,
    Linear,
    Resolution,
    StateConstraint,
    interpolate,
)
from pdesolve.problems.mean_risk.base import MeanRiskProblem
from pdesolve.problems.mean_risk.budget import Reserve
from pdesolve.problems.mean_risk.ode_system import Factors, tabulated
from pdesolve.problems.mean_risk.plans import OVERSPENDS, riskless_plan, wealth_range, with_falling_aversion
from pdesolve.typing import Array
from pdesolve.units import MONEY, MONEY_A_YEAR

# A share with only one limit gets the other at this many times what an investor with no limits holds. Beside
# a wealth of 0 the first rounds of a step may ask for any amount, though the equilibrium does not.
_STAND_IN_LIMIT = 10.0
_ROUGH_GRID = Grid(nodes=41, steps=20, damping=0)
# Nodes times steps. Each may take several rounds, so this is under a minute.
MAX_GRID_WORK = 2e7


def fitted(problem: MeanRiskProblem, resolution: Resolution, last_share: float = 0.0) -> Resolution:
    """A base grid for the growth of the moments, a last share that falls off fast, and the layers that limits make."""
    forced = abs(problem.forced_share)
    rate = abs(problem.rate - problem.discount) + abs(problem.discount) + problem.risk_price**2
    rate += forced * abs(problem.premium) + (forced * problem.volatility) ** 2
    needed = max(3 * rate * problem.horizon, 4 * abs(last_share) * problem.volatility * math.sqrt(problem.horizon))
    nodes = 1 + ((resolution.grid.nodes or 2) - 1) * (3 if problem.is_confined else 1)
    return resolution.at_least(steps=math.ceil(min(needed, 1e7)), nodes=nodes)


def _solve(equation: EquilibriumEquation, resolution: Resolution) -> GridSolution:
    """These models always have a best control, so a grid that finds none has lost its accuracy."""
    try:
        return equation.solve(resolution)
    except IllPosedError as error:
        raise ConvergenceError(
            "The grid's errors grew until they swamped the policy, as they can for a very bold investor or a very "
            "large reward for risk. Use method ode, or more nodes and steps."
        ) from error


def best_amount(problem: MeanRiskProblem) -> Callable[..., Any]:
    ratio = problem.premium / problem.volatility**2
    return lambda t, x, value, slope, curvature: -ratio * slope / curvature


def in_wealth(
    problem: MeanRiskProblem, resolution: Resolution, tolerance: float, marginals: Callable[..., Any]
) -> Answer:
    """Solve with both decisions as controls. `tolerance` is 1/γ, which only sizes the grid."""
    equation = wealth_equation(problem, tolerance, marginals)
    if problem.is_confined and not problem.budget().is_fixed:
        equation = _focused_on_switch(problem, equation)
    solved = _solve(equation, fitted(problem, resolution))
    answer = solved.answer()
    answer.results = {name: answer.results[name] for name in MeanRiskProblem.outputs}
    if not problem.is_confined and riskless_plan(problem, problem.budget()).total_wealth < 0:
        answer.notes.append(OVERSPENDS)
    if problem.is_confined:
        held, limits = solved.policies["stock_amount"][0, 1:], _stock_limits(equation, solved.nodes[1:])
        if any(
            math.isinf(share) and np.any(held == limit) for share, limit in zip(problem.shares, limits, strict=True)
        ):
            answer.warnings.append("The stock amount found has no bound at some wealth. Set both limits on the share.")
    units = {"value": MONEY, "mean": MONEY, "variance": "money²"}
    answer.fields = lambda: {name: replace(f, unit=units.get(name, f.unit)) for name, f in solved.fields().items()}
    return answer


def _stock_limits(equation: EquilibriumEquation, states: Array) -> list[Any]:
    stock = equation.controls["stock_amount"]
    return [limit(0.0, states) if callable(limit) else limit for limit in (stock.lower, stock.upper)]


def _focused_on_switch(problem: MeanRiskProblem, equation: EquilibriumEquation) -> EquilibriumEquation:
    """Wealth is driven from both sides to where consumption switches. A rough solve finds that thin layer."""
    rough = _solve(equation, fitted(problem, Resolution(_ROUGH_GRID)))
    least, most = (curve(rough.times[:-1])[:, None] for curve in (problem.min_consumption, problem.max_consumption))
    high = rough.policies["consumption"][:-1, 1:] > 0.5 * (least + most)
    rows, cells = np.nonzero(~high[:, :-1] & high[:, 1:] & (most > least))
    if not len(rows):
        return equation
    low, centre, top = np.quantile(rough.nodes[cells + 2], [0.2, 0.5, 0.8])
    layers = (problem.volatility * rough.policies["stock_amount"][rows, cells + 2]) ** 2 / (most - least)[rows, 0]
    width = max(float(np.median(layers)), 0.5 * (top - low), 0.03 * centre)
    axis: Any = equation.axis
    return replace(equation, axis=replace(axis, focus=[*axis.focus, (centre, width)]))


def wealth_equation(problem: MeanRiskProblem, tolerance: float, marginals: Callable[..., Any]) -> EquilibriumEquation:
    """With limits on the share, the state is wealth above the reserve that the minimum consumption needs."""
    budget, rate, premium = problem.budget(), problem.rate, problem.premium
    stock = Control(best=best_amount(problem), label="stock amount", unit=MONEY)
    consumption = Control(lambda t, x: budget.minimum(t), lambda t, x: budget.maximum(t), unit=MONEY_A_YEAR)
    shared: dict[str, Any] = {
        "horizon": problem.horizon,
        "objective": problem.objective,
        "marginals": marginals,
        "terminal": lambda x: x,
        "volatility": lambda t, x, a, c: problem.volatility * a,
        "discount": problem.discount,
        "source": lambda t, x, a, c: c,
    }
    if not problem.is_confined:
        return EquilibriumEquation(
            axis=Axis(*wealth_range(problem, riskless_plan(problem, budget), tolerance), label="wealth", unit=MONEY),
            controls={"stock_amount": stock, "consumption": consumption},
            drift=lambda t, x, a, c: rate * x + premium * a + budget.income(t) - c,
            breaks=budget.breaks.tolist(),
            start=problem.wealth,
            **shared,
        )

    reserve = Reserve(budget)
    start = max(problem.wealth - float(reserve(0.0)), 0.0)
    free_amount = abs(problem.risk_price) * tolerance / problem.volatility

    lower, upper = amount_limits(
        problem,
        wealth=lambda t, x: x + reserve(t),
        free=lambda t, x: free_amount * math.exp((problem.discount - rate) * (problem.horizon - t)),
        wall=0.0,
    )

    def most_consumption(t: float, x: Any) -> Any:
        return np.where(x > 0, budget.maximum(t), min(budget.maximum(t), reserve.inflow(t)))

    return EquilibriumEquation(
        axis=_confined_axis(problem, start, tolerance, reserve),
        controls={
            "stock_amount": replace(stock, lower=lower, upper=upper),
            "consumption": replace(consumption, upper=most_consumption),
        },
        drift=lambda t, x, a, c: rate * x + premium * a + (reserve.inflow(t) - c),
        edges=(StateConstraint(), Linear()),
        breaks=[*budget.breaks, *reserve.breaks],
        start=start,
        **shared,
    )


def amount_limits(
    problem: MeanRiskProblem, wealth: Callable[..., Any], free: Callable[..., Any], wall: float
) -> list[Callable[..., Any]]:
    """The limits on the stock amount, which is 0 at the `wall`. `free(t, x)` is its size with no limits."""

    def limit(share: float, other: float) -> Callable[..., Any]:
        if math.isfinite(share):
            return lambda t, x: share * wealth(t, x) * (x != wall)
        reach = math.copysign(_STAND_IN_LIMIT, share)
        return lambda t, x: reach * (free(t, x) + (abs(other) + 1e-3) * wealth(t, x)) * (x != wall)

    return [limit(*problem.shares), limit(*problem.shares[::-1])]


def wall_focus(problem: MeanRiskProblem, reserve: Reserve, wall: float, size: float) -> tuple[float, float, float]:
    """The policy is singular at no wealth if the share has no limit that way, or if nothing is being saved."""
    is_smooth = math.isfinite(problem.shares[problem.premium > 0]) and not reserve.is_needed
    return (wall, 0.02 * size, 0.5) if is_smooth else (wall, 2e-4 * size, 0.35)


def _confined_axis(problem: MeanRiskProblem, start: float, tolerance: float, reserve: Reserve) -> Axis:
    """Nodes gather at today's wealth, and at 0, where the limits bind."""
    frugal, root = problem.budget().frugal, math.sqrt(problem.horizon)
    riskless, likely = wealth_range(problem, frugal, 0.0)[1], wealth_range(problem, frugal, tolerance)[1]
    size, forced = abs(likely), abs(problem.forced_share)
    spread = forced * (abs(problem.premium) * problem.horizon + 3 * problem.volatility * root)
    width = start + 0.1 * min(abs(riskless), size)
    focus = [(start, 0.5 * width), wall_focus(problem, reserve, 0.0, width)]
    label = "wealth above the reserve" if reserve.is_needed else "wealth"
    return Axis(0.0, 1.5 * size * math.exp(min(spread, 30.0)), focus=focus, label=label, unit=MONEY)


def in_total_wealth(problem: MeanRiskProblem, resolution: Resolution, aversion: float) -> Answer:
    """Solve in units of today's total wealth w, whose motion does not depend on the plan of consumption.

    Consuming a unit more takes a unit off w, so the plan follows from the objective's whole slope in w.
    """
    lower, upper = ((lambda t, w, s=share: s * w) if math.isfinite(share) else share for share in problem.shares)
    equation = EquilibriumEquation(
        horizon=problem.horizon,
        axis=Axis(0.1, 10.0, log=True, label="total wealth, as a multiple of today's"),
        objective=problem.objective,
        marginals=lambda t, w, mean, variance: (1.0, -0.5 * aversion / w),
        terminal=lambda w: w,
        controls={"stock_amount": Control(lower, upper, best_amount(problem))},
        drift=lambda t, w, a: problem.rate * w + problem.premium * a,
        volatility=lambda t, w, a: problem.volatility * a,
        discount=problem.discount,
        start=1.0,
    )
    solved = _solve(equation, fitted(problem, resolution, last_share(problem, aversion)))
    at_start = solved.answer()
    mean, variance, share = (
        np.array([interpolate(solved.nodes, row, 1.0) for row in surface]).T
        for surface in (solved.mean, solved.variance, solved.policies["stock_amount"])
    )
    share[0, 0] = at_start.results["stock_amount"]
    saving_gain = mean[1] - 1 - 0.5 * aversion * (variance[1] - variance[0])
    equilibrium = tabulated(solved.times, Factors(mean[0], variance[0], share[0], saving_gain))
    planned = with_falling_aversion(problem, problem.budget(), equilibrium, solved.times)
    size = mean[0, 0] + abs(variance[0, 0]) ** 0.5
    kinks = _kink_error(problem, solved.times, share[0], solved.stats["steps"]) * size
    errors = {name: (error + kinks) * planned.results["total_wealth"] for name, error in at_start.errors.items()}

    def fields() -> dict[str, Field]:
        return {**planned.data, **{n: f for n, f in solved.fields().items() if "check" in f.dims[0]}}

    return replace(planned, errors=errors, fields=fields)


def _kink_error(problem: MeanRiskProblem, times: Array, share: Array, steps: int) -> float:
    """The relative error where the share meets a limit inside a step. It is too erratic for refinement to see."""
    is_held = np.isclose(share[:, None], problem.shares, rtol=1e-9, atol=1e-12).any(axis=1)
    moves = np.abs(np.diff(share)) * np.diff(times) * ((len(times) - 1) / steps) ** 2
    missed = sum(moves[max(cell - 1, 0) : cell + 2].max() for cell in np.flatnonzero(np.diff(is_held))) / 8
    return missed * (abs(problem.premium) + problem.volatility**2 * float(np.abs(share[is_held]).max(initial=0.0)))


def last_share(problem: MeanRiskProblem, aversion: float) -> float:
    """The stock's share of total wealth at the horizon."""
    return float(np.clip(problem.risk_price / (problem.volatility * aversion), *problem.shares))
