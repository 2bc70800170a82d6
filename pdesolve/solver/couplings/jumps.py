"""The term that random jumps add to an equation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from pdesolve.core.arrays import Array
from pdesolve.core.errors import ConvergenceError, InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.moves import landed
from pdesolve.grids.edges import Dirichlet, Edge
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.couplings.averages import Averages, straightened
from pdesolve.solver.couplings.convolution import Convolution
from pdesolve.solver.couplings.reader import Reader, Rows

# Shares of the jumps, weighted by how far they go: those left out, and those left to a plain sum beside the FFT.
_NEGLIGIBLE, _TAIL = 1e-13, 1e-7
# Even nodes in the law's interquartile range on the base grid. A law this much narrower than the axis has no FFT.
_NODES_IN_LAW, _NARROWEST, _NEAR = 4, 400, 15
_MOST_LANDINGS, _FEW_SIZES = 8_000_000, 6
# Measured: on one line and on many, an FFT costs as much for each point as this many entries of a dense matrix.
_DENSE, _FFT_ROUNDING = (100, 400), 1e-15
# Derived: the extrapolated term is Adams and Bashforth's, whose stable steps hold half a jump on average.
_JUMPS_IN_A_STEP = 0.5


def steps_needed(equation: Equation, years: float, jumps_in_a_step: float = _JUMPS_IN_A_STEP) -> int:
    """On the base grid, whose longest step is twice the mean."""
    if equation.poisson is None or years == math.inf:
        return 0
    axes = [axis for axis in (equation.axis, getattr(equation, "path_axis", None)) if axis is not None]
    nodes, *lanes = (np.linspace(axis.lower, axis.upper, 9) for axis in axes)
    mesh = Mesh(nodes, lanes[0] if lanes else None)
    rates = mesh.over_time("intensity", equation.poisson.intensity, np.linspace(0, years, 17))
    return math.ceil(2 * rates.max() * years / jumps_in_a_step)


class JumpIntegral:
    """The mean value after a jump, at every node. `halvings` are those of the grid, which its own sums follow."""

    def __init__(self, equation: Equation, mesh: Mesh, edges: Sequence[Edge], halvings: int) -> None:
        assert equation.poisson is not None
        self.equation, self.poisson, self.mesh, self.edges = equation, equation.poisson, mesh, edges
        self.law, self.halvings = self.poisson._law, halvings
        first, stop = mesh.nodes.searchsorted([equation.axis.lower, equation.axis.upper])
        self._middle = slice((2 * first + stop) // 3, (first + 2 * stop) // 3 + 1)
        self._usual = [mesh.nodes[(first + stop) // 2], *([] if mesh.lanes is None else [mesh.lanes[mesh.today]])]
        self._varies, self._is_shared = self._dependence()
        self._built_at: float | None = None
        self._convolution: Convolution | None = None
        self._dense: Array | None = None
        self._last_paid: tuple[Any, Any] = None, None

    def intensity(self, t: float) -> Any:
        if not callable(self.poisson.intensity):
            return self.poisson.intensity
        if (rates := self.mesh.evaluate("intensity", self.poisson.intensity, t=np.float64(t))).min() < 0:
            raise InputError(f"poisson: intensity is {rates.min():g} at t = {t:.6g}. Keep it at least 0.")
        return rates

    def mean(self, values: Array, t: float, with_edges: bool = True) -> Array:
        if self._built_at is None or (self._varies and t != self._built_at):
            self._build(t)
        if self._dense is not None:
            return self._dense @ values + (self._paid(t) if with_edges else 0.0)
        averages, typical = self._averages, np.abs(values[self._middle]).max()
        sums = averages.sums(values) + (averages.from_edges(t) if with_edges else 0.0)
        return self._gathered(sums, typical) if self._is_shared else self.mesh.from_flat(sums)

    def _gathered(self, sums: Array, typical: float = math.inf) -> Array:
        """The FFT's sums, added to the plain ones."""
        if (convolution := self._convolution) is None:
            return sums
        sums[convolution.count :][convolution.near] += convolution(sums[: convolution.count], typical)
        return sums[convolution.count :]

    def _paid(self, t: float) -> Any:
        paid = self._averages.from_edges(t)
        if paid is not self._last_paid[0]:
            self._last_paid = paid, self._gathered(paid.copy()) if np.ndim(paid) else paid
        return self._last_paid[1]

    def term(self, values: Array, t: float) -> Array:
        return self.intensity(t) * (self.mean(values, t) - values)

    def linearised(self, intensity: Array) -> tuple[Rows, Callable[[Array], Array]]:
        """With no horizon, the flat term in two parts: that of a law of a few sizes, to factorise, and the rest."""
        (sizes, odds), mesh, equation = self.law.points, self.mesh, self.equation
        groups = (_FEW_SIZES * (odds.cumsum() - odds / 2) / odds.sum()).astype(int).clip(max=_FEW_SIZES - 1)
        shares = np.bincount(groups, odds)
        few = np.bincount(groups, odds * sizes)[shares > 0] / shares[shares > 0]
        x, *y = self._sum_over(0.0, few, few, False)[1]
        rows = Reader(mesh).rows([straightened(equation, mesh, self.edges, x, y and y[0]), *y])
        for edge, outward, end in zip(self.edges, (-1, 1), mesh.nodes[[0, -1]], strict=True):
            rows.weights[:, (outward * (x - end) > 0) & isinstance(edge, Dirichlet)] = 0.0
        rows.weights[:] *= np.outer(shares[shares > 0] / shares.sum(), intensity).ravel()
        sketch = Rows(rows.numbers.reshape(-1, len(intensity)), rows.weights.reshape(-1, len(intensity)))
        return sketch, lambda v: intensity * self.mean(mesh.from_flat(v), 0.0, False).ravel("F") - sketch(v)

    def landings(self, t: float, is_shared: bool = False, rows: Any = slice(None)) -> tuple[Any, list[Array]]:
        """The weights of a plain sum over sizes, and the states at which it reads.

        Its error at a kink is of second order and changes sign from node to node, so it can be refined more slowly.
        """
        sizes, odds = self.law.points
        if self.law.width:
            sizes, odds = self.law.quadrature(_split(self._panels(t), math.ceil(2 ** (2 * self.halvings / 3))))
        return self._sum_over(t, sizes, odds / odds.sum(), is_shared, rows)

    def _sum_over(
        self, t: float, sizes: Array, odds: Array, is_shared: bool, rows: Any = slice(None)
    ) -> tuple[Any, list[Array]]:
        numbers = np.arange(len(self.mesh.nodes if is_shared else self.mesh.states[0]))
        states = [self.mesh.nodes[rows], *self._usual[1:]] if is_shared else [own[rows] for own in self.mesh.states]
        count, shape = len(states[0]), (len(sizes), len(states[0]))
        if math.prod(shape) > _MOST_LANDINGS:
            raise ConvergenceError(f"The jumps from {count:,} nodes are past the limit on size. Use a larger tol.")
        found = [
            np.broadcast_to(own, shape).ravel() for own in landed("poisson", self.poisson.to, t, states, sizes[:, None])
        ]
        if not np.isfinite(found).all():
            raise InputError(f"poisson: to is not finite at t = {t:.6g}. Make it so for every state and size.")
        parts = np.repeat(odds, count), np.tile(numbers[rows], len(sizes)), np.arange(math.prod(shape) + 1)
        return scipy.sparse.csc_array(parts, shape=(len(numbers), math.prod(shape))), found[: 1 if is_shared else 2]

    def _build(self, t: float) -> None:
        self._built_at = self._convolution = None
        coordinate = self._shifted_coordinate(t)
        weights, states = self.landings(t, self._is_shared) if coordinate is None else self._convolved(t, *coordinate)
        self._averages, self._built_at = Averages(self.equation, self.mesh, self.edges, weights, *states), t
        count, has_lanes = self._convolution.count if self._convolution else 0, self.mesh.lanes is not None
        if not self._varies and len(self.mesh.nodes) ** 2 < _DENSE[has_lanes] * count:
            dense = self._gathered(self._averages.matrix.toarray())
            self._dense = np.where(np.abs(dense) > _FFT_ROUNDING, dense, 0.0)

    def _convolved(self, t: float, inward: Callable[..., Any], outward: Callable[..., Any]) -> tuple[Any, list[Array]]:
        """Set up the FFT for the bulk of the law. Its sums come first, and those of the tails after them."""

        def shift(sizes: Array) -> Array:
            return inward(landed("poisson", self.poisson.to, t, self._usual, sizes)[0]) - inward(self._usual[0])

        nodes, edges = inward(self.mesh.nodes), self._panels(t)
        sizes, odds = self.law.quadrature(edges)
        width = float(np.ptp(shift(np.interp([0.25, 0.5, 0.75], odds.cumsum() - odds / 2, sizes))))
        masses, reach = odds.reshape(len(edges) - 1, -1).sum(axis=1), np.abs(shift(edges))
        is_near = np.maximum(reach[1:], reach[:-1]) < max(np.ptp(nodes), _NEAR * width) + abs(shift(self.law.median))
        bulk = np.flatnonzero(is_near & (masses.cumsum() > _TAIL) & (masses[::-1].cumsum()[::-1] > _TAIL))
        ends = inward([self.equation.axis.lower, self.equation.axis.upper]).clip(nodes[0], nodes[-1])
        if not (len(bulk) and width * _NARROWEST > np.ptp(ends)):
            return self.landings(t, True)
        # Where the domain was widened far, the cells are wider than the jumps, and a plain sum does.
        near = slice(*nodes.searchsorted(ends + _NEAR * width * np.array([-1, 1])))
        spacing, inner = width / _NODES_IN_LAW / 2.0**self.halvings, edges[bulk[0] : bulk[-1] + 2]
        pieces = np.ceil(np.abs(np.diff(shift(inner))) / spacing).clip(2)
        bulk_sizes, bulk_odds = self.law.quadrature(_split(inner, pieces))
        in_tail = (sizes < inner[0]) | (sizes > inner[-1])
        total = bulk_odds.sum() + odds[in_tail].sum()
        self._convolution = convolution = Convolution(nodes, near, shift(bulk_sizes), bulk_odds / total, spacing)
        parts = [self._sum_over(t, sizes[in_tail], odds[in_tail] / total, True, near)]
        if len(far := np.delete(np.arange(len(nodes)), near)):
            parts.append(self.landings(t, True, far))
        plain = scipy.sparse.hstack([weights for weights, _ in parts])
        points = np.concatenate([outward(convolution.points), *(landings for _, (landings,) in parts)])
        return scipy.sparse.block_diag([convolution.hats, plain], format="csc"), [points]

    def _panels(self, t: float) -> Array:
        """The law's own, less those far out that add nothing to the mean of the state or of the value's shape."""
        (sizes, odds), edges = self.law.points, self.law.edges
        x, *second = np.broadcast_arrays(*landed("poisson", self.poisson.to, t, self._usual, sizes), sizes)
        far = np.maximum(np.abs(x), np.abs(straightened(self.equation, self.mesh, self.edges, x, second[0])))
        scale = abs(self._usual[0]) + np.ptp(self.mesh.nodes[self._middle])
        weights = np.where(odds > 0, odds * (1 + far / scale), 0.0).reshape(len(edges) - 1, -1).sum(axis=1)
        shares = weights / weights.sum()
        if not np.isfinite(shares).all() or (np.isinf(self.law.support) & (shares[[0, -1]] > _TAIL)).any():
            raise InputError(
                "poisson: the state, or the value, has no finite mean after a jump. Give size a law with a lighter "
                "tail, or truncate it."
            )
        felt = np.flatnonzero((shares.cumsum() > _NEGLIGIBLE) & (shares[::-1].cumsum()[::-1] > _NEGLIGIBLE))
        return edges[felt[0] : felt[-1] + 2]

    def _dependence(self) -> tuple[bool, bool]:
        """Whether a jump depends on time, and whether it is the same on every line and stays on it."""
        mesh, size = self.mesh, np.full((1, 1, 1), self.law.points[0][self.law.points[1].argmax()])
        states = [mesh.nodes[:, None], *mesh.axes[1:]]
        x, *second = landed("poisson", self.poisson.to, np.float64(0.0), states, size)
        is_shared = x.shape[-1:] in ((), (1,)) and all(np.array_equal(own, mesh.lanes) for own in second)  # type: ignore[arg-type]
        try:
            found = landed("poisson", self.poisson.to, np.zeros((2, 1, 1)), states, size)
        except InputError:
            return True, is_shared
        return any(own.ndim == 3 and len(own) == 2 for own in found), is_shared

    def _shifted_coordinate(self, t: float) -> tuple[Any, Any] | None:
        """The map into the coordinate that jumps merely shift, and the map back."""
        if not (self._is_shared and self.law.width):
            return None
        nodes, sizes = self.mesh.nodes, self.law.points[0][self.law.points[1] > _TAIL, None]
        x = landed("poisson", self.poisson.to, t, [nodes, *self._usual[1:]], sizes)[0]
        for inward, outward in ((np.asarray, np.asarray), (np.log, np.exp)):
            shifts = inward(x) - inward(nodes)
            if (np.ptp(shifts, axis=-1) <= 1e-13 * (np.abs(inward(nodes)).max() + np.abs(shifts).max())).all():
                return (inward, outward) if np.isfinite(shifts).all() else None
        return None


class JumpSource:
    """The term as a source, from the value extrapolated to a stage's time. It has second order with no iteration."""

    def __init__(self, integral: JumpIntegral) -> None:
        self.integral = integral
        self._last: tuple[float, Array] | None = None

    def forget(self) -> None:
        self._last = None

    def ahead(self, values: Array, now: float, wanted: float, end: float) -> Array:
        """For the stage from `now`, when the value is `values`, back to `end`."""
        last, self._last = self._last, (now, values.copy())
        if last is not None:
            values = values + (now - wanted) / (last[0] - now) * (values - last[1])
        rate = self.integral.intensity(wanted)
        if (expected := (rate.max() if isinstance(rate, np.ndarray) else rate) * (now - end)) > 2.5 * _JUMPS_IN_A_STEP:
            raise ConvergenceError(f"A step holds {expected:.2g} jumps on average, which is unstable. Use more steps.")
        return rate * (self.integral.mean(values, wanted) - values)


def _split(edges: Array, pieces: Any) -> Array:
    counts = np.append(0, np.broadcast_to(pieces, len(edges) - 1).cumsum())
    return np.interp(np.arange(counts[-1] + 1), counts, edges)
