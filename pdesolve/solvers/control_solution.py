"""A solved ControlEquation, and reading results off it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array, tabulate
from pdesolve.core.errors import InputError
from pdesolve.solvers.controls import Policy, point_local
from pdesolve.solvers.obstacle_solution import region_fields
from pdesolve.solvers.policy_iteration import SETTLED
from pdesolve.solvers.reading import Reading, read

if TYPE_CHECKING:
    from pdesolve.solvers.control import ControlEquation

# A search sees only the Hamiltonian, which is level to rounding over this share of a control.
_SEARCH_ERROR = 2e-7
_COUPLING_SWEEPS = 30


class Snapshot(NamedTuple):
    """The value, the controls and the stopping region at one time."""

    time: float
    values: Array
    controls: list[Array]
    region: Array


@dataclass(frozen=True)
class ControlSolution:
    """The solution on one grid: `snapshots` from today on, and the nodes at which it is best to stop today."""

    equation: "ControlEquation"
    nodes: Array
    snapshots: list[Snapshot]
    stopped: NDArray[np.bool_]
    stats: dict[str, Any]
    warnings: list[str]

    @property
    def times(self) -> Array:
        return np.array([snapshot.time for snapshot in self.snapshots])

    @property
    def surface(self) -> Array:
        """The value, with a row for each of `times`."""
        return np.array([snapshot.values for snapshot in self.snapshots])

    def policy(self, name: str) -> Array:
        """A control, with a row for each of `times`. At the horizon it is that of the last moment before."""
        column = list(self.equation.controls).index(name)
        return np.array([snapshot.controls[column] for snapshot in self.snapshots])

    def stops_at(self, state: float) -> bool:
        ends = self.snapshots[0].region
        return bool(ends[0] <= state <= ends[1] or ends[2] <= state <= ends[3])

    def read(self, state: float) -> Reading:
        """Today's value and its first two derivatives, from the smooth side of any stopping boundary."""
        if self.stops_at(state):
            near = state + self._cell(state) * 1e-2 * np.arange(-1.0, 2.0)
            return read(near, self._reward(near), state)
        held = np.flatnonzero(self.stopped)
        after = held.searchsorted(np.argmin(np.where(self.stopped, np.inf, np.abs(self.nodes - state))))
        free = slice(held[after - 1] if after else 0, held[after] + 1 if after < len(held) else None)
        return read(self.nodes[free], self.snapshots[0].values[free], state)

    def answer(self) -> Answer:
        """The value, its derivatives and the controls at the equation's `start`, and today's stopping boundary."""
        start = self.equation.start
        if start is None or not self.nodes[0] <= start <= self.nodes[-1]:
            raise InputError(
                f"start must be a state from {self.nodes[0]:g} to {self.nodes[-1]:g}; got {start}. Set it in the "
                "equation, or widen the axis."
            )
        reading, cell = self.read(start), self._cell(start)
        size = max(abs(reading.value), abs(reading.slope) * cell)
        left = SETTLED * size * math.sqrt(1 + self.stats["steps"])
        noise = Reading(left, 1e-15 * size / cell + SETTLED * abs(reading.slope), 4e-15 * size / cell**2)
        answer = Answer(reading._asdict(), noise._asdict(), self.fields, dict(self.stats), warnings=list(self.warnings))
        if self.stops_at(start):
            answer.notes.append("It is best to stop today, so there is no control to report.")
        else:
            self._add_controls(answer, start, reading, noise)
        if ends := [end for end in self.snapshots[0].region.tolist() if math.isfinite(end)]:
            answer.results["boundary"] = min(ends, key=lambda end: abs(end - start))
        return answer

    def _add_controls(self, answer: Answer, state: float, reading: Reading, noise: Reading) -> None:
        """Choose them anew from the reading, since a policy with a jump or a kink cannot be interpolated."""
        controls, node = self.equation.controls, int(np.argmin(np.abs(self.nodes - state)))
        chosen = [np.full(2, values[node]) for values in self.snapshots[0].controls]
        if state not in (self.nodes[0], self.nodes[-1]):
            # The second column is disturbed by rounding, to see how much that matters.
            local = point_local(*(np.array([x, x + error]) for x, error in zip(reading, noise, strict=True)))
            with np.errstate(all="ignore"):
                chooser, policy = self.equation.chooser(0.0, np.full(2, float(state))), Policy(chosen, np.empty(0))
                for _ in range(_COUPLING_SWEEPS):
                    chosen, policy = policy.controls, chooser.choose(local, policy, flat=1e-16)
                    if np.allclose(chosen, policy.controls, rtol=0.1 * _SEARCH_ERROR, atol=0):
                        break
                chosen = policy.controls
                answer.warnings += [
                    f"The `best` of {name} is not optimal at x = {state:.6g}: a value 1% away does better. Correct "
                    "that first-order condition, or leave it out to have the control searched for."
                    for name in chooser.improvable(policy, local)
                ]
        for (name, control), (value, disturbed) in zip(controls.items(), chosen, strict=True):
            searched = control.best is None and control.choices is None
            answer.results[name] = float(value)
            answer.errors[name] = float(abs(disturbed - value) + (_SEARCH_ERROR if searched else SETTLED) * abs(value))

    def fields(self) -> dict[str, Field]:
        equation, axis, along = self.equation, self.equation.axis, ("time", "state")
        fields = {
            "time": Field(self.times, ("time",), "time", "years"),
            "state": Field(self.nodes, ("state",), axis.label, axis.unit),
            "value": Field(self.surface, along, "value"),
        }
        for name, control in equation.controls.items():
            label = control.label or name.replace("_", " ")
            fields[f"policy_{name}"] = Field(self.policy(name), along, label, control.unit)
        if equation.obstacle is not None:
            fields["obstacle"] = Field(self._reward(self.nodes), ("state",), "reward for stopping today")
            regions = np.array([snapshot.region for snapshot in self.snapshots])
            fields |= region_fields(self.times, regions, axis.label, axis.unit, dated=False)
        return fields

    def _reward(self, states: Array) -> Array:
        assert self.equation.obstacle is not None
        return tabulate("obstacle", self.equation.obstacle, np.zeros(1), states)[0]

    def _cell(self, state: float) -> float:
        above = min(max(int(self.nodes.searchsorted(state)), 1), len(self.nodes) - 1)
        return float(self.nodes[above] - self.nodes[above - 1])
