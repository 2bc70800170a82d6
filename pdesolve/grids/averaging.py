"""Cell averages, which keep a kink or a jump from spoiling the order of convergence."""

from collections.abc import Callable, Sequence

import numpy as np

from pdesolve.core.arrays import Array

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_HALVES = np.concatenate([_GAUSS - 1, _GAUSS])
_OFFSETS = np.append(_HALVES, 0.0)[:, None]
_CELL_SAMPLES = 16


def cell_averages(function: Callable[[Array], Array], nodes: Array, kinks: Sequence[float] = ()) -> tuple[Array, Array]:
    """`function` at the nodes, and its mean over a cell centred on each inner node, from one call.

    Each cell is integrated in two parts, split at its node or at the one of `kinks` that it holds.
    Centred cells leave a straight line unchanged.
    """
    reach = _half_cells(nodes)
    points = nodes + reach * _OFFSETS
    splits = {}
    for kink in kinks:
        cell = np.abs(nodes - kink).argmin()
        if 0 < abs(kink - nodes[cell]) < reach[cell]:
            splits[cell] = (kink - nodes[cell]) / reach[cell]
            points[:4, cell] = kink + reach[cell] * (_HALVES - splits[cell] * np.abs(_HALVES))
    samples = function(points.ravel()).reshape(5, -1)
    left, right = samples[0] + samples[1], samples[2] + samples[3]
    means = 0.25 * (left + right)
    for cell, split in splits.items():
        means[cell] += 0.25 * split * (left[cell] - right[cell])
    return samples[4], means


def sampled_averages(function: Callable[[Array], Array], nodes: Array) -> Array:
    """The same means by the midpoint rule, for a function with several lines whose kinks may lie anywhere."""
    reach, offsets = _half_cells(nodes), (2 * np.arange(_CELL_SAMPLES) + 1) / _CELL_SAMPLES - 1
    return sum((function(nodes + offset * reach) for offset in offsets), np.zeros(1)) / _CELL_SAMPLES


def _half_cells(nodes: Array) -> Array:
    reach, gaps = np.zeros(len(nodes)), nodes[1:] - nodes[:-1]
    reach[1:-1] = gaps[1:] / (gaps[1:] + gaps[:-1]) * gaps[:-1]
    return reach
