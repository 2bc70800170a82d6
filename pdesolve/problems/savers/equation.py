"""The saver's HJB equation, written for the certainty equivalent W in place of the value V.

V = F(t)^R u(W), where F is the saver's `plain_annuity`. V spans many orders of magnitude at high risk aversion,
while W is a sum of money, nearly linear in wealth. With k = weight^(1/R)/F for consumption c and the sum insured D,
and φ(q) = u(q) − u(1),

    W_t + drift W_x + ½σ²a²(W_xx − R W_x²/W) − (β + μ)W + k_c W(1 + φ(c/k_c W)) + μ k_D W(1 + φ(D/k_D W)) = 0.

The terms that are not linear in W are each the least of their tangents, so an opponent picks the tangent:
its `level` comes out as W and its `tilt` as W_x/W.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from pdesolve import Axis, Control, ControlEquation, Linear, Resolution
from pdesolve.limits import MAX_CONTROL_WORK
from pdesolve.problems.savers.saver import Saver
from pdesolve.typing import Array, Coefficient

# With no floor, total wealth on the grid runs from today's over this to today's times this.
REACH = 20.0
FREE_SETTINGS: dict[str, Any] = {
    "vetted": True,
    "tol": 1e-5,
    "nodes": 9,
    "steps": 4,
    "min_levels": 4,
    "scheme": "tr-bdf2",
    "damping": 0,
    "max_work": MAX_CONTROL_WORK,
}

_TINY = 1e-100
# The steepest tangent to utility. It only matters where nothing at all can be consumed.
_STEEPEST = 1e6


class SaverEquation:
    """The parts of a ControlEquation for a saver."""

    def __init__(self, saver: Saver) -> None:
        self.saver, self.utility, aversion = saver, saver.utility, saver.risk_aversion
        roots = {"consumption": saver.consumption_root, "sum_insured": saver.bequest_root}
        self.roots = {name: root for name, root in roots.items() if root}
        self.least_ratio = max(_STEEPEST ** (-1 / (aversion - 1)) if aversion > 1 else 0.0, 1e-30)
        self._at = lru_cache(maxsize=4)(self._curves)

    def equivalent_fund(self, t: float, value: Any, slope: Any) -> Any:
        """The total wealth at which the unconstrained saver has the marginal utility of this W and W_x."""
        scale = self.saver.annuity(t) / self.saver.plain_annuity(t)
        return scale * np.maximum(slope, _TINY) ** (-1 / self.saver.risk_aversion) * value

    def with_enough_steps(self, resolution: Resolution, per_e_fold: float = 1.0, extra: int = 0) -> Resolution:
        """More base steps where W grows or shrinks many times over, and `extra` besides."""
        saver = self.saver
        times = np.linspace(0, saver.horizon, 41)
        pace = max(np.abs(saver.certain_return(times) - own(times)).max() for own in (saver.discount, saver.rate))
        steps = math.ceil(per_e_fold * saver.horizon * pace)
        return resolution.at_least(steps=max(steps, resolution.grid.steps or 0) + extra)

    def free_equation(self) -> ControlEquation:
        """The equation with no floor, in total wealth as a multiple of today's."""
        saver = self.saver
        least, most = saver.min_share, saver.max_share
        limits = (
            -math.inf if least is None else lambda t, y: least * y,
            math.inf if most is None else lambda t, y: most * y,
        )
        return ControlEquation(
            **self.parts(lambda t, y: (saver.interest(t) + self._at(t)[1]) * y, limits),
            axis=Axis(1 / REACH, REACH, log=True),
            terminal=lambda y: y,
            edges=(Linear(), Linear()),
            breaks=saver.preference_breaks.tolist(),
            start=1.0,
        )

    def parts(
        self,
        inflow: Callable[[float, Array], Any],
        stock_limits: tuple[Coefficient, Coefficient],
        most_consumption: Coefficient = math.inf,
        most_tilt: Coefficient = math.inf,
    ) -> dict[str, Any]:
        """The controls and coefficients. `inflow` is the state's drift with no stock and no spending."""
        saver, aversion = self.saver, self.saver.risk_aversion
        premium, variance = lru_cache(maxsize=4)(saver.premium), saver.volatility**2

        def best_stock(t: float, x: Array, value: Array, slope: Array, curvature: Array) -> Any:
            caution = aversion * slope**2 / np.maximum(value, _TINY) - curvature
            return premium(t) / variance * slope / np.maximum(caution, _TINY)

        def best_spending(place: int) -> Callable[..., Any]:
            return lambda t, x, value, slope, curvature: (
                self._at(t)[2][place][0] * value * np.maximum(slope, _TINY) ** (-1 / aversion)
            )

        def drift(t: float, x: Array, level: Array, tilt: Array, stock: Array, *spending: Array) -> Any:
            total = inflow(t, x) + stock * (premium(t) - aversion * variance * tilt * stock)
            for (_, price), amount in zip(self._at(t)[2], spending, strict=True):
                total = total - price * amount
            return total

        def discount(t: float, x: Array, level: Array, tilt: Array, stock: Array, *spending: Array) -> Any:
            impatience, hazard, uses = self._at(t)
            total = impatience + hazard - 0.5 * aversion * variance * (tilt * stock) ** 2
            for (rate, price), amount in zip(uses, spending, strict=True):
                total = total - price * rate * aversion * self.utility.relative(self._ratio(amount, rate * level))
            return total

        def source(t: float, x: Array, level: Array, tilt: Array, stock: Array, *spending: Array) -> Any:
            return sum(
                price * amount * self._ratio(amount, rate * level) ** -aversion
                for (rate, price), amount in zip(self._at(t)[2], spending, strict=True)
            )

        controls = {
            "level": Control(_TINY, best=lambda t, x, value, slope, curvature: value, opponent=True),
            "tilt": Control(
                0.0, most_tilt, lambda t, x, value, slope, curvature: slope / np.maximum(value, _TINY), opponent=True
            ),
            "stock_amount": Control(*stock_limits, best=best_stock),
        }
        for place, name in enumerate(self.roots):
            controls[name] = Control(0.0, most_consumption if name == "consumption" else math.inf, best_spending(place))
        return {
            "horizon": saver.horizon,
            "controls": controls,
            "drift": drift,
            "volatility": lambda t, x, level, tilt, stock, *spending: saver.volatility * stock,
            "discount": discount,
            "source": source,
        }

    def stock_limits(self, most: Callable[..., Any]) -> tuple[Coefficient, Coefficient]:
        """From 0 to `most`, which has the sign of the free share at each time."""
        shares = self.saver.share(np.append(np.linspace(0, self.saver.horizon, 201), self.saver.market_breaks))
        if np.min(shares) >= 0:
            return 0.0, most
        return (lambda *place: np.minimum(most(*place), 0.0)), (lambda *place: np.maximum(most(*place), 0.0))

    def _ratio(self, amount: Array, usual: Array) -> Array:
        return np.maximum(amount / usual, self.least_ratio)

    def _curves(self, t: float) -> tuple[float, float, list[tuple[float, float]]]:
        """Impatience, the hazard, and for each use of money its k and its price."""
        hazard, annuity = float(self.saver.hazard(t)), max(float(self.saver.plain_annuity(t)), _TINY)
        uses = [(root / annuity, 1.0 if name == "consumption" else hazard) for name, root in self.roots.items()]
        return float(self.saver.discount(t)), hazard, uses
