import math

import numpy as np
import pytest

from pdesolve import InputError, problem
from pdesolve.finance.curves import as_curve


def test_steps_are_continuous_from_the_right_and_flat_outside():
    curve = as_curve({"times": [1, 2], "values": [3, 5]})
    assert curve([0, 1.999, 2, 9]).tolist() == [3, 3, 5, 5]
    assert curve.integral([1.5, 3.0]) == pytest.approx([4.5, 11])
    assert curve.jumps(4.0).tolist() == [2]


def test_lines_bend_but_do_not_jump():
    curve = as_curve({"times": [0, 1, 2], "values": [0, 2, 2], "shape": "linear"})
    assert (curve.breaks(3.0).tolist(), curve.jumps(3.0).tolist()) == ([1, 2], [])
    assert curve.integral(3.0) == pytest.approx(5)


def test_a_step_up_is_seen_on_each_of_its_dates():
    curve = as_curve({"start": 100, "step_up": 0.01, "per_year": 49})
    np.testing.assert_allclose(curve(curve.breaks(30.0)), 100 * 1.01 ** np.arange(1, 30 * 49))


def test_the_jumps_of_a_function_are_found():
    curve = as_curve(lambda t: math.sin(t) + (t >= 0.3) - 2 * (t >= math.e))
    assert curve.breaks(4.0) == pytest.approx([0.3, math.e], abs=1e-12)
    assert curve.integral(4.0) == pytest.approx(1 - math.cos(4) + 3.7 - 2 * (4 - math.e), abs=1e-11)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"times": [1, 0], "values": [0.1, 0.1]}, "increase"),
        ({"times": [0, 1], "values": [0.1]}, "one of each"),
        ({"times": [0], "values": [math.nan]}, "finite"),
        ({"times": [0], "value": [0.1]}, "Did you mean 'values'"),
        ({"times": [0, 0.5], "values": [0.2, -0.1]}, "at least 0"),
        (lambda t: np.sqrt(0.5 - t), "nan at t = 0.50"),
        ("high", "must be a number"),
        (True, "must be a number"),
    ],
)
def test_a_bad_curve_names_its_parameter_and_fault(given, words):
    with pytest.raises(InputError, match=f"^volatility.*{words}"):
        problem("american-option", volatility=given)
