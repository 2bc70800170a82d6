"""Parameters that vary with time and with the stock price."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator

from pdesolve.core.arrays import Array, evaluate, neighbours
from pdesolve.core.checked import Setting
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.finance.curves import Curve, Function, checked_numbers
from pdesolve.tables.curves.surface import read_surface_table

_KEYS = ("times", "spots", "values")
# Where a function is checked and saved, as multiples of today's spot.
_MONEYNESS = np.exp(0.2 * np.sinh(np.linspace(-3.4, 3.4, 257)))


class Surface(Curve):
    """A function of time and the stock price. As a curve, it is its section at today's spot."""

    spot = 1.0

    @abstractmethod
    def at(self, time: Any, spot: Any) -> Any: ...

    def __call__(self, time: ArrayLike) -> Any:
        return np.broadcast_to(self.at(np.asarray(time, float), np.float64(self.spot)), np.shape(time))[()]

    def settled(self, setting: Setting) -> "Surface":
        placed = copy(self)
        placed.spot = setting.others.get("spot") or 1.0
        return placed


class SurfaceTable(Surface):
    """A row of values for each time, bilinear between them and flat outside."""

    def __init__(self, times: Any, spots: Any, values: Any) -> None:
        self.times, self.spots = checked_numbers("times", times), checked_numbers("spots", spots)
        for name, nodes in (("times", self.times), ("spots", self.spots)):
            if np.any(np.diff(nodes) <= 0):
                raise InputError(f"{name} must increase; sort them and remove repeats.")
        is_listed = isinstance(values, list | tuple | np.ndarray) and len(values) == len(self.times)
        if not is_listed or any(np.shape(row) != self.spots.shape for row in values):
            raise InputError(
                f"values must have a row for each of the {len(self.times)} times, and in each row a number for each of "
                f"the {len(self.spots)} spots."
            )
        self.values = np.array([checked_numbers("values", row) for row in values])

    def at(self, time: Any, spot: Any) -> Any:
        early, late, later = neighbours(self.times, time)
        low, high, higher = neighbours(self.spots, spot)
        table = self.values
        before, after = (table[row, low] + higher * (table[row, high] - table[row, low]) for row in (early, late))
        return before + later * (after - before)

    def breaks(self, horizon: float) -> Array:
        return self.times[(self.times > 0) & (self.times < horizon)]

    def extremes(self, horizon: float) -> list[float]:
        return [float(self.values.min()), float(self.values.max())]

    def spec(self) -> dict[str, Any]:
        return {key: getattr(self, key).tolist() for key in _KEYS}


class SurfaceFunction(Surface):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._sections: dict[float, Function] = {}

    def at(self, time: Any, spot: Any) -> Any:
        return evaluate("volatility", self._on_arrays, t=time, S=spot)

    def _on_arrays(self, time: Any, spot: Any) -> Any:
        try:
            return self.function(time, spot)
        except (TypeError, ValueError):  # Written for one point, with `if` or `math`.
            return np.vectorize(self.function, otypes=[float])(time, spot)

    def breaks(self, horizon: float) -> Array:
        return self._sections.setdefault(self.spot, Function(self.__call__)).breaks(horizon)

    def _panels(self, horizon: float) -> Array:
        return np.linspace(0, horizon, 33)

    def tabulated(self, horizon: float) -> SurfaceTable:
        """A table that follows the function, for files, which cannot hold code."""
        jumps, spots = self.breaks(horizon), self.spot * _MONEYNESS
        times = np.union1d(self._panels(horizon), np.append(jumps, jumps - 1e-12 * horizon))
        return SurfaceTable(times, spots, np.broadcast_to(self.at(times[:, None], spots), (len(times), len(spots))))

    def spec(self) -> Callable[..., Any]:
        return self.function


def _curve_or_surface(given: Any) -> Any:
    return _as_surface(given) or given


CurveOrSurface = Annotated[Curve, BeforeValidator(_curve_or_surface)]


def _as_surface(given: Any) -> Surface | None:
    """A surface from any of the forms that users write, or None if what is given is not meant as one."""
    if callable(given) and not isinstance(given, Curve):
        return SurfaceFunction(given) if _arguments(given) == 2 else None
    if isinstance(given, Mapping) and "file" in given:
        table = read_surface_table(given["file"], {key: own for key, own in given.items() if key != "file"})
        return None if table is None else SurfaceTable(*table)
    if not isinstance(given, Mapping) or "spots" not in given:
        return None
    for key in given:
        if key not in _KEYS:
            raise unknown_name("surface key", key, _KEYS)
    if len(given) < len(_KEYS):
        raise InputError("a surface needs times, spots and values.")
    return SurfaceTable(**given)


def _arguments(function: Callable[..., Any]) -> int:
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(own.default is own.empty and own.kind <= own.POSITIONAL_OR_KEYWORD for own in listed)
