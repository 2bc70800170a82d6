"""A put or call on a stock that diffuses and jumps."""

from dataclasses import dataclass
from typing import Any, ClassVar

from pdesolve import Answer, LinearEquation, Resolution, grid_method, parameter
from pdesolve.finance.curves import Curve
from pdesolve.problems.options.black_scholes import Market
from pdesolve.problems.options.charts import OneStateOption
from pdesolve.problems.options.frame import variance
from pdesolve.problems.options.markets import fourier
from pdesolve.problems.options.markets.base import WithClosedForm, in_plain_market
from pdesolve.problems.options.markets.jumps import Jumps, JumpTerms
from pdesolve.problems.options.pricing import solve_on_grid
from pdesolve.typing import Array
from pdesolve.units import VOLATILITY


@dataclass(frozen=True)
class _JumpMarket(Market):
    jumps: Jumps | None

    def extended(self, equation: LinearEquation, spot: float) -> LinearEquation:
        return equation if self.jumps is None else self.jumps.added_to(equation)


class JumpOption(OneStateOption, WithClosedForm, JumpTerms):
    """A put or call on a stock that jumps, with American, Bermudan or European exercise."""

    source: ClassVar[str] = "Merton 1976; Kou 2002"

    volatility: Curve = parameter(0.15, "volatility of the stock between jumps", VOLATILITY, at_least=0)

    @grid_method("pde", vetted=True, tol=1e-6, nodes=93, steps=9, min_levels=4)
    def _pde(self, resolution: Resolution) -> Answer:
        """Finite differences, with the jumps as a source that an FFT sums at each step."""
        market = resolution.once(
            "market", lambda: _JumpMarket(in_plain_market(self, dividend_yield=self._compensated_yield), self._jumps)
        )
        return solve_on_grid(self, market, resolution)

    def _european(self, spot: float, strike: float, tol: float) -> Answer:
        mean = variance(self)

        def diffusion(u: Array) -> tuple[Any, Any]:
            size = -0.5 * (u**2 + 0.25)
            return size * mean * self.maturity, size * float(self.volatility(0.0)) ** 2

        return fourier.european(self, spot, strike, [diffusion, self._jump_exponent], mean, tol)
