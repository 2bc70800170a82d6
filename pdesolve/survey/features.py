"""Kinks, jumps and breaks that a model did not declare."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.arrays import NEVER, Array, Coefficient
from pdesolve.core.singularities import Singularity, singularities
from pdesolve.equations.hamiltonian import TERMS
from pdesolve.grids.edges import Dirichlet, Neumann
from pdesolve.survey.probe import Probe

OBSTACLES = ("obstacle", "upper_obstacle")
# Each kink takes a cell of the base grid. With more, as in a table of values, each matters little.
_MOST_KINKS, _MOST_BREAKS = 12, 4000
# Shares of the axis or the horizon: points this close are one, and a function is looked at this far beside a jump.
_SAME, _BESIDE = 1e-7, 1e-10


class Features(NamedTuple):
    """`jumps` are the kinks at which each function jumps."""

    kinks: list[float]
    breaks: list[float]
    jumps: dict[str, list[float]]


def find_features(probe: Probe) -> Features:
    equation, kinks = probe.equation, list(probe.equation._kinks)
    jumps: dict[str, list[float]] = {}
    span = probe.upper - probe.lower
    for name, slices in _along_state(probe):
        seen = [_scan(lambda u, f=f: f(probe.outward(u)), probe.lower, probe.upper) for f in slices]  # type: ignore[misc]
        for place, is_jump in _shared(seen, span):
            known = (kink for kink in kinks if kink > 0 or not equation.axis.log)
            point = next((kink for kink in known if abs(probe.inward(kink) - place) < _SAME * span), None)
            if point is None:
                kinks.append(point := _tidy(float(probe.outward(place))))
            if is_jump:
                jumps.setdefault(name, []).append(point)
    if len(kinks) > len(equation._kinks) + _MOST_KINKS:
        found = sorted(kinks[len(equation._kinks) :], key=lambda kink: abs(kink - probe.start))
        kinks = [*equation._kinks, *found[:_MOST_KINKS]]

    breaks, horizon = list(equation.breaks), equation.horizon
    for slices in _along_time(probe) if horizon < math.inf else ():
        fixed = _shared([_scan(f, 0.0, horizon) for f in slices], horizon)
        known_breaks = np.array([0.0, *breaks])
        breaks += [time for time, _ in fixed[:_MOST_BREAKS] if np.abs(known_breaks - time).min() > 1e-11 * horizon]
    return Features(kinks, breaks, jumps)


def _along_state(probe: Probe) -> Iterator[tuple[str, list[Callable[[Array], Array]]]]:
    equation = probe.equation
    # A feature may be missing on today's line, as where a payoff needs both states to pass a level.
    lanes = [probe] if getattr(equation, "_follows_path", True) else probe.on_lanes()
    if callable(terminal := probe.functions["terminal"]):
        yield "terminal", [partial(lane.call, terminal) for lane in lanes]
    for name in (*OBSTACLES, *TERMS):
        if callable(function := probe.functions.get(name, getattr(equation, name))):
            ats = [partial(own.call, function) if name in OBSTACLES else partial(_term, own, name) for own in lanes]
            times = probe.times
            if name in OBSTACLES and equation.exercise_times is not None and len(equation.exercise_times):
                times = [equation.exercise_times[k] for k in {0, len(equation.exercise_times) // 2, -1}]
            looks = {at(t, probe.states).tobytes(): partial(at, t) for at in ats for t in times}
            yield name, list(looks.values())


def _term(probe: Probe, name: str, t: Any, x: Array) -> Array:
    """With the controls held still along the axis, so that their own probing leaves no kink."""
    held = [np.full(np.shape(x), value[0]) for value in probe.controls(np.ravel(t)[0], np.array([probe.start]))]
    return probe.term(name, t, x, held)


def _along_time(probe: Probe) -> Iterator[list[Callable[[Array], Array]]]:
    equation, states = probe.equation, [probe.start, *probe.states[[1, 13, 19, 26, 38]]]
    limits = [limit for control in equation.controls.values() for limit in (control.lower, control.upper)]
    plain = [getattr(equation, name) for name in OBSTACLES if equation.exercise_times is None] + limits
    functions = [partial(probe.call, function) for function in plain if callable(function)]
    functions += [partial(_term, probe, name) for name in TERMS if callable(probe.functions[name])]
    for at in functions:
        if _may_vary(at, states, equation.horizon):
            yield [lambda t, x=x, at=at: at(t, np.full(len(t), x)) for x in states]  # type: ignore[misc]
    for edge, x in zip(equation.edges, (equation.axis.lower, equation.axis.upper), strict=True):
        data = edge.value if isinstance(edge, Dirichlet) else edge.slope if isinstance(edge, Neumann) else None
        if callable(data):
            yield [lambda t, x=x, data=data: probe.call(data, t, np.full(len(t), x))]  # type: ignore[misc]


def _may_vary(at: Callable[..., Array], states: list[float], horizon: float) -> bool:
    places, times = states[:1] + states[1::4], np.linspace(0, horizon, 2049)
    values = at(np.concatenate([times] * len(places)), np.array(places).repeat(len(times))).reshape(len(places), -1)
    values = _as_numbers(values)
    return bool((values != values[:, :1]).any())


def _as_numbers(values: Array) -> Array:
    return values if np.abs(values).max() <= NEVER else np.nan_to_num(values.clip(-NEVER, NEVER))


def _scan(function: Callable[[Array], Array], lower: float, upper: float) -> list[Singularity]:
    return singularities(lambda points: _as_numbers(function(points)), lower, upper)


def _shared(slices: list[list[Singularity]], span: float) -> list[Singularity]:
    """Those in the same place on two slices, or on the only one that has any. One that moves can have no node."""
    slices = [found for found in slices if found]
    groups: list[list[Singularity]] = []
    for entry in sorted(entry for found in slices for entry in found):
        if groups and entry.point - groups[-1][0].point < _SAME * span:
            groups[-1].append(entry)
        else:
            groups.append([entry])
    return [max(group, key=lambda entry: entry.is_jump) for group in groups if len(group) >= min(2, len(slices))]


def _tidy(point: float) -> float:
    """107 for 106.99999999999997."""
    short = float(f"{point:.8g}")
    return short if abs(short - point) < 1e-11 * abs(point) else point


@dataclass(frozen=True)
class Sided:
    """A function of (t, x, ...) that jumps at `points`, where its value is made from those on the two sides.

    So `>` and `>=` give one answer, and the node on the jump keeps second order.
    """

    function: Callable[..., Any]
    points: tuple[float, ...]
    span: float

    def __call__(self, t: Any, x: Array, *others: Any) -> Any:
        beside = np.isin(x, self.points) * _BESIDE * np.where(x == 0, self.span, np.abs(x))
        if not beside.any():
            return self.function(t, x, *others)
        return self.join(*((t, x + side * beside, *others) for side in (-1, 1)))

    def join(self, left: tuple[Any, ...], right: tuple[Any, ...]) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Envelope(Sided):
    """An obstacle. A diffusion that touches the jump crosses it, so whoever may stop gets the better side."""

    sign: float

    def join(self, left: tuple[Any, ...], right: tuple[Any, ...]) -> Any:
        return (np.maximum if self.sign > 0 else np.minimum)(self.function(*left), self.function(*right))


@dataclass(frozen=True)
class Homogenised(Sided):
    """A coefficient, averaged with weights 1/volatility², as the equation for the curvature has it.

    The volatility itself is averaged in its square.
    """

    volatility: Coefficient
    is_volatility: bool

    def join(self, left: tuple[Any, ...], right: tuple[Any, ...]) -> Any:
        low, high = (
            np.square(self.volatility(*at) if callable(self.volatility) else 1.0) + 1e-300 for at in (left, right)
        )
        first, second, share = self.function(*left), self.function(*right), high / (low + high)
        if self.is_volatility:
            return np.where(first == second, first, np.sqrt(2 * share * low))
        return second + share * (first - second)
