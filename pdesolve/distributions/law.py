"""The law of one state, as users read it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pdesolve.core.arrays import Array, float_or_array
from pdesolve.core.charts import Chart, Line, Mark, Rule
from pdesolve.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN, _LEAST_ATOM = (0.001, 0.999), 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """What `Solution.distribution` returns. Its methods are those of a SciPy distribution, and take arrays.

    Attributes
    ----------
    time
        Infinite for a stationary law.
    errors
        Estimates of the absolute errors of `mean`, `std` and `stopped`.
    stopped
        The probability of having stopped, or been absorbed at an edge, by then.
    second
        The law of the second state, if there is one. With regimes it is `regimes`, the probability of each.

    Examples
    --------
    >>> walk = pdesolve.LinearEquation(horizon=4, axis=pdesolve.Axis(-9, 9), drift=0.5, volatility=1, start=0)
    >>> law = pdesolve.solve(walk).distribution(1)
    >>> round(law.mean(), 3), round(law.std(), 3), round(law.cdf(1.5), 3), round(law.ppf(0.5), 3)
    (0.5, 1.0, 0.841, 0.5)
    """

    time: float
    errors: Mapping[str, float]
    stopped: float
    _moments: tuple[float, float]
    _knots: Array
    _cumulative: Array
    _caption: str
    second: Distribution | None = None
    regimes: Array | None = None

    def mean(self) -> float:
        return self._moments[0]

    def std(self) -> float:
        return self._moments[1]

    def var(self) -> float:
        return self._moments[1] ** 2

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of being at or below x."""
        points, knots = _numbers("x", x), self._knots
        inside = self._curve(points.clip(knots[0], knots[-1])) if len(knots) > 1 else 1.0
        return float_or_array(np.where(points < knots[0], 0.0, np.where(points >= knots[-1], 1.0, inside)))

    def pdf(self, x: ArrayLike) -> Any:
        """The density. It leaves out any probability of being exactly on an end of the axis, which `cdf` has."""
        points, knots = _numbers("x", x), self._knots
        inside = self._curve(points.clip(knots[0], knots[-1]), 1) if len(knots) > 1 else 0.0
        return float_or_array(np.where((knots[0] <= points) & (points <= knots[-1]), np.maximum(inside, 0.0), 0.0))

    def ppf(self, q: ArrayLike) -> Any:
        """The least state at which `cdf` reaches q."""
        levels, knots = _numbers("q", q), self._knots
        if ((levels < 0) | (levels > 1)).any():
            raise InputError("q must be a probability, from 0 to 1. Write 5% as 0.05.")
        above = self._cumulative.searchsorted(levels)
        low, high = knots[(above - 1).clip(0)], knots[above.clip(max=len(knots) - 1)]
        for _ in range(45):
            middle = 0.5 * (low + high)
            low, high = np.where(self.cdf(middle) < levels, (middle, high), (low, middle))
        return float_or_array(high)

    def plot(self, ax: Any = None, *, path: str | PathLike[str] | None = None) -> Figure:
        """Draw the density and the distribution function of each state, as `Solution.plot` does."""
        from pdesolve.plots.drawing import draw

        return draw(self._charts(), ax, path)

    @cached_property
    def _curve(self) -> Any:
        """A spline, unless that would overshoot (Hyman 1983)."""
        knots, rises = self._knots, np.diff(self._cumulative) / np.diff(self._knots)
        slopes = scipy.interpolate.CubicSpline(knots, self._cumulative)(knots, 1)
        steepest = 3 * np.minimum(np.append(rises[0], rises), np.append(rises, rises[-1]))
        return scipy.interpolate.CubicHermiteSpline(knots, self._cumulative, slopes.clip(0, steepest))

    def _charts(self) -> list[Chart]:
        low, high = self.ppf(_SHOWN)
        margin = 0.05 * (high - low) or 0.1 * abs(high) or 1.0
        x, when = np.linspace(low - margin, high + margin, 601), f"at t = {self.time:.4g} years"
        when = "in the long run" if self.time == np.inf else when
        atoms = zip(self._knots[[0, -1]], (self._cumulative[0], 1 - self._cumulative[-1]), strict=True)
        density = self.pdf(x)
        marks: list[Mark] = [Line(x, density), Rule(x=self.mean(), label=f"mean: {self.mean():.4g}")]
        marks += [Rule(x=end, label=f"{odds:.1%} at {end:.4g}", colour=1) for end, odds in atoms if odds > _LEAST_ATOM]
        # Where paths pile up the density is all but infinite.
        top = min(1.05 * density.max(), 3 * np.quantile(density, 0.97)) or 1.0
        return [
            Chart(f"Density {when}", self._caption, "density", marks, y_limits=(0.0, top)),
            Chart(f"Distribution function {when}", self._caption, "probability", [Line(x, self.cdf(x))]),
            *(() if self.second is None else self.second._charts()),
        ]

    def __repr__(self) -> str:
        mean, std = (
            f"{own:.7g} ± {self.errors[name]:.1e}" for name, own in zip(("mean", "std"), self._moments, strict=True)
        )
        return f"<Distribution at t = {self.time:g}: mean {mean}, std {std}>"


def _numbers(name: str, given: ArrayLike) -> Array:
    try:
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if np.isnan(points).any():
        raise InputError(f"{name} must be a number, or an array of them with no NaN; got {given!r}.")
    return points
