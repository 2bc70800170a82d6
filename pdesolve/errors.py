"""The module name under which warning filters and `except` clauses written for release 0.1.0 know the exceptions."""

from pdesolve.core.errors import AccuracyWarning, ConvergenceError, InputError

__all__ = ["AccuracyWarning", "ConvergenceError", "InputError"]
