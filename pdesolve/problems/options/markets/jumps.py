"""Jumps in the logarithm of the stock price: normal (Merton 1976) or double-exponential (Kou 2002)."""

import math
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy

from pdesolve import Axis, LinearEquation, PoissonJumps, parameter
from pdesolve.finance.curves import Constant, Curve, Raised
from pdesolve.problems.options.contract import PutOrCall
from pdesolve.typing import Array

# The axis reaches past all but this share of the jumps expected, each way.
_LEFT_OUT, _LONGEST_REACH = 1e-3, 12.0


def jump_intensity(default: float) -> Any:
    return parameter(default, "jumps expected in a year", "a year", at_least=0, at_most=100)


class DoubleExponential(NamedTuple):
    """Kou's law, with the methods of a SciPy distribution that the solver uses."""

    up_probability: float
    up_rate: float
    down_rate: float

    def support(self) -> tuple[float, float]:
        return -math.inf if self.up_probability < 1 else 0.0, math.inf if self.up_probability > 0 else 0.0

    def pdf(self, size: Array) -> Array:
        up, rate = self.up_probability, np.where(size > 0, self.up_rate, self.down_rate)
        return np.where(size > 0, up, 1 - up) * rate * np.exp(-rate * np.abs(size))

    def ppf(self, share: Array) -> Array:
        down = 1 - self.up_probability
        with np.errstate(divide="ignore"):
            fall, rise = np.log(share / down) / self.down_rate, np.log(self.up_probability / (1 - share)) / self.up_rate
        return np.where(share < down, fall, rise)


class Jumps(NamedTuple):
    """`reach` is how far in logs they can take the stock by maturity, and `spread` their standard deviation by then."""

    intensity: float
    size: Any
    reach: float
    spread: float

    def added_to(self, equation: LinearEquation) -> LinearEquation:
        """For an equation in the stock price alone. It may gain a second state afterwards."""
        axis, factor = equation.axis, math.exp(self.reach)
        assert isinstance(axis, Axis)
        focus = [*axis.focus, (axis.focus[-1][0], self.spread, 0.5)] if self.spread > axis.focus[-1][1] else axis.focus
        return replace(
            equation,
            axis=replace(axis, lower=axis.lower / factor, upper=axis.upper * factor, focus=focus),
            poisson=PoissonJumps(self.intensity, self.size, lambda t, x, *rest: x * np.exp(rest[-1])),
        )


class JumpTerms(PutOrCall):
    jump_intensity: float = jump_intensity(0.1)
    jump_model: Literal["merton", "kou"] = parameter("merton", "law of a jump in the logarithm of the stock")
    jump_mean: float = parameter(-0.9, "merton: mean of a jump", at_least=-5, at_most=2)
    jump_deviation: float = parameter(0.45, "merton: standard deviation of a jump", at_least=0, at_most=2)
    jump_up_probability: float = parameter(0.3445, "kou: chance that a jump is upward", at_least=0, at_most=1)
    jump_up_rate: float = parameter(3.0465, "kou: one over the mean rise; above 1, for a finite mean price", above=1)
    jump_down_rate: float = parameter(3.0775, "kou: one over the mean fall", at_least=0.1)

    def _moment(self, power: Any) -> Any:
        """The mean of a jump's factor to this power."""
        if self.jump_model == "merton":
            return np.exp(power * self.jump_mean + 0.5 * (power * self.jump_deviation) ** 2)
        up, rise, fall = self.jump_up_probability, self.jump_up_rate, self.jump_down_rate
        return up * rise / (rise - power) + (1 - up) * fall / (fall + power)

    @property
    def _compensated_yield(self) -> Curve:
        """Between jumps the stock drifts as if it paid this yield."""
        extra, own = self.jump_intensity * float(self._moment(1.0) - 1), self.dividend_yield
        return Raised(own, extra) if own.constant is None else Constant(own.constant + extra)

    def _jump_exponent(self, u: Array) -> tuple[Any, Any]:
        power = 1j * u + 0.5
        rate = self.jump_intensity * (self._moment(power) - 1 - power * (self._moment(1.0) - 1))
        return self.maturity * rate, rate

    @property
    def _jumps(self) -> Jumps | None:
        if not (expected := self.jump_intensity * self.maturity):
            return None
        mean, deviation, up = self.jump_mean, self.jump_deviation, self.jump_up_probability
        tail = min(_LEFT_OUT / expected, 0.1)
        if self.jump_model == "merton":
            size = scipy.stats.norm(mean, deviation) if deviation > 1e-8 else mean
            square, furthest = mean**2 + deviation**2, abs(mean) - deviation * scipy.special.ndtri(tail)
        else:
            size = DoubleExponential(up, self.jump_up_rate, self.jump_down_rate)
            square = 2 * up / size.up_rate**2 + 2 * (1 - up) / size.down_rate**2
            furthest = np.abs(size.ppf(np.array([tail, 1 - tail]))).max()
        spread = math.sqrt(expected * square)
        return Jumps(self.jump_intensity, size, min(max(furthest, 4 * spread), _LONGEST_REACH), spread)
