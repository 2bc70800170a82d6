"""surrender-guarantee from the saver's own HJB equation, in two states.

They are the surplus Z of wealth over the guarantee k, which must not fall below 0, and K, or k plus human capital.
Stock moves only Z, and spending only K. The unknown is the certainty equivalent of `SaverEquation`. The unit of money
is today's total wealth, growing as that does at first. So a guarantee that is still small stays among the densest
nodes while human capital runs off.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    Control,
    ControlEquation,
    Dirichlet,
    Field,
    GridSolution,
    InputError,
    Linear,
    Resolution,
    StateConstraint,
)
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.problems.savers.charts import POLICIES
from pdesolve.problems.savers.equation import SaverEquation
from pdesolve.problems.savers.guarantee import fund_answer
from pdesolve.problems.savers.saver import Saver
from pdesolve.problems.savers.stored_put import locate
from pdesolve.typing import Array
from pdesolve.units import MONEY, YEARS

SETTINGS: dict[str, Any] = {
    "vetted": True,
    "tol": 1e-4,
    "nodes": 16,
    "path_nodes": 8,
    "steps": 6,
    "min_levels": 4,
    "max_work": MAX_CONTROL_WORK,
}
# The value has a term in Z^(3/2), so cells shrink in proportion down to this share of total wealth.
_GRADING = 1e-4
# Measured: a guarantee that doubles sooner than this share of the horizon is resolved no further.
_SHORTEST = 5e-4
# Income enters only through human capital, which does not jump, so steps need not land on every yearly rise.
_MOST_INCOME_BREAKS = 8
_STRIKES = 61


def solve_on_grid(saver: Saver, wealth: float, guaranteed_rate: float, resolution: Resolution) -> Answer:
    total, model = wealth + float(saver.human_capital(0.0)), SaverEquation(saver)
    equation = resolution.once("equation", partial(_equation, model, total, guaranteed_rate))
    # Measured: with these the three directions have errors of about one size.
    sized = resolution.at_least(nodes=12 + round(24 * min(saver.spread, 1.0)), steps=3 + round(saver.horizon / 5))
    solution = equation.solve(model.with_enough_steps(sized, per_e_fold=2.0))
    found = solution.answer().estimates
    # The free fund with the same marginal utility, which spends what she does.
    fund = total * model.equivalent_fund(0.0, found["value"], found["slope_2"])
    answer = fund_answer(saver, total, fund, 0.0, partial(_fields, solution, total, _trend(saver)))
    worth = {"wealth_equivalent": found["value"] / saver.equivalent_ratio(0.0)}
    return replace(answer, results=answer.estimates | worth, errors={}, irregular=True)


def surplus_earned(margin_on_guarantee: Array, surplus: Array) -> Array:
    """A negative guarantee would eat into the surplus. With none left, the guarantee itself gives way."""
    return np.where(surplus > 0, margin_on_guarantee, np.maximum(margin_on_guarantee, 0.0))


def _trend(saver: Saver) -> float:
    """The rate at which the unit of money grows."""
    return float(saver.interest(0.0) + saver.hazard(0.0) - saver.payout_rate(0.0))


def _equation(model: SaverEquation, total: float, guaranteed_rate: float) -> ControlEquation:
    saver, trend = model.saver, _trend(model.saver)
    parts = model.parts(lambda t, z: 0.0, (-math.inf, math.inf))

    @lru_cache(maxsize=4)
    def curves(t: float) -> tuple[float, float, float]:
        rate, capital = float(saver.interest(t)), float(saver.human_capital(t)) / (total * math.exp(trend * t))
        return rate + float(saver.hazard(t)) - trend, rate - guaranteed_rate, capital

    def of_surplus(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda t, z, k, *controls: function(t, z, *controls)

    def drift(t: float, z: Array, k: Array, level: Array, tilt: Array, stock: Array, *spending: Array) -> Any:
        """The margin between the two rates, earned on the guarantee, is all that builds a surplus from nothing."""
        growth, margin, capital = curves(t)
        earned = surplus_earned(margin * (k - capital), z)
        invested = parts["drift"](t, z, level, tilt, stock, *[0.0] * len(spending))
        return growth * z + earned + invested, growth * k - earned + parts["drift"](t, z, 0.0, 0.0, 0.0, *spending)

    def most_stock(t: float, z: Array, k: Array) -> Array:
        """Twice the unconstrained holding, so it binds only with no surplus."""
        return np.where(z > 0, 2 * saver.share(t) * (z + k), 0.0)

    def along(control: Control, is_spending: bool) -> Control:
        def best(
            t: float, z: Array, k: Array, value: Array, v_z: Array, v_k: Array, v_zz: Array, *others: Array
        ) -> Any:
            return control.best(t, z, value, v_k if is_spending else v_z, v_zz)  # type: ignore[misc]

        return replace(control, best=best)

    controls = {name: along(control, name in model.roots) for name, control in parts["controls"].items()}
    least, most = model.stock_limits(most_stock)
    controls["stock_amount"] = replace(controls["stock_amount"], lower=least, upper=most)
    margin = saver.rate.integral(saver.horizon) / saver.horizon - guaranteed_rate
    times = np.linspace(0, saver.horizon, 41)
    sure = np.exp(saver.log_forward(times))  # Total wealth with no stock.
    if saver.spread and (sure * total < saver.human_capital(times) - 1e-9 * total).any():
        raise InputError(
            "This saver would borrow against her income, which makes the guarantee negative, and method hjb is not "
            "reliable there. Use method option, or raise wealth."
        )
    top, scale = 1.5 * (sure * np.exp(-trend * times)).max(), min(max(margin * saver.horizon, 1e-3), 0.3)
    # The margin is earned on the guarantee, so the value changes as fast as contributions double that.
    saving = max(abs(float(saver.income(0.0)) / total - float(saver.payout_rate(0.0))), 0.05 / saver.horizon)
    doubling = max((1 - curves(0.0)[2]) / saving, _SHORTEST * saver.horizon)
    early = doubling * 2.0 ** np.arange(-1, 12)
    breaks = saver.breaks if len(saver.breaks) <= _MOST_INCOME_BREAKS else saver.preference_breaks
    near_today = 1.0, min(0.5 * saving * doubling, 0.5)
    return ControlEquation(
        horizon=saver.horizon,
        axis=(
            Axis(0.0, top * math.exp(min(3 * saver.spread, 7.0)), focus=[(0.0, scale), (0.0, _GRADING * scale, 0.3)]),
            Axis(0.0, top, focus=[(1.0, 0.5), near_today]),
        ),
        terminal=lambda z, k: z + k,
        controls=controls,
        drift=drift,
        volatility=(of_surplus(parts["volatility"]), 0.0),
        discount=lambda t, z, k, *controls: parts["discount"](t, z, *controls) - trend,
        source=of_surplus(parts["source"]),
        # Once K is spent, the guarantee is below any wealth that she could reach, and she is free.
        edges=(
            (StateConstraint(), Linear()),
            (Dirichlet(lambda t, z, k: saver.equivalent_ratio(t) * z), Linear()),
        ),
        breaks=[*breaks, *early[early < 0.4 * saver.horizon]],
        start=(0.0, 1.0),
    )


def _fields(solution: GridSolution, total: float, trend: float) -> dict[str, Field]:
    """In money, and on states that stay fixed in time."""
    along, units = ("time", "surplus", "strike"), total * np.exp(trend * solution.times)[:, None, None]
    nodes, lanes = solution.surface_nodes, solution.path_nodes
    assert lanes is not None
    even = np.linspace(0, lanes[-1] * units.max() / total, _STRIKES)
    strikes = total * np.union1d(lanes, even[np.abs(even[:, None] - lanes).min(axis=1) > even[1] / 2])

    def in_money(surface: Array) -> Array:
        for axis, own, wanted in ((1, nodes, total * nodes[:, None]), (2, lanes, strikes)):
            cells, across = locate(own, wanted / units)
            below, above = (np.take_along_axis(surface, cells + side, axis) for side in (0, 1))
            surface = below + across * (above - below)
        return units * surface

    fields = {
        "time": Field(solution.times, ("time",), "time", YEARS),
        "surplus": Field(total * nodes, ("surplus",), "wealth above the guarantee", MONEY),
        "strike": Field(strikes, ("strike",), "guarantee plus human capital", MONEY),
        "value": Field(in_money(solution.surface), along, "certainty equivalent", MONEY),
        "shown": Field(total * np.array([[0, 0, 0.3], [0.5, 1, 1.25]]), ("axis", "place"), "range shown in plots"),
    }
    for name in POLICIES:
        if name in solution.equation.controls:
            fields[f"policy_{name}"] = Field(in_money(solution.policy(name)), along, *POLICIES[name])
    return fields
