"""The forward equation on one grid: probabilities move by the transpose of the chain's generator."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError
from pdesolve.distributions.chain import Chain, Generator, scaled
from pdesolve.grids.spec import GridLevel
from pdesolve.grids.time import SAME_TIME, time_grid

# Each round of inverse iteration is an implicit step of so many years.
_ENDLESS, _MOST_ROUNDS, _SETTLED = 1e7, 12, 1e-10


def probabilities(chain: Chain, level: GridLevel, t: float) -> Array:
    """Those of the running paths and of the stopped ones at each node, once all that happens at `t` is past.

    The start must lie outside today's stopping region.
    """
    start = np.array(chain.equation.start, float).reshape(-1, 1)
    masses = chain.arrivals(start).toarray()[0]
    if t == math.inf:
        return _stationary(chain, masses)
    timetable = chain.solved._timetable
    dates = {float(timetable.time.times[index]): index for index in (*timetable.dates, *timetable.moves)}
    dates = {date: index for date, index in dates.items() if date <= t * (1 + SAME_TIME)}
    if 0.0 in dates and timetable.last in timetable.impulses:
        masses = _intervened(chain, masses, 0.0)
    # Time runs the other way, so the damped steps follow the start and each date.
    grid = level.grid.model_copy(update={"scheme": "bdf2", "time_spacing": "uniform", "damping": 2})
    kinks, breaks = t - np.array([*dates, chain.equation.exercise_from]), t - np.array(chain.equation.breaks)
    time = time_grid(t, replace(level, grid=grid), kinks, breaks)
    events = {int(time.index([t - date])[0]): index for date, index in dates.items() if date > 0}
    stepper, before = _Implicit(chain.size), masses
    for stage, weights in enumerate(zip(time.implicit, time.explicit, time.history, strict=True)):
        generator, (implicit, explicit, history) = chain.generator(t - time.coefficient_times[stage]), weights
        after = stepper.solve(generator, implicit, masses + history * (masses - before))
        masses, before = 2 * after - masses if explicit else after, masses
        if stage + 1 in events:
            masses = _on_date(chain, masses, events[stage + 1])
    return masses


class _Implicit:
    """Solves (1 − step · generatorᵀ) p = known, and keeps the factors while they hold.

    Jumps fill the matrix in. Where a step holds few, they are left to a fixed-point iteration instead.
    """

    def __init__(self, size: int) -> None:
        self.size, self._step = size, 0.0
        self._generator: Generator | None = None

    def solve(self, generator: Generator, step: float, known: Array) -> Array:
        size, (flows, rates, landings) = self.size, generator
        expected = step * rates.max()
        if generator is not self._generator or abs(step - self._step) > 1e-10 * step:
            flows = step * (flows + landings @ scipy.sparse.diags_array(rates) if expected > 1 else flows)
            system = (scipy.sparse.eye_array(size) - flows[:size]).tocsc()
            self._factors = scipy.sparse.linalg.splu(system, "MMD_AT_PLUS_A")  # The pattern is all but symmetric.
            self._stopping, self._generator, self._step = flows[size:], generator, step
        running = known[:size]
        iterates = 0 < expected <= 1
        for _ in range(math.ceil(math.log(_SETTLED) / math.log(expected / (1 + expected))) if iterates else 1):
            given = known + landings @ (step * rates * running) if iterates else known
            running = self._factors.solve(given[:size])
        return np.concatenate([running, given[size:] + self._stopping @ running])


def _stationary(chain: Chain, masses: Array) -> Array:
    stepper, generator = _Implicit(chain.size), chain.generator(0.0)
    for _ in range(_MOST_ROUNDS):
        masses, before = stepper.solve(generator, _ENDLESS, masses), masses
        masses /= masses.sum()
        if np.abs(masses - before).sum() < _SETTLED:
            return masses
    raise ConvergenceError("The probabilities do not settle.")


def _on_date(chain: Chain, masses: Array, index: int) -> Array:
    """The events of solver.events, transposed and so in the other order."""
    timetable, equation = chain.solved._timetable, chain.equation
    t, (x, *second) = float(timetable.time.times[index]), chain.states
    for barrier in timetable.knock_outs.get(index, ()):
        masses = _stopped(masses, 1 - _share_between(chain, barrier.lower, barrier.upper))
    for party in equation._parties if index and index in timetable.dates else ():
        lower, upper = chain.runs(party.name, t - timetable.time.nudge * equation._stops_any_time)
        masses = _stopped(masses, _share_between(chain, lower, upper).sum(axis=0).clip(max=1))
    if index in timetable.impulses:
        masses = _intervened(chain, masses, t)
    if index in timetable.jumps:
        masses = _moved(masses, chain.arrivals([timetable.moved(index, x), *second]))
    return masses


def _intervened(chain: Chain, masses: Array, t: float) -> Array:
    sizes, taken = chain.kept_impulse(t)
    return _moved(
        masses, scaled(taken, chain.after_impulse(t, sizes)) + scaled(1 - taken, chain.arrivals(chain.states))
    )


def _share_between(chain: Chain, lower: Any, upper: Any) -> Array:
    """Of each node's cell."""
    left, right = (np.resize(own, chain.size) for own in cells(chain.mesh.nodes))
    return np.nan_to_num((np.minimum(right, upper) - np.maximum(left, lower)).clip(0) / (right - left))


def cells(nodes: Array) -> tuple[Array, Array]:
    middles = 0.5 * (nodes[1:] + nodes[:-1])
    return np.append(nodes[0], middles), np.append(middles, nodes[-1])


def _stopped(masses: Array, share: Array) -> Array:
    running, stopped = masses.reshape(2, -1)
    return np.concatenate([running * (1 - share), stopped + running * share])


def _moved(masses: Array, arrivals: Any) -> Array:
    running, stopped = masses.reshape(2, -1)
    return arrivals.T @ running + np.concatenate([0 * running, stopped])
