"""The integral method for puts of strike 1, across lanes. docs/methods/integral.md has the equations.

The boundary is held as its depth, log(start / boundary), at Chebyshev nodes in a power of the time to
maturity. `start` is the boundary at maturity. Tables come from integral.py.
"""

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import in_place
from pdesolve.kernels.lane_math import exp, expm1, log, normal
from pdesolve.kernels.lanes import (
    Lanes,
    anywhere,
    everywhere,
    lane_function,
    maximum,
    minimum,
    spread_like,
    sqrt,
    vector_count,
    vectors,
    where,
)

# Measured: sixteen are 2% quicker for a large book, and twice as slow for the few puts that need the finer levels.
LANES = 8
# The rows of `puts`. Past SPAN years to maturity the boundary no longer moves; DEEPEST is its perpetual depth.
LOG_SPOT, MATURITY, RATE, YIELD, VOLATILITY, LOG_START, SPAN, DEEPEST = range(8)
# Then three of results: a value, spot × delta and spot² × gamma. Then one for the depth at each node.
OUT, DEPTHS = 8, 11
_MOST_ITERATIONS = 16
# Standard deviations beyond which a probability is lost in rounding.
_CERTAIN = 8.0


@lane_function
def _first_guess(time: Lanes, rate: Lanes, dividend: Lanes, sigma: Lanes, log_start: Lanes, deepest: Lanes) -> Lanes:
    """The depth's asymptotic form near maturity, bent over towards the perpetual depth."""
    root = sqrt(time)
    chance = 5.0 * root * maximum(rate - dividend, 0.0) / sigma + 7.0 * rate * time
    deviations = sqrt(maximum(-2.0 * log(minimum(chance, 1.0)), 0.4))
    depth = log_start + deviations * sigma * root + (rate - dividend + 0.5 * sigma * sigma) * time
    return -deepest * expm1(-maximum(depth, 0.64 * sigma * root) / deepest)


@lane_function
def _eliminate(work: Array, size: int) -> None:
    """Solve the system in the first `size` rows of `work`, in place. Its right side is the last column.

    Smooth pasting is a Volterra equation of the second kind, whose diagonal is strong enough to need no pivoting.
    """
    for i in range(size):
        pivot_row = vectors(work, i)
        inverse = 1.0 / pivot_row[i]
        for j in range(i + 1, size + 1):
            pivot_row[j] = pivot_row[j] * inverse
        for k in range(size):
            if k != i:
                row = vectors(work, k)
                factor = row[i]
                for j in range(i + 1, size + 1):
                    row[j] = row[j] - factor * pivot_row[j]


