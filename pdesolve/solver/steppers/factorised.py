"""Two axes whose operator is factorised whole: with impulses at any moment, or with no horizon."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import NEVER, Array
from pdesolve.core.errors import ConvergenceError, IllPosedError, InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.edges import Dirichlet
from pdesolve.grids.spec import SchemeName
from pdesolve.solver.couplings.decisions import GO_ON, STOP, Decisions, Option, Stage
from pdesolve.solver.couplings.reader import Rows
from pdesolve.solver.history import History
from pdesolve.solver.solution import GridSolution
from pdesolve.solver.steppers.adi_bellman import AdiBellmanStepper
from pdesolve.solver.steppers.base import Setting
from pdesolve.solver.steppers.sides import Side

# The stencil reaches two nodes each way, so nodes this far apart never meet in one row.
_COLOURS = 5
_STENCIL = np.array([(0, 0), *(at for at in product(range(-2, 3), repeat=2) if 0 < abs(at[0]) + abs(at[1]) <= 2)])
# A policy that is one round behind leaves an error of fourth order in the step.
_ROUNDS_IN_A_STAGE = 2
_MOST_ROUNDS, _MOST_SETBACKS, _SETTLED = 120, 12, 1e-9
# The rates of the first and the last implicit step from a poor guess. A billion years stand for no end.
_FIRST_DRAG, _LAST_DRAG, _LEAST_DRAG = 4.0, 1e-3, 1e-9


class FactorisedStepper(AdiBellmanStepper):
    """An impulse ties nodes across both axes, which no sweep along one of them can solve for."""

    most_nodes = 500_000

    def __init__(self, equation: TwoStateEquation, setting: Setting, history: History, terminal: Array) -> None:
        super().__init__(equation, setting, history, terminal)
        self.decisions, self.known = Decisions(self.mesh.size), terminal[0]
        self.options: list[Option] = []
        self._operator: tuple[Array, Rows] | None = None

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        return 20.0 * cls.most_nodes

    @classmethod
    def scheme_for(cls, equation: Equation) -> SchemeName:
        return "bdf2"

    def take_stage(self, stage: int, constrained: bool) -> None:
        """The trapezoid rule is taken as the midpoint rule."""
        adi, (implicit, explicit, history), current = kernels.adi, self.weights[stage], self.functions[0].copy()
        self.known = current + history * (current - self.planes[adi.BEFORE])
        bounds = [self.planes[plane] for plane in (adi.LEAST, adi.MOST) if constrained]
        bounds = [np.where(abs(own) < NEVER, 0.5 * (own + current), own) if explicit else own for own in bounds]
        chooser = self.chooser(self.time_of(stage))
        self.options = self.impulses.options(current.ravel("F"), chooser.t)
        for _ in range(_ROUNDS_IN_A_STAGE if self.equation.controls else 1):
            policy = self.improve(chooser, challenge=True)
            self.fold(stage)
            self.newton_step(1 / implicit, self.known, bounds)
        if explicit:
            self.functions[0] += self.functions[0] - current
        self.planes[adi.BEFORE][:] = current
        if 0 not in self.history.controls:
            self._keep_policy(0, policy)

    def hold(self, side: Side, stage: int) -> None:
        (implicit, explicit, _), known = self.weights[stage], side.line(self.known)
        wanted = self.equation.sign * side.at(self.time.times[stage + 1])
        side.hold(self.terms, 0.0, (wanted - known) / (implicit + explicit))

    def keep(self, index: int, constrained: bool) -> None:
        super().keep(index, constrained)
        if self.options:
            place, values = (int(self.history.rows[index]), float(self.time.times[index])), self.functions[0].ravel("F")
            self.impulses.keep(self.history, *place, values, self.options, self.decisions.chosen)

    def finish(self) -> dict[str, Any]:
        return super().finish() | {"splitting": "none"}

    def newton_step(self, rate: Any, known: Array, bounds: Sequence[Array], jumps: Any = None) -> float:
        """Solve rate·(V − known) = L V for the present policy. The largest relative move."""
        values, (numbers, weights) = self.functions[0].flatten("F"), self._matrix()
        lacking = (self._rate() - rate * (self.functions[0] - known)).ravel("F")
        matrix = Rows(numbers, np.vstack([np.ravel(rate, "F") - weights[0], -weights[1:]]))
        matrix, spread = (matrix, None) if jumps is None else (matrix.less(jumps[0]), jumps[1])
        least, most = [own.ravel("F") for own in bounds] or (None, None)
        change = self.decisions.solve(Stage(matrix, lacking, least, most, self.options, spread), values)
        held = self.decisions.chosen * (self.decisions.chosen <= STOP)
        self.functions[0], self.planes[kernels.adi.HELD][:] = map(self.mesh.from_flat, (values + change, held))
        sizes = np.abs(values + change)
        return float((np.abs(change) / (sizes + np.median(sizes) + 1e-3 * sizes.mean() + 1e-300)).max())

    def _rate(self) -> Array:
        """L V. The kernel leaves V as the stage before, so that plane is put back."""
        adi, planes = kernels.adi, self.planes
        before = planes[adi.BEFORE].copy()
        adi.residual(planes.memory, planes.layout, *planes.stencils, (1.0, 0.0, 0.0), True, 1.0)
        planes[adi.BEFORE][:] = before
        return planes[adi.CHANGE].copy()

    def _matrix(self) -> Rows:
        """The kernel's operator, from its action on combs (Curtis, Powell and Reid 1974)."""
        values, source, terms = self.functions[0].copy(), self.terms[3].copy(), np.delete(self.terms, 3, axis=0)
        if self._operator is not None and np.array_equal(terms, self._operator[0]):
            return self._operator[1]
        actions, self.terms[3] = np.empty((_COLOURS, _COLOURS, *values.shape)), 0.0
        for a, b in product(range(_COLOURS), repeat=2):
            self.functions[0] = 0.0
            self.functions[0, a::_COLOURS, b::_COLOURS] = 1.0
            actions[a, b] = self._rate()
        self.functions[0], self.terms[3] = values, source
        (j, i), (down, across) = np.indices(values.shape[::-1]).reshape(2, -1), _STENCIL.T[:, :, None]
        numbers = (i + down + len(values) * (j + across)).clip(0, values.size - 1)
        self._operator = terms, Rows(numbers, actions[(i + down) % _COLOURS, (j + across) % _COLOURS, i, j])
        return self._operator[1]


