"""A saver who is more impatient about the near future than about the far one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from pdesolve import (
    Answer,
    Chart,
    Estimate,
    Field,
    InputError,
    Line,
    Problem,
    Quantity,
    Resolution,
    Strategy,
    direct_method,
    grid_method,
    parameter,
    plot,
)
from pdesolve.finance.measures import is_risk_neutral
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.problems.present_bias import integral
from pdesolve.problems.present_bias.discounting import Discounting, Hyperbolic, QuasiHyperbolic
from pdesolve.problems.present_bias.equations import SaverEquations, per_unit
from pdesolve.problems.present_bias.saver import BiasedSaver, Plan
from pdesolve.typing import Array, State
from pdesolve.units import MONEY, MONEY_A_YEAR, RATE, VOLATILITY, YEARS

_SAVERS = {"": "in equilibrium", "committed_": "with commitment"}
_UNITS = {"consumption": MONEY_A_YEAR, "wealth": MONEY}
_UNUSED = {"exponential": ("bias", "future_weight"), "hyperbolic": ("future_weight",)}
_LARGEST_LOG_GROWTH = 100.0
# Consumption is the power −1/R of a sum that is linear in h. This allows for the response of later selves.
_FEEDBACK = 10.0
# That of the differences in wealth, over the square of the number of nodes.
_ROUNDING = 1e-10


class PresentBias(Problem):
    """Consumption and investment when each self is partial to the present and cannot bind the later ones."""

    source: ClassVar[str] = "Ekeland and Pirvu 2008"
    outputs: ClassVar[Mapping[str, str]] = {
        "consumption": "rate of consumption today, in equilibrium",
        "stock_amount": "amount in stock today",
        "committed_consumption": "rate of consumption today of a saver who can bind later selves",
    }

    wealth: float = parameter(100.0, "wealth today", MONEY, above=0)
    horizon: float = parameter(20.0, "length of the plan", YEARS, above=0)
    rate: float = parameter(0.03, "riskless interest rate", RATE)
    drift: float = parameter(0.07, "expected return of the stock", RATE)
    volatility: float = parameter(0.2, "volatility of the stock", VOLATILITY, above=0)
    risk_aversion: float = parameter(3.0, "relative risk aversion; 1 is log utility", at_least=0.1, at_most=100)
    terminal_weight: float = parameter(1.0, "weight on the utility of final wealth", at_least=0, at_most=1e12)
    discounting: Literal["quasi-hyperbolic", "hyperbolic", "exponential"] = parameter(
        "quasi-hyperbolic", "the form of the discount function"
    )
    discount: float = parameter(0.03, "rate of impatience; if hyperbolic, that at no delay", "1/year", at_least=0)
    bias: float = parameter(2.0, "how fast the present ends, or the rate falls", "1/year", at_least=0, at_most=1e4)
    future_weight: float = parameter(0.6, "quasi-hyperbolic: weight on what follows the present", above=0, at_most=1)

    def check(self) -> None:
        saver, aversion = self._saver, self.risk_aversion
        growths = {
            "horizon": max(1, abs(1 - aversion) / aversion) * abs(saver.certain_return) * self.horizon,
            "discount": -saver.discounting.log(self.horizon) / min(aversion, 1),
        }
        for name, growth in growths.items():
            if growth > _LARGEST_LOG_GROWTH:
                raise InputError(
                    f"{name}: the plan changes by a factor of e^{growth:.3g} over the horizon, which is too much to "
                    "compute. Shorten the horizon, lower discount, or raise volatility or risk_aversion."
                )

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {name: results[name] for name in ("consumption", "committed_consumption")}

    @grid_method(
        "hjb",
        vetted=True,
        tol=1e-5,
        nodes=9,
        steps=4,
        min_levels=4,
        scheme="tr-bdf2",
        damping=0,
        max_work=MAX_CONTROL_WORK,
    )
    def by_hjb(self, resolution: Resolution) -> Answer:
        """The extended HJB system, with an expected utility for each exponential in the discount function."""
        model = resolution.once("model", lambda: SaverEquations(self._saver))
        in_time = replace(resolution.at_least(steps=model.steps), level=0, leads=(0, 0, resolution.level))
        own, bound = (equation.solve(in_time) for equation in (model.equilibrium(), model.commitment()))
        share, affordable = float(per_unit(own, "stock_amount")[0]), self.wealth / model.annuity(0.0)
        rounding = _ROUNDING * len(own.nodes) ** 2
        mixed = _FEEDBACK * model.mixture.error / min(self.risk_aversion, 1)
        results = {
            "consumption": Estimate(1.0, rounding + mixed) * affordable * float(per_unit(own, "consumption")[0]),
            "stock_amount": Estimate(1.0, rounding) * self.wealth * share,
            "committed_consumption": Estimate(1.0, rounding) * affordable * float(per_unit(bound, "consumption")[0]),
        }

        def fields() -> dict[str, Field]:
            check = {name: field for name, field in own.fields().items() if name.startswith(("check_", "deviation_"))}
            return self._fields(share, model.plan(own), model.plan(bound)) | check

        return Answer(results, fields=fields)

    @direct_method("integral", tol=1e-8)
    def by_integral(self, tol: float) -> Answer:
        """The integral equation for consumption over wealth, by collocation."""
        saver = self._saver
        own, plan = integral.equilibrium(saver, tol)
        bound, committed_plan = integral.commitment(saver, self._times[:-1])
        shares = {
            "consumption": own,
            "stock_amount": Estimate(1.0, 1e-15) * saver.share,
            "committed_consumption": bound,
        }
        return Answer(
            {name: self.wealth * share for name, share in shares.items()},
            fields=lambda: self._fields(saver.share, plan, committed_plan),
        )

    def strategy(self, answer: Answer, *, steps: int = 200, measure: str = "real") -> Strategy:
        """Both savers hold the same share in stock, so their paths are the median plans times one exact shock."""
        share, times = answer.results["stock_amount"] / self.wealth, Strategy.dates(self.horizon, steps)
        lost_premium = self.drift - self.rate if is_risk_neutral(measure) else 0.0
        trend = -share * lost_premium * times
        names = [whose + name for name in _UNITS for whose in _SAVERS]
        plans = {name: np.interp(times, answer["time"], answer[f"{name}_plan"]) for name in names}
        plans["stock_amount"] = share * plans["wealth"]
        quantities = {
            name: Quantity(answer.data[f"{name}_plan"].label, answer.data[f"{name}_plan"].unit) for name in names
        }

        def observe(step: int, state: State) -> dict[str, Any]:
            return {name: plan[step] * np.exp(state["shock"] + trend[step]) for name, plan in plans.items()}

        return Strategy(
            times=times,
            start={"shock": 0.0},
            advance=lambda step, state, increments: {"shock": state["shock"] + share * self.volatility * increments},
            observe=observe,
            quantities=quantities | {"stock_amount": Quantity("stock holding", MONEY)},
            path_panels=[names[:2], names[2:]],
            fan_panels=[names[:2], names[2:]],
        )

    @plot("plans")
    def plans_chart(self, answer: Answer) -> list[Chart]:
        return [
            Chart(
                f"Median {name}",
                answer.data["time"].caption,
                f"{name} ({unit})",
                [Line(answer["time"], answer[f"{whose}{name}_plan"], label) for whose, label in _SAVERS.items()],
            )
            for name, unit in _UNITS.items()
        ]

    @property
    def _saver(self) -> BiasedSaver:
        discounting: Discounting = QuasiHyperbolic(self.discount, 0.0, 1.0)
        if self.discounting == "quasi-hyperbolic" and self.future_weight < 1:
            discounting = QuasiHyperbolic(self.discount, self.bias, self.future_weight)
        elif self.discounting == "hyperbolic" and self.discount * self.bias * self.horizon**2 > 1e-13:
            discounting = Hyperbolic(self.discount, self.bias)
        names = ("horizon", "rate", "drift", "volatility", "risk_aversion", "terminal_weight")
        return BiasedSaver(**{name: getattr(self, name) for name in names}, discounting=discounting)

    def _idle(self) -> dict[str, str]:
        return dict.fromkeys(_UNUSED.get(self.discounting, ()), f"on {self.discounting} discounting")

    @property
    def _times(self) -> Array:
        """They gather at both ends, where the plans bend."""
        return self.horizon * np.sin(np.linspace(0, 0.5 * np.pi, 401)) ** 2

    def _fields(self, share: float, *plans: Plan) -> dict[str, Field]:
        times, states = self._times, self.wealth * np.geomspace(1e-3, 1e2, 41)
        growth = np.exp((self.rate + share * (self.drift - self.rate) - 0.5 * (share * self.volatility) ** 2) * times)
        made = {"time": Field(times, ("time",), "time", YEARS), "wealth": Field(states, ("wealth",), "wealth", MONEY)}
        for (whose, label), plan in zip(_SAVERS.items(), plans, strict=True):
            for (name, unit), curve in zip(_UNITS.items(), plan.curves(self._saver, times), strict=True):
                made[f"{whose}{name}_plan"] = Field(self.wealth * growth * curve, ("time",), f"{name} {label}", unit)
        # With no weight on terminal wealth none is left, and the last rate repeats the one before.
        last = np.minimum(np.arange(len(times)), len(times) - 1 - (not self.terminal_weight))
        rates = made["consumption_plan"].values[last] / made["wealth_plan"].values[last]
        return made | {
            "policy_consumption": Field(np.outer(rates, states), ("time", "wealth"), "consumption", MONEY_A_YEAR),
            "policy_stock_amount": Field(
                np.outer(0 * times + share, states), ("time", "wealth"), "stock holding", MONEY
            ),
        }
