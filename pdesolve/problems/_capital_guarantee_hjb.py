"""capital-guarantee from the saver's own HJB equation, with the floor as a state constraint."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from pdesolve.answer import Answer, Field
from pdesolve.arrays import Array
from pdesolve.errors import InputError
from pdesolve.finance.present_value import ACCURACY
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Linear
from pdesolve.grids.spec import Resolution
from pdesolve.problems._effective_floor import EffectiveFloor
from pdesolve.problems._parameters import MONEY, MONEY_A_YEAR, YEARS
from pdesolve.problems._saver_equation import SaverEquation
from pdesolve.solvers.control import ControlEquation
from pdesolve.solvers.control_edges import StateConstraint
from pdesolve.solvers.control_march import MAX_CONTROL_WORK
from pdesolve.solvers.control_solution import ControlSolution
from pdesolve.solvers.obstacle import Jump

# The settings of the grid method.
SETTINGS: dict[str, Any] = {"tol": 1e-4, "nodes": 61, "steps": 16, "scheme": "tr-bdf2", "max_work": MAX_CONTROL_WORK}
# The value has a term in (wealth − floor)^(3/2), so cells shrink in proportion down to this share of total wealth.
_GRADING = 1e-4


def solve_on_grid(problem: Any, resolution: Resolution) -> Answer:
    """Solve for the certainty equivalent, in units of today's total wealth, against wealth above the floor."""
    if problem.monitoring not in ("continuous", "terminal"):
        raise InputError(
            f'monitoring is {problem.monitoring}, but method hjb needs "continuous" or "terminal". Set one of those, '
            "or use method option."
        )
    saver = problem.saver()
    total, model = problem.total_wealth(saver), SaverEquation(saver)
    floor = EffectiveFloor(saver, problem.floor, problem.monitoring == "continuous")
    cushion = (problem.wealth - floor(0.0)) / total
    if cushion < 0 or (cushion == 0 and floor.slack(floor.nudge) == 0):
        raise InputError(
            f"floor: keeping it for sure takes wealth of {floor(0.0):g} today, and wealth is {problem.wealth:g}, "
            "which leaves nothing to spend. Lower the floor, or raise wealth or income."
        )
    equation = _equation(model, floor, total, cushion)
    solution = equation.solve(model.with_enough_steps(resolution))
    found = solution.answer()

    value, slope = found.results["value"], found.results["slope"]
    if saver.consumption_weight:
        fund = found.results["consumption"] / saver.consumption_rate(0.0)
    else:
        fund = saver.annuity(0.0) / model.yardstick(0.0) * value * max(slope, 1e-100) ** (-1 / saver.risk_aversion)
    results = {
        "fund_share": fund,
        "fund_value": total * fund,
        "put_value": total * (1 - fund),
        "consumption": total * found.results.get("consumption", 0.0),
        "stock_amount": total * found.results["stock_amount"],
        "wealth_equivalent": value / model.free_growth(0.0),
        "human_capital": saver.human_capital(0.0),
    }
    errors = {name: 100 * ACCURACY * abs(result) for name, result in results.items()}
    errors["put_value"] = errors["fund_value"]
    errors["stock_amount"] += total * found.errors["stock_amount"]
    bounds = {
        "fund_share": (0.0, 1.0),
        "wealth_equivalent": (0.0, 1.0),
        "fund_value": (0.0, total),
        "put_value": (0.0, total),
    }
    return Answer(
        results, errors, lambda: _fields(solution, floor, total), found.stats, bounds, warnings=found.warnings
    )


def _equation(model: SaverEquation, floor: EffectiveFloor, total: float, cushion: float) -> ControlEquation:
    """The state is the cushion plus a small offset, so that a log axis grades the mesh toward the floor."""
    saver = model.saver
    offset = _GRADING * (max(cushion, 1e-6) if floor.slack(floor.nudge) == 0 else 1.0)
    slack = lru_cache(maxsize=4)(lambda t: floor.slack(t) / total)
    times = np.linspace(0, saver.horizon, 41).tolist()
    reserve = max(floor(t) + saver.human_capital(t) for t in times) / total
    spread = abs(saver.share * saver.volatility) * math.sqrt(saver.horizon)
    top = 3 * max(1.0, reserve) * math.exp(min(3 * spread, 7.0))
    # With no terminal weight, whatever was promised at the horizon adds no utility.
    left_over = (floor.final - (0.0 if saver.terminal_weight else floor.promised)) / total

    def stock_limit(t: float, x: Array) -> Array:
        """Twice the unconstrained holding, so it binds only on the floor."""
        return np.where(x > offset, 2 * saver.share * (x + reserve), 0.0)

    return ControlEquation(
        **model.parts(
            lambda t, x: saver.rate * (x - offset) + slack(t),
            (0.0, stock_limit) if saver.share >= 0 else (stock_limit, 0.0),
            lambda t, x: np.where(x > offset, np.inf, slack(t)),
        ),
        axis=Axis(offset, top, log=True, focus=[(max(cushion, 0.1), 1.5), (offset, 20.0, 4.0)]),
        terminal=lambda x: x - offset + left_over,
        edges=(StateConstraint(), Linear()),
        breaks=floor.breaks.tolist(),
        jumps=[
            Jump(time, lambda x, fall=fall: x + fall / total)
            for time, fall in floor.drops.items()
            if time < saver.horizon
        ],
        start=offset + cushion,
    )


def _fields(solution: ControlSolution, floor: EffectiveFloor, total: float) -> dict[str, Field]:
    times, along = solution.times[:-1], ("time", "cushion")
    fields = {
        "time": Field(times, ("time",), "time", YEARS),
        "cushion": Field(total * (solution.nodes - solution.nodes[0]), ("cushion",), "wealth above the least", MONEY),
        "least_wealth": Field(
            np.array([floor(t) for t in times]), ("time",), "least wealth that keeps the floor", MONEY
        ),
        "value": Field(total * solution.surface[:-1], along, "certainty equivalent", MONEY),
    }
    for name, label, unit in (("consumption", "consumption", MONEY_A_YEAR), ("stock_amount", "amount in stock", MONEY)):
        if name in solution.equation.controls:
            fields[f"policy_{name}"] = Field(total * solution.policy(name)[:-1], along, label, unit)
    return fields
