"""Finite differences for puts of strike 1, across lanes. docs/books.md describes the scheme.

The unknown is the excess of the value over 1 − spot, so the obstacle is zero and its drift is a source.
"""

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled
from pdesolve.kernels.lane_math import exp, expm1
from pdesolve.kernels.lanes import (
    LANES,
    Lanes,
    floor,
    gather,
    lane_function,
    maximum,
    minimum,
    spread,
    sqrt,
    vectors,
    where,
)

# The rows of `puts`. OBSTACLE is 0, or −inf for no early exercise. The log spot at the fraction f of the grid is
# CENTRE + WIDTH × sinh(FIRST + f × EXTENT), and results are read at the fraction PLACE.
MATURITY, RATE, YIELD, VOLATILITY, OBSTACLE, CENTRE, WIDTH, FIRST, EXTENT, PLACE = range(10)
# The rows of `work`.
WORK_ROWS = 8
_NODES, _LOWER, _UPPER, _SOURCE, _RATIO, _NOW, _BEFORE, _DIFFERENCES = range(WORK_ROWS)
_STENCIL = 6


@lane_function
def _prepare(puts: Array, block: int, cells: int, work: Array) -> None:
    """The nodes, the payoff, and three-point weights that are exact for 1, the log spot and the spot."""
    rate, dividend = vectors(puts, RATE)[block], vectors(puts, YIELD)[block]
    half_variance = 0.5 * vectors(puts, VOLATILITY)[block] * vectors(puts, VOLATILITY)[block]
    drift = rate - dividend - half_variance
    nodes = vectors(work, _NODES)
    for i in range(cells + 1):
        growth = exp(vectors(puts, FIRST)[block] + vectors(puts, EXTENT)[block] * (i / cells))
        nodes[i] = vectors(puts, CENTRE)[block] + 0.5 * vectors(puts, WIDTH)[block] * (growth - 1.0 / growth)
        moneyness = expm1(nodes[i])
        vectors(work, _SOURCE)[i] = rate - dividend - dividend * moneyness
        vectors(work, _NOW)[i] = vectors(work, _BEFORE)[i] = maximum(moneyness, 0.0)
    for i in range(1, cells):
        below, above = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i]
        bend_below, bend_above = expm1(-below) + below, expm1(above) - above
        inverse = 1.0 / (bend_above * below + bend_below * above)
        vectors(work, _LOWER)[i] = (half_variance * above - drift * bend_above) * inverse
        vectors(work, _UPPER)[i] = (half_variance * below + drift * bend_below) * inverse


