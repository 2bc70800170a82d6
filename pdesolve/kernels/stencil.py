"""Monotone three-point weights for drift V' + diffusion V'' on an uneven grid."""

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.codes import EdgeRow
from pdesolve.kernels.compiler import compiled, in_place, inlined

LINEAR, DIRICHLET, NEUMANN = map(int, EdgeRow)


@inlined
def weights(below: float, above: float, drift: float, diffusion: float) -> tuple[float, float]:
    """The weights of the two neighbours, at distances `below` and `above`; the centre's is minus their sum.

    Central differences, with just enough added diffusion to keep both weights from being negative.
    """
    twice = max(2.0 * diffusion, max(drift * above, -drift * below))
    inverse = 1.0 / (below * above * (below + above))
    return (twice - drift * above) * above * inverse, (twice + drift * below) * below * inverse


@in_place
def edge_weights(kind: int, inward: float, drift: float, diffusion: float) -> tuple[float, float]:
    """At an end whose neighbour lies `inward` away (signed): its weight, and that of a given slope."""
    if kind == NEUMANN:
        return 2.0 * diffusion / inward**2, drift - 2.0 * diffusion / inward
    return drift / inward, 0.0


@in_place
def assemble(
    nodes: Array, drift: Array, volatility: Array, discount: Array, lower_edge: int, upper_edge: int, rows: Array
) -> tuple[float, float]:
    """Fill `rows` with the operator's three diagonals. Return the weights of the two edges' slopes."""
    last = len(nodes) - 1
    lower, centre, upper = rows[0], rows[1], rows[2]
    for i in range(1, last):
        lower[i], upper[i] = weights(
            nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i], drift[i], 0.5 * volatility[i] * volatility[i]
        )
    lower[0] = upper[last] = 0.0
    upper[0], first_slope = edge_weights(lower_edge, nodes[1] - nodes[0], drift[0], 0.5 * volatility[0] * volatility[0])
    lower[last], last_slope = edge_weights(
        upper_edge, nodes[last - 1] - nodes[last], drift[last], 0.5 * volatility[last] * volatility[last]
    )
    for i in range(last + 1):
        centre[i] = -lower[i] - upper[i] - discount[i]
    return first_slope, last_slope


@compiled
def rates(below: Array, above: Array, drift: Array, diffusion: Array) -> Array:
    """`weights` at many nodes: a Markov chain's rates of moving down and up."""
    found = np.empty((2, len(below)))
    for i in range(len(below)):
        found[0, i], found[1, i] = weights(below[i], above[i], drift[i], diffusion[i])
    return found
