"""Choosing the best controls at every node, from the value's derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdesolve import kernels
from pdesolve.core.arrays import Array, Coefficient, evaluate, float_or_array, is_finite, named_arguments
from pdesolve.core.errors import InputError
from pdesolve.equations.base import Equation
from pdesolve.equations.controls import Control
from pdesolve.equations.search import is_beaten, polished, search

TERMS = Equation._terms
# For each axis: the rows of its drift and volatility among the terms, and of its slope and curvature in `local`.
TERM_ROWS, DERIVATIVE_ROWS = ((0, 1), (4, 5)), ((1, 2), (6, 7))
_NAMES = (*TERMS, "drift", "volatility", "correlation")
# Gains in the Hamiltonian below these shares of its terms do not count.
_RIVAL_MARGIN = 1e-9
_FLAT = 1e-12
# The rivals of a first-order condition come after it: its two one-sided forms, the last policy, and then the limits.
_LAST_POLICY, _FIRST_LIMIT = 3, 4
_SIDES = np.array([[-1.0], [1.0]])


class Policy(NamedTuple):
    """The controls at each node, and the rows of the equation's terms that they give.

    `contested` says that a first-order condition was beaten somewhere, and `unbounded` names a control
    and a node at which the Hamiltonian has no optimum.
    """

    controls: list[Array]
    terms: Array
    contested: bool = False
    unbounded: tuple[str, int] | None = None


class Chooser:
    """Optimises drift V_x + ½ volatility² V_xx − discount V + source over the controls, at fixed t and x.

    `functions` holds the TERMS, each a number or a function of (t, x, *controls), and `sign` is 1 to
    maximise or −1 to minimise. A second state adds its drift and volatility and the correlation to those, and its
    `states` after x. Use it under `np.errstate(all="ignore")`.
    """

    def __init__(
        self, controls: Mapping[str, Control], functions: Sequence[Coefficient], sign: float, t: float, *states: Array
    ) -> None:
        self.names, self.controls = list(controls), list(controls.values())
        self.functions, self.sign, self.t, self.x, self.states = functions, sign, t, states[0], states
        self.limits = [self._limits(name, control) for name, control in controls.items()]
        self.ruled = [k for k, control in enumerate(self.controls) if control.best and not control.opponent]
        self.searched = [k for k, control in enumerate(self.controls) if not control.best]

    @classmethod
    def of(cls, equation: Equation, t: float, *states: Array) -> "Chooser":
        return cls(equation.controls, [getattr(equation, name) for name in equation._terms], equation.sign, t, *states)

    def at(self, nodes: Any) -> "Chooser":
        """The same at some of its nodes."""
        controls = dict(zip(self.names, self.controls, strict=True))
        return Chooser(controls, self.functions, self.sign, self.t, *(state[nodes] for state in self.states))

    def place(self, node: int) -> str:
        named = zip("xy", self.states, strict=False)
        return ", ".join([f"t = {self.t:.6g}", *(f"{name} = {state[node]:.6g}" for name, state in named)])

    def choose(self, local: Array, last: Policy | None = None, challenge: bool = True, flat: float = _FLAT) -> Policy:
        """The best policy, given `local` as in kernels.control.bellman. Searches start from the `last` policy.

        A first-order condition also holds at the worst control, and knows nothing of upwinding. With
        `challenge` it has to beat the limits, its own one-sided forms and the last policy, and a control that
        is searched for has to beat a scan of its whole range.
        """
        trial = [
            self._rule(k, local, local[1]) if control.best else self._guess(k, last)
            for k, control in enumerate(self.controls)
        ]
        contested, unbounded, terms = False, None, None
        doubtful = [k for k in self.ruled if not is_finite(trial[k])]
        for k in doubtful:
            trial[k] = np.where(np.isfinite(trial[k]), trial[k], self._guess(k, last))
        if challenge and self.ruled:
            for _ in self.ruled:
                terms, winners = self._challenge(trial, local, last, doubtful)
                contested |= bool(winners)
                # A limit is tried for one control at a time, so after one has won another may.
                if max(winners, default=0) < _FIRST_LIMIT:
                    break
        for k in (*self.searched, *dict.fromkeys(doubtful)):
            terms, rank = None, partial(self._rank, trial, k, local)
            if (choices := self.controls[k].choices) is not None:
                options = np.asarray(choices, dtype=float)
                trial[k] = options[rank(options[:, None])[0]]
                continue
            lower, upper = (np.broadcast_to(limit, self.x.shape) for limit in self.limits[k])
            near = (
                None
                if last is None or k in doubtful
                else polished(partial(self._newton, trial, k, local), lower, upper, trial[k])
            )
            if near is not None and not (challenge and is_beaten(partial(rank, margin=_FLAT), lower, upper, near)):
                trial[k] = near
                continue
            trial[k], rising = search(rank, lower, upper, trial[k], flat)
            if rising.any():
                unbounded = (self.names[k], int(rising.argmax()))
        if terms is None:
            terms = self.terms(trial, 1)[:, 0]
        if not is_finite(terms):
            self._explain(trial)
        return Policy(trial, terms, contested or bool(doubtful), unbounded)

    def terms(self, trial: Sequence[Array], count: int) -> Array:
        """The TERMS for `count` candidates at each node."""
        terms = np.empty((len(self.functions), count, len(self.x)))
        for row, function in enumerate(self.functions):
            try:
                terms[row] = function(self.t, *self.states, *trial) if callable(function) else function
            except (TypeError, ValueError) as error:
                self._explain(trial, row)
                raise InputError(f"{_NAMES[row]} must give one value for each state and control: {error}.") from error
        return terms

    def improvable(self, policy: Policy, local: Array) -> list[str]:
        """The controls whose first-order condition is beaten by a value 1% away, so cannot be right."""
        names = []
        for k in self.ruled:
            nearby = np.clip(policy.controls[k] * np.array([[1.0], [0.99], [1.01]]), *self.limits[k])
            if self._rank(policy.controls, k, local, nearby, _RIVAL_MARGIN)[0].any():
                names.append(self.names[k])
        return names

    def _rank(
        self, trial: list[Array], k: int, local: Array, candidates: Array, margin: float = 0.0
    ) -> tuple[NDArray[np.intp], Array]:
        terms = self.terms([*trial[:k], candidates, *trial[k + 1 :]], len(candidates))
        return kernels.control.bellman.rank(terms, local, self.sign, margin)

    def _newton(self, trial: list[Array], k: int, local: Array, candidates: Array) -> Array:
        terms = self.terms([*trial[:k], candidates, *trial[k + 1 :]], len(candidates))
        return kernels.control.bellman.newton_step(terms, local, self.sign)

    def _challenge(
        self, trial: list[Array], local: Array, last: Policy | None, doubtful: list[int]
    ) -> tuple[Array, set[int]]:
        """Put any better rival into `trial`. Give the terms, and which rivals won.

        A control that gains toward a missing limit joins `doubtful`.
        """
        count, stacked, probes = _FIRST_LIMIT + 2 * len(self.ruled), list(trial), []
        one_sided = local[1] + local[3] * local[4:6] * _SIDES
        for place, k in enumerate(self.ruled):
            stacked[k] = rows = np.empty((count, len(self.x)))
            rows[:] = trial[k]
            self._rule(k, local, one_sided, rows[1:_LAST_POLICY])
            if last is not None:
                self._clip(k, last.controls[k], rows[_LAST_POLICY])
            for row, limit in enumerate(self.limits[k], _FIRST_LIMIT + 2 * place):
                rows[row] = limit
                if kernels.control.bellman.probe(rows[row], rows[0], rows[_LAST_POLICY]):
                    probes.append((row, k, limit))
        terms = self.terms(stacked, count)
        winners = kernels.control.bellman.rank(terms, local, self.sign, _RIVAL_MARGIN)[0]
        beaten = winners.nonzero()[0]
        if not len(beaten):
            return terms[:, 0].copy(), set()
        rows_won = set(winners[beaten].tolist())
        for row, k, limit in probes:
            if row in rows_won and (won := (winners == row) & np.isinf(limit)).any():
                doubtful.append(k)
                winners[won] = 0
        places = winners * len(self.x) + np.arange(len(self.x))
        for k in self.ruled:
            trial[k] = stacked[k].take(places)
        return terms.reshape(len(terms), -1).take(places, 1), rows_won

    def _rule(self, k: int, local: Array, slope: Array, out: Array | None = None) -> Array:
        rule, chosen = self.controls[k].best, np.empty(slope.shape) if out is None else out
        assert rule is not None
        is_plane = len(self.functions) > len(TERMS)
        derivatives = (slope, local[6], local[2], local[8], local[7]) if is_plane else (slope, local[2])
        try:
            chosen[:] = rule(self.t, *self.states, local[0], *derivatives)
        except (TypeError, ValueError) as error:
            named = zip(
                ("V_x", "V_y", "V_xx", "V_xy", "V_yy") if is_plane else ("V_x", "V_xx"), derivatives, strict=True
            )
            evaluate(f"{self.names[k]}'s best", rule, **named_arguments(self.t, self.states), V=local[0], **dict(named))
            raise InputError(f"{self.names[k]}'s best must give one value for each state: {error}.") from error
        return self._clip(k, chosen, chosen)

    def _clip(self, k: int, values: Array, out: Array | None = None) -> Array:
        lower, upper = self.limits[k]
        if out is not values or not (isinstance(lower, float) and lower == -math.inf):
            out = np.maximum(values, lower, out=out)
        return out if isinstance(upper, float) and upper == math.inf else np.minimum(out, upper, out=out)

    def _guess(self, k: int, last: Policy | None) -> Array:
        """A feasible value: the last one, or else one that is strictly inside the limits."""
        (lower, upper), choices = self.limits[k], self.controls[k].choices
        if last is not None:
            return self._clip(k, last.controls[k])
        if choices is not None:
            return np.full(len(self.x), float(choices[0]))
        step = np.minimum(np.where(self.x == 0, 1.0, np.abs(self.x)), 0.5 * (upper - lower))
        return np.where(np.isfinite(lower), lower + step, np.where(np.isfinite(upper), upper - step, 0.0))

    def _limits(self, name: str, control: Control) -> tuple[Any, Any]:
        lower, upper = control.lower, control.upper
        lower = self._limit(f"{name}'s lower limit", lower) if callable(lower) else float(lower)
        upper = self._limit(f"{name}'s upper limit", upper) if callable(upper) else float(upper)
        ordered = lower <= upper
        if ordered is not True and (ordered is False or not ordered.all()):
            lows, highs, _, ordered = np.broadcast_arrays(lower, upper, self.x, ordered)
            node = int(np.argmin(ordered))
            raise InputError(
                f"There is no feasible {name} at {self.place(node)}: its limits are "
                f"{lows[node]:.6g} and {highs[node]:.6g}. Make the lower limit at most the upper."
            )
        return lower, upper

    def _limit(self, name: str, limit: Callable[..., Any]) -> Any:
        """A limit may be infinite, which `evaluate` refuses."""
        try:
            values = np.asarray(limit(self.t, *self.states), dtype=float)
        except (TypeError, ValueError):
            values = evaluate(name, limit, **named_arguments(self.t, self.states))
        return float_or_array(values)

    def evaluate(self, name: str, function: Coefficient, trial: Sequence[Array]) -> Array:
        """A function of the time, the states and the controls. If it fails, the error says where."""
        return evaluate(name, function, **named_arguments(self.t, self.states, zip(self.names, trial, strict=True)))

    def _explain(self, trial: Sequence[Array], only: int | None = None) -> None:
        """Raise the error that names the function that failed."""
        for row in range(len(self.functions)) if only is None else (only,):
            self.evaluate(_NAMES[row], self.functions[row], trial)


def point_local(value: Any, slope: Any, curvature: Any, *second: Any) -> Array:
    """`local` for derivatives that are known outright, with no upwinding."""
    local = np.zeros((6 + len(second), np.broadcast(value, slope, curvature).size))
    for row, derivative in enumerate(second, 6):
        local[row] = derivative
    local[0], local[1], local[2] = value, slope, curvature
    return local


def as_coefficients(terms: Any) -> Any:
    """Turn volatilities and any correlation, in place, into the coefficients of the second derivatives."""
    if len(terms) > len(TERMS):
        terms[6], terms[5] = terms[6] * terms[5] * terms[1], 0.5 * terms[5] ** 2
    terms[1] = 0.5 * terms[1] ** 2
    return terms
