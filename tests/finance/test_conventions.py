import math
from datetime import date

import numpy as np
import openpyxl
import pytest
import QuantLib as ql

import pdesolve
from pdesolve import InputError
from pdesolve.finance.curves import as_curve

TODAY = ql.Date(15, 1, 2025)
MONTHS = [1, 3, 6, 12, 24, 36, 60, 120, 360]
# The US Treasury's par yields for 8 December 2023.
RATES = [0.0554, 0.0544, 0.0539, 0.0513, 0.0471, 0.0445, 0.0424, 0.0423, 0.0431]
DATES = [TODAY + ql.Period(months, ql.Months) for months in MONTHS]
DATED = {"times": [day.ISO() for day in DATES], "valuation_date": "2025-01-15"}
PROBES = np.array([0.01, 0.1, 0.4, 0.9, 1.7, 4.2, 9.9, 25, 40])
# Made-up figures in the US Treasury's layout.
TREASURY = (
    'Date,"1 Mo","1.5 Month","6 Mo","1 Yr","10 Yr"\n03/07/2025,0.05,,0.09,0.20,0.90\n03/06/2025,4.4,4.3,N/A,4.1,4.25\n'
)


@pytest.fixture
def saved(tmp_path):
    def save(text, **keys):
        (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
        return {"file": str(tmp_path / "curve.csv"), **keys}

    return save


def option(**params):
    return pdesolve.problem("american-option", exercise="european", **params)


def assert_discounts_as(curve, theirs, within=1e-13):
    theirs.enableExtrapolation()
    np.testing.assert_allclose(np.exp(-curve.integral(PROBES)), [*map(theirs.discount, PROBES)], rtol=within)


@pytest.mark.parametrize(
    ("compounding", "convention"),
    [
        ("continuous", (ql.Continuous, ql.Annual)),
        ("annual", (ql.Compounded, ql.Annual)),
        ("semiannual", (ql.Compounded, ql.Semiannual)),
    ],
)
def test_zero_rates_and_discount_factors_agree_with_quantlib(compounding, convention):
    count = ql.Actual365Fixed()
    factors = [
        ql.InterestRate(rate, count, *convention).discountFactor(TODAY, day)
        for rate, day in zip(RATES, DATES, strict=True)
    ]
    theirs = ql.DiscountCurve([TODAY, *DATES], [1.0, *factors], count)
    assert_discounts_as(as_curve(DATED | {"values": RATES, "quote": "zero", "compounding": compounding}), theirs, 1e-11)
    assert_discounts_as(as_curve(DATED | {"values": factors, "quote": "discount"}), theirs, 1e-11)


@pytest.mark.parametrize(("compounding", "frequency"), [("annual", ql.Annual), ("semiannual", ql.Semiannual)])
def test_par_yields_agree_with_quantlibs_bootstrap(compounding, frequency, monkeypatch):
    monkeypatch.setattr(ql.Settings.instance(), "evaluationDate", TODAY)
    count, helpers = ql.Thirty360(ql.Thirty360.BondBasis), []
    for rate, day in zip(RATES, DATES, strict=True):
        schedule = ql.MakeSchedule(TODAY, day, frequency=frequency, convention=ql.Unadjusted, backwards=True)
        par = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(ql.FixedRateBondHelper(par, 0, 100, schedule, [rate], count, ql.Unadjusted))
    given = {"times": [f"{months}M" for months in MONTHS], "values": RATES, "quote": "par", "compounding": compounding}
    assert_discounts_as(as_curve(given), ql.PiecewiseLogLinearDiscount(TODAY, helpers, count), 1e-9)


def test_flat_continuous_par_yields_are_the_rate_itself():
    curve = as_curve({"times": [1, 2.5, 9], "values": [0.04] * 3, "quote": "par", "compounding": "continuous"})
    assert curve([0, 2, 20]) == pytest.approx(0.04, abs=1e-14)


def test_implied_volatilities_agree_with_quantlib():
    quotes = np.linspace(0.3, 0.22, len(DATES)).tolist()
    curve = as_curve(DATED | {"values": quotes, "quote": "implied", "day_count": "act/360"})
    theirs = ql.BlackVarianceCurve(TODAY, DATES, quotes, ql.Actual360())
    for time in PROBES[:-1]:
        knots = np.array([0, *curve.breaks(time), time])
        assert curve(knots[:-1]) ** 2 @ np.diff(knots) == pytest.approx(theirs.blackVariance(time, 100.0), rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "Time,ZeroRate\n1,0.01\n2,0.03\n",
        "Tenor;Spot rate (%)\n12M;1,0\n2 Yr;3,0\n",
        "Maturity (months),zero\n24,3%\n12,1%\n",
        f"t,Discount Factor\n0,1\n1,0.99\n2,{math.exp(-0.06)}\n",
        f"Term,Maturity date,DF\n1Y,2026-01-15,0.99\n2Y,2027-01-15,{math.exp(-0.06)}\n",
        f'Maturity,"Zero rate (%, annually compounded)"\n1,1\n2,{100 * math.expm1(0.03)}\n',
        f"With semi-annual compounding\nMaturity,Zero yield\n1,0.01\n2,{2 * math.expm1(0.015)}\n",
    ],
)
def test_headings_set_the_quote_and_the_output_says_so(saved, text):
    found, flat = (pdesolve.solve(option(rate=rate, maturity=2)) for rate in (saved(text), 0.03))
    assert found.results["price"] == pytest.approx(flat.results["price"], abs=2e-4)
    assert found.problem.rate.integral(2.0) == pytest.approx(0.06, abs=1e-14)
    assert "curve.csv is read as" in found.stats["notes"][0] and "flat forward rates" in found.stats["notes"][0]


