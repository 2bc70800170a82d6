"""Linear and obstacle problems on one axis."""

from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, tabulate
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import TERMS
from pdesolve.kernels.codes import EdgeRow, Lcp
from pdesolve.solver.ends import End
from pdesolve.solver.history import History
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.compiled import CompiledStepper

_NODES_IN_BLOCK = 2**16


class LinearStepper(CompiledStepper):
    """The first tangent is the shortfall that a boundary between nodes leaves. The others are sensitivities."""

    def __init__(self, equation: Equation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        size, self.passes = len(self.nodes), 0
        tangents = 1 + len(equation.sensitivities) if equation._stops_any_time or equation.sensitivities else 0
        self.states = np.zeros((3, 1 + tangents, size))
        self.functions, self.tangents = self.states[0], self.states[0, 1:]
        self.scratch = np.empty((kernels.marching.SCRATCH_ROWS, size))
        # The direct sweeps nearly always do, so the solvers that iterate are compiled only once they have not.
        self.iterates = self.lcp in (Lcp.PSOR, Lcp.POLICY)
        self.block = max(1, _NODES_IN_BLOCK // size)
        self.ends = [End(side, edge, self.nodes, terminal[0]) for side, edge in enumerate(setting.edges)]

    def tabulate(self, name: str, function: Coefficient, times: Array) -> Array:
        return tabulate(name, function, times, self.nodes)

    def prepare(self, begin: int, end: int) -> Any:
        equation, time, closes = self.equation, self.time, self.setting.timetable.closes
        middles, ends = time.coefficient_times, time.times[1:] + time.nudge
        terms = [self.table(name, getattr(equation, name), middles, begin, end) for name in TERMS]
        terms[2] = self.stable_discount(terms[2], begin, end)
        obstacle = None
        if equation.obstacle is not None and begin < closes:
            obstacle = self.table("obstacle", equation.obstacle, ends, begin, min(end, closes))
        given = np.zeros((2, end - begin))
        for side, edge in enumerate(self.ends):
            if edge.kind is not EdgeRow.LINEAR:
                times = time.times[1:] if edge.kind is EdgeRow.DIRICHLET else middles
                given[side] = equation.sign * edge.given(times[begin:end])
        return given, (*terms, self._shifts(middles[begin:end], terms[1]), obstacle)

    def run(self, begin: int, first: int, stop: int, constrained: bool, arguments: Any) -> None:
        if self.jumps is None:
            return self._march(begin, first, stop, constrained, arguments)
        sign = self.equation.sign
        for stage in range(first, stop):
            jumped = sign * self.jump_source(stage, sign * self.functions[:2].sum(axis=0))
            self._march(begin, stage, stage + 1, constrained, arguments, jumped)
        return None

    def _march(self, begin: int, first: int, stop: int, constrained: bool, arguments: Any, jumped: Any = None) -> None:
        time, history, stages = self.time, self.history, slice(first - begin, stop - begin)
        *terms, shifts, obstacle = [own if own is None or len(own) == 1 else own[stages] for own in arguments[1]]
        if jumped is not None:
            terms[3] = terms[3] + jumped
        regions, rows = np.empty((stop - first, 4)), history.rows[first + 1 : stop + 1]
        may_retry = constrained and self.lcp is Lcp.AUTO and not self.iterates
        start = (self.states.copy(), self.active.copy()) if may_retry else None
        passes = kernels.marching.march(
            self.nodes,
            (time.implicit[first:stop], time.explicit[first:stop], time.history[first:stop]),
            tuple(terms),
            (self.ends[0].kind.value, self.ends[1].kind.value),
            np.ascontiguousarray(arguments[0][:, stages]),
            self.lcp.value,
            (self.grid.relaxation or 0.0) if constrained and self.iterates else None,
            regions,
            history.values[0],
            shifts,
            obstacle if constrained else None,
            self.states,
            self.active,
            rows,
            self.scratch,
        )
        if passes < 0 and start is not None:
            (self.states[:], self.active[:]), self.iterates = start, True
            self._march(begin, first, stop, constrained, arguments, jumped)
            return
        if passes < 0:
            cause = "the exercise region is not one run of nodes" if self.lcp is Lcp.DIRECT else "it stalled"
            raise self.stalled(time.times[first - passes], cause)
        self.passes += passes
        if self.equation.minimise:
            history.values[0, rows[rows >= 0]] *= -1
        if constrained:
            history.keep_regions(time.times[first + 1 : stop + 1], regions)

    def interrupt(self) -> None:
        super().interrupt()
        self._make_up_shortfall()

    def finish(self) -> dict[str, Any]:
        equation = self.equation
        if equation.obstacle is None or not equation._stops_any_time:
            return {}
        self._make_up_shortfall()
        if self.setting.timetable.pastes_today:
            table = self._arguments[1][-1]
            values, today = equation.sign * self.functions[0], self.history.regions()[1][0]
            kernels.contact.pasting_region(self.nodes, values, table[-1], self.active, today)
        return {"lcp": self.grid.lcp, "lcp_passes": self.passes}

    def _make_up_shortfall(self) -> None:
        if self.equation._stops_any_time:
            self.functions[0] += self.tangents[0]
            self.tangents[0] = 0.0

    def _shifts(self, times: Array, volatility: Array) -> Array | None:
        """By stage, sensitivity, then drift, diffusion, discount and source."""
        if not self.equation.sensitivities:
            return None
        shifts = np.zeros((1, len(self.equation.sensitivities), 4, len(self.nodes)))
        for column, (name, shift) in enumerate(self.equation.sensitivities.items()):
            for row, part in enumerate(shift):
                if part:
                    table = tabulate(f"sensitivity {name}", part, times, self.nodes)
                    table = table * volatility if row == 1 else table * self.equation.sign if row == 3 else table
                    if len(table) > len(shifts):
                        shifts = np.repeat(shifts, len(table), axis=0)
                    shifts[:, column, row] = table
        return shifts
