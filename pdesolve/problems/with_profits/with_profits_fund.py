"""A collective pension fund that pays a bonus whenever its funding ratio passes a threshold."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from pdesolve import (
    Answer,
    Chart,
    ConvergenceError,
    Estimate,
    Field,
    InputError,
    Problem,
    Resolution,
    Strategy,
    direct_method,
    grid_method,
    parameter,
    plot,
    solve,
)
from pdesolve.problems.with_profits import charts, series
from pdesolve.problems.with_profits.fund import EPS, Fund
from pdesolve.problems.with_profits.fund_grid import MAX_SPREAD, FundGrid
from pdesolve.problems.with_profits.paths import fund_strategy
from pdesolve.problems.with_profits.sampling import Sampler
from pdesolve.units import RATE, VOLATILITY, YEARS

# The most bonus dates before the horizon, and the length of the waiting-time curves.
MAX_BONUS_DATES = 10_000
_MAX_GRID_WORK = 4e8
_FEWEST_SAMPLED_STEPS = 1_000_000
_MOST_SAMPLED_STEPS = 500_000_000
# The longest cycles last about 1/descent² steps, and a sample needs many of them.
_LONG_CYCLES = 20_000
# Past these standard deviations of a step, a sample may miss, and then surely misses, the bonuses that matter.
_DOUBTFUL_SPREAD = 1.0
_HOPELESS_SPREAD = 2.5
_LAW_SPACING = 1 / 64


class WithProfitsFund(Problem):
    """Bonuses and payouts of a with-profits pension fund.

    The fund guarantees the riskless rate, holds a multiple of its surplus in stocks, and on each bonus date hands
    out whatever takes its funding ratio above a threshold.
    """

    source: ClassVar[str] = "Kronborg 2014, chapter 6"
    outputs: ClassVar[Mapping[str, str]] = {
        "payout_mean": "mean payout at the horizon of 1 paid in with the fund at the threshold",
        "payout_deviation": "standard deviation of that payout",
        "payout_floor": "the least that payout can be",
        "stationary_payout_mean": "mean payout of 1 paid in with the fund in its stationary law",
        "stationary_payout_deviation": "standard deviation of that payout",
        "mean_wait": "mean time between bonuses, in years",
        "wait_deviation": "standard deviation of the time between bonuses, in years",
        "stationary_funding_ratio": "long-run mean funding ratio, after any bonus",
        "stationary_mean_bonus": "long-run mean bonus for each bonus date, as a fraction of the guaranteed benefits",
        "multiplier_limit": "the multiplier at and above which there is no stationary law",
        "best_multiplier": "the multiplier that is best in stationarity; with optimise",
        "best_payout_mean": "stationary mean payout at the best multiplier; with optimise",
        "best_payout_deviation": "standard deviation of that payout; with optimise",
    }

    _finds_waits: ClassVar[bool] = True

    multiplier: float = parameter(1.5, "stocks held as a multiple of the surplus", at_least=0)
    threshold: float = parameter(1.5, "funding ratio above which a bonus is paid", at_least=1, at_most=1e6)
    risk_premium: float = parameter(0.04, "the stock's expected return above the riskless rate", RATE)
    volatility: float = parameter(0.15, "the stock's volatility", VOLATILITY, at_least=1e-4)
    rate: float = parameter(0.03, "riskless rate, which is guaranteed", RATE)
    horizon: float = parameter(40.0, "time from contribution to payout; a whole number of intervals", YEARS, above=0)
    interval: float = parameter(1.0, "time between bonus dates", YEARS, above=0)
    optimise: Literal["none", "mean", "mean-variance"] = parameter(
        "none", "also find the multiplier that is best for the stationary payout by this criterion"
    )
    variance_aversion: float = parameter(0.07468, "weight of the variance in the mean-variance criterion", at_least=0)
    seed: int = parameter(0, "seed of the simulation method", at_least=0)

    def check(self) -> None:
        dates = self.horizon / self.interval
        if dates > MAX_BONUS_DATES + 0.5:
            raise InputError(
                f"interval = {self.interval:g} gives {dates:,.6g} bonus dates, past the limit of {MAX_BONUS_DATES:,}. "
                "Use a longer interval or a shorter horizon."
            )
        whole = max(1, round(dates))
        if abs(dates - whole) > 1e-5 * whole:
            raise InputError(
                f"horizon must be a whole number of intervals; got {dates:.6g} of them. "
                f"Use horizon = {whole * self.interval:.8g} or interval = {self.horizon / whole:.8g}."
            )
        if self.fund.spread > MAX_SPREAD:
            raise InputError(
                f"multiplier × volatility × √interval must be at most {MAX_SPREAD:g}; got {self.fund.spread:g}. "
                "A multiplier of 1.5 holds 150% of the surplus in stocks."
            )

    @property
    def fund(self) -> Fund:
        dates = round(self.horizon / self.interval)
        return Fund(
            multiplier=self.multiplier,
            threshold=self.threshold,
            risk_premium=self.risk_premium,
            volatility=self.volatility,
            rate=self.rate,
            interval=self.horizon / dates,
            dates=dates,
        )

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {name: results[name] for name in ("payout_mean", "stationary_payout_mean") if name in results}

    def strategy(self, answer: Answer, *, steps: int = 1, measure: str = "real") -> Strategy:
        """From the threshold. The mean of `payout` is the result `payout_mean`."""
        return fund_strategy(self.fund, steps, measure)

    def _idle(self) -> dict[str, str]:
        return {"variance_aversion": 'unless optimise is "mean-variance"' if self.optimise != "mean-variance" else ""}

    @direct_method("series", tol=1e-6)
    def series(self, tol: float) -> Answer:
        """Sparre Andersen's series and renewal sums. The stationary payout and best multiplier come from the grid."""
        fund = self.fund
        figures = series.threshold_payout(fund)
        stats = {"terms": fund.dates}
        if fund.is_stationary or self._has_best:
            grid = solve(_PayoutsAlone(**self.params), method="grid", tol=tol)
            figures = grid.estimates | figures
            stats |= {name: grid.stats[name] for name in ("nodes", "steps", "levels", "extrapolated", "work")}
        if fund.is_stationary:
            figures |= series.long_run(fund)
        return self._answer(figures, stats)

    @grid_method("grid", vetted=True, tol=1e-6, min_levels=4, max_work=_MAX_GRID_WORK, steps=1)
    def grid(self, resolution: Resolution) -> Answer:
        """The funding ratio's transition operator on a grid, with one step for each bonus date."""
        grid = FundGrid.at(self.fund, resolution)
        figures = grid.payouts()
        if self.fund.is_stationary and self._finds_waits:
            figures |= grid.long_run()
        if self._has_best:
            figures |= grid.best(self.variance_aversion if self.optimise == "mean-variance" else 0.0)
        return self._answer(figures, {"nodes": len(grid.walk.nodes), "steps": grid.fund.dates})

    @direct_method("simulation", tol=1e-2)
    def simulation(self, tol: float) -> Answer:
        """Sampled bonus cycles, drawn until the tolerance is met. Each error is four standard errors."""
        fund = self.fund
        if self.optimise != "none":
            raise InputError("optimise needs method series or grid. Choose one of those.")
        if fund.spread > _HOPELESS_SPREAD:
            raise ConvergenceError("At this multiplier bonuses too rare to sample drive the payout. Use method series.")
        needed = max(_FEWEST_SAMPLED_STEPS, _LONG_CYCLES / fund.descent**2 if fund.is_stationary else 0)
        sampler, drawn = Sampler(fund, self.seed), 0
        while needed <= _MOST_SAMPLED_STEPS:
            sampler.extend(math.ceil(needed - drawn))
            answer = self._answer(sampler.figures(), {"cycles": sampler.cycles, "draws": sampler.steps})
            excess = max(answer.errors[name] / (tol * scale) for name, scale in self.scales(answer.results).items())
            if excess <= 1:
                if fund.spread > _DOUBTFUL_SPREAD:
                    answer.warnings.append(
                        "At this multiplier rare bonuses drive the payout, and a sample may miss them. "
                        "Trust method series instead."
                    )
                return answer
            drawn, needed = math.ceil(needed), 1.3 * needed * excess**2
        raise ConvergenceError(
            f"tol = {tol:g} needs about {needed:.1g} random draws for this fund, past the limit of "
            f"{_MOST_SAMPLED_STEPS:.0e}. Use method series, or {'a larger tol' if drawn else 'a lower multiplier'}."
        )

    @plot("waits")
    def _plot_waits(self, answer: Answer) -> list[Chart]:
        return charts.waits(self.fund, answer)

    @plot("bonuses")
    def _plot_bonuses(self, answer: Answer) -> list[Chart]:
        return charts.bonuses(self.fund, answer)

    @plot("payout")
    def _plot_payout(self, answer: Answer) -> list[Chart]:
        return charts.payout(self.fund, answer, self.variance_aversion)

    @plot("stationarity")
    def _plot_stationarity(self, answer: Answer) -> list[Chart]:
        return charts.stationarity(self.fund, answer)

    @property
    def _has_best(self) -> bool:
        return self.optimise != "none" and self.risk_premium > 0 and self.threshold > 1

    def _answer(self, figures: Mapping[str, Estimate], stats: dict[str, int]) -> Answer:
        fund, notes = self.fund, self._notes()
        exact = {
            "payout_floor": fund.riskless_payout / fund.threshold,
            "multiplier_limit": max(fund.multiplier_limit, 0),
        }
        figures = {**figures, **{name: Estimate(value, 4 * EPS * value) for name, value in exact.items()}}
        finite = {name for name, figure in figures.items() if math.isfinite(figure.value + figure.error)}
        kept = {name: figures[name] for name in self.outputs if name in finite}
        if "payout_mean" not in kept:
            raise ConvergenceError("payout_mean is too large for floating point. Use a lower multiplier or horizon.")
        if "payout_deviation" not in kept:
            notes.append("The payout's variance is too large for floating point, so its deviation is left out.")
        return Answer(kept, {}, self._curves, stats, dict.fromkeys(kept, (0.0, math.inf)), notes)

    def _notes(self) -> list[str]:
        fund, notes = self.fund, []
        if not fund.is_stationary:
            remedy = "Lower the multiplier" if self.risk_premium > 0 else "A positive risk_premium is needed"
            notes.append(
                f"There is no stationary law: the multiplier, {self.multiplier:g}, is not below 2 × risk_premium / "
                f"volatility² = {fund.multiplier_limit:.6g}, so the funding ratio sinks towards 1 and the mean wait "
                f"for a bonus is infinite. The payout from the threshold is still given. {remedy} for the rest."
            )
        elif fund.is_riskless:
            notes.append(
                "The fund holds no stocks, so every bonus is 0. The waits are the limits as its holding shrinks."
            )
        if self.optimise != "none" and not self._has_best:
            reason = "none has a stationary law" if self.risk_premium <= 0 else "at threshold 1 all pay the same"
            notes.append(f"There is no best multiplier: {reason}.")
        return notes

    def _curves(self) -> dict[str, Field]:
        fund = self.fund
        later = series.threshold_waits(fund, MAX_BONUS_DATES)
        times = fund.interval * np.arange(1, MAX_BONUS_DATES + 1, dtype=float)
        fields = {
            "wait": Field(times, ("wait",), "time from the start", YEARS),
            "bonus_count": Field(np.arange(fund.dates + 1.0), ("bonus_count",), "bonuses up to the horizon"),
        }
        starts = {"": later}
        if fund.is_stationary:
            starts["stationary_"] = series.stationary_waits(fund, MAX_BONUS_DATES)
        for prefix, waits in starts.items():
            counts = series.bonus_counts(fund, waits, later)
            for name, values, dim, label in (
                ("wait_probability", waits.probability, "wait", "probability of the first bonus on this date"),
                ("no_bonus_probability", waits.survival, "wait", "probability of no bonus so far"),
                ("bonus_by_wait", waits.bonus, "wait", "mean first bonus if it falls on this date"),
                ("funding_ratio_by_wait", waits.funding_ratio, "wait", "mean funding ratio given no bonus so far"),
                ("count_probability", counts, "bonus_count", "probability of this many bonuses"),
            ):
                fields[prefix + name] = Field(values, (dim,), label + (", in stationarity" if prefix else ""))
        if fund.is_stationary and not fund.is_riskless:
            ratios, below = FundGrid(replace(fund, dates=1), _LAW_SPACING).funding_law()
            fields["funding_ratio"] = Field(ratios, ("funding_ratio",), "funding ratio")
            fields["stationary_law"] = Field(below, ("funding_ratio",), "stationary probability of a lower ratio")
        return fields


class _PayoutsAlone(WithProfitsFund):
    """What the series leave to the grid."""

    _finds_waits: ClassVar[bool] = False
