"""The with-profits fund's plots, after figures 6.1 to 6.4 of Kronborg 2014."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdesolve import Answer, Chart, Line, Rule
from pdesolve.problems.with_profits.fund import Fund
from pdesolve.problems.with_profits.fund_grid import FundGrid, largest_multiplier, stationary_moments
from pdesolve.problems.with_profits.series import long_run, mean_first_bonus, stationary_waits, threshold_waits
from pdesolve.typing import Array, Mark, Style
from pdesolve.units import in_years

_MULTIPLIER = "multiplier (stocks / surplus)"
_NO_LAW = "no stationary law"
_STARTS: tuple[tuple[str, str, Style], ...] = (
    ("", "from the threshold", "solid"),
    ("stationary_", "in stationarity", "dashed"),
)


def waits(fund: Fund, answer: Answer) -> list[Chart]:
    """When bonuses come, and how many."""
    multipliers, (soon, never) = _sweep(fund, _bonus_chances)
    horizon = in_years(fund.interval * fund.dates)
    return [
        Chart(
            "Time of the first bonus",
            "time (years)",
            "probability",
            _curves(answer, "wait_probability", max(10, fund.dates // 2)),
        ),
        Chart(f"Number of bonuses in {horizon}", "bonuses", "probability", _curves(answer, "count_probability", None)),
        _by_multiplier(fund, "A bonus on the first date", "probability", multipliers, soon),
        _by_multiplier(fund, f"No bonus in {horizon}", "probability", multipliers, never),
    ]


def bonuses(fund: Fund, answer: Answer) -> list[Chart]:
    """How large bonuses are, and how well funded the fund is between them."""
    multipliers, (first, average, waiting, ratio) = _sweep(fund, _bonus_sizes)
    dates, horizon = max(10, fund.dates), in_years(fund.interval * fund.dates)
    bonus, funding = "mean bonus (%)", "mean funding ratio"
    return [
        Chart("First bonus, by when it comes", "time (years)", bonus, _curves(answer, "bonus_by_wait", dates, 100)),
        _by_multiplier(fund, "First bonus, whenever it comes", bonus, multipliers, 100 * first),
        _by_multiplier(fund, "Long-run bonus for each date", bonus, multipliers, 100 * average),
        Chart("Funding with no bonus so far", "time (years)", funding, _curves(answer, "funding_ratio_by_wait", dates)),
        _by_multiplier(fund, f"Funding after {horizon} with no bonus", funding, multipliers, waiting),
        _by_multiplier(fund, "Long-run funding", funding, multipliers, ratio),
    ]


def payout(fund: Fund, answer: Answer, aversion: float) -> list[Chart]:
    """The stationary payout against the multiplier, for this threshold and for twice it."""
    means: list[Mark] = []
    deviations: list[Mark] = []
    frontiers: list[Mark] = []
    objectives: list[Mark] = []
    limits = None
    for threshold in (fund.threshold, 2 * fund.threshold) if fund.risk_premium > 0 else ():
        label = f"threshold {threshold:g}"
        multipliers, (mean, deviation) = _sweep(replace(fund, threshold=threshold), _stationary_payout)
        with np.errstate(over="ignore", invalid="ignore"):
            objective = mean - aversion * deviation**2
        peak = int(np.nanargmax(objective))
        means.append(Line(multipliers, mean, label))
        deviations.append(Line(multipliers, np.where(deviation > 0, deviation, np.nan), label))
        objectives.append(Line(multipliers, objective, label))
        frontiers.append(Line(deviation, mean, label))
        frontiers.append(Line([deviation[peak]], [mean[peak]], "", "marked", "black"))
        gain = max(objective[peak] - fund.riskless_payout, 1e-9 * fund.riskless_payout)
        widest = min(3 * deviation[peak], 1.1 * np.nanmax(deviation))
        highest = min(3 * (mean[peak] - fund.riskless_payout), 1.1 * (np.nanmax(mean) - fund.riskless_payout))
        limits = (fund.riskless_payout - gain, fund.riskless_payout + 1.3 * gain), widest, max(highest, gain)
    if limits is None:
        return [Chart("Stationary payout", _MULTIPLIER, "mean payout", [], remark=_NO_LAW)]
    rules = [Rule(x=fund.multiplier, label="this fund")]
    if "best_multiplier" in answer.results:
        rules.append(Rule(x=answer.results["best_multiplier"], label="best multiplier", colour=2))
    unit = "(per 1 paid in)"
    return [
        Chart("Stationary mean payout", _MULTIPLIER, f"mean {unit}", means + rules),
        Chart("Its standard deviation", _MULTIPLIER, f"deviation {unit}", deviations + rules, log_y=True),
        Chart(
            f"Mean − {aversion:g} × variance", _MULTIPLIER, f"criterion {unit}", objectives + rules, y_limits=limits[0]
        ),
        Chart(
            "Mean against risk; dots mark the criterion's best",
            f"deviation {unit}",
            f"mean {unit}",
            frontiers,
            x_limits=(0.0, limits[1]),
            y_limits=(fund.riskless_payout - 0.05 * limits[2], fund.riskless_payout + limits[2]),
        ),
    ]


def stationarity(fund: Fund, answer: Answer) -> list[Chart]:
    """Which multipliers have a stationary law, and this fund's."""
    premiums = np.linspace(min(0.0, fund.risk_premium), max(2 * fund.risk_premium, 0.02), 50)
    limits: list[Mark] = [
        Line(100 * premiums, np.maximum(2 * premiums / volatility**2, 0), f"volatility {100 * volatility:.3g}%")
        for volatility in fund.volatility * np.arange(4, 9) / 6
    ]
    limits.append(Line([100 * fund.risk_premium], [fund.multiplier], "this fund", "marked", "black"))
    law: list[Mark] = []
    if "stationary_law" in answer.data:
        ratios, below = answer["funding_ratio"], answer["stationary_law"]
        law = [Line([*ratios, fund.threshold], [*below, 1.0]), Rule(x=fund.threshold, label="threshold")]
    remark = "" if law else "always at the threshold" if fund.is_stationary else _NO_LAW
    return [
        Chart("A stationary law exists below the line", "risk premium (% a year)", _MULTIPLIER, limits),
        Chart("Stationary law", "funding ratio", "cumulative probability", law, y_limits=(0.0, 1.02), remark=remark),
    ]


