"""The integral method's work on each put alone: its inputs, the sum of its parts, and its error."""

from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla import premium_kernel as lanes
from pdesolve.finance.vanilla.unit_puts import CURVATURE, SLOPE, VALUE, Record, Records
from pdesolve.kernels.compiler import in_place, inlined

# The boundary nears the perpetual one exponentially, and is held still after this many e-folds.
_SETTLED = 27.0


@in_place
def lay_out(puts: Records, inputs: Array) -> None:
    """Write the puts as premium_kernel takes them, with the last repeated to fill `inputs`."""
    for row in range(inputs.shape[1]):
        put = puts[min(row, len(puts) - 1)]
        variance = put.volatility**2
        decay = max(put.rate, 0.0) + 0.5 * put.drift**2 / variance
        folds = _SETTLED + max(-put.drift, 0.0) * put.deepest / variance
        inputs[lanes.LOG_SPOT, row], inputs[lanes.MATURITY, row] = put.log_spot, put.maturity
        inputs[lanes.RATE, row], inputs[lanes.YIELD, row] = put.rate, put.dividend_yield
        inputs[lanes.VOLATILITY, row], inputs[lanes.LOG_START, row] = put.volatility, put.log_start
        inputs[lanes.SPAN, row], inputs[lanes.DEEPEST, row] = folds / max(decay, folds / put.maturity), put.deepest


@in_place
def start_level(inputs: Array, rows: Any, weights: Array, depths: Array, table: Array) -> None:
    """Copy these columns to `table`, with the last repeated to fill it, and guess their depths from a level's `depths`.

    The guesses are written twice, since the first copy is solved in place. A BLAS product would round differently with
    a put's place in the book.
    """
    nodes = len(weights)
    for place in range(table.shape[1]):
        row = rows[min(place, len(rows) - 1)]
        for field in range(lanes.OUT):
            table[field, place] = inputs[field, row]
        for i in range(nodes):
            square = 0.0
            for j in range(len(depths)):
                square += weights[i, j] * depths[j, row] * depths[j, row]
            table[lanes.DEPTHS + i, place] = table[lanes.DEPTHS + nodes + i, place] = np.sqrt(square)


@inlined
def _layer(put: Record) -> float:
    """The width in the log spot over which the value bends."""
    return min(put.deviation, 1.0, put.deepest if put.stops else 1.0)


@inlined
def _unevenness(nodes: int) -> float:
    """The share of the allowance for a knee or a series' tail that is needed. Measured: it fades past 19 nodes."""
    return min(19 / nodes, 1.0) ** 2


@in_place
def combine(
    puts: Records,
    rows: Any,
    european: Array,
    table: Array,
    times: Array,
    to_series: Array,
    kept: Array,
    unseen: Array,
    out: Array,
) -> None:
    """Fill `out` with a level's results. `table` is that of `start_level`, solved, for the rows that stop.

    The depths go to `kept`, and to `unseen` goes what the boundary's own error may do to the value: prices can agree
    by chance, but not whole boundaries.
    """
    nodes, column = len(times), 0
    for place in range(len(rows)):
        row = rows[place]
        put = puts[row]
        for result in range(3):
            premium = table[lanes.OUT + result, column] if put.stops else 0.0
            out[result, place] = european[lanes.OUT + result, row] + premium
        out[3, place] = np.nan
        if not put.stops:
            continue
        today = table[lanes.DEPTHS + nodes - 1, column]
        out[3, place] = put.log_start - today
        # The last two terms of the series, since one can vanish, and how far the boundary moved from the level before.
        last, before, moved = 0.0, 0.0, 0.0
        for node in range(nodes):
            depth = kept[node, row] = table[lanes.DEPTHS + node, column]
            guess = table[lanes.DEPTHS + nodes + node, column]
            last += to_series[nodes, node] * depth**2
            before += to_series[nodes - 1, node] * depth**2
            if guess > 0:
                moved += abs(depth - guess) * (times[node] - (times[node - 1] if node else 0.0))
        tail = (abs(last) + abs(before)) / today
        # Both oscillate, so most of them averages out of the premium. Past a deviation of 1 the boundary does most of
        # its moving early, between few nodes. The weights are measured: see `estimate`.
        premium, premium_slope = abs(table[lanes.OUT, column]), abs(table[lanes.OUT + 1, column])
        by_tail = (0.03 + 0.08 * max(put.deviation - 1, 0.0)) / _layer(put) * premium * tail / nodes**2
        by_moves = 0.43 * (put.log_start < 0) * premium_slope * moved / nodes
        unseen[0, row] = _unevenness(nodes) * (by_tail + by_moves)
        column += 1


@in_place
def estimate(puts: Records, history: Array, nodes: int, rows: Any, best: Array, errors: Array) -> None:
    """The last level's results, with errors from the changes over the last three."""
    for row in rows:
        put = puts[row]
        in_value = in_slope = in_curvature = 0.0
        for result in range(history.shape[2]):
            before = abs(history[row, 1, result] - history[row, 0, result])
            change = abs(history[row, 2, result] - history[row, 1, result])
            in_value = change + 0.2 * before if result == VALUE else in_value
            in_slope = change + 0.2 * before if result == SLOPE else in_slope
            in_curvature = change + 0.2 * before if result == CURVATURE else in_curvature
            if result < len(best):
                # The boundary and the Greeks. Measured: these factors cover 98.7% or more of the errors of each.
                best[result, row] = history[row, 2, result]
                errors[result, row] = np.maximum(2.5 * change, 0.36 * before)
        # A boundary that starts below the strike has a knee, where the payoff's kink first reaches it. Polynomials
        # converge to that slowly and unevenly, so that several levels can share an error.
        knee, spacing = put.log_start < 0, min(put.deviation, 1.0) / nodes
        # At a spot where the value's change passes through zero, its derivatives' do not. Measured: these weights and
        # those of `combine` are fitted to cover 99.97% of 460,000 errors with 5 to 19 nodes.
        errors[VALUE, row] = (
            (0.63 if knee else 0.28) * in_value
            + (0.6 * spacing + 0.66 * _unevenness(nodes) * knee * _layer(put)) * in_slope
            + 0.13 * spacing**2 * in_curvature
        )
