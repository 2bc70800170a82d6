"""The plots of `mean-variance` and `mean-deviation`."""

from collections.abc import Mapping, Sequence

import numpy as np

from pdesolve import Answer, Band, Chart, Line, Rule, Surface
from pdesolve.problems.mean_risk.paths import Policies, SimulatedInvestor
from pdesolve.typing import Array, Mark
from pdesolve.units import MONEY, MONEY_A_YEAR

Solved = tuple[SimulatedInvestor, Answer]
_TIME = "time (years)"
_WEALTH = f"wealth ({MONEY})"


def middle_path(problem: SimulatedInvestor, answer: Answer) -> dict[str, Array]:
    """Time and the simulated quantities on the path where the stock earns its median return."""
    strategy = problem.strategy(answer, steps=200)
    state, rows = {name: np.array([value]) for name, value in strategy.start.items()}, []
    for step in range(len(strategy.times)):
        rows.append(strategy.observe(step, state))
        if step + 1 < len(strategy.times):
            state = strategy.advance(step, state, np.zeros(1))
    return {"time": strategy.times, **{name: np.array([np.ravel(row[name])[0] for row in rows]) for name in rows[0]}}


def share_charts(investors: Mapping[str, Solved]) -> list[Chart]:
    shares: list[Mark] = []
    others: list[Mark] = []
    for label, (problem, answer) in investors.items():
        path = middle_path(problem, answer)
        # A share of next to nothing says nothing.
        wealth = np.where(path["wealth"] > 0.02 * np.abs(path["wealth"]).max(), path["wealth"], np.nan)
        shares.append(Line(path["time"], path["stock_amount"] / wealth, label))
        curve = (answer["time"], answer["total_wealth_share"]) if problem.on_total_wealth else None
        others.append(Line(*(curve or (path["time"], path["stock_amount"])), label))
    second = ("Stock amount on the median path", _TIME, f"stock amount ({MONEY})")
    if problem.on_total_wealth:
        second = ("Stock share of total wealth", _TIME, "stock amount / total wealth")
    return [Chart("Stock share on the median path", _TIME, "stock amount / wealth", shares), Chart(*second, others)]


def switching_charts(own: Solved, others: Mapping[str, Solved]) -> list[Chart]:
    """The switching function of each of `others`, over the spells in which this investor consumes the maximum."""
    problem, answer = own
    if problem.is_confined:
        return policy_charts(problem, answer)[1:]
    path = middle_path(problem, answer)
    times, least, most = path["time"], problem.min_consumption(path["time"]), problem.max_consumption(path["time"])
    marks: list[Mark] = [Line(found["time"], found["switching"], label) for label, (_, found) in others.items()]
    marks.append(Rule(y=1.0, colour="black"))
    high = np.append(path["consumption"][:-1] > 0.5 * (least + most)[:-1], False)
    for number, spell in enumerate(times[np.flatnonzero(np.diff(high, prepend=False))].reshape(-1, 2)):
        marks.append(Band(spell, [-np.inf] * 2, [np.inf] * 2, "" if number else "at maximum", "grey", 0.15))
    stairs = np.repeat(times, 2)[1:-1]
    held = [np.repeat(curve[:-1], 2) for curve in (least, most, path["consumption"])]
    plan: list[Mark] = [Band(stairs, held[0], held[1], "allowed"), Line(stairs, held[2], "consumed")]
    span = float(np.max(most))
    return [
        Chart("Switching function: below 1, consume", _TIME, "worth of a unit saved", marks),
        Chart("Consumption", _TIME, f"consumption ({MONEY_A_YEAR})", plan, y_limits=(0, 1.15 * span or 1.0)),
    ]


def policy_charts(problem: SimulatedInvestor, answer: Answer) -> list[Chart]:
    policies, path = Policies(problem, answer), middle_path(problem, answer)["wealth"]
    times = np.linspace(0, problem.horizon * (1 - 1e-9), 151)
    wealth = np.linspace(min(0.0, 1.2 * path.min()), 1.4 * max(path.max(), 0.0) or 1.0, 201)
    charts = []
    for rule, name, unit in (
        (policies.stock, "stock amount", MONEY),
        (policies.consumption, "consumption", MONEY_A_YEAR),
    ):
        rows = []
        for t in times.tolist():
            funds = wealth - policies.floor(t)
            rows.append(np.where(policies.has_floor & (funds < 0), np.nan, rule(t, funds)))
        heights = np.round(np.array(rows), 12)
        low, high = np.nanmin(heights, initial=np.inf), np.nanmax(heights, initial=-np.inf)
        if high - low > 1e-9 * abs(high):
            charts.append(
                Chart(name.capitalize(), _TIME, _WEALTH, [Surface(times, wealth, heights, f"{name} ({unit})")])
            )
        else:
            limits = (0, problem.horizon), (wealth[0], wealth[-1])
            charts.append(Chart(name.capitalize(), _TIME, _WEALTH, [], *limits, remark=f"{high + 0.0:,.6g} throughout"))
    return charts


def frontier_chart(answer: Answer, lines: Sequence[Line]) -> Chart:
    deviation, mean = answer.results["standard_deviation"], answer.results["mean"]
    right = max(float(np.max(line.x)) for line in lines if "no commitment" in line.label)
    right = max(right, 1.3 * deviation)
    if right <= 1e-9 * abs(mean):
        return Chart(
            "Efficient frontiers", "", "", [], remark=f"No investor takes any risk. Each ends with {mean:,.8g}."
        )
    shown = [np.interp([0, right], np.sort(line.x), np.sort(line.y)) for line in lines]
    low, high = min(mean, np.min(shown)), max(mean, np.max(shown))
    margin = 0.05 * (high - low) or 1.0
    marks = [*lines, Line([deviation], [mean], "this investor", "marked", "black")]
    labels = f"standard deviation ({MONEY})", f"mean ({MONEY})"
    return Chart("Efficient frontiers", *labels, marks, (0, right), (low - margin, high + margin))
