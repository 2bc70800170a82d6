import json
import pickle
from datetime import date, datetime

import numpy as np
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.cli import main

DATED = {
    "valuation_date": "2025-03-07",
    "maturity": "2025-06-20",
    "exercise": "bermudan",
    "exercise_times": ["14/02/2025", "01/04/2025", "2M"],
    "exercise_from": "2025-01-01",
    "dividends": [["2024-12-01", 5], [date(2025, 5, 6), 2]],
}
IN_YEARS = {
    "maturity": 105 / 365,
    "exercise": "bermudan",
    "exercise_times": [25 / 365, 2 / 12],
    "dividends": [[60 / 365, 2]],
}


def option(**params):
    return pdesolve.problem("american-option", **params)


@pytest.mark.parametrize(
    "maturity",
    [
        "2025-06-20",
        "20 June 2025",
        "6/20/2025",
        20250620,
        45828,
        datetime(2025, 6, 20, 16),
        np.datetime64("2025-06-20"),
    ],
)
@pytest.mark.parametrize("name", ["american-option", "stochastic-strike-put"])
def test_a_maturity_in_the_usual_spellings(name, maturity):
    assert pdesolve.problem(name, valuation_date=date(2025, 3, 7), maturity=maturity).maturity == 105 / 365


def test_the_day_count_holds_for_the_contract_and_its_curves():
    rate = {"times": ["2025-06-20"], "values": [0.99], "quote": "discount"}
    dated = option(valuation_date="2025-03-07", maturity="2025-06-20", day_count="ACT/360", rate=rate)
    assert dated.maturity == 105 / 360 and np.exp(-dated.rate.integral(dated.maturity)) == pytest.approx(0.99)


def test_dates_give_the_price_that_years_give_and_the_notes_say_how():
    dated, plain = (pdesolve.solve(option(**params), tol=1e-4) for params in (DATED, IN_YEARS))
    assert dated.results == plain.results
    assert all(part in dated.stats["notes"][0] for part in ("actual/365 from 2025-03-07", "1 of 2 have passed"))


def test_copies_and_saved_solutions_keep_their_dates(tmp_path):
    dated = option(**DATED)
    pdesolve.solve(dated, tol=1e-4).save(tmp_path / "put.nc")
    for copy in (dated, pickle.loads(pickle.dumps(dated)), pdesolve.load(tmp_path / "put.nc").problem):
        assert copy.params == dated.params == option(**dated.params).params
        later = copy.with_params(spot=90).with_params(valuation_date="2025-03-17")
        assert (later.maturity, later.dividends) == (95 / 365, [(50 / 365, 2)])


def test_flags_problem_files_and_dividend_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paid.csv").write_text(
        "Payment Date;Ex-Date;Amount\n20.12.2024;13.12.2024;5\n20.05.2025;06.05.2025;2,0\n"
    )
    (tmp_path / "put.toml").write_text(
        'problem = "american-option"\n[params]\nvaluation_date = 2025-03-07\nmaturity = 2025-06-20\n'
        'dividends = {file = "paid.csv"}\n'
    )
    flags = ["american-option", "--valuation-date", "20250307", "--maturity", "Jun 20, 2025", "--dividends"]
    for arguments in (["put.toml"], [*flags, "paid.csv"], [*flags, "[[2025-05-06, 2]]"]):
        assert main(["solve", *arguments, "--tol", "1e-3", "--json"]) == 0
        params = json.loads(capsys.readouterr().out)["params"]
        assert (params["maturity"], params["dividends"]) == (105 / 365, [[60 / 365, 2]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"valuation_date": None}, "valuation_date is needed"),
        ({"valuation_date": "03/07/2025"}, "valuation_date: '03/07/2025' could be 2025-03-07 or 2025-07-03"),
        ({"maturity": "2025-03-06"}, "before the valuation_date"),
        ({"maturity": "2025-02-30"}, "maturity: must be a number of years, a tenor such as 3M, or a date"),
        ({"exercise_times": ["04/05/2025"]}, "exercise_times: '04/05/2025' could be"),
        ({"exercise_times": ["2025-07-01"]}, "after the maturity.*maturity is 2025-06-20"),
        ({"day_count": "business/252"}, "Unknown day_count"),
    ],
)
def test_a_bad_date_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        option(**DATED | change)


def test_the_dividends_of_several_stocks_are_not_added_up(tmp_path):
    (tmp_path / "paid.csv").write_text("ticker,time,amount\nABC,0.2,1\nXYZ,0.3,2\n")
    with pytest.raises(InputError, match="several stocks"):
        option(dividends={"file": tmp_path / "paid.csv"})
