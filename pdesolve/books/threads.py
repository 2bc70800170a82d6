"""Working through a book in parts, over threads."""

import math
import os
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from numbers import Integral
from threading import Event
from typing import Any, TypeAlias

from pdesolve.core.errors import InputError

# Called between pieces of work. It raises once the caller has been interrupted.
Proceed: TypeAlias = Callable[[], None]

# Large enough that NumPy's overhead is lost in the work, and small enough to stay in the cache.
_LARGEST_PART = 8192
_SMALLEST_PART = 256
_MOST_THREADS = 1024


def checked_threads(threads: Any) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, Integral) or not 1 <= int(threads) <= _MOST_THREADS:
        raise InputError(f"threads must be a whole number from 1 to {_MOST_THREADS}, or None; got {threads!r}.")
    return int(threads)


def in_parts(work: Callable[[slice, Proceed], None], count: int, threads: int) -> None:
    """Call `work` on slices that cover `count` rows."""
    if 0 < count <= _SMALLEST_PART:
        return work(slice(0, count), lambda: None)
    rounds = max(1, math.ceil(count / (threads * _LARGEST_PART)))
    size = max(math.ceil(count / (threads * rounds)), _SMALLEST_PART)
    parts = [slice(start, start + size) for start in range(0, count, size)]
    if threads == 1 or len(parts) < 2:
        for part in parts:
            work(part, lambda: None)
        return
    stopped = Event()

    def proceed() -> None:
        if stopped.is_set():
            raise CancelledError

    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(lambda part: work(part, proceed), parts))
        finally:
            stopped.set()
