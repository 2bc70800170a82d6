"""Two diffusing axes with no horizon."""

from itertools import product
from typing import Any

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError, IllPosedError, InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser
from pdesolve.solver.solution import GridSolution
from pdesolve.solver.steppers.adi_bellman import AdiBellmanStepper
from pdesolve.solver.steppers.sides import Side
from pdesolve.solver.surfaces import regrid

# The stencil reaches two nodes each way, so nodes this far apart never meet in one row.
_COLOURS = 5
_MOST_ROUNDS, _MOST_SETBACKS, _SETTLED = 120, 12, 1e-9
# The rates of the first and the last implicit step from a poor guess. A billion years stand for no end.
_FIRST_DRAG, _LAST_DRAG, _LEAST_DRAG = 4.0, 1e-3, 1e-9


class StationaryAdiStepper(AdiBellmanStepper):
    """Splitting gets nowhere with endless steps, so each round of policy iteration factorises the whole operator."""

    residual = _SETTLED
    most_nodes = 500_000
    _is_warm = False

    @classmethod
    def most_work(cls, equation: Equation) -> float:
        return 20.0 * cls.most_nodes

    def start_from(self, guess: GridSolution) -> None:
        assert guess.path_nodes is not None and self.mesh.lanes is not None
        axes, self._is_warm = (guess.surface_nodes, guess.path_nodes), True
        wanted = [np.clip(new, old[0], old[-1]) for new, old in zip((self.nodes, self.mesh.lanes), axes, strict=True)]
        self.functions[0] = regrid(guess.surface[0], axes, wanted, 4)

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
        self._settle(Chooser.of(equation, 0.0, *self.states))
        self.keep(0, constrained)
        self.functions *= equation.sign

    def finish(self) -> dict[str, Any]:
        return super().finish() | {"splitting": "none"}

    def _settle(self, chooser: Chooser) -> None:
        """From a poor guess the best policy can be absurd, so ever longer implicit steps lead to the steady state."""
        drag, setbacks = _FIRST_DRAG if self.equation.controls and not self._is_warm else _LEAST_DRAG, 0
        last, policy = self.functions[0].copy(), self.policy
        for _ in range(_MOST_ROUNDS):
            try:
                self.improve(chooser, challenge=True)
                self.fold(0)
                before = self.functions[0].copy()
                moved = self._newton_step(drag)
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

    def _newton_step(self, drag: float) -> float:
        """Solve for the policy's value, held where an obstacle binds. The largest relative move."""
        adi, values = kernels.adi, self.functions[0].flatten()
        rate, operator = self._rate(), self._operator()
        least, most = self.planes[adi.LEAST].ravel(), self.planes[adi.MOST].ravel()
        most, stiffness = np.maximum(most, least), drag + np.abs(operator.diagonal())
        # A node is held if a step of Jacobi's method would take it past an obstacle.
        unheld, slack = values + rate / stiffness, 1e-13 * np.abs(values)
        held = np.where(unheld < least - slack, 1.0, np.where(unheld > most + slack, -1.0, 0.0))
        free = held == 0
        system = scipy.sparse.diags(free / stiffness) @ -operator + scipy.sparse.diags(
            np.where(free, drag / stiffness, 1)
        )
        try:
            factors = scipy.sparse.linalg.splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError as error:
            raise ConvergenceError(f"The steady state is not determined: {error}. Check the edges.") from None
        # A positive stream has a negative present value only if the true sum diverges.
        if (factors.solve(free / stiffness) < 0).sum() > 0.5 * free.sum():
            raise IllPosedError(
                "The value is infinite: the rewards grow at least as fast as they are discounted. Raise the discount "
                "rate, or limit the controls or the horizon."
            )
        change = factors.solve(np.where(free, unheld, np.where(held > 0, least, most)) - values)
        self.functions[0], self.planes[adi.HELD][:] = (own.reshape(self.mesh.shape) for own in (values + change, held))
        sizes = np.abs(values + change)
        return float((np.abs(change) / (sizes + np.median(sizes) + 1e-3 * sizes.mean() + 1e-300)).max())

    def _rate(self) -> Array:
        adi, planes = kernels.adi, self.planes
        adi.residual(planes.memory, planes.layout, *planes.stencils, (1.0, 0.0, 0.0), True, 1.0)
        return planes[adi.CHANGE].flatten()

    def _operator(self) -> Any:
        """The kernel's operator as a sparse matrix, from its action on combs (Curtis, Powell and Reid 1974)."""
        values, source, parts = self.functions[0].copy(), self.terms[3].copy(), []
        (i, j), width, reach = np.indices(values.shape).reshape(2, -1), values.shape[1], _COLOURS // 2
        self.terms[3] = 0.0
        for a, b in product(range(_COLOURS), repeat=2):
            self.functions[0] = 0.0
            self.functions[0, a::_COLOURS, b::_COLOURS] = 1.0
            entries = self._rate()
            rows = entries.nonzero()[0]
            down, across = (a - i[rows] + reach) % _COLOURS - reach, (b - j[rows] + reach) % _COLOURS - reach
            parts.append((entries[rows], rows, rows + down * width + across))
        self.functions[0], self.terms[3] = values, source
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return scipy.sparse.csr_matrix((entries, (rows, columns)), shape=(values.size, values.size))
