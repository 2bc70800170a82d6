"""Equations in two states: the form that the solver takes, and the pairs that users write."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.core.errors import InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.controls import Control
from pdesolve.equations.expectations import Expectation
from pdesolve.equations.moves import Impulse, KnockOut, PoissonJumps
from pdesolve.equations.regimes import Regimes
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Edge, Linear


@dataclass(frozen=True, kw_only=True)
class TwoStateEquation(Equation):
    """The shared fields describe the first state, and those named `path_` the second. Every function takes both."""

    _terms: ClassVar[tuple[str, ...]] = (*Equation._terms, "path_drift", "path_volatility", "correlation")
    _results: ClassVar[tuple[str, ...]] = (*Equation._results, "slope_2", "curvature_2", "mixed_curvature")
    _second_names: ClassVar[tuple[str, str]] = ("y", "second_state")
    _spans_plane: ClassVar[bool] = True

    path_axis: Axis
    start: tuple[float, float] = field()
    path_drift: Coefficient
    path_volatility: Coefficient = 0.0
    correlation: Coefficient = 0.0
    path_edges: tuple[Edge, Edge] = (Linear(), Linear())
    path_kinks: Sequence[float] = ()
    refine_path: bool = True
    objective: Callable[..., Any] | None = None
    marginals: Callable[..., Any] | None = None
    expectations: Mapping[str, Expectation] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_edges(self.path_edges)
        (lower, upper), name = (self.path_axis.lower, self.path_axis.upper), self._second_names[0]
        if not hasattr(self.start, "__len__") or len(self.start) != 2 or not lower <= self.start[1] <= upper:
            raise InputError(
                f"start must be a pair (x, {name}) with {name} from {lower:g} to {upper:g}; got {self.start}."
            )
        if not callable(self.correlation) and not (isinstance(self.correlation, Real) and abs(self.correlation) <= 1):
            raise InputError(f"correlation must be a number from -1 to 1, or a function; got {self.correlation!r}.")
        if self.sensitivities:
            raise InputError("sensitivities need an equation in one state. Remove them.")

    @property
    def _state_names(self) -> tuple[str, ...]:
        return "state", self._second_names[1]

    @property
    def _follows_path(self) -> bool:
        """Whether the second state can simply be followed along its characteristic."""
        is_plain = all(isinstance(edge, self._plain_edges) for edge in self.edges) and self.horizon < math.inf
        is_free = not self.controls and self.upper_obstacle is None and self.path_edges == (Linear(), Linear())
        is_local = self.poisson is None and not self._intervenes_any_time
        return self.path_volatility == 0 and is_plain and is_free and is_local and self.objective is None

    @property
    def _diffuses_twice(self) -> bool:
        return not self._follows_path

    @cached_property
    def _drift_over_noise(self) -> float:
        """The square of the way that a state drifts over its variance, by the horizon: the median around today's."""
        if self.horizon == math.inf:
            return 0.0
        axes, times = (self.axis, self.path_axis), self.horizon * np.array([0.1, 0.5, 0.9])[:, None, None]

        def terms(t: Any, *states: Any) -> list[Array]:
            named = dict(zip(("x", self._second_names[0]), states, strict=True))
            rows = ("drift", "volatility", "path_drift", "path_volatility")
            return [evaluate(name.removeprefix("path_"), getattr(self, name), t=t, **named) for name in rows]

        today = np.clip(self.start, [axis.lower for axis in axes], [axis.upper for axis in axes])
        steps = [np.abs(noise).max() * math.sqrt(self.horizon) / 2 for noise in terms(times, *today[:, None])[1::2]]
        x, y = (
            np.clip(own + step * np.array([-1.0, 0.0, 1.0]), (own + axis.lower) / 2, (own + axis.upper) / 2)
            for own, step, axis in zip(today, steps, axes, strict=True)
        )
        found = terms(times, x[:, None], y)
        ratios = [drift**2 / (noise**2 + 1e-200) for drift, noise in zip(found[::2], found[1::2], strict=True)]
        return self.horizon * float(np.sort(np.broadcast_to(np.maximum(*ratios), (3, 3, 3)), axis=None)[13])


