"""An equation with its two states exchanged, so that the second axis can be probed as the first is."""

from dataclasses import fields, replace
from typing import Any

from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.grids.edges import Edge

_PAIRED = ("axis", "kinks", "edges", "drift", "volatility")
SWAPPED = {name: f"path_{name}" for name in _PAIRED} | {f"path_{name}": name for name in _PAIRED}


def transposed(equation: Any) -> TwoStateEquation:
    """It is for probing only: jumps and first-order conditions are left out."""
    stated: dict[str, Any] = {
        SWAPPED.get(own.name, own.name): getattr(equation, own.name) for own in fields(TwoStateEquation)
    }
    for name in (*equation._terms, "obstacle", "upper_obstacle", "terminal"):
        stated[name] = _swapped(stated[name], int(name != "terminal"))
    for name in ("edges", "path_edges"):
        stated[name] = tuple(_swapped_edge(edge) for edge in stated[name])
    stated["controls"] = {
        name: replace(control, lower=_swapped(control.lower, 1), upper=_swapped(control.upper, 1))
        for name, control in equation.controls.items()
    }
    # A function, so that it is not taken for a state with no noise.
    if not callable(noise := stated["path_volatility"]):
        stated["path_volatility"] = lambda *arguments: noise
    stated.update(start=equation.start[::-1], jumps=())
    return TwoStateEquation(**stated)


def _swapped(function: Any, at: int) -> Any:
    """The function with its arguments at `at` and after it exchanged."""
    if not callable(function):
        return function
    return lambda *given: function(*given[:at], given[at + 1], given[at], *given[at + 2 :])


def _swapped_edge(edge: Edge) -> Edge:
    data = {own.name: _swapped(getattr(edge, own.name), int(own.name != "shape")) for own in fields(edge)}
    return replace(edge, **data)
