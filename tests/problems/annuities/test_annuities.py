import math

import numpy as np
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.validation.stress.annuities import by_recursion


def solved(name, method=None, **params):
    return pdesolve.solve(pdesolve.problem(f"{name}-guarantee", **params), method=method)


def test_with_no_mortality_the_guarantee_is_a_put():
    terms = {
        "exercise": "european",
        "maturity": 10,
        "rate": 0.03,
        "dividend_yield": 0.02,
        "strike": 100 * math.exp(0.1),
    }
    put = pdesolve.solve(pdesolve.problem("american-option", **terms), method="integral").results["price"]
    found = solved("maturity", "exact", guaranteed_rate=0.01).results
    assert (found["guarantee_cost"], found["fee_value"]) == pytest.approx((put, -100 * math.expm1(-0.2)), abs=1e-7)


def test_curves_and_a_life_table_agree_between_the_methods():
    terms = {
        "rate": {"times": [0, 3], "values": [0.01, 0.04]},
        "volatility": {"times": [0, 5], "values": [0.3, 0.15], "shape": "linear"},
        "mortality": {"ages": list(range(60, 80)), "qx": np.linspace(0.01, 0.08, 20).tolist()},
        "age": 62.5,
    }
    grid, exact = (solved("maturity", method, **terms) for method in ("pde", "exact"))
    for name, value in exact.results.items():
        assert abs(grid.results[name] - value) <= grid.errors[name] < 5e-3


def test_the_value_is_the_fund_inside_the_surrender_region_and_more_outside():
    found = solved("maturity", surrender="optimal", guaranteed_rate=0.01)
    edge = found.boundary.lower[len(found.boundary) // 2], found.boundary.time[len(found.boundary) // 2]
    assert found.value(edge[1], 1.05 * edge[0]) == pytest.approx(1.05 * edge[0], rel=1e-6)
    assert found.value(edge[1], 0.9 * edge[0]) > 0.9 * edge[0] + 0.1
    assert found.results["value"] > solved("maturity", guaranteed_rate=0.01).results["value"] + 1


def test_a_charge_as_high_as_the_fee_ends_all_surrender():
    found = solved("maturity", surrender="optimal", surrender_charge=0.02)
    assert found.results == solved("maturity").results
    assert "does not pay to surrender" in found.stats["notes"][0]


def test_withdrawing_parts_of_an_instalment_gains_nothing():
    annuity = pdesolve.problem("withdrawal-guarantee", maturity=5, volatility=0.3, fee=0.03, penalty=0.05)
    assert by_recursion(annuity, 24, parts=4) == pytest.approx(by_recursion(annuity, 24), abs=1e-9)


def test_the_holder_takes_her_instalment_from_a_rich_fund_and_more_from_a_poor_one():
    found = solved("withdrawal")
    assert found.policy(1, [150, 10], 100)["impulse"].tolist() == [10, 80]
    assert found.to_xarray()["withdrawal"].shape[::2] == (9, 11)
    assert found.results["value"] > solved("withdrawal", behaviour="contractual").results["value"] + 1


@pytest.mark.parametrize("behaviour", ["optimal", "contractual"])
def test_one_date_is_a_maturity_guarantee(behaviour):
    found = solved("withdrawal", maturity=1, behaviour=behaviour)
    exact = solved("maturity", "exact", maturity=1, rate=0.05, fee=0.01).results["value"]
    assert abs(found.results["value"] - exact) <= found.errors["value"]
    assert all(found.plot(kind) for kind in found.plot_kinds)


@pytest.mark.parametrize(
    ("name", "method", "params", "message"),
    [
        ("withdrawal", None, {"maturity": 10.3}, "must be whole. Try maturity = 10"),
        ("withdrawal", None, {"withdrawals_per_year": 52}, "withdrawals_per_year gives 520 dates"),
        ("maturity", "exact", {"surrender": "optimal"}, "Use method pde"),
        ("maturity", None, {"fee": 2}, "Did you mean 2%"),
    ],
)
def test_bad_input_is_named(name, method, params, message):
    with pytest.raises(InputError, match=message):
        solved(name, method, **params)
