"""An equilibrium's linear equations in one state, under given controls."""

from typing import Any

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.grids.mesh import Mesh
from pdesolve.kernels.codes import EdgeRow
from pdesolve.solver.ends import ControlledEnd
from pdesolve.solver.equilibrium.selves import Equilibrium
from pdesolve.solver.equilibrium.stencils import band_starts


class Bands:
    """Arrays have a row for each function, with the lines of any regimes end to end. `ends` are each function's own."""

    def __init__(self, criterion: Equilibrium, mesh: Mesh, ends: list[list[ControlledEnd]]) -> None:
        equation: Any = criterion.equation
        self.has_variance, self.nodes = equation._has_variance, len(mesh.nodes)
        self.rates: Array | None = None if mesh.lanes is None else equation.regimes._rates
        self.starts = band_starts(mesh)
        self.tables = np.array([criterion.stencils(k, mesh, own) for k, own in enumerate(ends)])
        self.ends = [[end for end in own if end.kind is not EdgeRow.LINEAR] for own in ends]
        self.edges = np.array([[(end.node, end.kind.value, 0.0) for end in own] for own in self.ends])
        self.systems = np.empty((len(ends), mesh.size, 6))

    def move_to(self, t: float) -> None:
        if self.ends[0]:
            self.edges[:, :, 2] = [[float(end.given(t)) for end in own] for own in self.ends]

    def change(self, terms: Array, flows: Array, stage: tuple[float, float], old: Array, carried: Array) -> Array:
        """That of each function over a stage. A variance comes after the mean, whose noise is its source."""
        change = np.empty(old.shape)
        for rows in (slice(0, 1), slice(1, 2)) if self.has_variance else (slice(None),):
            if rows.start:
                kernels.control.moments.add_noise(
                    self.tables[0], self.starts, terms[1], stage, old[0], change[0], flows[1, 1]
                )
            if self.rates is not None:
                flows[rows, 1] += (self.rates @ self._lines(old[rows])).reshape(-1, old.shape[1])
            if self.rates is not None and rows.start:
                for weight, mean in zip(stage, self._lines(np.array([old[0] + change[0], old[0]])), strict=True):
                    leaps = np.einsum("ij,ijn->in", self.rates, (mean[:, None] - mean) ** 2)
                    flows[1, 1] += weight / sum(stage) * leaps.ravel()
            systems = self.systems[rows]
            kernels.control.moments.pose(
                self.tables[rows], self.starts, terms, flows[rows], stage, old[rows], carried[rows], systems
            )
            if self.ends[0]:
                kernels.control.moments.impose(self.tables[rows], self.starts, self.edges[rows], old[rows], systems)
            for system, own in zip(systems, change[rows], strict=True):
                if self.rates is None:
                    kernels.control.moments.solve_band(system, own)
                else:
                    own[:] = self._solve_switching(system, stage[0] * self.rates)
        return change

    def _lines(self, flat: Array) -> Array:
        return flat.reshape(len(flat), -1, self.nodes)

    def _solve_switching(self, system: Array, rates: Array) -> Array:
        """With the regimes of a node side by side, switching only widens the band."""
        count, size = len(rates), len(system)
        # Each row's place in that order, and those of the regimes at its node. LAPACK stores a band by column.
        places, width = np.arange(size).reshape(self.nodes, count).ravel("F")[:, None], 4 * count
        band, switching = np.zeros((2 * width + 1, size)), rates.repeat(self.nodes, axis=0)
        switching[[end.node for end in self.ends[0]]] = 0.0
        for columns, entries in (
            (places[self.starts] + count * np.arange(5), system[:, :5]),
            (places - places % count + np.arange(count), -switching),
        ):
            band[width + places - columns, columns] += entries
        try:
            right = self._lines(system[None, :, 5])[0].ravel("F")
            return scipy.linalg.solve_banded((width, width), band, right, check_finite=False)[places[:, 0]]
        except np.linalg.LinAlgError:
            return np.full(size, np.nan)
