import math

import numpy as np
import pytest

from pdesolve import Answer, Estimate

FORMULAS = [
    lambda a, b: a + b - 1,
    lambda a, b: 3 - a * b,
    lambda a, b: np.float64(2) * a / b,
    lambda a, b: 1 / abs(-a) + b**2,
    lambda a, b: np.exp(a) - np.log(b),
    lambda a, b: np.maximum(a, b) * 2**a,
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_error_covers_every_outcome_and_is_nearly_reached(formula):
    a, b = Estimate(1.3, 2e-4), Estimate(0.7, 1e-4)
    found, shares = formula(a, b), np.linspace(-1, 1, 5)
    misses = np.abs(formula(a.value + a.error * shares[:, None], b.value + b.error * shares) - found.value)
    assert 0.99 * found.error < misses.max() < 1.001 * found.error


def test_a_root_near_zero_and_a_divisor_that_may_be_zero():
    assert np.sqrt(Estimate(0.0, 1e-8)).error == pytest.approx(1e-4)
    assert (1 / Estimate(1e-3, 1e-2)).error == math.inf


def test_an_error_below_the_last_digit_is_kept():
    assert (np.float64(2) * Estimate(1.0, 1e-20)).error == 2e-20


def test_an_answer_takes_estimates_and_gives_them_back():
    answer = Answer({"price": Estimate(2.0, 0.25), "delta": 1.0}, errors={"price": 0.5})
    assert answer.results == {"price": 2.0, "delta": 1.0}
    assert answer.estimates == {"price": Estimate(2.0, 0.75), "delta": Estimate(1.0)}
