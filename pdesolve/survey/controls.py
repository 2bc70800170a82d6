"""How a control enters a model, and the quick way to choose one that enters as a line or a parabola."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import product
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.equations.base import Equation
from pdesolve.equations.controls import Control
from pdesolve.equations.hamiltonian import as_coefficients
from pdesolve.survey.probe import Probe

_SHARES = np.array([0.0, 0.003, 0.11, 0.3, 0.47, 0.62, 0.85, 0.996, 1.0])[:, None]
_MULTIPLES = np.array([-1e3, -31.0, -1.3, -0.02, 0.0, 0.03, 1.0, 27.0, 1e3])[:, None]
_ROUNDING = 1e-12


class Form(Enum):
    """Of the Hamiltonian as a function of one control."""

    LINE = auto()
    PARABOLA = auto()
    OTHER = auto()


def form_of(probe: Probe, k: int, breaks: Sequence[float] = ()) -> Form:
    """A LINE is also bounded and leaves the volatility alone. A PARABOLA does not depend on the other controls."""
    equation, x = probe.equation, probe.states
    control, is_line, is_parabola = list(equation.controls.values())[k], True, True
    between = np.union1d([0.0, equation.horizon], breaks) if len(breaks) else np.zeros(1)
    times = [*probe.times, *(0.5 * (between[1:] + between[:-1]))[:: 1 + len(between) // 20].tolist()]
    for t, lane in product(times, probe.on_lanes()):
        lower, upper, usual = lane.call(control.lower, t, x), lane.call(control.upper, t, x), lane.controls(t, x)
        with np.errstate(all="ignore"):
            bounded = np.isfinite(upper - lower)
            spread = np.clip(usual[k] + (np.abs(usual[k]) + 0.1) * _MULTIPLES, lower, upper)
            tried = np.where(bounded, lower + _SHARES * (upper - lower), spread)
            terms, apart = (
                as_coefficients(
                    lane.terms(t, x, [tried if j == k else factor * value for j, value in enumerate(usual)])
                )
                for factor in (1.0, 0.9)
            )
            is_line &= bool(bounded.all() and (terms[1::4] == terms[1::4, :1]).all()) and _fits(tried, terms, [0, -1])
            is_parabola &= _fits(tried, terms, [0, -3, -1]) and _fits(tried, terms - apart, [0], terms)
            # The weights of an equilibrium's rewards are not among what a first-order condition is given.
            is_parabola &= equation.objective is None or bool((terms[2:4] == terms[2:4, :1]).all())
    return Form.LINE if is_line else Form.PARABOLA if is_parabola else Form.OTHER


def _fits(tried: Array, terms: Array, knots: list[int], size: Array | None = None) -> bool:
    """Whether the polynomial through these rows gives the others. Where limits meet there is nothing to fit."""
    fitted = np.zeros_like(terms)
    for knot in knots:
        others = [(tried - tried[other]) / (tried[knot] - tried[other]) for other in knots if other != knot]
        fitted += terms[:, knot, None] * np.prod(others, axis=0)
    allowed = _ROUNDING * np.abs(terms if size is None else size).max(axis=1, keepdims=True)
    return bool(((np.abs(fitted - terms) <= allowed) | (tried[0] == tried[-1])).all())


def recognised(probe: Probe, forms: Sequence[Form]) -> dict[str, Control]:
    """The controls, with their limits as choices or with a first-order condition where that saves a search."""
    controls = dict(probe.equation.controls)
    for k, ((name, control), form) in enumerate(zip(controls.items(), forms, strict=True)):
        if form is Form.LINE and probe.equation.objective is not None:
            continue  # An equilibrium averages such a control over each cell.
        if form is Form.LINE and not (callable(control.lower) or callable(control.upper)):
            controls[name] = Control(choices=(control.lower, control.upper), label=control.label, unit=control.unit)
        elif form is Form.PARABOLA or (form is Form.LINE and len(controls) == 1):
            controls[name] = replace(control, best=_vertex(probe, k))
    return controls


def _vertex(probe: Probe, k: int) -> Callable[..., Any]:
    """The best point of the parabola through three values of the Hamiltonian. Terms are differenced one by one."""
    equation: Equation = probe.equation
    control, functions = list(equation.controls.values())[k], [getattr(equation, name) for name in equation._terms]
    known: dict[str, Any] = {}

    def best(t: float, x: Array, *rest: Array) -> Any:
        path, (value, *derivatives) = rest[: len(probe.path)], rest[len(probe.path) :]
        if known.get("x") is not x or known["t"] != t:
            lane = probe.at(*path)
            usual, (lower, upper) = lane.controls(t, x), (lane.call(f, t, x) for f in (control.lower, control.upper))
            centre = np.where(np.isfinite(upper - lower), 0.5 * (lower + upper), usual[k])
            step = np.minimum(np.minimum(centre - lower, upper - centre), np.abs(centre) + 1.0)
            step = np.where(np.isfinite(upper - lower), upper - centre, step)
            usual[k] = centre + step * np.array([[-1.0], [0.0], [1.0]])
            terms = [function(t, x, *path, *usual) if callable(function) else function for function in functions]
            # Only a term that depends on the control has a row for each of its three values.
            varying = {row: own for row, own in enumerate(as_coefficients(terms)) if np.ndim(own) == 2}
            rises, bends = {row: 0.5 * (own[2] - own[0]) for row, own in varying.items()}, {}
            for row, own in varying.items():
                bend = own[2] + own[0] - 2 * own[1]
                if (is_real := np.abs(bend) > 1e-14 * (np.abs(own[0]) + np.abs(own[2]))).any():
                    bends[row] = bend * is_real
            known.update(t=t, x=x, centre=centre, step=step, parts=(rises, bends))
        # In the order of the terms. Two states give V_x, V_y, V_xx, V_xy and V_yy.
        first, others = (
            (derivatives[0:3:2], [derivatives[k] for k in (1, 4, 3)]) if derivatives[2:] else (derivatives, [])
        )
        factors = [*first, -value, 1.0, *others]
        gain, bend = (
            equation.sign * sum((own * factors[row] for row, own in part.items()), np.zeros(1))
            for part in known["parts"]
        )
        shift = np.where(bend < 0, -gain / bend, np.where(gain > 0, np.inf, -np.inf))
        return known["centre"] + np.where(known["step"] > 0, known["step"] * shift, 0.0)

    return best
