"""What is kept of a march: the value and the policy at some times, and the stopping region."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.grids.mesh import Mesh
from pdesolve.grids.time import TimeGrid

_ONE_LINE = np.zeros(1, np.intp)


class Sampling(NamedTuple):
    """How many times to keep, how many if they are all exercise dates, and the least cells on each of two axes."""

    times: int
    dates: int
    cells: int = 0
    lane_cells: int = 0


class History:
    """Rows run from the horizon back to today. Each is the value on arrival at its time, before any event there.

    Attributes
    ----------
    rows
        For each of the time grid's times, its row or −1.
    mesh
        All of a mesh of one axis, or a sample of a mesh of two.
    values
        By function, row and place on that mesh.
    before_jumps
        For each row on which the state jumps, the functions once that date's events are past.
    impulses
        For each row on which one is allowed: its size, 1 where it is taken, and the first state after it.
    chosen
        With no horizon, the last of couplings.decisions, for a finer grid to start from.
    """

    def __init__(self, mesh: Mesh, time: TimeGrid, dates: Collection[int], functions: int, sampling: Sampling) -> None:
        self.stages = _kept_stages(time, dates, sampling.times, sampling.dates)
        self.times, self.rows = time.times[self.stages], np.empty(len(time.times), np.intp)
        self.rows.fill(-1)
        self.rows[self.stages] = np.arange(len(self.stages))
        self.mesh, self.lane_numbers = mesh, _ONE_LINE
        if mesh.lanes is not None:
            self.node_numbers = _sample(len(mesh.nodes), sampling.cells)
            self.lane_numbers = np.union1d(_sample(len(mesh.lanes), sampling.lane_cells), [mesh.today])
            today = int(self.lane_numbers.searchsorted(mesh.today))
            self.mesh = replace(
                mesh, nodes=mesh.nodes[self.node_numbers], lanes=mesh.lanes[self.lane_numbers], today=today
            )
        self.values = np.empty((functions, len(self.stages), *self.mesh.shape))
        self.controls: dict[int, Sequence[Array]] = {}
        self.before_jumps: dict[int, Array] = {}
        self.impulses: dict[int, Array] = {}
        self.chosen: Array | None = None
        self._regions: dict[str, list[tuple[Array, Array]]] = {}

    def keep(self, row: int, values: Array, function: int = 0) -> None:
        self.values[function, row] = self.sample(values)

    def sample(self, values: Array) -> Array:
        if values.shape == self.values.shape[2:]:
            return values
        return values[self.node_numbers].take(self.lane_numbers, 1)

    def keep_regions(self, times: Array, regions: Array, party: str = "obstacle") -> None:
        """`regions` has, for each time and each kept line, the four ends of kernels.contact."""
        self._regions.setdefault(party, []).append((times, regions))

    def regions(self, party: str = "obstacle") -> tuple[Array, Array]:
        """A party's times and regions, from today on."""
        pieces = self._regions.get(party) or [(np.empty(0), np.empty((0, *self.mesh.shape[1:], 4)))]
        if len(pieces) > 1:
            pieces[:] = [(np.concatenate([times for times, _ in pieces]), np.concatenate([ends for _, ends in pieces]))]
        return pieces[0][0][::-1], pieces[0][1][::-1]


def _kept_stages(time: TimeGrid, dates: Collection[int], wanted: int, most_dates: int) -> NDArray[np.intp]:
    """Exercise dates, and evenly chosen ends of steps. The middle of a step has an error of another size."""
    if time.steps <= wanted:
        return time.step_ends
    if wanted == 1:
        return time.step_ends[[0, -1]]
    even = np.linspace(0, time.steps, max(wanted - len(dates), 1) + 1).round().astype(int)
    return np.union1d(time.step_ends[even], [0, *sorted(dates)[:: 1 + len(dates) // most_dates]])


def _sample(size: int, cells: int) -> NDArray[np.intp]:
    """Evenly spread indices, both ends among them, that leave from `cells` to twice as many cells; all for 0."""
    stride = max(1, (size - 1) // (cells or size))
    return np.append(np.arange(0, size - 1 - stride // 2, stride), size - 1)
