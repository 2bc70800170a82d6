"""Linear and obstacle problems on two diffusing axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import NEVER, Array, Coefficient, tabulate_sparsely
from pdesolve.core.errors import InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.edges import Dirichlet, Edge
from pdesolve.grids.spec import SchemeName
from pdesolve.kernels.codes import Lcp
from pdesolve.limits import MAX_WORK
from pdesolve.solver.history import History, Sampling
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.compiled import CompiledStepper
from pdesolve.solver.steppers.planes import Planes
from pdesolve.solver.steppers.sides import Side

# The θ of each round. Measured on the options' stress studies: a third round cuts the error of a strong mixed term to
# a quarter. A free boundary stirs up what is rough along both axes at once, which full factors hardly move and a
# cycle of smaller ones does (Wachspress 1962); that raises the order from 1.8 to 2.0.
_PLAIN, _MIXED, _CONSTRAINED = np.ones(2), np.ones(3), np.array([1.0, 0.25, 0.06, 0.25, 1.0])
# Derived: with p of this, N steps can magnify a wiggle by exp(2p²/N), and 40 steps then do so a hundredfold.
_MOST_DRIFT = 10.0
# Nodes times stages in one table of a coefficient.
_TABLE = 2**18
_HALF = np.full((1, 1, 1), 0.5)
# A sawtooth of this many teeth near today's state, and of this share of the value's range there, is reported.
_TEETH, _NEAR, _VISIBLE = 5, 8, 1e-3


class AdiStepper(CompiledStepper):
    """`terms` are the planes of coefficients, in the order of the equation's own. Each is loaded when it changes."""

    sampling = Sampling(times=24, dates=60, cells=120, lane_cells=60)
    most_nodes = 4_000_000
    # Whether each round loads its own coefficients.
    chooses = False
    equation: TwoStateEquation

    def __init__(self, equation: TwoStateEquation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        adi, self.sides = kernels.adi, self.sides_of(terminal[0], equation.terminal)
        self.planes = Planes(self.mesh, [not side.has_condition for side in self.sides])
        self.functions, self.terms = self.planes[adi.NOW : adi.NOW + 1], self.planes[adi.DRIFT : adi.COVARIANCE + 1]
        self.conditions = [side for side in self.sides if side.has_condition]
        self.block, self.passes = max(2, _TABLE // self.mesh.size), 0
        self.weights = list(
            map(tuple, np.transpose([self.time.implicit, self.time.explicit, self.time.history]).tolist())
        )
        self._diffusion_varies = True
        self._loaded: dict[int, list[Array]] = {}
        self._unfolded: list[tuple[Array, Array]] = []
        self.jumped: Array | None = None
        # If nothing can be lost, to stop for nothing is no decision, though a mixed term may press the value onto 0.
        self._worthless = (
            0.0 if (equation.sign * terminal).min() >= 0 and equation.source == 0 and not equation.impulse else -np.inf
        )

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        return MAX_WORK / 4

    @classmethod
    def scheme_for(cls, equation: Any) -> SchemeName:
        """The trapezoid rule is the more accurate. Split, it is unstable where drift swamps diffusion; BDF2 is not."""
        return "bdf2" if equation.controls or equation._drift_over_noise > _MOST_DRIFT else "crank-nicolson"

    def sides_of(
        self, terminal: Array, shape: Coefficient, own: Callable[[Edge], Edge] = lambda edge: edge
    ) -> list[Side]:
        """The four edges of one function, which may have its `own` version of each."""
        return [
            Side(self.mesh, axis, side, own(edge), terminal, shape)
            for axis, edges in enumerate((self.setting.edges, self.equation.path_edges))
            for side, edge in enumerate(edges)
        ]

    def tabulate(self, name: str, function: Coefficient, times: Array) -> Array:
        (nodes, lanes), lane_name = self.mesh.axes, self.mesh.lane_name
        name = name if lane_name == "k" else name.removeprefix("path_")
        return tabulate_sparsely(name, function, times, x=nodes, **{lane_name: lanes})

    def prepare(self, begin: int, end: int) -> Any:
        """For each plane, the tables whose product it is."""
        adi, equation, time = kernels.adi, self.equation, self.time
        ends, closes = time.times[1:] + time.nudge, self.setting.timetable.closes
        factors = {
            adi.LEAST if name == "obstacle" else adi.MOST: [self.table(name, reward, ends, begin, min(end, closes))]
            for name, reward, _ in (equation._parties if begin < closes else ())
        }
        if self.chooses:
            return factors
        times = time.coefficient_times
        tables = [self.table(name, getattr(equation, name), times, begin, end) for name in equation._terms]
        if callable(equation.correlation):
            check_correlation(tables[6])
        self._diffusion_varies = tables[1].shape[2] > 1
        factors |= {adi.DRIFT + row: [table] for row, table in enumerate(tables)}
        factors[adi.DIFFUSION] += [tables[1], _HALF]
        factors[adi.SECOND_DIFFUSION] += [tables[5], _HALF]
        factors[adi.COVARIANCE] += [tables[1], tables[5]]
        return factors

    def run(self, begin: int, first: int, stop: int, constrained: bool, arguments: Any) -> None:
        adi, rows = kernels.adi, self.history.rows
        wanted = {plane: tables for plane, tables in arguments.items() if constrained or plane >= adi.DRIFT}
        varying = {plane: tables for plane, tables in wanted.items() if any(len(table) > 1 for table in tables)}
        for stage in range(first, stop):
            self.unfold()
            self._load(wanted if stage == first else varying, stage - begin)
            if self.jumps is not None:
                self.jumped = self.equation.sign * self.jump_source(stage, self.equation.sign * self.functions[0])
            self.take_stage(stage, constrained)
            if rows[stage + 1] >= 0:
                self.keep(stage + 1, constrained)

    def take_stage(self, stage: int, constrained: bool) -> None:
        self.fold(stage)
        self.take_rounds(stage, self.thetas(constrained), True, constrained)

    def thetas(self, constrained: bool) -> Array:
        return _CONSTRAINED if constrained else _PLAIN if self.equation.correlation == 0 else _MIXED

    def take_rounds(self, stage: int, thetas: Array, opens: bool, constrained: bool) -> None:
        adi, planes, weights = kernels.adi, self.planes, self.weights[stage]
        place, (first, second) = (planes.memory, planes.layout), planes.stencils
        if opens and self._diffusion_varies:
            adi.meet_diffusion(*place, second, weights[0], planes.scratch)
        if self.lcp in (Lcp.AUTO, Lcp.POLICY) or not constrained:
            passes = adi.take_rounds(*place, planes.stencils, weights, thetas, opens, constrained, planes.scratch)
            return self._count(passes, stage)
        for count, theta in enumerate(thetas.tolist()):
            adi.residual(*place, first, second, weights, opens and count == 0, theta)
            adi.sweep_across(*place, second, theta * weights[0], adi.CHANGE, planes.scratch)
            posed = theta * weights[0], self.lcp.value, self.grid.relaxation or 0.0
            self._count(kernels.lines.sweep_along(*place, first, *posed, planes.scratch), stage)
        return None

    def fold(self, stage: int, opens: bool = True) -> None:
        """Put any jumps and the edges' conditions into the coefficients. Dirichlet's come last, and hold at corners."""
        changed = [side.line(self.terms) for side in self.conditions] + [self.terms[3]] * (self.jumped is not None)
        self._unfolded = [(view, view.copy()) for view in changed]
        if self.jumped is not None:
            self.terms[3] += self.jumped
        if not self.conditions:
            return
        for side in self.conditions:
            side.move_to(self.time_of(stage))
            side.fold(self.terms, self.equation.sign)
        for side in self.conditions:
            if isinstance(side.edge, Dirichlet) and opens:
                self.hold(side, stage)
            elif isinstance(side.edge, Dirichlet):
                side.hold(self.terms, 0.0, side.pull)
        self.planes.transpose_second()

    def unfold(self) -> None:
        for view, saved in self._unfolded:
            view[:] = saved

    def time_of(self, stage: int) -> float:
        return float(self.time.coefficient_times[stage])

    def hold(self, side: Side, stage: int) -> None:
        """Give a Dirichlet edge the source that takes it to its value by the end of the stage."""
        (implicit, _, history), now = self.weights[stage], side.line(self.planes[kernels.adi.NOW])
        reached = now + history * (now - side.line(self.planes[kernels.adi.BEFORE]))
        wanted = self.equation.sign * side.at(self.time.times[stage + 1])
        side.pull = (wanted - reached) / (implicit + self.time.explicit[stage])
        side.hold(self.terms, 0.0, side.pull)

    def keep(self, index: int, constrained: bool) -> None:
        adi, history, row = kernels.adi, self.history, int(self.history.rows[index])
        for function, values in enumerate(self.functions):
            history.keep(row, values, function)
        history.values[0, row] *= self.equation.sign
        for name, _, _ in self.equation._parties if constrained else ():
            side, plane = (1.0, adi.LEAST) if name == "obstacle" else (-1.0, adi.MOST)
            regions, place = np.empty((1, len(history.lane_numbers), 4)), (self.planes.memory, self.planes.layout)
            kernels.lines.regions(*place, self.nodes, history.lane_numbers, plane, side, self._worthless, regions[0])
            history.keep_regions(self.time.times[index : index + 1], regions, name)

    def interrupt(self) -> None:
        super().interrupt()
        self.planes[kernels.adi.MULTIPLIER : kernels.adi.HELD + 1][:] = 0.0

    def finish(self) -> dict[str, Any]:
        adi, equation = kernels.adi, self.equation
        sides, reward = (self.mesh.line_today(self.planes[plane]) for plane in (adi.HELD, adi.LEAST))
        self.active = (sides > 0) & (reward > self._worthless) | (sides < 0)
        if not np.isfinite(self.functions).all() or np.abs(self.functions).max() > NEVER:
            return {}
        self._watch_for_oscillation()
        stats: dict[str, Any] = {"splitting": "adi", "monotone": False}
        return stats | ({"lcp": self.grid.lcp, "lcp_passes": self.passes} if equation._stops_any_time else {})

    def _load(self, factors: dict[int, list[Array]], row: int) -> None:
        adi, is_second_new = kernels.adi, False
        for plane, tables in factors.items():
            known = self._loaded.get(plane, ())
            if known and all(len(new) == 1 and new is old for new, old in zip(tables, known, strict=True)):
                continue
            first, *others = (table[row if len(table) > 1 else 0] for table in tables)
            self.planes[plane][:] = first * others[1] * others[0] if others else first
            self._loaded[plane] = tables
            is_second_new |= plane in (adi.SECOND_DRIFT, adi.SECOND_DIFFUSION)
        if is_second_new:
            self.planes.transpose_second()

    def _count(self, passes: int, stage: int) -> None:
        if passes < 0:
            cause = "the exercise region is not one run of nodes" if self.lcp is Lcp.DIRECT else "it stalled"
            raise self.stalled(self.time.times[stage + 1], cause)
        self.passes += passes

    def _watch_for_oscillation(self) -> None:
        node, lane = int(self.nodes.searchsorted(self.equation.start[0])), self.mesh.today
        near = self.functions[0, max(node - _NEAR, 0) : node + _NEAR, max(lane - _NEAR, 0) : lane + _NEAR]
        least = _VISIBLE * np.ptp(near) + 1e-9 * np.abs(near).max()
        for lines in (near, near.T):
            bends = np.diff(lines, 2, axis=0)
            flips = (bends[1:] * bends[:-1] < 0) & (np.abs(bends[1:]) > least)
            if (flips.sum(axis=0) >= _TEETH).any():
                self.warnings["oscillation"] = (
                    "The value oscillates from node to node near today's state: with two diffusing states the "
                    "stencil is not monotone. Use more nodes, or states in which the noises are less correlated."
                )


def check_correlation(values: Array) -> None:
    if (largest := np.abs(values).max()) > 1 + 1e-12:
        raise InputError(f"correlation reaches {largest:g} in size. Keep it from -1 to 1.")
