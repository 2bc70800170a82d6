"""Carrying what refinement learned over from the results to the surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array
from pdesolve.solver.surfaces import reading_width, regrid

_LARGEST_POLICY_MOVE = 0.05


def corrected_fields(
    coarse: Answer, fine: Answer, limits: Mapping[str, float], widenings: Sequence[tuple[Answer, Answer]]
) -> dict[str, Field]:
    """The finer grid's fields, extrapolated as their results were, and moved as each widening of the domain did."""
    fields = dict(fine.data)
    for name in fields.keys() & limits.keys() & coarse.data.keys() & coarse.results.keys():
        field, change = fields[name], fine.results[name] - coarse.results[name]
        if field.dims[0] != "time" or not all(dim in fields for dim in field.dims):
            continue
        weight = np.clip((limits[name] - fine.results[name]) / change, 0.0, 1.0) if change else 0.0
        correction: Array = weight * (field.values - _on_grid_of(fine, coarse, name, 4))
        correction += _widened(name, fine, widenings)
        correction[1:][-1:] = 0.0  # The terminal value is exact.
        fields[name] = replace(field, values=field.values + correction)
    for name, field in fields.items():
        if name.startswith("policy_") and widenings and all(name in wide.data for _, wide in widenings):
            moved = _widened(name, fine, widenings)
            # A large move is a switch that fell on another node of a coarse grid.
            moved *= np.abs(moved) < _LARGEST_POLICY_MOVE * np.abs(field.values)
            fields[name] = replace(field, values=np.clip(field.values + moved, field.values.min(), field.values.max()))
    return fields


def _widened(name: str, fine: Answer, widenings: Sequence[tuple[Answer, Answer]]) -> Any:
    width = reading_width(fine, name)
    return sum(
        _on_grid_of(fine, wide, name, width) - _on_grid_of(fine, own, name, width)
        for own, wide in widenings
        if own[name].shape != wide[name].shape or (own[name] != wide[name]).any()
    )


def _on_grid_of(fine: Answer, other: Answer, name: str, width: int) -> Array:
    dims = fine.data[name].dims
    return regrid(other[name], [other[dim] for dim in dims], [fine[dim] for dim in dims], width)