class StationaryAdiStepper(FactorisedStepper):
    """Splitting gets nowhere with endless steps, so each round of policy iteration is one solve of the whole."""

    residual = _SETTLED
    _is_warm = False

    def start_from(self, guess: GridSolution) -> None:
        self._is_warm, self.functions[0] = True, guess._on(self.mesh, guess.surface[0], 4)
        if guess._history.chosen is not None:
            self.decisions.chosen = guess._on(self.mesh, guess._history.chosen, 1).ravel("F").astype(int)

    def time_of(self, stage: int) -> float:
        return 0.0

    def hold(self, side: Side, stage: int) -> None:
        side.hold(self.terms, 1.0, self.equation.sign * side.at(0.0))

    def advance(self, first: int, stop: int, constrained: bool) -> None:
        adi, equation = kernels.adi, self.equation
        for name, reward, _ in equation._parties:
            plane = adi.LEAST if name == "obstacle" else adi.MOST
            self.planes[plane][:] = equation.sign * self.mesh.evaluate(name, reward, t=np.float64(0.0))
        self.functions *= equation.sign
        self._settle(self.chooser(0.0))
        self.keep(0, constrained)
        self.functions *= equation.sign
        self.history.chosen = self.history.sample(self.mesh.from_flat(self.decisions.chosen))

    def _settle(self, chooser: Chooser) -> None:
        """From a poor guess the best policy can be absurd, so ever longer implicit steps lead to the steady state."""
        drag, setbacks = _FIRST_DRAG if self.equation.controls and not self._is_warm else _LEAST_DRAG, 0
        last, policy = self.functions[0].copy(), self.policy
        for _ in range(_MOST_ROUNDS):
            try:
                self.improve(chooser, challenge=True)
                before = self.functions[0].copy()
                moved = self._round(drag, before)
            except (ConvergenceError, InputError):
                if (setbacks := setbacks + 1) > _MOST_SETBACKS or not self.equation.controls:
                    raise
                self.functions[0], self.policy, drag = last, policy, 8 * max(drag, _LAST_DRAG)
                continue
            if drag == _LEAST_DRAG and moved <= _SETTLED:
                return
            last, policy, drag = before, self.policy, 0.5 * drag if drag > _LAST_DRAG else _LEAST_DRAG
        raise ConvergenceError(
            "Policy iteration found no steady state. Check that the model's value is finite, and give `terminal` "
            "the value's shape as a first guess."
        )

    def _round(self, drag: float, values: Array) -> float:
        equation, rate, jumps = self.equation, np.full(values.shape, drag), None
        if equation.impulse is not None:
            self.options = self.impulses.options(values.ravel("F"), 0.0)
        if self.jumps is not None:
            self.jumped = equation.sign * self.jumps.integral.term(equation.sign * values, 0.0)
            intensity = np.zeros(values.shape) + self.jumps.integral.intensity(0.0)
            for side in (side for side in self.sides if isinstance(side.edge, Dirichlet)):
                side.line(intensity)[:] = 0.0
            rate, jumps = rate + intensity, self.jumps.integral.linearised(intensity.ravel("F"))
        self.fold(0)
        bounds = [self.planes[plane] for plane in (kernels.adi.LEAST, kernels.adi.MOST) if equation._may_stop]
        moved = self.newton_step(rate, values, bounds, jumps)
        # A positive stream has a negative present value only if the true sum diverges.
        if (self.decisions.worth(np.ones(values.size)) < 0).sum() > 0.5 * (self.decisions.chosen == GO_ON).sum():
            raise IllPosedError(
                "The value is infinite: the rewards grow at least as fast as they are discounted. Raise the discount "
                "rate, or limit the controls or the horizon."
            )
        return moved
