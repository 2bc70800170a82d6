"""The map that concentrates nodes: a weighted sum of inverse hyperbolic sines, and its inverse."""

import math

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.kernels.compiler import compiled, in_place


@in_place
def stretch(point: float, foci: Array) -> tuple[float, float]:
    """The map and its slope. Each row of `foci` is a centre, a width and a weight."""
    value = 0.0
    slope = 0.0
    for k in range(len(foci)):
        distance = (point - foci[k, 0]) / foci[k, 1]
        root = math.sqrt(1.0 + distance * distance)
        value += foci[k, 2] * math.copysign(math.log(abs(distance) + root), distance)
        slope += foci[k, 2] / (foci[k, 1] * root)
    return value, slope


@compiled
def unstretch(targets: Array, foci: Array, lower: float, upper: float) -> Array:
    """The points in [lower, upper] with the given increasing images, by Newton's method in a bracket."""
    points = np.empty(len(targets))
    point = lower
    value, slope = stretch(point, foci)
    for i in range(len(targets)):
        left, right = point, upper
        for _ in range(200):
            step = (targets[i] - value) / slope
            if abs(targets[i] - value) < 1e-7:
                points[i] = point + step
                break
            if step > 0.0:
                left = point
            else:
                right = point
            point = point + step if left < point + step < right else 0.5 * (left + right)
            value, slope = stretch(point, foci)
            points[i] = point
    return points
