"""What one self chooses, given the later ones."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from pdesolve import kernels
from pdesolve.core.arrays import Array, is_finite
from pdesolve.equations.controls import Control
from pdesolve.equations.hamiltonian import Chooser, Policy, as_coefficients
from pdesolve.solver.equilibrium.marginals import weights
from pdesolve.survey.probe import Probe

# A gain below this share of its terms is a tie, which the lower limit wins.
_TIE = 1e-9


class Cell(NamedTuple):
    """A stage's share of time, over which switches are averaged on lines of so many `nodes`.

    `earlier` are the last stage's gains. The centre's `shift` and the `length` are in units of the time since then.
    """

    earlier: dict[int, Array]
    shift: float
    length: float
    nodes: int


class Self(Chooser):
    """Its Hamiltonian is the weighted sum of those of the functions. Call `weigh` before `choose`.

    Attributes
    ----------
    gains
        For each of the `switches`, what one more unit gained in the last choice.
    """

    def __init__(
        self, probe: Probe, controls: Mapping[str, Control], switches: Sequence[int], t: float, *states: Array
    ) -> None:
        self.equation, self.probe, self.switches = probe.equation, probe, switches
        super().__init__(controls, [getattr(self.equation, name) for name in self.equation._terms], 1.0, t, *states)
        self.gains: dict[int, Array] = {}
        self.cell: Cell | None = None
        self._parts: list[tuple[Array, Any]] = []
        self.functions = [
            *self.functions[:2],
            probe.functions["discount"],
            probe.functions["source"],
            *self.functions[4:],
        ]

    def weigh(self, derivatives: Array) -> Array:
        """From `local` of each function, as in kernels.control.bellman, that which the controls see."""
        equation, values = self.equation, derivatives[:, 0]
        found = weights(equation, self.t, self.states, values)
        local = np.einsum("kn,kdn->dn", found, derivatives)
        worth = found * values
        if equation._has_variance:
            # A variance is discounted twice, and is fed by the noise in the mean.
            mean, twice = derivatives[0], 2 * found[1]
            local[0] += worth[1]
            local[2] += twice * mean[1] ** 2
            if len(local) > 6:
                local[7:] += twice * mean[6] * mean[[6, 1]]
            worth = local[:1]
        # A term that is a number is the same for every choice, and expectations often share a function.
        parts: dict[int, tuple[Array, Any]] = {}
        for rewards, weight, lost in zip(equation._rewards, found, worth, strict=False):
            for factor, function in ((weight, rewards.source), (-lost, rewards.discount)):
                if callable(function):
                    shared = parts.get(id(function))
                    parts[id(function)] = factor if shared is None else factor + shared[0], function
        self._parts = list(parts.values())
        self.functions = self._with_rewards(self._parts)
        return local

    def flows(self, policy: Policy) -> Array:
        """The discount and the source of each function. That of a variance is left at 0."""
        found, known = np.zeros((self.equation._unknowns, 2, len(self.x))), {}
        arguments = (self.t, *self.states, *policy.controls)
        for own, rewards in zip(found, self.equation._rewards, strict=False):
            for row, function in enumerate((rewards.discount, rewards.source)):
                try:
                    if id(function) not in known:
                        known[id(function)] = function(*arguments) if callable(function) else function
                    own[row] = known[id(function)]
                except (TypeError, ValueError):
                    own[row] = math.nan
        for rewards in () if is_finite(found) else self.equation._rewards:  # Raise the error that says where.
            for name in ("discount", "source"):
                np.broadcast_to(self.evaluate(name, getattr(rewards, name), policy.controls), self.x.shape)
        if self.equation._has_variance:
            found[1, 0] = 2 * found[0, 0]
        return found

    def at(self, nodes: Any) -> Chooser:
        functions = self._with_rewards([(factor[nodes], function) for factor, function in self._parts])
        return Chooser(self.equation.controls, functions, 1.0, self.t, *(state[nodes] for state in self.states))

    def choose(self, local: Array, last: Policy | None = None, *options: Any, **named: Any) -> Policy:
        """With a `cell`, a switch is averaged over it."""
        if not self.switches:
            return super().choose(local, last, *options, **named)
        limits, pinned, self.gains = self.limits, list(self.limits), {}
        others = last.controls if last else self.probe.at(*self.states[1:]).controls(self.t, self.x)
        for k in self.switches:
            lower, upper = limits[k]
            gain = self.gains[k] = self._gain(local, others, k)
            share = (gain > 0).astype(float)
            if (cell := self.cell) and cell.earlier:
                change = gain - cell.earlier[k]
                kernels.control.moments.share_above_zero(
                    gain + cell.shift * change, cell.length * change, cell.nodes, share
                )
            value = np.where(share == 1, upper, lower + share * (upper - lower))
            pinned[k] = value, value
        self.limits = pinned
        policy = super().choose(local, last, *options, **named)
        self.limits = limits
        return policy

    def _with_rewards(self, parts: list[tuple[Array, Any]]) -> list[Any]:
        return [*self.functions[:2], 0.0, partial(_weighted_sum, parts) if parts else 0.0, *self.functions[4:]]

    def _gain(self, local: Array, others: list[Array], k: int) -> Array:
        """What the maximand gains from one more unit of a control that enters it linearly."""
        lower, upper = self.limits[k]
        ends = np.empty((2, len(self.x)))
        ends[0], ends[1] = lower, np.where(upper > lower, upper, lower + np.abs(lower) + 1.0)
        terms = self.terms([*others[:k], ends, *others[k + 1 :]], 2)
        rises = np.diff(as_coefficients(terms) if len(terms) > 4 else terms, axis=1)[:, 0]
        moving, source = rises[0] * local[1], rises[3]
        if len(terms) > 4:
            moving += rises[4] * local[6] + rises[6] * local[8]
        gain = (moving + source - _TIE * (np.abs(moving) + np.abs(source))) / (ends[1] - ends[0])
        return np.where(np.isfinite(gain), gain, 0.0)


def _weighted_sum(parts: list[tuple[Array, Any]], *arguments: Any) -> Any:
    return reduce(add, [factor * function(*arguments) for factor, function in parts])
