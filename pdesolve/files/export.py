"""A solution's boundary, curves and surfaces as a table, with one row for each point."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike

import numpy as np

from pdesolve.core.answer import Field
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.tables.sheets import check_sheet_path, write_sheet

_BOUNDARY = {
    "exercise_lower": "lower",
    "exercise_upper": "upper",
    "second_exercise_lower": "second_lower",
    "second_exercise_upper": "second_upper",
}


def curve_names(fields: Mapping[str, Field]) -> list[str]:
    """What can be exported. The first is the default."""
    hidden = {*_BOUNDARY, "exercise_piece", "axis_ends", "shown", "impulse_taken"}
    others = [name for name, field in fields.items() if field.dims != (name,) and name not in hidden]
    others = [name for name in others if not name.startswith(("impulse_exercise_", "impulse_second_"))]
    has_boundary = "exercise_lower" in fields
    return list(dict.fromkeys(["boundary"] * has_boundary + others))


def export(
    fields: Mapping[str, Field], path: str | PathLike[str], curves: str | Sequence[str] | None, european: bool
) -> None:
    known = curve_names(fields)
    if not known:
        raise InputError("This solution has results only, and no curve to export. Try another method.")
    chosen = [curves] if isinstance(curves, str) else list(curves or known[:1])
    columns: dict[str, Field] = {}
    for name in chosen:
        if name not in known:
            raise unknown_name("curve", name, known)
        region = {short: fields[long] for long, short in _BOUNDARY.items() if long in fields}
        columns |= region if region and name == "boundary" else {name: fields[name]}
    widest = max(columns.values(), key=lambda field: len(field.dims))
    for name, field in columns.items():
        if not set(field.dims) <= set(widest.dims):
            raise InputError(
                f"{name} lies along {', '.join(field.dims)}, not {', '.join(widest.dims)}. "
                "Export it to a file of its own."
            )
    shape = np.shape(widest.values)
    check_sheet_path(path, math.prod(shape))
    axes = {
        "time" if dim == "exercise_time" else dim: fields.get(dim, Field(np.arange(size), (dim,)))
        for dim, size in zip(widest.dims, shape, strict=True)
    }
    columns = axes | columns
    spread = [_spread(field, widest.dims, shape) for field in columns.values()]
    rows = ([None if cell != cell else cell for cell in row] for row in zip(*spread, strict=True))
    write_sheet(path, list(columns), rows, european=european)


def _spread(field: Field, dims: tuple[str, ...], shape: tuple[int, ...]) -> list[float]:
    """The field's value at each point of a grid that has all of its dimensions, and perhaps more."""
    values = np.transpose(field.values, [field.dims.index(dim) for dim in dims if dim in field.dims])
    if values.dtype.kind == "M":  # Finer units would come out of tolist as integers.
        values = values.astype("datetime64[us]")
    new_axes = [axis for axis, dim in enumerate(dims) if dim not in field.dims]
    return np.broadcast_to(np.expand_dims(values, new_axes), shape).ravel().tolist()
