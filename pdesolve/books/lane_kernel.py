"""Finite differences for puts of strike 1, across lanes. docs/books.md describes the scheme.

The unknown is the excess of the value over 1 − spot, so the obstacle is zero and its drift is a source.
A node is dormant if every lane is exercised there, and will stay so while the node above it does.
"""

from pdesolve.books.periods import CELLS
from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.options import SAME_TIME
from pdesolve.finance.vanilla.unit_puts import Record, Records
from pdesolve.kernels.compiler import in_place
from pdesolve.kernels.lane_math import exp, expm1, log
from pdesolve.kernels.lanes import (
    Lanes,
    anywhere,
    everywhere,
    floor,
    gather,
    lane_function,
    maximum,
    minimum,
    scatter,
    spread_like,
    sqrt,
    vector_count,
    vectors,
    where,
)

# The rows of `puts`. OBSTACLE is 0, or −inf for no early exercise. The log spot at the fraction f of the grid is
# CENTRE + WIDTH × sinh(FIRST + f × EXTENT), and results are read at the fraction PLACE.
MATURITY, RATE, YIELD, VOLATILITY, OBSTACLE, CENTRE, WIDTH, FIRST, EXTENT, PLACE = range(10)
INPUT_ROWS = 15
# CALL is 1 if the put stands for a call, and STRIKE is the option's. Results are scaled by DISCOUNT.
CALL, STRIKE, DISCOUNT, LOWEST_BOUNDARY, HIGHEST_BOUNDARY = range(10, INPUT_ROWS)
# The rows of `work`. _SPARE is for whichever function is at work.
WORK_ROWS = 14
_NODES, _LOWER, _UPPER, _SOURCE, _SPARE, _NOW, _BEFORE, _DIFFERENCES = range(8)
_SPOTS, _MONEYNESS, _LOWER_SPREAD, _LOWER_DRIFT, _UPPER_SPREAD, _UPPER_DRIFT = range(8, WORK_ROWS)
_STENCIL = 6
# The nodes that a sweep takes between two rescalings. It divides CELLS.
_RUN = 8


@lane_function
def _prepare(puts: Array, block: int, cells: int, work: Array) -> None:
    """The nodes, and the parts of three-point weights that are exact for 1, the log spot and the spot."""
    nodes, rises = vectors(work, _NODES), vectors(work, _SPARE)
    # One long loop would leave the processor waiting on each exponential.
    for i in range(cells + 1):
        growth = exp(vectors(puts, FIRST)[block] + vectors(puts, EXTENT)[block] * (i / cells))
        nodes[i] = vectors(puts, CENTRE)[block] + 0.5 * vectors(puts, WIDTH)[block] * (growth - 1.0 / growth)
    for i in range(cells + 1):
        vectors(work, _SPOTS)[i], vectors(work, _MONEYNESS)[i] = exp(nodes[i]), expm1(nodes[i])
    for i in range(cells):
        rises[i] = expm1(nodes[i + 1] - nodes[i])
    for i in range(1, cells):
        below, above = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i]
        bend_below, bend_above = below - rises[i - 1] / (1.0 + rises[i - 1]), rises[i] - above
        inverse = 1.0 / (bend_above * below + bend_below * above)
        vectors(work, _LOWER_SPREAD)[i], vectors(work, _LOWER_DRIFT)[i] = above * inverse, bend_above * inverse
        vectors(work, _UPPER_SPREAD)[i], vectors(work, _UPPER_DRIFT)[i] = below * inverse, bend_below * inverse


@lane_function
def _rates(puts: Array, block: int, period: Record, time: Lanes) -> tuple[Lanes, Lanes]:
    """The put's rate and yield, at this time after the period's start."""
    call = vectors(puts, CALL)[block] > 0.0
    rate, paid = period.rate + period.rate_slope * time, period.dividend_yield + period.dividend_yield_slope * time
    return vectors(puts, RATE)[block] + where(call, paid, rate), vectors(puts, YIELD)[block] + where(call, rate, paid)


