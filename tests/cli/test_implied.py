import csv
from datetime import date

import pytest

import pdesolve
from pdesolve.batches.chains.smile import Point, smile_charts
from pdesolve.cli import main

MARKET = ["--spot", "100", "--rate", "5%"]


@pytest.fixture
def implied(tmp_path, monkeypatch, capsys):
    def implied(text, *flags):
        (tmp_path / "quotes.csv").write_text(text)
        status = main(["implied", "quotes.csv", "--workers", "1", *flags])
        printed = capsys.readouterr()
        return status, list(csv.DictReader(printed.out.splitlines())), printed.err

    monkeypatch.chdir(tmp_path)
    return implied


def volatilities(rows):
    return [float(row["implied_volatility"] or "nan") for row in rows]


@pytest.mark.parametrize(
    "quotes",
    [
        "price\n6.09037",
        "Bid,Ask,lastPrice\n6.08037,6.10037,9",
        "mid,bid,ask\n6.09037,1,2",
        "Last,volatility\n6.09037,9",
    ],
)
def test_a_price_or_the_mid_of_bid_and_ask(implied, quotes):
    status, rows, _ = implied(quotes, *MARKET, "--strike", "100", "--maturity", "1Y")
    assert status == 0 and volatilities(rows) == pytest.approx([0.2], abs=1e-6)


def test_each_row_has_a_status_and_the_smile_is_drawn(implied, tmp_path):
    lines = ["100,1,6.08037,6.10037", "60,1,0,0.05", "100,1,7,6", "100,1,0,0", "150,1,20,21", "100,0,1,2", "100,1,x,2"]
    status, rows, _ = implied("\n".join(["strike,maturity,bid,ask", *lines]), *MARKET, "--plot", "smile.svg")
    causes = [
        "ok",
        "warning: There is no bid",
        "from 0 to the ask",
        "no ask",
        "below the least",
        "does not depend",
        "row 8",
    ]
    assert status == 1 and all(cause in row["status"] for cause, row in zip(causes, rows, strict=True))
    assert [bool(row["implied_volatility"]) for row in rows] == [True] * 2 + [False] * 5
    assert "Expiry in 1 year" in (tmp_path / "smile.svg").read_text()


def test_a_chain_with_a_curve_and_dividends(implied, tmp_path):
    (tmp_path / "zero.csv").write_text("Tenor,Zero rate (%)\n1M,3\n1Y,5\n")
    shared = {
        "spot": 100,
        "valuation_date": "2025-03-07",
        "rate": {"file": "zero.csv"},
        "dividends": [["2025-05-06", 2]],
    }
    terms = [
        {"kind": "call", "strike": 95, "maturity": "2025-06-20", "volatility": 0.31},
        {"kind": "put", "strike": 102.5, "maturity": "2025-03-21", "volatility": 0.24},
    ]
    call, put = (pdesolve.solve(pdesolve.problem("american-option", **shared, **t)).results["price"] for t in terms)
    flags = [
        "--spot",
        "100",
        "--valuation-date",
        "2025-03-07",
        "--rate",
        "zero.csv",
        "--dividends",
        "[[2025-05-06, 2]]",
    ]
    status, rows, said = implied(f"symbol,price\nXYZ250620C00095000,{call}\nXYZ250321P00102500,{put}", *flags)
    assert status == 0 and volatilities(rows) == pytest.approx([0.31, 0.24], abs=2e-5)
    assert "zero.csv is read as zero rates" in said


def test_calls_and_puts_side_by_side(implied):
    _, rows, _ = implied("Call,Strike,Put\n10.450584,100,6.09037\n,90,2.47227", *MARKET, "--maturity", "1")
    assert [row["kind"] for row in rows] == ["call", "put", "put"]
    assert volatilities(rows) == pytest.approx([0.2] * 3, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "flags", "messages"),
    [
        ("strike,id\n100,a", [], ["no column gives the price", "--spot", "--maturity", "--rate"]),
        ("strike,maturity,close,bid_1545,ask_1545\n100,1,5,5,6", MARKET, ["--map bid_1545=bid", "--map ask_1545=ask"]),
        ("name,kind,strike,dte,mark\nBTC-28MAR25-120-C,C,120,21,0.01", MARKET, ["quoted in coins"]),
        ("strike,maturity,bid\n100,1,5", MARKET, ["nor a bid and an ask"]),
        ("strike,maturity,price\n100,1,5", [*MARKET, "--volatility", "0.2"], ["what implied finds"]),
        ("strike,maturity,price\n100,1,5", [*MARKET, "--exercise", "bermudan"], ["American or European"]),
        ("strike,maturity,price\n100,1,5", [*MARKET, "--dividends", "[[0.5, -1]]"], ["dividends must be"]),
        ("strike,maturity,price\n100,1,5", [*MARKET, "--plot", "smile.gif"], [".png"]),
    ],
)
def test_what_is_missing_or_wrong_for_all_rows_stops_the_run(implied, text, flags, messages):
    status, rows, said = implied(text, *flags)
    assert (status, rows) == (2, []) and all(message in said for message in messages)


def test_of_many_expiries_the_first_and_last_are_among_those_drawn():
    charts = smile_charts(Point(date(2025, 4, day), "put", 100, 90, 0.2, False) for day in range(30, 0, -1))
    assert len(charts) == 12 and charts[0].title == "Expiry on 2025-04-01 (expiry 1 of 30)"
    assert "2025-04-30" in charts[-1].title
