import csv

import numpy as np
import openpyxl
import pytest

import pdesolve
from pdesolve import Field, InputError
from pdesolve.cli import main
from pdesolve.files.export import export
from pdesolve.tables.sheets import write_sheet

FIELDS = {
    "time": Field(np.array([0.0, 0.5]), ("time",)),
    "state": Field(np.array([1.0, 2.0, 3.0]), ("state",)),
    "value": Field(np.array([[1.5, 2, 3], [4, 5, np.nan]]), ("time", "state")),
    "floor": Field(np.array([7.0, 8.0]), ("time",)),
    "payoff": Field(np.array([0.0, 0.0, np.inf]), ("state",)),
}


def test_the_boundary_exports_to_the_last_bit(tmp_path, capsys):
    solution = pdesolve.solve(pdesolve.problem("american-option"), tol=1e-3)
    solution.export(tmp_path / "boundary.csv")
    table = np.genfromtxt(tmp_path / "boundary.csv", delimiter=",", names=True)
    assert len(table) > 10
    for name in ("time", "lower", "upper"):
        np.testing.assert_array_equal(table[name], getattr(solution.boundary, name))
    solution.save(tmp_path / "run.nc")
    assert main(["export", str(tmp_path / "run.nc")]) == 0
    assert capsys.readouterr().out.splitlines() == (tmp_path / "boundary.csv").read_text().splitlines()


def test_curves_are_spread_over_a_surface(tmp_path):
    export(FIELDS, tmp_path / "all.csv", ["floor", "value", "payoff"], european=True)
    lines = (tmp_path / "all.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[:2] == ["time;state;floor;value;payoff", "0,0;1,0;7,0;1,5;0,0"]
    assert lines[6:] == ["0,5;3,0;8,0;;inf"]
    with pytest.raises(InputError, match="file of its own"):
        export(FIELDS, tmp_path / "all.csv", ["floor", "payoff"], european=False)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    formulas, harmless = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=A1"], ["-0.5", "+5%", "a=b", "007"]
    for name in ("out.csv", "out.xlsx"):
        write_sheet(tmp_path / name, ["=header"], [[text] for text in formulas + harmless])
    with (tmp_path / "out.csv").open(newline="") as stream:
        assert [cell for (cell,) in csv.reader(stream)] == ["'" + text for text in ["=header", *formulas]] + harmless
    cells = [cell for (cell,) in openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows]
    assert [(cell.value, cell.data_type) for cell in cells[1:]] == [(text, "s") for text in formulas + harmless]
