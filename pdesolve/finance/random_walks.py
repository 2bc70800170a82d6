"""When a random walk S first comes to or below zero, at the time τ, and sums over its renewals.

Sparre Andersen's theorem gives the law of τ from the probabilities P(S_k > 0) alone, for any walk.
"""

import math
from collections.abc import Callable
from numbers import Integral
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError

# A Gaussian walk passes a distant level by this many standard deviations of a step, on average. So a boundary that is
# watched on dates acts as one so much further off that is always watched (Chernoff 1965, Siegmund 1979).
OVERSHOOT = 0.5826
_EPS = float(np.finfo(float).eps)
_HIGHEST_ORDER = 20
_TERMS_ADDED_ONE_BY_ONE = 4096
# A term that has decayed by this power of e no longer changes a sum.
_NEGLIGIBLE = 45.0


def survival_probabilities(positive: ArrayLike) -> Array:
    """P(τ > n) for n = 0, 1, ..., from P(S_k > 0) for k = 1, 2, ..."""
    return _exponential(_probabilities(positive))


def entrance_probabilities(positive: ArrayLike) -> Array:
    """P(τ = n) for n = 1, 2, ..., from P(S_k > 0) for k = 1, 2, ..."""
    return np.maximum(-np.diff(survival_probabilities(positive)), 0.0)


def factorial_moments(positive: ArrayLike, order: int) -> Array:
    """E[τ(τ − 1)...(τ − n + 1)] for n = 1 to `order` (Kronborg 2014, theorem 6.2.6).

    `positive` holds P(S_k > 0) for k = 1, 2, ..., until k^(order − 2) times it is negligible.
    """
    if not isinstance(order, Integral) or not 1 <= order <= _HIGHEST_ORDER:
        raise InputError(f"order must be a whole number from 1 to {_HIGHEST_ORDER}; got {order!r}.")
    terms = _probabilities(positive)
    k = np.arange(1, len(terms) + 1)
    sums = np.array([scipy.special.comb(k - 1, i) @ terms for i in range(order - 1)])
    return math.exp(np.sum(terms / k)) * scipy.special.factorial(np.arange(1, order + 1)) * _exponential(sums)


class LogLaw(NamedTuple):
    """log P(τ > n) and log P(τ = n), for n = 0, 1, ..."""

    survival: Array
    entrance: Array


def gaussian_entrance(descent: float, count: int) -> LogLaw:
    """The law of τ up to `count` for normal steps of mean −`descent` and variance 1.

    The factor exp(−n·descent²/2) is taken out of the recursion, so the far tail keeps its digits.
    """
    n = np.arange(count + 1)
    decay = descent**2 / 2
    against_drift = scipy.special.erfcx(abs(descent) * np.sqrt(n[1:] / 2)) / 2
    if descent >= 0:
        scaled = _exponential(against_drift)
        survival = np.log(scaled) - decay * n
        entrance = np.log(scaled[:-1] - math.exp(-decay) * scaled[1:]) - decay * n[:-1]
    else:
        # P(τ > n) levels off, so its differences would be noise. The generating function of τ avoids them.
        survival = np.log(survival_probabilities(scipy.special.ndtr(-descent * np.sqrt(n[1:]))))
        entrance = np.log(-_exponential(-against_drift)[1:]) - decay * n[1:]
    return LogLaw(survival, np.concatenate([[-np.inf], entrance]))


def renewal(first: Array, cycle: Array) -> Array:
    """The solution of x[n] = first[n] + Σ cycle[k]·x[n − k], over k from 1 to n, along the last axis."""
    solution = np.array(first, dtype=float)
    backwards = np.ascontiguousarray(cycle[..., :0:-1])
    for n in range(1, solution.shape[-1]):
        solution[..., n] += np.vecdot(backwards[..., -n:], solution[..., :n])
    return solution


def renewal_counts(first: Array, later: Array) -> Array:
    """The law of the number of renewals up to time n, from the laws on 0 to n of the first and later waits."""
    dates = len(first)
    size = scipy.fft.next_fast_len(2 * dates, real=True)
    spectrum = scipy.fft.rfft(later, size)
    at_least, epoch = np.zeros(dates + 1), first
    at_least[0] = 1.0
    for count in range(1, dates):
        at_least[count] = epoch.sum()
        if at_least[count] < _EPS:
            break
        epoch = scipy.fft.irfft(scipy.fft.rfft(epoch, size) * spectrum, size)[:dates]
    return np.maximum(-np.diff(at_least), 0.0)


def infinite_sum(term: Callable[[Array], Array], decay: float) -> tuple[float, float]:
    """Σ term(k) over k ≥ 1, and its error, for a smooth term that falls at least like exp(−decay·k).

    Where that is slow, Euler and Maclaurin's formula turns the far terms into an integral.
    """
    needed = _NEGLIGIBLE / decay + 2
    terms = term(np.arange(1.0, min(needed, _TERMS_ADDED_ONE_BY_ONE) + 1))
    rounding = 8 * _EPS * float(np.abs(terms).sum())
    if needed <= _TERMS_ADDED_ONE_BY_ONE:
        return float(terms.sum()), rounding
    ends = math.log(len(terms) - 0.5), math.log(len(terms) + needed)
    integral, error, *_ = scipy.integrate.quad(
        lambda log_k: term(np.exp(log_k)) * np.exp(log_k), *ends, epsabs=rounding, epsrel=1e-13, full_output=True
    )
    next_correction = abs(np.diff(terms[-4:], 3)[0]) / 100
    return float(terms[:-1].sum() + integral + (terms[-1] - terms[-2]) / 24), rounding + error + next_correction


def _probabilities(positive: ArrayLike) -> Array:
    terms = np.asarray(positive, dtype=float)
    if terms.ndim != 1 or not np.all((terms >= 0) & (terms <= 1)):
        raise InputError("positive must be a list of the probabilities P(S_k > 0), each from 0 to 1.")
    return terms


def _exponential(terms: Array) -> Array:
    """The coefficients of exp(Σ terms[k − 1]·x^k/k) in powers of x."""
    coefficients = np.ones(len(terms) + 1)
    backwards = terms[::-1].copy()
    for n in range(1, len(coefficients)):
        coefficients[n] = backwards[-n:] @ coefficients[:n] / n
    return coefficients
