import csv
import re
import shlex
from datetime import date

import openpyxl
import pandas
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.cli import main

QUICK = {"progress": False, "workers": 1, "method": "integral", "results": "price"}
TODAY = {"valuation_date": "2025-03-07"}
CALL = {"kind": "call", "spot": 100, "strike": 100, "maturity": 30 / 365, "rate": 0.05, "volatility": 0.3}


def expected(**changes):
    return pytest.approx(pdesolve.price_options(**CALL | changes, method="integral", tol=1e-8).price, abs=1e-9)


@pytest.fixture
def price(tmp_path):
    def price(text, **options):
        (tmp_path / "chain.csv").write_text(text, encoding="utf-8")
        return pdesolve.batch("american-option", tmp_path / "chain.csv", **QUICK | options)

    return price


@pytest.mark.parametrize(
    ("text", "params"),
    [
        ("cp_flag,days_to_expiry,volatility\nC,30,0.3", {}),
        ("OptionType,dte,mark_iv,UNDERLYING_LAST,dividend_rate\nCall,30,30.0,100,0", {}),
        ("right,expirationDate,impliedVolatility,StrikePrice\nCALL,2025-04-06,0.3,100", TODAY),
        (f"Type,expiry_time,Implied vol (%)\nc,{30 / 365},30", {}),
        ("kind,expiration_timestamp,iv\ncall,1743969600000,0.3", TODAY),
        ("is_call,Maturity (days),IV\nTRUE,30,30%", {}),
        ("kind,maturity,volatility\ncall,30D,0.3", {}),
        ("kind,maturity,valuation_date,volatility\ncall,45753,45723,0.3", {}),
        ("kind,Expiry (dd/mm/yyyy),volatility\ncall,06/04/2025,0.3", TODAY),
        ("date,exdate,cp_flag,best_bid,impl_volatility\n20250307,20250406,C,3.5,0.3", {}),
        ("kind,quote_date,expiration,dte,iv\ncall,2025-03-07 16:00,6 Apr 2025,29,0.3", {}),
        ("kind,expiration,iv\ncall,1743969600,0.3", TODAY),
        (f"kind,Maturity (trading days),iv\ncall,{252 * 30 / 365},0.3", {}),
        ("kind,expiration,dte,iv\ncall,6 Apr 2025,30,0.3", {}),
        ("Ticker,iv\nO:XYZ250406C00100000,0.3", TODAY | {"spot": 100}),
        ("Ticker,iv,Underlying\nXYZ   250406C00100000,0.3,100", TODAY),
        ("Valuation date: 7 March 2025\nkind,maturity,volatility\ncall,2025-04-06,0.3", {}),
    ],
)
def test_the_usual_headings_are_read(price, text, params):
    assert price(text, params=params)["price"][0] == expected()


def test_a_title_may_give_the_spot(price):
    assert price("Spot: 90\ncp_flag,dte,iv\nC,30,0.3")["price"][0] == expected(spot=90)


def test_a_time_of_one_is_a_year(price):
    assert price("kind,expiry_time,iv\ncall,1,0.3")["price"][0] == expected(maturity=1)


def test_what_was_read_is_listed(price, capsys):
    price("cp_flag,dte,mark_iv,desk\nC,30,30,a", progress=True)
    assert "kind ('cp_flag'), maturity ('dte', days, 365 to a year), volatility ('mark_iv', percent)" in (
        capsys.readouterr().err
    )


def test_the_column_settles_day_and_month_however_late(price):
    rows = "maturity\n" + "06/04/2025\n" * 400
    assert price(rows + "25/04/2025\n", params=TODAY)["price"][0] == expected(kind="put", volatility=0.2)
    with pytest.raises(InputError, match=r"chain.csv, row 2, column 'maturity': '06/04/2025' could be"):
        price(rows, params=TODAY)
    with pytest.raises(InputError, match=r"row 403, column 'maturity': '04/26/2025' has its day and month in another"):
        price(rows + "25/04/2025\n04/26/2025\n", params=TODAY)


def test_a_bad_date_fails_its_row_alone(price):
    result = price("expiry\n2025-04-06\n2025-03-06\n2025-02-30\n2025-05-01\n", params=TODAY)
    assert result.failed == 2 and "before the valuation_date" in result["status"][1] and "row 4" in result["status"][2]


