import csv
import io

import pytest

from pdesolve.tables.sheets import write_sheet

CELLS = ["plain", "a,b", "a;b", "a\tb", 'say "hi"', "two\nlines", "cr\r", " é ", "", None, 1, True, 0.1, 1e-7, -2.5e30]


@pytest.mark.parametrize(("name", "separator"), [("out.csv", ","), ("out.tsv", "\t")])
@pytest.mark.parametrize("width", [1, 3])
def test_text_is_written_as_the_csv_module_writes_it(tmp_path, name, separator, width):
    rows = [[cell, "same", place / 7][:width] for place, cell in enumerate(CELLS + ["plain"] * 600)]
    header, expected = ["a", "b", "c"][:width], io.StringIO()
    csv.writer(expected, delimiter=separator).writerows([header, *rows])
    write_sheet(tmp_path / name, header, rows)
    assert (tmp_path / name).read_bytes() == expected.getvalue().encode()
