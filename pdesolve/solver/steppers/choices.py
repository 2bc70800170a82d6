"""The HJB equation when every control has only a few choices, so that its rounds can stay in compiled code."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Policy
from pdesolve.grids.edges import Asymptote, Edge, Linear, Neumann, StateConstraint
from pdesolve.solver.history import History
from pdesolve.solver.progress import report
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.bellman import BellmanStepper
from pdesolve.solver.steppers.controlled import ControlledStepper

_MOST_CHOICES = 64
_NODES_IN_BLOCK = 2**22


class _UnknownTime:
    """Any use of it fails, so a function that accepts it does not depend on time."""

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("The time is not known.")

    __array__ = __bool__ = __eq__ = __ne__ = __hash__ = __format__ = __repr__ = _refuse  # type: ignore[assignment]


class _Chosen(Sequence[Array]):
    """Each control at every node, looked up from the number of the choice only if it is read."""

    __slots__ = ("numbers", "options")

    def __init__(self, options: Array, numbers: NDArray[np.uint8]) -> None:
        self.options, self.numbers = options, numbers

    def __len__(self) -> int:
        return len(self.options)

    def __getitem__(self, control: Any) -> Any:
        return self.options[control].take(self.numbers)


class ChoiceStepper(BellmanStepper):
    """The stencil of each combination of choices is tabulated: once, or for each stage if it depends on time.

    Stages that an obstacle constrains, that are not monotone or that do not settle are left to BellmanStepper.
    """

    @staticmethod
    def takes(equation: Equation, edges: tuple[Edge, Edge]) -> bool:
        counts = [0 if control.choices is None else len(control.choices) for control in equation.controls.values()]
        is_local = len(equation._state_names) == 1 and equation.poisson is None and not equation._intervenes_any_time
        is_free = not any(isinstance(edge, StateConstraint) for edge in edges)
        return is_local and is_free and 0 < math.prod(counts) <= _MOST_CHOICES

    def __init__(self, equation: Equation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        size, own = len(self.nodes), [np.asarray(control.choices) for control in equation.controls.values()]
        self.options = np.array([*product(*own)], dtype=float).T
        self.stencils = np.empty((size, self.options.shape[1], 5))
        self.choices = np.zeros((len(history.times) + 2, size), np.uint8)
        self.scratch = np.empty((kernels.control.choices.SCRATCH_ROWS, size))
        try:
            self.varies = any(isinstance(end.edge, Neumann) and callable(end.edge.slope) for end in self.ends)
            self.terms = self._terms_at(_UnknownTime())
        except Exception:  # A fault of the function's own comes up again when it is given a time.
            self.varies = True

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        self.restart(first, stop)
        block = 1 if self.varies else max(1, _NODES_IN_BLOCK // len(self.nodes))
        is_fit = not constrained and (self.varies or self._tabulate(first, stop))
        while is_fit and first < stop and (not self.varies or self._tabulate(first, first + 1)):
            report(self.mesh, self.time, first)
            end = min(stop, first + block)
            first += self._run(first, end)
            is_fit = first == end
        ControlledStepper.advance(self, first, stop, constrained)

    def _terms_at(self, t: Any) -> Array:
        return self.chooser(t).terms(list(self.options[..., None]), self.options.shape[1])

    def _tabulate(self, first: int, stop: int) -> bool:
        """Make the stencils for these stages, and say whether all are finite and monotone."""
        t = float(self.time.coefficient_times[first])
        for end in self.ends:
            end.move_to(t)
        if self.varies:
            self.terms = self._terms_at(t)
        self.upwinds = kernels.control.choices.tabulate(
            self.terms, self.local, self.edge_rows, self.sign, self.stencils
        )
        leaves = any(
            not end.edge.far and isinstance(end.edge, Linear | Asymptote) and self.stencils[end.node, :, :2].min() < 0
            for end in self.ends
        )
        is_dominant = self.terms[2].min() * self.time.implicit[first:stop].max() > -1
        return is_dominant and not leaves and math.isfinite(self.stencils.sum())

    def _run(self, first: int, stop: int) -> int:
        """Take these stages, or as many as settle."""
        time, history, sign, stages = self.time, self.history, self.sign, slice(first, stop)
        fixed, rows = np.full((2, stop - first), np.nan), history.rows[first + 1 : stop + 1]
        for end in self.fixed_ends:
            fixed[end.side] = [sign * end.given(t) for t in (time.times[first + 1 : stop + 1] + time.nudge).tolist()]
        held = (self.flat[0], self.previous, self.values, self.smooth, self.earlier)
        state = sign * np.array(held)
        taken, rounds = kernels.control.choices.march(
            self.nodes,
            (time.implicit[stages], time.explicit[stages], time.history[stages], self.reach[first - self.first :]),
            self.stencils,
            (self.edge_rows, fixed),
            self.second_order and (self.varies or self.upwinds),
            (self.residual, self.typical(self.values) + 1e-300),
            state,
            self.local,
            (rows, history.values[0], self.choices),
            self.scratch,
        )
        for own, row in zip(held, sign * state, strict=True):
            own[:] = row
        self.rounds += rounds
        if taken:
            self._keep([row for row in rows[:taken].tolist() if row >= 0])
        return taken

    def _keep(self, rows: list[int]) -> None:
        """The kernel has filled these rows, which follow one another, with values and the numbers of choices."""
        for end in self.fixed_ends:
            self.choices[:, end.node] = self.choices[:, end.inner]
        latest, controls = self.choices[-1].astype(np.intp), self.history.controls
        places = latest * len(latest) + np.arange(len(latest))
        self.policy = Policy(list(self.options.take(latest, 1)), self.terms.reshape(4, -1).take(places, 1))
        # The very first choice is also shown at the horizon.
        controls.setdefault(0, _Chosen(self.options, self.choices[-2].copy()))
        controls.update(
            zip(rows, map(partial(_Chosen, self.options), self.choices[rows[0] if rows else 0 :]), strict=False)
        )
        if rows and self.equation.minimise:
            self.history.values[0, rows[0] : rows[-1] + 1] *= -1