@lane_function
def _read(work: Array, excess: Lanes, cells: int, place: Lanes, contact: Lanes, ghost: Lanes) -> tuple[Lanes, ...]:
    """The value and two derivatives by node number, from a polynomial through nodes on the held side."""
    first = minimum(maximum(floor(place) - (_STENCIL // 2 - 1), contact - 1.0), cells + 1 - _STENCIL)
    first = where(first >= 0.0, first, 0.0)
    differences = vectors(work, _DIFFERENCES)
    for j in range(_STENCIL):
        node = first + j
        at_node = gather(excess, node) + where(node == contact - 1.0, ghost, 0.0)
        differences[j] = at_node - expm1(gather(vectors(work, _NODES), node))
    for order in range(1, _STENCIL):
        for j in range(_STENCIL - 1, order - 1, -1):
            differences[j] = (differences[j] - differences[j - 1]) * (1.0 / order)
    value, slope, bend = differences[_STENCIL - 1], spread(0.0), spread(0.0)
    for j in range(_STENCIL - 2, -1, -1):
        offset = place - first - j
        value, slope, bend = value * offset + differences[j], slope * offset + value, bend * offset + 2.0 * slope
    return value, slope, bend


@compiled
def march(puts: Array, cells: int, schedule: Array, work: Array, out: Array) -> None:
    """Fill the rows of `out` with the value, spot × delta, spot² × gamma and the log of the boundary.

    A row of `schedule` is a BDF2 step for a maturity of 1: the time to maturity, and the weights of the last two
    solutions in the time derivative. Each step is solved by Brennan and Schwartz's sweep.
    """
    nodes, source, ratios = vectors(work, _NODES), vectors(work, _SOURCE), vectors(work, _RATIO)
    lower, upper = vectors(work, _LOWER), vectors(work, _UPPER)
    for block in range(puts.shape[1] // LANES):
        _prepare(puts, block, cells, work)
        rate, dividend = vectors(puts, RATE)[block], vectors(puts, YIELD)[block]
        maturity, obstacle = vectors(puts, MATURITY)[block], vectors(puts, OBSTACLE)[block]
        lowest, highest = exp(nodes[0]), exp(nodes[cells])
        now, before = vectors(work, _NOW), vectors(work, _BEFORE)
        contact, fraction, ghost = spread(1.0), spread(1.0), spread(0.0)
        for step in range(len(schedule)):
            time, per_year = maturity * schedule[step, 0], 1.0 / maturity
            recent, older = per_year * schedule[step, 1], per_year * schedule[step, 2]
            diagonal = recent - older + rate
            on_strike, on_spot = expm1(-rate * time), expm1(-dividend * time)
            bottom = maximum(maximum(on_strike - on_spot * lowest, lowest - 1.0), obstacle)
            carried = maximum(maximum(on_strike - on_spot * highest, highest - 1.0), obstacle)
            before[cells] = carried

            ratio, contact = spread(0.0), spread(cells - 1)
            for i in range(cells - 1, 0, -1):
                inverse = 1.0 / (diagonal + lower[i] + upper[i] - upper[i] * ratio)
                total = recent * now[i] - older * before[i] - source[i] + upper[i] * carried
                # Half the source is what the ghost value adds when the boundary is on the node.
                contact = where(total + 0.5 * source[i] > obstacle, i, contact)
                ratio, carried = lower[i] * inverse, total * inverse
                ratios[i], before[i] = ratio, carried

            # The boundary lies `fraction` of a cell below the first held node. By smooth pasting the excess is a
            # parabola there, and its continuation to the node below takes the place of the obstacle.
            ratio, height = gather(ratios, contact), 0.5 * gather(source, contact) / gather(lower, contact)
            level = maximum(ratio + gather(before, contact) / height, 0.0)
            fraction = level / (ratio + sqrt(ratio * ratio + (1.0 - ratio) * level))
            pasted = (height > 0.0) & (fraction < 1.0) & (obstacle == 0.0) & ((contact > 1.0) | (bottom == 0.0))
            fraction = where(pasted, fraction, 1.0)
            ghost = where(pasted, height * (1.0 - fraction) * (1.0 - fraction), 0.0)

            carried = before[0] = bottom
            lift = ratio * ghost
            for i in range(1, cells):
                carried = maximum(before[i] + where(contact == i, lift, 0.0) + ratios[i] * carried, obstacle)
                before[i] = carried
            now, before = before, now

        place, extent = vectors(puts, PLACE)[block], vectors(puts, EXTENT)[block]
        value, slope, bend = _read(work, now, cells, place * cells, contact, ghost)
        growth = exp(vectors(puts, FIRST)[block] + extent * place)
        spacing = 0.5 * vectors(puts, WIDTH)[block] * (growth + 1.0 / growth) * extent / cells
        slope /= spacing
        bend -= slope * 0.5 * vectors(puts, WIDTH)[block] * (growth - 1.0 / growth) * extent * extent / cells**2
        held, stopped = gather(nodes, contact), gather(nodes, contact - 1.0)
        vectors(out, 0)[block] = value
        vectors(out, 1)[block] = slope
        vectors(out, 2)[block] = bend / (spacing * spacing) - slope
        vectors(out, 3)[block] = held - fraction * (held - stopped)
