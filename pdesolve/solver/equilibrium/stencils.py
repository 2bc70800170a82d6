"""Differences for an equilibrium in one state, as the tables of kernels.control.moments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.ends import ControlledEnd

# The change in the logarithm of a slope from one cell to the next.
_STEEP = 0.7
_FIVE_POINTS = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


def band_starts(mesh: Mesh) -> Any:
    size = len(mesh.nodes)
    return np.add.outer(np.arange(0, mesh.size, size), np.clip(np.arange(size) - 2, 0, size - 5)).ravel()


def polynomial_stencils(mesh: Mesh, degree: int) -> Array:
    """Weights that are exact for a polynomial of degree 2 or 4, by node, kind of stencil and place in the band.

    The upwind ones stop at a cubic. Degree 1 has those of a line, which are monotone, and the others of degree 2.
    """
    nodes, starts = mesh.nodes, band_starts(mesh)
    size, half, far = len(nodes), max(degree // 2, 1), min(degree, 2)
    table, rows = np.zeros((size, 4, 5)), np.arange(size)
    for kind, (below, above) in enumerate([(half, half), (half, half), (far, half - 1), (half - 1, far)]):
        used = np.clip(rows - below, 0, size - 1 - below - above) + np.arange(below + above + 1)[:, None]
        offsets = nodes[used] - nodes
        for j, own in enumerate(offsets):
            # Lagrange's polynomial, a factor at a time.
            value, slope, curvature = 1.0, 0.0, 0.0
            for other in np.delete(offsets, j, axis=0):
                rise, level = 1 / (own - other), other / (other - own)
                value, slope, curvature = (
                    value * level,
                    slope * level + value * rise,
                    curvature * level + 2 * slope * rise,
                )
            table[rows, kind, used[j] - starts[:size]] = curvature if kind == kernels.control.moments.SECOND else slope
    return np.tile(table, (mesh.size // size, 1, 1))


def fitted_stencils(mesh: Mesh, shape: Any, ends: Sequence[ControlledEnd]) -> Array:
    """Stencils as wide as a function of this shape allows, since a wide one overshoots at a kink.

    Where the shape bends sharply within a cell they are monotone. They are scaled to be exact for it there, at the
    ends, and everywhere if it is monotone and bends one way, as a utility does.
    """
    (x, *lanes), starts, table = mesh.states, band_starts(mesh), polynomial_stencils(mesh, 2)
    step = 0.03 * np.resize(np.gradient(mesh.nodes), mesh.size)
    with np.errstate(all="ignore"):
        near = np.array([shape(x + side * step, *lanes) for side in range(-2, 3)])
        values = near[2]
        slopes = np.diff(values.reshape(-1, len(mesh.nodes))) / np.diff(mesh.nodes)
        bends = np.pad(np.abs(np.log(slopes[:, 1:] / slopes[:, :-1])), ((0, 0), (2, 2)), "edge")
        worst = np.maximum.reduce([bends[:, :-2], bends[:, 1:-1], bends[:, 2:]]).ravel()
        is_fitted = np.isfinite(worst) & (worst > _STEEP)
        for degree, where in ((4, worst <= _STEEP), (1, is_fitted)):
            table[where] = polynomial_stencils(mesh, degree)[where]
        for end in (end for end in ends if end.ghost_gap):
            table[end.node], is_fitted[end.node] = 0.0, True
            table[end.node, :, end.inner - starts[end.node]] = end.row[[0, 2, 0, 0]]
            table[end.node, :, end.node - starts[end.node]] = -end.row[[0, 2, 0, 0]]
        slope, curvature = _FIVE_POINTS @ (near - values) / [step, step**2]
        is_fitted |= bool((np.diff(slopes) * curvature[2] > 0).all() and np.isfinite(worst).all())
        seen = np.einsum("nkj,nj->nk", table, values[starts[:, None] + np.arange(5)] - values[:, None])
        scales = np.transpose([slope, curvature, slope, slope]) / seen
    return table * np.where(is_fitted[:, None] & (scales > 0) & np.isfinite(scales), scales, 1.0)[..., None]