@lane_function
def _weigh(cells: int, work: Array, rate: Lanes, dividend: Lanes, volatility: Lanes) -> None:
    half = 0.5 * volatility * volatility
    drift = rate - dividend - half
    vectors(work, _LOWER)[0] = vectors(work, _LOWER)[cells] = 0.0
    for i in range(1, cells):
        vectors(work, _LOWER)[i] = half * vectors(work, _LOWER_SPREAD)[i] - drift * vectors(work, _LOWER_DRIFT)[i]
        vectors(work, _UPPER)[i] = half * vectors(work, _UPPER_SPREAD)[i] + drift * vectors(work, _UPPER_DRIFT)[i]
        vectors(work, _SOURCE)[i] = rate - dividend - dividend * vectors(work, _MONEYNESS)[i]


@lane_function
def _eliminate(work: Array, now: Lanes, before: Lanes, cells: int, weights: tuple[Lanes, ...], dormant: int) -> int:
    """From the upper edge down. Leaves the right sides in `before`, and the pivots' inverses in _SPARE.

    Each pivot is the ratio of two minors, whose recurrence does not wait on a division. Returns the last node taken:
    0, which only fills the last run, or one below `dormant` at and under which every lane is sure to be exercised.
    """
    source, inverses = vectors(work, _SOURCE), vectors(work, _SPARE)
    lower, upper = vectors(work, _LOWER), vectors(work, _UPPER)
    recent, older, diagonal = weights
    total, inverse = before[cells], spread_like(now, 1.0)
    minor, smaller = inverse, spread_like(now, 0.0)
    for last in range(cells - _RUN, -1, -_RUN):
        for k in range(_RUN):
            i = last + _RUN - 1 - k
            minor, smaller = (diagonal + lower[i] + upper[i]) * minor - upper[i] * lower[i + 1] * smaller, minor
            total = upper[i] * inverse * total + (recent * now[i] - source[i] - older * before[i])
            inverse = smaller / minor
            inverses[i], before[i] = inverse, total
        # Scale the minor back to 1, or to NaN if it has overflowed.
        minor, smaller = 1.0 + 0.0 * minor, inverse
        if last < dormant and everywhere((total <= -0.5 * source[last]) & (abs(lower[last] * inverse - 0.5) <= 0.5)):
            return last
    return 0


@lane_function
def _substitute(work: Array, excess: Lanes, first: int, cells: int, bottom: Lanes, obstacle: Lanes) -> None:
    """Upwards from `first`, turning right sides into values. Each pair of nodes waits only once on the pair below."""
    lower, inverses = vectors(work, _LOWER), vectors(work, _SPARE)
    excess[0], inverses[0], carried = bottom, 1.0, bottom
    for i in range(first, cells, 2):
        ratio, rest = lower[i] * inverses[i], excess[i] * inverses[i]
        next_ratio, next_rest = lower[i + 1] * inverses[i + 1], excess[i + 1] * inverses[i + 1]
        between = excess[i] = maximum(ratio * carried + rest, obstacle)
        least = maximum(next_rest + obstacle, obstacle)
        carried = maximum(next_ratio * ratio * carried + (next_ratio * rest + next_rest), least)
        excess[i + 1] = carried
        if anywhere(next_ratio < 0.0):  # A negative weight does not commute with the maximum.
            plain = maximum(next_ratio * between + next_rest, obstacle)
            carried = excess[i + 1] = where(next_ratio < 0.0, plain, carried)


@lane_function
def _dormant_below(work: Array, excess: Lanes, first: int, cells: int) -> int:
    """The lowest node from `first` at which some lane is held, or has a weight or a source that could make it so."""
    source, lower, upper = vectors(work, _SOURCE), vectors(work, _LOWER), vectors(work, _UPPER)
    for i in range(first, cells):
        if not everywhere((excess[i] == 0.0) & (lower[i] > 0.0) & (upper[i] > 0.0) & (source[i] > 0.0)):
            return i
    return cells


