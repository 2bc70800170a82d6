"""How kernels are compiled: cached on disk, free of the GIL, and announced the first time."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Fused multiply-add is the only liberty taken: the other fast-math flags let a NaN pass unseen.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# numba checks only a kernel's own file before it trusts its cache, not the files of the kernels it calls.
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on its first call, or load it from the cache."""
    function.__qualname__ += f"_{_SOURCES}"  # The cache's file names follow this one.
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is compiled into its callers."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("pdesolve.") and not self.announced:
            self.announced = True
            print("pdesolve: compiling kernels on first use; they are cached for later runs.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
