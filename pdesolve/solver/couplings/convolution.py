"""Jumps that shift the state, or its logarithm, by the same amount everywhere. Their integral is a convolution.

It is taken by FFT on even nodes (d'Halluin, Forsyth and Vetzal 2005). The value is averaged onto those with hat
functions, not sampled, so they need resolve only the law of the jumps and not the value's kinks.
"""

import math

import numpy as np
import scipy

from pdesolve.core.arrays import Array
from pdesolve.grids.averaging import GAUSS
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.couplings.reader import Reader

# Derived: 1 − δ²/12 + δ⁴/90 undoes the hats' smoothing to sixth order.
_SHARPENING = np.array([0, 0, 1, 0, 0]) - np.array([0, 1, -2, 1, 0]) / 12 + np.array([1, -4, 6, -4, 1]) / 90
_WIDTH, _MARGIN = 6, 3
# An FFT rounds every sum to 1e-16 of the largest. Past this range of values the sums are taken one by one.
_WIDEST_RANGE = 1e7


class Convolution:
    """`hats` averages the values at `points` onto the even nodes. All places are in the shifted coordinate."""

    def __init__(self, nodes: Array, near: slice, shifts: Array, odds: Array, spacing: float) -> None:
        offsets, targets = (_covering(own, spacing) for own in (shifts, nodes[near]))
        shares = Reader(Mesh(offsets)).rows([shifts], width=_WIDTH)
        spread = np.bincount(shares.numbers.ravel(), (shares.weights * odds).ravel(), len(offsets))
        self._kernel = np.convolve(spread, _SHARPENING)[::-1]
        self.near = near
        self.count = len(targets) + len(self._kernel) - 1
        even = targets[0] + offsets[0] + spacing * np.arange(-3.0, self.count - 1)

        edges = np.union1d(even, nodes.clip(even[0], even[-1]))
        self.points = (edges[:-1, None] + np.diff(edges)[:, None] * GAUSS).ravel()
        hats = Reader(Mesh(even)).rows([self.points], width=2)
        hats.weights[:] *= np.repeat(np.diff(edges), 2) / (2 * spacing)
        self.hats = hats.matrix(len(even)).T[1:-1]
        self._length = scipy.fft.next_fast_len(self.count, real=True)
        self._spectrum = np.fft.rfft(self._kernel, self._length)
        self._back = Reader(Mesh(targets)).rows([nodes[near]], width=_WIDTH).matrix(len(targets))

    def __call__(self, averages: Array, typical: float) -> Array:
        """The integral at the `near` nodes, for one line of `averages` or a column for each."""
        if np.abs(averages).max() > _WIDEST_RANGE * typical:
            return self._back @ np.apply_along_axis(np.convolve, 0, averages, self._kernel, "valid")
        product = np.fft.rfft(averages.T, self._length) * self._spectrum
        return self._back @ np.fft.irfft(product, self._length).T[len(self._kernel) - 1 : self.count]


def _covering(places: Array, spacing: float) -> Array:
    return spacing * np.arange(math.floor(places.min() / spacing) - _MARGIN, places.max() / spacing + _MARGIN + 1)
