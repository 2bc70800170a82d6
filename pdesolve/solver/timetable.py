"""When things happen: the time grid of an equation, and its dates of exercise and of jumps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.core.arrays import NEVER, Array, evaluate
from pdesolve.equations.base import Equation
from pdesolve.equations.moves import Jump, KnockOut
from pdesolve.grids.mesh import Mesh
from pdesolve.grids.spec import GridLevel
from pdesolve.grids.time import SAME_TIME, time_grid


class Timetable:
    """Positions in `time.times`, which runs from the horizon back to today.

    Attributes
    ----------
    dates
        Where stopping leaves a kink: on the given dates or, if it is always allowed, where the obstacle or the
        state jumps.
    moves
        Where the state jumps, may be knocked out, or may be given an impulse.
    closes
        The stages before this one are constrained by the obstacle.
    """

    def __init__(self, equation: Equation, mesh: Mesh, level: GridLevel, few_steps: bool) -> None:
        opens, any_time, impulse_times = equation.exercise_from, equation._stops_any_time, equation._impulse_times
        jump_times, barrier_times = [jump.time for jump in equation.jumps], [own.time for own in equation.knock_outs]
        dates = () if equation.exercise_times is None else equation.exercise_times
        if any_time:
            dates = [*jump_times, *impulse_times, *(_obstacle_jumps(equation, mesh) if len(equation.breaks) else ())]
        if opens:
            dates = [date for date in dates if date >= opens - SAME_TIME * equation.horizon]
        kinks = [*dates, *jump_times, *impulse_times, *barrier_times, *([opens] if opens else ())]
        self.time = time = time_grid(equation.horizon, level, kinks, equation.breaks, few_steps)
        self.last = len(time.times) - 1
        self.dates: set[int] = set()
        self.impulses: set[int] = set()
        self.jumps: dict[int, list[Jump]] = {}
        self.knock_outs: dict[int, list[KnockOut]] = {}
        if kinks:
            self.dates, self.impulses = set(self._indices(dates)), set(self._indices(impulse_times))
            for jump, index in zip(equation.jumps, self._indices(jump_times), strict=True):
                self.jumps.setdefault(index, []).append(jump)
            for barrier, index in zip(equation.knock_outs, self._indices(barrier_times), strict=True):
                self.knock_outs.setdefault(index, []).append(barrier)
        self.moves = {*self.jumps, *self.knock_outs, *self.impulses}
        self.closes = 0 if not any_time else self._indices([opens])[0] if opens > 0 else self.last
        self.stops_at_horizon = any_time or 0 in self.dates
        self.pastes_today = any_time and self.closes == self.last

    def _indices(self, times: Sequence[float]) -> list[int]:
        return self.time.index(times).tolist() if len(times) else []

    def paid(self, index: int, points: Array) -> Any:
        """What the jumps at `index` pay at these states."""
        total: Any = 0.0
        jumps = self.jumps.get(index, ())
        if not any(jump.reward for jump in jumps):
            return total
        for jump in jumps:
            total = total + evaluate("a jump's reward", jump.reward, x=points)
            points = np.broadcast_to(evaluate("jump", jump.to, x=points), points.shape)
        return total

    def moved(self, index: int, points: Array) -> Array:
        """Where the jumps at `index` take these states."""
        for jump in self.jumps.get(index, ()):
            points = np.broadcast_to(evaluate("jump", jump.to, x=points), points.shape)
        return points


def _obstacle_jumps(equation: Equation, mesh: Mesh) -> Sequence[float]:
    """The breaks at which an obstacle jumps."""
    breaks = [float(time) for time in equation.breaks if 0 < time < equation.horizon]
    if not breaks:
        return []
    probes, nudge = replace(mesh, nodes=mesh.nodes[:: max(1, len(mesh.nodes) // 8)]), 0.1 * SAME_TIME * equation.horizon
    found: list[float] = []
    for name, reward, _ in equation._parties:
        before, after = (probes.over_time(name, reward, np.add(breaks, shift)) for shift in (-nudge, nudge))
        size = np.abs(after) + np.abs(after[:, :1]) % NEVER
        if mesh.lanes is not None:  # On some lane a smooth obstacle may be passing through 0.
            size = size + (np.abs(after) % NEVER).max(axis=-1, keepdims=True)
        jumped = np.abs(after - before) > 1e-7 * size
        found += np.compress(jumped.reshape(len(breaks), -1).any(axis=1), breaks).tolist()
    return found