@lane_function
def _step(
    work: Array,
    now: Lanes,
    before: Lanes,
    cells: int,
    weights: tuple[Lanes, ...],
    bottom: Lanes,
    obstacle: Lanes,
    dormant: int,
) -> tuple[Lanes, Lanes, Lanes, int]:
    """Brennan and Schwartz's sweep, from the upper edge in `before` and into it.

    Both `now` and `before` are dormant below that node. Skipping such nodes changes no bit, so lanes stay independent.
    Returns where the boundary is, and the node below which the new solution is dormant.
    """
    source, lower, inverses = vectors(work, _SOURCE), vectors(work, _LOWER), vectors(work, _SPARE)
    first = _eliminate(work, now, before, cells, weights, dormant if everywhere(bottom == 0.0) else 0)
    contact = spread_like(now, max(first, 1))
    stopped = contact > 0.0
    for i in range(max(first, 1), cells - 1):
        # Half the source is what the ghost value adds when the boundary is on the node.
        stopped = stopped & (before[i] + 0.5 * source[i] <= obstacle)
        if not anywhere(stopped):
            break
        contact += where(stopped, 1.0, 0.0)

    # The boundary lies `fraction` of a cell below the first held node. By smooth pasting the excess is a
    # parabola there, and its continuation to the node below takes the place of the obstacle.
    inverse, total, weight = gather(inverses, contact), gather(before, contact), gather(lower, contact)
    ratio, height = weight * inverse, 0.5 * gather(source, contact) / weight
    level = maximum(ratio + total * inverse / height, 0.0)
    fraction = level / (ratio + sqrt(ratio * ratio + (1.0 - ratio) * level))
    pasted = (height > 0.0) & (fraction < 1.0) & (obstacle == 0.0) & ((contact > 1.0) | (bottom == 0.0))
    fraction = where(pasted, fraction, 1.0)
    ghost = where(pasted, height * (1.0 - fraction) * (1.0 - fraction), 0.0)

    scatter(before, contact, total + weight * ghost)
    _substitute(work, before, first, cells, bottom, obstacle)
    return contact, fraction, ghost, _dormant_below(work, before, max(first, 1), cells)


@lane_function
def _excess_at(puts: Array, block: int, cells: int, work: Array, excess: Lanes, spot: Lanes) -> Lanes:
    """By a cubic in the spot, which is exact on both arms of the payoff. The spot must be on the grid."""
    spots = vectors(work, _SPOTS)
    offset = (log(spot) - vectors(puts, CENTRE)[block]) / vectors(puts, WIDTH)[block]
    angle = log(abs(offset) + sqrt(1.0 + offset * offset))
    place = (where(offset < 0.0, -angle, angle) - vectors(puts, FIRST)[block]) * cells / vectors(puts, EXTENT)[block]
    first = minimum(floor(place) - 1.0, cells - 3)
    first = where(first >= 0.0, first, 0.0)
    x0, x1 = gather(spots, first), gather(spots, first + 1.0)
    x2, x3 = gather(spots, first + 2.0), gather(spots, first + 3.0)
    y0, y1 = gather(excess, first), gather(excess, first + 1.0)
    y2, y3 = gather(excess, first + 2.0), gather(excess, first + 3.0)
    left, middle, right = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1), (y3 - y2) / (x3 - x2)
    bend = (middle - left) / (x2 - x0)
    twist = ((right - middle) / (x3 - x1) - bend) / (x3 - x0)
    return y1 + (spot - x1) * (middle + (spot - x2) * (bend + (spot - x0) * twist))


