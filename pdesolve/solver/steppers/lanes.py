"""Linear and obstacle problems with a second axis that follows the path. It lies across the vector lanes."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.kernels.codes import Lcp
from pdesolve.solver.history import History, Sampling
from pdesolve.solver.reading import plain
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.compiled import CompiledStepper
from pdesolve.solver.steppers.lane_layout import Layout

_NAMES = ("drift", "volatility", "path_drift", "discount", "source", "obstacle")
# Nodes times stages in one table of a coefficient, and in one call of the kernel.
_TABLE, _CALL = 2**19, 2**25


class LaneStepper(CompiledStepper):
    """Each stage is a semi-Lagrangian shift across the lanes, and one sweep along every line."""

    sampling = Sampling(times=120, dates=240, cells=160, lane_cells=30)

    def __init__(self, equation: TwoStateEquation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        self.layout = layout = Layout(equation, self.mesh, setting.edges, terminal[0])
        setting.tables.clear()  # Another march may have laid them out in the other order.
        kernel, time, vector = kernels.path_march, self.time, kernels.lanes.LANES
        size, width = len(self.nodes), len(layout.path_nodes)
        self.state = kernels.lanes.workspace(kernel.PLANES, size * width // vector)
        planes = self.state[:, : size * width].reshape(kernel.PLANES, size, width)
        self.plane, self.factors = planes[kernel.NOW], planes[kernel.RATIO : kernel.LOWER + 1]
        self.functions = self.plane[None, layout.order, : layout.lanes]
        self.scratch = kernels.lanes.workspace(kernel.SCRATCH_ROWS, 3 * (width // vector + 1))
        rows = self.scratch[:, width + vector :][:, :width]
        rows[kernel.POSITION] = np.where(np.arange(width) < layout.lanes, np.arange(width), np.inf)
        rows[kernel.DENSITY], self.failed = layout.density(), rows[kernel.FAILED]

        lengths, own = -np.diff(time.times), time.coefficient_times
        self.scheme = np.pad(np.column_stack([time.implicit, time.explicit, time.history, lengths]), ((0, 1), (0, 0)))
        self.geometry, self.longest, self.fallbacks = layout.geometry(), float(lengths.max()), 0
        ends = (time.times[1:] + time.nudge)[: max(setting.timetable.closes, 1)]
        self.table_times = dict(zip(_NAMES, (own, own, time.times[1:] + lengths / 2, own, own, ends), strict=True))
        self.coefficients = {name: getattr(equation, name) for name in _NAMES}
        if not equation._stops_any_time:
            self.coefficients["obstacle"] = 0.0
        probes = [self.tabulate(name, self.coefficients[name], own[[0, 0]]) for name in _NAMES]
        self.operator = kernel.VARYING if any(len(table) > 1 for table in probes[:3]) else kernel.UNMADE
        largest = max(width, *(table[0].size * (len(table) > 1) for table in probes))
        self._edges, self._kept = (0, np.empty(0)), history.stages.tolist()
        self.memory = self.state.reshape(-1, 1), self.scratch.reshape(-1, 1)
        self.block = max(1, min(_TABLE // largest, _CALL // self.plane.size))

    def tabulate(self, name: str, function: Coefficient, times: Array) -> Array:
        return self.layout.table(name, function, times)

    def prepare(self, begin: int, end: int) -> Any:
        layout = self.layout
        tables = [
            self.table(name, self.coefficients[name], times, min(begin, len(times) - 1), end)
            for name, times in self.table_times.items()
        ]
        tables[3] = self.stable_discount(tables[3], begin, end)
        self.obstacle = tables[-1]
        given = self._edge_values(begin, end)
        strides = np.array([layout.strides(table) for table in tables])
        return (
            self.scheme[begin : end + 1],
            tuple(table.reshape(-1, 1) for table in tables),
            strides,
            self.geometry,
            tuple(end.kind.value for end in layout.ends),
            given.reshape(-1, 1),
            layout.lanes,
            self.longest,
        )

    def run(self, begin: int, first: int, stop: int, constrained: bool, arguments: Any) -> None:
        lanes, kept = self.layout.lanes, self._kept
        self.plane[:, lanes:] = self.plane[:, lanes - 1, None]
        for start, end in pairwise([first, *kept[bisect_right(kept, first) : bisect_left(kept, stop)], stop]):
            self._sweep(begin, start, end, constrained, arguments)
            if (row := self.history.rows[end]) >= 0:
                self.history.keep(row, self.functions[0])
                if self.equation.minimise:
                    self.history.values[0, row] *= -1
                if constrained:
                    self._keep_regions(end, begin)

    def finish(self) -> dict[str, Any]:
        if self.setting.timetable.pastes_today:
            values, reward = self.equation.sign * self.functions[0], self._reward(-1)[self.layout.order]
            self.active = kernels.lines.held_nodes(*(plain(self.mesh.line_today(a)) for a in (values, reward)))
        return {"lcp": self.grid.lcp, "lcp_fallbacks": self.fallbacks} if self.equation._stops_any_time else {}

    def _edge_values(self, begin: int, end: int) -> Array:
        """They are small, so they are made for many blocks at once."""
        first, known = self._edges
        if not first <= begin < end <= first + len(known):
            stop = max(end, begin + _TABLE // (2 * len(self.layout.path_nodes)))
            times = self.table_times["drift"][begin:stop], self.time.times[begin + 1 : stop + 1]
            first, known = self._edges = begin, self.equation.sign * self.layout.edge_values(*times)
        return known[begin - first : end - first]

    def _sweep(self, begin: int, first: int, stop: int, constrained: bool, arguments: Any) -> None:
        """Lines on which the kernel's one sweep fails, or all of them if the grid asks, get the full solver."""
        kernel, lanes = kernels.path_march, self.layout.lanes
        always = constrained and self.lcp in (Lcp.PSOR, Lcp.POLICY)
        while first < stop:
            goal, start = first + 1 if always else stop, self.plane.copy() if always else None
            first = begin + kernel.march(
                first - begin, goal - begin, *arguments, self.operator, constrained, *self.memory
            )
            self.operator = kernel.MADE if self.operator == kernel.UNMADE else self.operator
            if start is not None:
                self.plane[:] = start  # The solver that was asked for gets no help from the sweep.
            if always or (constrained and self.failed[:lanes].any()):
                self._settle(np.flatnonzero(self.failed[:lanes] + always), first, begin)

    def _settle(self, lanes: NDArray[np.intp], index: int, begin: int) -> None:
        reward, relaxation = plain(self._reward(index - 1 - begin)), self.grid.relaxation or 0.0
        attempts = (Lcp.DIRECT, Lcp.POLICY, Lcp.PSOR) if self.lcp is Lcp.AUTO else (self.lcp,)
        settle = kernels.lines.settle
        if not any(settle(lcp.value, relaxation, self.factors, self.plane, reward, lanes) for lcp in attempts):
            raise self.stalled(self.time.times[index])
        self.fallbacks += len(lanes)

    def _reward(self, stage: int) -> Array:
        return self.layout.spread(self.obstacle[min(stage, len(self.obstacle) - 1)])

    def _keep_regions(self, index: int, begin: int) -> None:
        lanes, order = self.history.lane_numbers, self.layout.order
        values, reward = plain(self.plane[order]), plain(self._reward(index - 1 - begin)[order])
        regions = np.empty((1, len(lanes), 4))
        kernels.lines.pasting_regions(self.nodes, values, reward, lanes, regions[0])
        self.history.keep_regions(self.time.times[index : index + 1], regions)
