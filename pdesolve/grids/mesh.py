"""The nodes of one or two axes, and a model's functions on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array, Coefficient, evaluate
from pdesolve.core.errors import InputError

_BAND = 5


@dataclass(frozen=True)
class Mesh:
    """A function on the mesh has a row for each of `nodes` and, with a second axis, a column for each of `lanes`.

    A line is its values along the first axis. Today's state is on the line of `lanes[today]`.
    """

    nodes: Array
    lanes: Array | None = None
    today: int = 0
    lane_name: str = "k"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.nodes),) if self.lanes is None else (len(self.nodes), len(self.lanes))

    @property
    def size(self) -> int:
        return len(self.nodes) * (1 if self.lanes is None else len(self.lanes))

    @property
    def axes(self) -> list[Array]:
        return [self.nodes] if self.lanes is None else [self.nodes, self.lanes]

    @cached_property
    def states(self) -> tuple[Array, ...]:
        """Each state at every node, with the lines end to end."""
        if self.lanes is None:
            return (self.nodes,)
        return np.tile(self.nodes, len(self.lanes)), np.repeat(self.lanes, len(self.nodes))

    def from_flat(self, values: NDArray[Any]) -> NDArray[Any]:
        """A view, shaped like the mesh, of lines that lie end to end along the last axis."""
        return values if self.lanes is None else values.reshape(*values.shape[:-1], *self.shape[::-1]).swapaxes(-1, -2)

    def evaluate(self, name: str, function: Coefficient, points: Array | None = None, **time: Any) -> Array:
        """`function`, of `t` if that is given and of the states, on every line at the nodes or at `points`."""
        x = self.nodes if points is None else points
        states = {"x": x} if self.lanes is None else {"x": x[:, None], self.lane_name: self.lanes}
        found, values = evaluate(name, function, **time, **states), np.empty((len(x), *self.shape[1:]))
        try:
            values[:] = found
        except ValueError:
            raise InputError(f"{name} returned shape {found.shape}. Return one value for each state.") from None
        return values

    def line_today(self, values: Array) -> Array:
        """The line of today's state, from an array whose last axes are the mesh's."""
        return values if self.lanes is None else values[..., self.today]

    @property
    def band(self) -> slice:
        """The lanes around today's, from which derivatives across them are read."""
        first = max(min(self.today - _BAND // 2, self.shape[-1] - _BAND), 0)
        return slice(first, first + _BAND)

    def band_today(self, values: Array) -> Array:
        return values if self.lanes is None else values[..., self.band]

    def over_time(self, name: str, function: Coefficient, times: Array) -> Array:
        """`function` with a row for each time. It may be one that takes only a single time."""
        states = {"x": self.nodes} if self.lanes is None else {"x": self.nodes[:, None], self.lane_name: self.lanes}
        try:
            found = evaluate(name, function, t=times.reshape(-1, *[1] * len(self.shape)), **states)
            return np.broadcast_to(found, (len(times), *self.shape))
        except ValueError:
            return np.array([self.evaluate(name, function, t=time) for time in times.tolist()])
