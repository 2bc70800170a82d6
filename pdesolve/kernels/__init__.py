"""Compiled loops on plain arrays.

Write `kernels.<module>.<function>` at the call: a module, and numba with it, is imported on first use.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
