import math
from collections import Counter

import numpy as np
import pytest
from scipy.special import comb, ndtr, zeta

from pdesolve import InputError
from pdesolve.finance import random_walks as walks


def partitions(n, largest=None):
    if n == 0:
        yield ()
    for part in range(1, min(n, largest or n) + 1):
        for rest in partitions(n - part, part):
            yield (part, *rest)


def partition_sum(terms, n):
    """The sums in theorems 6.2.3, 6.2.8 and 6.2.9 of Kronborg 2014. Negated terms supply the signs."""
    return sum(
        math.prod((terms[k - 1] / k) ** count / math.factorial(count) for k, count in Counter(parts).items())
        for parts in partitions(n)
    )


@pytest.mark.parametrize("descent", [0.154, 0.0, -0.3, 1.2])
def test_the_recursion_matches_the_partition_sums(descent):
    positive = ndtr(-descent * np.sqrt(np.arange(1, 21)))
    entrance = [-partition_sum(positive - 1, n) for n in range(1, 21)]
    survival = [partition_sum(positive, n) for n in range(21)]
    law = walks.gaussian_entrance(descent, 20)
    assert walks.entrance_probabilities(positive) == pytest.approx(entrance, abs=1e-14)
    assert np.exp(law.entrance[1:]) == pytest.approx(entrance, abs=1e-14)
    assert np.exp(law.survival) == pytest.approx(survival, rel=1e-12)


def test_any_symmetric_walk_follows_sparre_andersens_law_to_ten_thousand():
    n = np.arange(1, 10_001)
    expected = np.cumprod(1 - 0.5 / n)
    assert walks.survival_probabilities(np.full(10_000, 0.5))[1:] == pytest.approx(expected, rel=1e-11)
    assert np.exp(walks.gaussian_entrance(0.0, 10_000).entrance[1:]) == pytest.approx(expected / (2 * n - 1), rel=1e-8)


def test_a_walk_of_coin_tosses():
    """Up with probability 0.3: τ is 1 after a step down, or 1 plus a first passage, of mean 2.5 and variance 13.125."""
    positive = [sum(comb(k, up) * 0.3**up * 0.7 ** (k - up) for up in range(k // 2 + 1, k + 1)) for k in range(1, 400)]
    assert walks.entrance_probabilities(positive)[:4] == pytest.approx([0.7, 0.21, 0, 0.21**2], abs=1e-15)
    assert walks.factorial_moments(positive, 2) == pytest.approx([1.75, 0.3 * (13.125 + 2.5**2 + 2.5)])


def test_factorial_moments_are_those_of_the_law():
    n = np.arange(1, 2001)
    positive = ndtr(-0.4 * np.sqrt(n))
    law = walks.entrance_probabilities(positive)
    expected = [math.factorial(order) * comb(n, order) @ law for order in (1, 2, 3, 4)]
    assert walks.factorial_moments(positive, 4) == pytest.approx(expected, rel=1e-10)
    assert walks.factorial_moments(positive, 1) == pytest.approx(expected[:1])
    with pytest.raises(InputError, match="order"):
        walks.factorial_moments(positive, 0)


@pytest.mark.parametrize("descent", [-2.0, 2.0])
def test_the_far_tail_keeps_its_shape_where_probabilities_underflow(descent):
    n = np.array([5_000, 10_000])
    scaled = walks.gaussian_entrance(descent, 10_000).entrance[n] + n * descent**2 / 2
    assert np.diff(scaled)[0] / math.log(2) == pytest.approx(-1.5, abs=1e-3)


@pytest.mark.parametrize("positive", [[0.5, 1.2], [float("nan")], [[0.5]]])
def test_what_is_no_list_of_probabilities_is_refused(positive):
    with pytest.raises(InputError, match="positive"):
        walks.survival_probabilities(positive)


def test_geometric_waits_give_binomial_counts():
    waits = np.concatenate([[0.0], 0.3 * 0.7 ** np.arange(25)])
    counts = np.arange(26)
    assert walks.renewal_counts(waits, waits) == pytest.approx(
        comb(25, counts) * 0.3**counts * 0.7 ** (25 - counts), abs=1e-14
    )


@pytest.mark.parametrize("decay", [2.0, 0.02, 1e-3, 1e-12])
def test_slow_sums_are_within_their_errors(decay):
    total, error = walks.infinite_sum(lambda k: np.exp(-decay * k) / k, decay)
    assert abs(total + math.log(-math.expm1(-decay))) <= error < 1e-10
    assert walks.infinite_sum(lambda k: np.exp(-1e-20 * k) / k**2, 1e-20)[0] == pytest.approx(zeta(2), rel=1e-12)
