"""What lies past the ends of the axis, and the condition that suits a far edge."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.equations.base import Equation
from pdesolve.equations.expectations import Expectation
from pdesolve.equations.moves import landed
from pdesolve.grids.edges import Asymptote, Dirichlet, Edge, Linear, Neumann
from pdesolve.survey.probe import Probe

_STEPS_OUT = 2.0 ** np.arange(-24.0, 60.0, 0.5)
# A shape must be discounted by at least this share of the rate, or its multiple is all but undetermined.
_LEAST_NET_DISCOUNT = 1e-3


def limit_of(probe: Probe, side: int) -> float:
    """The state that the model never passes on this side: where it stops being defined, or stops moving outward."""
    axis, outward = probe.equation.axis, 2 * side - 1
    end = (axis.lower, axis.upper)[side]
    if axis.limits is not None:
        return axis.limits[side]
    if _holds_back(probe, end, outward):
        return end
    limit = 0.0 if outward * end < 0 and (axis.log or _holds_back(probe, 0.0, outward)) else outward * math.inf
    points = end + outward * (axis.upper - axis.lower) * _STEPS_OUT
    # Far enough out any model overflows, which the widening itself finds.
    points = np.append(
        end, points[(outward * (limit - points) > 0) & (np.abs(points) < 10 * max(-axis.lower, axis.upper))]
    )
    for _ in range(8):
        defined = probe.is_defined(points)
        if defined[1:].all():
            return limit
        first = 1 + int(np.argmin(defined[1:]))
        limit, points = points[first - 1], np.linspace(points[first - 1], points[first], 65)
    return 0.0 if abs(limit) < 1e-9 * abs(end) else float(limit)


def _holds_back(probe: Probe, x: float, outward: int) -> bool:
    """Whether the volatility vanishes there, and the drift does not point outward."""
    points = np.append(x, probe.states)
    for t, lane in product(probe.times, probe.on_lanes()):
        drift, volatility = lane.terms(t, points)[:2]
        steered = bool(probe.equation.controls or probe.equation.impulse) and x != 0
        steered |= _jumps_past(lane, t, x, outward)
        if steered or not (abs(volatility[0]) <= 1e-9 * np.abs(volatility[1:]).max() and outward * drift[0] <= 0):
            return False
    return True


def _jumps_past(probe: Probe, t: float, end: float, outward: int) -> bool:
    if (poisson := probe.equation.poisson) is None:
        return False
    sizes, odds = poisson._law.points
    states = np.append(end + 1e-6 * (probe.states[20] - end), probe.states)
    found = landed("poisson", poisson.to, t, (states, *probe.path), sizes[odds > 1e-15, None])[0]
    return bool((outward * (found - end) > 0).any())


def is_entrance(equation: Equation, side: int) -> bool:
    """Whether only a jump can reach this end: there is no noise on it, and the drift points inward."""
    if equation.poisson is None or equation.controls:
        return False
    probe, end = Probe(equation), np.array([(equation.axis.lower, equation.axis.upper)[side]])
    found = np.array([lane.terms(t, end)[:2, 0] for t, lane in product(probe.times, probe.on_lanes())])
    return bool(((2 * side - 1) * found[:, 0] < 0).all() and not found[:, 1].any())


def first_guess(probe: Probe, paid: Equation | Expectation) -> Coefficient:
    """The terminal value or, if that is flat, the reward for an ordinary policy, which has the value's shape."""
    equation = probe.equation
    if np.ptp(probe.call(paid.terminal, probe.states)) or not callable(paid.source):
        return paid.terminal

    def rewards(x: Array, *path: Array) -> Array:
        lane, t = probe.at(*path), probe.times[-1]
        return lane.controlled(paid.source, t, x, lane.first_policy(t, x))

    ends = np.array([equation.axis.lower, *probe.states, equation.axis.upper])
    found = probe.call(rewards, ends)
    return rewards if np.isfinite(found).all() and np.ptp(found) else paid.terminal


def polynomial_degree(probe: Probe, shape: Coefficient) -> float:
    """That of a shape along the axis, or inf if it is no polynomial of a low degree."""
    x = probe.states
    values = probe.call(shape, x)
    for degree in range(5) if np.isfinite(values).all() else ():
        if np.abs(np.polynomial.Chebyshev.fit(x, values, degree)(x) - values).max() <= 1e-11 * np.abs(values).max():
            return degree
    return math.inf


def far_edge(probe: Probe, side: int, limit: float, guess: Coefficient) -> Edge:
    """The equation's edge, unless it is a far one that leaves the value's shape open.

    With no horizon, a shape that grows as fast as it is discounted solves the equation by itself, and any multiple
    of it could be added to the value. A reflecting edge has no such solution, and its error dies out with distance.
    With no discounting a constant is such a shape, and the edge pays what a path that never ends is paid: nothing.
    """
    equation = probe.equation
    edge, stationary = equation.edges[side], equation.horizon == math.inf
    is_open = edge == Linear() and stationary and not equation.controls
    if not (edge == Asymptote() or is_open):
        return edge
    end = (equation.axis.lower, equation.axis.upper)[side]
    if stationary and limit != end and not probe.terms(0.0, np.array([end]))[2, 0]:
        return Dirichlet(0.0, far=True)
    near = end + (probe.states[-side] - end) * np.array([0.0, 0.1, 0.2])
    first, second, third = probe.call(guess, near).tolist()
    is_monotone = first < second < third or first > second > third
    if not stationary or math.isfinite(limit):
        return Asymptote(guess) if is_monotone and callable(guess) else edge
    # Impulses give the value another shape than that of the rewards.
    if (
        is_monotone
        and callable(guess)
        and not equation.impulse
        and (equation.controls or _is_discounted(probe, guess, side))
    ):
        return Asymptote(guess)
    return Neumann(0.0, far=True)


def _is_discounted(probe: Probe, shape: Callable[[Array], Array], side: int) -> bool:
    """Whether the shape, far past the end, is expected to grow more slowly than it is discounted."""
    axis = probe.equation.axis
    far = (axis.lower, axis.upper)[side] + (2 * side - 1) * 30 * (axis.upper - axis.lower)
    step = 1e-3 * abs(far)
    below, here, above = probe.call(shape, far + step * np.array([-1.0, 0.0, 1.0]))
    drift, volatility, discount = probe.terms(0.0, np.array([far]))[:3, 0]
    growth = drift * (above - below) / (2 * step) + 0.5 * volatility**2 * (above + below - 2 * here) / step**2
    return bool(here and growth / here < (1 - _LEAST_NET_DISCOUNT) * discount)
