"""Parameters and statistics as plain data, since a file cannot hold code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from pdesolve.core.problem import Problem
from pdesolve.finance.curves import Function
from pdesolve.finance.surfaces import SurfaceFunction


def plain_params(problem: Problem) -> dict[str, Any]:
    """Every parameter. A curve given as a function becomes a table that follows it up to the horizon."""
    params = problem.params
    ends = [params[name] for name in ("horizon", "maturity") if isinstance(params.get(name), int | float)]
    for name in params:
        if isinstance(curve := getattr(problem, name, None), Function | SurfaceFunction):
            horizon = ends[0] if ends else 1.0  # The span over which the problem itself checks its curves.
            params[name] = curve.tabulated(horizon).spec() if horizon > 0 else float(curve(0.0))
    return plain(params)


def plain(value: Any) -> Any:
    """The value in JSON's types. What has no such form is described in words."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.dtype.kind not in "fiub" else value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, BaseModel):
        return plain(value.model_dump())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return f"<function {getattr(value, '__name__', type(value).__name__)}>" if callable(value) else str(value)
