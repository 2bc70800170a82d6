"""A put or call with American, Bermudan or European exercise."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from pdesolve.accuracy.methods import grid_method
from pdesolve.core.answer import Answer
from pdesolve.core.charts import Chart
from pdesolve.core.errors import InputError
from pdesolve.core.limits import MAX_DIVIDENDS
from pdesolve.core.parameters import parameter
from pdesolve.core.problem import direct_method, plot
from pdesolve.finance.curves import Curve
from pdesolve.grids.spec import Resolution
from pdesolve.problems.options import black_scholes as _option_pde
from pdesolve.problems.options import charts as _option_charts
from pdesolve.problems.options.contract import OptionProblem


class AmericanOption(OptionProblem):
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

    kind: Literal["put", "call"] = parameter("put", "the right to sell or to buy")
    dividends: list[tuple[float, float]] = parameter([], "cash dividends, each [time, amount]", at_least=0)
    proportional_dividends: list[tuple[float, float]] = parameter(
        [], "dividends as a share of the price, each [time, share]", at_least=0
    )

    def check(self) -> None:
        super().check()
        for _, share in self.proportional_dividends:
            if share >= 1:
                raise InputError(f"proportional_dividends: a share must be below 1; got {share:g}. Write 3% as 0.03.")
        if len(self.dividends) + len(self.proportional_dividends) > MAX_DIVIDENDS:
            raise InputError(f"dividends: the limit is {MAX_DIVIDENDS:,}. Use a dividend_yield for so many.")

    @property
    def sign(self) -> float:
        """The slope of the payoff where it is not zero."""
        return 1.0 if self.kind == "call" else -1.0

    @property
    def curves(self) -> tuple[Curve, ...]:
        return self.strike, self.rate, self.dividend_yield, self.volatility

    @property
    def exercisable_today(self) -> bool:
        if self.exercise == "european" or self.exercise_from > 0:
            return False
        return self.exercise == "american" or np.min([self.maturity, *(self.exercise_times or ())]) == 0

    @grid_method("pde", tol=1e-6, nodes=37, steps=12, min_levels=4)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences, with the complementarity problem solved inside each step."""
        return _option_pde.solve_on_grid(self, resolution)

    @direct_method("integral", tol=1e-8)
    def _integral(self, tol: float) -> Answer:
        """The early-exercise premium as an integral, for constant coefficients."""
        from pdesolve.problems.options.integral import solve_by_integral

        return solve_by_integral(self, tol)

    @plot("boundary")
    def _boundary(self, answer: Answer) -> Chart:
        return _option_charts.boundary(self, answer)

    @plot("value")
    def _value(self, answer: Answer) -> Chart:
        return _option_charts.value(self, answer)

    @plot("greeks")
    def _greeks(self, answer: Answer) -> list[Chart]:
        return _option_charts.greeks(self, answer)
