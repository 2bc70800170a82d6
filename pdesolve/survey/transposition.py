"""An equation with its two states exchanged, so that the second axis can be probed as the first is."""

from dataclasses import fields, replace
from typing import Any

from pdesolve.equations.moves import landed
from pdesolve.equations.two_states import TwoStateEquation, with_arguments

_PAIRED = ("axis", "kinks", "edges", "drift", "volatility")
SWAPPED = {name: f"path_{name}" for name in _PAIRED} | {f"path_{name}": name for name in _PAIRED}


def transposed(equation: Any) -> TwoStateEquation:
    """It is for probing only: events on dates and first-order conditions do not carry over."""
    own = {SWAPPED.get(field.name, field.name): getattr(equation, field.name) for field in fields(TwoStateEquation)}
    stated = with_arguments(own | {"jumps": (), "knock_outs": ()}, lambda x, y: (y, x))
    for name in ("poisson", "impulse"):
        if own[name] is not None:
            stated[name] = replace(stated[name], to=_swapped_move(name, own[name].to))
    # A function, so that it is not taken for a state with no noise.
    if not callable(noise := stated["path_volatility"]):
        stated["path_volatility"] = lambda *arguments: noise
    return TwoStateEquation(**stated | {"start": equation.start[::-1]})


def _swapped_move(name: str, to: Any) -> Any:
    return lambda t, y, x, size: landed(name, to, t, (x, y), size)[::-1]