def test_dated_dividends_count_from_each_rows_own_day(price):
    shared = {"dividends": [["2025-03-20", 5]], "maturity": "2025-06-20"}
    text, settings = "quote_date,spot\n2025-03-07,100\n2025-03-21,100", {"params": shared, "method": "pde", "tol": 1e-4}
    result = price(text, **settings, results=None)
    in_years = [{"maturity": 105 / 365, "dividends": [[13 / 365, 5]]}, {"maturity": 91 / 365}]
    singly = [pdesolve.solve(pdesolve.problem("american-option", **params), tol=1e-4) for params in in_years]
    assert result["price"].tolist() == [solution.results["price"] for solution in singly]
    market = {"spot": 100, "strike": 100, "rate": 0.05, "volatility": 0.2, "tol": 1e-4}
    as_books = [float(pdesolve.price_options(**market, **params).price) for params in in_years]
    assert price(text, **settings)["price"].tolist() == as_books


SIDE_BY_SIDE = [
    'XYZ Corp,Last: 100,Change: 1\n"Date: March 7, 2025 at 4:15 PM EST",Bid: 99,Ask: 101\n'
    "Expiration Date,Calls,Bid,Ask,IV,Strike,Puts,Bid,Ask,IV\n"
    "Sun Apr 06 2025,XYZ250406C00100000,1,2,0.3,100,XYZ250406P00100000,1,2,0.4",
    "[UNDERLYING_LAST], [DTE], [C_BID], [C_IV], [STRIKE], [P_BID], [P_IV]\n100, 30, 1, 0.3, 100, 1, 0.4",
    "spot,dte,Call IV (%),strike,Put IV (%)\n100,30,30,100,40",
    "spot,dte,ivCall,strike,ivPut\n100,30,0.3,100,0.4",
    "CALLS,,,,PUTS\nIV,BID,spot,dte,STRIKE,BID,IV\n30,1,100,30,100,1,40",
    "Type,IV,spot,dte,Strike,Type.1,IV.1\nPut,0.4,100,30,100,Call,0.3",
]


@pytest.mark.parametrize("text", SIDE_BY_SIDE)
def test_calls_and_puts_side_by_side_get_a_row_each(price, text):
    both = price(text)
    assert both["kind"].tolist() == ["call", "put"]
    assert both["price"] == expected(kind=["call", "put"], volatility=[0.3, 0.4])
    assert price(text, params={"kind": "P"})["price"].tolist() == [both["price"][1]]


def test_a_frame_is_read_as_a_file_is():
    frame = pandas.DataFrame({"expiry": pandas.to_datetime(["2025-04-06"]), "call_iv": 0.3, "put_iv": 0.4, "S": 100})
    result = pdesolve.batch("american-option", frame, params=TODAY, columns={"S": "spot"}, **QUICK)
    assert result["price"] == expected(kind=["call", "put"], volatility=[0.3, 0.4])


def test_a_workbook_keeps_its_dates(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Maturity", "Call/Put", "IV"], [date(2025, 4, 6), "C", 0.3]):
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    pdesolve.batch("american-option", tmp_path / "in.xlsx", tmp_path / "out.xlsx", params=TODAY, **QUICK)
    row = [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]]
    assert row[0].date() == date(2025, 4, 6) and row[3] == expected()


def test_index_options_are_european_and_placeholders_are_doubted(price):
    result = price(
        "symbol,iv\nSPXW250406P00120000,0.3\nXYZ250406P00120000,0.3\nXYZ250406P00120000,0", params=TODAY | {"spot": 100}
    )
    assert result["price"][:2] == expected(kind="put", strike=120, exercise=["european", "american"])
    assert result["status"][2].startswith("warning: The volatility is 0")


