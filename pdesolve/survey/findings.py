"""The survey of one equation, and the equation restated in its light."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import TERMS
from pdesolve.grids.edges import StateConstraint
from pdesolve.survey.controls import Form, form_of, recognised
from pdesolve.survey.far_field import far_edge, first_guess, limit_of
from pdesolve.survey.features import OBSTACLES, Envelope, Homogenised, find_features
from pdesolve.survey.probe import Probe
from pdesolve.survey.transposition import SWAPPED, transposed

# What lies more standard deviations than this from today's state needs no nodes of its own.
_FELT = 5.0


class Survey:
    """What probing an equation showed. It holds for any other that `matches`, as on the next grid of a solve."""

    def __init__(self, equation: Equation, is_second: bool = False) -> None:
        probe = Probe(equation)
        self._second = Survey(transposed(equation), True) if equation._diffuses_twice and not is_second else None
        self.features, self._amounts = find_features(probe), probe.amounts
        self.limits = limit_of(probe, 0), limit_of(probe, 1)
        self.focus = equation.axis.focus or _focus(probe, self.features.kinks)
        if not equation._diffuses_twice:
            self.focus = _with_natural_ends(probe, self.focus, self.limits)
        searched = [not is_second and control._is_searched for control in equation.controls.values()]
        self.forms = [form_of(probe, k, self.features.breaks) if s else Form.OTHER for k, s in enumerate(searched)]
        self._fingerprint = self._samples(probe)
        self._latest = equation, self._restate(probe)

    def restated(self, equation: Equation) -> Equation | None:
        """The equation with all that it left unsaid, or None if it is not the one that was surveyed."""
        if equation is not self._latest[0]:
            probe = Probe(equation, self._amounts)
            if self._samples(probe) != self._fingerprint:
                return None
            if self._second is not None and self._second.restated(transposed(equation)) is None:
                return None
            self._latest = equation, self._restate(probe)
        return self._latest[1]

    def _samples(self, probe: Probe) -> tuple[Any, ...]:
        equation, kinks, breaks = probe.equation, self.features.kinks, self.features.breaks[:3]
        x = np.concatenate([probe.states, [kink * factor for kink in kinks for factor in (1 - 1e-9, 1 + 1e-9)]])
        times = [probe.times[0], *(time * factor for time in breaks for factor in (1 - 1e-9, 1 + 1e-9))]
        rows: list[Array] = [probe.call(probe.functions["terminal"], x), *(probe.terms(t, x) for t in times)]
        rows += [probe.call(f, t, x) for name in OBSTACLES if (f := getattr(equation, name)) is not None for t in times]
        stated = (equation.horizon, probe.start, *equation.kinks, *equation.breaks)
        return repr(equation.axis), stated, b"".join(row.tobytes() for row in rows)

    def _restate(self, probe: Probe) -> Equation:
        equation, (kinks, breaks, jumps) = probe.equation, self.features
        span, guess = equation.axis.upper - equation.axis.lower, first_guess(probe, equation)
        changes: dict[str, Any] = {
            "kinks": kinks,
            "breaks": breaks,
            "axis": replace(equation.axis, focus=self.focus, limits=self.limits),
            "edges": tuple(far_edge(probe, side, limit, guess) for side, limit in enumerate(self.limits)),
        }
        if equation.horizon == math.inf:
            changes["terminal"] = guess
        if any(form is not Form.OTHER for form in self.forms):
            changes["controls"] = recognised(probe, self.forms)
        for name, sign in zip(OBSTACLES, (equation.sign, -equation.sign), strict=True):
            if name in jumps:
                changes[name] = Envelope(getattr(equation, name), tuple(jumps[name]), span, sign)
        terms = [name for name in TERMS if name in jumps]

        def homogenised(holder: Any) -> dict[str, Any]:
            return {
                name: Homogenised(function, tuple(jumps[name]), span, equation.volatility, name == "volatility")
                for name in terms
                if callable(function := getattr(holder, name, None))
            }

        changes |= homogenised(equation)
        if equation.expectations and terms:
            changes["expectations"] = {
                name: replace(own, **homogenised(own)) for name, own in equation.expectations.items()
            }
        return replace(equation, **changes | self._across(changes))

    def _across(self, changes: dict[str, Any]) -> dict[str, Any]:
        """What the survey of the second axis adds."""
        if self._second is None:
            return {}
        found: Any = transposed(self._second._latest[1])
        jumping = [SWAPPED.get(name, name) for name in self._second.features.jumps if name != "terminal"]
        names = ["path_axis", "path_kinks", "path_edges", *(name for name in jumping if name not in changes)]
        return {name: getattr(found, name) for name in names} | {"breaks": sorted({*found.breaks, *changes["breaks"]})}


def _focus(probe: Probe, kinks: list[float]) -> list[tuple[float, ...]]:
    """Nodes around today's state and what it can feel, if it moves over only a small part of the axis."""
    equation, axis, start = probe.equation, probe.equation.axis, probe.start
    drift, volatility, discount = np.abs([probe.terms(t, np.array([start]))[:3, 0] for t in probe.times]).max(axis=0)
    if equation.horizon == math.inf and not discount:
        return []
    years = equation.horizon if equation.horizon < math.inf else 0.5 / discount
    width, span = (
        (volatility * math.sqrt(years) + 0.5 * drift * years) / (start if axis.log else 1),
        probe.upper - probe.lower,
    )
    if not 0 < width < span / 4:
        return []
    # The best policy may move the state much further than the probe's.
    width = max(
        width, span * (0.03 if (equation.controls or equation.impulse or equation.poisson) and not axis.log else 1e-9)
    )
    ends = [end for end, edge in zip((axis.lower, axis.upper), equation.edges, strict=True) if not edge.far]
    places = [point for point in (*kinks, *ends) if axis.lower <= point <= axis.upper]
    felt = [point for point in places if abs(probe.inward(point) - probe.inward(start)) < _FELT * width]
    return [(start, width), *((point, width, 1 / len(felt)) for point in felt)]


def _with_natural_ends(probe: Probe, focus: Any, limits: tuple[float, float]) -> Any:
    """Where only drift keeps the state inside, the edge's row is of first order, and needs very small cells."""
    axis = probe.equation.axis
    ends = [end for end, limit in zip((axis.lower, axis.upper), limits, strict=True) if end == limit]
    ends = [end for end in ends if probe.terms(probe.times[0], np.array([end]))[0, 0] and not probe.equation.controls]
    for edge, end in zip(probe.equation.edges, (axis.lower, axis.upper), strict=True):
        # With no noise, a state that runs into its constraint leaves the curvature infinite there.
        if isinstance(edge, StateConstraint) and not probe.terms(probe.times[0], probe.states)[1].any():
            ends.append(end)
    if not ends or axis.focus or axis.log:
        return focus
    focus = focus or [(probe.start, 0.3 * (axis.upper - axis.lower))]
    return [*focus, *((end, 0.003 * focus[0][1], 0.3) for end in ends)]
