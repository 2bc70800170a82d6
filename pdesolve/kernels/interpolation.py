"""Local polynomial interpolation on uneven nodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled, in_place, inlined


@in_place
def derivatives(nodes: Array, rows: Array, start: int, stop: int, points: Array, out: Array, table: Array) -> None:
    """Fill `out`, by row, derivative and point, from the polynomial through the nearest nodes from `start` to `stop`.

    `table` has room for as many nodes as are to be used. More than a cell beyond the ends it goes on as a line.
    """
    last = stop - 1
    for k in range(len(points)):
        point, count = points[k], min(len(table), stop - start)
        if last > start and not 2 * nodes[start] - nodes[start + 1] <= point <= 2 * nodes[last] - nodes[last - 1]:
            count = min(count, 2)
        low, high = start, stop
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if nodes[middle] < point else (low, middle)
        first = max(start, min(low - count // 2, stop - count))
        for row in range(len(rows)):
            for j in range(count):
                table[j] = rows[row, first + j]
            for gap in range(1, count):
                for j in range(count - 1, gap - 1, -1):
                    table[j] = (table[j] - table[j - 1]) / (nodes[first + j] - nodes[first + j - gap])
            value, slope, curvature = table[count - 1], 0.0, 0.0
            for j in range(count - 2, -1, -1):
                distance = point - nodes[first + j]
                curvature = curvature * distance + 2.0 * slope
                slope = slope * distance + value
                value = value * distance + table[j]
            out[row, 0, k], out[row, 1, k], out[row, 2, k] = value, slope, curvature


@inlined
def _cell_of(nodes: Array, point: float) -> int:
    """By bisection. A point past an end gets the cell at that end."""
    cell, above = 0, len(nodes) - 1
    while above - cell > 1:
        middle = (cell + above) // 2
        cell, above = (middle, above) if nodes[middle] <= point else (cell, middle)
    return cell


@compiled
def linear(nodes: Array, values: Array, points: Array) -> Array:
    """The line through the two nodes around each point, or through the two at the nearer end."""
    found, cells, count = np.empty(len(points)), np.zeros(len(points), np.uint64), len(nodes) - 1
    while count > 1:  # Bisecting for all points at once leaves none waiting on its own last step.
        half = np.uint64(count >> 1)
        for k in range(len(points)):
            cells[k] += half * np.uint64(nodes[cells[k] + half] <= points[k])
        count -= count >> 1
    for k in range(len(points)):
        cell = np.intp(cells[k])
        share = (points[k] - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        found[k] = (1.0 - share) * values[cell] + share * values[cell + 1]
    return found


@inlined
def _stencil(axis: Any, point: float, cell: int, width: int, weights: Array) -> tuple[int, int, int]:
    """Fill in Lagrange's weights. Return the point's cell, the first node and the number of nodes.

    An axis is its nodes and, for each cell, the first and the last node that may be read. Past its ends a function
    goes on as a line. `cell` is a guess.
    """
    nodes, lowest, highest = axis
    last = len(nodes) - 1
    if not (cell < last and nodes[cell] <= point < nodes[cell + 1]):
        cell = _cell_of(nodes, point)
    if last == 0 or point == nodes[cell] or point == nodes[cell + 1]:
        weights[0] = 1.0
        return cell, cell + (last > 0 and point != nodes[cell]), 1
    count = min(width, highest[cell] + 1 - lowest[cell]) if nodes[0] < point < nodes[last] else 2
    first = max(lowest[cell], min(cell + 1 - count // 2, highest[cell] + 1 - count))
    for k in range(count):
        product = scale = 1.0
        for other in range(count):
            if other != k:
                product *= point - nodes[first + other]
                scale *= nodes[first + k] - nodes[first + other]
        weights[k] = product / scale
    return cell, first, count


@compiled
def stencils(axis: Any, points: Array, width: int) -> tuple[NDArray[np.intp], Array]:
    """The nodes from which to read each of `points`, and their weights: a column for each point."""
    numbers, weights = np.empty((width, len(points)), np.intp), np.zeros((width, len(points)))
    own, cell = np.empty(width), 0
    for i in range(len(points)):
        cell, first, count = _stencil(axis, points[i], cell, width, own)
        for k in range(width):
            numbers[k, i] = first + min(k, count - 1)
            weights[k, i] = own[k] if k < count else 0.0
    return numbers, weights


@compiled
def cubics(axis: Any, values: Array) -> Array:
    """For each cell of each line: three of the nodes that it is read from, then the coefficients of Newton's form."""
    nodes, lowest, highest = axis
    table = np.zeros((len(values), 7))
    for start in range(0, len(values), len(nodes)):
        for cell in range(len(nodes) - 1):
            count, row = min(4, highest[cell] + 1 - lowest[cell]), start + cell
            first = max(lowest[cell], min(cell + 1 - count // 2, highest[cell] + 1 - count))
            for k in range(count):
                table[row, min(k, 2)], table[row, 3 + k] = nodes[first + min(k, 2)], values[start + first + k]
            for gap in range(1, count):
                for k in range(count - 1, gap - 1, -1):
                    rise = table[row, 3 + k] - table[row, 2 + k]
                    table[row, 3 + k] = rise / (nodes[first + k] - nodes[first + k - gap])
    return table


@compiled
def read_lines(nodes: Array, across: Any, table: Array, x: Array, y: Array) -> Array:
    """Lines that lie end to end, read from their `cubics` at each (x, y). Clearly off the axes it is NaN."""
    found, shares, lanes, last = np.empty(len(x)), np.empty(4), across[0], len(nodes) - 1
    low, high = nodes[0] - 1e-9 * (nodes[1] - nodes[0]), nodes[last] + 1e-9 * (nodes[last] - nodes[last - 1])
    slack, level, cell, lane_cell, first, count = 1e-12 * (lanes[-1] - lanes[0]), np.nan, 0, 0, 0, 0
    for i in range(len(x)):
        point = x[i]
        if not (low <= point <= high and lanes[0] - slack <= y[i] <= lanes[-1] + slack):
            found[i] = np.nan
            continue
        if y[i] != level:
            level = y[i]
            lane_cell, first, count = _stencil(across, level, lane_cell, 4, shares)
        # Neighbours tend to land in the same cell or the next.
        cell += cell + 1 < last and point >= nodes[cell + 1]
        if not nodes[cell] <= point < nodes[cell + 1]:
            cell = _cell_of(nodes, point)
        total = 0.0
        for lane in range(count):
            row = (first + lane) * len(nodes) + cell
            inner = table[row, 4] + (point - table[row, 1]) * (table[row, 5] + (point - table[row, 2]) * table[row, 6])
            total += shares[lane] * (table[row, 3] + (point - table[row, 0]) * inner)
        found[i] = total
    return found