def _curves(answer: Answer, name: str, count: int | None, factor: float = 1.0) -> list[Mark]:
    across = answer[answer.data[name].dims[0]][:count]
    return [
        Line(across, factor * answer[prefix + name][:count], label, style)
        for prefix, label, style in _STARTS
        if prefix + name in answer.data
    ]


def _by_multiplier(fund: Fund, title: str, y_label: str, multipliers: Array, rows: Array) -> Chart:
    lines: list[Mark] = [
        Line(multipliers, row, label, style, colour)
        for colour, (row, (_, label, style)) in enumerate(zip(rows, _STARTS, strict=True))
        if np.isfinite(row).any()
    ]
    marks = [*lines, Rule(x=fund.multiplier, label="this fund")]
    return Chart(title, _MULTIPLIER, y_label, marks, remark="" if lines else _NO_LAW)


def _sweep(fund: Fund, measure: Callable[[Fund], Array]) -> tuple[Array, Array]:
    """Multipliers from 0 to the stationary limit and this fund's, and the measures with the multiplier last.

    A measure that does not exist is NaN, which breaks the line.
    """
    limit = max(largest_multiplier(fund), 0.0)
    multipliers = limit * (1 - np.cos(np.linspace(0, 0.99 * math.pi, 60 if limit else 1))) / 2
    if not fund.is_stationary:
        multipliers = np.concatenate([multipliers, np.linspace(limit, max(fund.multiplier, 1.0, limit), 20)])
    measures = np.array([measure(replace(fund, multiplier=multiplier)) for multiplier in multipliers])
    return multipliers, np.moveaxis(np.where(np.isfinite(measures), measures, np.nan), 0, -1)


def _bonus_chances(fund: Fund) -> Array:
    chances = np.full((2, 2), np.nan)
    for start, find in enumerate((threshold_waits, stationary_waits)[: 1 + fund.is_stationary]):
        found = find(fund, fund.dates)
        chances[:, start] = found.probability[0], found.survival[-1]
    return chances


def _bonus_sizes(fund: Fund) -> Array:
    sizes = np.full((4, 2), np.nan)
    sizes[2, 0] = threshold_waits(fund, fund.dates).funding_ratio[-1]
    if fund.is_stationary:
        figures = long_run(fund)
        sizes[0] = mean_first_bonus(fund)
        sizes[1, 1] = figures["stationary_mean_bonus"].value
        sizes[2, 1] = stationary_waits(fund, fund.dates).funding_ratio[-1]
        sizes[3, 1] = figures["stationary_funding_ratio"].value
    return sizes


def _stationary_payout(fund: Fund) -> Array:
    """Two coarse grids and one extrapolation are as exact as a plot can show."""
    if not fund.is_stationary:
        return np.full(2, np.nan)
    coarse, fine = (stationary_moments(FundGrid(fund, spacing)) for spacing in (0.5, 0.25))
    with np.errstate(invalid="ignore"):
        return fine + (fine - coarse) / 3
