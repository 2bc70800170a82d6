"""A put or call on the larger, the smaller, the mean or the difference of two stocks."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from pdesolve import Answer, Estimate, InputError, Resolution, direct_method, grid_method, interpolate, parameter
from pdesolve.problems.options.contract import OptionProblem
from pdesolve.problems.options.two_factor import two_asset_formula
from pdesolve.problems.options.two_factor.one_stock import SETTINGS
from pdesolve.problems.options.two_factor.two_asset_grid import Plane
from pdesolve.units import MONEY, RATE, VOLATILITY

_SETTINGS: dict[str, Any] = SETTINGS | {"nodes": 21, "path_nodes": 17, "min_levels": 4}
_UNDERLYINGS: dict[str, Any] = {
    "max": np.maximum,
    "min": np.minimum,
    "average": lambda first, second: 0.5 * (first + second),
    "spread": np.subtract,
}


class TwoAssetOption(OptionProblem):
    """A put or call on two stocks, with American, Bermudan or European exercise."""

    source: ClassVar[str] = "Stulz 1982; Margrabe 1978; Broadie and Detemple 1997"
    outputs: ClassVar[Mapping[str, str]] = {
        "price": "value today; tol is relative to the largest of the spots and the strike",
        "delta_1": "derivative by the first spot",
        "delta_2": "derivative by the second spot",
        "european_price": "value without early exercise",
    }
    spot: ClassVar[None] = None  # type: ignore[assignment, misc]
    dividend_yield: ClassVar[None] = None  # type: ignore[assignment, misc]
    volatility: ClassVar[None] = None  # type: ignore[assignment, misc]

    kind: Literal["put", "call"] = parameter("put", "the right to sell or to buy")
    underlying: Literal["max", "min", "average", "spread"] = parameter(
        "max", "what is traded; spread is first less second"
    )
    spots: list[float] = parameter([100.0, 100.0], "the two stock prices today", MONEY, above=0)
    volatilities: list[float] = parameter([0.2, 0.2], "the two volatilities", VOLATILITY, at_least=0)
    dividend_yields: list[float] = parameter([0.0, 0.0], "the two continuous dividend yields", RATE)
    correlation: float = parameter(0.0, "correlation of the two stocks", at_least=-1, at_most=1)

    def check(self) -> None:
        super().check()
        for name in ("spots", "volatilities", "dividend_yields"):
            if len(given := getattr(self, name)) != 2:
                raise InputError(f"{name} must have two entries, one for each stock; got {len(given)}.")

    def scales(self, results: Mapping[str, float]) -> Mapping[str, float]:
        return {"price": max(*self.spots, float(self.strike(0.0)))}

    def _gain(self, time: Any, first: Any, second: Any) -> Any:
        """From exercise, which may be negative."""
        strike = self.strike(time) if self.strike.constant is None else self.strike.constant
        traded = _UNDERLYINGS[self.underlying](first, second)
        return traded - strike if self.kind == "call" else strike - traded

    @grid_method("pde", **_SETTINGS)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences by alternating directions, in two states whose noises are independent."""
        if not self.maturity:
            return self._exercised()
        plane = resolution.once("plane", partial(Plane, self))
        solved = plane.equation.solve(resolution)
        start = solved.check_holds(plane.start[0])
        reading, doubt = solved.read(start), solved.doubt(start, self.scales({})["price"])
        slopes = Estimate(reading.slope, doubt.slope), Estimate(solved.across(start)[0], doubt.slope)
        results = plane.today(Estimate(reading.value, doubt.value), *slopes)
        if solved.stops_at(start):
            results |= self._exercised().estimates | {"price": results["price"]}
        unstopped = solved.values if solved.unstopped is None else solved.unstopped
        results["european_price"] = Estimate(interpolate(solved.nodes, unstopped, start).value, doubt.value)
        least = max(float(self._gain(0.0, *self.spots)), 0.0) * solved.exercisable_today
        bounds = {"price": (least, math.inf), "european_price": (0.0, math.inf)}
        return Answer(results, fields=partial(plane.fields, solved), bounds=bounds, irregular=True)

    @direct_method("exact", tol=1e-9)
    def _exact(self, tol: float) -> Answer:
        """Black's formula for the first stock, integrated over the second. For European exercise."""
        if self.exercise != "european":
            raise InputError('Method exact needs exercise = "european". Use method pde.')
        return two_asset_formula.european(self) if self.maturity else self._exercised()

    def _exercised(self) -> Answer:
        """The payoff today. On a kink each delta is the mean of its two sides."""

        def payoff(first: float, second: float) -> float:
            return max(float(self._gain(0.0, self.spots[0] * (1 + first), self.spots[1] * (1 + second))), 0.0)

        step, price = 2.0**-20, Estimate(payoff(0, 0))
        rises = payoff(step, 0) - payoff(-step, 0), payoff(0, step) - payoff(0, -step)
        first, second = (Estimate(rise / (2 * step * spot), 1e-8) for rise, spot in zip(rises, self.spots, strict=True))
        results = {"price": price, "delta_1": first, "delta_2": second, "european_price": price}
        return Answer(results, stats={"nodes": 0, "steps": 0})
