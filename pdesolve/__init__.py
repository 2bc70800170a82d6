"""Finite differences for free-boundary and stochastic-control problems in finance.

>>> import pdesolve
>>> put = pdesolve.solve(pdesolve.problem("american-option"), tol=1e-6)
>>> round(put.results["price"], 3)
6.09
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each public name and its module, which is imported on first use to keep the command line quick.
_HOMES = {
    "AccuracyWarning": "errors",
    "Answer": "answer",
    "Axis": "grids.axis",
    "ConvergenceError": "errors",
    "Curve": "finance.curves",
    "Dirichlet": "grids.edges",
    "Grid": "grids.spec",
    "InputError": "errors",
    "Linear": "grids.edges",
    "Neumann": "grids.edges",
    "Problem": "problems._base",
    "Solution": "solution",
    "direct_method": "problems._base",
    "grid_method": "problems._base",
    "parameter": "problems._parameters",
    "problem": "solving",
    "solve": "solving",
}
__all__ = [*_HOMES, "problems"]


def __getattr__(name: str) -> Any:
    if name == "problems":
        return import_module("pdesolve.problems")
    if name not in _HOMES:
        raise AttributeError(f"module 'pdesolve' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"pdesolve.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted(__all__)
