"""capital-guarantee from the saver's own HJB equation, with the floor as a state constraint."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    ControlEquation,
    Estimate,
    Field,
    GridSolution,
    InputError,
    Jump,
    Linear,
    Resolution,
    StateConstraint,
)
from pdesolve.finance.curves import Curve, SmoothedSteps, StepUp
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.problems.savers.charts import POLICIES
from pdesolve.problems.savers.effective_floor import FEW_DATES, EffectiveFloor, least_wealth
from pdesolve.problems.savers.equation import SaverEquation
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS

# The settings of the grid method.
SETTINGS: dict[str, Any] = {
    "vetted": True,
    "tol": 1e-4,
    "nodes": 81,
    "min_levels": 3,
    "steps": 16,
    "scheme": "tr-bdf2",
    "max_work": MAX_CONTROL_WORK,
}
# The value has a term in (wealth − floor)^(3/2), so cells shrink in proportion down to this share of total wealth.
_GRADING = 1e-6
_RESOLVED = 2.0
# The time at which a cushion runs out falls between steps, which leaves a scatter of second order in the fund.
# Measured on 200 draws of the stress study, other than those reported.
_SCATTER = 1.3
# It is of first order until the fund's spread covers some cells. Measured on a draw with next to no stock.
_SCATTER_WITHOUT_NOISE, _CELLS_TO_SMOOTH = 0.012, 10.0
_ROUNDING = 1e-9
_GRADED_TIMES = 0.03 * 1.6 ** -np.arange(18.0)
_RUN_UP = (np.arange(4, 16) / 16) ** 2
# With many dates: the shares of the time since the last, and the most dates that take under a few minutes.
_HALVED_TIMES, _MOST_DATES = 0.5 ** np.arange(1.0, 11.0), 60


def solve_on_grid(stated: Saver, wealth: float, promised: Curve, continuous: bool, resolution: Resolution) -> Answer:
    """Solve for the certainty equivalent, in units of today's total wealth, against wealth above the floor."""
    saver, misplaced = resolution.once("saver", partial(_with_smooth_income, stated))
    total, model = wealth + float(saver.human_capital(0.0)), SaverEquation(saver)
    floor = resolution.once("effective floor", lambda: least_wealth(saver, promised, continuous, wealth))
    cushion = (wealth - floor(0.0)) / total
    if cushion < 0 or (cushion == 0 and floor.slack(floor.nudge) == 0):
        raise InputError(
            f"floor: keeping it for sure takes wealth of {floor(0.0):g} today, and wealth is {wealth:g}, "
            "which leaves nothing to spend. Lower the floor, or raise wealth or income."
        )
    if len(floor.saved_for) > _MOST_DATES:
        raise InputError(
            f"floor: it has {len(floor.saved_for)} rises to save for, and method hjb takes at most {_MOST_DATES}. "
            "Use method option."
        )
    equation = _equation(model, floor, total, cushion)
    solution = equation.solve(model.with_enough_steps(resolution, per_e_fold=2.0, extra=len(_GRADED_TIMES)))
    fund, stock = _fund_and_stock(model, solution, cushion)
    nodes, spread = len(solution.nodes), saver.spread
    unsmoothed = _SCATTER_WITHOUT_NOISE / nodes / (1 + (spread * nodes / _CELLS_TO_SMOOTH) ** 2)
    fund += Estimate(0.0, _SCATTER / nodes**2 + unsmoothed + misplaced / total)
    results = {
        "fund_share": fund,
        "fund_value": total * fund,
        "put_value": total * (1 - fund),
        "consumption": total * saver.consumption_rate(0.0) * fund,
        "stock_amount": total * stock,
        "wealth_equivalent": solution.answer().estimates["value"] / saver.equivalent_ratio(0.0),
        "human_capital": stated.human_capital(0.0),
    }
    results = {name: Estimate(1.0, _ROUNDING + misplaced / total) * result for name, result in results.items()}
    bounds = {
        "fund_share": (0.0, 1.0),
        "wealth_equivalent": (0.0, 1.0),
        "fund_value": (0.0, total),
        "put_value": (0.0, total),
    }
    # The fields are measured from this floor, so a simulation needs the same.
    stats = {"income_lived_on": floor.lived_on} if floor.lived_on else {}
    return Answer(results, fields=partial(_fields, solution, floor, total), stats=stats, bounds=bounds, irregular=True)


def _with_smooth_income(saver: Saver) -> tuple[Saver, float]:
    """Small and frequent rises would each take a step. Also the most that smoothing the later ones moves wealth."""
    income = saver.income
    if not (isinstance(income, StepUp) and income.per_year >= 4 and abs(income.step_up) <= 0.01):
        return saver, 0.0
    return replace(saver, income=SmoothedSteps(income)), abs(income.step_up) * income.start / income.per_year / 2


