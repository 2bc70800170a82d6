"""Cell averages, which keep a kink or a jump from spoiling the order of convergence."""

from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from pdesolve.core.arrays import Array

# Gauss's two points on [0, 1].
GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_HALVES = np.concatenate([GAUSS - 1, GAUSS])
_OFFSETS = np.append(_HALVES, 0.0)[:, None]
_CELL_SAMPLES, _MOST_SAMPLES, _ROUGH = 16, 2**17, 0.1
_MIDPOINTS = (2 * np.arange(_CELL_SAMPLES) + 1) / _CELL_SAMPLES - 1


def cell_averages(function: Callable[[Array], Array], nodes: Array, kinks: Sequence[float] = ()) -> tuple[Array, Array]:
    """`function` at the nodes, and its mean over a cell centred on each inner node, from one call.

    Each cell is integrated in two parts, split at its node or at the one of `kinks` that it holds.
    Centred cells leave a straight line unchanged.
    """
    reach = _half_cells(nodes)
    points = nodes + reach * _OFFSETS
    splits, places = {}, nodes.data
    for kink in kinks:
        above = bisect_left(places, kink, 1, len(nodes) - 1)  # type: ignore[arg-type]
        cell = above - bool(kink - places[above - 1] <= places[above] - kink)
        if kink != places[cell] and abs(kink - places[cell]) < reach[cell]:
            splits[cell] = (kink - nodes[cell]) / reach[cell]
            points[:4, cell] = kink + reach[cell] * (_HALVES - splits[cell] * np.abs(_HALVES))
    samples = function(points.ravel())
    samples = samples.reshape(5, -1, *samples.shape[1:])
    halves = samples[:4:2] + samples[1::2]
    means = 0.25 * (halves[0] + halves[1])
    for cell, split in splits.items():
        means[cell] += 0.25 * split * (halves[0, cell] - halves[1, cell])
    return samples[4], means


def sampled_averages(function: Callable[[Array], Array], nodes: Array) -> Array:
    """The same means by the midpoint rule, for a function with several lines whose kinks may lie anywhere."""
    reach = _half_cells(nodes)
    return sum((function(nodes + offset * reach) for offset in _MIDPOINTS), np.zeros(1)) / _CELL_SAMPLES


def _half_cells(nodes: Array) -> Array:
    reach, gaps = np.zeros(len(nodes)), nodes[1:] - nodes[:-1]
    below, above = gaps[:-1], gaps[1:]
    np.multiply(above / (above + below), below, reach[1:-1])
    return reach


def plane_averages(function: Callable[[Array, Array], Array], nodes: Array, lanes: Array) -> Array:
    """The means over cells of two axes. Those that a kink or a jump cuts obliquely are sampled more closely."""
    reach, lane_reach = _half_cells(nodes), _half_cells(lanes)
    x, y = nodes + reach * _OFFSETS, lanes + lane_reach * _OFFSETS
    means, roughness = np.empty((2, len(nodes), len(lanes)))
    rows = max(1, _MOST_SAMPLES // y.size // len(x))
    for first in range(0, len(nodes), rows):
        own = x[:, first : first + rows]
        samples = function(own[:, None, :, None], y[:, None, :])
        samples = samples.reshape((1,) * (4 - samples.ndim) + samples.shape)
        means[first : first + rows] = samples[:4, :4].mean(axis=(0, 1))
        # A fourth difference along each diagonal of the cell, over the second: it is small only if all is smooth.
        samples = np.broadcast_to(samples, (5, 5, *samples.shape[2:]))
        diagonals = np.array([samples[range(5), order] for order in ([0, 1, 2, 3, 4], [3, 2, 1, 0, 4])])
        outer, inner = (diagonals[:, k] + diagonals[:, 3 - k] - 2 * diagonals[:, 4] for k in (0, 1))
        outer, size = outer * (_HALVES[1] / _HALVES[0]) ** 2, 1e-12 * np.abs(diagonals[:, 4]) + 1e-300
        roughness[first : first + rows] = (np.abs(outer - inner) / (np.abs(outer) + np.abs(inner) + size)).max(axis=0)
    if 1 in samples.shape[2:] and len(own[0]) > 1:  # Its kinks lie along the axes, where they have nodes.
        return means
    i, j = (roughness > _ROUGH).nonzero()
    for first in range(0, len(i), _MOST_SAMPLES // _CELL_SAMPLES**2):
        a, b = (numbers[first : first + _MOST_SAMPLES // _CELL_SAMPLES**2] for numbers in (i, j))
        offsets = _MIDPOINTS[:, None]
        found = function(nodes[a] + reach[a] * offsets[:, None], lanes[b] + lane_reach[b] * offsets)
        means[a, b] = np.broadcast_to(found, (_CELL_SAMPLES, _CELL_SAMPLES, len(a))).mean(axis=(0, 1))
    return means