@pytest.mark.parametrize(
    ("text", "params", "message"),
    [
        ("spot,Seite\n100,Call", {}, "'Seite'.*--map Seite=kind"),
        ("spot,Verfall\n100,20.06.2025", {}, "--map Verfall=maturity"),
        ("spot,Exp. Date\n100,JUN25", {}, "seems to hold expiries"),
        ("spot,cp_flag\n100,-1", {}, "Did you mean 'kind'"),
        ("spot,Laufzeit\n100,3M", {}, "--map Laufzeit=maturity"),
        ("spot,business_days_left\n100,21", {}, "--map business_days_left=maturity"),
        ("spot,Ausübung\n100,European", {}, "=exercise"),
        ("spot,bid_iv\n100,0.3", {}, "--map bid_iv=volatility"),
        ("strike,index_price\n100,90", {}, "--map index_price=spot"),
        ("spot,expiry\n100,30", {}, r'could be years or days.*--map "expiry=maturity \(days\)"'),
        ("spot,risk_free_rate\n100,0.5", {}, "fractions or percentages"),
        ("spot,strike_price\n100,95000", {}, "thousandths"),
        ("spot,instrument\n100,BTC-28MAR25-80000-C", {}, "not by OCC symbols"),
        ("spot,id\n100,XYZ250406C00100000\n100,a\n100,b", {}, "not by OCC symbols alone"),
        ("spot,cp_flag\n100,C", {"kind": "put"}, "given for all rows, but this column has other values"),
        ("spot,dte\n100,30\n100,60", {"maturity": 1}, "given for all rows, but this column has other values"),
        ("symbol\nXYZ250406C00100000", TODAY, "Give --spot"),
        ("Trade date,expiry\n2025-03-07,2025-04-06", {}, '--valuation-date, or .*--map "Trade date=valuation_date"'),
    ],
)
def test_a_term_is_not_left_at_its_default_beside_a_column_that_may_hold_it(price, text, params, message):
    with pytest.raises(InputError, match=message):
        price(text, params=params)


@pytest.mark.parametrize(
    ("text", "params"),
    [
        ("spot,maturity,dte,expiry\n100,1,30,2025-04-06", {}),
        ("spot,dte,mark_iv,underlying\n100,30,0.9,XYZ", {"maturity": 1, "volatility": 0.2}),
        ("spot,valuation_date,day_count,Trade date,Value date\n100,01/02/2025,BUS/252,2025-01-02,2025-01-04", {}),
        ("spot,call_price,put_price,Volume,P&L\n100,10.4,6.1,7,-2", {}),
        ("spot,kind,Call bid,Put bid\n100,put,10.4,6.1", {}),
    ],
)
def test_a_books_own_columns_stay_its_own(price, text, params):
    assert price(text, params=params)["price"].round(4).tolist() == [6.0904]


def test_all_doubts_come_at_once_and_their_remedies_work(tmp_path, capsys):
    (tmp_path / "book.csv").write_text("Seite,Vol,K,Days left,r\nCall,0.3,100,30,0.05\n")
    command = ["batch", "american-option", str(tmp_path / "book.csv"), "--method", "integral", "--workers", "1"]
    assert main(command) == 2
    remedies = re.findall(r'Add (--map (?:"[^"]*"|\S+\w))', capsys.readouterr().err)
    assert len(remedies) == 5 and main([*command, *shlex.split(" ".join(remedies))]) == 0
    assert float(next(csv.DictReader(capsys.readouterr().out.splitlines()))["price"]) == expected()


def test_a_mapping_comes_first_and_may_give_a_unit(price):
    columns = {"Tage": "maturity (days)", "ask vol": "volatility", "4": "strike (thousandths)", "Art": "kind"}
    assert price("volatility,Tage,Ask Vol,,Art\n0.9,30,0.3,100000,CE", columns=columns)["price"][0] == expected()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--map", "Vol"], "write HEADING=parameter"),
        (["--map", "Vola=volatility"], "Unknown column to map"),
        (["--map", "Vol=volatilty"], "Did you mean 'volatility'"),
        (["--map", "Vol=rate", "--map", "spot=rate"], "both mapped to rate"),
        (["--map", "Vol=rate", "--map", "Vol=spot"], "to both rate and spot"),
        (["--map", "Vol=rate", "--keep", "Vol"], "both kept and mapped"),
    ],
)
def test_a_bad_mapping_is_refused(tmp_path, capsys, flags, message):
    (tmp_path / "book.csv").write_text("spot,Vol\n100,0.3\n")
    assert main(["batch", "american-option", str(tmp_path / "book.csv"), *flags]) == 2
    assert message in capsys.readouterr().err
