"""Payoffs that are piecewise powers of the state-price density, and their exact moments.

The state z is standard normal at the horizon and log ξ is affine in it, so a power of ξ is exp(level + slope·z).
Unlike ξ, z still tells the states apart when risk earns no premium.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pdesolve.typing import Array

# Stands for an infinite state, and keeps the arithmetic finite.
FAR = 1e6
_EPSILON = float(np.finfo(float).eps)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Power(NamedTuple):
    """exp(level + slope·z)."""

    level: float
    slope: float = 0.0

    def log(self, state: Any) -> Any:
        return self.level + self.slope * state

    def times(self, other: "Power") -> "Power":
        return Power(self.level + other.level, self.slope + other.slope)

    def scaled(self, log_factor: float) -> "Power":
        return Power(self.level + log_factor, self.slope)

    def raised(self, exponent: float) -> "Power":
        return Power(self.level * exponent, self.slope * exponent)

    def crossing(self, other: "Power") -> float:
        """The state at which the two are equal, or ±FAR."""
        gap, steepness = other.level - self.level, self.slope - other.slope
        return gap / steepness if abs(gap) < FAR * abs(steepness) else math.copysign(FAR, gap * (steepness or 1.0))


class Piece(NamedTuple):
    """`power`, less the smaller power `less` if there is one, for lower ≤ z < upper."""

    lower: float
    upper: float
    power: Power
    less: Power | None = None


class Moment(NamedTuple):
    """The log of an expectation, and its derivative with respect to today's state. Numbers or arrays."""

    log: Any
    slope: Any

    @property
    def value(self) -> Any:
        return np.exp(self.log)

    def plus(self, other: "Moment") -> "Moment":
        """The moment of a sum. The sum must be positive."""
        log = np.logaddexp(self.log, other.log)
        return Moment(log, self.slope * np.exp(self.log - log) + other.slope * np.exp(other.log - log))


