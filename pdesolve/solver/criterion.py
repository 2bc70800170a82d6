"""What is optimised, and so what is reported at a state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdesolve.core.answer import Field
from pdesolve.core.arrays import Array
from pdesolve.core.errors import IllPosedError
from pdesolve.core.estimate import Estimate
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser, Policy, point_local
from pdesolve.grids.mesh import Mesh

# A search stops where the Hamiltonian is level to rounding: over a few times √ε of the control, by Taylor's theorem.
_SEARCH_ERROR = 2e-7
_COUPLING_SWEEPS = 30
_READINGS = ("value", "slope", "curvature", "slope_2", "curvature_2", "mixed_curvature")


class Criterion:
    """An expected reward.

    `readings` hold, for each unknown function, the rows value, slope and curvature, with a column for each of x.
    A second continuous state adds the slope and curvature in it, and the mixed derivative.
    """

    unbounded = (
        "there, so the value is infinite. Give the control limits, or if that is on an edge give it an Asymptote "
        "that bends"
    )
    switches: Sequence[int] = ()
    bounds: Mapping[str, tuple[float, float]] = {}

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    def results(self, x: Array, readings: Array) -> dict[str, Array]:
        return dict(zip(_READINGS, readings[0], strict=False))

    def states_today(self, x: Array) -> tuple[Array, ...]:
        return (x,) if len(self.equation._state_names) == 1 else (x, np.full(len(x), float(self.equation.start[1])))

    def chooser(self, t: float, *states: Array) -> Chooser:
        return Chooser.of(self.equation, t, *states)

    def decision(self, x: Array, readings: Array) -> tuple[Chooser, Array]:
        """Today's chooser, and what it sees."""
        return self.chooser(0.0, *self.states_today(x)), point_local(*readings[0])

    def reported(self, controls: Any) -> Any:
        return controls

    def fields(self, times: Array, mesh: Mesh, surfaces: Array, policies: Mapping[str, Array]) -> dict[str, Field]:
        return {"value": Field(surfaces[0], ("time", *self.equation._state_names), "value")}

    def refuse_unbounded(self, policy: Policy, chooser: Chooser, local: Array) -> None:
        if policy.unbounded:
            name, node = policy.unbounded
            raise IllPosedError(
                f"There is no best {name} at {chooser.place(node)}, where V_x = {local[1, node]:.3g} and V_xx = "
                f"{local[2, node]:.3g}: more is always better {self.unbounded}."
            )

    def limits(self, x: Array) -> dict[str, tuple[float, float]]:
        """Those of each control today."""
        with np.errstate(all="ignore"):
            found = zip(self.equation.controls, self.chooser(0.0, *self.states_today(x)).limits, strict=True)
        return {name: (min(np.ravel(low).tolist()), max(np.ravel(high).tolist())) for name, (low, high) in found}

    def controls(self, x: Array, readings: Array, near: list[Array]) -> tuple[dict[str, Estimate], list[str]]:
        """The controls at x[0] and any warnings. The second column of `readings` is the first plus its error.

        They are chosen anew, starting from `near`, since a policy with a jump or a kink cannot be interpolated.
        """
        with np.errstate(all="ignore"):
            chooser, local = self.decision(x, readings)
            policy = Policy(near, np.empty(0))
            for _ in range(_COUPLING_SWEEPS):
                near, policy = policy.controls, chooser.choose(local, policy, flat=1e-16)
                if len(chooser.controls) == 1 and chooser.controls[0].choices is not None:
                    break
                old, new = np.array([near, policy.controls])
                if (np.abs(new - old) <= 0.1 * _SEARCH_ERROR * np.abs(new)).all():
                    break
            improvable = chooser.improvable(policy, local)
        found, warnings = {}, []
        for k, (name, control) in enumerate(self.equation.controls.items()):
            value, disturbed = self.reported(policy.controls[k]).tolist()
            searched = control._is_searched and k not in self.switches
            found[name] = Estimate(value, abs(disturbed - value) + searched * _SEARCH_ERROR * abs(value))
            if name in improvable and k not in self.switches:
                warnings.append(
                    f"The `best` of {name} is not optimal at x = {x[0]:.6g}: a value 1% away does better. Correct "
                    "that first-order condition, or leave it out to have the control searched for."
                )
        return found, warnings
