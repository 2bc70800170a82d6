"""Saving a solution as NetCDF, and loading it. A file holds data only: loading runs no code that it names."""

import json
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import xarray

from pdesolve.core.atomic import atomic_path, check_writable
from pdesolve.core.errors import InputError
from pdesolve.core.problem import Problem
from pdesolve.files.dataset import FORMAT, FORMAT_VERSION, answer_in, to_dataset
from pdesolve.files.record import Record
from pdesolve.files.stored_problem import is_built_in, plots_as_json, rebuild, stand_in
from pdesolve.grids.spec import Grid
from pdesolve.plots.catalogue import Catalogue
from pdesolve.problems import registry

MAX_SOLUTION_BYTES = 4 * 2**30
_ENGINE: Any = "h5netcdf"
_COMPRESS_FROM = 2000
# Tables and plots go by these names, so a solution saved under one is a slip that could cost the user a file.
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".xlsx", ".toml", ".py", ".json", ".png", ".svg", ".pdf")


def check_solution_path(path: str | PathLike[str]) -> None:
    """Call it before long work, so that a slip is found at once."""
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"A solution is saved as NetCDF, not as {Path(path).name!r}. End the name with .nc.")
    check_writable(path)


def save(record: Record, plots: Callable[[], Catalogue], path: str | PathLike[str]) -> None:
    """Write the solution's dataset, with its plots if a reader could not draw them afresh."""
    check_solution_path(path)
    dataset, model = to_dataset(record), type(record.problem)
    _check_size(dataset, path)
    if not (is_built_in(model) and _can_rebuild(model, dataset.attrs)):
        dataset.attrs["plots"] = plots_as_json(plots())
    dataset.attrs["built_in"] = int(is_built_in(model))
    dataset = _with_plain_names(dataset)
    # NaN marks a gap in a curve, and stays NaN without a fill value.
    encoding = {
        name: {"_FillValue": None} | ({"zlib": True, "complevel": 1} if variable.size >= _COMPRESS_FROM else {})
        for name, variable in dataset.variables.items()
        if variable.dtype.kind == "f"
    }
    with atomic_path(path) as temporary:
        dataset.to_netcdf(temporary, engine=_ENGINE, encoding=encoding)


def load(path: str | PathLike[str], model: type[Problem] | str | None) -> Record:
    dataset = _read(path)
    try:
        settings = json.loads(dataset.attrs["grid"])
        grid = (
            None if settings is None else Grid(**{key: settings[key] for key in settings if key in Grid.model_fields})
        )
        return Record(_problem(dataset.attrs, model), str(dataset.attrs["method"]), answer_in(dataset), grid)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Solve and save it again.") from error


def _read(path: str | PathLike[str]) -> xarray.Dataset:
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must name a saved solution; got {path!r}.")
    try:
        # Given an open file, xarray cannot take the name for a web address.
        stream = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "decode_coords": False}
    try:
        with stream, xarray.open_dataset(stream, engine=_ENGINE, **options) as dataset:
            _check_format(dataset.attrs, path)
            _check_size(dataset, path)
            return _as_saved(dataset.load())
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a NetCDF file. Give a file written by --save or Solution.save."
        ) from error


def _with_plain_names(dataset: xarray.Dataset) -> xarray.Dataset:
    """In HDF5 a slash opens a group, so such names are stored with another sign, and listed in an attribute."""
    names = {str(name): str(name).replace("/", "∕") for name in (*dataset.variables, *dataset.dims) if "/" in str(name)}
    if not names:
        return dataset
    return dataset.rename(names).assign_attrs(names=json.dumps({stored: name for name, stored in names.items()}))


def _as_saved(dataset: xarray.Dataset) -> xarray.Dataset:
    """Names and dates as they were. Only what xarray encoded is decoded: a unit such as "days" is just a label."""
    for name, variable in list(dataset.variables.items()):
        if "calendar" in variable.attrs or str(variable.attrs.get("dtype")).startswith("timedelta64"):
            alone = xarray.Dataset({"dates": (variable.dims, variable.values, variable.attrs)})
            dataset[name] = xarray.decode_cf(alone, decode_timedelta=True)["dates"].variable
    return dataset.rename(json.loads(dataset.attrs.get("names", "{}")))


def _check_format(attributes: Mapping[str, Any], path: str | PathLike[str]) -> None:
    if attributes.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved solution. Give a file written by --save or Solution.save.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {attributes['format_version']}, from pdesolve {attributes.get('pdesolve_version')}, "
            f"and this release reads up to format {FORMAT_VERSION}. Upgrade pdesolve."
        )


def _check_size(dataset: xarray.Dataset, path: str | PathLike[str]) -> None:
    if dataset.nbytes > MAX_SOLUTION_BYTES:
        raise InputError(
            f"{path}: the surfaces take {dataset.nbytes >> 20:,} MB, and the limit is {MAX_SOLUTION_BYTES >> 20:,} MB. "
            "Solve on a smaller grid."
        )


def _can_rebuild(model: type[Problem], attributes: Mapping[str, Any]) -> bool:
    try:
        rebuild(model, attributes)
    except InputError:
        return False
    return True


def _problem(attributes: Mapping[str, Any], model: type[Problem] | str | None) -> Problem:
    name = attributes["problem"]
    if model is not None:
        given = registry.problem_class(str(model)) if isinstance(model, str | PathLike) else model
        if not (isinstance(given, type) and issubclass(given, Problem)) or given.name != name:
            raise InputError(f"model must be the class of {name}, or its file; got {model!r}.")
        return rebuild(given, attributes)
    if attributes.get("built_in") and "plots" not in attributes:
        try:
            if name not in registry.built_in_names():
                raise InputError("There is no such problem.")
            return rebuild(registry.problem_class(name), attributes)
        except InputError as error:
            message = f"This release cannot rebuild the saved {name}, so only the general plots are on offer. {error}"
            warnings.warn(message, stacklevel=4)
    return stand_in(attributes)
