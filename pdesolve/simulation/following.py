"""The one simulation of a state that is steered by a policy."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.strategy import Quantity, State, Strategy

_TINY = 1e-300
# Within this many standard deviations of a floor, cutting a normal shock off would add to the mean.
_NEAR_FLOOR = 4.0


def follow_policy(
    *,
    times: Array,
    start: Mapping[str, float],
    drift: Callable[[float, State], Mapping[str, Any]],
    volatility: Callable[[float, Array], Any],
    observe: Callable[[float, State], Mapping[str, Any]],
    quantities: Mapping[str, Quantity],
    lowest: float = -math.inf,
    log: bool = False,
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
    name = next(iter(start))

    def moved(x: Array, change: Array) -> Array:
        return np.maximum(x * np.exp(change), _TINY) if log else np.maximum(x + change, lowest)

    def spread(t: float, x: Array) -> Any:
        return volatility(t, x) / x if log else volatility(t, x)

    def drifted(t: float, state: State, by: State, length: float) -> State:
        """`state` after drifting for `length` at the rates of the state `by`."""
        rates, x = drift(t, by), by[name]
        own = rates[name] / x - 0.5 * spread(t, x) ** 2 if log else rates[name]
        totals = {other: state[other] + length * rate for other, rate in rates.items() if other != name}
        return state | totals | {name: moved(state[name], length * own)}

    def half_step(begin: float, length: float, state: State) -> State:
        middle = begin + 0.5 * length
        return drifted(middle, state, drifted(middle, state, state, 0.5 * length), length)

    def advance(step: int, state: State, increments: Array) -> State:
        begin, end = float(times[step]), float(times[step + 1])
        middle, root = 0.5 * (begin + end), math.sqrt(end - begin)
        state = half_step(begin, middle - begin, state)
        x = state[name]
        here = spread(middle, x)
        up, down = (spread(middle, moved(x, side * root * here)) for side in (1, -1))
        shock = 0.25 * ((up + down + 2 * here) * increments + (up - down) * (increments**2 / root - root))
        if lowest > -math.inf:
            shock = _above_floor(shock, x - lowest, here * root, increments / root)
        state = half_step(middle, end - middle, state | {name: moved(x, shock)})
        return state if on_date is None else on_date(end, state)

    def observe_step(step: int, state: State) -> Mapping[str, Any]:
        return observe(float(times[step]), state)

    return Strategy(times=times, start=start, advance=advance, observe=observe_step, quantities=quantities, **panels)


def _above_floor(shock: Array, room: Array, deviation: Any, normal: Array) -> Array:
    """Near the floor, a lognormal shock with the same mean and variance, which cannot cross it."""
    spread = np.sqrt(2 * np.log(np.hypot(1.0, deviation / np.maximum(room, 1e-12 * np.abs(deviation) + _TINY))))
    lognormal = room * np.expm1(np.copysign(spread, deviation) * normal - 0.5 * spread**2)
    return np.where(room < _NEAR_FLOOR * np.abs(deviation), lognormal, shock)
