"""The discrete Hamiltonian of a control problem, and Newton's step on it.

`terms` has the rows drift, volatility, discount and source. `local` describes the value at each node, in
the rows value, slope, curvature, roughness (the curvature that upwinding acts on), and half the distances
to the node below and the node above. At an end those are 0, unless it has a ghost node beyond it.
A second state adds its drift, its volatility and the correlation to `terms`, and its slope, its curvature and the
mixed derivative to `local`. Only `rank` and `newton_step` take those.
With regimes the lines of nodes lie end to end, and `edges` has two rows for each.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled, in_place, inlined
from pdesolve.kernels.stencil import weights

# A curvature that changes by a larger share in one stage is not resolved in time, and its trend means nothing.
_MOST_TREND = 0.3


@inlined
def _hamiltonian(
    drift: float, volatility: float, discount: float, source: float, local: Array, i: int
) -> tuple[float, float]:
    """Its value, and the size of its terms."""
    diffusion = 0.5 * volatility * volatility
    added = max(0.0, max(drift * local[5, i], -drift * local[4, i]) - diffusion)
    moved, spread, lost = drift * local[1, i], diffusion * local[2, i], discount * local[0, i]
    return moved + spread + added * local[3, i] - lost + source, abs(moved) + abs(spread) + abs(lost) + abs(source)


@inlined
def _score(terms: Array, k: int, local: Array, i: int) -> tuple[float, float]:
    """The same for candidate k, in one state or two."""
    score, size = _hamiltonian(terms[0, k, i], terms[1, k, i], terms[2, k, i], terms[3, k, i], local, i)
    if len(terms) > 4:
        moved, spread = terms[4, k, i] * local[6, i], 0.5 * terms[5, k, i] ** 2 * local[7, i]
        mixed = terms[6, k, i] * terms[1, k, i] * terms[5, k, i] * local[8, i]
        score, size = score + moved + spread + mixed, size + abs(moved) + abs(spread) + abs(mixed)
    return score, size


@compiled
def rank(terms: Array, local: Array, sign: float, margin: float) -> tuple[NDArray[np.intp], Array]:
    """The best candidate at each node; `terms` has a middle axis of candidates.

    The first is kept unless another beats it by `margin` times the size of the terms. Also returns, in
    rows, the winner's score, that size, and its lead over the worse of the candidates beside it.
    """
    winners, found = np.empty(terms.shape[2], np.intp), np.empty((3, terms.shape[2]))
    _rank(terms, local, sign, margin, winners, found, np.empty((2, terms.shape[1])))
    return winners, found


@in_place
def _rank(
    terms: Array, local: Array, sign: float, margin: float, winners: NDArray[np.intp], found: Array, work: Array
) -> None:
    count, scores, sizes = terms.shape[1], work[0], work[1]
    for i in range(len(winners)):
        best, record = 0, -math.inf
        for k in range(count):
            score, sizes[k] = _score(terms, k, local, i)
            scores[k] = score = sign * score if abs(score) < math.inf else -math.inf
            if score > record:
                best, record = k, score
        if record - scores[0] <= margin * sizes[best]:
            best = 0
        winners[i], found[0, i], found[1, i] = best, scores[best], sizes[best]
        found[2, i] = scores[best] - min(scores[max(best - 1, 0)], scores[min(best + 1, count - 1)])


@in_place
def probe(limit: Array, rule: Array, last: Array) -> bool:
    """Where a `limit` is infinite, put in its place a finite value on that side of the `rule`. Say whether any is.

    It is past the `last` policy too, or that could win and hide that more is better still.
    """
    is_missing = False
    for i in range(len(limit)):
        if abs(limit[i]) == math.inf:
            side, is_missing = math.copysign(1.0, limit[i]), True
            furthest = last[i] if side * last[i] > side * rule[i] else rule[i]
            limit[i] = furthest + side * (abs(furthest) + 1.0)
    return is_missing


@compiled
def newton_step(terms: Array, local: Array, sign: float) -> Array:
    """From five evenly spaced candidates, the way from the middle one to the peak, in spacings.

    It is infinite if there is no peak, 0 if all are level to rounding, and NaN if they straddle a kink.
    """
    steps, scores = np.empty(terms.shape[2]), np.empty(5)
    for i in range(len(steps)):
        size = 0.0
        for k in range(5):
            score, size = _score(terms, k, local, i)
            scores[k] = sign * score
        rise = (8.0 * (scores[3] - scores[1]) - scores[4] + scores[0]) / 12.0
        bend, wide_bend = scores[1] + scores[3] - 2.0 * scores[2], scores[0] + scores[4] - 2.0 * scores[2]
        rounding = 1e-14 * size
        if not abs(wide_bend - 4.0 * bend) <= 0.01 * abs(bend) + rounding:
            steps[i] = math.nan
        elif bend < -rounding:
            steps[i] = -rise / bend
        else:
            steps[i] = math.copysign(math.inf, rise) if abs(rise) > rounding else 0.0
    return steps


@in_place
def differentiate(nodes: Array, values: Array, smooth: Array, edges: Array, local: Array) -> None:
    """Fill the first four rows of `local`.

    Each row of `edges` gives the slope, then the curvature, as a multiple of the inward difference plus a
    constant.
    """
    last = len(nodes) - 1
    for line in range(len(edges) // 2):
        first = line * len(nodes)
        for node in range(1, last):
            i, below, above = first + node, nodes[node] - nodes[node - 1], nodes[node + 1] - nodes[node]
            behind, ahead = (values[i] - values[i - 1]) / below, (values[i + 1] - values[i]) / above
            inverse = 1.0 / (below + above)
            local[0, i] = values[i]
            local[1, i] = (behind * above + ahead * below) * inverse
            local[2, i] = 2.0 * (ahead - behind) * inverse
            local[3, i] = local[2, i] - smooth[i]
        for side in range(2):
            i, inner = (first, first + 1) if side == 0 else (first + last, first + last - 1)
            difference, edge = values[inner] - values[i], edges[2 * line + side]
            local[0, i] = values[i]
            local[1, i] = edge[0] * difference + edge[1]
            local[2, i] = edge[2] * difference + edge[3]
            local[3, i] = local[2, i] - smooth[i]


@in_place
def limit(local: Array, smooth: Array, start: int, last: int) -> None:
    """On one line, the part of the curvature that neighbours agree on: nearly all if smooth, and none at a kink."""
    curvature = local[2]
    # An end with a ghost node is treated like the rest, so that a pure power stays one.
    first, final = (start if local[4, start] else start + 1), (last if local[5, last] else last - 1)
    for i in range(first, final + 1):
        before, here, after = curvature[max(i - 1, first)], curvature[i], curvature[min(i + 1, final)]
        if i == start and after:
            before = here * (here / after)
        elif i == last and before:
            after = here * (here / before)
        lowest, highest = min(before, min(here, after)), max(before, max(here, after))
        mean = 0.25 * (before + after) + 0.5 * here
        # Nor may it turn a one-sided slope over, which would make an unbounded control run away.
        most = 0.3 * abs(local[1, i]) / max(local[4, i], local[5, i])
        if highest - lowest < 0.2 * abs(mean):
            most = math.inf  # So well resolved a slope turns over only at a true peak or trough.
        if lowest > 0.0:
            smooth[i] = min(mean, min(2.0 * lowest, most))
        else:
            smooth[i] = max(mean, max(2.0 * highest, -most)) if highest < 0.0 else 0.0


@in_place
def look_ahead(smooth: Array, earlier: Array, reach: float) -> None:
    """Carry `smooth` on by `reach` times its change since `earlier`, which then takes its old value.

    A curvature that lags behind the stage's time would spoil extrapolation.
    """
    for i in range(len(smooth)):
        trend, earlier[i] = (1.0 - earlier[i] / smooth[i]) * reach, smooth[i]
        if abs(trend) < _MOST_TREND:
            smooth[i] *= 1.0 + trend


@in_place
def monotone_row(drift: float, volatility: float, local: Array, i: int, edges: Array, end: int) -> tuple[float, ...]:
    """The weights of node i's two neighbours, and its diffusion with any upwinding.

    At an end of a line, `end` is its row of `edges`. Elsewhere it is negative.
    """
    diffusion = max(0.5 * volatility * volatility, max(drift * local[5, i], -drift * local[4, i]))
    if end < 0:
        lower, upper = weights(2.0 * local[4, i], 2.0 * local[5, i], drift, diffusion)
        return lower, upper, diffusion
    inward = drift * edges[end, 0] + diffusion * edges[end, 2]
    return (inward, 0.0, diffusion) if end % 2 else (0.0, inward, diffusion)


@in_place
def linearise(terms: Array, local: Array, edges: Array, rate: float, known: Array, sign: float, system: Array) -> bool:
    """The system for `sign` times the change that makes rate (V − known) = H under a fixed policy.

    Returns whether every row is diagonally dominant, as it stands or with its columns scaled by the value.
    """
    size = 2 * len(known) // len(edges)
    dominant, line, node = True, 0, -1
    for i in range(len(known)):
        line, node = (line + 1, 0) if node == size - 1 else (line, node + 1)
        drift, volatility, discount = terms[0, i], terms[1, i], terms[2, i]
        end = 2 * line if node == 0 else 2 * line + 1 if node == size - 1 else -1
        lower, upper, _ = monotone_row(drift, volatility, local, i, edges, end)
        gain = _hamiltonian(drift, volatility, discount, terms[3, i], local, i)[0]
        system[0, i], system[1, i], system[2, i] = -lower, rate + discount + lower + upper, -upper
        system[3, i] = sign * (gain - rate * (local[0, i] - known[i]))
        dominant &= rate + discount > 0.0 or (rate * local[0, i] - gain + terms[3, i]) * local[0, i] >= 0.0
    return dominant


@in_place
def update(values: Array, change: Array, factor: float, typical: float) -> tuple[float, int]:
    """Add `factor` times `change`. Return the largest relative change, infinite if one is NaN, and its node."""
    largest, where = 0.0, 0
    for i in range(len(values)):
        before = abs(values[i])
        values[i] += factor * change[i]
        relative = abs(change[i]) / (max(before, abs(values[i])) + typical)
        if not math.isfinite(relative):
            return math.inf, i
        if relative > largest:
            largest, where = relative, i
    return largest, where


@in_place
def is_balanced(terms: Array, local: Array, rate: float, known: Array, held: NDArray[np.bool_], floor: float) -> bool:
    """Whether the equation holds at each node that is not `held`, to a small share of its terms or to their rounding.

    A vast volatility at a node leaves the value straight there, and so all but unmoved by a better control.
    """
    for i in range(len(known)):
        gain, size = _hamiltonian(terms[0, i], terms[1, i], terms[2, i], terms[3, i], local, i)
        rounding = 1e-14 * (abs(local[0, i]) + floor) * terms[1, i] ** 2 / (local[4, i] * local[5, i])
        allowed = 0.01 * (size + rate * (abs(local[0, i]) + floor)) + min(rounding, 0.1 * size) + floor
        if not held[i] and abs(gain - rate * (local[0, i] - known[i])) > allowed:
            return False
    return True
