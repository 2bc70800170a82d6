"""A solution as an xarray Dataset, and back. This is format 1, which docs/files.md sets out.

Later releases must read what any earlier one wrote: add to the format, and raise its version only for a
change that an older reader would misread.
"""

import json
from typing import Any

import numpy as np
import xarray

from pdesolve import __version__
from pdesolve.core.answer import Answer, Field
from pdesolve.core.errors import InputError
from pdesolve.files.plain import plain, plain_params
from pdesolve.files.record import Record

FORMAT = "pdesolve solution"
FORMAT_VERSION = 1
_OWN_NAMES = ("result", "results", "errors")


def to_dataset(record: Record) -> xarray.Dataset:
    """The results and errors along `result`, each curve and surface on its axes, and the rest as attributes."""
    problem, answer, fields = record.problem, record.answer, record.answer.data
    names = list(answer.results)
    variables: dict[str, Any] = {
        "result": ("result", np.array(names, dtype=object)),
        "results": ("result", [answer.results[name] for name in names], {"long_name": "result"}),
        "errors": ("result", [answer.errors[name] for name in names], {"long_name": "absolute error estimate"}),
    }
    for name, field in fields.items():
        if name in _OWN_NAMES:
            raise InputError(f"{problem.name}: a field cannot be named {name!r} in a dataset. Rename it.")
        is_dated = np.asarray(field.values).dtype.kind in "mM"  # NetCDF keeps their epoch in the units.
        labels = {"long_name": field.label, "units": "" if is_dated else field.unit}
        variables[name] = (field.dims, np.array(field.values), {key: text for key, text in labels.items() if text})
    described = {
        "params": plain_params(problem),
        "given": [name for name in problem.params if name in problem.model_fields_set],
        "grid": None if record.grid is None else record.grid.model_dump(exclude_unset=True),
        "stats": plain(answer.all_stats),
        "outputs": dict(problem.outputs),
    }
    if dates := problem._dates():
        described["dates"] = plain(dates)
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "pdesolve_version": __version__,
        "problem": problem.name,
        "title": problem.summary(),
        "references": problem.source,
        "method": record.method,
        **{key: json.dumps(value) for key, value in described.items()},
    }
    try:
        return xarray.Dataset(variables, attrs=attributes)
    except ValueError as error:
        raise InputError(f"{problem.name}: its fields do not fit their dims ({error}). Check each Field.") from error


def answer_in(dataset: xarray.Dataset) -> Answer:
    """The inverse of `to_dataset`, for all but the problem."""
    names = [str(name) for name in dataset["result"].values]
    fields = {
        str(name): Field(
            np.array(variable.values),
            tuple(map(str, variable.dims)),
            variable.attrs.get("long_name", ""),
            variable.attrs.get("units", ""),
        )
        for name, variable in dataset.variables.items()
        if name not in _OWN_NAMES
    }
    stats = json.loads(dataset.attrs["stats"])
    notes, warnings = stats.pop("notes", []), stats.pop("warnings", [])
    results, errors = (dict(zip(names, dataset[key].values.tolist(), strict=True)) for key in ("results", "errors"))
    return Answer(results, errors, fields, stats, notes=notes, warnings=warnings)
