"""Linear and obstacle problems on one axis."""

from typing import Any, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, tabulate
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import TERMS
from pdesolve.grids.edges import Linear
from pdesolve.kernels.codes import EdgeRow, Lcp
from pdesolve.solver.ends import End
from pdesolve.solver.history import History
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.compiled import CompiledStepper

_NODES_IN_BLOCK = 2**16
_LINEAR = EdgeRow.LINEAR.value


class _Tables(NamedTuple):
    """Those of one block of stages, as kernels.marching.march takes them."""

    terms: tuple[Array, ...]
    shifts: Array | None
    obstacle: Array | None
    edge_values: Array


class LinearStepper(CompiledStepper):
    """The first tangent is the shortfall that a boundary between nodes leaves. The others are sensitivities."""

    def __init__(self, equation: Equation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        size, self.paid, self.passes = len(self.nodes), len(terminal), 0
        tangents = 1 + len(equation.sensitivities) if equation._stops_any_time or equation.sensitivities else 0
        self.states = np.zeros((3, self.paid + tangents, size))
        self.functions, self.tangents = self.states[0], self.states[0, self.paid :]
        self.scratch = np.empty((kernels.marching.SCRATCH_ROWS, size))
        # The direct sweeps nearly always do, so the solvers that iterate are compiled only once they have not.
        self.iterates = self.grid.lcp in ("psor", "policy")
        self.block = max(1, _NODES_IN_BLOCK // size)
        self.edge_rows, self.ends = [_LINEAR, _LINEAR], {}
        for side, edge in enumerate(setting.edges):
            if not isinstance(edge, Linear):
                self.ends[side] = End(side, edge, self.nodes, terminal[0])
                self.edge_rows[side] = self.ends[side].kind.value

    @classmethod
    def carries_unstopped(cls, equation: Equation, setting: Setting) -> bool:
        """Jumps, and an edge that holds the terminal value, would need data for each of the two."""
        lower, upper = setting.edges
        return equation.without_stopping and setting.jumps is None and type(lower) is type(upper) is Linear

    def tabulate(self, name: str, function: Coefficient, times: Array) -> Array:
        return tabulate(name, function, times, self.nodes)

    def prepare(self, begin: int, end: int) -> _Tables:
        equation, time, closes = self.equation, self.time, self.setting.timetable.closes
        middles = time.coefficient_times[:, None]
        drift, volatility, discount, source = [
            self.table(name, getattr(equation, name), middles, begin, end) for name in TERMS
        ]
        obstacle = None
        if equation.obstacle is not None and begin < closes:
            arrivals = time.times[1:, None] + time.nudge
            obstacle = self.table("obstacle", equation.obstacle, arrivals, begin, min(end, closes))
        given = np.zeros((2, end - begin))
        for side, edge in self.ends.items():
            times = time.times[1:] if edge.kind is EdgeRow.DIRICHLET else time.coefficient_times
            given[side] = equation.sign * edge.given(times[begin:end])
        terms = drift, volatility, self.stable_discount(discount, begin, end), source
        return _Tables(terms, self._shifts(middles[begin:end], volatility), obstacle, given)

    def run(self, begin: int, first: int, stop: int, constrained: bool, arguments: _Tables) -> None:
        if self.jumps is None:
            return self._march(begin, first, stop, constrained, arguments)
        sign, (*terms, source) = self.equation.sign, arguments.terms
        for stage in range(first, stop):
            jumped = sign * self.jump_source(stage, sign * self.functions[:2].sum(axis=0))
            flow = source[min(stage - begin, len(source) - 1), None] + jumped
            self._march(begin, stage, stage + 1, constrained, _Tables((*terms, flow), *arguments[1:]))
        return None

    def _march(self, begin: int, first: int, stop: int, constrained: bool, tables: _Tables) -> None:
        time, history, regions = self.time, self.history, np.empty((stop - first, 4))
        may_retry = constrained and self.grid.lcp == "auto" and not self.iterates
        start = (self.states[:2].copy(), self.active.copy()) if may_retry else None
        passes = kernels.marching.march(
            self.nodes,
            (begin, first, stop),
            (time.implicit, time.explicit, time.history),
            tables.terms,
            tables.shifts,
            tables.obstacle if constrained else None,
            tuple(self.edge_rows),
            tables.edge_values,
            int(self.lcp),
            (self.grid.relaxation or 0.0) if constrained and self.iterates else None,
            self.paid,
            self.states,
            self.active,
            history.rows,
            history.values[0],
            regions,
            self.scratch,
        )
        if passes < 0 and start is not None:
            (self.states[:2], self.active[:]), self.iterates = start, True
            self._march(begin, first, stop, constrained, tables)
            return
        if passes < 0:
            cause = "the exercise region is not one run of nodes" if self.lcp is Lcp.DIRECT else "it stalled"
            raise self.stalled(time.times[-passes], cause)
        self.passes += passes
        if self.equation.minimise:
            rows = history.rows[first + 1 : stop + 1]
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
            values, today = -self.functions[0] if equation.minimise else self.functions[0], self.history.regions()[1][0]
            kernels.contact.pasting_region(self.nodes, values, self._arguments.obstacle[-1], self.active, today)
        return {"lcp": self.grid.lcp, "lcp_passes": self.passes}

    def _make_up_shortfall(self) -> None:
        if self.equation._stops_any_time:
            values, shortfall = self.functions[0], self.tangents[0]
            values += shortfall
            shortfall.fill(0.0)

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
