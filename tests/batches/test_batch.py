import csv
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.batches import dispatch
from pdesolve.batches.job import Job
from pdesolve.cli import main

MODEL = Path(__file__).parents[1] / "files" / "perpetuity.py"
QUIET = {"progress": False, "workers": 1}


def read(path, **options):
    with open(path, newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream, **options))


@pytest.fixture
def price(tmp_path):
    def price(text, **options):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return pdesolve.batch("american-option", tmp_path / "book.csv", **{"tol": 1e-3, **QUIET, **options})

    return price


def test_a_european_book_prices_in_one_command(tmp_path):
    draw = np.random.default_rng(1)
    spots, rates = draw.uniform(800, 1200, 2500).round(2), draw.integers(5, 99, 2500)
    lines = ["Optionen, Stand März;;;;;", ";;;;;", "Händler; KIND ;Spot;Strike;Rate;Volatility (%)"]
    for row, (spot, rate) in enumerate(zip(spots, rates, strict=True)):
        shown = f"{spot:,.2f}".translate(str.maketrans(",.", ".,"))
        lines.append(f"Müller {row};Put;{shown};1.000;{rate // 10},{rate % 10}%;22,5")
    (tmp_path / "book.csv").write_bytes("\r\n".join(lines).encode("cp1252"))
    command = ["batch", "american-option", str(tmp_path / "book.csv"), "--tol", "1e-3", "--workers", "2"]
    assert main([*command, "-o", str(tmp_path / "out.csv")]) == 0
    rows = read(tmp_path / "out.csv")
    terms = {"strike": 1000, "maturity": 1, "volatility": 0.225, "tol": 1e-3, "greeks": True}
    book = pdesolve.price_options(spot=spots, rate=rates / 1000, **terms)
    assert list(rows[0])[:8] == ["Händler", "KIND", "Spot", "Strike", "Rate", "Volatility (%)", "price", "price_error"]
    assert [row["Händler"] for row in rows] == [f"Müller {row}" for row in range(2500)]
    assert [(float(row["price"]), float(row["delta"])) for row in rows] == list(
        zip(book.price, book.delta, strict=True)
    )
    assert (rows[0]["Strike"], rows[0]["Volatility (%)"], float(rows[0]["Spot"])) == ("1000", "22.5", spots[0])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.csv"]


def test_only_other_options_are_solved_one_by_one(price, singly, tmp_path):
    (tmp_path / "rates.csv").write_text("time,rate\n0,5%\n0.5,3%\n")
    result = price(
        "kind,rate,exercise,exercise_per_year,dividends\nP,5%,American,,\nC,5%,european,,[]\nput,5%,bermudan,4,\n"
        'call,5%,american,,"[[0.5, 3]]"\nput,rates.csv,american,,\n'
    )
    others = [
        {"exercise": "bermudan", "exercise_per_year": 4},
        {"kind": "call", "dividends": [[0.5, 3]]},
        {"rate": {"times": [0, 0.5], "values": [0.05, 0.03]}},
    ]
    expected = [pdesolve.solve(pdesolve.problem("american-option", **p), tol=1e-3).results["price"] for p in others]
    assert len(singly) == 3 and list(result["price"][2:]) == expected
    assert np.all(np.abs(result["price"][:2] - [6.09037, 10.45058]) <= result["price_error"][:2] + 1e-5)


@pytest.fixture
def singly(monkeypatch):
    """The parameters of the rows that are solved one by one."""
    rows, solve_one = [], Job._solve_one
    monkeypatch.setattr(Job, "_solve_one", lambda job, *row: rows.append(row[1]) or solve_one(job, *row))
    return rows


def test_options_under_shared_curves_and_dividends_go_as_a_book(price, singly):
    zero = {"times": ["3M", "1Y"], "values": [0.02, 0.04], "quote": "zero"}
    shared = {"rate": zero, "dividends": [["2025-09-01", 3]], "valuation_date": "2025-03-07"}
    text = "kind,maturity,rate,valuation_date\nP,0.75,,\nC,2,,\nP,0.75,1%,\nC,0.75,,2025-10-01\nP,-1,,\n"
    own = [{}, {"kind": "call", "maturity": 2}, {"rate": 0.01}, {"kind": "call", "valuation_date": "2025-10-01"}]
    result = price(text, params=shared, results=["price", "delta"], tol=1e-4)
    assert [row["maturity"] for row in singly] == [-1] and [place for place, _ in result.failures] == [4]
    for row, terms in enumerate(own):
        alone = pdesolve.solve(pdesolve.problem("american-option", **shared | {"maturity": 0.75} | terms))
        assert abs(result["price"][row] - alone.results["price"]) <= result["price_error"][row] + alone.errors["price"]
        assert result["remarks"][row] and result["remarks"][row] in " ".join(alone.stats["notes"])
    assert ["carried on to 2" in remark for remark in result["remarks"][:2]] == [False, True]


