"""A put or call on a stock whose variance or rate is a second state.

The contract is stated once, as the equation of an option in a plain market that is about as wide. The second state is
then added to that equation.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pdesolve import (
    Answer,
    Axis,
    Field,
    GridSolution,
    InputError,
    LinearEquation,
    Resolution,
    direct_method,
    grid_method,
    interpolate,
    region_fields,
)
from pdesolve.problems.options import black_scholes
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.problems.options.dividends import Dividend
from pdesolve.problems.options.frame import Frame
from pdesolve.problems.options.two_factor.surfaces import restated, window
from pdesolve.typing import Array
from pdesolve.units import MONEY

# The settings of this family's grid methods. On each level these sizes just fill whole vectors of the kernel.
SETTINGS: dict[str, Any] = {"vetted": True, "tol": 1e-5, "nodes": 20, "path_nodes": 8, "steps": 5}

# In times of reversion: steps for the first stretch, in which the second state leaves today's value for its mean.
_SETTLING = np.array([0.4, 1.0, 2.0, 4.0, 8.0])
# On three grids the errors of the three directions can cancel by chance. This share of the stock's standard deviation
# is added for that. Measured on the stress studies, on other draws than those reported.
_DOUBT_OF_THREE_GRIDS = 1e-4


class Factor(NamedTuple):
    """The second state y, with its coefficients and the stock's as functions of (t, y).

    `extra_rate` is the short rate less the plain market's. What users know by `name` is y plus `level(t)`, and
    `likely` is the range of that to show. `reshape` suits the stock's axis to this market.
    """

    name: str
    axis: Axis
    start: float
    likely: tuple[float, float]
    drift: Callable[..., Any]
    volatility: Callable[..., Any]
    stock_volatility: Callable[..., Any]
    correlation: float
    reversion: float
    reshape: Callable[[Axis], Axis] = lambda axis: axis
    extra_rate: Callable[..., Any] = lambda t, y: 0.0
    level: Callable[..., Any] = lambda t: 0.0
    level_slope: float = 0.0
    breaks: tuple[float, ...] = ()


class TwoFactorOption(PutOrCall):
    outputs: ClassVar[Mapping[str, str]] = {
        "price": "value today; tol is relative to the larger of spot and strike",
        "delta": "derivative by the spot",
        "gamma": "second derivative by the spot",
        "theta": "change in a year of calendar time",
        "european_price": "value without early exercise",
        "boundary": "edge of today's exercise region, if there is one",
        "far_boundary": "second edge, further from the strike, if the region is a band",
    }

    @abstractmethod
    def _market(self) -> tuple[PutOrCall, Factor]:
        """The same contract in a plain market, and the second state."""

    @abstractmethod
    def _european(self, spot: float, strike: float, tol: float) -> Answer:
        """The closed form's price, delta, gamma and theta."""

    def _dates_worth_using(self, plain: PutOrCall, dividends: list[Dividend]) -> list[float] | None:
        return black_scholes.useful_dates(plain, dividends)

    def _plain(self, **market: Any) -> PutOrCall:
        terms = {name: getattr(self, name) for name in PutOrCall.model_fields if name not in market}
        return PutOrCall.model_construct(**terms, **market)

    @grid_method("pde", **SETTINGS)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences by alternating directions, with the complementarity problem solved on each line."""
        today, spot, dividends = resolution.once("dividends", lambda: black_scholes.split_dividends(self))
        answer = self._ex_dividend(spot, dividends, resolution) if self.maturity else self._expired(spot)
        if today != (0.0, 1.0, 0.0):
            black_scholes.pay_today(self, today, answer)
        return answer

    @direct_method("exact", tol=1e-9)
    def _exact(self, tol: float) -> Answer:
        """The closed form, for European exercise without dividends on dates."""
        if self.exercise != "european" or self.dividends or self.proportional_dividends:
            raise InputError('Method exact needs exercise = "european" and no dividends on dates. Use method pde.')
        if not self.maturity:
            found = self._expired(self.spot)
            return Answer(found.results, dict.fromkeys(found.results, 0.0))
        scale = max(self.spot, float(self.strike(0.0))) or 1.0
        found = self._european(
            max(self.spot, 1e-15 * scale), max(float(self.strike(self.maturity)), 1e-15 * scale), tol
        )
        return Answer(found.estimates | {"european_price": found.estimates["price"]})

    def _expired(self, spot: float) -> Answer:
        answer = black_scholes.expired(self, spot)
        return replace(answer, results={name: own for name, own in answer.results.items() if name in self.outputs})

    def _equations(
        self, spot: float, dividends: list[Dividend], fixed_domain: bool
    ) -> tuple[Factor, Frame, LinearEquation, LinearEquation | None]:
        plain, factor = self._market()
        dates = self._dates_worth_using(plain, dividends)
        frame, equation, european = black_scholes.equations(plain, spot, dividends, dates, fixed_domain, {})
        return (
            factor,
            frame,
            self._extended(equation, factor, spot),
            european and self._extended(european, factor, spot),
        )

    def _extended(self, plain: Any, factor: Factor, spot: float) -> LinearEquation:
        drift, discount = (own if callable(own) else lambda t, x: 0.0 for own in (plain.drift, plain.discount))
        settling = _SETTLING / (factor.reversion + 1e-30)
        return replace(
            plain,
            axis=(factor.reshape(plain.axis), factor.axis),
            terminal=lambda x, y: plain.terminal(x),
            drift=(lambda t, x, y: drift(t, x) + factor.extra_rate(t, y) * x, lambda t, x, y: factor.drift(t, y)),
            volatility=(lambda t, x, y: factor.stock_volatility(t, y) * x, lambda t, x, y: factor.volatility(t, y)),
            correlation=factor.correlation,
            discount=lambda t, x, y: discount(t, x) + factor.extra_rate(t, y),
            obstacle=plain.obstacle and (lambda t, x, y: plain.obstacle(t, x)),
            kinks=(plain.kinks, []),
            breaks=[*plain.breaks, *factor.breaks, *settling[settling < 0.15 * plain.horizon]],
            start=(spot, factor.start),
        )

    def _ex_dividend(self, spot: float, dividends: list[Dividend], resolution: Resolution) -> Answer:
        strike, sign = float(self.strike(0.0)), self.sign
        start = max(spot, black_scholes.SMALLEST_SPOT * (max(strike, self.spot) or 1.0))
        factor, frame, equation, apart = resolution.once(
            "equations", lambda: self._equations(start, dividends, resolution.grid.sets_domain)
        )
        solved = equation.solve(resolution)
        solved.check_holds(start)
        (price, delta, gamma), doubt = solved.read(start), solved.doubt(start, max(start, strike))
        if solved.stops_at(start):
            price, delta, gamma = sign * (start - strike), sign, 0.0
            theta = -sign * black_scholes.slope_today(self.strike, self.maturity)
        else:
            theta = self._theta(factor, start, (price, delta, gamma), solved.across(start))
        unstopped = solved.values if solved.unstopped is None else solved.unstopped
        european = interpolate(solved.nodes, unstopped, start) if apart is None else apart.solve(resolution).read(start)
        results = {"price": price + delta * (spot - start), "delta": delta, "gamma": gamma, "theta": theta}
        results["european_price"] = european.value + european.slope * (spot - start)
        errors = dict(zip(("price", "delta", "gamma"), doubt, strict=True)) | {"european_price": doubt.value}
        errors["theta"] = doubt.curvature * (start * factor.stock_volatility(0.0, factor.start)) ** 2
        edges = solved.boundaries[:: int(sign)]
        results |= dict(zip(("boundary", "far_boundary"), edges, strict=False))
        payoff = max(sign * (spot - strike), 0.0) * self.exercisable_today
        bounds = {"price": (payoff, math.inf), "european_price": (0.0, math.inf), "gamma": (0.0, math.inf)}
        notes = [] if edges else ["There is no exercise boundary today."]
        deviation = max(start, strike) * float(frame.option.volatility(0.0)) * math.sqrt(self.maturity)
        scatter = _DOUBT_OF_THREE_GRIDS * deviation
        scatters = dict.fromkeys(
            ("price", "european_price"), scatter * (resolution.level == 2 and not resolution.pinned)
        )
        fields = partial(_fields, frame, factor, solved)
        return Answer(results, errors, fields, bounds=bounds, notes=notes, irregular=True, scatter=scatters)

    def _theta(self, factor: Factor, spot: float, along: tuple[float, ...], across: tuple[float, ...]) -> float:
        """From the equation, with the second state held at the level that users know."""
        (price, delta, gamma), (slope, curvature, mixed), y = along, across, factor.start
        rate, own, other = float(self.rate(0.0)), spot * factor.stock_volatility(0.0, y), factor.volatility(0.0, y)
        drifts = (rate - self.dividend_yield(0.0)) * spot * delta + (factor.drift(0.0, y) + factor.level_slope) * slope
        noises = own**2 * gamma + 2 * factor.correlation * own * other * mixed + other**2 * curvature
        return float(rate * price - drifts - 0.5 * noises)


def _fields(frame: Frame, factor: Factor, solved: GridSolution) -> dict[str, Field]:
    stored, option = Answer({}, fields=solved.fields()), frame.option
    spots, lanes = stored["state"], stored["second_state"]
    levels = lanes + factor.level(0.0)
    axes = {"spot": Field(spots, ("spot",), "stock price", MONEY)}
    axes[factor.name] = Field(levels, (factor.name,), factor.axis.label, factor.axis.unit)

    def place(time: float) -> tuple[Array, Array]:
        return spots[:, None] / frame.growth(time), levels - factor.level(time)

    times, regions = solved.region_times, np.empty_like(solved.regions)
    for row, (time, ends) in enumerate(zip(times.tolist(), solved.regions, strict=True)):
        moved = [np.interp(lanes + (factor.level(0.0) - factor.level(time)), lanes, end) for end in ends.T]
        regions[row] = np.maximum(np.transpose(moved) * frame.growth(time), 0.0)
    if option.exercise == "bermudan" and solved.equation.obstacle is not None:
        last = np.broadcast_to(black_scholes.in_the_money(option), regions.shape[1:])
        times, regions = np.append(times, option.maturity), np.concatenate([regions, last[None]])
    points = [option.spot, float(option.strike(0.0)), float(option.strike(option.maturity))]
    margin = 1 + min(2.5 * float(option.volatility(0.0)) * math.sqrt(option.maturity) + 0.02, 2.0)
    (low, high), today = factor.likely, factor.start + factor.level(0.0)
    return (
        restated(stored, axes, place, frame.deflator)
        | region_fields(times, regions, "stock price", MONEY, across=factor.name)
        | window((min(points) / margin, option.spot, max(points) * margin or 1.0), (low, today, high))
    )
