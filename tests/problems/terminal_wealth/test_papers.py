"""The papers' results for the four terminal-wealth problems, and checks that use neither method's formulas."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdesolve

BOTH_METHODS = pytest.mark.parametrize("method", ["pde", "exact"])
QUICK = settings(max_examples=20, derandomize=True, deadline=None)


def solve(name, method="exact", **params):
    return pdesolve.solve(pdesolve.problem(name, **params), method=method)


def wealth_equivalents(rates, **params):
    return [solve("rate-guarantee", guaranteed_rate=rate, **params).results["wealth_equivalent"] for rate in rates]


def on_fine_states(solution, ending=""):
    """States, their probabilities, ξ and a fund's wealth at the horizon, for sums in place of integrals."""
    params, states = solution.params, np.linspace(-9, 9, 180_001)
    theta, horizon = (params["drift"] - params["rate"]) / params["volatility"], params["horizon"]
    weights = np.exp(-0.5 * states**2)
    prices = np.exp(-(params["rate"] + 0.5 * theta**2) * horizon - theta * math.sqrt(horizon) * states)
    return states, weights / weights.sum(), prices, solution.problem.terminal_wealth(solution._answer, ending)(states)


def constant_mix(params, share, states):
    rate, spread, horizon = params["rate"], share * params["volatility"], params["horizon"]
    return np.exp((rate + share * (params["drift"] - rate) - spread**2 / 2) * horizon + spread * horizon**0.5 * states)


@pytest.mark.parametrize("risk_aversion", [0.5, 1, 4])
def test_the_wealth_equivalent_falls_as_the_guaranteed_rate_rises(risk_aversion):
    found = wealth_equivalents([0.02, 0.04, 0.06, 0.079, 0.08 - 1e-12], risk_aversion=risk_aversion)
    assert np.all(np.diff([1, *found]) < 0)
    assert found[-1] == pytest.approx(math.exp(-0.5 / risk_aversion), rel=1e-6)


def test_a_guarantee_helps_the_cautious_member_of_a_bold_pool_and_hurts_a_bolder_one():
    rates = [-0.9, 0, 0.03, 0.06]
    cautious, bolder = (wealth_equivalents(rates, risk_aversion=member, pool_risk_aversion=1) for member in (4, 0.5))
    assert np.all(np.diff(cautious) > 0) and np.all(np.diff(bolder) < 0)
    assert cautious[0] == pytest.approx(math.exp(-((1 - 4) ** 2) / 8))


@BOTH_METHODS
def test_without_a_guarantee_or_a_fee_band_the_share_is_mertons(method):
    free = solve("rate-guarantee", method, guaranteed_rate=-0.9, risk_aversion=2).results
    assert [free["fund_share"], free["wealth_equivalent"], free["stock_share"]] == pytest.approx([1, 1, 0.4])
    for flat in ({"fees": [0.001] * 3}, {"band": 4}):
        assert solve("benchmark-fee", method, **flat).results["stock_share"] == pytest.approx(0.1 / (1.2 * 0.28**2))
    unguaranteed = solve("guarantee-design", method, benefit_value=80).results
    assert [unguaranteed["expected_guarantee"], unguaranteed["stock_share"]] == pytest.approx([0, 0.625])
    apart = solve("manager-competition", method, envy=[0, 0], shortfall=[20, 20]).results
    assert [apart["stock_share_1"], apart["stock_share_2"]] == pytest.approx([0.625, 0.25])


def test_vasicek_gives_the_papers_holdings_and_the_same_cost_as_a_matching_constant_rate():
    free = solve("rate-guarantee", market="vasicek", guaranteed_rate=-0.9, risk_aversion=2).results
    assert [free["stock_share"], free["bond_share"], free["cash_share"]] == pytest.approx([0.4, 0.5, 0.1])
    random = solve("rate-guarantee", market="vasicek", rate_risk_price=0.15, guaranteed_rate=0.08).results
    premium = 0.25 * math.sqrt(random["kernel_variance"] / 25)
    constant = solve(
        "rate-guarantee", rate=random["zero_yield"], drift=random["zero_yield"] + premium, guaranteed_rate=0.08
    )
    for name in ("fund_share", "wealth_equivalent"):
        assert random[name] == pytest.approx(constant.results[name], rel=1e-12)


