"""A solved equation's operator, read as the generator of a Markov chain on its nodes.

Probabilities are flat, as in solver.couplings: first those of paths that still run, then those of stopped ones. A
matrix has a row for each node that is left, and a column for each of those places.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve import kernels
from pdesolve.core.arrays import Array, neighbours
from pdesolve.equations.hamiltonian import TERM_ROWS, Chooser
from pdesolve.equations.moves import landed
from pdesolve.equations.two_states import RegimeEquation
from pdesolve.grids.edges import Dirichlet
from pdesolve.solver.couplings.coupled_lines import switching
from pdesolve.solver.couplings.reader import Reader
from pdesolve.solver.reading import plain
from pdesolve.solver.solution import GridSolution

# A node in a region is left this many times as fast as any other.
_AT_ONCE = 1e6
# No boundary is put nearer to a free node than this share of its cell.
_NEAREST = 0.05


class Generator(NamedTuple):
    """Transposed: probabilities p change at the rate `flows` p + `landings` (`jump_rates` · p)."""

    flows: Any
    jump_rates: Array
    landings: Any


class Chain:
    """The solution must have been kept whole, if it holds any decision."""

    def __init__(self, solved: GridSolution) -> None:
        self.solved, self.equation, self.mesh = solved, solved.equation, solved._mesh
        mesh, self.reader = self.mesh, Reader(self.mesh)
        self.states, self.size = mesh.states, len(mesh.states[0])
        self.axes = mesh.axes
        self.has_regimes = isinstance(self.equation, RegimeEquation)
        edges = (
            solved._jumps.integral.edges if solved._jumps else solved._edges,
            getattr(self.equation, "path_edges", ()),
        )
        self.walls = [
            (axis, 2 * side - 1, self.axes[axis][-side])
            for axis, pair in enumerate(edges)
            for side, edge in enumerate(pair)
            if isinstance(edge, Dirichlet) and not edge.far
        ]
        self._landings: Any = None
        self._known: tuple[list[Array], Any] = [], None

    def generator(self, t: float) -> Generator:
        """The very same object for as long as nothing changes."""
        terms, (x, stopped, moved) = self.terms(t), self._regions(t)
        sizes, jumps, rates = self.kept_impulse(t)[0] * moved, self.solved._jumps, np.zeros(self.size)
        if jumps is not None:
            rates = self.flat(jumps.integral.intensity(t) + 0.0) * ~(stopped | moved)
            if self._landings is None or jumps.integral._varies:
                weights, landings = jumps.integral.landings(t)
                self._landings, self._known = (weights @ self.arrivals(landings)).T.tocsr(), ([], None)
        seen = [terms, x, stopped, moved, sizes, rates]
        if not self._known[0] or not all(map(np.array_equal, seen, self._known[0])):
            moves = self._with_decisions(t, self._diffusion(terms, x), x, stopped, moved, sizes)
            leaving = scipy.sparse.diags_array(moves.sum(axis=1) + rates, shape=moves.shape)
            self._known = seen, Generator((moves - leaving).T.tocsr(), rates, self._landings)
        return self._known[1]

    def flat(self, values: Any) -> Array:
        return np.broadcast_to(values, self.mesh.shape).ravel("F")

    def terms(self, t: float) -> Array:
        """The coefficients under the policy."""
        solved, chooser, chosen = self.solved, Chooser.of(self.equation, t, *self.states), []
        early, late, share = neighbours(solved.times, t)
        for (name, control), limits in zip(self.equation.controls.items(), chooser.limits, strict=True):
            rows, own = solved.policies[name], share if control.choices is None else round(share)
            chosen.append(np.clip(self.flat((1 - own) * rows[early] + own * rows[late]), *limits))
        with np.errstate(all="ignore"):
            return np.nan_to_num(chooser.terms(chosen, 1)[:, 0], posinf=0.0, neginf=0.0)

    def arrivals(self, states: Any, stopped: Any = False, width: int = 4) -> Any:
        """Shares a probability at each of these states among the nodes. One past an absorbing edge stops on it."""
        states = np.broadcast_arrays(*states)
        for axis, outward, end in self.walls:
            stopped = stopped | (outward * (states[axis] - end) > 0)
        inside = [own.clip(nodes[0], nodes[-1]) for own, nodes in zip(states, self.axes, strict=True)]
        rows = self.reader.rows(inside, width)
        return rows._replace(numbers=rows.numbers + self.size * np.asarray(stopped, int)).matrix(2 * self.size)

    def kept_impulse(self, t: float) -> list[Array]:
        """The size at each node, and 1 where it is taken."""
        history = self.solved._history
        if not (rows := list(history.impulses)):
            return [np.zeros(self.size)] * 2
        size, taken, _ = map(self.flat, history.impulses[rows[int(np.abs(history.times[rows] - t).argmin())]])
        return [size, taken]

    def after_impulse(self, t: float, sizes: Array) -> Any:
        assert self.equation.impulse is not None
        ends = landed("impulse", self.equation.impulse.to, t, self.states, sizes)
        return self.arrivals(
            [np.where(sizes == 0, old, new) for old, new in zip(self.states, ends, strict=True)], width=2
        )

    def runs(self, party: str, t: float) -> Array:
        """The lower and the upper ends of a party's two runs, at each node's line."""
        times, regions = self.solved._regions(party)
        early, late, share = neighbours(times, t)
        with np.errstate(all="ignore"):
            blend = regions[early] + share * (regions[late] - regions[early])
        ends = np.where(np.isfinite(blend), blend, regions[late if share > 0.5 else early])
        return np.repeat(ends.reshape(-1, 2, 2).T, len(self.mesh.nodes), axis=-1)

    def _regions(self, t: float) -> tuple[Array, Any, Any]:
        """The first state of each node, which for the first in a region is its boundary; those stopped; those moved."""
        equation, x = self.equation, self.states[0].copy()
        stopped, moved = np.zeros((2, self.size), bool)
        cells = np.tile(np.gradient(self.mesh.nodes), self.size // len(self.mesh.nodes))
        for party in equation._parties if equation._stops_any_time and t >= equation.exercise_from else ():
            for lower, upper in zip(*self.runs(party.name, t), strict=True):
                inside = (lower - _NEAREST * cells <= x) & (x <= upper + _NEAREST * cells)
                x, stopped = self._onto_boundary(x, inside, lower, upper), stopped | inside
        if equation._intervenes_any_time:
            moved = self.kept_impulse(t)[1] > 0
            for lower, upper in zip(*self.runs("impulse", t), strict=True) if not self.solved._is_singular else ():
                x = self._onto_boundary(x, moved, lower, upper)
        for axis, outward, end in self.walls:  # An edge that only a jump can pass holds nothing back.
            stopped |= (self.states[axis] == end) & (axis > 0 or isinstance(self.solved._edges[outward > 0], Dirichlet))
        return x, stopped, moved & ~stopped

    def _onto_boundary(self, x: Array, inside: Any, lower: Array, upper: Array) -> Array:
        """Unequal arms beside a boundary keep second order (Shortley and Weller 1938)."""
        nodes = self.states[0]
        for step, end in ((1, lower), (-1, upper)):
            gap = np.roll(nodes, step) - nodes
            with np.errstate(all="ignore"):
                share = (end - nodes) / gap
            is_first = inside & ~np.roll(inside, step) & (step * gap < 0) & (np.abs(share - 0.5) < 1.0)
            x = np.where(is_first, nodes + gap * np.nan_to_num(share).clip(0, 1 - _NEAREST), x)
        return x

    def _diffusion(self, terms: Array, x: Array) -> Any:
        """Every edge that does not absorb reflects."""
        numbers, count, found = np.arange(self.size), len(self.mesh.nodes), []
        for axis, nodes in enumerate(self.axes[: 1 if self.has_regimes else 2]):
            place, stride, own = ((numbers % count, 1, x), (numbers // count, count, self.states[-1]))[axis]
            down, up = numbers - stride * (place > 0), numbers + stride * (place < len(nodes) - 1)
            below, above = own - own[down], own[up] - own
            drift, diffusion = terms[TERM_ROWS[axis][0]], 0.5 * terms[TERM_ROWS[axis][1]] ** 2
            gaps = (np.where(gap > 0, gap, below + above) for gap in (below, above))
            rates = kernels.stencil.rates(*gaps, plain(drift), diffusion)
            inward = np.maximum(2 * diffusion / (below + above), np.sign(above - below) * drift) / (below + above)
            rates = np.where((below > 0) & (above > 0), rates, inward * np.array([below > 0, above > 0]))
            found.append((np.array([down, up]), rates, np.array([below, above])))
        parts: list[Any] = [(ends, rates) for ends, rates, _ in found]
        if len(found) == 2 and (covariance := terms[1] * terms[5] * terms[6]).any():
            (along, _, widths), (across, _, heights) = found
            for a, b in np.ndindex(2, 2):
                weight = _slope(widths, a) * _slope(heights, b) * covariance
                corners = np.array([along[a] + across[b] - numbers, along[a], across[b]])
                parts.append((corners, np.outer([1, -1, -1], weight)))
        if self.has_regimes:
            parts.append(tuple(switching(self.equation, self.mesh)))
        ends, rates = (np.vstack(own) for own in zip(*parts, strict=True))
        rows = np.broadcast_to(numbers, ends.shape).ravel()
        return scipy.sparse.csr_array((rates.ravel(), (rows, ends.ravel())), shape=(self.size, 2 * self.size))

    def _with_decisions(self, t: float, moves: Any, x: Array, stopped: Any, moved: Any, sizes: Array) -> Any:
        if not (stopped.any() or moved.any()):
            return moves
        speed = _AT_ONCE * (1 + np.abs(moves).sum(axis=1)).clip(max=1e12)
        moves = scaled(~(stopped | moved), moves)
        if stopped.any():
            moves = moves + scaled(speed * stopped, self.arrivals([x, *self.states[1:]], True, 2))
        if moved.any():
            moves = moves + scaled(speed * moved, self.after_impulse(t, sizes))
        return moves


def scaled(factors: Any, matrix: Any) -> Any:
    """Each row times its factor."""
    return scipy.sparse.diags_array(factors + 0.0) @ matrix


def _slope(gaps: Array, side: int) -> Array:
    """A neighbour's weight in a central first difference, or 0 on an edge."""
    return (2 * side - 1) * gaps[1 - side] / np.where(gaps[side] > 0, gaps[side], math.inf) / gaps.sum(axis=0)
