"""A put or call with American, Bermudan or European exercise."""

from collections.abc import Mapping
from typing import ClassVar

from pdesolve import Answer, Chart, Resolution, direct_method, grid_method, plot
from pdesolve.problems.options import black_scholes, charts
from pdesolve.problems.options.contract import PutOrCall


class AmericanOption(PutOrCall):
    """A put or call with American, Bermudan or European exercise, curves and dividends."""

    source: ClassVar[str] = "Black and Scholes 1973; Brennan and Schwartz 1977; Andersen, Lake and Offengenden 2016"
    outputs: ClassVar[Mapping[str, str]] = {
        "price": "value today; tol is relative to the larger of spot and strike",
        "delta": "derivative by the spot",
        "gamma": "second derivative by the spot",
        "theta": "change in a year of calendar time",
        "vega": "derivative by the volatility, per unit",
        "rho": "derivative by the rate, per unit",
        "european_price": "value without early exercise",
        "boundary": "edge of today's exercise region, if there is one",
        "far_boundary": "second edge, further from the strike, if the region is a band",
    }

    @grid_method("pde", vetted=True, tol=1e-6, nodes=47, steps=9, min_levels=4)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences, with the complementarity problem solved inside each step."""
        return black_scholes.solve_on_grid(self, resolution)

    @direct_method("integral", tol=1e-8)
    def _integral(self, tol: float) -> Answer:
        """The early-exercise premium as an integral, for constant coefficients."""
        from pdesolve.problems.options.integral import solve_by_integral

        return solve_by_integral(self, tol)

    @plot("boundary")
    def _boundary(self, answer: Answer) -> Chart:
        return charts.boundary(self, answer)

    @plot("value")
    def _value(self, answer: Answer) -> Chart:
        return charts.value(self, answer)

    @plot("greeks")
    def _greeks(self, answer: Answer) -> list[Chart]:
        return charts.greeks(self, answer)
