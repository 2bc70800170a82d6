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
    "Asymptote": "solvers.control_edges",
    "Axis": "grids.axis",
    "BatchResult": "batches.result",
    "Chart": "charts",
    "Control": "solvers.controls",
    "ControlEquation": "solvers.control",
    "ConvergenceError": "errors",
    "Curve": "finance.curves",
    "Dirichlet": "grids.edges",
    "EquilibriumEquation": "solvers.equilibrium",
    "Field": "answer",
    "Grid": "grids.spec",
    "InputError": "errors",
    "Jump": "solvers.obstacle",
    "Line": "charts",
    "Linear": "grids.edges",
    "LinearEquation": "solvers.obstacle",
    "Neumann": "grids.edges",
    "PathEquation": "solvers.path",
    "Problem": "problems._base",
    "Quantity": "strategy",
    "Shift": "solvers.obstacle",
    "Solution": "solution",
    "StateConstraint": "solvers.control_edges",
    "Strategy": "strategy",
    "SweepResult": "batches.sweep",
    "batch": "batches.batch",
    "converge": "convergence",
    "direct_method": "problems._base",
    "grid_method": "problems._base",
    "implied_volatility": "books",
    "load": "files.netcdf",
    "parameter": "problems._parameters",
    "plot": "problems._base",
    "price_options": "books",
    "problem": "solving",
    "solve": "solving",
    "sweep": "batches.sweep",
    "validate": "validation.checks",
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