def test_vasicek_parameters_without_that_market_get_a_note():
    assert "long_rate" in solve("rate-guarantee", long_rate=0.05).stats["notes"][0]


@pytest.mark.parametrize(("risk_aversion", "guaranteed_rate"), [(1, 0.04), (0.5, 0.07), (3, 0.075)])
def test_rate_guarantee_agrees_with_capital_guarantee(risk_aversion, guaranteed_rate):
    shared = {"rate": 0.08, "drift": 0.13, "volatility": 0.25, "horizon": 25, "risk_aversion": risk_aversion}
    pool = solve("rate-guarantee", "pde", guaranteed_rate=guaranteed_rate, **shared)
    terminal = {"wealth": 1, "income": 0, "consumption_weight": 0, "monitoring": "terminal"}
    saver = solve("capital-guarantee", "option", floor=math.exp(25 * guaranteed_rate), **terminal, **shared)
    for ours, theirs in (("fund_share",) * 2, ("wealth_equivalent",) * 2, ("stock_share", "stock_amount")):
        assert pool.results[ours] == pytest.approx(saver.results[theirs], abs=2e-6)


@pytest.mark.parametrize("risk_aversion", [1, 2, 5])
@pytest.mark.parametrize(("name", "values"), [("manager_share", [0.1, 0.2, 0.6]), ("benefit_value", [80, 85, 99])])
def test_the_guarantee_rises_in_every_state(name, values, risk_aversion):
    solutions = [solve("guarantee-design", risk_aversion=risk_aversion, **{name: value}) for value in values]
    assert np.all(np.diff([solution._answer["guarantee"] for solution in solutions], axis=0) >= 0)
    assert np.all(np.diff([solution.results["expected_guarantee"] for solution in solutions]) > 0)


def test_the_fund_is_shared_out_as_the_contract_says():
    answer = solve("guarantee-design")._answer
    assert answer["manager_pay"] == pytest.approx(0.2 * (answer["terminal_wealth"] - answer["guarantee"]))
    assert answer["benefit"] + answer["manager_pay"] == pytest.approx(answer["terminal_wealth"])


def test_contributions_count_as_their_present_value():
    paying = solve("guarantee-design", wealth=100 - 2 * (1 - math.exp(-0.6)) / 0.03, contributions=2)
    assert paying.results == pytest.approx(solve("guarantee-design").results, rel=1e-10)


def test_the_fee_thresholds_have_the_papers_ratios():
    answer = solve("benchmark-fee")._answer
    penalty, bonus, free = answer["threshold_state_price"]
    assert [penalty / free, bonus / free] == pytest.approx([39.55, 13.256], abs=5e-3)
    assert answer["regime_band"].tolist() == [0, 1, 2, 2]


@pytest.mark.parametrize(("risk_aversion", "bands"), [(1.2, [0, 1, 2, 2]), (4, [2, 2, 1, 1, 0])])
def test_the_bonus_comes_in_good_states_only_if_the_benchmark_is_safer(risk_aversion, bands):
    solution = solve("benchmark-fee", risk_aversion=risk_aversion)
    states, weights, prices, fund = on_fine_states(solution)
    lead = np.log(fund / (5 * constant_mix(solution.params, 0.85, states)))
    assert solution._answer["regime_band"].tolist() == bands
    assert weights @ (prices * fund) == pytest.approx(5, rel=1e-4)
    assert weights @ (lead > 0.1 - 1e-9) == pytest.approx(solution.results["bonus_probability"], abs=1e-4)
    assert weights @ (lead < -0.1 - 1e-9) == pytest.approx(solution.results["penalty_probability"], abs=1e-4)