@in_place
def find_boundaries(
    puts: Array, times: Array, rule: Array, interpolation: Array, heed: Array, enough: float, work: Array
) -> None:
    """Newton's method on smooth pasting at each node, until each relative step × its `heed` is within `enough`.

    The depths start as first guesses, or 0 for none, and are left NaN where the iteration fails.
    `times` are the nodes' shares of the span. The columns of `rule` are the root of the time
    elapsed as a share of a node's time, and the weight; `interpolation[i, k]` gives the squared depth there.
    """
    size, points = len(times), len(rule)
    depth, square = vectors(work, size), vectors(work, size + 1)
    hold_slope, stop_slope = vectors(work, size + 2), vectors(work, size + 3)
    for block in range(vector_count(puts)):
        rate, dividend = vectors(puts, RATE)[block], vectors(puts, YIELD)[block]
        sigma, log_start = vectors(puts, VOLATILITY)[block], vectors(puts, LOG_START)[block]
        span, deepest = vectors(puts, SPAN)[block], vectors(puts, DEEPEST)[block]
        drift = (rate - dividend) / sigma + 0.5 * sigma
        least_gain, gain_scale = maximum(rate - dividend, 0.0), where(log_start < 0.0, dividend, rate)
        paid, charged = maximum(dividend, 0.0), maximum(-dividend, 0.0)
        for i in range(size):
            given = vectors(puts, DEPTHS + i)[block]
            depth[i] = given
            if not everywhere(given > 0.0):
                guess = _first_guess(span * times[i], rate, dividend, sigma, log_start, deepest)
                depth[i] = where(given > 0.0, given, guess)

        for i in range(size):
            time = span * times[i]
            for k in range(points):
                vectors(work, size + 4 + i)[k] = time * rule[k, 1] * exp(-dividend * time * (rule[k, 0] * rule[k, 0]))

        moved = spread_like(rate, np.inf)
        for _ in range(_MOST_ITERATIONS):
            for i in range(size):
                square[i] = depth[i] * depth[i]
            for i in range(size):
                # Smooth pasting says that `hold` equals `stop`. Both are sums of positive terms.
                time = span * times[i]
                root = sqrt(time)
                per_deviation = 1.0 / (sigma * root)
                chance, density = normal((log_start - depth[i]) * per_deviation + drift * root)
                discount = exp(-dividend * time)
                hold, hold_own = discount * chance, -discount * density * per_deviation
                stop = stop_own = spread_like(rate, 0.0)
                for k in range(points):
                    earlier = spread_like(rate, 0.0)
                    for j in range(size):
                        earlier += interpolation[i, k, j] * square[j]
                    chain = where(earlier > 0.0, 1.0 / sqrt(earlier), 0.0)
                    hold_slope[k], stop_slope[k] = earlier * chain, chain
                # One long loop would leave the processor waiting on the square roots.
                for k in range(points):
                    earlier, chain = hold_slope[k], stop_slope[k]
                    sharpness = per_deviation * (1.0 / rule[k, 0])
                    score = (earlier - depth[i]) * sharpness + drift * root * rule[k, 0]
                    chance, density = normal(score)
                    weight = vectors(work, size + 4 + i)[k]
                    chance, density = weight * chance, weight * density * sharpness
                    gain = least_gain + gain_scale * expm1(earlier)
                    hold += paid * chance
                    stop += charged * chance + gain * density
                    stop_change = (charged - gain * score * sharpness) * density
                    hold_own -= paid * density
                    stop_own -= stop_change
                    hold_slope[k] = paid * density * chain
                    stop_slope[k] = (stop_change + (gain + dividend) * density) * chain
                per_hold, per_stop = 1.0 / hold, 1.0 / stop
                for k in range(points):
                    hold_slope[k] = hold_slope[k] * per_hold - stop_slope[k] * per_stop
                row = vectors(work, i)
                for j in range(size):
                    slope = spread_like(rate, 0.0)
                    for k in range(points):
                        slope += interpolation[i, k, j] * hold_slope[k]
                    row[j] = slope * depth[j]
                row[i] = row[i] + hold_own * per_hold - stop_own * per_stop
                row[size] = log(stop * per_hold)
            _eliminate(work, size)

            # Lanes that have converged stand still, so that none depends on how long its neighbours take.
            active, largest = moved > enough, spread_like(rate, 0.0)
            for i in range(size):
                change = vectors(work, i)[size] / depth[i]
                largest = maximum(abs(change) * heed[i], largest)
                depth[i] = where(active, depth[i] * (1.0 + minimum(maximum(change, -0.5), 1.0)), depth[i])
            moved = where(active, largest, moved)
            if not anywhere(moved > enough):
                break
        for i in range(size):
            vectors(puts, DEPTHS + i)[block] = where(moved <= enough, depth[i], np.nan)


@lane_function
def _depth_at(share: Lanes, series: Lanes, size: int, power: float) -> Lanes:
    """The depth at a share of the span, by Clenshaw's recurrence."""
    share = minimum(maximum(share, 1e-30), 1.0)
    twice = 4.0 * (sqrt(share) if power == 2.0 else exp(log(share) * (1.0 / power))) - 2.0
    last = before = spread_like(share, 0.0)
    for j in range(size, 0, -1):
        last, before = series[j] - before + twice * last, last
    value = series[0] - before + 0.5 * twice * last
    return sqrt(maximum(value, 0.0))


