"""Sending a job to another process, and recognising it in a later run."""

import hashlib
import inspect
import json
import pickle
import sys
import threading
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

import pdesolve
from pdesolve.batches.job import FAILED, Job, Solved
from pdesolve.core.errors import AccuracyWarning, InputError
from pdesolve.finance.curves import Quoted

_MODEL_PREFIX = "_pdesolve_model_"
_UNPACKING = threading.Lock()


class ModelFile(NamedTuple):
    module: str
    path: str
    text: str


class Parcel(NamedTuple):
    """A job as bytes. A model's .py file cannot be imported by name, so its text travels too."""

    version: str
    job: bytes
    files: tuple[ModelFile, ...]


def pack(job: Job) -> bytes:
    try:
        packed = cloudpickle.dumps(job)
    except Exception as error:  # An object's own __reduce__ may raise anything.
        raise InputError(f"{job.model.name} cannot be sent to other processes ({error}). Use workers=1.") from error
    # A subclass, or a function among the parameters, names the file that it builds on.
    named = [name for name in list(sys.modules) if name.startswith(_MODEL_PREFIX) and name.encode() in packed]
    paths = {name: Path(inspect.getfile(sys.modules[name])).resolve() for name in named}
    files = tuple(ModelFile(name, str(path), decode_source(path.read_bytes())) for name, path in paths.items())
    return pickle.dumps(Parcel(pdesolve.__version__, packed, files))


def pack_rows(rows: Sequence[Mapping[str, Any] | None]) -> bytes:
    """The rows as bytes. One that cannot be pickled is replaced by the reason."""
    with suppress(Exception):
        return cloudpickle.dumps(rows)
    return cloudpickle.dumps([_unsendable(row or {}) or row for row in rows])


def _unsendable(row: Mapping[str, Any]) -> str:
    for name, value in row.items():
        try:
            cloudpickle.dumps(value)
        except Exception as error:
            return f"{name} cannot be sent to another process ({error}). Use workers=1."
    return ""


def solve_packed(parcel: bytes, rows: bytes) -> Solved:
    """What a worker runs."""
    with _UNPACKING:
        job = _unpack(parcel)
    given = pickle.loads(rows)
    solved = job.solve([None if isinstance(row, str) else row for row in given])
    for place, row in enumerate(given):
        if isinstance(row, str):
            solved.status[place] = FAILED + row
    return solved


@lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Job:
    parcel: Parcel = pickle.loads(packed)
    if parcel.version != pdesolve.__version__:
        raise InputError(f"A worker has pdesolve {pdesolve.__version__}, not {parcel.version}. Install the same one.")
    warnings.simplefilter("ignore", AccuracyWarning)  # Each is in its row's status.
    for name, path, text in parcel.files:
        if name in sys.modules:
            continue
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(text, path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"{path} failed to run on a worker: {type(error).__name__}: {error}") from error
    return pickle.loads(parcel.job)


def fingerprint(job: Job, *more: Any) -> str:
    """Changes with anything but the rows that could change the results."""
    try:
        code: Any = Path(inspect.getfile(job.model)).read_bytes().hex()
    except (OSError, TypeError):  # Defined in a notebook or at a prompt.
        code = job.model
    # The name of a model file's module holds the digest of its text.
    if bases := [base.__module__ for base in job.model.__mro__[1:] if base.__module__.startswith(_MODEL_PREFIX)]:
        code = code, bases
    settings = job.params, job.method, job.tol, repr(job.grid), job.results, job.by_book, repr(job.question)
    return digest([pdesolve.__version__, job.model.name, code, settings, more])


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, default=_identity, skipkeys=True).encode()).hexdigest()[:16]


def _identity(value: Any) -> Any:
    if isinstance(value, Quoted):  # It may not be settled until it meets a row.
        return repr((value.quotes, value.terms))
    if hasattr(value, "spec") and not isinstance(value, type):
        return value.spec()
    try:
        return cloudpickle.dumps(value).hex()
    except Exception:
        return repr(value)