def test_benefits_are_hedged_as_in_the_papers_corollary():
    found = solve("benchmark-fee", fees=[0.001] * 3, benefits=1, benefit_drift=0.1, benefit_volatility=0.14).results
    growth = 0.1 - 0.25 - 0.14 * 0.1 / 0.28
    owed = math.expm1(growth) / growth
    assert found["benefits_value"] == pytest.approx(owed)
    assert found["stock_share"] == pytest.approx((1 - owed / 5) * found["merton_share"] + owed / 5 * 0.5)


def test_a_manager_as_risky_as_her_benchmark_is_told_when_her_gamble_is_not_unique():
    alike = {"benchmark_share": 0.1 / (1.2 * 0.28**2)}
    assert "one of many" in solve("benchmark-fee", **alike).stats["notes"][0]
    assert "notes" not in solve("benchmark-fee", band=0, **alike).stats


@BOTH_METHODS
@pytest.mark.parametrize("benchmark", ["none", "peer"])
def test_full_envy_gives_the_growth_portfolio(benchmark, method):
    found = solve("manager-competition", method, envy=[1, 1], benchmark=benchmark).results
    assert [found["stock_share_1"], found["stock_share_2"]] == pytest.approx([0.05 / 0.2**2] * 2)


@pytest.mark.parametrize("benchmark", ["peer", "index"])
def test_a_tighter_guarantee_makes_the_managers_herd(benchmark):
    found = [solve("manager-competition", benchmark=benchmark, shortfall=[e, e]).results for e in (0.2, 0.02, 0.002)]
    assert np.all(np.diff([one["stock_share_1"] - one["stock_share_2"] for one in found]) < 0)


def pairs(low, high):
    return st.tuples(*[st.floats(low, high)] * 2)


@QUICK
@given(pairs(0.6, 10), pairs(0, 1), pairs(0.005, 0.3), pairs(0.2, 5), st.sampled_from(["peer", "index"]))
def test_each_manager_plays_her_best_response(risk_aversion, envy, shortfall, wealth, benchmark):
    game = {"risk_aversion": risk_aversion, "envy": envy, "shortfall": shortfall, "wealth": wealth}
    solution = solve("manager-competition", benchmark=benchmark, **game)
    assert ("notes" in solution.stats) == (min(risk_aversion) < 1)
    (states, weights, prices, first), (*_, second) = (on_fine_states(solution, ending) for ending in ("_1", "_2"))
    growth = (first + second) / sum(wealth) if benchmark == "peer" else constant_mix(solution.params, 0.6, states)
    for i, (own, other) in enumerate([(first, second), (second, first)]):
        lead = np.log(own / (wealth[i] * growth)) + shortfall[i]
        marginal = own ** -risk_aversion[i] * other ** (envy[i] * (risk_aversion[i] - 1)) / prices
        assert weights @ (prices * own) == pytest.approx(wealth[i], rel=1e-7)
        assert lead.min() > -1e-10
        assert marginal[lead > 1e-10].min() > marginal.max() * (1 - 1e-8)
        assert weights @ (lead < 1e-10) == pytest.approx(solution.results[f"floor_probability_{i + 1}"], abs=1e-4)


@QUICK
@given(st.floats(-8, 12))
def test_results_scale_with_the_unit_of_money(exponent):
    unit = 10**exponent
    for name, amounts in (
        ("guarantee-design", {"wealth": 90, "contributions": 1, "benefit_value": 95}),
        ("benchmark-fee", {"wealth": 5, "benefits": 0.3}),
        ("manager-competition", {"wealth": np.array([1, 2])}),
    ):
        plain, scaled = (solve(name, **{key: size * value for key, value in amounts.items()}) for size in (1, unit))
        for result, value in plain.results.items():
            size = 1 if "share" in result or "probability" in result else unit
            assert scaled.results[result] == pytest.approx(size * value, rel=1e-9, abs=0)
