"""One implicit stage on a sparse matrix, with the choice at each node to go on, to stop or to intervene.

It is Howard's algorithm, with an impulse's equation imposed by a penalty (Azimzadeh and Forsyth 2016). All values
here are to be maximised.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdesolve.core.arrays import NEVER, Array
from pdesolve.core.errors import ConvergenceError, IllPosedError
from pdesolve.solver.couplings.reader import Rows

CAPPED, GO_ON, STOP, FIRST_IMPULSE = -1, 0, 1, 2
# The weight that the equation keeps where an impulse is taken. It is the error as a share of one cell's residual, and
# keeps the matrix regular if impulses go round in a circle.
_PENALTY = 1e-6
_ROUNDING, _KRYLOV = 1e-13, 1e-8


class Option(NamedTuple):
    """An impulse from every node: its `size`, its `reward` or −NEVER, and how to read the value where it lands."""

    size: Array
    reward: Array
    landing: Rows
    is_singular: bool = False

    def worth(self, values: Array) -> Array:
        return self.reward + self.landing(values)


class Stage(NamedTuple):
    """`matrix`·change − `spread`(change) = `lacking` wherever one goes on. The matrix's diagonal comes first."""

    matrix: Rows
    lacking: Array
    least: Array | None = None
    most: Array | None = None
    impulses: Sequence[Option] = ()
    spread: Callable[[Array], Array] | None = None


