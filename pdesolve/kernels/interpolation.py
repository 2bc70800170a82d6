"""Local polynomial interpolation on uneven nodes."""

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled


@compiled
def derivatives(nodes: Array, values: Array, points: Array, width: int) -> Array:
    """Rows of value, slope and curvature at `points`, from the polynomial through the `width` nearest nodes.

    More than a cell beyond the ends it continues as a straight line.
    """
    size = len(nodes)
    width = min(width, size)
    out = np.zeros((3, len(points)))
    table = np.empty(width)
    for k in range(len(points)):
        point = points[k]
        outside = size > 1 and not 2 * nodes[0] - nodes[1] <= point <= 2 * nodes[-1] - nodes[-2]
        count = 2 if outside else width
        low, high = 0, size
        while low < high:
            middle = (low + high) // 2
            if nodes[middle] < point:
                low = middle + 1
            else:
                high = middle
        first = max(0, min(low - count // 2, size - count))
        for j in range(count):
            table[j] = values[first + j]
        for gap in range(1, count):
            for j in range(count - 1, gap - 1, -1):
                table[j] = (table[j] - table[j - 1]) / (nodes[first + j] - nodes[first + j - gap])
        value, slope, curvature = table[count - 1], 0.0, 0.0
        for j in range(count - 2, -1, -1):
            distance = point - nodes[first + j]
            curvature = curvature * distance + 2.0 * slope
            slope = slope * distance + value
            value = value * distance + table[j]
        out[0, k], out[1, k], out[2, k] = value, slope, curvature
    return out
