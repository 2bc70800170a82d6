"""The criterion of an equilibrium: what is weighed, and what is reported."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdesolve.core.answer import Field
from pdesolve.core.arrays import Array
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser, point_local
from pdesolve.grids.edges import Asymptote, Dirichlet, Edge, Linear, Neumann
from pdesolve.grids.mesh import Mesh
from pdesolve.solver.criterion import Criterion
from pdesolve.solver.ends import ControlledEnd
from pdesolve.solver.equilibrium.choice import Self
from pdesolve.solver.equilibrium.deviation import deviation_fields
from pdesolve.solver.equilibrium.marginals import admissible, names_of, objective_at, verify_weights
from pdesolve.solver.equilibrium.stencils import fitted_stencils, polynomial_stencils
from pdesolve.solver.history import History
from pdesolve.survey.controls import Form, form_of
from pdesolve.survey.far_field import first_guess, polynomial_degree
from pdesolve.survey.probe import Probe

# What the cap on an infinite aversion leaves of a control that is 0.
RESIDUE = 1e-75


class Equilibrium(Criterion):
    """The `switches` are the controls that enter linearly, and so jump from limit to limit."""

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        self.probe = Probe(equation)
        self.switches = [k for k in range(len(equation.controls)) if form_of(self.probe, k) is Form.LINE]
        # Their limits are pinned to their value, so the rule is never looked at.
        self._controls = {
            name: replace(control, best=lambda *arguments: 0.0) if k in self.switches else control
            for k, (name, control) in enumerate(equation.controls.items())
        }
        remedy = "make the objective averse to risk. If it is, and the rewards are steep there, use a log axis"
        if equation._has_variance:
            self.bounds = dict.fromkeys(("variance", "standard_deviation"), (0.0, math.inf))
            remedy = "make the objective fall faster with the variance"
        self.unbounded = f"there. Give the control limits, or {remedy}"
        # Expectations often differ only in their discounting.
        by_rewards = {(id(own.terminal), id(own.source)): own for own in equation.expectations.values()}
        shapes = {key: first_guess(self.probe, own) for key, own in by_rewards.items()}
        self._shapes: list[Any] = [shapes[id(own.terminal), id(own.source)] for own in equation.expectations.values()]
        powers = {id(shape): polynomial_degree(self.probe, shape) for shape in shapes.values()}
        self._powers = [powers[id(shape)] for shape in self._shapes]

    def chooser(self, t: float, *states: Array) -> Self:
        return Self(self.probe, self._controls, self.switches, t, *states)

    def edge_for(self, function: int, edge: Edge) -> Edge:
        """An expectation keeps the shape of its own rewards, and a variance is paid nothing."""
        if self.equation._has_variance:
            return type(edge)(0.0, edge.far) if function and isinstance(edge, Dirichlet | Neumann) else edge
        if edge not in (Linear(), Asymptote()):
            return edge
        is_polynomial = self._powers[function] <= (1 if self.equation._spans_plane else 4)
        return Linear() if is_polynomial else Asymptote(self._shapes[function])

    def stencils(self, function: int, mesh: Mesh, ends: Sequence[ControlledEnd]) -> Array:
        """An objective cancels the leading terms of raw moments, so theirs are exact."""
        if self._powers and (self._powers[function] > 4 or any(end.ghost_gap for end in ends)):
            return fitted_stencils(mesh, self._shapes[function], ends)
        return polynomial_stencils(mesh, 2 + 2 * any(2 < power <= 4 for power in self._powers))

    def verify_at_horizon(self, nudge: float, states: Sequence[Array], terminal: Array) -> None:
        """A variance starts from 0, where nothing can be seen of its weight, so a likely one stands in."""
        values = terminal.copy()
        if self.equation._has_variance:
            values[1] = (0.1 * (np.abs(values[0]) + np.abs(values[0]).mean()) + 1e-100) ** 2
        verify_weights(self.equation, self.equation.horizon - nudge, [own[1:-1] for own in states], values[:, 1:-1])

    def conclude(self, t: float, states: Sequence[Array], values: Array, history: History) -> None:
        """Verify the weights today, and tidy the policy that was kept."""
        verify_weights(self.equation, t, [own[1:-1] for own in states], values[:, 1:-1])
        history.controls.update({row: list(self.reported(chosen)) for row, chosen in history.controls.items()})

    def reported(self, controls: Any) -> Array:
        return np.where(np.abs(controls) < RESIDUE, 0.0, controls)

    def results(self, x: Array, readings: Array) -> dict[str, Array]:
        found = {"value": objective_at(self.equation, 0.0, self.states_today(x), readings[:, 0])}
        found |= zip(names_of(self.equation), admissible(self.equation, readings[:, 0]), strict=True)
        return found | ({"standard_deviation": np.sqrt(found["variance"])} if self.equation._has_variance else {})

    def decision(self, x: Array, readings: Array) -> tuple[Chooser, Array]:
        chooser = self.chooser(0.0, *self.states_today(x))
        return chooser, chooser.weigh(np.array([point_local(*own) for own in readings]))

    def fields(self, times: Array, mesh: Mesh, surfaces: Array, policies: Mapping[str, Array]) -> dict[str, Field]:
        equation: Any = self.equation
        along, states = ("time", *equation._state_names), np.meshgrid(*mesh.axes, indexing="ij")
        own = admissible(equation, surfaces)
        with np.errstate(all="ignore"):
            rows = zip(times.tolist(), *own, strict=True)
            value = np.array([equation.objective(t, *states, *values) + 0 * values[0] for t, *values in rows])
            check = deviation_fields(equation, times, mesh, surfaces, policies)
        named = {"value": value} | dict(zip(names_of(equation), own, strict=True))
        fields = {name: Field(surface, along, name.replace("_", " ")) for name, surface in named.items()}
        for name, rewards in equation.expectations.items():
            fields[name] = replace(fields[name], label=rewards.label or fields[name].label, unit=rewards.unit)
        return fields | check
