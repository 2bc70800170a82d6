"""The best impulse from every node."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import NEVER, Array
from pdesolve.core.errors import InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser
from pdesolve.equations.moves import landed
from pdesolve.equations.search import search
from pdesolve.grids.edges import Dirichlet, Edge
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.couplings.decisions import FIRST_IMPULSE, Option, endless_impulses
from pdesolve.solver.couplings.reader import Reader
from pdesolve.solver.couplings.scales import NO_LIMIT, Scale, scale_of
from pdesolve.solver.history import History
from pdesolve.solver.reading import plain

# A search ends where the value is level to this share of itself.
_FLAT = 1e-9
_MOST_AT_ONCE, _MISSED, _SHORT = 2**20, 0.05, 2.0
# The share of a cell over which the marginal reward of a singular control is taken.
_NUDGE = 1e-5


class Impulses:
    """All functions are flat, and values and rewards are times the equation's sign.

    A direction of size with no fixed cost is singular. There a step to the next node stands for every size.
    """

    def __init__(self, equation: Equation, mesh: Mesh, edges: Sequence[Edge]) -> None:
        assert equation.impulse is not None
        self.equation, self.impulse, self.mesh, self.states = equation, equation.impulse, mesh, mesh.states
        self.reader = Reader(mesh, equation._kinks, getattr(equation, "path_kinks", ()))
        self._is_open = np.ones(len(self.states[0]), bool)
        for state, nodes, pair in zip(
            self.states, self.mesh.axes, (edges, getattr(equation, "path_edges", ())), strict=False
        ):
            for edge, end in zip(pair, nodes[[0, -1]], strict=True):
                self._is_open &= (state != end) | (edge.far or not isinstance(edge, Dirichlet))
        t = 0.47 * min(equation.horizon, 1.0)
        is_free = self.impulse.times is None and self.impulse.size.choices is None
        self.singular = [side for side in (-1.0, 1.0) if is_free and self._is_singular(t, side)]
        self._unsearched = [side for side in self.singular if not self._rewards_size(t, side)]
        self._known: tuple[Array, Scale] | None = None
        self._marks = np.zeros(len(self._is_open))
        self._searched = np.empty(0), np.empty(0)

    def options(self, values: Array, t: float) -> list[Option]:
        """The steps of any singular directions, then the best impulse of finite size."""
        lower, upper = self._limits(t)
        read = self.reader.function(values)
        found = [self._step(read, t, side, upper > 0 if side > 0 else lower < 0) for side in self.singular]
        if -1 in self._unsearched:
            lower, upper = np.maximum(lower, 0.0), np.maximum(upper, 0.0)
        if 1 in self._unsearched:
            lower, upper = np.minimum(lower, 0.0), np.minimum(upper, 0.0)
        if self._unsearched and (lower == upper).all():
            return found
        if self.impulse.times is None and np.array_equal(values, self._searched[0]):
            sizes = self._searched[1].clip(lower, upper)
        elif self.impulse.size.choices is None:
            scale = self._scale(t, lower, upper)
            rank = lambda marks: self._rank(read, values, t, scale.sizes(marks))  # noqa: E731
            least, most = scale.ends
            self._marks = search(rank, least, most, self._marks.clip(least, most), _FLAT)[0]
            sizes = scale.sizes(self._marks)
        else:
            choices = np.asarray(self.impulse.size.choices, dtype=float)
            chunks = np.array_split(choices, min(1 + len(choices) * len(values) // _MOST_AT_ONCE, len(choices)))
            best = np.array([chunk[self._scores(read, t, chunk[:, None]).argmax(axis=0)] for chunk in chunks])
            sizes = np.take_along_axis(best, self._scores(read, t, best).argmax(axis=0)[None], 0)[0]
        self._searched = values.copy(), sizes
        worth = self._scores(read, t, sizes[None])[0]
        if self.impulse.times is None and self.impulse.size.choices is None:
            sizes, worth = self._within_cells(read, values, t, np.array([lower, upper]), sizes, worth)
        is_possible = np.isfinite(worth)
        ends = [np.where(is_possible, new, old) for new, old in zip(self._to(t, sizes), self.states, strict=True)]
        # Policy iteration needs positive weights, so what cubics add to lines is held fixed in the reward. On a
        # coarse grid that must not outweigh the fixed cost.
        landing = self.reader.rows(ends, width=2)
        reward, fixed = (self._reward(t, self.states, share * sizes) for share in (1.0, 1e-9))
        fixed = np.abs(reward) if self.impulse.size.choices is not None else np.fmin(np.abs(reward), np.abs(fixed))
        reward = np.minimum(worth - landing(values), reward + 0.5 * fixed if self.impulse.times is None else np.inf)
        return [*found, Option(sizes, np.where(is_possible, reward, -NEVER), landing)]

    def were_missed(self, values: Array, t: float, typical: float) -> bool:
        """Whether sizes chosen before a stage left a large gain untaken, which the next stage would overshoot."""
        gains = self.options(values, t)[-1].worth(values) - values
        return bool((gains > _MISSED * (np.abs(values) + typical)).any())

    def keep(self, history: History, row: int, t: float, values: Array, options: Sequence[Option], chosen: Any) -> None:
        """Record the impulses that are taken, and their region. Singular steps are summed to where they end."""
        size, following = np.zeros(len(values)), np.arange(len(values))
        for number, option in enumerate(options, FIRST_IMPULSE):
            size = np.where(chosen == number, option.size, size)
            if option.is_singular:
                following = np.where(chosen == number, option.landing.nearest, following)
        ended = np.where(following == np.arange(len(values)), size, 0.0)
        size -= ended
        for _ in range(len(values).bit_length() * bool(self.singular)):
            size, following = size + size[following], following[following]
        size, taken = size + ended[following], chosen >= FIRST_IMPULSE
        target = np.where(taken, self._to(t, size)[0], self.states[0])
        if row >= 0:
            history.impulses[row] = np.array(
                [history.sample(self.mesh.from_flat(own)) for own in (size, taken, target)]
            )
        worth = np.max([option.worth(values) for option in options], axis=0)
        lines = [own.reshape(-1, len(self.mesh.nodes)) for own in (values, worth, taken)]
        regions = np.empty((len(history.lane_numbers), 4))
        for region, lane in zip(regions, history.lane_numbers, strict=True):
            kernels.contact.pasting_region(
                self.mesh.nodes, plain(lines[0][lane]), *(own[lane] for own in lines[1:]), region
            )
        history.keep_regions(np.array([t]), regions.reshape(1, *history.mesh.shape[1:], 4), "impulse")

    def _within_cells(
        self, cubics: Any, values: Array, t: float, limits: Array, sizes: Array, worth: Array
    ) -> tuple[Array, Array]:
        """Where no impulse gets far in cells, a chain of them would magnify what cubics add. Lines are read there."""
        if not (is_short := (self._crossing(t, limits)[1] < _SHORT).all(axis=0) & (limits[0] < limits[1])).any():
            return sizes, worth
        limits = np.where(is_short, limits, 0.0)

        def read(*ends: Array) -> Array:
            found = self.reader.rows([own.ravel() for own in np.broadcast_arrays(*ends)], width=2)(values)
            return found.reshape(limits.shape) + 0 * cubics(*ends)

        scores = self._scores(read, t, limits)
        best = np.take_along_axis(limits, scores.argmax(axis=0)[None], 0)[0]
        return np.where(is_short, best, sizes), np.where(is_short, scores.max(axis=0), worth)

    def _limits(self, t: float) -> list[Array]:
        limits = Chooser({"impulse size": self.impulse.size}, (), 1.0, t, *self.states).limits[0]
        return [np.broadcast_to(limit, self._is_open.shape) for limit in limits]

    def _to(self, t: float, sizes: Array, states: Sequence[Array] = ()) -> list[Array]:
        return landed("impulse", self.impulse.to, t, states or self.states, sizes)

    def _reward(self, t: float, states: Sequence[Array], sizes: Array) -> Any:
        """It may be NaN or infinite, for an impulse that cannot be had."""
        reward = self.impulse.reward
        try:
            return self.equation.sign * np.asarray(reward(t, *states, sizes) if callable(reward) else reward, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"impulse: reward failed on arrays: {error}. It takes what `to` takes.") from error

    def _scores(self, read: Any, t: float, sizes: Array) -> Array:
        ends, reward = self._to(t, sizes), self._reward(t, self.states, sizes)
        scores = read(*ends) + reward
        stays = (ends[0] == self.states[0]) & (ends[-1] == self.states[-1])
        if self.impulse.times is None and (stays & (reward > 0) & self._is_open).any():
            raise endless_impulses()
        is_real = np.isfinite(scores) & self._is_open & ~(stays & (reward <= 0))
        return np.broadcast_to(np.where(is_real, scores, -np.inf), (len(sizes), len(self._is_open)))

    def _rank(self, read: Any, values: Array, t: float, sizes: Array) -> tuple[Any, Array]:
        scores, columns = self._scores(read, t, sizes), np.arange(len(values))
        rows = scores.argmax(axis=0)
        best, beside = scores[rows, columns], scores[(rows + np.array([[-1], [1]])).clip(0, len(sizes) - 1), columns]
        leads = np.where(np.isfinite(beside), best - beside, 0.0).max(axis=0)
        # An impulse that is far from worth taking need not be found exactly.
        return rows, np.array([best, np.abs(best) + np.abs(values).min(), leads * (best + 2 * leads >= values)])

    def _scale(self, t: float, lower: Array, upper: Array) -> Scale:
        """It is made again only if the limits, or where they lead, have changed."""
        limits = np.array([lower, upper]).clip(-NO_LIMIT, NO_LIMIT)
        seen = np.concatenate([limits, *(np.broadcast_to(own, limits.shape) for own in self._to(t, limits))])
        if self._known is None or not np.array_equal(seen, self._known[0], equal_nan=True):
            self._known = seen, scale_of(partial(self._to, t), self.mesh.axes, limits)
        return self._known[1]

    def _crossing(self, t: float, sizes: Array, states: Sequence[Array] = ()) -> tuple[list[Array], Array]:
        """The move in each state, and the largest as a share of the cell that lies that way."""
        moves = [
            new - old + 0 * sizes for new, old in zip(self._to(t, sizes, states), states or self.states, strict=True)
        ]
        shares = []
        for move, state, nodes in zip(moves, self.states, self.mesh.axes, strict=True):
            cell = (nodes.searchsorted(state) - (move < 0)).clip(0, len(nodes) - 2)
            shares.append(np.abs(move) / np.diff(nodes)[cell])
        return moves, np.max(shares, axis=0)

    def _nudge(self, t: float, side: float) -> Array:
        """Sizes that move each node a small share of its cell."""
        sizes = np.full(len(self._is_open), 1e-6 * side)
        for _ in range(2):
            share = self._crossing(t, sizes)[1]
            sizes = sizes * np.where(share > 0, _NUDGE / share, 1e4)
        return sizes

    def _is_singular(self, t: float, side: float) -> bool:
        (lower, upper), sizes = self._limits(t), self._nudge(t, side)
        allowed, share = (lower <= sizes) & (sizes <= upper), self._crossing(t, sizes)[1]
        whole, half = (self._reward(t, self.states, own) + 0 * own for own in (sizes, 0.5 * sizes))
        is_smooth = (share < 2 * _NUDGE) & (np.abs(half) <= 0.501 * np.abs(whole))
        return bool(allowed.any() and is_smooth[allowed].all())

    def _rewards_size(self, t: float, side: float) -> bool:
        """Whether one large impulse is better than two of half its size."""
        sizes = (self._nudge(t, side) / _NUDGE * 2.0 ** np.arange(1, 20)[:, None]).clip(*self._limits(t))
        whole, half = (self._reward(t, self.states, own) + 0 * own for own in (sizes, 0.5 * sizes))
        return bool(((whole - 2 * half > 1e-9 * np.abs(whole)) & (side * sizes > 0)).any())

    def _step(self, read: Any, t: float, side: float, allowed: Any) -> Option:
        """To the next line of nodes, at the marginal reward halfway there, which gives second order."""
        sizes = self._nudge(t, side)
        moves, share = self._crossing(t, sizes)
        ends = [state + move / share for state, move in zip(self.states, moves, strict=True)]
        halfway = [0.5 * (state + end) for state, end in zip(self.states, ends, strict=True)]
        nudges = 1 / self._crossing(t, sizes, halfway)[1]
        reward = self._reward(t, halfway, sizes) * nudges
        allowed = allowed & self._is_open & np.isfinite(reward + read(*ends))
        ends = [np.where(allowed, end, state) for end, state in zip(ends, self.states, strict=True)]
        return Option(sizes * nudges, np.where(allowed, reward, -NEVER), self.reader.rows(ends, width=2), True)
