"""Policy iteration through many stages, for controls with a few choices whose stencils are known beforehand.

`local` and `edges` are as in kernels.control.bellman, for one line. Everything is posed for a maximiser.
"""

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels import tridiagonal
from pdesolve.kernels.compiler import in_place
from pdesolve.kernels.control import bellman

# The entries of one choice's stencil at a node. ADDED is the diffusion that upwinding adds.
LOWER, UPPER, DISCOUNT, SOURCE, ADDED = range(5)
SCRATCH_ROWS, _GAINS = 8, 7
_MOST_ROUNDS = 30
# A Hamiltonian is some ten roundings of its largest term off.
_ROUNDING = 2e-15


@in_place
def tabulate(terms: Array, local: Array, edges: Array, sign: float, stencils: Array) -> bool:
    """From `terms` by row, choice and node, fill `stencils` by node, choice and entry. Say whether any is upwinded."""
    last, upwinds = terms.shape[2] - 1, False
    for k in range(terms.shape[1]):
        for i in range(last + 1):
            drift, volatility, source = terms[0, k, i], terms[1, k, i], terms[3, k, i]
            end, own = 0 if i == 0 else 1 if i == last else -1, 0.5 * volatility * volatility
            lower, upper, diffusion = bellman.monotone_row(drift, volatility, local, i, edges, end)
            if end >= 0:
                source += drift * edges[end, 1] + diffusion * edges[end, 3]
            stencils[i, k, LOWER], stencils[i, k, UPPER], stencils[i, k, DISCOUNT] = lower, upper, terms[2, k, i]
            stencils[i, k, SOURCE], stencils[i, k, ADDED] = sign * source, diffusion - own
            upwinds |= diffusion > own
    return upwinds


@in_place
def _choose(stencils: Array, values: Array, smooth: Array, chosen: NDArray[np.uint8], gains: Array) -> None:
    """The best choice at each node, and its Hamiltonian."""
    last, up = len(values) - 1, 0.0
    for i in range(last + 1):
        value, best, choice = values[i], -np.inf, 0
        down, up = -up, values[np.uint64(min(i + 1, last))] - value
        for k in range(stencils.shape[1]):
            moved = stencils[i, k, LOWER] * down + stencils[i, k, UPPER] * up - stencils[i, k, ADDED] * smooth[i]
            gain = moved + (stencils[i, k, SOURCE] - stencils[i, k, DISCOUNT] * value)
            if gain > best:
                best, choice = gain, k
        chosen[i], gains[i] = choice, best


@in_place
def _solve(
    stencils: Array,
    values: Array,
    smooth: Array,
    stage: tuple[float, Array, float, float],
    settled: tuple[float, float],
    chosen: NDArray[np.uint8],
    scratch: Array,
) -> int:
    """One stage, from the guess `values` and what is `chosen` for it. Returns the rounds, or 0 if it fails."""
    below, centre, above, residual, gains = scratch[0], scratch[1], scratch[2], scratch[3], scratch[_GAINS]
    (rate, known, first_fixed, last_fixed), (share, typical), size = stage, settled, len(values)
    for rounds in range(_MOST_ROUNDS):
        for i in range(size):
            residual[i] = gains[i] - rate * (values[i] - known[i])
        for end, value in ((0, first_fixed), (size - 1, last_fixed)):
            if not np.isnan(value):
                residual[end] = value - values[end]
        # The system is diagonally dominant by about `rate`, so a residual over that bounds the change still to come.
        settles = rounds > 0
        for i in range(size if rounds else 0):
            settles &= abs(residual[i]) <= (share * rate + _ROUNDING * abs(centre[i])) * (abs(values[i]) + typical)
        if settles:
            return rounds
        for i in range(size):
            lower, upper = stencils[i, chosen[i], LOWER], stencils[i, chosen[i], UPPER]
            below[i], centre[i], above[i] = -lower, rate + stencils[i, chosen[i], DISCOUNT] + lower + upper, -upper
        for end, value in ((0, first_fixed), (size - 1, last_fixed)):
            if not np.isnan(value):
                below[end], centre[end], above[end] = 0.0, 1.0, 0.0
        tridiagonal.solve(below, centre, above, residual, residual, scratch[4])
        for i in range(size):
            values[i] += residual[i]
        _choose(stencils, values, smooth, chosen, gains)
    return 0


@in_place
def march(
    nodes: Array,
    scheme: tuple[Array, Array, Array, Array],
    stencils: Array,
    ends: tuple[Array, Array],
    sharpens: bool,
    settled: tuple[float, float],
    state: Array,
    local: Array,
    kept: tuple[NDArray[np.intp], Array, NDArray[np.uint8]],
    scratch: Array,
) -> tuple[int, int]:
    """Take stages as BellmanStepper does, until one fails. Returns the stages taken and the rounds.

    `scheme` has the implicit, explicit and history weights and the reach of bellman.look_ahead. `ends` are the
    `edges`, and the value at each end after each stage, or NaN if it is free. `settled` is the share of the value
    that may be left unsolved, and a typical value. The rows of `state` are the value, that of the stage before, the
    last one solved for, and the smooth curvature now and a stage earlier. `kept` gives each stage's row, if that is
    not negative, in a surface of values and one of choices. The last two rows of choices are the first and the latest.
    """
    current, previous, solved, smooth, earlier = state[0], state[1], state[2], state[3], state[4]
    (edges, fixed), (rows, surface, choices) = ends, kept
    known, values, gains, chosen = scratch[5], scratch[6], scratch[_GAINS], choices[len(choices) - 1]
    last, total, is_chosen = len(nodes) - 1, 0, False
    for i in range(last + 1):
        values[i] = solved[i]
    for stage in range(len(rows)):
        rate, history = 1.0 / scheme[0][stage], scheme[2][stage]
        if sharpens:
            bellman.differentiate(nodes, solved, smooth, edges, local)
            bellman.limit(local, smooth, np.intp(0), last)
            bellman.look_ahead(smooth, earlier, scheme[3][stage])
        if sharpens or not is_chosen:
            _choose(stencils, values, smooth, chosen, gains)
        for i in range(last + 1):
            known[i] = current[i] + history * (current[i] - previous[i])
        # The trapezoid rule is taken as the midpoint rule.
        past = 1.0 * (scheme[1][stage] > 0.0)
        first_fixed = (fixed[0, stage] + past * current[0]) / (1.0 + past)
        last_fixed = (fixed[1, stage] + past * current[last]) / (1.0 + past)
        rounds = _solve(stencils, values, smooth, (rate, known, first_fixed, last_fixed), settled, chosen, scratch)
        if not rounds:
            return stage, total
        for i in range(last + 1):
            previous[i], current[i] = current[i], values[i] + past * (values[i] - current[i])
        for i in range(last + 1):
            solved[i] = values[i]
        total, is_chosen = total + rounds, rows[stage] < 0 or not past
        if not is_chosen:
            _choose(stencils, current, smooth, chosen, gains)
        for i in range(0 if stage else last + 1):
            choices[len(choices) - 2, i] = chosen[i]
        if rows[stage] >= 0:
            value_row, choice_row = surface[rows[stage]], choices[rows[stage]]
            for i in range(last + 1):
                value_row[i], choice_row[i] = current[i], chosen[i]
    return len(rows), total
