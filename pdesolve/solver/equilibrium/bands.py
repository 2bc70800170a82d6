"""An equilibrium's linear equations in one state, under given controls."""

from typing import Any

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.grids.mesh import Mesh
from pdesolve.kernels.codes import EdgeRow
from pdesolve.solver.ends import ControlledEnd


class Bands:
    """Arrays have a row for each function, with the lines of any regimes end to end. `ends` are each function's own."""

    def __init__(self, equation: Any, mesh: Mesh, ends: list[list[ControlledEnd]]) -> None:
        self.has_variance, self.nodes = equation._has_variance, len(mesh.nodes)
        self.rates: Array | None = None if mesh.lanes is None else equation.regimes._rates
        self.tables = np.tile(kernels.moments.stencils(mesh.nodes), (len(ends), mesh.size // self.nodes, 1, 1))
        self.tables = self.tables.reshape(len(ends), mesh.size, 4, 5)
        for table, own in zip(self.tables, ends, strict=True):
            for end in (end for end in own if end.ghost_gap):
                table[end.node] = 0.0
                table[end.node, :, 2 + end.inner - end.node] = end.row[[0, 2, 0, 0]]
                table[end.node, :, 2] = -end.row[[0, 2, 0, 0]]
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
                kernels.moments.add_noise(self.tables[0], terms[1], stage, old[0], change[0], flows[1, 1])
            if self.rates is not None:
                flows[rows, 1] += (self.rates @ self._lines(old[rows])).reshape(-1, old.shape[1])
            if self.rates is not None and rows.start:
                for weight, mean in zip(stage, self._lines(np.array([old[0] + change[0], old[0]])), strict=True):
                    leaps = np.einsum("ij,ijn->in", self.rates, (mean[:, None] - mean) ** 2)
                    flows[1, 1] += weight / sum(stage) * leaps.ravel()
            systems = self.systems[rows]
            kernels.moments.pose(self.tables[rows], terms, flows[rows], stage, old[rows], carried[rows], systems)
            if self.ends[0]:
                kernels.moments.impose(self.tables[rows], self.edges[rows], old[rows], systems)
            if self.rates is None:
                kernels.moments.solve_band(systems.reshape(-1, 6), change[rows].reshape(-1))
            else:
                change[rows] = [self._solve_switching(system, stage[0] * self.rates) for system in systems]
        return change

    def _lines(self, flat: Array) -> Array:
        return flat.reshape(len(flat), -1, self.nodes)

    def _solve_switching(self, system: Array, rates: Array) -> Array:
        """With the regimes of a node side by side, switching only widens the band."""
        count, size = len(rates), len(system)
        rows, width = system.reshape(count, self.nodes, 6).swapaxes(0, 1).reshape(size, 6), 2 * count
        is_free = np.ones((self.nodes, 1), bool)
        is_free[[end.node % self.nodes for end in self.ends[0]]] = False
        # By the place in the band of each row's entries, which LAPACK wants by column.
        entries, own = np.zeros((2 * width + 1, size)), np.arange(count)
        entries[::count] = rows[:, :5].T
        for offset in range(1 - count, count):
            is_regime = (own + offset >= 0) & (own + offset < count)
            entries[width + offset] -= (is_free * is_regime * rates[own, (own + offset) % count]).ravel()
        band = np.array([np.roll(entries[width + offset], offset) for offset in range(width, -width - 1, -1)])
        try:
            change = scipy.linalg.solve_banded((width, width), band, rows[:, 5], check_finite=False)
        except np.linalg.LinAlgError:
            return np.full(size, np.nan)
        return change.reshape(self.nodes, count).ravel("F")
