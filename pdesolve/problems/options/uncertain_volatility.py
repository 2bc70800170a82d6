"""The lowest and highest price of a call butterfly when only a range is known for the volatility."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    Band,
    Chart,
    Control,
    ControlEquation,
    Estimate,
    Field,
    InputError,
    Line,
    Linear,
    Problem,
    Quantity,
    Resolution,
    Strategy,
    grid_method,
    interpolate,
    parameter,
    plot,
    read_surface,
)
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.typing import Array, Mark, State
from pdesolve.units import MONEY, RATE, VOLATILITY, YEARS

_DEVIATIONS = 5.0
_BOUNDS = ("lower", "upper")


class UncertainVolatility(Problem):
    """The lowest and highest price of a call butterfly when volatility may be anywhere in a range."""

    source: ClassVar[str] = "Pooley, Forsyth and Vetzal 2003"
    outputs: ClassVar[Mapping[str, str]] = {
        "lower": "lowest price, at which a buyer can hedge without loss",
        "upper": "highest price, at which a seller can hedge without loss",
        "lower_delta": "slope of the lowest price in the spot",
        "upper_delta": "slope of the highest price in the spot",
    }

    spot: float = parameter(100.0, "stock price today", MONEY, above=0)
    strikes: tuple[float, float, float] = parameter(
        (90.0, 100.0, 110.0), "rising strikes of one long call, two short calls and one long call", MONEY, above=0
    )
    maturity: float = parameter(0.25, "time to expiry", YEARS, at_least=0)
    rate: float = parameter(0.1, "riskless interest rate", RATE)
    min_volatility: float = parameter(0.15, "least volatility", VOLATILITY, at_least=0)
    max_volatility: float = parameter(0.25, "greatest volatility", VOLATILITY, above=0)

    def check(self) -> None:
        if not self.strikes[0] < self.strikes[1] < self.strikes[2]:
            raise InputError(f"strikes must rise; got {list(self.strikes)}. Sort them and remove repeats.")
        if self.min_volatility > self.max_volatility:
            raise InputError(
                f"min_volatility is {self.min_volatility:g}, above max_volatility, {self.max_volatility:g}. Swap them."
            )

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        """The largest payoff."""
        low, middle, high = self.strikes
        return dict.fromkeys(_BOUNDS, max(middle - low, abs(2 * middle - low - high)) * max(1.0, 1 / self._growth))

    def payoff(self, spot: Any) -> Any:
        low, middle, high = self.strikes
        return np.clip(spot, low, middle) - low + middle - np.clip(spot, middle, high)

    def equation(self, bound: str) -> ControlEquation:
        """The equation for the "lower" or "upper" price. Price and stock are forward values, so nothing drifts."""
        forward, root = self.spot * self._growth, math.sqrt(self.maturity)
        widest = self.max_volatility * root
        narrowest = max(self.min_volatility * root, 0.02 * widest)
        reach = math.exp(min(_DEVIATIONS * widest + 0.5 * widest**2, 25.0))
        wing = 0.5 * math.log(self.strikes[2] / self.strikes[0])
        focus = [(strike, 0.5 * min(narrowest, wing)) for strike in self.strikes]
        return ControlEquation(
            horizon=self.maturity,
            axis=Axis(
                min(forward, self.strikes[0]) / reach,
                max(forward, self.strikes[2]) * reach,
                log=True,
                focus=[*focus, (forward, widest)],
            ),
            terminal=self.payoff,
            controls={"volatility": Control(choices=(self.min_volatility, self.max_volatility))},
            volatility=lambda t, x, volatility: volatility * x,
            minimise=bound == "lower",
            edges=(Linear(), Linear()),
            kinks=self.strikes,
            breaks=self._graded_times,
            start=forward,
        )

    @grid_method(
        "hjb", vetted=True, tol=5e-6, nodes=61, steps=8, scheme="tr-bdf2", min_levels=4, max_work=MAX_CONTROL_WORK
    )
    def by_hjb(self, resolution: Resolution) -> Answer:
        """Policy iteration, with the volatility at one end of its range or the other by the sign of gamma."""
        if self.maturity == 0:
            payoffs = dict.fromkeys(_BOUNDS, float(self.payoff(self.spot)))
            return Answer(payoffs, notes=["At maturity the price is the payoff, and there is nothing to hedge."])
        resolution = resolution.at_least(steps=(resolution.grid.steps or 0) + len(self._graded_times))
        solutions = {bound: self.equation(bound).solve(resolution) for bound in _BOUNDS}
        results: dict[str, Estimate] = {}
        for bound, solution in solutions.items():
            found = solution.answer().estimates
            results |= {bound: found["value"] / self._growth, f"{bound}_delta": found["slope"]}
        low, middle, high = self.strikes
        extremes = min(0.0, 2 * middle - low - high) / self._growth, (middle - low) / self._growth

        def fields() -> dict[str, Field]:
            times, forwards = solutions["lower"].times, solutions["lower"].nodes
            spots = np.union1d(forwards / self._growth, self.strikes)
            growths = np.exp(self.rate * (self.maturity - times))
            made = {
                "time": Field(times, ("time",), "time", YEARS),
                "stock": Field(spots, ("stock",), "stock price", MONEY),
            }
            for bound, solution in solutions.items():
                prices = [
                    interpolate(forwards, row, spots * g, 4).value / g
                    for row, g in zip(solution.surface, growths, strict=True)
                ]
                nearest = np.searchsorted(np.sqrt(forwards[1:] * forwards[:-1]), np.outer(growths, spots))
                chosen = np.take_along_axis(solution.policy("volatility"), nearest, axis=1)
                prices[-1] = self.payoff(spots)
                made[f"{bound}_price"] = Field(np.array(prices), ("time", "stock"), f"{bound} price", MONEY)
                made[f"policy_{bound}"] = Field(chosen, ("time", "stock"), "volatility", VOLATILITY)
            return made

        return Answer(results, fields=fields, bounds=dict.fromkeys(_BOUNDS, extremes))

    def strategy(self, answer: Answer, *, steps: int = 200) -> Strategy:
        """Under the pricing measure, a stock for each bound that has the volatility behind that bound."""
        if not answer.data:
            raise InputError("maturity is 0, so there is nothing to simulate. Give a positive maturity.")
        times = Strategy.dates(self.maturity, steps)

        def advance(step: int, state: State, increments: Array) -> State:
            middle, length, moved = times[step : step + 2].mean(), times[step + 1] - times[step], {}
            for bound, spots in state.items():
                chosen = read_surface(answer, f"policy_{bound}", middle, spots)
                chosen = chosen.clip(self.min_volatility, self.max_volatility)
                moved[bound] = spots * np.exp((self.rate - 0.5 * chosen**2) * length + chosen * increments)
            return moved

        def observe(step: int, state: State) -> dict[str, Any]:
            paid = {f"{bound}_payoff": self.payoff(spots) / self._growth for bound, spots in state.items()}
            return {f"{bound}_stock": spots for bound, spots in state.items()} | (
                paid if step == len(times) - 1 else {}
            )

        quantities = {
            f"{bound}_{name}": Quantity(f"{label} behind the {bound} price", MONEY)
            for name, label in (("stock", "stock"), ("payoff", "discounted payoff"))
            for bound in _BOUNDS
        }
        panels = [list(quantities)[:2]]
        start = dict.fromkeys(_BOUNDS, self.spot)
        return Strategy(
            times=times,
            start=start,
            advance=advance,
            observe=observe,
            quantities=quantities,
            path_panels=panels,
            fan_panels=panels,
        )

    @plot("value")
    def value_chart(self, answer: Answer) -> Chart:
        shown = self._shown(answer)
        spots, lower, upper = answer["stock"][shown], answer["lower_price"][0, shown], answer["upper_price"][0, shown]
        marks: list[Mark] = [
            Band(spots, lower, upper),
            Line(spots, upper, "highest price", colour=0),
            Line(spots, lower, "lowest price", colour=1),
            Line(spots, self.payoff(spots), "payoff", "dashed", "black"),
        ]
        return Chart("Prices that the range of volatility allows", f"stock price ({MONEY})", f"price ({MONEY})", marks)

    @plot("policy")
    def policy_chart(self, answer: Answer) -> list[Chart]:
        """The band around the middle strike in which gamma is negative."""
        shown, charts = self._shown(answer), []
        # Just before maturity gamma is 0 between the strikes, and either volatility will do.
        early = answer["time"] < 0.995 * self.maturity
        times, spots = answer["time"][early], answer["stock"][shown]
        extremes = (self.max_volatility, self.min_volatility)
        for bound, (inside, outside) in zip(_BOUNDS, (extremes, extremes[::-1]), strict=True):
            ends = []
            for prices, chosen in zip(answer[f"{bound}_price"][early], answer[f"policy_{bound}"][early], strict=True):
                peak = np.argmin(np.gradient(np.gradient(prices[shown], spots), spots))
                changes = np.concatenate([[0], np.flatnonzero(chosen[shown] != inside), [len(spots) - 1]])
                ends.append(spots[[changes[changes <= peak].max(), changes[changes >= peak].min()]])
            low, high = np.transpose(ends)
            elsewhere = " everywhere" if inside == outside else f"; elsewhere {100 * outside:g}%"
            marks: list[Mark] = [
                Band(times, low, high, f"volatility {100 * inside:g}%" + elsewhere),
                *(Line(times, edge, colour=0) for edge in (low, high)),
            ]
            title, limits = f"Volatility behind the {bound} price", (float(spots[0]), float(spots[-1]))
            charts.append(Chart(title, f"time ({YEARS})", f"stock price ({MONEY})", marks, y_limits=limits))
        return charts

    @property
    def _growth(self) -> float:
        return math.exp(self.rate * self.maturity)

    @property
    def _graded_times(self) -> list[float]:
        """Ever closer times before maturity, if the butterfly is so narrow that it is smoothed out early."""
        low, middle, high = self.strikes
        smoothing = (math.log(min(middle / low, high / middle)) / self.max_volatility) ** 2
        left = self.maturity * 0.5 ** np.arange(2, 30)
        return (self.maturity - left[left > smoothing / 8]).tolist() if smoothing < self.maturity / 8 else []

    def _shown(self, answer: Answer) -> Any:
        if not answer.data:
            raise InputError("maturity is 0, so there is nothing to plot but the payoff. Give a positive maturity.")
        spots: Array = answer["stock"]
        reach = min(math.exp(2 * self.max_volatility * math.sqrt(self.maturity)), 3.0)
        return (spots >= self.strikes[0] / reach / max(1.0, self._growth)) & (spots <= self.strikes[2] * reach)
