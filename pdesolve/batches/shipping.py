"""Sending a job to another process, and recognising it in a later run."""

import hashlib
import inspect
import json
import pickle
import sys
import threading
import warnings
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

import pdesolve
from pdesolve.batches.job import Job, Solved
from pdesolve.core.errors import AccuracyWarning, InputError

_MODEL_PREFIX = "_pdesolve_model_"
_UNPACKING = threading.Lock()


class Parcel(NamedTuple):
    """A job as bytes. A model's .py file cannot be imported by name, so its text travels too."""

    version: str
    job: bytes
    module: str = ""
    path: str = ""
    text: str = ""


def pack(job: Job) -> bytes:
    try:
        parcel = Parcel(pdesolve.__version__, cloudpickle.dumps(job))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{job.model.name} cannot be sent to other processes ({error}). Use workers=1.") from error
    if job.model.__module__.startswith(_MODEL_PREFIX):
        path = Path(inspect.getfile(job.model)).resolve()
        parcel = parcel._replace(module=job.model.__module__, path=str(path), text=decode_source(path.read_bytes()))
    return pickle.dumps(parcel)


def solve_packed(parcel: bytes, rows: bytes) -> Solved:
    """What a worker runs."""
    with _UNPACKING:
        job = _unpack(parcel)
    return job.solve(pickle.loads(rows))


@lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Job:
    parcel: Parcel = pickle.loads(packed)
    if parcel.version != pdesolve.__version__:
        raise InputError(f"A worker has pdesolve {pdesolve.__version__}, not {parcel.version}. Install the same one.")
    warnings.simplefilter("ignore", AccuracyWarning)  # Each is in its row's status.
    if parcel.module and parcel.module not in sys.modules:
        module = sys.modules[parcel.module] = ModuleType(parcel.module)
        module.__file__ = parcel.path
        try:
            exec(compile(parcel.text, parcel.path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[parcel.module]
            raise InputError(f"{parcel.path} failed to run on a worker: {type(error).__name__}: {error}") from error
    return pickle.loads(parcel.job)


def fingerprint(job: Job, *more: Any) -> str:
    """Changes with anything but the rows that could change the results."""
    try:
        code: Any = Path(inspect.getfile(job.model)).read_bytes().hex()
    except (OSError, TypeError):  # Defined in a notebook or at a prompt.
        code = job.model
    settings = job.params, job.method, job.tol, repr(job.grid), job.results, job.by_book
    return digest([pdesolve.__version__, job.model.name, code, settings, more])


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, default=_identity, skipkeys=True).encode()).hexdigest()[:16]


def _identity(value: Any) -> Any:
    if hasattr(value, "spec") and not isinstance(value, type):
        return value.spec()
    try:
        return cloudpickle.dumps(value).hex()
    except (TypeError, pickle.PicklingError):
        return repr(value)
