"""Taking an EquilibriumEquation from its horizon back to today.

Each stage solves for the mean and the variance under controls extrapolated from earlier stages, chooses the
controls anew, and solves again. That leaves an error two orders below the scheme's own. No envelope theorem
makes more rounds converge fast, so they are spent only where the second solve moved the answer much.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, evaluate
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.grids.averaging import cell_averages
from pdesolve.grids.edges import Dirichlet, Neumann
from pdesolve.grids.spec import Resolution
from pdesolve.grids.time import TimeGrid, time_grid
from pdesolve.solvers.control_edges import End, StateConstraint
from pdesolve.solvers.controls import Chooser, Policy
from pdesolve.solvers.equilibrium_choice import RESIDUE, Cell, Decider, verify_weights, weights, without_residue
from pdesolve.solvers.equilibrium_solution import EquilibriumSolution

if TYPE_CHECKING:
    from pdesolve.solvers.equilibrium import EquilibriumEquation

# Nodes times steps on one grid, and steps: each about a minute.
_MOST_WORK = 1e8
_MOST_STEPS = 100_000
_MOST_KEPT = 200
_MOST_ROUNDS = 8
# A round that moves the answer by less than this share of the stage's own change is the last.
_SETTLED = 0.01
_LONGEST_EXTRAPOLATION = 4.0
_EDGE_CODES = {Dirichlet: 1, Neumann: 2}


class NoBestControl(InputError):
    """The maximand rises without end in a control."""


class March:
    """The state of one solve."""

    def __init__(self, equation: "EquilibriumEquation", resolution: Resolution) -> None:
        if "scheme" not in resolution.grid.model_fields_set:
            resolution = replace(resolution, grid=resolution.grid.model_copy(update={"scheme": "tr-bdf2"}))
        self.equation, self.grid = equation, resolution.grid
        edges = self.grid.edges(equation.edges)  # type: ignore[arg-type]
        self.nodes = nodes = equation.axis.nodes(resolution, equation.kinks, (edges[0].far, edges[1].far))
        self.time = time_grid(equation.horizon, resolution, breaks=equation.breaks)
        size = len(nodes)
        if self.time.steps > _MOST_STEPS or self.time.steps * size > _MOST_WORK:
            raise InputError(
                f"A grid of {size:,} nodes and {self.time.steps:,} steps is past an equilibrium problem's limits of "
                f"{_MOST_STEPS:,} steps and {_MOST_WORK:.0e} nodes times steps. Use fewer, or a larger tol."
            )
        self.ends = [End(side, edges[side], nodes, equation.terminal, np.empty(4)) for side in range(2)]
        self.walls = [end for end in self.ends if isinstance(end.edge, StateConstraint)]
        self.edge_table = np.array([[_EDGE_CODES.get(type(edge), 0), 0.0] for edge in edges])
        # A fixed end has no decision to make, and the model need not be finite on it.
        self.states, self.stopped = nodes.copy(), [end for end in self.ends if isinstance(end.edge, Dirichlet)]
        for end in self.stopped:
            self.states[end.node] = nodes[end.inner]

        self.table = kernels.moments.stencils(nodes)
        self.local, self.work = np.zeros((6, size)), (np.empty((size, 5)), np.empty((size, 6)))
        self.decider = Decider(equation, self.states)
        self.rounds = self.unsettled = 0

    def run(self) -> EquilibriumSolution:
        equation, time, nodes = self.equation, self.time, self.nodes
        terminal = np.array([self._terminal(nodes), np.zeros(len(nodes))])
        spread = 0.1 * (np.abs(terminal[0]) + np.abs(terminal[0]).mean()) + 1e-100
        t = equation.horizon - time.nudge
        verify_weights(equation, t, self.states[1:-1], terminal[0, 1:-1], spread[1:-1] ** 2)
        current = previous = terminal.copy()
        if len(equation.kinks):
            current[0] = cell_averages(self._terminal, nodes, equation.kinks)
        policy = before = self._choose(self.decider.chooser(t, self.states), current, None)
        rows = [(equation.horizon, terminal, list(policy.controls))]

        gap, kept, (centres, lengths) = math.inf, _kept_stages(time), _cells(time)
        for k, stage_time in enumerate(time.coefficient_times.tolist()):
            gap, gap_before, t = t - stage_time, gap, stage_time
            chooser = self.decider.chooser(t, self.states)
            guess = self._extrapolate(chooser, policy, before, min(gap / gap_before, _LONGEST_EXTRAPOLATION))
            cell = Cell((t - centres[k]) / gap, lengths[k] / gap)
            before, (new, policy) = policy, self._stage(k, chooser, guess, current, previous, cell)
            previous, current = current, new
            for switch in () if k else self.decider.switches:
                # At the horizon itself a switch is often a tie, so it is shown as it is just before.
                rows[0][2][switch] = policy.controls[switch]
            if kept[k]:
                now, shown = float(time.times[k + 1]), policy
                if time.explicit[k] or not now:
                    gains = self.decider.gains
                    shown = self._choose(self.decider.chooser(now + time.nudge, self.states), current, policy)
                    self.decider.gains = gains
                rows.append((now, current, shown.controls))
        verify_weights(equation, time.nudge, self.states[1:-1], *current[:, 1:-1])

        times, moments, controls = (np.array(column[::-1]) for column in zip(*rows, strict=True))
        policies = {name: without_residue(controls[:, k]) for k, name in enumerate(equation.controls)}
        stats = {"nodes": len(nodes), "steps": time.steps, "scheme": self.grid.scheme, "policy_iterations": self.rounds}
        return EquilibriumSolution(
            self.decider, nodes, times, moments[:, 0], moments[:, 1], policies, stats, self._warnings()
        )

    def _terminal(self, x: Array) -> Array:
        return evaluate("terminal", self.equation.terminal, x=x) + np.zeros(len(x))

    def _stage(
        self, k: int, chooser: Chooser, policy: Policy, old: Array, older: Array, cell: Cell
    ) -> tuple[Array, Policy]:
        time, new, earlier = self.time, old.copy(), self.decider.gains
        implicit, explicit = float(time.implicit[k]), float(time.explicit[k])
        for side in np.flatnonzero(self.edge_table[:, 0]):
            self.edge_table[side, 1] = self.ends[side].given(float(time.times[k + 1]) + time.nudge)
        share = (implicit + explicit) / self.equation.horizon
        known = (self.edge_table, implicit, explicit, time.history[k] * (old - older), old, new, share, *self.work)
        moved = kernels.moments.stage(self.table, policy.terms, *known)
        for _ in range(_MOST_ROUNDS):
            if not math.isfinite(moved):
                break
            tried = policy.terms[1]
            policy = self._choose(chooser, 0.5 * (old + new) if explicit else new, policy, earlier, cell)
            moved = kernels.moments.stage(self.table, policy.terms, *known)
            self.rounds += 1
            if moved <= _SETTLED and not policy.unbounded and self._is_steady(tried, policy.terms[1]):
                break
        if not math.isfinite(moved):
            raise ConvergenceError(
                f"The mean or the variance is not finite at t = {chooser.t:.6g}. Check that the model has an "
                "equilibrium; limits on the controls or more steps may help."
            )
        if policy.unbounded:
            name, node = policy.unbounded
            raise NoBestControl(
                f"There is no best {name} at t = {chooser.t:.6g}, x = {self.states[node]:.6g}: more is always better "
                "there. Give the control limits, or make the objective fall faster with the variance."
            )
        self.unsettled += moved > _SETTLED
        return new, policy

    def _is_steady(self, tried: Array, volatility: Array) -> bool:
        """Where diffusion is stiff, a wrong volatility hardly moves the moments but spoils their curvature."""
        size = np.abs(volatility)
        allowed = min(_SETTLED, 1 / self.time.steps) * (size + 1e-3 * size[len(size) // 2]) + RESIDUE
        return bool((np.abs(volatility - tried) <= allowed).all())

    def _choose(
        self,
        chooser: Chooser,
        moments: Array,
        last: Policy | None,
        earlier: dict[int, Array] | None = None,
        cell: Cell = Cell(0.0, 0.0),  # noqa: B008
    ) -> Policy:
        seen = moments
        for end in self.stopped:
            seen = seen.copy()
            seen[:, end.node] = seen[:, end.inner]
        for_mean, for_variance = weights(self.equation, chooser.t, self.states, seen[0], seen[1])
        kernels.moments.blend(self.table, moments, for_mean, for_variance, self.local)
        for end in self.ends:
            end.prepare(self.local, 1.0)
        policy = self.decider.choose(chooser, self.local, for_mean, last, earlier, cell)
        for end in self.walls:
            end.confine(policy, self.local, lambda x: self.decider.plain(chooser.t, x), chooser.t)
        return policy

    def _extrapolate(self, chooser: Chooser, last: Policy, before: Policy, ratio: float) -> Policy:
        trial = [
            np.minimum(np.maximum(now + ratio * (now - then), lower), upper) if control.choices is None else now
            for control, (lower, upper), now, then in zip(
                chooser.controls, chooser.limits, last.controls, before.controls, strict=True
            )
        ]
        terms = chooser.terms(trial, 1)[:, 0]
        for end in self.walls:
            terms[:, end.node] = last.terms[:, end.node]
        return Policy(trial, terms) if math.isfinite(terms.sum()) else last

    def _warnings(self) -> list[str]:
        stages = len(self.time.implicit)
        if self.unsettled <= 0.25 * stages:
            return []
        return [
            f"The controls did not settle in {self.unsettled} of {stages} stages, so the equilibrium may not be "
            "unique or may not exist. Look at the policy, and try more steps or tighter limits."
        ]


def _cells(time: TimeGrid) -> tuple[list[float], list[float]]:
    """The centre and length of the time for which each stage's controls count, with the echo in later stages."""
    echoes = [1.0]
    for history in time.history[:0:-1].tolist():
        echoes.append(1 + history * echoes[-1])
    lengths = (time.implicit + time.explicit) * echoes[::-1]
    return (time.times[0] - np.cumsum(lengths) + 0.5 * lengths).tolist(), lengths.tolist()


def _kept_stages(time: TimeGrid) -> list[bool]:
    """Evenly chosen ends of steps. The first half of a TR-BDF2 step has a different error, so is never kept."""
    ends = np.flatnonzero(np.append((time.explicit[:-1] == 0) | (time.history[1:] == 0), True))
    kept = np.zeros(len(time.implicit), bool)
    kept[ends[:: -math.ceil(len(ends) / _MOST_KEPT)]] = True
    return kept.tolist()
