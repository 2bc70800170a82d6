"""Reading a stored surface at any time and state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdesolve import kernels
from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.solver.reading import plain

Stencil = list[tuple[NDArray[np.intp], Any]]
_MOST_CHOICES = 12


def read_surface(answer: Answer, name: str, *place: ArrayLike, width: int = 2) -> Any:
    """One of an answer's fields between its nodes. It works as well on an answer that was loaded from a file.

    Parameters
    ----------
    answer, name
        The field.
    *place
        A coordinate for each of its dimensions, usually time and state. Arrays broadcast.
    width
        The nodes along each dimension in one polynomial. With 2 it is linear, and goes on so past the ends.
        With 1 it takes the nearest node.

    Returns
    -------
    ndarray or float
        The field at each place.

    Examples
    --------
    >>> axes = {name: pdesolve.Field(np.array([0.0, 1.0]), (name,)) for name in ("time", "state")}
    >>> fields = axes | {"value": pdesolve.Field(np.array([[0.0, 2.0], [1.0, 3.0]]), ("time", "state"))}
    >>> pdesolve.read_surface(pdesolve.Answer({}, fields=fields), "value", 0.5, [0.0, 2.0]).tolist()
    [0.5, 4.5]
    """
    field = answer.data[name]
    values: Any = field.values
    axes = [(answer[dim], np.asarray(at, float)) for dim, at in zip(field.dims, place, strict=True)]
    while axes and not axes[0][1].ndim:  # One time for many states: blend whole rows first.
        stencil = _stencil(*axes.pop(0), width)
        values = _blend([values[index] for index, _ in stencil], stencil)
    if width == 2 and len(axes) == 1 < len(values) and not len(_seams(axes[0][0])):
        ((nodes, points),) = axes
        return kernels.interpolation.linear(plain(nodes), plain(values), plain(points.ravel())).reshape(points.shape)
    stencils = [_stencil(nodes, points, width) for nodes, points in axes]

    def along(corner: tuple[Any, ...]) -> Any:
        if len(corner) == len(stencils):
            return values[corner]
        return _blend([along((*corner, index)) for index, _ in stencils[len(corner)]], stencils[len(corner)])

    return along(())


def read_impulse(answer: Answer, t: ArrayLike, *states: ArrayLike) -> tuple[Any, Any]:
    """Whether an impulse is taken there, and its size. That jumps at a trigger, so only taken ones are blended."""
    along = answer.data["impulse_size"].dims[0]
    if not len(times := answer[along]):
        return (np.zeros(np.broadcast(t, *states).shape, bool),) * 2
    t = np.asarray(t, float)
    nearest, width = times[_stencil(times, t, 1)[0][0]], 1 if "impulse_choice" in answer.data else 2
    taken, size = (read_surface(answer, f"impulse_{n}", nearest, *states, width=width) for n in ("taken", "size"))
    is_taken = (taken >= 0.5) & ((along == "impulse_time") | (np.abs(nearest - t) <= 1e-9 * times[-1]))
    return is_taken, is_taken * size / np.maximum(taken, 0.5)


def regrid(values: Array, axes: Sequence[Array], wanted: Sequence[Array], width: int) -> Array:
    """The same on all combinations of the `wanted` coordinates, one axis at a time."""
    for axis, (nodes, points) in enumerate(zip(axes, wanted, strict=True)):
        if not np.array_equal(nodes, points):
            stencil = _stencil(nodes, points.reshape(-1, *[1] * (values.ndim - 1 - axis)), width)
            values = _blend([values.take(index.ravel(), axis) for index, _ in stencil], stencil)
    return values


def reading_width(answer: Answer, name: str) -> int:
    """Cubics, except for a policy that takes only a few values, which are not to be blended into others."""
    return 1 if name.startswith("policy_") and len(np.unique(answer[name])) <= _MOST_CHOICES else 4


def _blend(samples: list[Any], stencil: Stencil) -> Any:
    """Where the samples are monotone the result stays within their range, so that a kink or a jump does not ring."""
    total = sum(weight * sample for sample, (_, weight) in zip(samples, stencil, strict=True))
    if len(samples) <= 2:
        return total
    rises = np.diff(np.broadcast_arrays(*samples), axis=0)
    monotone = (rises >= 0).all(axis=0) | (rises <= 0).all(axis=0)
    ends = samples[0], samples[-1]
    return np.where(monotone, np.clip(total, np.minimum(*ends), np.maximum(*ends)), total)[()]


def _seams(nodes: Array) -> NDArray[np.intp]:
    """The nodes that all but coincide with the one before."""
    gaps = nodes[1:] - nodes[:-1]
    return (gaps[:-1] < 1e-6 * gaps[1:]).nonzero()[0] + 1


def _stencil(nodes: Array, points: Array, width: int) -> Stencil:
    """The nearest nodes to each point, with Lagrange's weights. None crosses two nodes that all but coincide."""
    if width == 1:
        return [((0.5 * (nodes[1:] + nodes[:-1])).searchsorted(points), 1.0)]
    seams = _seams(nodes)
    if width == 2 and len(nodes) > 1 and not len(seams):  # Simulations ask for this at every step.
        cell = nodes[1:-1].searchsorted(points, "right")
        share = (points - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        return [(cell, 1 - share), (cell + 1, share)]
    starts, stops = np.append(0, seams), np.append(seams, len(nodes))
    piece = (0.5 * (nodes[seams - 1] + nodes[seams])).searchsorted(points)
    lowest, highest = starts[piece], stops[piece] - 1
    first = np.clip(nodes.searchsorted(points, "right") - width // 2, lowest, np.maximum(highest + 1 - width, lowest))
    numbers = [np.minimum(first + k, highest) for k in range(width)]
    stencil = []
    for k, own in enumerate(numbers):
        weight = 1.0 * (first + k <= highest)
        for j, other in enumerate(numbers):
            if j != k:
                used = (first + j <= highest) & (own != other)
                weight = weight * np.where(
                    used, (points - nodes[other]) / np.where(used, nodes[own] - nodes[other], 1), 1
                )
        stencil.append((own, weight))
    return stencil
