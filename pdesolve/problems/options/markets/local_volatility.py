"""A put or call on a stock whose volatility depends on time and on its price."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from pdesolve import Answer, Axis, InputError, LinearEquation, Resolution, grid_method, parameter
from pdesolve.finance.curves import as_coefficient
from pdesolve.finance.surfaces import CurveOrSurface, Surface
from pdesolve.problems.options.black_scholes import Market
from pdesolve.problems.options.charts import OneStateOption
from pdesolve.problems.options.contract import option_outputs
from pdesolve.problems.options.pricing import solve_on_grid
from pdesolve.units import VOLATILITY


@dataclass(frozen=True)
class _LocalMarket(Market):
    elasticity: float
    needs_still_frame: ClassVar[bool] = True

    def extended(self, equation: LinearEquation, spot: float) -> LinearEquation:
        axis = equation.axis
        assert isinstance(axis, Axis)
        # The stock goes further on the side where its volatility is higher.
        lower = axis.lower * math.sqrt(axis.lower / spot) if self.elasticity < 0 else axis.lower
        upper = axis.upper * math.sqrt(axis.upper / spot) if self.elasticity > 0 else axis.upper
        return replace(
            equation, volatility=lambda t, x: self._volatility(t, x) * x, axis=replace(axis, lower=lower, upper=upper)
        )

    def variance_today(self, spot: float) -> float:
        return float(self._volatility(0.0, spot)) ** 2

    def _volatility(self, t: Any, x: Any) -> Any:
        given = self.plain.volatility
        level = given.at(t, x) if isinstance(given, Surface) else as_coefficient(given)(t)
        return level * (x / self.plain.spot) ** self.elasticity if self.elasticity else level


class LocalVolatilityOption(OneStateOption):
    """A put or call under a local volatility surface or a constant elasticity of variance."""

    source: ClassVar[str] = "Cox 1975; Dupire 1994"
    outputs: ClassVar[Mapping[str, str]] = option_outputs()

    volatility: CurveOrSurface = parameter(
        0.2, "local volatility; also a table {times, spots, values}, or its file", VOLATILITY, at_least=0
    )
    elasticity: float = parameter(
        0.0, "the volatility is multiplied by (stock price / spot) to this power", at_least=-2, at_most=1
    )

    def check(self) -> None:
        super().check()
        if self.elasticity and not self.spot:
            raise InputError("elasticity needs a spot above 0. Raise the spot, or leave elasticity out.")

    @grid_method("pde", tol=1e-6, nodes=47, steps=9)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences, with the checks that a user's own model gets, since the surface may be anything."""
        return solve_on_grid(self, _LocalMarket(self, self.elasticity), resolution)
