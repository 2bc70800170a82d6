"""A solved EquilibriumEquation, and reading results off it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer, Field
from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.solvers.controls import Policy, point_local
from pdesolve.solvers.equilibrium_choice import Decider, objective_at, weights, without_residue
from pdesolve.solvers.equilibrium_deviation import deviation_gains
from pdesolve.solvers.reading import read

RESULT_NAMES = ("value", "mean", "variance", "standard_deviation")
_ROUNDING = 1e-15
# A search sees only the maximand, which is level to rounding over this share of a control.
_SEARCH_ERROR = 1e-6
_COUPLING_SWEEPS = 30


@dataclass(frozen=True)
class EquilibriumSolution:
    """The solution on one grid. Each surface has a row for each of `times` and a column for each node."""

    decider: Decider
    nodes: Array
    times: Array
    mean: Array
    variance: Array
    policies: dict[str, Array]
    stats: dict[str, Any]
    warnings: list[str]

    def answer(self) -> Answer:
        """The objective, the moments and the controls at the equation's `start`."""
        start, nodes = self.decider.equation.start, self.nodes
        if start is None or not nodes[0] <= start <= nodes[-1]:
            raise InputError(
                f"start must be a state from {nodes[0]:g} to {nodes[-1]:g}; got {start}. Set it in the equation, "
                "or widen the axis."
            )
        node = int(np.argmin(np.abs(nodes - start)))
        readings = np.array([read(nodes, surface[0], start) for surface in (self.mean, self.variance)])
        # A second column is disturbed by rounding, to see how much that matters.
        cell = np.gradient(nodes)[node]
        sizes = np.abs(readings[:, :1]) + np.abs(readings[:, 1:2]) * cell
        noise = _ROUNDING * sizes * np.array([self.stats["steps"], 4 / cell, 16 / cell**2])
        mean, variance = np.stack([readings, readings + noise], axis=-1)
        variance[0] = np.maximum(variance[0], 0.0)
        x = np.full(2, float(start))
        found = {
            "value": objective_at(self.decider.equation, 0.0, x, mean[0], variance[0]),
            "mean": mean[0],
            "variance": variance[0],
            "standard_deviation": np.sqrt(variance[0]),
        }
        controls = [np.full(2, policy[0, node]) for policy in self.policies.values()]
        warnings: list[str] = []
        if start not in (nodes[0], nodes[-1]):
            with np.errstate(all="ignore"):
                controls, warnings = self._controls_at(x, mean, variance, controls)
        found |= dict(zip(self.policies, map(without_residue, controls), strict=True))

        results = {name: float(pair[0]) for name, pair in found.items()}
        errors = {name: float(abs(pair[1] - pair[0])) for name, pair in found.items()}
        for k, (name, control) in enumerate(self.decider.equation.controls.items()):
            if control.best is None and control.choices is None and k not in self.decider.switches:
                errors[name] += _SEARCH_ERROR * abs(results[name])
        bounds = dict.fromkeys(RESULT_NAMES[2:], (0.0, math.inf))
        for name, limits in zip(self.policies, self.decider.plain(0.0, x[:1]).limits, strict=True):
            bounds[name] = (float(np.min(limits[0])), float(np.max(limits[1])))
        return Answer(results, errors, self.fields, dict(self.stats), bounds, warnings=[*self.warnings, *warnings])

    def _controls_at(self, x: Array, mean: Array, variance: Array, near: list[Array]) -> tuple[list[Array], list[str]]:
        """Choose them anew from the readings, since a policy with a jump or a kink cannot be interpolated."""
        for_mean, for_variance = weights(self.decider.equation, 0.0, x, mean[0], variance[0])
        seen = for_mean * mean + for_variance * (variance + np.array([variance[0], 0 * x, 2 * mean[1] ** 2]))
        chooser, local, policy = self.decider.chooser(0.0, x), point_local(*seen), Policy(near, np.empty(0))
        for _ in range(_COUPLING_SWEEPS):
            near, policy = policy.controls, self.decider.choose(chooser, local, for_mean, policy, flat=1e-16)
            if np.allclose(near, policy.controls, rtol=0.1 * _SEARCH_ERROR, atol=0):
                break
        switches = [chooser.names[k] for k in self.decider.switches]
        return policy.controls, [
            f"The `best` of {name} is not optimal at x = {x[0]:.6g}: a value 1% away does better. Correct that "
            "first-order condition, or leave it out to have the control searched for."
            for name in chooser.improvable(policy, local)
            if name not in switches
        ]

    def fields(self) -> dict[str, Field]:
        equation, along = self.decider.equation, ("time", "state")
        variance = np.maximum(self.variance, 0.0)
        with np.errstate(all="ignore"):
            rows = zip(self.times.tolist(), self.mean, variance, strict=True)
            value = np.array([equation.objective(t, self.nodes, y, v) + 0 * y for t, y, v in rows])
            check_times, check_states, gains = deviation_gains(self)
        fields = {
            "time": Field(self.times, ("time",), "time", "years"),
            "state": Field(self.nodes, ("state",), equation.axis.label, equation.axis.unit),
            "value": Field(value, along, "value"),
            "mean": Field(self.mean, along, "mean"),
            "variance": Field(variance, along, "variance"),
            "check_time": Field(check_times, ("check_time",), "time", "years"),
            "check_state": Field(check_states, ("check_state",), equation.axis.label, equation.axis.unit),
            "deviation_gain": Field(
                gains, ("check_time", "check_state"), "gain from the best deviation", "share of the value a year"
            ),
        }
        for name, control in equation.controls.items():
            label = control.label or name.replace("_", " ")
            fields[f"policy_{name}"] = Field(self.policies[name], along, label, control.unit)
        return fields
