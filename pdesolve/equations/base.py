"""What all equations state: a diffusion with rewards, its edges, its events and any right to stop."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

from pdesolve.core.arrays import Coefficient
from pdesolve.core.errors import InputError
from pdesolve.equations.controls import Control
from pdesolve.equations.expectations import Expectation
from pdesolve.equations.moves import Impulse, Jump, KnockOut, PoissonJumps
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Dirichlet, Edge, Linear, Neumann

Solved = TypeVar("Solved", covariant=True)


class Shift(NamedTuple):
    """The derivatives of the coefficients by one parameter, each a number or a function of (t, x)."""

    drift: Coefficient = 0.0
    volatility: Coefficient = 0.0
    discount: Coefficient = 0.0
    source: Coefficient = 0.0


class Party(NamedTuple):
    """One who may stop: the field that holds the reward, that reward, and 1 for a maximiser or −1 for a minimiser."""

    name: str
    reward: Any
    sign: float


class Solver(Protocol[Solved]):
    def solve(self, equation: Equation) -> Solved: ...


def absent(value: Any) -> Any:
    """Takes a field out of a kind of equation for which it makes no sense."""
    return field(default_factory=lambda: value, init=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Equation:
    """The fields that the four kinds of equation share. Each coefficient is a number or a NumPy function.

    Attributes
    ----------
    horizon, terminal
        V(horizon, x) = terminal(x), or the obstacle if stopping is allowed then and is better. With
        `horizon=math.inf` nothing depends on time, and `terminal` is an optional first guess at the value.
    drift, volatility
        The state follows dx = drift dt + volatility dW.
    discount, source
        The rate of discounting, and the reward for each year.
    axis, edges
        The range of x, and the conditions at its lower and upper end.
    obstacle
        The reward for stopping, or its cost when minimising: a function of (t, x).
    upper_obstacle
        What another party, whose aim is the opposite, may pay to stop: V ≤ upper_obstacle. Where the two
        cross, `obstacle` holds. An infinite obstacle of either kind means no stopping there.
    exercise_times, exercise_from
        Stopping is allowed at these times, or at all times if None; and never before `exercise_from`.
    minimise
        Decide, and stop, so as to make the value least.
    without_stopping
        Also solve with stopping forbidden, on the same grid.
    kinks
        States at which `terminal` or `obstacle` bends or jumps.
    breaks
        Times at which a coefficient, a limit or the obstacle bends or jumps.
    jumps
        Sudden moves of the state on dates. Stopping at such a time is allowed just before and just after.
    knock_outs
        Barriers that are watched on dates. One that is watched at all times is a Dirichlet edge.
    poisson, impulse
        Jumps at random times, and jumps by decision.
    start
        Today's state, at which the results are read.
    """

    _results: ClassVar[tuple[str, ...]] = ("value", "slope", "curvature", "boundary", "upper_boundary")
    _terms: ClassVar[tuple[str, ...]] = ("drift", "volatility", "discount", "source")
    # Whether there is a second state, and that is continuous.
    _spans_plane: ClassVar[bool] = False
    _edge_kinds: ClassVar[Any] = Edge
    _plain_edges: ClassVar[Any] = Linear | Dirichlet | Neumann

    horizon: float
    axis: Axis
    terminal: Coefficient = 0.0
    controls: Mapping[str, Control] = field(default_factory=dict)
    drift: Coefficient = 0.0
    volatility: Coefficient = 0.0
    discount: Coefficient = 0.0
    source: Coefficient = 0.0
    obstacle: Coefficient | None = None
    upper_obstacle: Coefficient | None = None
    exercise_times: Sequence[float] | None = None
    exercise_from: float = 0.0
    minimise: bool = False
    without_stopping: bool = False
    edges: tuple[Edge, Edge] = (Linear(), Linear())
    kinks: Sequence[float] = ()
    breaks: Sequence[float] = ()
    jumps: Sequence[Jump] = ()
    knock_outs: Sequence[KnockOut] = ()
    poisson: PoissonJumps | None = None
    impulse: Impulse | None = None
    sensitivities: Mapping[str, Shift] = field(default_factory=dict)
    start: Any = None
    objective: Callable[..., Any] | None = absent(None)
    marginals: Callable[..., Any] | None = absent(None)
    expectations: Mapping[str, Expectation] = absent({})

    def __post_init__(self) -> None:
        if not self.horizon > 0:
            raise InputError(f"horizon must be positive, or math.inf for none; got {self.horizon}.")
        if not isinstance(self.axis, Axis):
            raise InputError(f"axis must be one Axis in a {type(self).__name__}; got {self.axis!r}.")
        self._check_edges(self.edges)
        if self.minimise and self.obstacle is None and self.upper_obstacle is not None:
            raise InputError(
                "upper_obstacle is the other party's. When minimising, give your own cost of stopping as obstacle, or "
                "set obstacle=math.inf if only the other party may stop."
            )
        self._check_controls()
        self._check_moves()
        self._check_times()

    def solve(self, resolution: Solver[Solved]) -> Solved:
        """Solve on the one grid of a `Resolution`, which gives a `GridSolution`."""
        return resolution.solve(self)

    @property
    def sign(self) -> float:
        """1 when maximising, and −1 when minimising."""
        return -1.0 if self.minimise else 1.0

    @property
    def _normal_form(self) -> Equation:
        """The equation as the solver takes it."""
        return self

    @property
    def _state_names(self) -> tuple[str, ...]:
        return ("state",)

    @cached_property
    def _rewards(self) -> list[Expectation]:
        """Those of each function that is paid: the value, an equilibrium's mean, or each of its expectations."""
        own = Expectation(source=self.source, terminal=self.terminal, discount=self.discount)
        return list(self.expectations.values()) or [own]

    @property
    def _has_variance(self) -> bool:
        return self.objective is not None and not self.expectations

    @cached_property
    def _unknowns(self) -> int:
        """The functions that are solved for."""
        return len(self._rewards) + self._has_variance

    @cached_property
    def _stops_any_time(self) -> bool:
        return self._may_stop and self.exercise_times is None

    @property
    def _kinks(self) -> Sequence[float]:
        levels = {level for barrier in self.knock_outs for level in (barrier.lower, barrier.upper)}
        return [*self.kinks, *sorted(filter(math.isfinite, levels - {*self.kinks}))] if levels else self.kinks

    @property
    def _diffuses_twice(self) -> bool:
        return False

    @property
    def _intervenes_any_time(self) -> bool:
        return self.impulse is not None and self.impulse.times is None

    @property
    def _impulse_times(self) -> Sequence[float]:
        return () if self.impulse is None or self.impulse.times is None else self.impulse.times

    @cached_property
    def _may_stop(self) -> bool:
        return self.obstacle is not None or self.upper_obstacle is not None

    @cached_property
    def _parties(self) -> list[Party]:
        """Those who may stop, the one whose choice prevails last."""
        both = (Party("upper_obstacle", self.upper_obstacle, -self.sign), Party("obstacle", self.obstacle, self.sign))
        return [party for party in both if party.reward is not None]

    @cached_property
    def _unstoppable(self) -> Equation:
        changes: dict[str, Any] = {party.name: None for party in self._parties} | {"exercise_times": None}
        changes |= {"sensitivities": {}} if self.sensitivities else {}
        return replace(self, **changes)

    def _check_edges(self, edges: Any) -> None:
        if len(edges) != 2 or not all(isinstance(edge, self._edge_kinds) for edge in edges):
            kinds = ", ".join(kind.__name__ for kind in self._edge_kinds.__args__)
            raise InputError(f"edges must be a pair, each of one of these kinds: {kinds}.")

    def _check_controls(self) -> None:
        if not isinstance(self.controls, Mapping) or not all(isinstance(c, Control) for c in self.controls.values()):
            raise InputError('controls must map names to Controls, such as {"share": Control(0, 1)}.')
        results = (*self._results, *["impulse"] * bool(self.impulse), *self.expectations)
        results += ("mean", "variance", "standard_deviation") * self._has_variance
        if taken := [name for name in self.controls if name in results]:
            raise InputError(f"controls: {taken[0]!r} is the name of another result. Rename the control.")

    def _check_moves(self) -> None:
        for name, kind in (("poisson", PoissonJumps), ("impulse", Impulse)):
            if not isinstance(given := getattr(self, name), kind | None):
                raise InputError(f"{name} must be one pdesolve.{kind.__name__}; got {given!r}.")
        if self.poisson is not None and self.sensitivities:
            raise InputError("sensitivities need an equation with no poisson jumps. Remove them.")
        if not all(barrier.lower < barrier.upper for barrier in self.knock_outs):
            raise InputError("knock_outs: each needs lower < upper, or nothing would survive it.")

    def _check_times(self) -> None:
        dates = () if self.exercise_times is None else self.exercise_times
        if not self._may_stop and self.exercise_times is not None:
            raise InputError("exercise_times needs an obstacle: give the reward for stopping.")
        moves: list[Jump | KnockOut] = [*self.jumps, *self.knock_outs]
        dated = (self.breaks, moves, dates, self._impulse_times)
        if self.horizon == math.inf and (any(map(len, dated)) or self.exercise_from):
            raise InputError(
                "With no horizon nothing depends on time. Remove breaks, jumps, knock_outs, exercise_times, "
                "exercise_from and any impulse's times, or set a horizon."
            )
        for name, times in (("exercise_times", dates), ("impulse: times", self._impulse_times)):
            if not all(0 <= time <= self.horizon for time in times):
                raise InputError(f"{name} must lie between 0 and the horizon, {self.horizon:g}.")
        if not all(0 < move.time <= self.horizon for move in moves):
            raise InputError(
                f"Each jump's time, and each knock-out's, must be above 0 and at most the horizon, {self.horizon:g}."
            )

    def _need_horizon(self) -> None:
        if self.horizon == math.inf:
            raise InputError(f"horizon must be finite in a {type(self).__name__}. Give it in years.")