@in_place
def premiums(puts: Array, to_series: Array, power: float, rule: Array, work: Array) -> None:
    """The results are the early-exercise premium and its parts of spot × delta and spot² × gamma.

    They hold only for spots above the boundary. `to_series` turns squared depths into a Chebyshev series in
    time^(1 / power). `rule` is a quadrature rule on (0, 1), used on two panels.
    """
    size, points = to_series.shape[1], len(rule)
    series = vectors(work, 0)
    for block in range(vector_count(puts)):
        rate, dividend = vectors(puts, RATE)[block], vectors(puts, YIELD)[block]
        sigma, log_start = vectors(puts, VOLATILITY)[block], vectors(puts, LOG_START)[block]
        log_spot, maturity = vectors(puts, LOG_SPOT)[block], vectors(puts, MATURITY)[block]
        per_span, spot = 1.0 / vectors(puts, SPAN)[block], exp(log_spot)
        drift = (rate - dividend) / sigma + 0.5 * sigma
        least_gain, gain_scale = maximum(rate - dividend, 0.0), where(log_start < 0.0, dividend, rate)
        for j in range(size + 1):
            term = spread_like(rate, 0.0)
            for i in range(size):
                depth = vectors(puts, DEPTHS + i)[block]
                term += to_series[j, i] * depth * depth
            series[j] = term
        today = vectors(puts, DEPTHS + size - 1)[block]
        distance = maximum(log_spot - log_start + today, 0.0) / sigma

        # Before `opening` the spot cannot have reached the boundary, and by `closing` the drift has settled which
        # side it is on. The first panel covers that window, in the root of time, or else half of what is left.
        falling, nearest = sigma - drift, maximum(log_spot - log_start, 0.0) / sigma
        opening = 2.0 * nearest / (_CERTAIN + sqrt(_CERTAIN**2 + 4.0 * maximum(falling, 0.0) * nearest))
        opening = minimum(opening, sqrt(maturity) * (1.0 - 1e-15))
        closing = (_CERTAIN + sqrt(_CERTAIN**2 + 4.0 * maximum(falling, 0.0) * distance)) / (2.0 * abs(falling))
        split = minimum(closing * closing, 0.5 * (opening * opening + maturity))
        root_split = sqrt(split)
        # It is graded towards today, when a spot beside the boundary can first reach it.
        window = maximum(root_split - opening, 1e-15 * root_split)
        layer = minimum(maximum(0.5 * distance, window * (2.0 / points**2)), 10.0 * window)
        reach = window / layer
        stretch = log(reach + sqrt(1.0 + reach * reach))
        # Beside the boundary the integrands of delta and gamma turn sharply just after today. Their leading terms
        # are integrated exactly. Once the window opens later than today, the spot is too far away for that to matter.
        leading = where(opening > 0.0, 0.0, (least_gain + gain_scale * expm1(today)) / sigma)
        chance, density = normal(-distance / root_split)
        value, delta = spread_like(rate, 0.0), 2.0 * leading * (distance * chance - root_split * density)
        gamma = 2.0 * leading * chance / sigma
        for k in range(2 * points):
            place, weight = rule[k % points, 0], spread_like(rate, rule[k % points, 1])
            if k < points:
                growth = exp(stretch * place)
                root = opening + 0.5 * layer * (growth - 1.0 / growth)
                weight *= root * layer * stretch * (growth + 1.0 / growth)
                left = maturity - root * root
                score = distance / root
                term = weight * leading * exp(-0.5 * score * score) / (root * np.sqrt(2 * np.pi))
                delta += term
                gamma -= term * score / (sigma * root)
            else:
                left = (maturity - split) * (place * place)
                weight *= (maturity - split) * (2.0 * place)
                root = sqrt(maturity - left)
            depth = _depth_at(left * per_span, series, size, power)
            sharpness = 1.0 / (sigma * root)
            score = (log_spot - log_start + depth) * sharpness + drift * root
            chance, density = normal(-score)
            carried = weight * exp(-dividend * root * root)
            gain = (least_gain + gain_scale * expm1(depth)) * sharpness
            interest = weight * rate * exp(-rate * root * root) * normal(sigma * root - score)[0]
            value += interest - dividend * carried * chance * spot
            delta -= carried * (dividend * chance + gain * density)
            gamma += carried * density * sharpness * (dividend + gain * score)
        vectors(puts, OUT)[block] = value
        vectors(puts, OUT + 1)[block], vectors(puts, OUT + 2)[block] = spot * delta, spot * gamma


@in_place
def european(puts: Array) -> None:
    """The results are Black and Scholes's."""
    for block in range(vector_count(puts)):
        rate, dividend = vectors(puts, RATE)[block], vectors(puts, YIELD)[block]
        log_spot, maturity = vectors(puts, LOG_SPOT)[block], vectors(puts, MATURITY)[block]
        deviation = vectors(puts, VOLATILITY)[block] * sqrt(maturity)
        score = (log_spot + (rate - dividend) * maturity) / deviation + 0.5 * deviation
        chance, density = normal(-score)
        forward = exp(log_spot - dividend * maturity)
        vectors(puts, OUT)[block] = exp(-rate * maturity) * normal(deviation - score)[0] - forward * chance
        vectors(puts, OUT + 1)[block] = -forward * chance
        vectors(puts, OUT + 2)[block] = forward * density / deviation
