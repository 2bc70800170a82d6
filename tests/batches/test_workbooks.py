import zipfile
from datetime import datetime

import openpyxl
import pandas
import pytest

import pdesolve
from pdesolve import InputError


class Pot(pdesolve.Problem):
    rate: pdesolve.Curve = pdesolve.parameter(0.0, "interest rate", "per year")
    wealth: float = 1.0
    age: float = 0.0

    @pdesolve.direct_method("exact")
    def exact(self, tol):
        return pdesolve.Answer({"interest": self.wealth * self.rate(0.0)}, {"interest": 0.0})


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(rows, output=None, **options):
    return pdesolve.batch(Pot, rows, output, workers=1, progress=False, **options)


def workbook(rows, **formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for address, number_format in formats.items():
        book.active[address].number_format = number_format
    book.save("in.xlsx")
    return "in.xlsx"


def text_file(text):
    with open("in.csv", "w", encoding="utf-8") as stream:
        stream.write(text)
    return "in.csv"


def written(path="out.xlsx"):
    return list(openpyxl.load_workbook(path).active.iter_rows(min_row=2, values_only=True))


def with_saved_value(path, value, calculated):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            for empty in (b"<v></v>", b"<v />", b"<v/>"):
                content = content.replace(empty, b"<v>%b</v>" % value)
            archive.writestr(name, content.replace(b'fullCalcOnLoad="1"', b"") if calculated else content)
    return path


def test_a_formula_with_no_saved_value_is_refused_by_its_cell():
    result = run(workbook([["rate", "wealth"], [0.01, 2], ["=A2*2", 2], ["=A2", "=B2"]]))
    assert (result.rows, result.failed) == (3, 2)
    assert "cell A3 holds the formula '=A2*2' with no saved value" in result["status"][1]
    with pytest.raises(InputError, match=r"in\.xlsx, row 3, column 'time': cell A3"):
        Pot(rate={"file": workbook([["time", "rate"], [0, 0.01], ["=A2+1", "=B2"]])})
    with pytest.raises(InputError, match="cell B1"):
        run(workbook([["rate", '="wealth"'], [0.01, 2]]))


def test_a_saved_zero_counts_only_if_it_was_calculated():
    rows = [["rate"], ["=1-1"]]
    assert run(with_saved_value(workbook(rows), b"0", calculated=True)).failed == 0
    assert run(with_saved_value(workbook(rows), b"0", calculated=False)).failed == 1


@pytest.mark.parametrize("heading", ["rate", "rate (%)"])
@pytest.mark.parametrize("output", ["out.csv", "out.xlsx"])
def test_percent_formats_are_read_as_shown_and_survive_a_round_trip(heading, output):
    formats = {"A2": "0.00%", "A3": '0.00" %"', "A4": "0\\%", "A5": '0 "bp"'}
    first = run(workbook([[heading], [0.05], [5], [5], [500]], **formats), output)
    again = run(output, keep=["interest", "interest_error"])
    assert first["interest"].tolist() == again["solved_interest"].tolist() == [0.05] * 4


def test_text_in_gives_numbers_and_dates_in_a_workbook():
    text = "007;2,5%;1.234,5;31.01.2020;2024-05-06 12:30;01/02/2020\n12;0,03;7;01.02.2021;;\n"
    run(text_file("id;rate;fee;joined;left;unclear\n" + text), "out.xlsx")
    assert [row[:6] for row in written()] == [
        ("007", 0.025, 1234.5, datetime(2020, 1, 31), datetime(2024, 5, 6, 12, 30), "01/02/2020"),
        ("12", 0.03, 7, datetime(2021, 2, 1), None, None),
    ]


def test_dates_and_text_in_a_workbook_or_a_frame_stay_so():
    row = ("123", 0.01, datetime(2020, 1, 31), datetime(2020, 1, 31, 9, 15))
    header = ["id", "rate", "joined", "seen"]
    for rows in (workbook([header, row]), pandas.DataFrame([row], columns=header)):
        run(rows, "out.xlsx")
        assert written()[0][:4] == row


def test_what_a_workbook_cannot_hold_is_remarked_on():
    result = run(text_file(f"note,rate\na\uffffb,0.01\n{'x' * 40_000},0.01\nfine,0.01\n"), "out.xlsx")
    assert [row[0] for row in written()] == ["ab", "x" * 32_767, "fine"]
    assert "lost characters" in result["remarks"][0] and "cut to 32,767" in result["remarks"][1]
    assert not result["remarks"][2]


@pytest.mark.parametrize(
    ("last", "status"),
    [
        ("Total,137,600", "failed: this row is a total"),
        ("I alt,46,600\nSource: payroll,,", "failed: this row is a total"),
        ("Jumla,137,600", "warning: This row looks like a total"),
        ("Jumla,46,600", "warning: This row looks like a total"),
        ("Total,,", "failed: "),
        ("Sum Yee,46,70", "warning: "),
        ("Di,46,70", "ok"),
    ],
)
def test_a_closing_total_is_never_ok(last, status):
    result = run(text_file(f"name,age,wealth\nAl,45,100\nBo,50,200\nCy,42,300\n{last}\n"))
    assert result["status"][:3].tolist() == ["ok"] * 3 and result["status"][3].startswith(status)


def test_a_ladder_is_no_total():
    assert run({"name": ["a", "b", "c"], "wealth": [100, 200, 300]}).warned == 0
    assert run({"age": [10, 20, 30], "wealth": [100, 200, 300]}).warned == 0
