"""What a yearly charge on the stock holding costs an investor."""

import math
from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np

from pdesolve import (
    Answer,
    Chart,
    Estimate,
    Field,
    InputError,
    Line,
    Problem,
    Resolution,
    Rule,
    direct_method,
    grid_method,
    parameter,
    plot,
)
from pdesolve.finance.curves import Constant
from pdesolve.problems.savers.equation import FREE_SETTINGS, SaverEquation
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Mark
from pdesolve.units import RATE, VOLATILITY, YEARS

_COSTS = ("high", "low")
_LARGEST_LOG_GROWTH = 100.0
_ROUNDING = 1e-15
_normal_quantile = NormalDist().inv_cdf


class InvestmentCosts(Problem):
    """What a high yearly charge on stock takes from an investor, compared with a low one."""

    source: ClassVar[str] = "Kronborg 2014, chapter 5"
    outputs: ClassVar[Mapping[str, str]] = {
        "compensation": "extra wealth today, as a share, that makes up for the high cost",
        "stock_share_high": "best share in stock at the high cost",
        "stock_share_low": "best share in stock at the low cost",
        "certainty_equivalent_high": "sure final wealth that is as good as investing 1 at the high cost",
        "certainty_equivalent_low": "the same at the low cost",
        "expected_cost_saving": "expected present value of the costs saved on wealth of 1",
        "var_share": "larger share at the low cost that keeps the high-cost investor's var_level quantile",
        "break_even_low": "least share at the low cost that is as good as the best at the high cost",
        "break_even_high": "greatest such share",
    }

    rate: float = parameter(0.03, "riskless interest rate", RATE)
    drift: float = parameter(0.07, "expected return of the stock before costs", RATE)
    volatility: float = parameter(0.2, "volatility of the stock", VOLATILITY, above=0)
    horizon: float = parameter(40.0, "time to retirement", YEARS, above=0)
    risk_aversion: float = parameter(13 / 12, "relative risk aversion; 1 is log utility", above=0, at_most=100)
    high_cost: float = parameter(0.014, "the higher charge on the stock holding", RATE, at_least=0)
    low_cost: float = parameter(0.006, "the lower charge on the stock holding", RATE, at_least=0)
    var_level: float = parameter(0.1, "probability of the quantile that var_share keeps", above=0, below=1)

    def check(self) -> None:
        if self.low_cost > self.high_cost:
            raise InputError(f"low_cost is {self.low_cost:g}, above high_cost, {self.high_cost:g}. Swap them.")
        for investor in self._investors():
            if (investor.certain_return(0.0) - self.rate) * self.horizon > _LARGEST_LOG_GROWTH:
                raise InputError(
                    f"volatility: at {self.volatility:g} the investor holds {investor.share(0.0):.3g} times her wealth "
                    "in stock, and its growth overflows. Raise volatility or risk_aversion, or shorten the horizon."
                )

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        equivalents = {name: value for name, value in results.items() if name.startswith("certainty_equivalent")}
        return {"compensation": 1 + results["compensation"], **equivalents}

    @direct_method("exact")
    def by_formula(self, tol: float) -> Answer:
        """The closed form."""
        optima = [
            x for one in self._investors() for x in (one.share(0.0), math.exp(self.horizon * one.certain_return(0.0)))
        ]
        rounded = [Estimate(x, _ROUNDING * (1 + abs(math.log(abs(x) or 1))) * 8 * abs(x)) for x in optima]
        return self._answer(rounded, self._curves)

    @grid_method("hjb", **FREE_SETTINGS)
    def by_hjb(self, resolution: Resolution) -> Answer:
        """Policy iteration at each cost. Every result follows from the two shares and values that it finds."""
        models = [SaverEquation(investor) for investor in self._investors()]
        resolution = max((model.with_enough_steps(resolution) for model in models), key=lambda r: r.grid.steps or 0)
        solutions = [model.free_equation().solve(resolution) for model in models]
        found = [solution.answer().estimates for solution in solutions]

        def fields() -> dict[str, Field]:
            wealth, along = solutions[0].nodes, ("time", "wealth")
            made = {
                "time": Field(solutions[0].times, ("time",), "time", YEARS),
                "wealth": Field(wealth, ("wealth",), "wealth", "multiples of today's"),
            }
            for cost, solution in zip(_COSTS, solutions, strict=True):
                stock = solution.policy("stock_amount")
                made[f"policy_{cost}"] = Field(stock, along, f"stock at the {cost} cost", "multiples of today's wealth")
            return made | self._curves()

        return self._answer([one[name] for one in found for name in ("stock_amount", "value")], fields)

    @plot("equivalents")
    def equivalents_chart(self, answer: Answer) -> Chart:
        results = answer.results
        marks: list[Mark] = [Rule(y=results["certainty_equivalent_high"])]
        for colour, cost in enumerate(_COSTS):
            label = f"cost {100 * getattr(self, f'{cost}_cost'):g}% a year"
            best = [results[f"stock_share_{cost}"]], [results[f"certainty_equivalent_{cost}"]]
            marks += [Line(answer["share"], answer[f"equivalent_{cost}"], label, colour=colour)]
            marks += [Line(*best, style="points", colour=colour)]
        if "break_even_low" in results:
            shares = [results["break_even_low"], results["break_even_high"]]
            marks.append(
                Line(shares, [results["certainty_equivalent_high"]] * 2, "break-even shares", "points", "black")
            )
        caption = answer.data["equivalent_low"].caption
        return Chart("What each stock share is worth, at two costs", answer.data["share"].caption, caption, marks)

    def _investors(self) -> list[Saver]:
        market = {name: getattr(self, name) for name in ("horizon", "volatility", "risk_aversion")}
        market["rate"] = Constant(self.rate)
        nothing = Constant(0.0)
        return [
            Saver(
                **market,
                drift=self.drift - cost,
                discount=nothing,
                income=nothing,
                consumption_weight=0.0,
                min_share=0.0,
            )
            for cost in (self.high_cost, self.low_cost)
        ]

    def _answer(self, optima: Sequence[Estimate], fields: Callable[[], Mapping[str, Field]]) -> Answer:
        """The results from each cost's share and certainty equivalent."""
        answer = Answer(Estimate.each(self._results, *optima), fields=fields)
        results = answer.results
        answer.errors = {name: error + 8 * _ROUNDING * abs(results[name]) for name, error in answer.errors.items()}
        if self.drift - self.high_cost <= self.rate:
            answer.notes.append("The high cost takes the whole risk premium, so the investor holds no stock at it.")
        if missing := [name for name in self.outputs if name not in results]:
            answer.notes.append(f"No share at the low cost does as well, so there is no {' or '.join(missing)}.")
        return answer

    def _results(self, share_high: float, worth_high: float, share_low: float, worth_low: float) -> dict[str, float]:
        results = {
            "compensation": worth_low / worth_high - 1,
            "stock_share_high": share_high,
            "stock_share_low": share_low,
            "certainty_equivalent_high": worth_high,
            "certainty_equivalent_low": worth_low,
            "expected_cost_saving": self._paid(self.high_cost, share_high) - self._paid(self.low_cost, share_low),
        }
        if (share := self._share_with_same_quantile(share_high)) is not None:
            results["var_share"] = share
        if worth_low >= worth_high > 0:
            bend = self.risk_aversion * self.volatility**2 * self.horizon
            reach = math.sqrt(2 * math.log(worth_low / worth_high) / bend)
            results |= {"break_even_low": max(share_low - reach, 0.0), "break_even_high": share_low + reach}
        return results

    def _paid(self, cost: float, share: float) -> float:
        growth = share * (self.drift - cost - self.rate) * self.horizon
        return cost * share * self.horizon * (math.expm1(growth) / growth if growth else 1.0)

    def _share_with_same_quantile(self, share_high: float) -> float | None:
        """The log quantile, less rT and over T, is a parabola in the share p: p·(premium + tail) − p²σ²/2."""
        variance = self.volatility**2
        tail = _normal_quantile(self.var_level) * self.volatility / math.sqrt(self.horizon)
        premium_high, premium_low = (self.drift - cost - self.rate for cost in (self.high_cost, self.low_cost))
        target = share_high * (premium_high + tail) - 0.5 * variance * share_high**2
        peak = (premium_low + tail) / variance
        if (square := peak**2 - 2 * target / variance) < -_ROUNDING * peak**2:
            return None
        return max(peak + math.sqrt(max(square, 0.0)), 0.0)

    def _curves(self) -> dict[str, Field]:
        best = [investor.share(0.0) for investor in self._investors()]
        shares = np.linspace(0.0, max(0.2, 2.2 * best[1]), 201)
        fields: dict[str, Any] = {"share": Field(shares, ("share",), "share of wealth in stock")}
        for cost, investor in zip(_COSTS, self._investors(), strict=True):
            risk = shares * self.volatility
            growth = self.rate + shares * investor.premium(0.0) - 0.5 * self.risk_aversion * risk**2
            worth = np.exp(self.horizon * growth)
            fields[f"equivalent_{cost}"] = Field(
                worth, ("share",), "certainty equivalent", "multiples of today's wealth"
            )
        return fields