@dataclass(frozen=True, kw_only=True)
class RegimeEquation(TwoStateEquation):
    """Its second state is the regime's index. The solver holds a float, and the model is given an integer."""

    _terms: ClassVar[tuple[str, ...]] = Equation._terms
    _results: ClassVar[tuple[str, ...]] = Equation._results
    _second_names: ClassVar[tuple[str, str]] = ("i", "regime")
    _spans_plane: ClassVar[bool] = False

    regimes: Regimes

    @property
    def _follows_path(self) -> bool:
        return False

    @property
    def _diffuses_twice(self) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class OneOrTwoStates(Equation):
    """With a pair of axes every function takes both states, and these fields have an entry for each.

    The second axis may instead be `Regimes`.

    Attributes
    ----------
    drift, volatility
        A pair, or a function that gives one.
    correlation
        That of the two states' noises: a number, or a function like the others.
    kinks, edges, start
        A list of kinks, a pair of edges and today's state for each axis. An edge at which the noise vanishes and
        the drift points inward needs no condition.
    jumps
        They move the first state, and take that alone.
    """

    axis: Axis | tuple[Axis, Axis | Regimes]  # type: ignore[assignment]
    drift: Coefficient | tuple[Coefficient, Coefficient] = 0.0  # type: ignore[assignment]
    volatility: Coefficient | tuple[Coefficient, Coefficient] = 0.0  # type: ignore[assignment]
    edges: tuple[Any, Any] = (Linear(), Linear())
    kinks: Sequence[Any] = ()
    correlation: Coefficient = 0.0

    def __post_init__(self) -> None:
        if self._normal_form is self:
            super().__post_init__()
            if self.correlation != 0:
                raise InputError("correlation needs two states. Give axis a pair of Axis, or leave it out.")

    @cached_property
    def _normal_form(self) -> Equation:
        if isinstance(self.axis, Axis):
            return self
        if not (_is_pair(self.axis) and isinstance(self.axis[0], Axis) and isinstance(self.axis[1], Axis | Regimes)):
            raise InputError(f"axis must be an Axis, or a pair: an Axis, then an Axis or Regimes; got {self.axis!r}.")
        stated = {own.name: getattr(self, own.name) for own in fields(self)}
        if isinstance(self.axis[1], Regimes):
            return _with_regimes(stated, self.axis[0], self.axis[1])
        usual = next(own.default for own in fields(self) if own.name == "edges")
        edges = (usual, usual) if self.edges == usual else self.edges
        kinks = self.kinks if len(self.kinks) else ((), ())
        if not _is_pair(edges) or not all(_is_pair(pair) for pair in edges):
            raise InputError(
                "edges must have a pair for each axis, such as ((Dirichlet(0), Linear()), (Linear(),) * 2)."
            )
        if not _is_pair(kinks) or not all(np.ndim(own) == 1 for own in kinks):
            raise InputError("kinks must have a list for each axis, such as ([100], []).")
        pairs = {"axis": self.axis, "edges": [tuple(pair) for pair in edges], "kinks": kinks}
        pairs |= {name: _components(name, getattr(self, name)) for name in ("drift", "volatility")}
        for name, (first, second) in pairs.items():
            stated |= {name: first, f"path_{name}": second}
        equation = TwoStateEquation(**stated)
        return replace(equation, path_volatility=0.0) if _has_no_second_noise(equation) else equation


def _with_regimes(stated: dict[str, Any], axis: Axis, regimes: Regimes) -> RegimeEquation:
    count, start = len(regimes._rates), stated["start"]
    if not hasattr(start, "__len__") or len(start) != 2 or start[1] not in range(count):
        raise InputError(f"start must be a pair (x, regime) with a regime from 0 to {count - 1}; got {start}.")
    if stated["correlation"] != 0:
        raise InputError("correlation needs two states that diffuse. Leave it out with Regimes.")
    for name in ("edges", "kinks"):  # As with any pair of axes, these may have an entry for each.
        if _is_pair(stated[name]) and isinstance(stated[name][0], tuple | list):
            stated[name] = tuple(stated[name][0])
    for name in ("drift", "volatility"):
        if _is_pair(stated[name]):
            raise InputError(f"{name} is the first state's alone with Regimes. Give one number or function.")
    second: dict[str, Any] = {"path_axis": Axis(0, count - 1, label=regimes.label), "path_drift": 0.0}
    indexed = with_arguments(stated, lambda x, i: (x, np.asarray(i).astype(int)))
    second |= {"axis": axis, "regimes": regimes}
    return RegimeEquation(**indexed | second)


def with_arguments(stated: dict[str, Any], change: Callable[[Any, Any], tuple[Any, Any]]) -> dict[str, Any]:
    """An equation's fields, with every function of both states given `change` of them instead."""

    def changed(name: str, given: Any) -> Any:
        at = int(name not in ("terminal", "shape"))
        if isinstance(given, Mapping):
            return {key: changed(name, item) for key, item in given.items()}
        if isinstance(given, KnockOut):
            return given._replace(value=changed(name, given.value))
        if isinstance(given, Edge | Control | Expectation | PoissonJumps | Impulse):
            names = [own.name for own in fields(given) if own.name != "size" or isinstance(given, Impulse)]
            return replace(given, **{own: changed(own, getattr(given, own)) for own in names})
        if name in ("edges", "path_edges", "knock_outs"):
            return tuple(changed("", item) for item in given)
        return (lambda *own: given(*own[:at], *change(*own[at : at + 2]), *own[at + 2 :])) if callable(given) else given

    return {name: changed(name, given) for name, given in stated.items()}


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2


def _components(name: str, given: Any) -> Sequence[Coefficient]:
    if _is_pair(given):
        return given
    if callable(given):
        shared = _Pair(name, given)
        return shared.first, shared.second
    if np.ndim(given) or given != 0:
        raise InputError(f"{name} must be a pair, with an entry for each axis, or a function that gives one.")
    return 0.0, 0.0


class _Pair:
    """A function that gives a pair, as two functions. Asking for one after the other calls it only once."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self.function = name, function
        self._pending: tuple[Sequence[Any], Any] = (), None

    def first(self, *arguments: Any) -> Any:
        first, second = self._both(arguments)
        self._pending = arguments, second
        return first

    def second(self, *arguments: Any) -> Any:
        (asked, second), self._pending = self._pending, ((), None)
        if len(asked) == len(arguments) and all(old is new for old, new in zip(asked, arguments, strict=True)):
            return second
        return self._both(arguments)[1]

    def _both(self, arguments: Sequence[Any]) -> Any:
        if not _is_pair(found := self.function(*arguments)):
            raise InputError(f"{self.name} must give a pair, with an entry for each axis, as in `return a, b`.")
        return found


def _has_no_second_noise(equation: TwoStateEquation) -> bool:
    """Whether the second volatility is the number 0 for arrays of times and states, and so for all of them."""
    if not callable(equation.path_volatility) or equation.controls:
        return False
    try:
        with np.errstate(all="ignore"):
            found = equation.path_volatility(np.zeros(2), *(np.full(2, float(state)) for state in equation.start))
    except (TypeError, ValueError, ArithmeticError):
        return False
    return isinstance(found, Real) and found == 0
