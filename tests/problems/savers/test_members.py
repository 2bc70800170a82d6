"""The whole working life, yield curves, and members as a scheme records them."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import pdesolve
from pdesolve import Grid, InputError, Resolution
from pdesolve.problems import CapitalGuarantee, Merton, RateGuarantee, SurrenderGuarantee
from pdesolve.problems.savers import insured_fund
from pdesolve.problems.savers.surrender import accrued_guarantee, surplus_equation
from pdesolve.problems.savers.surrender.surrender_guarantee import _fund

CURVE = {"times": [0, 2, 6], "values": [0.01, 0.03, 0.045]}
TABLES = {"female": {"modal_age": 91}, "male": {"modal_age": 85}}


def solved(model, method=None, **params):
    return pdesolve.solve(model(**params), method=method)


def test_a_young_members_strategy_costs_her_budget():
    young = solved(SurrenderGuarantee, age=25, retirement_age=67, wealth=5000)
    budget = young.simulate(20_000, measure="pricing", over_time=False)["budget"]
    assert abs(budget.mean[-1] - 5000 - young.results["human_capital"]) < 4 * budget.mean_error[-1]
    assert young.stats["steps"] < 1500


def test_daily_monitoring_with_no_savings_lies_between_weekly_and_continuous():
    shares = [
        solved(SurrenderGuarantee, wealth=0, horizon=5, monitoring=often).results["fund_share"]
        for often in ("continuous", "daily", "weekly")
    ]
    assert shares == sorted(shares)
    # The gap to continuous monitoring goes with the root of the period.
    assert (shares[2] - shares[0]) / (shares[1] - shares[0]) == pytest.approx(math.sqrt(252 / 52), rel=0.15)


def test_with_no_savings_the_fund_does_not_depend_on_where_the_first_move_of_the_boundary_is_cut_off(monkeypatch):
    def share(shortest):
        monkeypatch.setattr(surplus_equation, "_SHORTEST_PERIOD", shortest)
        fund = _fund.__wrapped__(SurrenderGuarantee(wealth=0, horizon=2, monitoring="continuous"))
        found = fund.solve(Resolution(Grid(nodes=41, steps=12, scheme="bdf2"), 2)).results["fund_share"]
        return found, found / fund.model.without_top_up.value

    (late, late_uncorrected), (early, early_uncorrected) = share(1e-3), share(1e-4)
    assert abs(late - early) < 0.03 * (late_uncorrected - early_uncorrected)


def test_the_papers_saver_takes_one_vector_of_lanes_and_little_work():
    stats = solved(SurrenderGuarantee).stats
    assert (stats["path_nodes"], stats["levels"]) == (16, 4)
    assert stats["work"] < 1e7


def test_no_terminal_weight_is_the_limit_of_a_small_one():
    none, small = (solved(SurrenderGuarantee, terminal_weight=own, monitoring=1) for own in (0, 1e-15))
    assert none.results["fund_share"] == pytest.approx(small.results["fund_share"], abs=1e-4)


def test_thinned_dates_are_within_their_error_of_all_dates(monkeypatch):
    def shares():
        floor = CapitalGuarantee(monitoring="weekly", horizon=13, income=40_000)
        fund = _fund.__wrapped__(SurrenderGuarantee(monitoring="monthly", horizon=8))
        grid = Resolution(Grid(nodes=41, steps=12, path_nodes=10, scheme="bdf2"), 3)
        return [pdesolve.solve(floor)._answer, fund.solve(grid)]

    thinned = shares()
    monkeypatch.setattr(insured_fund, "_THINNING", 0.0)
    monkeypatch.setattr(accrued_guarantee, "_THINNING", 0.0)
    for few, every in zip(thinned, shares(), strict=True):
        assert 0 < abs(few.results["fund_share"] - every.results["fund_share"]) < few.errors["fund_share"]


@pytest.mark.parametrize("method", ["hjb", "exact"])
def test_merton_on_a_yield_curve(method):
    def rate(t):
        return 0.01 + 0.02 * (t >= 2) + 0.015 * (t >= 6)

    def worth(force):
        kept = lambda t: math.exp(-quad(force, 0, t, points=[2, 6])[0])  # noqa: E731
        return quad(kept, 0, 10, points=[2, 6])[0], kept(10)

    total = 1000 * worth(rate)[0]
    annuity = sum(worth(lambda t: (0.01 + 2 * (rate(t) + (0.12 - rate(t)) ** 2 / 0.24)) / 3))
    found = solved(Merton, method, rate=CURVE, income=1000).results
    assert (found["consumption"], found["stock_amount"]) == pytest.approx(
        (total / annuity, total * 0.11 / 0.12), rel=1e-5
    )


@pytest.mark.parametrize(
    ("model", "params", "methods", "result"),
    [
        (
            CapitalGuarantee,
            {"monitoring": "continuous", "income": 40_000, "wealth": 50_000},
            ("option", "hjb"),
            "fund_share",
        ),
        (RateGuarantee, {"guaranteed_rate": 0.02, "drift": 0.08}, ("exact", "hjb"), "wealth_equivalent"),
    ],
)
def test_two_methods_agree_on_a_yield_curve(model, params, methods, result):
    first, second = (solved(model, method, rate=CURVE, **params) for method in methods)
    assert abs(first.results[result] - second.results[result]) <= first.errors[result] + second.errors[result]


@pytest.mark.parametrize("model", [CapitalGuarantee, SurrenderGuarantee])
def test_the_strategy_costs_its_budget_on_a_yield_curve(model):
    found = solved(model, rate=CURVE, monitoring=1)
    budget = found.simulate(40_000, measure="pricing", over_time=False, steps=60)["budget"]
    assert abs(budget.mean[-1] - found.params["wealth"] - found.results["human_capital"]) < 4 * budget.mean_error[-1]


def test_a_flat_curve_is_its_number_and_a_number_stays_one():
    flat = {"times": [1, 30], "values": [0.08, 0.08], "quote": "zero"}
    assert solved(RateGuarantee, rate=flat).results == pytest.approx(solved(RateGuarantee).results, abs=1e-6)
    assert Merton(rate=0.03).rate == 0.03


def test_a_date_of_birth_and_a_retirement_age_give_the_age_and_the_horizon(tmp_path):
    member = Merton(date_of_birth="1980-02-29", valuation_date="2026-03-01", retirement_age=66, mortality="gompertz")
    assert (member.age, member.horizon) == (46, 20)
    assert member.with_params(retirement_age=70).horizon == 24
    pdesolve.solve(member, method="exact").save(tmp_path / "member.nc")
    assert pdesolve.load(tmp_path / "member.nc").params == member.params


def test_sex_picks_the_table():
    for sex, law in TABLES.items():
        member = Merton(mortality=TABLES, sex="male").with_params(sex=sex)
        assert pdesolve.solve(member, method="exact").results == solved(Merton, "exact", mortality=law).results


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"retirement_age": 67}, "needs an age"),
        ({"retirement_age": 67, "age": 70}, "age is already 70"),
        ({"retirement_age": 67, "age": 40, "horizon": 10}, "Leave one of them out"),
        ({"date_of_birth": "1980-01-01"}, "needs a valuation_date"),
        ({"age": "1980-01-01", "valuation_date": "2026-01-01"}, "age is the date 1980-01-01.*date_of_birth"),
        ({"mortality": TABLES}, 'sex = "female"'),
        ({"income_growth": 0.02}, "one number"),
    ],
)
def test_records_that_do_not_fit_are_refused(params, message):
    with pytest.raises(InputError, match=message):
        Merton(**params)


def test_a_members_file_gives_each_member_her_own_result(tmp_path, capsys):
    (file := tmp_path / "members.csv").write_text(
        "Id,DOB,Gender,Retirement age,Annual salary,Pension pot\n"
        "1,13/06/1996,F,67,40000,10000\n2,01/02/1971,M,65,70000,3e5\n"
    )
    shared = {"valuation_date": "2026-06-13", "mortality": TABLES}
    found = pdesolve.batch("merton", file, params=shared, method="exact", workers=1)["consumption"]
    first = solved(Merton, "exact", age=30, horizon=37, income=40_000, wealth=10_000, mortality=TABLES["female"])
    assert found[0] == pytest.approx(first.results["consumption"])
    assert found[1] > 1.5 * found[0]
    pdesolve.batch("merton", {"Age": [30, 40]}, method="exact", workers=1)
    assert capsys.readouterr().err.count("age has no effect without mortality") == 1


def test_a_salary_in_another_unit_is_asked_about():
    with pytest.raises(InputError, match=r"Monthly salary.*Did you mean 'income'"):
        pdesolve.batch("merton", {"Pot": [1], "Monthly salary": [3000]})


def test_the_last_stock_share_is_the_one_held_up_to_the_horizon():
    shares = solved(CapitalGuarantee, floor=80_000, wealth=80_000).simulate(2000)["stock_share"]
    assert shares.quantiles[-1] == pytest.approx(shares.quantiles[-2], abs=0.01)
    assert np.ptp(shares.quantiles[-1]) > 0.3


def test_time_axes_show_the_age_if_there_is_one():
    aged, ageless = (solved(CapitalGuarantee, **params).plot().axes[0] for params in ({"age": 57}, {}))
    assert [axis.get_xlabel() for axis in aged.child_axes] == ["age"]
    assert not ageless.child_axes