@lane_function
def _pay(
    puts: Array, block: int, cells: int, work: Array, period: Record, now: Lanes, out: Lanes, ruin: Lanes, ends: Lanes
) -> None:
    """The excess just before a dividend, from that just after. `ends` marks the lanes that mature on the day.

    `ruin` is the excess at a spot of zero. A call's put has the spot 1 / stock, and is in units of the stock.
    """
    spots, gains = vectors(work, _SPOTS), vectors(work, _SPARE)
    call, cash = vectors(puts, CALL)[block] > 0.0, period.cash / vectors(puts, STRIKE)[block]
    for i in range(cells + 1):
        scale = where(call, maximum(period.kept - cash * spots[i], 1e-100), 1.0)
        after = where(call, spots[i] / scale, maximum(period.kept * spots[i] - cash, 0.0))
        excess = _excess_at(puts, block, cells, work, now, minimum(maximum(after, spots[0]), spots[cells]))
        excess = where(after < spots[0], ruin + (now[0] - ruin) * after / spots[0], excess)
        value = where(after > spots[cells], maximum(excess + (1.0 - after), 0.0), excess + (1.0 - after))
        least = where(ends, vectors(work, _MONEYNESS)[i], vectors(puts, OBSTACLE)[block])
        excess = scale * where(ends, 1.0 - after, value) + vectors(work, _MONEYNESS)[i]
        out[i], gains[i] = maximum(excess, least), where(call | ends, excess - least, period.kept * spots[i] - cash)
    # `gains` changes sign at a kink: a convex one at the payoff, or a put's concave one where the stock is ruined.
    # Derived: a kink at the share s of a cell adds s(1 − s) / 2 × its change of slope to the sum over the nodes.
    # Topping that up to 1/8 leaves an error that does not depend on s, and so can be extrapolated.
    for i in range(cells):
        gap = gains[i] - gains[i + 1]
        crosses = gains[i] * gains[i + 1] < 0.0
        share = where(crosses, gains[i] / gap, 0.0)
        missing = where(crosses, where(call | ends, 0.5, -0.5) * abs(gap) * (share - 0.5) * (share - 0.5), 0.0)
        out[i], out[i + 1] = out[i] + (1.0 - share) * missing, out[i + 1] + share * missing


