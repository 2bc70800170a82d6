import numpy as np
import pytest

from pdesolve.core.singularities import singularities


@pytest.mark.parametrize("seed", range(20))
def test_random_jumps_and_kinks_are_found_on_a_curved_background(seed):
    random = np.random.default_rng(seed)
    (jump, kink), (height, turn) = random.uniform(1, 9, 2), 10 ** random.uniform(-3, 2, 2)
    found = singularities(lambda x: np.exp(x / 3) + height * (x > jump) + turn * np.abs(x - kink), 0, 10)
    assert [is_jump for _, is_jump in found] == [jump < kink, kink < jump]
    assert [point for point, _ in found] == pytest.approx(sorted([jump, kink]), abs=1e-7)


@pytest.mark.parametrize(
    "function",
    [
        np.sin,
        np.sqrt,
        lambda x: np.exp(-50 * x**2),
        lambda x: 1e8 + x,
        lambda x: np.tanh(100 * (x - 3)),
        lambda x: 0 * x,
    ],
)
def test_smooth_functions_have_none(function):
    assert singularities(function, 0, 10) == []


def test_many_jumps_close_together():
    found = singularities(lambda t: np.floor(52 * t), 0, 30, cells=8192)
    np.testing.assert_allclose([point for point, _ in found], np.arange(1, 1560) / 52, atol=1e-12)
