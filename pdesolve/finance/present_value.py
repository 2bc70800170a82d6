"""The present value, at every time, of a flow and a final sum under a varying rate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.limits import MAX_DATES

# A bound on the relative error, for flows of one sign that are smooth between their breaks.
ACCURACY = 1e-11
_LONGEST_PANEL = 0.5
_MOST_DISCOUNTING = 0.25

_POINTS, _WEIGHTS = legendre.leggauss(8)
_SHARES = 0.5 * (1 + _POINTS)
# From a function's values at the Gauss points to its integrals up to them, on a panel of length 1.
_RUNNING = 0.5 * legendre.legval(_POINTS, legendre.legint(np.linalg.inv(legendre.legvander(_POINTS, 7)), lbnd=-1))
_TO_POWERS = np.linalg.inv(np.vander(_POINTS))


class PresentValue:
    """The solution of y′ = rate(t)·y − flow(t) with y(horizon) = final. Calls take numbers or arrays.

    `rate` and `flow` take arrays of times, and may jump or bend at `breaks`. The solution is held as a
    polynomial on each short panel, so it is as cheap to call on a million times as a spline.
    """

    def __init__(
        self,
        rate: Callable[..., Any],
        flow: Callable[..., Any],
        horizon: float,
        breaks: ArrayLike = (),
        final: float = 0.0,
    ) -> None:
        self.horizon = horizon
        self._knots = _knots(rate, horizon, breaks)
        self._lengths = np.diff(self._knots)
        lengths = self._lengths[:, None]
        times = self._knots[1:, None] - lengths * _SHARES
        rates, flows = lengths * np.broadcast_to(rate(times), times.shape), lengths * flow(times)
        growth = np.exp(rates @ _RUNNING)
        discounts, receipts = np.exp(-0.5 * rates @ _WEIGHTS), 0.5 * (growth * flows) @ _WEIGHTS

        values = [float(final)]
        for discount, receipt in zip(discounts[::-1].tolist(), receipts[::-1].tolist(), strict=True):
            values.append(discount * (values[-1] + receipt))
        if not abs(values[-1]) < 1e300:
            raise InputError("horizon: a present value overflows. Use a shorter horizon or less extreme rates.")
        self._at_ends = np.array(values[-2::-1])
        inside = (self._at_ends[:, None] + (growth * flows) @ _RUNNING) / growth
        # The mean slope since the panel's end is what is fitted, so a value that tends to 0 keeps its digits.
        self._powers = _TO_POWERS @ ((flows - rates * inside) @ _RUNNING / _SHARES).T

    def __call__(self, time: ArrayLike) -> Any:
        times = np.minimum(time, self.horizon)
        panel = np.searchsorted(self._knots[1:-1], times)
        share = (self._knots[panel + 1] - times) / self._lengths[panel]
        centred, slope = 2 * share - 1, 0.0
        for coefficients in self._powers:
            slope = slope * centred + coefficients[panel]
        return self._at_ends[panel] + share * slope


def _knots(rate: Callable[..., Any], horizon: float, breaks: ArrayLike) -> Array:
    """The breaks, with enough times between them that no panel is long or heavily discounted."""
    inner = np.asarray(breaks, dtype=float)
    knots = np.union1d([0.0, horizon], inner[(inner > 0) & (inner < horizon)])
    knots = np.union1d(knots, np.linspace(0, horizon, math.ceil(horizon / _LONGEST_PANEL) + 1))
    lengths = np.diff(knots)
    parts = np.ceil(np.abs(rate(knots[:-1] + 0.5 * lengths)) * lengths / _MOST_DISCOUNTING).clip(1)
    if not parts.sum() <= 10 * MAX_DATES:
        raise InputError("horizon: the discounting over it is too extreme to compute. Use a shorter one.")
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), knots)


def running_integral(flow: Callable[..., Any], horizon: float, breaks: ArrayLike) -> Callable[[Any], Any]:
    """The integral of `flow` from 0 to a time. A flow that gives one number for many times is constant."""
    if not np.ndim(level := flow(np.zeros(2))):
        return lambda time: level * np.asarray(time, dtype=float)[()]
    left = PresentValue(np.zeros_like, flow, horizon, breaks)
    return lambda time: left(0.0) - left(time)