def test_a_market_that_is_refused_fails_each_row(price):
    result = price("spot\n90\n100\n", params={"proportional_dividends": [[0.5, 3]]}, results="price")
    assert result.failed == 2 and "a share must be below 1" in result["status"][0]


def test_options_under_dividends_keep_all_their_results_unless_results_are_named(price):
    assert price("spot\n90\n", params={"dividends": [[0.5, 0.5]]})["european_price"][0] > 0


def test_each_bad_row_gets_its_own_status(price):
    result = price(
        "spot,kind,volatility,dividend_yield,desk\n100,put,0.2,0,a\n100,put,20,0,b\nabc,put,0.2,0,c\n,put,0.2,0,d\n"
        "100,putt,0.2,0,e\n1,000,put,0.2,0,\n100,put,0.2,,g\n100,put,0.2,0\n"
    )
    causes = ["Did you mean 20%", "row 4, column 'spot': 'abc'", "row 5, column 'spot': the cell is empty"]
    causes += ["Did you mean 'put'", "row 7: there are 6 cells"]
    for status, cause in zip(result["status"][1:6], causes, strict=True):
        assert status.startswith("failed: ") and cause in status
    assert result.failed == 5 and np.isnan(result["price"][1:6]).all()
    assert result["price"][0] == result["price"][6] == result["price"][7]
    assert "taken as 0" in result["remarks"][6] and "fewer cells" in result["remarks"][7]


