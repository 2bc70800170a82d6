"""Time grids that land on events, with the weights of the time-stepping scheme."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.grids.schemes import SCHEMES, Step
from pdesolve.grids.spec import Grid, GridLevel
from pdesolve.limits import MAX_DATES, MAX_STEPS

# Events closer than this share of the horizon are one event.
SAME_TIME = 1e-10
_NUDGE = 0.1 * SAME_TIME
_FEWEST_STEPS_AFTER_KINK = 3
_MOST_CACHED_STEPS = 1024
_TRAPEZOID_SHARE = 2 - math.sqrt(2)


@dataclass(frozen=True)
class TimeGrid:
    """Stages from the horizon back to today.

    Stage k takes the value V from `times[k]` to `times[k + 1]`. With L the equation's operator, source
    included, it solves

        V_new - implicit[k] L V_new = V + history[k] (V - V_previous) + explicit[k] L V

    which covers implicit Euler, the trapezoid rule and BDF2. A damped or TR-BDF2 step is two stages, and
    `step_ends` are the positions in `times` at which a whole step ends, with 0 for the horizon.

    `nudge` is added to an event's time to see just after it, and subtracted to see just before. `coefficient_times`
    are where each stage evaluates L: midway for the trapezoid rule, else at its end, never on an event.
    """

    times: Array
    implicit: Array
    explicit: Array
    history: Array
    coefficient_times: Array
    step_ends: NDArray[np.intp]
    nudge: float

    @property
    def steps(self) -> int:
        return len(self.step_ends) - 1

    def index(self, events: Sequence[float] | Array) -> NDArray[np.intp]:
        """The position in `times` of each event."""
        return (-0.5 * (self.times[:-1] + self.times[1:])).searchsorted(np.negative(events))


# With no horizon there is only today.
STATIONARY = TimeGrid(np.zeros(1), np.empty(0), np.empty(0), np.empty(0), np.empty(0), np.zeros(1, np.intp), 0.0)


def time_grid(
    horizon: float,
    resolution: GridLevel,
    kinks: Sequence[float] = (),
    breaks: Sequence[float] = (),
    few_steps: bool = False,
) -> TimeGrid:
    """Steps that land on all `kinks` and `breaks`. Every level holds the steps of the level before.

    At the horizon and at each of `kinks` the value is not smooth in the state: the steps restart small
    and damped. At `breaks` only the coefficients jump or bend. With `few_steps` the closing steps are
    a fixed stretch of time, not a fixed number, which would add a term of third order to the error.
    """
    if horizon == math.inf:
        return STATIONARY
    grid, horizon = resolution.grid, float(horizon)
    events, restarts = _merge(horizon, kinks, breaks) if len(kinks) or len(breaks) else ([horizon, 0.0], [0, 1])
    if len(events) > 2 or (grid.steps or 0) << max(resolution.level, 0) > _MOST_CACHED_STEPS:
        return _between(events, restarts, resolution, few_steps)
    unit = _without_events(grid, resolution.level, resolution.pinned, resolution.shift, few_steps)
    times, implicit, explicit = unit.times * horizon, unit.implicit * horizon, unit.explicit * horizon
    middles = unit.coefficient_times * horizon
    return TimeGrid(times, implicit, explicit, unit.history, middles, unit.step_ends, _NUDGE * horizon)


@lru_cache(maxsize=64)
def _without_events(grid: Grid, level: int, pinned: bool, shift: float, few_steps: bool) -> TimeGrid:
    return _between([1.0, 0.0], [0, 1], GridLevel(grid, level, pinned=pinned, shift=shift), few_steps)


def _between(events: list[float], restarts: list[int], resolution: GridLevel, few_steps: bool) -> TimeGrid:
    grid, horizon = resolution.grid, events[0]
    power = 2.0 if grid.time_spacing == "sqrt" else 1.0
    segments = list(pairwise(restarts))
    lengths = np.array([events[first] - events[last] for first, last in segments])
    budgets = _budgets(lengths / horizon, power, grid.steps or 10, resolution.pinned)

    pieces, after_kink, piece_starts, total = [np.array([horizon])], [], [], 0
    for (first, last), length, budget in zip(segments, lengths.tolist(), budgets, strict=True):
        start, used, before = events[first], 0, 0.0
        after_kink.append(total)
        for event in events[first + 1 : last + 1]:
            reach = ((start - event) / length) ** (1 / power)
            base_count = max(1, round(reach * budget) - used)
            count = resolution.refined(base_count)
            if total + count > MAX_STEPS:
                raise InputError(f"steps: this grid needs more than {MAX_STEPS:,}. Use fewer dates or steps.")
            piece = start - length * (before + (reach - before) / count * resolution.numbers(count)[1:]) ** power
            piece[-1] = event
            pieces.append(piece)
            piece_starts.append(total)
            used, before, total = used + base_count, reach, total + count
    closing = SCHEMES[grid.scheme].closing_steps
    if closing and few_steps and not resolution.pinned:
        closing = 1 << max(resolution.level, 0)
    return _stages(np.concatenate(pieces), after_kink, piece_starts, grid, closing)


def _merge(horizon: float, kinks: Sequence[float], breaks: Sequence[float]) -> tuple[list[float], list[int]]:
    """Distinct events from the horizon down to 0, and the positions of the ends and kinks among them."""
    gap = SAME_TIME * horizon
    marked = [(float(time), True) for time in kinks] + [(float(time), False) for time in breaks]
    if len(marked) > 2 * MAX_DATES:
        raise InputError(f"There are {len(marked):,} event dates; the limit is {MAX_DATES:,}. Use fewer.")
    events, restarts = [horizon], [0]
    for time, is_kink in sorted(marked, reverse=True):
        if not gap < time < horizon - gap:
            continue
        if events[-1] - time > gap:
            events.append(time)
        if is_kink and restarts[-1] != len(events) - 1:
            restarts.append(len(events) - 1)
    return [*events, 0.0], [*restarts, len(events)]


def _budgets(shares: Array, power: float, steps: int, pinned: bool) -> list[int]:
    """Base steps between kinks. A pinned total is shared out; otherwise each kink brings its own."""
    weights = shares ** (1 / power)
    if pinned:
        return np.diff(np.round(np.cumsum(weights) * steps / weights.sum()), prepend=0).astype(int).tolist()
    return [max(_FEWEST_STEPS_AFTER_KINK, math.ceil(steps * weight - 1e-9)) for weight in weights.tolist()]


def _stages(times: Array, after_kink: list[int], piece_starts: list[int], grid: Grid, closing: int) -> TimeGrid:
    steps, scheme = len(times) - 1, SCHEMES[grid.scheme]
    damped = np.zeros(steps, bool)
    paired = np.full(steps, scheme.step is Step.TR_BDF2)
    if scheme.order > 1:
        for first, last in pairwise([*after_kink, steps]):
            # Damping is first order, so it never takes more than half of the steps.
            damped[first : first + min(grid.damping, max(1, (last - first) // 2))] = True
    if closing and grid.damping:
        paired[-closing:] = True
    if scheme.step is Step.BDF2:
        paired[piece_starts] = True  # The history from before an event is of no use.
    paired &= ~damped

    split = damped | paired
    step_of_stage = np.repeat(np.arange(steps), 1 + split)
    opens = np.append(step_of_stage[1:] == step_of_stage[:-1], False)
    inner = times[:-1] + np.where(damped, 0.5, _TRAPEZOID_SHARE) * (times[1:] - times[:-1])
    stage_times = np.append(times[0], np.where(opens, inner[step_of_stage], times[1:][step_of_stage]))
    sizes = stage_times[:-1] - stage_times[1:]

    plain = ~split[step_of_stage]
    in_pair = paired[step_of_stage]
    trapezoid = (in_pair & opens) | (plain & (scheme.step is Step.TRAPEZOID))
    two_step = (in_pair & ~opens) | (plain & (scheme.step is Step.BDF2))
    # BDF2 with uneven steps; a ratio of 0 makes it implicit Euler.
    ratio = two_step * sizes / np.append(1.0, sizes[:-1])
    explicit = 0.5 * sizes * trapezoid
    implicit = sizes * (1 + ratio) / (1 + 2 * ratio) - explicit
    history, nudge = ratio**2 / (1 + 2 * ratio), _NUDGE * float(times[0])
    middles = np.where(explicit > 0, 0.5 * (stage_times[:-1] + stage_times[1:]), stage_times[1:] + nudge)
    return TimeGrid(stage_times, implicit, explicit, history, middles, np.append(0, np.cumsum(1 + split)), nudge)
