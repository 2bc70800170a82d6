"""A put whose strike moves: with the stock's path, or with a noise of its own."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from pdesolve import (
    Answer,
    Chart,
    Estimate,
    Field,
    GridSolution,
    InputError,
    Line,
    Resolution,
    boundary_surface_charts,
    grid_method,
    interpolate,
    parameter,
    plot,
    region_fields,
)
from pdesolve.finance.curves import Curve, as_coefficient
from pdesolve.problems.options.accruing_put import AccruingPut
from pdesolve.problems.options.contract import OptionProblem
from pdesolve.problems.options.put_terms import PutTerms
from pdesolve.problems.options.reduced_put import ReducedPut, ratio_volatility
from pdesolve.units import MONEY, MONEY_A_YEAR, VOLATILITY

Put = TypeVar("Put", bound=PutTerms)

# A log axis cannot hold 0. Below this share of the other, the price is a straight line in the spot or strike.
_SMALLEST_SHARE = 1e-9
# The parameters that a lognormal strike does not use, with the values that say nothing else.
_UNUSED = {"strike_link": (0, 1), "strike_inflow": (0,)}


class StochasticStrikePut(OptionProblem):
    """A put whose strike accrues along the stock's path, has noise of its own, or both."""

    source: ClassVar[str] = "Kronborg 2014, chapter 3; Margrabe 1978"
    outputs: ClassVar[Mapping[str, str]] = {
        "price": "value today; tol is relative to the larger of spot and strike",
        "delta": "derivative by the spot, at today's strike",
        "gamma": "second derivative by the spot",
        "european_price": "value without early exercise",
        "boundary": "highest spot at which to exercise today, if there is one",
        "far_boundary": "lowest such spot, if the region is a band",
    }

    strike: float = parameter(100.0, "strike today", MONEY, at_least=0, at_most=1e100)  # type: ignore[assignment]
    strike_model: Literal["accruing", "lognormal"] = parameter("accruing", "how the strike moves")
    strike_growth: Curve = parameter(-1.0, "growth rate of the strike", "a year", at_least=-400, at_most=400)
    strike_link: Curve = parameter(1.0, "accruing: multiple of the spot added", "a year", at_least=-400, at_most=400)
    strike_inflow: Curve = parameter(0.0, "accruing: amount added", MONEY_A_YEAR, at_least=-1e100, at_most=1e100)
    strike_volatility: float = parameter(0.0, "volatility of the strike", VOLATILITY, at_least=0)
    correlation: float = parameter(0.0, "correlation of strike and stock", at_least=-1, at_most=1)

    def check(self) -> None:
        super().check()
        for name, harmless in _UNUSED.items() if self.strike_model == "lognormal" else ():
            if getattr(self, name).constant not in harmless:
                raise InputError(f"{name} has no effect on lognormal strikes. Change strike_model, or leave it out.")
        if self.strike_model == "accruing" and self.correlation and not self.strike_volatility:
            raise InputError(
                "correlation has no effect on an accruing strike with no noise. Give strike_volatility too."
            )
        if self.maturity:
            _ = _put(self, AccruingPut).scenarios

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {"price": self._scale}

    @property
    def _scale(self) -> float:
        return max(self.spot, self.strike) or float(np.abs(self.strike_inflow.samples(self.maturity)).max()) or 1.0

    @grid_method(
        "pde", vetted=True, tol=1e-5, nodes=41, steps=8, path_nodes=31, scheme="bdf2", min_levels=4, max_work=1.5e9
    )
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences in the spot, with the strike followed along its characteristic or diffusing."""
        return self._priced(AccruingPut, resolution)

    @grid_method("reduced", tol=1e-5, nodes=61, steps=12)
    def _reduced(self, resolution: Resolution) -> Answer:
        """The one-state solver in the strike over the spot. It needs a strike with no inflow."""
        if np.any(self.strike_inflow.samples(self.maturity)):
            raise InputError("strike_inflow: method reduced needs none. Set it to 0, or use method pde.")
        return self._priced(ReducedPut, resolution)

    def _priced(self, kind: type[PutTerms], resolution: Resolution) -> Answer:
        if not self.maturity:
            return self._expired()
        put = resolution.once("put", partial(_put, self, kind))
        solved = put.solve(resolution)
        start = solved.check_holds(put.size / put.spot)
        reading = solved.read(start)
        rounding = solved.rounding(start, max(1.0, start, reading.value))
        price, delta, gamma = put.in_money(list(map(Estimate, reading, rounding)), put.spot)
        if solved.stops_at(start):
            price, delta, gamma = Estimate(put.strike - put.spot, price.error), Estimate(-1.0), Estimate(0.0)
        european = price
        if self.exercise != "european":
            at_maturity = put.solve(resolution, exercise_times=[self.maturity], exercise_from=0.0)
            european = Estimate(put.spot * at_maturity.read(start).value, price.error)
        raised = Estimate(0.0, 2 * (put.spot - self.spot + put.strike - self.strike))
        results = {"price": price + raised, "delta": delta, "gamma": gamma, "european_price": european + raised}
        edges = put.boundaries_today(solved)
        results |= dict(zip(("boundary", "far_boundary"), edges, strict=False))

        payoff = max(self.strike - self.spot, 0.0) * solved.exercisable_today
        bounds = {"price": (payoff, math.inf), "european_price": (0.0, math.inf), "gamma": (0.0, math.inf)}
        notes = [] if edges else ["There is no exercise boundary today."]
        return Answer(results, fields=partial(_fields, put, solved), bounds=bounds, notes=notes)

    def _expired(self) -> Answer:
        price = max(self.strike - self.spot, 0.0)
        results = {"price": price, "delta": -float(np.heaviside(self.strike - self.spot, 0.5)), "gamma": 0.0}
        strikes, spots = self._scale * np.linspace(0.5, 1.5, 11), self._scale * np.linspace(0, 2, 101)
        fields = _surface(spots, strikes, np.maximum(strikes - spots[:, None], 0.0))
        fields |= region_fields(np.zeros(1), np.outer(strikes, [0, 1])[None], "stock price", MONEY, across="strike")
        return Answer(
            results | {"european_price": price, "boundary": self.strike}, {}, fields, {"nodes": 0, "steps": 0}
        )

    @plot("boundary")
    def _boundary(self, answer: Answer) -> list[Chart]:
        return boundary_surface_charts(answer, self.strike, "Exercise boundary b(t, K)")

    @plot("value")
    def _value(self, answer: Answer) -> Chart:
        spots, strikes = answer["spot"], answer["strike"]
        own = int(np.argmin(np.abs(strikes - self.strike)))
        marks = []
        for colour, column in enumerate(sorted({len(strikes) // 4, own, 3 * len(strikes) // 4})):
            label = f"strike {strikes[column]:{',.0f' if strikes[column] >= 1000 else '.4g'}}"
            marks.append(Line(spots, answer["value_today"][:, column], label, colour=colour))
            marks.append(Line(spots, np.maximum(strikes[column] - spots, 0.0), style="dotted", colour=colour))
        return Chart("Value today, with the payoff dotted", "stock price (money)", "value (money)", marks)


def _put(option: StochasticStrikePut, kind: type[Put]) -> Put:
    """With the strike as numeraire, a lognormal strike is one that grows surely, on a stock of other volatility."""
    accrues, stock = option.strike_model == "accruing", as_coefficient(option.volatility)
    own, correlation = option.strike_volatility, option.correlation

    def volatility(time: Any) -> Any:
        return ratio_volatility(stock(time), own, correlation)

    curves = [value for value in vars(option).values() if isinstance(value, Curve)]
    least = _SMALLEST_SHARE * option._scale
    return kind(
        spot=max(option.spot, least),
        strike=max(option.strike, least),
        maturity=option.maturity,
        rate=as_coefficient(option.rate),
        dividend_yield=as_coefficient(option.dividend_yield),
        volatility=stock if accrues else volatility,
        strike_volatility=own * accrues,
        correlation=correlation * accrues,
        growth=as_coefficient(option.strike_growth),
        link=as_coefficient(option.strike_link) if accrues else lambda time: 0.0,
        inflow=as_coefficient(option.strike_inflow),
        dates=[option.maturity] if option.exercise == "european" else option.exercise_dates(),
        exercise_from=min(option.exercise_from, option.maturity),
        breaks=sorted({time for curve in curves for time in curve.breaks(option.maturity).tolist()}),
    )


def _surface(spots: Any, strikes: Any, values: Any) -> dict[str, Field]:
    return {
        "spot": Field(spots, ("spot",), "stock price", MONEY),
        "strike": Field(strikes, ("strike",), "strike", MONEY),
        "value_today": Field(values, ("spot", "strike"), "option value today", MONEY),
    }


def _fields(put: PutTerms, solved: GridSolution) -> dict[str, Field]:
    strikes, sizes, lanes, region = put.lanes(solved)
    spots = np.linspace(0.3, 1.8, 151) * max(put.spot, put.strike)
    values = np.column_stack(
        [
            spots * np.maximum(interpolate(solved.surface_nodes, lane, size / spots, 4).value, 0.0)
            for lane, size in zip(lanes, sizes, strict=True)
        ]
    )
    if solved.exercisable_today:
        values = np.maximum(values, strikes - spots[:, None])
    regions = region_fields(solved.region_times, region, "stock price", MONEY, across="strike")
    return _surface(spots, strikes, values) | regions
