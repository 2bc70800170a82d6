"""A check of an equilibrium from its definition: no self gains by deviating for one short interval.

It uses none of the solver's stencils or derivatives of the objective. The state is moved over the interval by
Gauss-Hermite quadrature, and the mean and variance are combined by the law of total variance.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Field
from pdesolve.core.arrays import Array
from pdesolve.equations.equilibrium import EquilibriumEquation
from pdesolve.equations.hamiltonian import Chooser

_TIMES, _STATES = 12, 41
_INTERVAL = 1e-5  # As a share of the horizon.
_STEPS = np.outer([-1, 1], 2.0 ** np.arange(-9, 2)).reshape(-1, 1)
_SHOCKS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_ODDS = _WEIGHTS / _WEIGHTS.sum()


def deviation_fields(
    equation: EquilibriumEquation, times: Array, nodes: Array, moments: Array, policies: Mapping[str, Array]
) -> dict[str, Field]:
    """The most that the objective gains at some times and states, a year and as a share of its size."""
    rows = np.unique(np.searchsorted(times, np.linspace(0, 0.95 * equation.horizon, _TIMES)).clip(max=len(times) - 2))
    columns = np.unique(np.linspace(2, len(nodes) - 3, _STATES).round().astype(int))
    gains = np.zeros((len(rows), len(columns)))
    for place, row in enumerate(rows):
        row += times[row + 1] - times[row] < 1e-9 * equation.horizon  # Just after a jump, not just before.
        gap = times[row + 1] - times[row]
        interval = min(_INTERVAL * equation.horizon, gap)
        now, later = moments[:, row].T, moments[:, row + 1].T
        after = scipy.interpolate.CubicSpline(nodes, now + interval / gap * (later - now), extrapolate=False)
        chooser = Chooser.of(equation, float(times[row]) + 1e-3 * interval, nodes[columns])
        own = [policy[row, columns] for policy in policies.values()]
        staying = _objective(equation.objective, chooser, own, 1, after, interval)[0]
        size = np.maximum(np.abs(staying), np.nanmedian(np.abs(staying))) + 1e-300
        for k in range(len(own)):
            tries = _deviations(chooser, k, own[k])
            found = _objective(
                equation.objective, chooser, [*own[:k], tries, *own[k + 1 :]], len(tries), after, interval
            )
            # A deviation that leaves the domain cannot be valued, and is NaN.
            gains[place] = np.fmax(gains[place], np.fmax.reduce(found - staying) / (size * interval))
    along = ("check_time", "check_state")
    return {
        "check_time": Field(times[rows], along[:1], "time", "years"),
        "check_state": Field(nodes[columns], along[1:], equation.axis.label, equation.axis.unit),
        "deviation_gain": Field(gains, along, "gain from the best deviation", "share of the value a year"),
    }


def _deviations(chooser: Chooser, k: int, own: Array) -> Array:
    """Values from very near the equilibrium's own out to the limits."""
    (lower, upper), choices = chooser.limits[k], chooser.controls[k].choices
    if choices is not None:
        return np.asarray(choices, dtype=float)[:, None] + 0 * own
    unbounded = np.where(np.abs(own) > 1e-50, np.abs(own), np.abs(chooser.x) + 1.0)
    return np.clip(own + np.where(np.isfinite(upper - lower), upper - lower, unbounded) * _STEPS, lower, upper)


def _objective(
    objective: Any, chooser: Chooser, controls: list[Array], count: int, after: Any, interval: float
) -> Array:
    """The objective when `controls` are held for the interval and the equilibrium is followed from then on."""
    drift, volatility, discount, source = chooser.terms(controls, count)
    moved = chooser.x + drift * interval + volatility * np.sqrt(interval) * _SHOCKS[:, None, None]
    means, variances = np.moveaxis(after(moved), -1, 0)
    mean = np.tensordot(_ODDS, means, 1)
    variance = np.tensordot(_ODDS, variances + (means - mean) ** 2, 1).clip(0)
    kept = np.exp(-discount * interval)
    return objective(chooser.t, chooser.x, source * interval + kept * mean, kept**2 * variance) + 0 * mean