@pytest.mark.parametrize(
    ("heading", "meant"),
    [
        ("volatilty", "volatility"),
        ("Vol", "volatility"),
        ("sigma", "volatility"),
        ("rtae", "rate"),
        ("Interest rate", "rate"),
        ("Strik", "strike"),
        ("Term", "maturity"),
        ("Type", "kind"),
        ("div_yield", "dividend_yield"),
    ],
)
def test_a_misspelt_column_is_not_replaced_by_a_default(price, heading, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        price(f"spot,{heading}\n100,0.3\n")
    assert price(f"spot,{heading}\n100,0.3\n", keep=[heading])[heading] == ["0.3"]


def test_the_users_columns_keep_their_names_and_text(price):
    result = price("id,date,price,Status,spot,name\n007,2026-01-31,6.1,open,100,=A1\n", results="price")
    table = result.to_pandas()
    assert list(table)[6:] == ["solved_price", "solved_price_error", "solved_status", "remarks"]
    assert list(table.iloc[0, :6]) == ["007", "2026-01-31", "6.1", "open", 100, "=A1"]


def test_a_cell_comes_before_a_value_for_all_rows(price):
    result = price("spot,strike\n50,\n50,100\n", params={"strike": 80, "volatility": 0.1})
    assert result["price"] == pytest.approx([30, 50])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"volatility": 20}}, "Did you mean 20%"),
        ({"params": {"sopt": 1}}, "Did you mean 'spot'"),
        ({"params": {"kind": "cal"}}, "Did you mean 'call'"),
        ({"params": {"rate": {"file": "none.csv"}}}, "rate: Cannot read"),
        ({"method": "pdf"}, "Did you mean 'pde'"),
        ({"results": ["prise"]}, "Did you mean 'price'"),
        ({"tol": 0}, "tol must be"),
        ({"workers": 0}, "workers must be"),
        ({"output": "out.png"}, r"End the name with \.csv"),
        ({"output": "none/out.csv"}, "folder does not exist"),
        ({"output": "book.csv"}, "is the input too"),
    ],
)
def test_a_mistake_for_all_rows_is_raised_before_any_work(price, monkeypatch, tmp_path, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        price("spot\n100\n", **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["spot\n100\n"]


def test_exit_status_and_printing(tmp_path, capsys):
    (tmp_path / "rates.csv").write_text("rate\n0.04\n0\n")
    assert main(["batch", str(MODEL), str(tmp_path / "rates.csv"), "--income", "2", "--workers", "1"]) == 1
    printed = capsys.readouterr()
    assert printed.out.splitlines()[1] == "0.04,50.0,1e-15,ok,"
    assert "ZeroDivisionError" in printed.err and "Left at their defaults: horizon = 10" in printed.err


def test_rows_from_memory():
    frame = pandas.DataFrame({"Rate (%)": [4, 5], "income": [2.0, np.nan], "who": ["a", "b"]})
    base = pdesolve.problem(str(MODEL), income=3)
    records = [{"rate": 0.04, "income": lambda t: 2 + t}, {"rate": "5%"}]
    for rows in (frame, records, {"rate": np.array([0.06, 0.05]), "horizon": 5}):
        assert pdesolve.batch(base, rows, **QUIET)["worth"] == pytest.approx([50, 60])
    with pytest.raises(InputError, match="one length"):
        pdesolve.batch(base, {"rate": [0.1], "income": [1, 2]}, **QUIET)


@pytest.mark.parametrize(("name", "european"), [("out.xlsx", False), ("out.tsv", False), ("out.csv", True)])
def test_workbook_in_and_each_format_out(tmp_path, name, european):
    book = openpyxl.Workbook()
    for row in (["Who", "Rate"], ["Åse; B", 0.04], ["Bo", "12.5%"], ["Cy", 0]):
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    result = pdesolve.batch(MODEL, tmp_path / "in.xlsx", tmp_path / name, european=european, **QUIET)
    np.testing.assert_array_equal([result["Rate"], result["worth"]], [[0.04, 0.125, 0], [25, 8, np.nan]])
    assert list(result["Who"]) == ["Åse; B", "Bo", "Cy"]


def test_a_row_that_kills_its_process_fails_alone():
    rows = {"rate": np.arange(1, 9) / 100, "mishap": ["no", "doubt", "no", "die", *["no"] * 4]}
    result = pdesolve.batch(MODEL, rows, workers=2, progress=False)
    assert (result.failed, result.warned) == (1, 1) and "died" in result["status"][3]
    np.testing.assert_array_equal(np.delete(result["worth"], 3), np.delete(1 / rows["rate"], 3))


def test_a_script_needs_no_main_guard(tmp_path):
    call = "print(*pdesolve.batch(Perpetuity(income=lambda t: 2 + t), {'rate': [0.04, 0.05]}, workers=2)['worth'])"
    (tmp_path / "script.py").write_text(f"{MODEL.read_text()}\n{call}\n")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120)
    assert done.stdout == "50.0 40.0\n", done.stderr


def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    def peak(rows):
        (tmp_path / "book.csv").write_text("id,spot\n" + "".join(f"{'x' * 200}{row},1\n" for row in range(rows)))
        tracemalloc.start()
        pdesolve.batch(expired, tmp_path / "book.csv", tmp_path / "out.csv", results="price", **QUIET)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    monkeypatch.setattr(dispatch, "CHUNK_ROWS", 500)
    expired = pdesolve.problem("american-option", maturity=0)
    peak(10)
    assert peak(8000) < 1.3 * peak(4000)


def test_a_spreadsheets_day_number_is_a_date_of_birth_before_1980_too():
    options = {"params": {"valuation_date": "2026-12-31", "retirement_age": 65}, "method": "exact"} | QUIET
    counted, dated = (pdesolve.batch("merton", {"DOB": [born]}, **options) for born in ("23221", "1963-07-29"))
    assert counted["consumption"][0] == dated["consumption"][0]


def test_odd_rows_keep_their_places_among_many_plain_ones(tmp_path):
    lines = [f"n{row},{row / 8}" for row in range(600)]
    lines[255:259] = "long,1,2", "empty,", "=bad,x", "-5,1e1"
    (tmp_path / "book.csv").write_text("\r\n".join(["id,spot", *lines]), newline="")
    options = {"params": {"maturity": 0}, "results": "price"} | QUIET
    result = pdesolve.batch("american-option", tmp_path / "book.csv", tmp_path / "out.csv", **options)
    assert [place for place, _ in result.failures] == [255, 256, 257] and "row 259" in result.failures[2][1]
    assert result["id"][256:260].tolist() == ["empty", "'=bad", "-5", "n259"]
    assert result["price"][[254, 258, 599]].tolist() == [100 - 254 / 8, 90, 100 - 599 / 8]
