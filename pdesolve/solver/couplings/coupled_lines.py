"""A stage of policy iteration whose nodes are tied by regimes, by impulses or, with no horizon, by jumps."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.equations.base import Equation
from pdesolve.equations.two_states import RegimeEquation
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.couplings.decisions import Decisions, Option, Stage
from pdesolve.solver.couplings.jumps import JumpIntegral
from pdesolve.solver.couplings.reader import Rows


def switching(equation: Equation, mesh: Mesh) -> Rows:
    """The rates from each node to the same node in the other regimes."""
    size, numbers = len(mesh.nodes), np.arange(len(mesh.states[0]))
    rates = equation.regimes._rates if isinstance(equation, RegimeEquation) else np.zeros((1, 1))
    own = np.arange(len(rates))
    ahead = np.array([k for k in own[1:] if rates[own, (own + k) % len(own)].any()], int)[:, None]
    return Rows((numbers + size * ahead) % len(numbers), np.repeat(rates[own, (own + ahead) % len(own)], size, axis=1))


class CoupledLines:
    """All functions are flat. The `fixed` nodes, on Dirichlet edges, are tied to none."""

    def __init__(self, equation: Equation, mesh: Mesh, fixed: Sequence[int], jumps: JumpIntegral | None) -> None:
        self.sign, self.mesh, self.jumps, self.switching = equation.sign, mesh, jumps, switching(equation, mesh)
        numbers = np.arange(len(mesh.states[0]))
        self.decisions, self.intensity = Decisions(len(numbers)), np.zeros(len(numbers))
        self.options: list[Option] = []
        if jumps is not None:
            mesh.from_flat(self.intensity)[:] = jumps.intensity(0.0)
        self.switching.weights[:, fixed] = self.intensity[fixed] = 0.0
        self._leaving = self.switching.weights.sum(axis=0) + self.intensity
        self._beside = (numbers + np.array([[0], [-1], [1]])).clip(0, numbers[-1])
        self._sketch: Rows | None = None
        self._spread: Callable[[Array], Array] | None = None
        if jumps is not None:
            self._sketch, self._spread = jumps.linearised(self.intensity)

    def with_flows(self, terms: Array, values: Array) -> Array:
        """The terms, with what leaves each node as a discount and what it then gets as a source."""
        terms = terms.copy()
        terms[2] += self._leaving
        terms[3] += self.switching(values)
        if self.jumps is not None:
            terms[3] += self.intensity * self.jumps.mean(self.mesh.from_flat(values), 0.0).ravel("F")
        return terms

    def change(self, system: Array, values: Array, obstacles: Mapping[str, Array]) -> Array:
        """As the `system` of kernels.control.bellman.linearise would give, were it all there is."""
        matrix = Rows(self._beside, system[[1, 0, 2]]).less(self.switching)
        matrix = matrix if self._sketch is None else matrix.less(self._sketch)
        least, most = (self.sign * obstacles[n] if n in obstacles else None for n in ("obstacle", "upper_obstacle"))
        return self.decisions.solve(
            Stage(matrix, system[3], least, most, self.options, self._spread), self.sign * values
        )
