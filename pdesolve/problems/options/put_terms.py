"""A put whose strike moves, valued as a multiple of the spot in the ratio of the strike's size to the spot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pdesolve import GridSolution, Resolution
from pdesolve.typing import Array

OfTime: TypeAlias = Callable[[Any], Any]


@dataclass(frozen=True, kw_only=True)
class PutTerms(ABC):
    """dK = (growth K + link S + inflow) dt + strike_volatility K dW′, which has a `correlation` with the stock's noise.

    `dates` are those of exercise, or None for any time. A function of time may return one number.
    """

    spot: float
    strike: float
    maturity: float
    rate: OfTime
    dividend_yield: OfTime
    volatility: OfTime
    growth: OfTime
    link: OfTime
    inflow: OfTime
    dates: Sequence[float] | None
    exercise_from: float = 0.0
    breaks: Sequence[float] = ()
    strike_volatility: float = 0.0
    correlation: float = 0.0

    @abstractmethod
    def solve(self, resolution: Resolution, **changes: Any) -> GridSolution:
        """Solve the equation, with any `changes` to it."""

    @abstractmethod
    def lanes(self, solved: GridSolution) -> tuple[Array, Array, Array, Array]:
        """Some likely strikes, their sizes, today's unknown for each, and each one's region as in `spot_region`."""

    @property
    def size(self) -> float:
        return self.strike

    def in_money(self, reading: Sequence[Any], spot: float) -> tuple[Any, Any, Any]:
        """The price, delta and gamma, from the unknown and its derivatives at this spot."""
        (value, slope, curvature), ratio = reading, self.size / spot
        return spot * value, value - ratio * slope, ratio**2 / spot * curvature

    def boundaries_today(self, solved: GridSolution) -> list[float]:
        """The edges of today's exercise region, highest spot first."""
        return [self.size / end.value for end in solved.boundaries]

    @staticmethod
    def spot_region(sizes: Array, ends: Array) -> Array:
        """The lowest and highest spot at which to exercise, by time and strike, from a solution's `regions`."""
        low, high = ends[..., 0], np.fmax(ends[..., 1], ends[..., 3])
        return np.stack([sizes / high, np.where(low < 0, np.inf, sizes / np.abs(low))], axis=-1)
