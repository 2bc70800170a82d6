"""The map that concentrates nodes: a weighted sum of inverse hyperbolic sines, and its inverse."""

import math

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import in_place

# A step of second order leaves about the cube of this.
_CLOSE = 3e-5


@in_place
def stretch(point: float, foci: Array) -> tuple[float, float, float]:
    """The map and two derivatives. Each row of `foci` is a centre, a width and a weight."""
    value = slope = bend = 0.0
    for k in range(len(foci)):
        distance = (point - foci[k, 0]) / foci[k, 1]
        root = math.sqrt(1.0 + distance * distance)
        value += foci[k, 2] * math.copysign(math.log(abs(distance) + root), distance)
        inverse = 1.0 / (foci[k, 1] * root)
        slope += foci[k, 2] * inverse
        bend -= foci[k, 2] * inverse * inverse * distance / root
    return value, slope, bend


@in_place
def unstretch(shares: Array, foci: Array, lower: float, upper: float) -> None:
    """Replace increasing shares of the map's range over [lower, upper] with their points, by Chebyshev's method."""
    point = lower
    value, slope, bend = stretch(point, foci)
    first, span = value, stretch(upper, foci)[0] - value
    for i in range(len(shares)):
        target, left, right = first + span * shares[i], point, upper
        for _ in range(200):
            step = (target - value) / slope
            left, right = (point, right) if step > 0.0 else (left, point)
            shares[i] = point + step * (1.0 - 0.5 * step * bend / slope)
            if abs(target - value) < _CLOSE:
                break
            point = shares[i] if left < shares[i] < right else 0.5 * (left + right)
            value, slope, bend = stretch(point, foci)
