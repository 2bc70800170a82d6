"""Cell averages, which keep a kink or a jump from spoiling the order of convergence."""

from collections.abc import Callable, Sequence

import numpy as np

from pdesolve.core.arrays import Array

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_HALVES = np.concatenate([_GAUSS - 1, _GAUSS])[:, None]


def cell_averages(function: Callable[[Array], Array], nodes: Array, kinks: Sequence[float] = ()) -> Array:
    """The mean of `function` over a cell centred on each inner node, and its value at the two ends.

    Each cell is integrated in two parts, split at its node or at the one of `kinks` that it holds.
    Centred cells leave a straight line unchanged. `function` may return several rows.
    """
    reach = np.zeros(len(nodes))
    gaps = nodes[1:] - nodes[:-1]
    reach[1:-1] = gaps[1:] / (gaps[1:] + gaps[:-1]) * gaps[:-1]
    points = nodes + reach * _HALVES
    splits = {}
    for kink in kinks:
        cell = np.abs(nodes - kink).argmin()
        if 0 < abs(kink - nodes[cell]) < reach[cell]:
            splits[cell] = (kink - nodes[cell]) / reach[cell]
            points[:, cell] = kink + reach[cell] * (_HALVES[:, 0] - splits[cell] * np.abs(_HALVES[:, 0]))
    samples = function(points.ravel())
    samples = samples.reshape(*samples.shape[:-1], 4, -1).swapaxes(0, -2)
    left, right = samples[0] + samples[1], samples[2] + samples[3]
    means = 0.25 * (left + right)
    for cell, split in splits.items():
        means[..., cell] += 0.25 * split * (left[..., cell] - right[..., cell])
    return means
