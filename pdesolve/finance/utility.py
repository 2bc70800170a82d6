"""Utility with constant relative risk aversion."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class CRRA:
    """u(x) = x^(1−R)/(1−R), and log x at R = 1. Calls take numbers or arrays."""

    risk_aversion: float

    def __call__(self, amount: ArrayLike) -> Any:
        power = 1.0 - self.risk_aversion
        return np.power(amount, power) / power if power else np.log(amount)

    def inverse(self, utility: ArrayLike) -> Any:
        """The amount that has this utility: the certainty equivalent."""
        power = 1.0 - self.risk_aversion
        return np.power(np.multiply(power, utility), 1 / power) if power else np.exp(utility)

    def marginal(self, amount: ArrayLike) -> Any:
        return np.power(amount, -float(self.risk_aversion))

    def inverse_marginal(self, marginal: ArrayLike) -> Any:
        return np.power(marginal, -1 / self.risk_aversion)

    def relative(self, amount: ArrayLike) -> Any:
        """u(x) − u(1), which is continuous in R and keeps its digits near R = 1."""
        power = 1.0 - self.risk_aversion
        return np.expm1(power * np.log(amount)) / power if power else np.log(amount)

    def inverse_relative(self, utility: ArrayLike) -> Any:
        """The inverse of `relative`."""
        power = 1.0 - self.risk_aversion
        return np.exp(np.log1p(np.multiply(power, utility)) / power if power else utility)


def utility_of(risk_aversion: float) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The utility and its inverse. Near R = 1, u(1) is huge and is taken off; elsewhere that would cost digits."""
    utility = CRRA(risk_aversion)
    return (utility.relative, utility.inverse_relative) if abs(risk_aversion - 1) < 0.1 else (utility, utility.inverse)
