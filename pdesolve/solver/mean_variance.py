"""The criterion of an equilibrium: what one self chooses, and what is reported."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.core.answer import Field
from pdesolve.core.arrays import Array
from pdesolve.equations.equilibrium import EquilibriumEquation
from pdesolve.equations.hamiltonian import TERMS, Chooser, Policy, point_local
from pdesolve.solver.criterion import Criterion
from pdesolve.solver.deviation import deviation_fields
from pdesolve.solver.marginals import objective_at, weights
from pdesolve.survey.controls import Form, form_of
from pdesolve.survey.probe import Probe

# What the cap on an infinite aversion leaves of a control that is 0.
RESIDUE = 1e-75
# A gain below this share of its terms is a tie, which the lower limit wins.
_TIE = 1e-9


def without_residue(controls: Any) -> Array:
    return np.where(np.abs(controls) < RESIDUE, 0.0, controls)


class Cell(NamedTuple):
    """Where to centre a stage's share of time, and its length, both in units of the time since the last stage."""

    shift: float
    length: float


class MeanVariance(Criterion):
    """Chooses the controls stage after stage, and averages the `switches`, which jump from limit to limit."""

    equation: EquilibriumEquation

    def __init__(self, equation: EquilibriumEquation) -> None:
        super().__init__(equation)
        self.probe, self.functions = Probe(equation), [getattr(equation, name) for name in TERMS]
        self.bounds = dict.fromkeys(("variance", "standard_deviation"), (0.0, math.inf))
        self.switches = [k for k in range(len(equation.controls)) if form_of(self.probe, k) is Form.LINE]
        # Their limits are pinned to their value, so the rule is never looked at.
        self._controls = {
            name: replace(control, best=lambda *arguments: 0.0) if k in self.switches else control
            for k, (name, control) in enumerate(equation.controls.items())
        }
        self.gains: dict[int, Array] = {}

    def results(self, x: Array, readings: Array) -> dict[str, Array]:
        mean, variance = readings[0, 0], np.maximum(readings[1, 0], 0.0)
        value = objective_at(self.equation, 0.0, x, mean, variance)
        return {"value": value, "mean": mean, "variance": variance, "standard_deviation": np.sqrt(variance)}

    def decision(self, x: Array, readings: Array) -> tuple[Chooser, Array, Callable[..., Policy]]:
        mean, variance = readings
        for_mean, for_variance = weights(self.equation, 0.0, x, mean[0], variance[0])
        seen = for_mean * mean + for_variance * (variance + np.array([variance[0], 0 * x, 2 * mean[1] ** 2]))
        chooser, local = self.chooser(0.0, x), point_local(*seen)
        choose = partial(self.choose, chooser, local, for_mean)
        return chooser, local, lambda last, flat: Policy(list(without_residue(choose(last, flat=flat).controls)), x)

    def fields(self, times: Array, nodes: Array, surfaces: Array, policies: Mapping[str, Array]) -> dict[str, Field]:
        mean, variance, along = surfaces[0], np.maximum(surfaces[1], 0.0), ("time", "state")
        with np.errstate(all="ignore"):
            rows = zip(times.tolist(), mean, variance, strict=True)
            value = np.array([self.equation.objective(t, nodes, y, v) + 0 * y for t, y, v in rows])
            check = deviation_fields(self.equation, times, nodes, surfaces, policies)
        named = {"value": value, "mean": mean, "variance": variance}
        return {name: Field(surface, along, name) for name, surface in named.items()} | check

    def chooser(self, t: float, x: Array) -> Chooser:
        return Chooser(self._controls, self.functions, 1.0, t, x)

    def choose(
        self,
        chooser: Chooser,
        local: Array,
        signs: Array,
        last: Policy | None,
        earlier: dict[int, Array] | None = None,
        cell: Cell = Cell(0.0, 0.0),  # noqa: B008
        **options: Any,
    ) -> Policy:
        """The best policy for `local`. `earlier` holds the last stage's gains; without it nothing is averaged."""
        limits, source, turned = chooser.limits, self.functions[3], bool(signs.min() < 0)
        if turned:
            signed = lambda *arguments: signs * (source(*arguments) if callable(source) else source)  # noqa: E731
            chooser.functions = [*self.functions[:3], signed]
        others, pinned, self.gains = (
            last.controls if last else self.probe.controls(chooser.t, chooser.x),
            list(limits),
            {},
        )
        for k in self.switches:
            lower, upper = limits[k]
            gain = self.gains[k] = _gain(chooser, local, others, k)
            share = (gain > 0).astype(float)
            if earlier:
                change = gain - earlier[k]
                kernels.moments.share_above_zero(gain + cell.shift * change, cell.length * change, share)
            value = np.where(share == 1, upper, lower + share * (upper - lower))
            pinned[k] = value, value
        chooser.limits = pinned
        policy = chooser.choose(local, last, **options)
        chooser.limits, chooser.functions = limits, self.functions
        if turned:
            policy.terms[3] *= signs
        return policy


def _gain(chooser: Chooser, local: Array, others: list[Array], k: int) -> Array:
    """What the maximand gains from one more unit of a control that enters it linearly."""
    lower, upper = chooser.limits[k]
    ends = np.empty((2, len(chooser.x)))
    ends[0], ends[1] = lower, np.where(upper > lower, upper, lower + np.abs(lower) + 1.0)
    terms = chooser.terms([*others[:k], ends, *others[k + 1 :]], 2)
    drift, _, discount, source = terms[:, 1] - terms[:, 0]
    moving = drift * local[1] - discount * local[0]
    gain = (moving + source - _TIE * (np.abs(moving) + np.abs(source))) / (ends[1] - ends[0])
    return np.where(np.isfinite(gain), gain, 0.0)
