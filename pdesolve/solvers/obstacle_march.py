"""Taking a LinearEquation from its horizon back to today, event by event."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, evaluate, tabulate
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.core.limits import MAX_WORK
from pdesolve.grids.averaging import cell_averages
from pdesolve.grids.edges import Dirichlet, Edge, Linear, Neumann
from pdesolve.grids.spec import Resolution
from pdesolve.grids.time import SAME_TIME, time_grid
from pdesolve.solvers.obstacle_solution import LinearSolution
from pdesolve.solvers.reading import interpolate

if TYPE_CHECKING:
    from pdesolve.solvers.obstacle import Jump, LinearEquation

# Coefficients are tabulated for this many nodes times stages at once: it bounds memory and lets Ctrl-C in.
_BLOCK = 2**16
_KEPT_TIMES = np.linspace(0, 1, 101)
_MOST_KEPT_DATES = 1000
_NO_SHIFTS, _NO_OBSTACLE = np.empty((1, 0, 3, 0)), np.empty((0, 0))
LCP_CODES = {"auto": 0, "psor": 1, "direct": 2, "policy": 3}
EDGE_CODES = {Linear: 0, Dirichlet: 1, Neumann: 2}


class March:
    """The state of one solve."""

    def __init__(self, equation: "LinearEquation", resolution: Resolution) -> None:
        self.equation, self.grid = equation, resolution.grid
        self.edges = self.grid.edges(equation.edges)
        self.nodes = equation.axis.nodes(resolution, equation.kinks, (self.edges[0].far, self.edges[1].far))
        self.continuous = equation.obstacle is not None and equation.exercise_times is None
        self.opens = equation.exercise_from - SAME_TIME * equation.horizon

        dates = self._dates()
        jump_times = [jump.time for jump in equation.jumps]
        self.time = time_grid(
            equation.horizon, resolution, [*dates, *jump_times, equation.exercise_from], equation.breaks
        )
        if len(self.nodes) * self.time.steps > MAX_WORK:
            raise InputError(f"This grid is past the limit of {MAX_WORK:.0e} nodes times steps. Use fewer dates.")
        self.dates = set(self.time.index(dates).tolist()) if dates else set()
        self.jumps: dict[int, list[Jump]] = {}
        for jump in equation.jumps:
            self.jumps.setdefault(int(self.time.index([jump.time])[0]), []).append(jump)
        self.coefficient_times = self.time.coefficient_times

        size = len(self.nodes)
        tangents = 1 + len(equation.sensitivities) if self.continuous or equation.sensitivities else 0
        self.states = np.zeros((3, 1 + tangents, size))
        # The same march with stopping forbidden, if asked for.
        self.unstopped = np.zeros((3, 1, size)) if equation.without_stopping else None
        self.active = np.zeros(size, bool)
        self.region_times: list[Array] = []
        self.regions: list[Array] = []
        self.passes = 0

        stages = len(self.time.times)
        self.keep = np.arange(stages)
        self.kept_times = self.time.times
        if stages > 2 * len(_KEPT_TIMES):
            kept = np.zeros(stages, bool)
            kept[self.time.index(_KEPT_TIMES * equation.horizon)] = True
            kept[sorted(self.dates)[:: 1 + len(self.dates) // _MOST_KEPT_DATES]] = True
            self.kept_times, self.keep = self.time.times[kept], np.where(kept, np.cumsum(kept) - 1, -1)
        self.surface = np.empty((len(self.kept_times), size))

    def run(self) -> LinearSolution:
        equation, last = self.equation, len(self.time.times) - 1
        self._start()
        first_closed = int(self.time.index([equation.exercise_from])[0]) if equation.exercise_from > 0 else last
        for first, stop in pairwise(sorted({0, first_closed, last, *self.dates, *self.jumps})):
            if first:
                self._event(first)
            block = max(1, _BLOCK // len(self.nodes))
            for begin in range(first, stop, block):
                self._advance(begin, min(begin + block, stop), self.continuous and begin < first_closed)
        if not np.isfinite(self.states[0]).all():
            raise ConvergenceError(
                f"The value is not finite on {len(self.nodes)} nodes and {self.time.steps} steps. Check that the "
                "model has a finite value, or use more steps."
            )
        return self._solution(exercisable_today=last in self.dates or (self.continuous and first_closed == last))

    def _dates(self) -> list[float]:
        """The times at which exercise leaves a kink: given dates, or those at which the obstacle jumps."""
        equation = self.equation
        if not self.continuous:
            times = [] if equation.exercise_times is None else list(equation.exercise_times)
        else:
            times = [jump.time for jump in equation.jumps]
            if len(equation.breaks):
                breaks = np.asarray(equation.breaks, dtype=float)
                breaks = breaks[(breaks > 0) & (breaks < equation.horizon)]
                nudge, probes = 0.1 * SAME_TIME * equation.horizon, self.nodes[:: len(self.nodes) // 8]
                before, after = (self._obstacle(breaks + shift, probes) for shift in (-nudge, nudge))
                jumped = (np.abs(after - before) > 1e-7 * (np.abs(after) + np.abs(after[:, :1]))).any(axis=1)
                times += breaks[np.broadcast_to(jumped, breaks.shape)].tolist()
        return [time for time in times if time >= self.opens]

    def _obstacle(self, times: Any, points: Array) -> Array:
        assert self.equation.obstacle is not None
        return tabulate("obstacle", self.equation.obstacle, np.array(times, ndmin=1), points)

    def _moved(self, index: int, points: Array) -> Array:
        for jump in self.jumps.get(index, ()):
            points = np.broadcast_to(evaluate("jump", jump.to, x=points), points.shape)
        return points

    def _start(self) -> None:
        """The terminal value, averaged over cells."""
        equation, size = self.equation, len(self.nodes)
        stops_before = self.continuous or (0 in self.jumps and 0 in self.dates)

        def terminal(samples: Array) -> Array:
            points = np.concatenate([samples, self.nodes])  # One call serves the averages and the surface.
            values = np.empty((2, len(points)))
            values[:] = evaluate("terminal", equation.terminal, x=self._moved(0, points))
            if stops_before:
                np.maximum(values[0], self._obstacle(equation.horizon - self.time.nudge, points)[0], out=values[0])
            self.surface[0] = values[0, -size:]
            return values[:, :-size]

        self.states[0, 0], unstopped = cell_averages(terminal, self.nodes, equation.kinks)
        if self.unstopped is not None:
            self.unstopped[0, 0] = unstopped

    def _event(self, index: int) -> None:
        """Go from just after `times[index]` to just before it."""
        state, time, nudge = self.states[0], self.time.times[index], self.time.nudge
        self.active[:] = False
        if self.continuous:
            state[0] += state[1]
            state[1] = 0.0
        if index in self.jumps:
            for row in [*state, *(() if self.unstopped is None else self.unstopped[0])]:
                row[:] = self._before_jump(index, partial(interpolate, self.nodes, row))
        if index in self.dates:
            if self.continuous:
                reward = self._obstacle(time - nudge, self.nodes)[0]
            else:
                reward = self._obstacle(time + nudge, self._moved(index, self.nodes))[0]
                if index in self.jumps:
                    reward = np.maximum(reward, self._obstacle(time - nudge, self.nodes)[0])
            if self.keep[index] >= 0:
                self.surface[self.keep[index]] = np.maximum(state[0], reward)
            region = np.empty((1, 4))
            kernels.contact.exercise(self.nodes, state[0], reward, state[1:], region[0])
            self.region_times.append(np.array([time - nudge if self.continuous or index in self.jumps else time]))
            self.regions.append(region)

    def _before_jump(self, index: int, after: Callable[[Array], Array]) -> Array:
        values = after(self._moved(index, self.nodes))
        kinks = [kink for jump in self.jumps[index] for kink in jump.kinks if self.nodes[0] < kink < self.nodes[-1]]
        if kinks:
            cells = [np.argmin(np.abs(self.nodes - kink)) for kink in kinks]
            values[cells] = cell_averages(lambda x: after(self._moved(index, x)), self.nodes, kinks)[cells]
        return values

    def _advance(self, first: int, stop: int, constrained: bool) -> None:
        equation, time, nodes = self.equation, self.time, self.nodes
        middles, ends = self.coefficient_times[first:stop], time.times[first + 1 : stop + 1]
        tables = tuple(
            tabulate(name, getattr(equation, name), middles, nodes)
            for name in ("drift", "volatility", "discount", "source")
        )
        implicit = time.implicit[first:stop]
        time.check_discount(tables[2], first, stop)
        regions = np.empty((stop - first, 4))
        march = partial(
            kernels.marching.march,
            nodes,
            (implicit, time.explicit[first:stop], time.history[first:stop]),
            tables,
            (EDGE_CODES[type(self.edges[0])], EDGE_CODES[type(self.edges[1])]),
            self._edge_values(middles, ends),
            LCP_CODES[self.grid.lcp],
            self.grid.relaxation or 0.0,
            regions,
            self.surface,
        )
        if self.unstopped is not None:
            march(_NO_SHIFTS, _NO_OBSTACLE, self.unstopped, np.zeros(len(nodes), bool), np.full(stop - first, -1))
        obstacle = self._obstacle(ends + time.nudge, nodes) if constrained else _NO_OBSTACLE
        passes = march(
            self._shifts(middles, tables[1]), obstacle, self.states, self.active, self.keep[first + 1 : stop + 1]
        )
        if passes < 0:
            cause = "the exercise region is not one run of nodes" if self.grid.lcp == "direct" else "it stalled"
            raise ConvergenceError(
                f"The {self.grid.lcp} complementarity solver failed at t = {ends[-1 - passes]:.6g}: {cause}. "
                'Set lcp = "policy" in the grid, or use more steps.'
            )
        self.passes += passes
        if constrained:
            self.region_times.append(ends)
            self.regions.append(regions)

    def _shifts(self, times: Array, volatility: Array) -> Array:
        shifts = np.zeros((1, len(self.equation.sensitivities), 3, len(self.nodes)))
        for column, (name, shift) in enumerate(self.equation.sensitivities.items()):
            for row, part in enumerate(shift):
                if part:
                    table = tabulate(f"sensitivity {name}", part, times, self.nodes)
                    table = table * volatility if row == 1 else table
                    if len(table) > len(shifts):
                        shifts = np.repeat(shifts, len(table), axis=0)
                    shifts[:, column, row] = table
        return shifts

    def _edge_values(self, middles: Array, ends: Array) -> Array:
        values = np.zeros((2, len(ends)))
        for row, edge, end, inner in ((0, self.edges[0], 0, 1), (1, self.edges[1], -1, -2)):
            if not isinstance(edge, Linear):
                times = ends if isinstance(edge, Dirichlet) else middles
                name = f"the {('lower', 'upper')[row]} edge"
                values[row] = evaluate(name, self._edge_data(edge, end, inner), t=times, x=self.nodes[end])
        return values

    def _edge_data(self, edge: Edge, end: int, inner: int) -> Coefficient:
        terminal, nodes = self.surface[0], self.nodes
        if isinstance(edge, Dirichlet):
            return float(terminal[end]) if edge.value is None else edge.value
        assert isinstance(edge, Neumann)
        return (
            float((terminal[end] - terminal[inner]) / (nodes[end] - nodes[inner])) if edge.slope is None else edge.slope
        )

    def _solution(self, exercisable_today: bool) -> LinearSolution:
        state = self.states[0]
        values = state[0] + state[1] if self.continuous else state[0]
        reward = self._obstacle(self.time.nudge, self.nodes)[0] if exercisable_today else None
        if reward is not None and self.continuous:
            kernels.contact.pasting_region(self.nodes, values, reward, self.active, self.regions[-1][-1])
        elif reward is not None:
            self.surface[-1] = np.maximum(values, reward)
            self.region_times.append(np.zeros(1))
            self.regions.append(np.empty((1, 4)))
            kernels.contact.exercise(self.nodes, values.copy(), reward, state[1:].copy(), self.regions[-1][0])
        stats: dict[str, Any] = {"nodes": len(self.nodes), "steps": self.time.steps}
        if self.continuous:
            stats |= {"lcp": self.grid.lcp, "lcp_passes": self.passes}
        undamped = self.grid.scheme == "crank-nicolson" and not self.grid.damping
        return LinearSolution(
            equation=self.equation,
            nodes=self.nodes,
            values=values,
            sensitivities=dict(zip(self.equation.sensitivities, state[2:], strict=True)),
            active=self.active,
            exercisable_today=exercisable_today,
            times=self.kept_times[::-1],
            surface=self.surface[::-1],
            region_times=np.concatenate([*self.region_times, np.empty(0)])[::-1],
            regions=np.concatenate([*self.regions, np.empty((0, 4))])[::-1],
            stats=stats,
            unstopped=None if self.unstopped is None else self.unstopped[0, 0],
            warnings=[_UNDAMPED] if undamped and (len(self.equation.kinks) or self.dates) else [],
        )


_UNDAMPED = "Crank-Nicolson without damping can ring at a kink and spoil derivatives. Set damping = 2 in the grid."
