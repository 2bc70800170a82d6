"""Mean less variance, with constant or wealth-dependent aversion, with and without commitment."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from pdesolve import (
    Answer,
    Chart,
    ConvergenceError,
    Field,
    InputError,
    Line,
    Resolution,
    direct_method,
    grid_method,
    parameter,
    plot,
)
from pdesolve.limits import MAX_STEPS
from pdesolve.problems.mean_risk import commitment
from pdesolve.problems.mean_risk.base import MeanRiskProblem
from pdesolve.problems.mean_risk.budget import Budget
from pdesolve.problems.mean_risk.charts import frontier_chart, policy_charts, share_charts, switching_charts
from pdesolve.problems.mean_risk.equations import MAX_GRID_WORK, fitted, in_total_wealth, in_wealth, last_share
from pdesolve.problems.mean_risk.ode_system import Investor
from pdesolve.problems.mean_risk.paths import SimulatedInvestor
from pdesolve.problems.mean_risk.plans import plan_times, with_constant_aversion, with_errors, with_falling_aversion
from pdesolve.units import MONEY

# Aversions to compare with, as multiples of the investor's own.
_COMPARED = np.array([1, 2, 3, 5, 8]) / 3
_FRONTIER = 1 / np.array([1e-3, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3])
_LARGEST_LOG = 200.0


class MeanVariance(SimulatedInvestor):
    """Invest and consume for the mean less a multiple of the variance, knowing that later selves will do the same.

    A variance does not obey Bellman's principle, so the plan that is best today would not be followed. The
    answer is the equilibrium among the selves, unless the investor can commit.
    """

    source = "Kronborg (2014), chapter 4"
    outputs: ClassVar[Mapping[str, str]] = {
        **MeanRiskProblem.outputs,
        "total_wealth": "wealth plus the value of future income less planned consumption; aversion `wealth` only",
        "switch_time": "when consumption first moves between its limits; aversion `wealth` only",
        "target": "the final wealth that the committed investor aims for",
    }

    variance_aversion: float = parameter(3.0, "γ; per unit of money if the aversion is constant", above=0)
    aversion: Literal["wealth", "constant"] = parameter(
        "wealth", "the weight on half the variance: γ over wealth plus future net income, or γ itself"
    )
    commitment: Literal["none", "initial"] = parameter("none", "whether today's self can bind the later ones")

    @property
    def on_total_wealth(self) -> bool:
        return self.aversion == "wealth"

    def objective(self, t: Any, state: Any, mean: Any, variance: Any) -> Any:
        return mean - 0.5 * self.variance_aversion * variance / (state if self.on_total_wealth else 1.0)

    def check(self) -> None:
        if not 1e-100 < self.variance_aversion < 1e100:
            raise InputError(f"variance_aversion must be from 1e-100 to 1e100; got {self.variance_aversion:g}.")
        if self.commitment == "initial" and (needs := self._commitment_needs()):
            raise InputError(f'commitment = "initial" needs {" and ".join(needs)}. Set that, or use "none".')
        super().check()

    def _commitment_needs(self) -> list[str]:
        unmet = {
            'aversion = "constant"': self.on_total_wealth,
            "discount = 0": self.discount != 0,
            "max_consumption equal to min_consumption": not self.budget().is_fixed,
            f"((drift − rate)/volatility)² × horizon below {_LARGEST_LOG:g}": self._squared_reward >= _LARGEST_LOG,
        }
        return [need for need, is_unmet in unmet.items() if is_unmet]

    @property
    def _squared_reward(self) -> float:
        return self.risk_price**2 * self.horizon

    @direct_method("ode")
    def ode(self, tol: float) -> Answer:
        """The ODE system, with the switches of consumption as events. Under constant aversion, its closed form."""
        self.refuse_limits("ode")
        return self._with_frontier(with_errors(self, self._reduced))

    @grid_method("hjb", vetted=True, min_levels=4, nodes=25, steps=8, damping=0, max_work=MAX_GRID_WORK)
    def hjb(self, resolution: Resolution) -> Answer:
        """The extended HJB system on a grid. With commitment, an ordinary HJB equation."""
        aversion = self.variance_aversion
        if self.commitment == "initial":
            return self._with_frontier(commitment.on_grid(self, resolution, aversion))
        if self.on_total_wealth:
            return self._with_frontier(in_total_wealth(self, resolution, aversion))
        return self._with_frontier(in_wealth(self, resolution, 1 / aversion, lambda *state: (1.0, -0.5 * aversion)))

    @grid_method("integral", vetted=True, tol=1e-8, min_levels=4, steps=16)
    def integral(self, resolution: Resolution) -> Answer:
        """The integral equation for the stock's share of total wealth, by fixed-point iteration."""
        if not self.on_total_wealth:
            raise InputError('Method integral is for aversion = "wealth". Use method ode or hjb.')
        base = fitted(self, resolution, last_share(self, self.variance_aversion)).grid.steps or 1
        if (steps := resolution.refined(base)) > MAX_STEPS:
            raise ConvergenceError(f"The integral equation needs more than {MAX_STEPS:,} steps. Use method ode.")
        equilibrium = self._investor().by_integral_equation(self.horizon * (1 - np.linspace(1, 0, steps + 1) ** 2))
        answer = with_falling_aversion(self, self.budget(), equilibrium, plan_times(self.horizon))
        answer.errors = {name: 1e-11 * abs(value) for name, value in answer.results.items()}
        return self._with_frontier(replace(answer, stats={"nodes": 1, "steps": steps}))

    def _investor(self) -> Investor:
        return Investor(
            horizon=self.horizon,
            net_rate=self.rate - self.discount,
            premium=self.premium,
            volatility=self.volatility,
            aversion=self.variance_aversion,
            shares=self.shares,
        )

    def _reduced(self, budget: Budget, finely: bool) -> Answer:
        if self.commitment == "initial":
            return commitment.closed_form(self, budget, self.variance_aversion)
        if self.on_total_wealth:
            equilibrium = self._investor().by_ode(*((1e-13, 41) if finely else (1e-12, 24)))
            return with_falling_aversion(self, budget, equilibrium, plan_times(self.horizon))
        return with_constant_aversion(self, budget, 1 / self.variance_aversion)

    def _sketch(self) -> Answer:
        """An answer that is accurate enough to draw."""
        if not self.is_confined:
            return self._reduced(self.budget(), finely=False)
        grid = self.methods()["hjb"].grid
        assert grid is not None
        return self.hjb(Resolution(grid, level=1))

    def _relatives(self, multiples: Iterable[float]) -> list[tuple[Self, Answer]]:
        """This investor with other aversions, leaving out those that cannot be solved."""
        found = []
        for multiple in multiples:
            with suppress(ConvergenceError, InputError):
                other = self.model_copy(update={"variance_aversion": self.variance_aversion * float(multiple)})
                found.append((other, other._sketch()))
        return found

    def _frontier(self, **changes: Any) -> Any:
        """Rows of aversions, standard deviations and means."""
        points = [
            (other.variance_aversion, answer.results["standard_deviation"], answer.results["mean"])
            for other, answer in self.model_copy(update=changes)._relatives(_FRONTIER)
        ]
        return np.reshape(points, (-1, 3)).T

    def _with_frontier(self, answer: Answer) -> Answer:
        """Add the frontiers with no limits. With commitment it is a line, here at the same deviations."""

        def fields() -> dict[str, Field]:
            aversions, deviations, means = self._frontier(commitment="none", min_share=None, max_share=None)
            constant = self.model_copy(update={"aversion": "constant"})
            riskless = with_constant_aversion(constant, self.budget(), 0.0).results["mean"]
            committed = riskless + math.sqrt(math.expm1(min(self._squared_reward, _LARGEST_LOG))) * deviations
            along = ("frontier_aversion",)
            return {
                **answer.data,
                "frontier_aversion": Field(aversions, along, "variance aversion"),
                "frontier_deviation": Field(deviations, along, "standard deviation, with no limits", MONEY),
                "frontier_mean": Field(means, along, "mean, with no commitment and no limits", MONEY),
                "frontier_committed_mean": Field(committed, along, "mean, with commitment and no limits", MONEY),
            }

        return replace(answer, fields=fields)

    def _compared(self) -> dict[str, tuple[SimulatedInvestor, Answer]]:
        return {f"γ = {other.variance_aversion:.3g}": (other, answer) for other, answer in self._relatives(_COMPARED)}

    @plot("share")
    def share_plot(self, answer: Answer) -> list[Chart]:
        return share_charts(self._compared() or {f"γ = {self.variance_aversion:.3g}": (self, answer)})

    @plot("switching")
    def switching_plot(self, answer: Answer) -> list[Chart]:
        if self.on_total_wealth:
            return switching_charts((self, answer), self._compared())
        curves = {"every γ": (self, with_constant_aversion(self, self.budget(), 0.0))}
        return switching_charts((self, answer), curves)

    @plot("policy")
    def policy_plot(self, answer: Answer) -> list[Chart]:
        return policy_charts(self, answer)

    @plot("frontier")
    def frontier_plot(self, answer: Answer) -> Chart:
        """With limits, the committed frontier is drawn only if this investor could commit."""
        deviations = answer["frontier_deviation"]
        committed = (
            np.polynomial.Polynomial.fit(deviations, answer["frontier_committed_mean"], 1) if deviations.any() else None
        )
        reach = np.array([0.0, max(deviations.max(), 1.3 * answer.results["standard_deviation"])])
        lines = [Line(deviations, answer["frontier_mean"], "no commitment", colour=0)]
        if committed is not None:
            lines.append(Line(reach, committed(reach), "commitment", colour=1))
        if (self.min_share, self.max_share) != (None, None):
            for colour, (kind, label) in enumerate((("none", "no commitment"), ("initial", "commitment"))):
                if kind == "none" or not self._commitment_needs():
                    _, spreads, means = self._frontier(commitment=kind)
                    lines.append(Line(spreads, means, f"{label}, with limits", "dashed", colour))
        return frontier_chart(answer, [line for line in lines if np.size(line.x)])