class Decisions:
    """`chosen` holds the latest choice at each node, from which the next stage starts."""

    def __init__(self, size: int) -> None:
        self.chosen, self._numbers = np.zeros(size, int), np.arange(size)

    def solve(self, stage: Stage, values: Array) -> Array:
        """The change in `values`."""
        least = np.full(len(values), -NEVER) if stage.least is None else stage.least
        most = np.full(len(values), NEVER) if stage.most is None else np.maximum(stage.most, least)
        # By choice, with the cap last so that −1 finds it: how far each is from holding.
        stiffness = np.abs(stage.matrix.weights).max(axis=0) + 1e-300
        impulses = [option.worth(values) - values for option in stage.impulses]
        gaps = np.array([stage.lacking / stiffness, least - values, *impulses, most - values])
        chosen, seen = np.where(np.abs(gaps[self.chosen, self._numbers]) < 0.5 * NEVER, self.chosen, GO_ON), set()
        for number, option in enumerate(stage.impulses, FIRST_IMPULSE):
            # A node whose best impulse has shrunk to nothing would pay its fixed cost over and over.
            chosen[(chosen == number) & (gaps[number] < -0.5 * np.abs(option.reward)) & (not option.is_singular)] = (
                GO_ON
            )
        has_choice = bool(impulses) or stage.least is not None or stage.most is not None
        # A node on an edge that the state leaves by has no equation of its own once its neighbour is held.
        leaving = np.flatnonzero(stage.matrix.weights[1:].sum(axis=0) > 1e-9 * stiffness)
        inner = stage.matrix.numbers[1 + stage.matrix.weights[1:, leaving].argmax(axis=0), leaving]

        def following(choices: Any) -> Any:
            is_open = (choices[inner] != GO_ON) & (np.abs(gaps[choices[inner], leaving]) < 0.5 * NEVER)
            choices[leaving[is_open]] = choices[inner[is_open]]
            return choices

        for _ in range(len(values) + 50):
            self.chosen = chosen = following(chosen)
            self._factorise(stage, stiffness)
            change = self._solve(
                np.where(chosen == GO_ON, 0.0, gaps[chosen, self._numbers]) + self._kept * stage.lacking
            )
            if not has_choice or not np.isfinite(change).all():
                return change
            self._refuse_endless(stage.impulses, values, change)
            gains, sizes = gaps - change, np.abs(values) + np.abs(change)
            spread = 0.0 if stage.spread is None else stage.spread(change)
            gains[GO_ON] = (stage.lacking + spread - stage.matrix(change)) / stiffness
            for number, option in enumerate(stage.impulses, FIRST_IMPULSE):
                gains[number] += option.landing(change)
            slack = _ROUNDING * (sizes + np.partition(sizes, len(sizes) // 8)[len(sizes) // 8])
            if stage.spread is not None:
                slack += 10 * _KRYLOV * np.abs(change).max()
            seen.add(chosen.tobytes())
            better = following(_improved(chosen, gains, slack))
            if better.tobytes() in seen:
                # Where the stencil is not monotone, as on an edge that the state leaves by, choices can cycle.
                better = np.where(chosen == GO_ON, better, chosen)
            if np.array_equal(following(better), chosen):
                return change
            chosen = better
        raise ConvergenceError("Policy iteration found no settled region to stop or intervene in. Check the edges.")

    def worth(self, stream: Array) -> Array:
        """The present value of a stream that is paid while one goes on, under the latest choices."""
        return self._solve(self._kept * stream * (self.chosen == GO_ON), 1e-4)

    def _factorise(self, stage: Stage, stiffness: Array) -> None:
        chosen, count = self.chosen, len(self.chosen)
        self._kept = np.where(chosen == GO_ON, 1.0, _PENALTY * (chosen >= FIRST_IMPULSE)) / stiffness
        numbers, weights, self._spread = [stage.matrix.numbers], [stage.matrix.weights * self._kept], stage.spread
        weights[0][0] += chosen != GO_ON
        for number, option in enumerate(stage.impulses, FIRST_IMPULSE):
            if (taken := chosen == number).any():
                numbers.append(option.landing.numbers)
                weights.append(-option.landing.weights * taken)
        # Rows stored as columns are the transpose, which is solved with as readily.
        entries, places = np.concatenate(weights).T, np.concatenate(numbers).T
        used = entries != 0
        parts = entries[used], places[used].astype(np.intc), np.append(0, used.sum(axis=1).cumsum()).astype(np.intc)
        try:
            self._factors: Any = scipy.sparse.linalg.splu(
                scipy.sparse.csc_array(parts, shape=(count, count)), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01
            )
        except RuntimeError as error:
            raise ConvergenceError(f"The value is not determined: {error}. Check the edges.") from None

    def _solve(self, known: Array, tol: float = _KRYLOV) -> Array:
        first, spread = self._factors.solve(known, "T"), self._spread
        if spread is None or not first.any() or not np.isfinite(first).all():
            return first
        less_jumps = lambda v: v - self._factors.solve(self._kept * spread(v), "T")  # noqa: E731
        system = scipy.sparse.linalg.LinearOperator((len(first),) * 2, less_jumps, dtype=float)
        found, failed = scipy.sparse.linalg.gmres(system, first, rtol=tol, restart=60, maxiter=5)
        if failed and np.abs(less_jumps(found) - first).max() > 1e-2 * np.abs(first).max():
            raise ConvergenceError("The equation with jumps has no steady state in reach. Check that it is discounted.")
        return found

    def _refuse_endless(self, impulses: Sequence[Option], values: Array, change: Array) -> None:
        """Impulses that lead round in a circle with a gain raise the value by about that gain over the penalty."""
        if not impulses or not (soaring := (self.chosen >= FIRST_IMPULSE) & (change > np.abs(values))).any():
            return
        following, reward = self._numbers.copy(), np.zeros(len(values))
        for number, option in enumerate(impulses, FIRST_IMPULSE):
            taken = self.chosen == number
            following[taken], reward[taken] = option.landing.nearest[taken], option.reward[taken]
        for _ in range(len(values).bit_length()):
            reward, following = reward + reward[following], following[following]
        if (soaring & (self.chosen[following] >= FIRST_IMPULSE) & (reward[following] > 0)).any():
            raise endless_impulses()


def endless_impulses() -> IllPosedError:
    return IllPosedError(
        "impulse: it pays for itself without end, so the value is infinite. Make every round trip cost something: "
        "reward is negative for a cost, or positive when minimising."
    )


def _improved(chosen: Any, gains: Array, slack: Array) -> Any:
    """The other party chooses only once we have settled, since both at once can cycle (Bokanowski et al. 2009)."""
    best, own = gains[:CAPPED].max(axis=0), gains[chosen, np.arange(len(chosen))]
    if (switches := (chosen != CAPPED) & (best > own + slack)).any():
        return np.where(switches, gains[:CAPPED].argmax(axis=0), chosen)
    released = (chosen == CAPPED) & (best < -slack)
    return np.where(released, GO_ON, np.where((chosen != CAPPED) & (gains[CAPPED] < -slack), CAPPED, chosen))
