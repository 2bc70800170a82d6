import numpy as np
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.finance.dials import dial


def skew_table(shift):
    return {"times": [0], "spots": [70, 100, 130], "values": [[0.35 + shift, 0.2 + shift, 0.15 + shift]]}


def skew_function(shift):
    return lambda t, s: 20 / s + shift


def put(volatility):
    return pdesolve.problem("local-volatility-option", volatility=volatility, strike=80, exercise="european")


@pytest.mark.parametrize("skew", [skew_table, skew_function])
def test_a_shifted_surface_keeps_its_skew(skew):
    moved, spots = dial(put(skew(0)), "volatility").turned(0.25).volatility, np.array([60.0, 85.0, 100.0, 140.0])
    assert moved.at(0.5, spots) == pytest.approx(put(skew(0.05)).volatility.at(0.5, spots))


def test_the_sensitivity_to_a_surface_is_that_to_a_parallel_shift():
    found = pdesolve.solve(put(skew_table(0)), tol=1e-4, sensitivity="volatility").estimates["d_price_d_volatility"]
    down, up = (pdesolve.solve(put(skew_table(shift)), tol=1e-5).results["price"] for shift in (-0.005, 0.005))
    assert found.value == pytest.approx((up - down) / 0.01, rel=2e-3)
    assert found.error < 0.1


def test_a_shifted_function_is_checked_between_its_ends():
    smile = pdesolve.problem("american-option", volatility=lambda t: 0.05 + (t - 0.5) ** 2)
    with pytest.raises(InputError, match="volatility must be at least 0"):
        dial(smile, "volatility").turned(0.2)


@pytest.mark.parametrize(("name", "source"), [("age", "date_of_birth"), ("horizon", "retirement_age")])
def test_what_follows_from_a_members_record_cannot_be_moved(name, source):
    record = {"date_of_birth": "1976-01-01", "valuation_date": "2026-01-01", "retirement_age": 65}
    with pytest.raises(InputError, match=f"{name} follows from {source}"):
        pdesolve.solve(pdesolve.problem("merton", **record), method="exact", sensitivity=name)
