import pytest

from pdesolve import InputError, problem, solve


def solved(**params):
    return solve(problem("capital-guarantee", **params))


def test_closer_monitoring_costs_more():
    found = [solved(monitoring=monitoring, floor=-5000).results for monitoring in ("terminal", 1, 12, "continuous")]
    for name in ("fund_share", "wealth_equivalent"):
        values = [results[name] for results in found]
        assert values == sorted(set(values), reverse=True)


def test_on_the_floor_the_fund_is_the_boundary_and_holds_no_stock():
    solution = solved(monitoring="continuous")
    assert solution.results["stock_amount"] == 0
    assert solution.results["fund_value"] == pytest.approx(solution.boundary.upper[0], rel=2e-5)
    assert solution.results["consumption"] < 40000


def test_a_floor_that_never_binds_leaves_mertons_saver():
    insured, free = solved(floor=-1e7).results, solve(problem("merton"), method="exact").results
    assert (insured["fund_share"], insured["wealth_equivalent"]) == pytest.approx((1, 1))
    assert insured["stock_amount"] == pytest.approx(free["stock_amount"])


def test_results_scale_with_the_unit_of_money():
    small, large = (solved(wealth=unit, income=unit, floor=unit / 2, monitoring=2) for unit in (1, 1e9))
    assert small.results["fund_share"] == pytest.approx(large.results["fund_share"], abs=1e-9)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"floor": 1, "monitoring": "continuous"}, "at t = 0, above wealth"),
        ({"floor": {"times": [0, 3], "values": [0, 200000]}}, "at t = 3, but"),
        ({"floor": 1e6, "monitoring": "terminal"}, "at t = 10, but"),
        ({"monitoring": "often"}, "monitoring"),
        ({"monitoring": 10**7}, "monitoring"),
    ],
)
def test_refusals_say_when_and_why(params, words):
    with pytest.raises(InputError, match=words):
        problem("capital-guarantee", **params)
