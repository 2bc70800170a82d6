"""A put or call with American, Bermudan or European exercise."""

from collections.abc import Mapping
from typing import ClassVar

from pdesolve import Answer, Resolution, Shift, direct_method, grid_method
from pdesolve.problems.options.black_scholes import Market
from pdesolve.problems.options.charts import OneStateOption
from pdesolve.problems.options.contract import option_outputs
from pdesolve.problems.options.pricing import solve_on_grid

_SHIFTS = {"vega": Shift(volatility=lambda t, x: x), "rho": Shift(drift=lambda t, x: x, discount=1.0)}


class _LognormalMarket(Market):
    is_lognormal = True

    @property
    def shifts(self) -> Mapping[str, Shift]:
        return _SHIFTS


class AmericanOption(OneStateOption):
    """A put or call with American, Bermudan or European exercise, curves, dividends and barriers."""

    source: ClassVar[str] = "Black and Scholes 1973; Brennan and Schwartz 1977; Andersen, Lake and Offengenden 2016"
    outputs: ClassVar[Mapping[str, str]] = option_outputs(
        vega="derivative by the volatility, per unit", rho="derivative by the rate, per unit"
    )

    @grid_method("pde", vetted=True, tol=1e-6, nodes=47, steps=9, min_levels=4)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences, with the complementarity problem solved inside each step."""
        return solve_on_grid(self, _LognormalMarket(self), resolution)

    @direct_method("integral", tol=1e-8)
    def _integral(self, tol: float) -> Answer:
        """The early-exercise premium as an integral, for constant coefficients."""
        from pdesolve.problems.options.integral import solve_by_integral

        return solve_by_integral(self, tol)
