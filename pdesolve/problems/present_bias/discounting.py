"""Discount functions h(delay), each also as a mixture of exponentials."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve.finance.quadrature import gauss_panels
from pdesolve.typing import Array

_MOST_TERMS, _CLOSE_ENOUGH = 60, 1e-9


class Mixture(NamedTuple):
    """h is within a share `error` of the sum of weights × exp(−rates × delay)."""

    weights: Array
    rates: Array
    error: float = 0.0


@dataclass(frozen=True)
class Discounting(ABC):
    discount: float
    bias: float

    @abstractmethod
    def log(self, delay: Any) -> Any: ...

    @abstractmethod
    def rate(self, delay: Any) -> Any:
        """−h′/h."""

    @abstractmethod
    def mixture(self, horizon: float) -> Mixture: ...

    def graded(self, horizon: float, finest: float = math.inf) -> Array:
        """Delays that double, from the shortest over which the rate of discounting changes."""
        first = min(0.5 / (self.bias + self.rate(0.0) + 1e-100), finest)
        return first * 2.0 ** np.arange(math.log2(0.7 * horizon / first))


@dataclass(frozen=True)
class QuasiHyperbolic(Discounting):
    """The present ends at the rate `bias`, and what follows counts for `future_weight` (Harris and Laibson 2013)."""

    future_weight: float

    def log(self, delay: Any) -> Any:
        return np.log(self.future_weight + self._present(delay)) - self.discount * delay

    def rate(self, delay: Any) -> Any:
        return self.discount + self.bias * self._present(delay) / (self.future_weight + self._present(delay))

    def mixture(self, horizon: float) -> Mixture:
        weights = np.array([self.future_weight, 1 - self.future_weight])
        return Mixture(weights[weights > 0], self.discount + np.array([0, self.bias])[weights > 0])

    def _present(self, delay: Any) -> Any:
        return (1 - self.future_weight) * np.exp(-self.bias * delay)


@dataclass(frozen=True)
class Hyperbolic(Discounting):
    """The rate falls from `discount` toward 0 (Loewenstein and Prelec 1992)."""

    def log(self, delay: Any) -> Any:
        return -self.discount / self.bias * np.log1p(self.bias * delay)

    def rate(self, delay: Any) -> Any:
        return self.discount / (1 + self.bias * delay)

    def mixture(self, horizon: float) -> Mixture:
        """Gauss's rule for the gamma law of the rate, in log(1 + rate × horizon), where exponentials are smoothest."""
        rates, odds = self._gamma_law(horizon)
        points, basis = np.log1p(rates * horizon), [np.sqrt(odds)]
        delays = np.expm1(np.linspace(0, math.log1p(self.bias * horizon), 400)) / self.bias
        while True:
            # The rule comes from the matrix of the law's orthogonal polynomials (Golub and Welsch 1969).
            vectors = np.array(basis)
            nodes, shapes = np.linalg.eigh(vectors * points @ vectors.T)
            weights, rates = shapes[0] ** 2, np.expm1(nodes) / horizon
            error = np.abs(np.exp(-np.outer(delays, rates) - self.log(delays)[:, None]) @ weights - 1).max()
            if error <= _CLOSE_ENOUGH or len(basis) == _MOST_TERMS:
                return Mixture(weights, rates, float(error))
            basis.append(np.linalg.qr(np.vstack([vectors, points * basis[-1]]).T)[0][:, -1])

    def _gamma_law(self, horizon: float) -> tuple[Array, Array]:
        """Many rates and their odds. Those too low to tell apart over the horizon are gathered at their mean."""
        shape, special = self.discount / self.bias, scipy.special
        tail = 40 / shape + math.sqrt(80 / shape)  # Past this the density is below e^−40 of its peak.
        lowest = max(shape * math.exp(-tail) / (1 + self.bias * horizon), 1e-6 / (self.bias * horizon))
        highest = max(shape * (1 + tail), 2 * lowest * (lowest > shape))
        logs, widths = gauss_panels(np.linspace(math.log(lowest / shape), math.log(highest / shape), 120), 10)
        density = shape * (logs - np.expm1(logs))
        odds, below = widths * np.exp(density - density.max()), special.gammainc(shape, lowest)
        mean_below = special.gammainc(shape + 1, lowest) / (below or 1.0)
        return self.discount * np.append(mean_below, np.exp(logs)), np.append(below, odds * (1 - below) / odds.sum())