@dataclass(frozen=True)
class Claim:
    """The sum of its pieces, which are in order of state. It pays nothing outside them."""

    pieces: tuple[Piece, ...]

    @classmethod
    def of(cls, pieces: Iterable[Piece]) -> "Claim":
        """Without the empty pieces, and with neighbours that continue each other joined."""
        kept: list[Piece] = []
        for piece in pieces:
            if kept and kept[-1].upper == piece.lower and kept[-1][2:] == piece[2:]:
                kept[-1] = kept[-1]._replace(upper=piece.upper)
            elif piece.lower < piece.upper:
                kept.append(piece)
        return cls(tuple(kept))

    @classmethod
    def everywhere(cls, power: Power) -> "Claim":
        return cls((Piece(-FAR, FAR, power),))

    @classmethod
    def larger(cls, first: Power, second: Power) -> "Claim":
        left, right = sorted((first, second), key=lambda power: power.slope)
        kink = right.crossing(left)
        return cls.of([Piece(-FAR, kink, left), Piece(kink, FAR, right)])

    @property
    def edges(self) -> list[float]:
        """The states at which the payoff bends or jumps."""
        return sorted({edge for piece in self.pieces for edge in piece[:2] if abs(edge) < FAR})

    def __call__(self, state: ArrayLike) -> Array:
        states = np.asarray(state, dtype=float)
        total = np.zeros(states.shape)
        for lower, upper, power, less in self.pieces:
            inside = (states >= lower) & (states < upper)
            logs = power.log(states[inside])
            total[inside] += np.exp(logs) * (1.0 if less is None else -np.expm1(less.log(states[inside]) - logs))
        return total

    def at_horizon(self, states: Array) -> Moment:
        """A positive payoff with nothing subtracted, and its sensitivity."""
        logs = np.array(
            [np.where((states >= p.lower) & (states < p.upper), p.power.log(states), -np.inf) for p in self.pieces]
        )
        total = np.logaddexp.reduce(logs)
        return Moment(total, np.array([piece.power.slope for piece in self.pieces]) @ np.exp(logs - total))

    def excess(self, floor: Power) -> "Claim":
        """What is paid above a floor that the payoff never falls below."""
        return Claim(tuple(piece._replace(less=floor) for piece in self.pieces if piece.power != floor))

    def where(self, test: Callable[[Piece], bool]) -> "Claim":
        """The claim that pays 1 on the pieces that pass."""
        return Claim.of(Piece(piece.lower, piece.upper, Power(0.0)) for piece in self.pieces if test(piece))

    def raised(self, exponent: float) -> "Claim":
        """A power of a payoff that has nothing subtracted."""
        return self._changed(lambda power: power.raised(exponent))

    def times(self, factor: Power) -> "Claim":
        return self._changed(factor.times)

    def shifted(self, shift: float) -> "Claim":
        """The claim that pays at z what this one pays at z + shift."""
        return self._changed(lambda power: Power(power.log(shift), power.slope), shift)

    def _changed(self, change: Callable[[Power], Power], shift: float = 0.0) -> "Claim":
        def moved(edge: float) -> float:
            return edge - shift if abs(edge) < FAR else edge

        return Claim.of(
            Piece(moved(lower), moved(upper), change(power), less and change(less))
            for lower, upper, power, less in self.pieces
        )

    def parts(self) -> list["Claim"]:
        """Claims that add up to this one: it is cut at gaps, and into a floor and a call if it bends upward."""
        pieces = self.pieces
        for cut, (left, right) in enumerate(pairwise(pieces), 1):
            if left.upper < right.lower:
                return Claim(pieces[:cut]).parts() + Claim(pieces[cut:]).parts()
        if pieces and pieces[0].power.slope < pieces[-1].power.slope and not any(p.less for p in pieces):
            for floor in (pieces[0].power, pieces[-1].power):
                if all(piece.power.log(end) >= floor.log(end) - 1e-12 for piece in pieces for end in piece[:2]):
                    return [Claim((Piece(pieces[0].lower, pieces[-1].upper, floor),)), self.excess(floor)]
        return [self]

    def moment(self, centre: ArrayLike, deviation: ArrayLike) -> tuple[Moment, Any]:
        """The mean payoff for a normal state, from truncated lognormal moments, and its relative rounding error."""
        centre, deviation = np.broadcast_arrays(np.asarray(centre, float), np.asarray(deviation, float))
        rows = [
            (sign, lower, upper, *term)
            for lower, upper, power, less in self.pieces
            for sign, term in ((1.0, power), (-1.0, less))
            if term
        ]
        if not rows:
            return Moment(np.full(centre.shape, -np.inf), np.zeros(centre.shape)), np.zeros(centre.shape)
        sign, lower, upper, level, slope = np.array(rows).T.reshape(5, -1, *[1] * centre.ndim)
        tilt = slope * deviation
        low, high = (lower - centre) / deviation - tilt, (upper - centre) / deviation - tilt
        whole = level + slope * centre + 0.5 * tilt**2
        # Probabilities are taken in the lower tail, where they keep their digits.
        flipped = low + high > 0
        outer = scipy.special.log_ndtr(np.where(flipped, -low, high))
        inner = scipy.special.log_ndtr(np.where(flipped, -high, low))
        largest = (whole + outer).max(axis=0)
        gross = np.exp(whole + outer - largest)
        terms = -sign * gross * np.expm1(inner - outer)
        at_low, at_high = (np.exp(whole - largest - 0.5 * end**2 - _LOG_ROOT_TWO_PI) for end in (low, high))
        rounding = _EPSILON * (gross * (4 + abs(level) + abs(slope * centre) + tilt**2 - outer)).sum(axis=0)
        total = np.maximum(terms.sum(axis=0), 1e-3 * rounding)
        change = (slope * terms + sign * (at_low - at_high) / deviation).sum(axis=0)
        return Moment(largest + np.log(total), change / total), rounding / total

    def mean_log(self) -> tuple[float, float]:
        """The mean log of a positive payoff with nothing subtracted, and its rounding error."""
        lower, upper, level, slope = np.array([(*piece[:2], *piece.power) for piece in self.pieces]).T
        at_lower, at_upper = np.exp(-0.5 * np.array([lower, upper]) ** 2 - _LOG_ROOT_TWO_PI)
        up_to_upper = scipy.special.ndtr(upper)
        total = level @ (up_to_upper - scipy.special.ndtr(lower)) + slope @ (at_lower - at_upper)
        return float(total), float(4 * _EPSILON * (1 + abs(level) @ up_to_upper + abs(slope).sum()))