def test_implied_volatilities_give_the_price_at_their_maturity(saved):
    put = pdesolve.solve(option(volatility=saved("Maturity,Implied Volatility\n0.5,0.2\n1,0.3\n")))
    assert put.results["price"] == pytest.approx(9.354197, abs=1e-4)


@pytest.mark.parametrize(
    ("problem", "name", "text"),
    [
        ("american-option", "rate", "time,rate\n1,0.01\n2,0.03\n"),
        ("american-option", "rate", "time,Risk-free rate\n1,0.01\n2,0.03\n"),
        ("american-option", "rate", "1,0.01\n2,0.03\n"),
        ("american-option", "rate", "Jahr;Zins\n0;0,01\n2;0,03\n"),
        ("american-option", "dividend_yield", "time,yield\n1,0.01\n2,0.03\n"),
        ("american-option", "volatility", "t,vol\n1,0.01\n2,0.03\n"),
        ("american-option", "strike", "maturity,spot\n1,0.01\n2,0.03\n"),
        ("merton", "discount", "time,discount\n1,0.01\n2,0.03\n"),
    ],
)
def test_files_of_instantaneous_values_stay_so(saved, problem, name, text):
    assert getattr(pdesolve.problem(problem, **{name: saved(text)}), name)([0, 1.9, 2]).tolist() == [0.01, 0.01, 0.03]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Term,Rate\n0,0.5\n2,0.7\n10,3.5\n", {}, 'quote = "zero"'),
        ("time,yield\n1,0.01\n2,0.03\n", {}, "Give its quote"),
        ("time,rate (annual compounding)\n0,0.01\n", {}, "Give its quote"),
        ("time,income (semi-annual)\n0,0.01\n", {}, "unit 'semi-annual' is not understood"),
        ("time,value\n1,0.97\n2,0.93\n", {}, "Give its quote"),
        ("Term,A,B\n1,0.01,0.02\n", {"column": "B"}, 'column = "B", quote = "zero"'),
        ("3M,0.01\n2Y,0.03\n", {}, "Give its quote"),
        ("Zero curve\ntime,rate\n1,0.01\n2,0.03\n", {}, "Give its quote"),
        ("Date,5 YR,10 YR\n2025-03-07,1.5,1.9\n", {}, "Give its quote"),
        ("Date,1 Mo,1 Yr\n2025-03-07,0.0554,0.0513\n", {}, "Give its quote"),
        ("time,rate\n0,0.5\n2,0.7\n10,3.5\n", {}, r"row 4, column 'rate': 3.5 .* add \(%\)"),
        ("Term,Zero\n1,0.1\n2,0.7\n", {}, "row 3, column 'Zero': 0.7 could be a fraction or a percentage"),
        ("Term,Par yield\n1,0.01\n", {}, 'compounding = "annual"'),
        ("Term,Zero rate (annual)\n1,0.01\n", {}, 'compounding = "annual"'),
        ("Term,Zero rate,Compounding\n1,0.01,quarterly\n", {}, "continuous, annual or semiannual"),
        ("Term,DF\n1,97\n", {}, "row 2, column 'DF': 97 is no discount factor"),
        ("Term,DF\n0,0.99\n1,0.9\n", {}, "for today is 1"),
        ("Term,Rate\n1,0.01\n2,0.03\n", {"quote": "discount"}, "row 2, column 'Rate': 0.01 needs a forward rate"),
        ("Term,Implied vol\n1,0.2\n", {}, "implied volatilities, which rate cannot be"),
        ("Term,Zero\n1,0.01\n", {"shape": "linear"}, "has no shape"),
        ("Term,Zero\n1,0.01\n", {"quote": "zeros"}, "Did you mean 'zero'"),
        ("Date,Zero\n2026-01-15,0.01\n", {}, "valuation_date is needed"),
        ("Date,Zero\n2026-01-15,0.01\n", {"valuation_date": "2026-02-01"}, "row 2, .* must lie ahead"),
        ("Date,Zero\n01/02/2026,0.01\n", {}, "row 2, column 'Date': '01/02/2026' could be"),
        ("Term,Zero\n1Y,0.01\n2027-01-15,0.02\n", {}, "row 3, .* mixed"),
        (TREASURY, {"valuation_date": "2025-04-01"}, "from 2025-03-06 to 2025-03-07, and none for 2025-04-01"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(saved, text, keys, message):
    with pytest.raises(InputError, match=f"^rate: .*{message}"):
        option(rate=saved(text, **keys))


def test_instantaneous_rates_may_be_compounded(saved):
    rate = option(rate=saved("time,rate (annual compounding)\n0,0.04\n", quote="instantaneous")).rate
    assert rate(0.5) == pytest.approx(math.log(1.04), rel=1e-14)


def test_a_falling_total_variance_is_refused(saved):
    with pytest.raises(InputError, match=r"row 3, column 'IV': 0\.1 has less total variance"):
        option(volatility=saved("Expiry,IV\n1,0.3\n2,0.1\n"))


def test_a_file_with_no_header_keeps_its_first_tenor(saved):
    assert option(rate=saved("3M,0.01\n2Y,0.03\n", quote="zero")).params["rate"]["times"] == [0.25, 2]


def test_the_treasury_layout_is_in_percent_however_small(saved):
    latest = option(rate=saved(TREASURY))
    assert latest.params["rate"] == {
        "times": [1 / 12, 0.5, 1, 10],
        "values": [0.0005, 0.0009, 0.002, 0.009],
        "quote": "par",
        "compounding": "semiannual",
    }
    assert "the row for 2025-03-07" in latest.rate.reading
    earlier = option(rate=saved(TREASURY, valuation_date=date(2025, 3, 6)))
    assert earlier.params["rate"]["values"] == [0.044, 0.043, 0.041, 0.0425]


def test_the_eiopa_layout(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["31-12-2021"])
    for name, shift in (("RFR_spot_no_VA", 0), ("RFR_spot_with_VA", 0.01)):
        sheet = book.create_sheet(name)
        rows = [[], ["Main menu", "Euro", "Denmark"], [None, "EUR_31_12_2021_SWP", "DK_31_12_2021_SWP"]]
        rows += [["Coupon_freq", 1, 1], ["LLP", 20, 20], ["UFR", 3.6, 3.6], ["CRA", 10, 11], ["VA"]]
        for row in [*rows, [1, -0.005 + shift, 0.01 + shift], [2, -0.004 + shift, 0.02 + shift]]:
            sheet.append([None, *row])
    book.save(path := tmp_path / "eiopa.xlsx")
    with pytest.raises(InputError, match='column = "Euro"'):
        option(rate={"file": path})
    danish = option(rate={"file": path, "column": "denmark"}, maturity=3).rate
    assert math.exp(danish.integral(2.0)) == pytest.approx(1.02**2, rel=1e-14)
    assert all(part in danish.reading for part in ("Denmark on 2021-12-31", "RFR_spot_no_VA", "carried on to 3"))
    adjusted = option(rate={"file": path, "column": "Euro", "sheet": "RFR_spot_with_VA"}).rate
    assert math.exp(adjusted.integral(1.0)) == pytest.approx(1.005, rel=1e-14)


class Loan(pdesolve.Problem):
    rate: pdesolve.Curve = pdesolve.parameter(0.0, "interest rate", "per year")
    valuation_date: date | None = None

    @pdesolve.direct_method("exact")
    def exact(self, tol):
        return pdesolve.Answer({"interest": self.rate.integral(1.0)}, {"interest": 0.0})


def test_a_problem_hands_down_its_valuation_date(saved):
    rate = saved("Date,Discount factor\n15/01/2026,0.9\n01/02/2027,0.8\n")
    loan = Loan(rate=rate, valuation_date="2025-01-15")
    assert loan.rate.integral(1.0) == pytest.approx(-math.log(0.9))
    assert loan.with_params(valuation_date="2025-11-03").rate.integral(0.2) == pytest.approx(-math.log(0.9))
    assert Loan(**loan.params) == loan
    rows = pdesolve.batch(Loan, {"valuation_date": ["2025-01-15"]}, params={"rate": rate}, workers=1, progress=False)
    assert rows["interest"] == pytest.approx(-math.log(0.9))
    with pytest.raises(InputError, match="from 2025-01-01, and the problem actual/365 from 2025-01-15"):
        Loan(rate=rate | {"valuation_date": "2025-01-01"}, valuation_date="2025-01-15")
    assert Loan(rate=saved(TREASURY), valuation_date="2025-03-06").params["rate"]["values"][0] == 0.044


def test_a_batch_refuses_a_shared_curve_once(saved):
    with pytest.raises(InputError, match="Give its quote"):
        pdesolve.batch("american-option", {"spot": [90]}, params={"rate": saved("Term,Rate\n1,0.01\n")})


def test_a_quoted_curve_is_saved_with_its_conventions(saved, tmp_path):
    solution = pdesolve.solve(option(rate=saved(TREASURY), volatility=DATED | {"values": RATES, "quote": "implied"}))
    solution.save(tmp_path / "put.nc")
    loaded = pdesolve.load(tmp_path / "put.nc")
    assert loaded.problem == solution.problem and loaded.stats["notes"] == solution.stats["notes"]
