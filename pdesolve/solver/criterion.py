"""What is optimised, and so what is reported at a state."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from pdesolve.core.answer import Field
from pdesolve.core.arrays import Array
from pdesolve.core.estimate import Estimate
from pdesolve.equations.base import Equation
from pdesolve.equations.hamiltonian import Chooser, Policy, point_local
from pdesolve.equations.two_states import TwoStateEquation
from pdesolve.solver.reading import Reading

# A search stops where the Hamiltonian is level to rounding: over a few times √ε of the control, by Taylor's theorem.
_SEARCH_ERROR = 2e-7
_COUPLING_SWEEPS = 30


class Criterion:
    """An expected reward.

    `readings` hold, for each unknown function, the rows value, slope and curvature, with a column for each of x.
    """

    switches: Sequence[int] = ()
    bounds: Mapping[str, tuple[float, float]] = {}

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    def results(self, x: Array, readings: Array) -> dict[str, Array]:
        return dict(zip(Reading._fields, readings[0], strict=True))

    def chooser_today(self, x: Array) -> Chooser:
        return Chooser.of(self.equation, 0.0, x)

    def decision(self, x: Array, readings: Array) -> tuple[Chooser, Array, Callable[..., Policy]]:
        """Today's chooser, what it sees, and a function that improves a policy."""
        chooser, local = self.chooser_today(x), point_local(*np.concatenate(readings))
        return chooser, local, partial(chooser.choose, local)

    def fields(self, times: Array, nodes: Array, surfaces: Array, policies: Mapping[str, Array]) -> dict[str, Field]:
        return {"value": Field(surfaces[0], ("time", "state"), "value")}

    def limits(self, x: Array) -> dict[str, tuple[float, float]]:
        """Those of each control today."""
        with np.errstate(all="ignore"):
            found = zip(self.equation.controls, self.chooser_today(x).limits, strict=True)
        return {name: (float(np.min(lower)), float(np.max(upper))) for name, (lower, upper) in found}

    def controls(self, x: Array, readings: Array, near: list[Array]) -> tuple[dict[str, Estimate], list[str]]:
        """The controls at x[0] and any warnings. The second column of `readings` is the first plus its error.

        They are chosen anew, starting from `near`, since a policy with a jump or a kink cannot be interpolated.
        """
        with np.errstate(all="ignore"):
            chooser, local, improve = self.decision(x, readings)
            policy = Policy(near, np.empty(0))
            for _ in range(_COUPLING_SWEEPS):
                near, policy = policy.controls, improve(policy, flat=1e-16)
                if np.allclose(near, policy.controls, rtol=0.1 * _SEARCH_ERROR, atol=0):
                    break
            improvable = chooser.improvable(policy, local)
        found, warnings = {}, []
        for k, (name, control) in enumerate(self.equation.controls.items()):
            value, disturbed = policy.controls[k].tolist()
            searched = control._is_searched and k not in self.switches
            found[name] = Estimate(value, abs(disturbed - value) + searched * _SEARCH_ERROR * abs(value))
            if name in improvable and k not in self.switches:
                warnings.append(
                    f"The `best` of {name} is not optimal at x = {x[0]:.6g}: a value 1% away does better. Correct "
                    "that first-order condition, or leave it out to have the control searched for."
                )
        return found, warnings


class TwoStateCriterion(Criterion):
    """Any second row of `readings` has the slope and curvature in the second state, and the mixed derivative."""

    equation: TwoStateEquation

    def results(self, x: Array, readings: Array) -> dict[str, Array]:
        return dict(zip((*Reading._fields, *self.equation._results[5:]), readings.reshape(-1, len(x)), strict=True))

    def chooser_today(self, x: Array) -> Chooser:
        return Chooser.of(self.equation, 0.0, x, np.full(len(x), float(self.equation.start[1])))

    def fields(self, times: Array, nodes: Array, surfaces: Array, policies: Mapping[str, Array]) -> dict[str, Field]:
        return {"value": Field(surfaces[0], ("time", "state", self.equation._second_names[1]), "value")}
