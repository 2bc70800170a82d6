"""The put of an InsuredFund, read back from its fields for simulation."""

from typing import Any

import numpy as np

from pdesolve import Answer
from pdesolve.problems.savers.guarantee_paths import Put, hermite, locate
from pdesolve.typing import Array


class StoredPut(Put):
    """The put as the fields of InsuredFund hold it."""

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
