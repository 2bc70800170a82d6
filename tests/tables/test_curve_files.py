import codecs
import zipfile

import openpyxl
import pytest

import pdesolve
from pdesolve import InputError, tables
from pdesolve.tables import Table

CLEAN = "time,income\n0,40000\n2.5,42500.5\n5,46000\n"
CURVE = ([0, 2.5, 5], [40000, 42500.5, 46000])


def read_curve(path, **options):
    return tables.read_curve(path, **options).days[None][:2]


def saved(tmp_path, content, name="curve.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "curve.xlsx")
    return tmp_path / "curve.xlsx"


FORMS = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": ("Løn i €\n" + CLEAN).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "european": "sep=;\r\nTIME ; Income\r\n0;40.000\r\n2,5;42.500,50\r\n5;46.000\r\n",
    "quoted thousands": 'time,income\n0,"40,000"\n2.5,"42,500.50"\n5,"46,000"\n',
    "title and gaps": "Income, by time\nExported,2026\n\n,\n"
    + CLEAN.replace("\n5", "\n,\n\n5")
    + "\nSource: payroll\n",
    "title that is a name": "Time\n" + CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "no header, decimal commas": "0;40000\n2,5;42500,5\n5;46000\n",
    "foreign header": "Lohn 2026\nZeit;Lohn\n0;40000\n2,5;42500,5\n5;46000\n",
    "aligned": "  time    income\n   0     40000\n   2.5   42500.5\n   5     46000\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators under a plain header": "time,income\n0,40000,\n2.5,42500.5,\n5,46000,\n",
    "pandas index": ",time,income\n0,0,40000\n1,2.5,42500.5\n2,5,46000\n",
    "reversed, with notes": "note,Income (EUR),Time (years)\nlast,46000,5\n,42500.5,2.5\nfirst,40000,0\n",
    "comments": "# time,income\n0,40000\n# a rise\n2.5,42500.5\n5,46000\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_curve(tmp_path, form):
    assert read_curve(saved(tmp_path, FORMS[form])) == CURVE


@pytest.mark.parametrize(
    "text",
    [
        "time,rate\n0,3%\n1,3.1%",
        "time,Rate (% p.a.)\n0,3\n1,3.1",
        "t;rate\nyears;%\n0;3\n1;3,1",
        "t,r bp\n0,300\n1,310",
    ],
)
def test_percentages_in_cells_headings_or_a_row_of_units(tmp_path, text):
    assert read_curve(saved(tmp_path, text)) == ([0, 1], [0.03, 0.031])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;income\n0;40.000\n5;46.000\n", r"row 2, column 'income': '40\.000' could be 40 or 40000"),
        ('time,income\n0,"40,000"\n', "could be 40 or 40000"),
        ("time,income\n0,40000\n\n5,n/a\n", "row 4, column 'income': 'n/a' is not a number"),
        ("time,income\n0,\n5,46000\n", "row 2, column 'income': the cell is empty"),
        ("time,income\n0,40000\n5,46,000\n", "row 3: there are 3 cells under 2 headings"),
        ("time,income\n0,1\n5,2\n0,3\n", "row 4, column 'time': 0 is in row 2 too"),
        ("year,income\n2026,1\n2027,2\n", "years from now"),
        ("month,income\n1,1\n2,2\n", "years from now"),
        ("time (days),income\n1,1\n", "unit 'days'"),
        ("time,income (000s)\n1,1\n", "unit '000s'"),
        ("time,rate,income\n0,1,2\n", 'column = "rate"'),
        ('time,income\n0,"40000\n5,46000\n', "row 2: a quotation mark"),
        ("time,income\n", "no row of numbers"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"old \.xls"),
        (b"PK\x03\x04 cut short", "not a readable"),
        (bytes(range(256)), "neither text nor"),
        ("x" * 2**20, "has a line of over"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(saved(tmp_path, text))


def test_options_reach_the_reader_from_a_parameter(tmp_path):
    path = saved(tmp_path, "time;floor;income\n0;0;40.000\n5;0;46.000\n")
    saver = pdesolve.problem("capital-guarantee", income={"file": str(path), "column": "Income", "decimal": "comma"})
    assert saver.params["income"]["values"] == [40000, 46000]
    with pytest.raises(InputError, match="Did you mean 'column'"):
        read_curve(path, colum="income")


def test_a_workbook_is_read_from_the_sheet_with_the_table(tmp_path):
    rows = [["Income"], [], [None, "Time", "Value"], [None, 0, 40000], [None, 2.5, "42 500,5"], [None, 5, 46000]]
    assert read_curve(workbook(tmp_path, cover=[["Made for", "the board"]], data=rows)) == CURVE
    twice = workbook(tmp_path, old=[["time", "value"], [0, 1]], new=rows)
    with pytest.raises(InputError, match="sheets old, new"):
        read_curve(twice)
    assert read_curve(twice, sheet="NEW") == CURVE


def test_a_cell_shown_as_a_percentage_is_not_divided_again(tmp_path):
    path = workbook(tmp_path, rates=[["time", "rate (%)"], [0, 0.03], [1, 3.1]])
    book = openpyxl.load_workbook(path)
    book.active["B2"].number_format = "0.0%"
    book.save(path)
    assert read_curve(path) == ([0, 1], [0.03, 0.031])


def test_size_limits_come_before_reading(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(65 * 2**20)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read_curve(tmp_path / "huge.csv")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacks to"):
        Table(tmp_path / "packed.xlsx", max_bytes=2**16)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_curve(path)
