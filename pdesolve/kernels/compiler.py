"""How kernels are compiled: cached on disk, free of the GIL, and announced the first time."""

import gc
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from pdesolve.core.errors import InputError

# Fused multiply-add is the only liberty taken: the other fast-math flags let a NaN pass unseen.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_PACKAGE = Path(__file__).parents[1]
# numba checks only a kernel's own file before it trusts its cache, not those of the kernels and constants it uses.
_FILES = [path for folder in ("kernels", "books", "finance/vanilla") for path in (_PACKAGE / folder).rglob("*.py")]
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(_FILES)))).hexdigest()[:8]


def compiled(function: Callable[..., Any], allocates: bool = True) -> Callable[..., Any]:
    """Compile `function` on its first call, or load it from the cache."""
    function.__qualname__ += f"_{_SOURCES}"  # The cache's file names follow this one.
    options: dict[str, Any] = _OPTIONS | {"no_cfunc_wrapper": True, "_nrt": allocates}
    kernel: Any = numba.njit(**options)(function)
    if kernel is function:
        return _interpreted(function)
    with suppress(RuntimeError):  # Neither the install folder nor the user's cache folder is writable.
        kernel._cache = _Cache(function)
    return kernel


def in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that makes no arrays. It need not count references, which is much of the time to compile and to call."""
    return compiled(function, allocates=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is compiled into its callers."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel under NUMBA_DISABLE_JIT. Those on vector lanes are built from intrinsics, which Python cannot run."""

    @wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except NotImplementedError as error:
            raise InputError(
                "This method runs on kernels that exist only compiled. Unset NUMBA_DISABLE_JIT."
            ) from error

    return run


class _Cache(FunctionCache):
    """numba's cache, but a damaged entry or a full disk costs only the time to compile."""

    warned = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file may raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            self._forget()  # The index is written first, and must not point to what an older kernel left.
            if not _Cache.warned:
                _Cache.warned = True
                print(
                    f"pdesolve: kernels cannot be cached in {self.cache_path} ({error}), so each run compiles them. "
                    "Make room there, or set NUMBA_CACHE_DIR to another folder.",
                    file=sys.stderr,
                )

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


class _Compiling(event.Listener):
    """Says so the first time. Also pauses the garbage collector, which takes a tenth of the time and frees little."""

    announced, depth, collects = False, 0, False

    def on_start(self, started: Any) -> None:
        if not self._is_ours(started):
            return
        if not self.announced:
            self.announced = True
            print("pdesolve: compiling kernels on first use; they are cached for later runs.", file=sys.stderr)
        if not self.depth:
            self.collects = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if self._is_ours(ended):
            self.depth -= 1
            if not self.depth and self.collects:
                gc.enable()

    @staticmethod
    def _is_ours(happening: Any) -> bool:
        return (happening.data["dispatcher"].py_func.__module__ or "").startswith("pdesolve.")


event.register("numba:compile", _Compiling())
