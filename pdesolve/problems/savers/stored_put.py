"""The put that insures a guarantee, read back from a solution's fields."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pdesolve import Answer
from pdesolve.typing import Array


class Put(ABC):
    """The put that insures the guarantee, as a solved problem's fields give it. It is known at `times`."""

    times: Array

    @abstractmethod
    def boundary(self, time: float, strike: Any) -> Any:
        """The highest fund at which to exercise, or 0 if there is none."""

    @abstractmethod
    def price(self, row: int, fund: Array, strike: Any) -> tuple[Array, Array]:
        """The value of holding on at `times[row]`, and its slope in the fund."""


class FloorPut(Put):
    """For a floor that is known in advance, as InsuredFund stores it."""

    def __init__(self, answer: Answer, continuous: bool) -> None:
        self.answer, self.times, self.continuous = answer, answer["time"], continuous

    def boundary(self, time: float, strike: Any) -> Any:
        times, edges, pieces = (self.answer[f"exercise_{part}"] for part in ("time", "upper", "piece"))
        if time >= self.times[-1]:
            return max(strike, 0.0)
        if not len(times):
            return 0.0
        nearest, after = int(np.argmin(np.abs(times - time))), int(np.searchsorted(times, time))
        if self.continuous and 0 < after < len(times) and pieces[after - 1] == pieces[after]:
            return min(np.interp(time, times, edges), strike)
        # Under continuous monitoring the last step before the horizon has no end on record.
        in_last_step = self.continuous and after == len(times) and times[-1] >= self.times[-2]
        is_known = in_last_step or abs(times[nearest] - time) < 1e-10 * self.times[-1]
        return min(edges[nearest], strike) if is_known else 0.0

    def price(self, row: int, fund: Array, strike: Any) -> tuple[Array, Array]:
        nodes, values = self.answer["scaled_fund"] * self.answer["fund_growth"][row], self.answer["put"][row]
        # Exercise has left a kink at the boundary, so only the nodes above it are used.
        first = min(int(np.searchsorted(nodes, self.boundary(self.times[row], strike))), len(nodes) - 3)
        nodes, values = nodes[first:], values[first:]
        slopes = np.gradient(values, nodes, edge_order=2)
        cell, across = locate(nodes, fund)
        return hermite(nodes, (values[cell], slopes[cell], values[cell + 1], slopes[cell + 1]), cell, across)


def locate(nodes: Array, points: Any) -> tuple[Any, Any]:
    """The cell of each point, and how far across it the point lies. The end cells go on for ever."""
    cell = np.searchsorted(nodes[1:-1], points)
    return cell, (points - nodes[cell]) / (nodes[cell + 1] - nodes[cell])


def hermite(nodes: Array, ends: tuple[Array, ...], cell: Any, across: Array) -> tuple[Array, Array]:
    """The cubic with the value and slope in `ends` at both nodes of each cell, straight past them; and its slope."""
    left, left_slope, right, right_slope = ends
    width, inside = nodes[cell + 1] - nodes[cell], np.clip(across, 0.0, 1.0)
    chord = (right - left) / width
    bend, twist = 3 * chord - 2 * left_slope - right_slope, left_slope + right_slope - 2 * chord
    slope = left_slope + inside * (2 * bend + 3 * inside * twist)
    return left + width * (inside * (left_slope + inside * (bend + inside * twist)) + (across - inside) * slope), slope
