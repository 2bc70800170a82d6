"""A model's functions at any time and state, with its controls held at ordinary values."""

import copy
import math
from typing import Any, Self

import numpy as np

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.equations.base import Equation
from pdesolve.equations.two_states import RegimeEquation, TwoStateEquation
from pdesolve.grids.edges import StateConstraint

# No round number, so that it falls on nothing special.
_GOLDEN = 0.618
_PLACES = np.arange(40) / 40 + 1 / 65
_MOST_REGIMES = 8


class Probe:
    """Nothing that a model does is refused here: a value that cannot be had is NaN, and is left to the march.

    It looks along the first axis. Any second state is held at `path`, and `lanes` are other values of it.
    `functions` are the terms and the terminal value, in which all of an equilibrium's expectations take part.
    """

    def __init__(self, equation: Equation, amounts: list[bool] | None = None) -> None:
        """`amounts` says which controls are amounts, if that is known."""
        self.equation, axis = equation, equation.axis
        start = equation.start
        self.path: tuple[Any, ...] = ()
        self.lanes: list[float] = []
        if isinstance(equation, TwoStateEquation):
            (start, lane), lower, upper = equation.start, equation.path_axis.lower, equation.path_axis.upper
            self.lanes = [lower + share * (upper - lower) for share in (0.07, _GOLDEN, 0.94)]
            self.path = (np.float64(lane if lower < lane < upper else self.lanes[0 if lane == lower else -1]),)
        if isinstance(equation, RegimeEquation):
            self.lanes, self.path = np.arange(upper + 1.0)[:_MOST_REGIMES].tolist(), (np.float64(lane),)
        self.inward: Any = np.log if axis.log else np.asarray
        self.outward: Any = np.exp if axis.log else np.asarray
        self.lower, self.upper = float(self.inward(axis.lower)), float(self.inward(axis.upper))
        self.states = self.outward(self.lower + (self.upper - self.lower) * _PLACES)
        self.start = float(start if start is not None and axis.lower <= start <= axis.upper else self.states[20])
        self.times = (
            [share * equation.horizon for share in (0.013, 0.47, 0.981)] if equation.horizon < math.inf else [0.0]
        )
        self.functions = {name: getattr(equation, name) for name in (*equation._terms, "terminal")}
        for name in ("source", "discount", "terminal") if equation.expectations else ():
            self.functions[name] = _pooled([getattr(own, name) for own in equation._rewards])
        self.amounts = [False] * len(equation.controls)
        known = amounts is not None and len(amounts) == len(self.amounts)
        self.amounts = list(amounts or ()) if known else [self._is_amount(k) for k in range(len(self.amounts))]

    def at(self, *path: Any) -> Self:
        """The same with the second state elsewhere."""
        moved = copy.copy(self)
        moved.path = path
        return moved

    def on_lanes(self) -> list[Self]:
        return [self, *(self.at(np.float64(lane)) for lane in self.lanes)]

    @np.errstate(all="ignore")
    def call(self, function: Coefficient, *arguments: Any) -> Array:
        """A function of these arguments and any second state, with a value for each."""
        values = np.empty(shape := np.broadcast(*arguments, *self.path).shape)
        try:
            values[...] = function(*arguments[:2], *self.path, *arguments[2:]) if callable(function) else function
            return values
        except (TypeError, ValueError, ArithmeticError, IndexError):
            if not np.ndim(arguments[0]) or len(arguments) == 1:
                return np.full(shape, np.nan)
        rows = zip(*np.broadcast_arrays(*arguments), strict=True)  # It may take only one time.
        return np.array([self.call(function, float(t), *(np.array([a]) for a in rest))[0] for t, *rest in rows])

    def controls(self, t: Any, x: Array) -> list[Array]:
        """A value of each within its limits. One that is an amount, not a share, is in proportion to the state."""
        values = []
        for control, is_amount in zip(self.equation.controls.values(), self.amounts, strict=True):
            if control.choices is not None:
                values.append(self.call(control.choices[-1], t, x))
                continue
            lower, upper = self.call(control.lower, t, x), self.call(control.upper, t, x)
            size = _GOLDEN * (np.abs(x) if is_amount else 1.0)
            signed = _GOLDEN * x if is_amount else size
            with np.errstate(invalid="ignore"):
                free = np.where(np.isfinite(lower), lower + size, np.where(np.isfinite(upper), upper - size, signed))
                values.append(np.where(np.isfinite(upper - lower), lower + _GOLDEN * (upper - lower), free))
        return values

    def first_policy(self, t: Any, x: Array) -> list[Array]:
        """Controls to start from. With a state constraint and no noise, those that keep the state where it is."""
        usual = self.controls(t, x)
        if not any(isinstance(edge, StateConstraint) for edge in self.equation.edges) or not usual:
            return usual
        drift, volatility = self.terms(t, x, usual)[:2]
        for k, control in enumerate(self.equation.controls.values() if not volatility.any() else ()):
            with np.errstate(all="ignore"):
                slope = self.term("drift", t, x, [*usual[:k], usual[k] + 1, *usual[k + 1 :]]) - drift
                still = np.clip(
                    usual[k] - drift / slope, self.call(control.lower, t, x), self.call(control.upper, t, x)
                )
            tried = [*usual[:k], still, *usual[k + 1 :]]
            if control.choices is None and np.isfinite(self.terms(t, x, tried)).all():
                return tried
        return usual

    def term(self, name: str, t: Any, x: Array, controls: list[Array] | None = None) -> Array:
        return self.controlled(self.functions[name], t, x, controls)

    def controlled(self, function: Coefficient, t: Any, x: Array, controls: list[Array] | None = None) -> Array:
        if not callable(function):
            return self.call(function, t, x)
        return self.call(function, t, x, *(self.controls(t, x) if controls is None else controls))

    def terms(self, t: float, x: Array, controls: list[Array] | None = None) -> Array:
        controls = self.controls(t, x) if controls is None else controls
        return np.array(np.broadcast_arrays(*(self.term(name, t, x, controls) for name in self.equation._terms)))

    def is_defined(self, x: Array) -> Any:
        """Where every function of the model is a number, and every control has room."""
        equation = self.equation
        rows = [self.call(self.functions["terminal"], x), *(row for t in self.times for row in self.terms(t, x))]
        stops = [self.call(f, self.times[-1], x) for f in (equation.obstacle, equation.upper_obstacle) if f is not None]
        rooms = [
            self.call(c.upper, t, x) - self.call(c.lower, t, x) for c in equation.controls.values() for t in self.times
        ]
        feasible = (np.reshape(rooms, (-1, len(x))) >= 0).all(axis=0)
        return np.isfinite(rows).all(axis=0) & ~np.isnan([rows[0], *stops]).any(axis=0) & feasible

    def _is_amount(self, k: int) -> bool:
        """Whether a unit of the control moves the state by as much at any level."""
        x, t = self.states[[27, 38]], self.times[0]
        usual = self.controls(t, x)
        moved = self.terms(t, x, [*usual[:k], 1.01 * usual[k], *usual[k + 1 :]]) - self.terms(t, x, usual)
        return bool(np.allclose(moved[:2, 0], moved[:2, 1], rtol=1e-6, atol=0) and moved[:2].any())


def _pooled(given: list[Coefficient]) -> Coefficient:
    """A sum that bends and jumps wherever one of its parts does."""
    functions = list({id(own): own for own in given if callable(own)}.values())
    if not functions:
        return float(np.mean(given))  # type: ignore[arg-type]
    return lambda *arguments: sum(_GOLDEN**k * function(*arguments) for k, function in enumerate(functions))
