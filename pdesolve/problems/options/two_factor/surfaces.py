"""A solution in the solver's coordinates, restated by the prices and rates that users know."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdesolve import Answer, Field, read_surface
from pdesolve.typing import Array
from pdesolve.units import MONEY


def restated(
    solved: Answer, axes: dict[str, Field], place: Callable[[float], tuple[Any, Any]], deflator: Callable[[float], Any]
) -> dict[str, Field]:
    """The value on the two `axes`. `place(t)` gives the solver's two states at each point of them."""
    rows = [
        read_surface(at_one_time(solved, values), "value", *place(time)) / deflator(time)
        for time, values in zip(solved["time"].tolist(), solved["value"], strict=True)
    ]
    value = Field(np.maximum(rows, 0.0), ("time", *axes), "option value", MONEY)
    return {"time": solved.data["time"], **axes, "value": value}


def at_one_time(solved: Answer, values: Array) -> Answer:
    dims = solved.data["value"].dims[1:]
    return Answer({}, fields={dim: solved.data[dim] for dim in dims} | {"value": Field(values, dims)})


def window(first: Sequence[float], second: Sequence[float]) -> dict[str, Field]:
    """For each state the lowest value that plots show, today's, and the highest."""
    return {"shown": Field(np.array([first, second]), ("axis", "place"), "range shown in plots")}
