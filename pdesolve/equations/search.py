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
# Newton's method takes differences over this share of a control, and a step as short leaves about its square.
_SPACING, _AROUND, _MOST_NEWTON_STEPS = 3e-4, np.arange(-2.0, 3.0)[:, None], 5


def polished(newton: Callable[[Array], Array], lower: Array, upper: Array, guess: Array) -> Array | None:
    """The nearest peak or limit to `guess` by Newton's method, or None if some node is not smooth enough for that."""
    room = upper - lower
    floor = np.where(np.isfinite(room), 1e-3 * room, 1e-100)
    for _ in range(_MOST_NEWTON_STEPS):
        size = np.abs(guess) + floor
        spacing = np.minimum(_SPACING * size, 0.2 * room)
        centre = np.minimum(np.maximum(guess, lower + 2 * spacing), upper - 2 * spacing)
        steps = newton(centre + spacing * _AROUND)
        moved = np.clip(np.where(steps == 0, guess, centre + np.clip(spacing * steps, -0.5 * size, size)), lower, upper)
        if np.isnan(moved).any():
            return None
        if (np.abs(moved - guess) <= spacing).all():
            return moved
        guess = moved
    return None


def is_beaten(rank: Ranking, lower: Array, upper: Array, guess: Array) -> bool:
    """Whether a scan of the whole range finds better."""
    return bool(rank(np.vstack([guess, _scan(lower, upper, guess)]))[0].any())


def _scan(lower: Array, upper: Array, best: Array) -> Array:
    spread = np.clip(best + np.where(best == 0, 1.0, np.abs(best)) * _OUTWARD, lower, upper)
    return np.where(np.isfinite(upper - lower), lower + (upper - lower) * _SCAN, spread)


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
        candidates = _scan(lower, upper, best)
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
