"""Taking a PathEquation from its horizon back to today."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.core.limits import MAX_WORK
from pdesolve.grids.spec import Resolution, TooCoarse
from pdesolve.grids.time import SAME_TIME, time_grid
from pdesolve.solvers.obstacle import LinearEquation
from pdesolve.solvers.obstacle_march import EDGE_CODES, LCP_CODES
from pdesolve.solvers.obstacle_solution import LinearSolution
from pdesolve.solvers.path_solution import PathSolution
from pdesolve.solvers.path_tables import Layout

if TYPE_CHECKING:
    from pdesolve.solvers.path import PathEquation

_NAMES = ("drift", "volatility", "path_drift", "discount", "source", "obstacle")
# Nodes times stages in one table of a coefficient, and in one call of the kernel, which lets Ctrl-C in.
_TABLE, _CALL = 2**19, 2**25
# Nodes times path nodes: the state and the tables then take about 1 GB.
_LARGEST_PLANE = 8_000_000
_DEFAULT_PATH_NODES, _FEWEST_PATH_NODES = 16, 4
_KEPT_TIMES, _KEPT_CELLS, _KEPT_PATH_CELLS = 120, 160, 30


class PathMarch:
    """The state of one solve."""

    def __init__(self, equation: "PathEquation", resolution: Resolution) -> None:
        self.equation, self.grid = equation, resolution.grid
        edges = self.grid.edges(equation.edges)
        self.nodes = equation.axis.nodes(resolution, equation.kinks, (edges[0].far, edges[1].far))
        count = self.grid.path_nodes or _DEFAULT_PATH_NODES
        along = resolution
        if not equation.refine_path:
            along, count = Resolution(self.grid), min(count, _DEFAULT_PATH_NODES)
        self.path_nodes = equation.path_axis.nodes(along, [equation.start[1]], count=count)
        if len(self.path_nodes) < _FEWEST_PATH_NODES:
            raise TooCoarse

        self.continuous = equation.obstacle is not None and equation.exercise_times is None
        opens = equation.exercise_from - SAME_TIME * equation.horizon
        dates = [equation.horizon] if self.continuous else equation.exercise_times
        dates = [time for time in (() if dates is None else dates) if time >= opens]
        self.time = time_grid(equation.horizon, resolution, [*dates, equation.exercise_from], equation.breaks)
        plane = len(self.nodes) * len(self.path_nodes)
        if plane > _LARGEST_PLANE or plane * self.time.steps > MAX_WORK:
            raise InputError(
                f"A grid of {plane:,} nodes and {self.time.steps:,} steps is past the limit of {_LARGEST_PLANE:,} "
                f"nodes or {MAX_WORK:.0e} nodes times steps. Use fewer nodes or dates, or a larger tol."
            )
        self.dates = set(self.time.index(dates).tolist())
        self.closes = int(self.time.index([equation.exercise_from])[0]) if self.continuous else 0
        self.layout = Layout(equation, self.nodes, self.path_nodes, edges)
        self._allocate()

        self.kept_nodes = _sample(len(self.nodes), _KEPT_CELLS)
        self.kept_lanes = _sample(len(self.path_nodes), _KEPT_PATH_CELLS)
        self.kept = {index: row for row, index in enumerate(self._kept_stages()[::-1].tolist())}
        self.surface = np.empty((len(self.kept), len(self.kept_nodes), len(self.kept_lanes)))
        self.regions: dict[int, Array] = {}
        self.settled = 0

    def _allocate(self) -> None:
        kernel, layout, time = kernels.path_march, self.layout, self.time
        size, width, vector = len(self.nodes), len(layout.path_nodes), kernels.lanes.LANES
        self.state = kernels.lanes.workspace(kernel.PLANES, size * width // vector)
        planes = self.state[:, : size * width].reshape(kernel.PLANES, size, width)
        self.values, self.factors = planes[kernel.NOW], planes[kernel.RATIO : kernel.LOWER + 1]
        self.scratch = kernels.lanes.workspace(kernel.SCRATCH_ROWS, 3 * (width // vector + 1))
        rows = self.scratch[:, width + vector :][:, :width]
        rows[kernel.POSITION] = np.where(np.arange(width) < layout.lanes, np.arange(width), np.inf)
        rows[kernel.DENSITY], self.failed = layout.density(), rows[kernel.FAILED]
        lengths = -np.diff(time.times)
        self.scheme = np.pad(np.column_stack([time.implicit, time.explicit, time.history, lengths]), ((0, 1), (0, 0)))
        self.geometry, self.terminal, self.longest = layout.geometry(), layout.terminal(), float(lengths.max())
        own, middles = time.coefficient_times, time.times[1:] + 0.5 * lengths
        self.table_times = [own, own, middles, own, own, time.times[1:] + time.nudge]
        self.tables: list[Array] = [np.empty((0, 0, 0))] * len(_NAMES)
        self.steady = [False] * len(_NAMES)
        for number in range(len(_NAMES)):
            self.tables[number] = self._table(number, self.table_times[number][[0, -1]])
            self.steady[number] = len(self.tables[number]) == 1
            if self.steady[number]:
                self.tables[number] = _aligned(self.tables[number])

    def _table(self, number: int, times: Array) -> Array:
        function = getattr(self.equation, _NAMES[number])
        return self.layout.table(_NAMES[number], 0.0 if function is None else function, times)

    def _kept_stages(self) -> NDArray[np.intp]:
        """Exercise dates, thinned if they are many, with even times between them if they are few."""
        horizon, dates = self.equation.horizon, np.array(sorted(self.dates), dtype=int)
        dates = dates[:: 1 + len(dates) // (2 * _KEPT_TIMES)]
        even = np.linspace(0, 1, _KEPT_TIMES + 1 if len(dates) <= 2 * _KEPT_TIMES // 3 else 2)
        near_horizon = 1 - 0.5 ** np.arange(1, 7) / _KEPT_TIMES if self.continuous else np.empty(0)
        return np.union1d(dates, self.time.index(horizon * np.append(even, near_horizon)))

    def run(self) -> PathSolution:
        last = len(self.time.times) - 1
        # An obstacle that drops at a break is worth its higher value just before.
        drops = set() if self.steady[-1] else set(self.time.index(self.equation.breaks).tolist())
        drops = {index for index in drops if 0 < index <= self.closes and index < last}
        largest = max(table[0].size * (not steady) for table, steady in zip(self.tables, self.steady, strict=True))
        block = max(1, min(_TABLE // max(largest, self.values.shape[1]), _CALL // self.values.size))
        stops = np.array(sorted({*self.kept, *self.dates, *drops, self.closes}))

        self.values[:] = self.layout.averaged_terminal()
        self._event(0)
        for begin in range(0, last, block):
            end = min(begin + block, last)
            arguments = self._tabulate(begin, end)
            for first, stop in pairwise([begin, *stops[(stops > begin) & (stops < end)].tolist(), end]):
                self._advance(begin, first, stop, arguments)
                if stop in drops:
                    np.maximum(self.values, self._reward(self.time.times[stop] - self.time.nudge), out=self.values)
                if stop < last:
                    self._event(stop)
        if not np.isfinite(self.values).all():
            raise ConvergenceError(
                f"The value is not finite on {len(self.nodes)} nodes and {self.time.steps} steps. Check that the "
                "model has a finite value, or use more steps."
            )
        return self._solution(last)

    def _tabulate(self, begin: int, end: int) -> tuple[Any, ...]:
        """The kernel's arguments for these stages."""
        layout = self.layout
        for number, steady in enumerate(self.steady):
            if not steady and (_NAMES[number] != "obstacle" or begin < self.closes):
                self.tables[number] = self._table(number, self.table_times[number][begin:end])
            elif not steady:
                self.tables[number] = self.tables[number][:1]
        self.time.check_discount(self.tables[3], begin, end)
        given = layout.edge_values(self.table_times[0][begin:end], self.time.times[begin + 1 : end + 1], self.terminal)
        return (
            self.scheme[begin : end + 1],
            tuple(table.reshape(-1, 1) for table in self.tables),
            np.array([layout.strides(table) for table in self.tables]),
            self.geometry,
            tuple(EDGE_CODES[type(edge)] for edge in layout.edges),
            given.reshape(-1, 1),
            layout.lanes,
            self.longest,
        )

    def _advance(self, begin: int, first: int, stop: int, arguments: tuple[Any, ...]) -> None:
        kernel, constrained = kernels.path_march, first < self.closes
        always = constrained and self.grid.lcp in ("psor", "policy")
        memory = (self.state.reshape(-1, 1), self.scratch.reshape(-1, 1))
        while first < stop:
            goal = first + 1 if always else stop
            operator = kernel.VARYING if not all(self.steady[:3]) else kernel.MADE if first else kernel.UNMADE
            first = begin + kernel.march(first - begin, goal - begin, *arguments, operator, constrained, *memory)
            if always or (constrained and self.failed[: self.layout.lanes].any()):
                self._settle(np.flatnonzero(self.failed[: self.layout.lanes] + always), first, begin)

    def _settle(self, lanes: NDArray[np.intp], index: int, begin: int) -> None:
        table = self.tables[-1]
        reward = _whole(self.layout.spread(table[min(index - 1 - begin, len(table) - 1)]))
        lcp, relaxation = self.grid.lcp, self.grid.relaxation or 0.0
        attempts = (LCP_CODES[name] for name in (("direct", "policy", "psor") if lcp == "auto" else (lcp,)))
        settle = kernels.path_contact.settle
        if not any(settle(code, relaxation, self.factors, self.values, reward, lanes) for code in attempts):
            raise ConvergenceError(
                f"The {lcp} complementarity solver failed at t = {self.time.times[index]:.6g}. Set lcp = "
                '"policy" in the grid, or use more steps.'
            )
        self.settled += len(lanes)

    def _reward(self, time: float) -> Array:
        table = self.tables[-1] if self.steady[-1] else self._table(len(_NAMES) - 1, np.array([time]))
        return self.layout.spread(table[0])

    def _event(self, index: int) -> None:
        """Keep what is wanted of the value at `times[index]`, and exercise if that is a date."""
        order, nudge = self.layout.order, self.time.nudge
        if index in self.kept:
            values = self.values if index else self.terminal
            self.surface[self.kept[index]] = values[order].take(self.kept_nodes, 0).take(self.kept_lanes, 1)
        is_date = index in self.dates
        if not is_date and not (index in self.kept and 0 < index <= self.closes):
            return
        reward = self._reward(self.time.times[index] + (nudge if index else -nudge * self.continuous))
        values, reward = _whole(self.values[order]), _whole(reward[order])
        regions = np.empty((self.layout.lanes if is_date else len(self.kept_lanes), 4))
        if is_date:
            kernels.path_contact.exercise(self.nodes, values, reward, regions)
            values[:, self.layout.lanes :] = values[:, self.layout.lanes - 1, None]
            self.values[order] = values
        else:
            kernels.path_contact.pasting_regions(self.nodes, values, reward, self.kept_lanes, regions)
        if not (self.continuous and is_date):  # The region at the horizon is not the limit of those before it.
            self.regions[index] = regions[self.kept_lanes] if is_date else regions

    def _solution(self, last: int) -> PathSolution:
        today = self._today(last)
        self._event(last)
        indices = sorted(self.regions, reverse=True)
        return PathSolution(
            equation=self.equation,
            today=today,
            times=self.time.times[list(self.kept)],
            nodes=self.nodes[self.kept_nodes],
            path_nodes=self.path_nodes[self.kept_lanes],
            surface=self.surface,
            region_times=self.time.times[indices],
            regions=np.array([self.regions[index] for index in indices]).reshape(-1, len(self.kept_lanes), 4),
        )

    def _today(self, last: int) -> LinearSolution:
        """The lane of today's path state, as the solution of an equation in one state."""
        equation, order = self.equation, self.layout.order
        start, path_start = equation.start
        lane = int(np.argmin(np.abs(self.path_nodes - path_start)))
        values, reward = self.values[order, lane].copy(), self._reward(self.time.nudge)[order, lane].copy()
        pasted = self.closes == last
        active, regions = pasted & kernels.path_contact.held_nodes(values, reward), np.full((1, 4), np.nan)
        if pasted:
            kernels.contact.pasting_region(self.nodes, values, reward, active, regions[0])
        elif last in self.dates:
            kernels.contact.exercise(self.nodes, values.copy(), reward, np.empty((0, len(values))), regions[0])
        obstacle = equation.obstacle
        along = (lambda t, x: obstacle(t, x, path_start)) if callable(obstacle) else obstacle
        stats = {"nodes": len(self.nodes), "path_nodes": len(self.path_nodes), "steps": self.time.steps}
        return LinearSolution(
            equation=LinearEquation(
                horizon=equation.horizon, axis=equation.axis, terminal=0.0, obstacle=along, start=start
            ),
            nodes=self.nodes,
            values=values,
            sensitivities={},
            active=active,
            exercisable_today=pasted or last in self.dates,
            times=np.zeros(1),
            surface=values[None],
            region_times=np.zeros(1),
            regions=regions,
            stats=stats | ({"lcp": self.grid.lcp, "lcp_fallbacks": self.settled} if self.continuous else {}),
            warnings=[],
        )


def _sample(size: int, cells: int) -> NDArray[np.intp]:
    """Evenly spread indices, both ends among them, that leave from `cells` to twice as many cells."""
    stride = max(1, (size - 1) // cells)
    return np.append(np.arange(0, size - 1 - stride // 2, stride), size - 1)


def _aligned(table: Array) -> Array:
    """A copy whose vectors start on cache lines, which halves the cost of loading them."""
    copy = kernels.lanes.workspace(1, table.size // kernels.lanes.LANES)[0, : table.size].reshape(table.shape)
    copy[:] = table
    return copy


def _whole(array: Array) -> Array:
    return np.require(array, float, ["C", "W"])