def _fund_and_stock(model: SaverEquation, solution: GridSolution, cushion: float) -> list[Estimate]:
    """The free fund that has the same marginal utility, and the stock holding."""
    saver, nodes, values = model.saver, solution.nodes, solution.values

    def at(cushion: float) -> list[Estimate]:
        found = solution.answer(nodes[0] + cushion).estimates
        if saver.consumption_weight:
            return [found["consumption"] / saver.consumption_rate(0.0), found["stock_amount"]]
        # On the floor it is the one-sided slope that satisfies the equation.
        slope = found["slope"].value if cushion else (values[1] - values[0]) / (nodes[1] - nodes[0])
        return [model.equivalent_fund(0.0, found["value"], slope), found["stock_amount"]]

    if not 0 < cushion < _RESOLVED * nodes[0]:
        return at(cushion)
    # Within the first cells both are smooth in the square root of the cushion.
    roots = np.arange(4.0)
    samples = np.array([[found.value for found in at(_RESOLVED * nodes[0] * root**2)] for root in roots])
    powers = math.sqrt(cushion / (_RESOLVED * nodes[0])) ** np.arange(3, -1, -1)
    cubic, parabola = powers @ np.polyfit(roots, samples, 3), powers[1:] @ np.polyfit(roots[:3], samples[:3], 2)
    return list(map(Estimate, cubic, 2 * np.abs(cubic - parabola)))


def _equation(model: SaverEquation, floor: EffectiveFloor, total: float, cushion: float) -> ControlEquation:
    """The state is the cushion plus a small offset, so that a log axis grades the mesh toward the floor."""
    saver = model.saver
    offset = min(_GRADING, 0.01 * cushion) if floor.slack(floor.nudge) == 0 else _GRADING
    slack = lru_cache(maxsize=4)(lambda t: floor.slack(t) / total)
    times = np.linspace(0, saver.horizon, 41).tolist()
    reserve = max(floor(t) + saver.human_capital(t) for t in times) / total
    spread = saver.spread
    top = 3 * max(1.0, reserve) * math.exp(min(3 * spread, 7.0))
    # With no terminal weight, whatever was promised at the horizon adds no utility.
    left_over = (floor.final - (0.0 if saver.terminal_weight else floor.promised)) / total

    def stock_limit(t: float, x: Array) -> Array:
        """Twice the unconstrained holding, so it binds only on the floor."""
        return np.where(x > offset, 2 * saver.share(t) * (x + reserve), 0.0)

    return ControlEquation(
        **model.parts(
            lambda t, x: saver.interest(t) * (x - offset) + slack(t),
            model.stock_limits(stock_limit),
            lambda t, x: np.where(x > offset, np.inf, slack(t)),
            # Halving the cushion at worst halves W, so the true tilt is at most 1 over the cushion.
            lambda t, x: 1.2 / (x - offset),
        ),
        axis=Axis(offset, top, log=True, focus=[(max(cushion, 0.1), 1.5), (offset, 20.0, 4.0)]),
        terminal=lambda x: x - offset + left_over,
        edges=(StateConstraint(), Linear()),
        breaks=[*floor.breaks, *floor.drops, *_graded_times(floor)],
        jumps=[
            Jump(time, lambda x, fall=fall: x + fall / total)
            for time, fall in (dict.fromkeys(_reliefs(floor), 0.0) | floor.drops).items()
            if time < saver.horizon and (fall or not floor.lived_on or time in floor.saved_for)
        ],
        start=offset + cushion,
    )


def _reliefs(floor: EffectiveFloor) -> list[float]:
    """Times at which the spending allowed on the floor leaps. Time steps start small again before them."""
    step = 10 * floor.nudge
    leaps = [time for time in floor.breaks.tolist() if floor.slack(time - step) < 0.8 * floor.slack(time + step)]
    return leaps if len(leaps) <= FEW_DATES else []


def _graded_times(floor: EffectiveFloor) -> list[float]:
    """Ever closer times before the horizon, and before dates that are saved for: a cushion can run out on them."""
    dates, horizon = floor.saved_for, floor.saver.horizon
    if len(dates) > FEW_DATES:
        ends = np.array([0.0, *dates, horizon])
        return (ends[1:] - np.outer(_HALVED_TIMES, np.diff(ends))).ravel().tolist()
    restarts = [0.0, *floor.drops, *_reliefs(floor)]
    # Graded times use up the steps of a short stretch, so the rest of that stretch gets times of its own.
    shares = np.append(_GRADED_TIMES, _RUN_UP if len(restarts) > 1 else [])
    times: list[float] = []
    for date in (horizon, *dates):
        stretch = date - max(time for time in restarts if time < date)
        times += (date - stretch * shares).tolist()
    return times


def _fields(solution: GridSolution, floor: EffectiveFloor, total: float) -> dict[str, Field]:
    times, along = solution.times[:-1], ("time", "cushion")
    fields = {
        "time": Field(times, ("time",), "time", YEARS),
        "cushion": Field(total * (solution.nodes - solution.nodes[0]), ("cushion",), "wealth above the least", MONEY),
        "least_wealth": Field(
            np.array([floor(t) for t in times]), ("time",), "least wealth that keeps the floor", MONEY
        ),
        "value": Field(total * solution.surface[:-1], along, "certainty equivalent", MONEY),
    }
    for name in POLICIES:
        if name in solution.equation.controls:
            fields[f"policy_{name}"] = Field(total * solution.policy(name)[:-1], along, *POLICIES[name])
    return fields
