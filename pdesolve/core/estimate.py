"""A number with its error, which arithmetic carries along."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, slots=True)
class Estimate:
    """A value and a bound on its absolute error. Operators and NumPy's functions give another Estimate.

    Errors are added as if they all pointed the same way, so the bound holds however they are related.

    Examples
    --------
    >>> bond = pdesolve.Estimate(0.8, 1e-4)
    >>> -np.log(bond) / 5
    0.04462871026 ± 2.5e-05
    """

    value: float
    error: float = 0.0

    @classmethod
    def compared(cls, value: float, *disturbed: float) -> Estimate:
        """`value`, with the sum of its distances from the outcomes of disturbed computations as its error."""
        return cls(value, sum(abs(other - value) for other in disturbed))

    @classmethod
    def of(cls, function: Callable[..., float], *arguments: Estimate | float) -> Estimate:
        """Any smooth or monotone function of estimates, by moving each in turn to both ends of its range."""
        return cls.each(lambda *values: {"": function(*values)}, *arguments)[""]

    @classmethod
    def each(cls, function: Callable[..., Mapping[str, float]], *arguments: Estimate | float) -> dict[str, Estimate]:
        """The same for a function that gives several results by name."""
        given = [_lifted(argument) for argument in arguments]
        values = [argument.value for argument in given]
        results = function(*values)
        errors = dict.fromkeys(results, 0.0)
        with np.errstate(all="ignore"):
            for k, argument in enumerate(given):
                ends = (argument.value - argument.error, argument.value + argument.error)
                low, high = (function(*values[:k], end, *values[k + 1 :]) for end in ends)
                for name, value in results.items():
                    # An end outside the function's domain, as below 0 for a root, is NaN and so is passed over.
                    errors[name] += max(0.0, abs(low.get(name, value) - value), abs(high.get(name, value) - value))
        return {name: cls(float(value), float(errors[name])) for name, value in results.items()}

    def __add__(self, other: Estimate | float) -> Estimate:
        other = _lifted(other)
        return Estimate(self.value + other.value, self.error + other.error)

    def __mul__(self, other: Estimate | float) -> Estimate:
        other = _lifted(other)
        error = self.error * abs(other.value) + other.error * (abs(self.value) + self.error)
        return Estimate(self.value * other.value, error)

    def __truediv__(self, other: Estimate | float) -> Estimate:
        other = _lifted(other)
        value, least = self.value / other.value, abs(other.value) - other.error
        return Estimate(value, (self.error + abs(value) * other.error) / least if least > 0 else math.inf)

    def __neg__(self) -> Estimate:
        return Estimate(-self.value, self.error)

    def __abs__(self) -> Estimate:
        return Estimate(abs(self.value), self.error)

    def __sub__(self, other: Estimate | float) -> Estimate:
        return self + -other

    def __pow__(self, other: Estimate | float) -> Estimate:
        return Estimate.of(np.float_power, self, other)

    def __radd__(self, other: float) -> Estimate:
        return self + other

    def __rmul__(self, other: float) -> Estimate:
        return self * other

    def __rsub__(self, other: float) -> Estimate:
        return -self + other

    def __rtruediv__(self, other: float) -> Estimate:
        return _lifted(other) / self

    def __rpow__(self, other: float) -> Estimate:
        return _lifted(other) ** self

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if method != "__call__" or options or any(np.ndim(argument) for argument in arguments):
            return NotImplemented
        # NumPy's numbers come here for arithmetic too, where an error below the value's last digit must not be lost.
        exact = _OPERATORS.get(ufunc)
        return exact(*map(_lifted, arguments)) if exact else Estimate.of(ufunc, *arguments)

    def __repr__(self) -> str:
        return f"{self.value:.10g} ± {self.error:.1e}"


def _lifted(number: Estimate | float) -> Estimate:
    return number if isinstance(number, Estimate) else Estimate(float(number))


_OPERATORS: dict[Any, Callable[[Estimate, Estimate], Estimate]] = {
    np.add: Estimate.__add__,
    np.subtract: Estimate.__sub__,
    np.multiply: Estimate.__mul__,
    np.divide: Estimate.__truediv__,
}
