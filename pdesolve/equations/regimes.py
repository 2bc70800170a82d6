"""A second state that switches at random among a few regimes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.limits import MAX_REGIMES


@dataclass(frozen=True, eq=False)
class Regimes:
    """A Markov chain, as the second of a pair of axes.

    Every function then takes the regime's index, an integer array, after x. `drift`, `volatility`, `kinks` and
    `edges` are the first state's alone, and a `best` takes (t, x, i, V, V_x, V_xx).

    Attributes
    ----------
    generator
        The rate of switching from the regime of each row to that of each column. A row sums to 0.
    label
        For plots and saved files.

    Examples
    --------
    The years of the next ten that are spent in the second regime:

    >>> spell = pdesolve.LinearEquation(
    ...     horizon=10,
    ...     axis=(pdesolve.Axis(-1, 1), pdesolve.Regimes([[-1, 1], [3, -3]])),
    ...     source=lambda t, x, i: i,
    ...     start=(0, 0),
    ... )
    >>> round(pdesolve.solve(spell).results["value"], 4)
    2.4375
    """

    generator: ArrayLike
    label: str = "regime"

    def __post_init__(self) -> None:
        rates = self._rates
        if rates.ndim != 2 or not 2 <= len(rates) == rates.shape[1] <= MAX_REGIMES or not np.isfinite(rates).all():
            raise InputError(
                f"generator must be a square matrix of finite rates, for 2 to {MAX_REGIMES} regimes, such as "
                "[[-1, 1], [2, -2]]."
            )
        for row, own in enumerate(rates):
            leaving = np.delete(own, row)
            if leaving.min() < 0:
                raise InputError(f"generator: row {row} has a negative rate off the diagonal. Make those at least 0.")
            if abs(own.sum()) > 1e-9 * leaving.sum():
                raise InputError(
                    f"generator: row {row} sums to {own.sum():g}, and must sum to 0. It holds rates a year, not "
                    f"probabilities: set its diagonal entry to {-leaving.sum():g}."
                )

    @cached_property
    def _rates(self) -> Array:
        try:
            return np.array(self.generator, dtype=float)
        except (TypeError, ValueError):
            return np.empty(0)
