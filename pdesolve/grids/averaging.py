"""Cell averages, which keep a kink or a jump from spoiling the order of convergence."""

from collections.abc import Callable, Sequence

import numpy as np

from pdesolve.arrays import Array

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def cell_averages(function: Callable[[Array], Array], nodes: Array, kinks: Sequence[float] = ()) -> Array:
    """The mean of `function` over a cell centred on each inner node, and its value at the two ends.

    Each cell is integrated in two parts, split at its node or at the one of `kinks` that it holds.
    Centred cells leave a straight line unchanged.
    """
    reach = np.zeros(len(nodes))
    gaps = nodes[1:] - nodes[:-1]
    reach[1:-1] = gaps[1:] * gaps[:-1] / (gaps[1:] + gaps[:-1])
    share = np.full(len(nodes), 0.5)
    for kink in kinks:
        cell = np.argmin(np.abs(nodes - kink))
        if abs(kink - nodes[cell]) < reach[cell]:
            share[cell] = 0.5 + 0.5 * (kink - nodes[cell]) / reach[cell]
    positions = np.concatenate([np.outer(_GAUSS, share), share + np.outer(_GAUSS, 1 - share)])
    samples = function((nodes + reach * (2 * positions - 1)).ravel()).reshape(4, -1)
    return 0.5 * (share * (samples[0] + samples[1]) + (1 - share) * (samples[2] + samples[3]))
