"""A check of an equilibrium from its definition: no self gains by deviating for one short interval.

It uses none of the solver's stencils or derivatives of the objective. The states are moved over the interval by
Gauss-Hermite quadrature. Expectations are then averaged, and a variance follows the law of total variance. No control
moves the chance of a switch of regime, so each regime is checked by itself.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Field
from pdesolve.core.arrays import Array
from pdesolve.equations.hamiltonian import Chooser
from pdesolve.grids.mesh import Mesh

_TIMES = 12
# With one axis and with two: the states that are checked along each, and the nodes of the quadrature.
_STATES, _SHOCKS = (41, 9), (5, 3)
_INTERVAL = 1e-5  # As a share of the horizon.
_STEPS = np.outer([-1, 1], 2.0 ** np.arange(-9, 2)).reshape(-1, 1)


def deviation_fields(
    equation: Any, times: Array, mesh: Mesh, surfaces: Array, policies: Mapping[str, Array]
) -> dict[str, Field]:
    """The most that the objective gains at some times and states, a year and as a share of its size."""
    rows = np.unique(np.searchsorted(times, np.linspace(0, 0.95 * equation.horizon, _TIMES)).clip(max=len(times) - 2))
    axes = [equation.axis, equation.path_axis] if equation._spans_plane else [equation.axis]
    places = [_checked(nodes, axis, _STATES[len(axes) - 1]) for nodes, axis in zip(mesh.axes, axes, strict=False)]
    places += [np.arange(len(regimes)) for regimes in mesh.axes[len(axes) :]]
    numbers = tuple(own.ravel() for own in np.meshgrid(*places, indexing="ij"))
    states = [nodes[own] for nodes, own in zip(mesh.axes, numbers, strict=True)]
    gains = np.zeros((len(rows), len(states[0])))
    for place, row in enumerate(rows):
        row += times[row + 1] - times[row] < 1e-9 * equation.horizon  # Just after a jump, not just before.
        gap = times[row + 1] - times[row]
        interval = min(_INTERVAL * equation.horizon, gap)
        now, later = (np.moveaxis(surfaces[:, own], 0, -1) for own in (row, row + 1))
        after = _spline(mesh.axes, len(axes), now + interval / gap * (later - now))
        chooser = Chooser.of(equation, float(times[row]) + 1e-3 * interval, *states)
        objective = partial(_objective, equation, chooser, after, interval)
        own = [policy[row][numbers] for policy in policies.values()]
        staying = objective(own, 1)[0]
        size = np.maximum(np.abs(staying), np.nanmedian(np.abs(staying))) + 1e-300
        for k in range(len(own)):
            tries = _deviations(chooser, k, own[k])
            found = objective([*own[:k], tries, *own[k + 1 :]], len(tries))
            # A deviation that leaves the domain cannot be valued, and is NaN.
            gains[place] = np.fmax(gains[place], np.fmax.reduce(found - staying) / (size * interval))
    fields = {"check_time": Field(times[rows], ("check_time",), "time", "years")}
    for name, nodes, own, axis in zip(equation._state_names, mesh.axes, places, axes, strict=False):
        fields[f"check_{name}"] = Field(nodes[own], (f"check_{name}",), axis.label, axis.unit)
    along, gains = (*fields, *equation._state_names[len(axes) :]), gains.reshape(len(rows), *map(len, places))
    return fields | {"deviation_gain": Field(gains, along, "gain from the best deviation", "share of the value a year")}


def _checked(nodes: Array, axis: Any, count: int) -> Any:
    """The numbers of some nodes on the equation's own axis, clear of the edges."""
    first, last = nodes.searchsorted([axis.lower, axis.upper]).clip(2, len(nodes) - 3)
    return np.unique(np.linspace(first, last, count).round().astype(int))


def _spline(axes: list[Array], continuous: int, values: Array) -> Callable[[Array], Array]:
    """Cubic along the axes that are continuous, and linear across regimes, so that it has each one's own values."""
    knots, degrees = [], tuple(3 if axis < continuous else 1 for axis in range(len(axes)))
    for axis, (nodes, degree) in enumerate(zip(axes, degrees, strict=True)):
        along = scipy.interpolate.make_interp_spline(nodes, values, degree, axis=axis)
        values = np.moveaxis(along.c, 0, axis)
        knots.append(along.t)
    return scipy.interpolate.NdBSpline(tuple(knots), np.ascontiguousarray(values), degrees, extrapolate=False)


def _deviations(chooser: Chooser, k: int, own: Array) -> Array:
    """Values from very near the equilibrium's own out to the limits."""
    (lower, upper), choices = chooser.limits[k], chooser.controls[k].choices
    if choices is not None:
        return np.asarray(choices, dtype=float)[:, None] + 0 * own
    unbounded = np.where(np.abs(own) > 1e-50, np.abs(own), np.abs(chooser.x) + 1.0)
    return np.clip(own + np.where(np.isfinite(upper - lower), upper - lower, unbounded) * _STEPS, lower, upper)


def _objective(
    equation: Any, chooser: Chooser, after: Any, interval: float, controls: list[Array], count: int
) -> Array:
    """The objective when `controls` are held for the interval and the equilibrium is followed from then on."""
    terms, noises = chooser.terms(controls, count), 1 + equation._spans_plane
    points, odds = np.polynomial.hermite_e.hermegauss(_SHOCKS[noises - 1])
    odds = np.prod(list(product(odds / odds.sum(), repeat=noises)), axis=1)
    shocks = np.transpose(list(product(points * np.sqrt(interval), repeat=noises)))[:, :, None, None]
    moved = [chooser.x + terms[0] * interval + terms[1] * shocks[0], *chooser.states[1:]]
    if equation._spans_plane:
        noise = terms[6] * shocks[0] + np.sqrt(1 - terms[6] ** 2) * shocks[1]
        moved[1] = moved[1] + terms[4] * interval + terms[5] * noise
    later = np.moveaxis(after(np.stack(np.broadcast_arrays(*moved), axis=-1)), -1, 0)
    means, values = np.tensordot(later, odds, (1, 0)), []
    for rewards, mean in zip(equation._rewards, means, strict=False):
        discount, source = (
            own(chooser.t, *chooser.states, *controls) if callable(own) else own
            for own in (rewards.discount, rewards.source)
        )
        values.append(source * interval + np.exp(-discount * interval) * mean)
    if equation._has_variance:
        variance = np.tensordot(odds, later[1] + (later[0] - means[0]) ** 2, 1).clip(0)
        values.append(np.exp(-2 * discount * interval) * variance)
    return equation.objective(chooser.t, *chooser.states, *values) + 0 * means[0]
