"""Maximising over one control at every node at once, without derivatives."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array

# From candidates, a row of nodes each: the best row at each node, then the rows of its score, the size
# of the score's terms, and its lead over the worse of the rows beside it.
Ranking = Callable[[Array], tuple[NDArray[np.intp], Array]]

_SCAN = np.linspace(0, 1, 33)[:, None]
_ZOOM = np.linspace(0, 1, 13)[:, None]
_OUTWARD = np.concatenate([-(4.0 ** np.arange(7, -9, -1)), [0.0], 4.0 ** np.arange(-8, 8)])[:, None]
_MOST_EXPANSIONS = 4
_MOST_ZOOMS = 22


def search(rank: Ranking, lower: Array, upper: Array, guess: Array, flat: float) -> tuple[Array, NDArray[np.bool_]]:
    """The best control at each node, and the nodes at which there is none because the score keeps rising.

    A scan of the whole range picks a bracket, which shrinks until the score is level across it to the
    share `flat` of its terms. The result is never worse than `guess`, and where there is no best it is twice
    as large, with the better sign.
    """
    columns = np.arange(len(guess))
    bounded = np.isfinite(lower) & np.isfinite(upper)
    best, record = guess, rank(guess[None])[1][0]
    for _ in range(_MOST_EXPANSIONS):
        spread = np.clip(best + np.where(best == 0, 1.0, np.abs(best)) * _OUTWARD, lower, upper)
        candidates = np.where(bounded, lower + (upper - lower) * _SCAN, spread)
        rows, (scores, sizes, _) = rank(candidates)
        winners, better = candidates[rows, columns], scores > record
        outermost = (winners == candidates[0]) | (winners == candidates[-1])
        rising = better & outermost & (lower < winners) & (winners < upper) & ~bounded
        best, record = np.where(better, winners, best), np.maximum(scores, record)
        if not rising.any():
            break

    for _ in range(_MOST_ZOOMS):
        winners = candidates[rows, columns]
        left = candidates[np.maximum(rows - 1, 0), columns]
        # Clipping repeats a bound, so the next candidate is not always in the next row.
        right = candidates[np.minimum((candidates <= winners).sum(axis=0), len(candidates) - 1), columns]
        candidates = np.minimum(left + (right - left) * _ZOOM, right)
        rows, (scores, sizes, leads) = rank(candidates)
        best, record = np.where(scores > record, candidates[rows, columns], best), np.maximum(scores, record)
        if not ((leads > flat * sizes) & ~rising).any():
            break
    if rising.any():
        steps = np.clip(np.where(guess == 0, 1.0, guess) * np.array([[2.0], [-2.0]]), lower, upper)
        best = np.where(rising, steps[rank(steps)[0], columns], best)
    return best, rising
