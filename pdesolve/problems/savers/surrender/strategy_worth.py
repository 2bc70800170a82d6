"""What a fund that is raised at a boundary is worth to the saver, whether or not that strategy is optimal.

She spends λ times what the free saver does, where λ is the fund share. With the free fund as numeraire the budget says
that the mean of λ, over paths and over the free saver's spending, is 1; and her wealth equivalent is the power mean
of λ of order 1 − R. The ratio of the two means is estimated, since most of their sampling errors cancel.
"""

import numpy as np
import scipy

from pdesolve import Estimate
from pdesolve.problems.savers.guarantee_paths import GuaranteedSaver
from pdesolve.typing import Array

# Independent replicates of a Kronecker lattice, which covers the slowest waves of each path.
_REPLICATES, _PRIMES = 8, np.array([2, 3, 5, 7, 11, 13, 17, 19])
_POINTS, _FEWEST_POINTS, _MOST_DRAWS = 256, 32, 2**21
# Student's t with 7 degrees of freedom passes this once in a thousand times.
_STANDARD_ERRORS = 5.4
# Allowed for the rough boundary and the long steps, as shares of the loss and of the budget's own miss.
_BIAS_OF_LOSS, _BIAS_OF_BUDGET = 0.005, 0.1


def wealth_equivalent(follower: GuaranteedSaver, wealth: float, fund_share: float) -> Estimate:
    """`follower` must be under the pricing measure."""
    plan, lengths = follower.plan, np.diff(follower.times)
    points = max(min(_POINTS, _MOST_DRAWS // (_REPLICATES * len(lengths))), _FEWEST_POINTS)
    generator, utility = np.random.default_rng(0), plan.saver.utility
    normals, start = _normals(generator, len(lengths), points), follower.strategy(wealth, fund_share).start
    state = {name: np.full(normals.shape[1], float(value)) for name, value in start.items()}
    left, sums = 1.0, np.zeros((2, normals.shape[1]))
    for step, length in enumerate(lengths.tolist()):
        increments = np.sqrt(length) * normals[step] + plan.volatility[step] * length
        if follower.continuous:
            increments = np.array([increments, np.sqrt(length) * generator.standard_normal(len(increments))])
        before, state = state["fund_share"], follower.advance(step, state, increments)
        held = 0.5 * (before + state["fund_share"]) if follower.continuous else before
        sums += left * (1 - plan.kept[step]) * np.array([held, utility.relative(held)])
        left *= plan.kept[step]
    sums += left * np.array([state["fund_share"], utility.relative(state["fund_share"])])
    budgets, utilities = sums.reshape(2, _REPLICATES, points).mean(axis=2)
    worth = float(utility.inverse_relative(utilities.mean()) / budgets.mean())
    sampling = _STANDARD_ERRORS * np.std(utility.inverse_relative(utilities) / budgets, ddof=1) / _REPLICATES**0.5
    return Estimate(worth, float(sampling + _BIAS_OF_LOSS * (1 - worth) + _BIAS_OF_BUDGET * abs(budgets.mean() - 1)))


def _normals(generator: np.random.Generator, steps: int, points: int) -> Array:
    """Independent normals by step and path. The cosines that the lattice drives carry most of a path's variance."""
    waves = generator.standard_normal((steps, _REPLICATES * points))
    lattice = np.sqrt(_PRIMES)[:, None, None] * np.arange(points) + generator.random((len(_PRIMES), _REPLICATES, 1))
    folded = np.abs(2 * (lattice % 1) - 1).reshape(len(_PRIMES), -1)
    waves[: len(_PRIMES)] = scipy.special.ndtri(folded.clip(1e-12, 1 - 1e-12))[:steps]
    return scipy.fft.dct(waves, type=4, axis=0, norm="ortho", overwrite_x=True)
