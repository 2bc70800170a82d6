"""The one simulation of a state that is steered by a policy."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array, Coefficient
from pdesolve.core.strategy import Quantity, State, Strategy

_TINY = 1e-300
# Within this many standard deviations of a floor, cutting a normal shock off would add to the mean.
_NEAR_FLOOR = 4.0


def follow_policy(
    *,
    times: Array,
    start: Mapping[str, float],
    drift: Callable[[float, State], Mapping[str, Any]],
    volatility: Callable[..., Any],
    observe: Callable[[float, State], Mapping[str, Any]],
    quantities: Mapping[str, Quantity],
    lowest: float | tuple[float, float] = -math.inf,
    log: bool | tuple[bool, bool] = False,
    correlation: Coefficient | None = None,
    on_date: Callable[[float, State], State] | None = None,
    **panels: Any,
) -> Strategy:
    """The strategy of a diffusion whose coefficients come from a policy, such as one read by `read_surface`.

    A step is half the drift, the shock, and the other half (Strang 1968). The shock is Platen's explicit step, so
    means have errors of second order in the step where the policy is smooth (Kloeden and Platen 1992).

    Parameters
    ----------
    times, quantities, **panels
        As in a `Strategy`. The dates should include those at which a coefficient jumps.
    start
        The state that diffuses, then any running totals, by name.
    drift
        `drift(t, state)` gives the rate of change of each of them.
    volatility
        `volatility(t, x)` is that of the first.
    observe
        `observe(t, state)` gives the quantities.
    lowest, log
        The first state is kept at or above `lowest`. With `log` it is positive, and is stepped in its logarithm.
    correlation
        With this, the first two states diffuse. `volatility(t, x, y)` then gives a pair, `lowest` and `log` may be
        pairs, and the correlation of the two noises is a number or a function of (t, x, y).
    on_date
        `on_date(t, state)` gives the state after any jump or decision on each date but the first.

    Returns
    -------
    Strategy
        What a problem's `strategy` method returns.

    Examples
    --------
    >>> class Stock(pdesolve.problems.AmericanOption):
    ...     def strategy(self, answer):
    ...         return pdesolve.follow_policy(
    ...             times=pdesolve.Strategy.dates(self.maturity, 10),
    ...             start={"spot": self.spot},
    ...             drift=lambda t, state: {"spot": 0.05 * state["spot"]},
    ...             volatility=lambda t, spot: 0.2 * spot,
    ...             observe=lambda t, state: state,
    ...             quantities={"spot": pdesolve.Quantity("stock price")},
    ...             log=True,
    ...         )
    >>> round(float(pdesolve.solve(Stock()).simulate(100_000)["spot"].mean[-1]))
    105
    """
    names = list(start)[: 1 if correlation is None else 2]
    floors, logs = (np.broadcast_to(own, len(names)).tolist() for own in (lowest, log))

    def moved(states: list[Array], changes: list[Any]) -> list[Array]:
        return [
            np.maximum(x * np.exp(change), _TINY) if is_log else np.maximum(x + change, floor)
            for x, change, floor, is_log in zip(states, changes, floors, logs, strict=True)
        ]

    def spreads(t: float, states: list[Array]) -> list[Any]:
        found = [volatility(t, *states)] if correlation is None else volatility(t, *states)
        return [own / x if is_log else own for own, x, is_log in zip(found, states, logs, strict=True)]

    def loadings(t: float, states: list[Array]) -> list[list[Any]]:
        """For each independent noise, how it moves each state."""
        own = spreads(t, states)
        if correlation is None:
            return [own]
        shared = correlation(t, *states) if callable(correlation) else correlation
        return [[own[0], shared * own[1]], [0.0, np.sqrt(np.maximum(1 - shared**2, 0.0)) * own[1]]]

    def drifted(t: float, state: State, by: State, length: float) -> State:
        """`state` after drifting for `length` at the rates of the state `by`."""
        rates, own = drift(t, by), spreads(t, [by[name] for name in names]) if any(logs) else []
        speeds = [
            rates[name] / by[name] - 0.5 * own[k] ** 2 if logs[k] else rates[name] for k, name in enumerate(names)
        ]
        totals = {other: state[other] + length * rate for other, rate in rates.items() if other not in names}
        ends = moved([state[name] for name in names], [length * speed for speed in speeds])
        return state | totals | dict(zip(names, ends, strict=True))

    def shocked(t: float, states: list[Array], root: float, increments: Array) -> list[Array]:
        """With two noises a third gives the sign of the area between them."""
        noises, here = np.atleast_2d(increments), loadings(t, states)
        shocks: list[Any] = [0.0] * len(names)
        for r, column in enumerate(here):
            up, down = (loadings(t, moved(states, [side * root * own for own in column])) for side in (1, -1))
            for j, k in product(range(len(names)), repeat=2):
                square = noises[j] * noises[r] / root - root * (1.0 if j == r else (r - j) * np.sign(noises[-1]))
                mean = up[j][k] + down[j][k] + (2 if j == r else -2) * here[j][k]
                shocks[k] = shocks[k] + 0.25 * (mean * noises[j] + (up[j][k] - down[j][k]) * square)
        for k in (k for k, floor in enumerate(floors) if floor > -math.inf):
            size = here[0][k] if correlation is None else np.hypot(here[0][k], here[1][k]) + _TINY
            normal = noises[0] if correlation is None else (here[0][k] * noises[0] + here[1][k] * noises[1]) / size
            shocks[k] = _above_floor(shocks[k], states[k] - floors[k], size * root, normal / root)
        return moved(states, shocks)

    def half_step(begin: float, length: float, state: State) -> State:
        middle = begin + 0.5 * length
        return drifted(middle, state, drifted(middle, state, state, 0.5 * length), length)

    def advance(step: int, state: State, increments: Array) -> State:
        begin, end = float(times[step]), float(times[step + 1])
        middle, root = 0.5 * (begin + end), math.sqrt(end - begin)
        state = half_step(begin, middle - begin, state)
        ends = shocked(middle, [state[name] for name in names], root, increments)
        state = half_step(middle, end - middle, state | dict(zip(names, ends, strict=True)))
        return state if on_date is None else on_date(end, state)

    def observe_step(step: int, state: State) -> Mapping[str, Any]:
        return observe(float(times[step]), state)

    return Strategy(
        times=times,
        start=start,
        advance=advance,
        observe=observe_step,
        quantities=quantities,
        factors=2 * len(names) - 1,
        **panels,
    )


def _above_floor(shock: Array, room: Array, deviation: Any, normal: Array) -> Array:
    """Near the floor, a lognormal shock with the same mean and variance, which cannot cross it."""
    spread = np.sqrt(2 * np.log(np.hypot(1.0, deviation / np.maximum(room, 1e-12 * np.abs(deviation) + _TINY))))
    lognormal = room * np.expm1(np.copysign(spread, deviation) * normal - 0.5 * spread**2)
    return np.where(room < _NEAR_FLOOR * np.abs(deviation), lognormal, shock)
