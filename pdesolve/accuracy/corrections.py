"""Carrying what refinement learned over from the results to the surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array
from pdesolve.solver.surfaces import read_surface, reading_width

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
        place = np.ix_(*(fine[dim] for dim in field.dims))
        weight = np.clip((limits[name] - fine.results[name]) / change, 0.0, 1.0) if change else 0.0
        correction: Array = weight * (field.values - read_surface(coarse, name, *place, width=4))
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
    place = np.ix_(*(fine[dim] for dim in fine.data[name].dims))
    width = reading_width(fine, name)
    return sum(
        read_surface(wide, name, *place, width=width) - read_surface(own, name, *place, width=width)
        for own, wide in widenings
    )
