"""The transition operator of the chain Y' = max(Y + X, 0), for normal steps X of variance 1, on an even grid.

The step's density is sampled at the nodes. That keeps its moments to rounding, so the only error is the trapezoid
rule's at the kink in zero, which runs in even powers of the spacing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from pdesolve.typing import Array

Moves: TypeAlias = NDArray[np.integer]
# Steps further than this from their mean have no weight in double precision.
_REACH = 8.6


@dataclass(frozen=True, kw_only=True)
class ReflectedWalk:
    """The chain on the nodes 0, `spacing`, ..., up to `length`.

    Attributes
    ----------
    descent
        Minus the mean step. A stationary law needs it positive.
    layer
        The distance from 0 past which the stationary law is taken as exponential, and the mean time to reach 0 as
        linear. What that leaves out falls like exp(−2.5·layer).
    tilt
        The fastest exponential rate at which functions of the state grow below 0.
    """

    descent: float
    spacing: float
    length: float
    layer: float
    tilt: float = 0.0

    @cached_property
    def nodes(self) -> Array:
        return self.spacing * np.arange(self._cells(self.length) + 1, dtype=float)

    @property
    def tail_decay(self) -> float:
        """Past the last node, each node has exp(−tail_decay) times the stationary weight of the one before."""
        return 2 * self.descent * self.spacing

    def undershoot(self, function: Callable[[Array], Array]) -> Array:
        """E[function(y + X); y + X < 0] at each node y."""
        targets = self._targets[: max(0, -self._moves[0]) + len(self._moves)]
        values = np.where(targets < 0, function(self.spacing * np.minimum(targets, 0)), 0.0)
        near = np.correlate(values, self._weights(self._moves))
        return np.pad(near, (0, len(self.nodes) - len(near)))

    def step_back(
        self, values: Array, steps: int, *, decay: float, restart: Array, source: Callable[[int], Array]
    ) -> tuple[Array, Array]:
        """Apply v ← E[v(y + X); y + X ≥ 0] + restart·v(0) + source(n), for n from 0 to `steps` − 1.

        Past the last node v falls like exp(−decay·y). Returns the last v, and v(0) before each step.
        """
        targets, last = self._targets, len(self.nodes) - 1
        nearest = np.clip(targets, 0, last)
        factors = (targets >= 0) * np.exp(-decay * self.spacing * np.maximum(targets - last, 0))
        size = scipy.fft.next_fast_len(len(targets), real=True)
        spectrum = scipy.fft.rfft(self._weights(self._moves), size).conj()
        at_zero = np.empty(steps)
        for step in range(steps):
            at_zero[step] = values[0]
            moved = scipy.fft.irfft(scipy.fft.rfft(values[nearest] * factors, size) * spectrum, size)
            values = moved[: last + 1] + restart * values[0] + source(step)
        return values, at_zero

    @cached_property
    def stationary_law(self) -> Array:
        """The weight of each node. With the geometric tail past the last, they add up to 1."""
        last = self._cells(self.layer)
        inner = np.arange(1, last + 1)
        tail = np.exp(-self.tail_decay * inner)
        from_tail = np.correlate(self._weights(-np.arange(1, 2 * last)), tail)[::-1]
        weights = self._balance(-1, self._weights(inner), np.zeros(last), from_tail)
        outer = weights[-1] * np.exp(-self.tail_decay * np.arange(1, len(self.nodes) - last))
        law = np.concatenate([[1.0], weights, outer])
        return law / (law.sum() + law[-1] * self._tail_mass)

    @cached_property
    def return_probability(self) -> float:
        """The stationary probability that a step ends at or below 0."""
        return self.stationary_mean(scipy.special.ndtr(self.descent - self.nodes), beyond=0.0)

    def return_time_variance(self) -> float:
        """The variance of the number of steps between visits to 0."""
        last = self._cells(self.layer)
        inner = np.arange(last + 1)
        outward = self._weights(np.arange(1, 2 * last + 1))
        climb = self.spacing / self.descent
        past_layer = np.correlate(outward, np.ones(last))[::-1]
        forcing = 1 + climb * np.correlate(outward, inner[1:].astype(float))[::-1]
        # Half of the node at 0 counts as having arrived.
        times = self._balance(1, forcing, -self._weights(-inner) / 2, past_layer)
        times = np.concatenate([times, times[-1] + climb * np.arange(1, len(self.nodes) - last)])
        remaining = self.stationary_mean(times, beyond=times[-1] + climb * (1 + self._tail_mass))
        mean = 1 / self.return_probability
        return mean * (2 * remaining - 1 - mean)

    def stationary_mean(self, values: Array, beyond: float) -> float:
        """The mean of `values` at the nodes, and of a function with the mean `beyond` past them."""
        law = self.stationary_law
        return float(law @ values + law[-1] * self._tail_mass * beyond)

    def exceedance(self) -> Array:
        """The stationary probability of a state above each node."""
        law = self.stationary_law
        above = np.cumsum(law[::-1])[::-1] - law / 2 + law[-1] * self._tail_mass
        return np.concatenate([[1 - self.return_probability], above[1:]])

    @property
    def _tail_mass(self) -> float:
        return math.exp(-self.tail_decay) / -math.expm1(-self.tail_decay)

    @cached_property
    def _moves(self) -> Moves:
        lowest = math.floor((-self.descent - self.tilt - _REACH) / self.spacing)
        return np.arange(lowest, math.ceil((_REACH - self.descent) / self.spacing) + 1)

    @cached_property
    def _targets(self) -> Moves:
        """Every node number that one step reaches from the grid."""
        return np.arange(self._moves[0], self._moves[-1] + len(self.nodes))

    def _cells(self, length: float) -> int:
        return math.ceil(length / self.spacing - 1e-9)

    def _weights(self, moves: Moves) -> Array:
        return self.spacing * np.exp(-((moves * self.spacing + self.descent) ** 2) / 2) / math.sqrt(2 * math.pi)

    def _balance(self, direction: int, forcing: Array, first: Array, last: Array) -> Array:
        """Solve x[i] = Σ weight(direction·(j − i))·x[j] + forcing[i] + first[i]·x[0] + last[i]·x[−1]."""
        moves = direction * np.arange(len(forcing))
        column, row = -self._weights(-moves), -self._weights(moves)
        column[0] = row[0] = 1 + row[0]
        parts = scipy.linalg.solve_toeplitz((column, row), np.column_stack([forcing, first, last]))
        ends = np.linalg.solve(np.eye(2) - parts[[0, -1], 1:], parts[[0, -1], 0])
        return parts[:, 0] + parts[:, 1:] @ ends