@lane_function
def _read(work: Array, excess: Lanes, cells: int, place: Lanes, contact: Lanes, ghost: Lanes) -> tuple[Lanes, ...]:
    """The value and two derivatives by node number, from a polynomial through nodes on the held side."""
    first = minimum(maximum(floor(place) - (_STENCIL // 2 - 1), contact - 1.0), cells + 1 - _STENCIL)
    first = where(first >= 0.0, first, 0.0)
    differences = vectors(work, _DIFFERENCES)
    for j in range(_STENCIL):
        node = first + j
        at_node = gather(excess, node) + where(node == contact - 1.0, ghost, 0.0)
        differences[j] = at_node - gather(vectors(work, _MONEYNESS), node)
    for order in range(1, _STENCIL):
        for j in range(_STENCIL - 1, order - 1, -1):
            differences[j] = (differences[j] - differences[j - 1]) * (1.0 / order)
    value, slope, bend = differences[_STENCIL - 1], spread_like(place, 0.0), spread_like(place, 0.0)
    for j in range(_STENCIL - 2, -1, -1):
        offset = place - first - j
        value, slope, bend = value * offset + differences[j], slope * offset + value, bend * offset + 2.0 * slope
    return value, slope, bend


@in_place
def march(puts: Array, cells: int, periods: Records, schedule: Array, work: Array, out: Array) -> None:
    """Fill the rows of `out` with the value, spot × delta, spot² × gamma and the log of the boundary.

    `schedule` has each period's BDF2 steps in turn, as for a length of 1: the time to its end, and the weights of
    the last two solutions in the time derivative. A lane idles through the periods that are past its maturity.
    """
    nodes, moneyness = vectors(work, _NODES), vectors(work, _MONEYNESS)
    for block in range(vector_count(puts)):
        _prepare(puts, block, cells, work)
        maturity, obstacle = vectors(puts, MATURITY)[block], vectors(puts, OBSTACLE)[block]
        lowest, highest = vectors(work, _SPOTS)[0], vectors(work, _SPOTS)[cells]
        now, before = vectors(work, _NOW), vectors(work, _BEFORE)
        contact = fraction = spread_like(maturity, 1.0)
        ghost = spread_like(maturity, 0.0)
        # The rate and the yield summed from the period's end to maturity, and the excess at a spot of zero.
        interest = income = ruin = spread_like(maturity, 0.0)
        begun, last_step = maturity < 0.0, len(schedule)
        for number in range(len(periods) - 1, -1, -1):
            period = periods[number]
            steps = int(period.steps) * (cells // CELLS)
            last_step -= steps
            if not anywhere(maturity * (1 + SAME_TIME) >= period.start):
                continue
            for i in range(cells + 1):
                now[i] = before[i] = where(begun, now[i], maximum(moneyness[i], 0.0))
            live = maturity * (1 - SAME_TIME) > period.start
            length = where(live, where(begun, period.end, maturity) - period.start, 1.0)
            slopes = period.rate_slope != 0 or period.dividend_yield_slope != 0 or period.volatility_slope != 0
            last_rate, last_dividend = rate, dividend = _rates(puts, block, period, length)
            dormant = dormant_before = 0
            earned, paid, per_year = interest, income, 1.0 / length
            for step in range(last_step, last_step + steps if anywhere(live) else 0):
                time = length * schedule[step, 0]
                if slopes or step == last_step:
                    rate, dividend = _rates(puts, block, period, length - time)
                    rise = period.volatility + period.volatility_slope * (length - time)
                    dormant = dormant_before = 0
                    _weigh(cells, work, rate, dividend, vectors(puts, VOLATILITY)[block] + rise)
                earlier = earned
                earned, paid = (
                    interest + 0.5 * (rate + last_rate) * time,
                    income + 0.5 * (dividend + last_dividend) * time,
                )
                on_strike, on_spot = expm1(-earned), expm1(-paid)
                bottom = maximum(maximum(on_strike - on_spot * lowest, lowest - 1.0), obstacle)
                if len(periods) > 1:
                    ruin = maximum(ruin + (1.0 + ruin) * expm1(earlier - earned), obstacle)
                    bottom = maximum(bottom, ruin)
                before[cells] = maximum(maximum(on_strike - on_spot * highest, highest - 1.0), obstacle)
                recent, older = per_year * schedule[step, 1], per_year * schedule[step, 2]
                weights = recent, older, recent - older + rate
                in_both, dormant_before = min(dormant, dormant_before), dormant
                contact, fraction, ghost, dormant = _step(work, now, before, cells, weights, bottom, obstacle, in_both)
                now, before = before, now
            interest, income, ruin = where(live, earned, 0.0), where(live, paid, 0.0), where(live, ruin, 0.0)
            begun = live
            if period.kept < 1 or period.cash > 0:
                # A call that may be exercised just before a dividend at maturity does not feel it.
                feels = (vectors(puts, CALL)[block] == 0.0) | (obstacle < 0.0)
                ends = (
                    feels & (maturity * (1 - SAME_TIME) <= period.start) & (maturity * (1 + SAME_TIME) >= period.start)
                )
                _pay(puts, block, cells, work, period, now, before, ruin, ends)
                now, before, begun = before, now, live | ends

        place, extent = vectors(puts, PLACE)[block], vectors(puts, EXTENT)[block]
        value, slope, bend = _read(work, now, cells, place * cells, contact, ghost)
        growth = exp(vectors(puts, FIRST)[block] + extent * place)
        spacing = 0.5 * vectors(puts, WIDTH)[block] * (growth + 1.0 / growth) * extent / cells
        slope /= spacing
        bend -= slope * 0.5 * vectors(puts, WIDTH)[block] * (growth - 1.0 / growth) * extent * extent / cells**2
        held, stopped = gather(nodes, contact), gather(nodes, contact - 1.0)
        discount, boundary = vectors(puts, DISCOUNT)[block], held - fraction * (held - stopped)
        vectors(out, 0)[block] = discount * value
        vectors(out, 1)[block] = discount * slope
        vectors(out, 2)[block] = discount * (bend / (spacing * spacing) - slope)
        boundary = maximum(boundary, vectors(puts, LOWEST_BOUNDARY)[block])
        vectors(out, 3)[block] = minimum(boundary, vectors(puts, HIGHEST_BOUNDARY)[block])
