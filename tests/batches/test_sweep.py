import csv
from pathlib import Path

import numpy as np
import pytest

import pdesolve
from pdesolve import InputError
from pdesolve.cli import main

MODEL = Path(__file__).parents[1] / "files" / "perpetuity.py"
QUIET = {"progress": False, "workers": 1}


def test_the_command_writes_the_product_and_its_plot(tmp_path):
    (tmp_path / "pay.csv").write_text("time,income\n0,3\n")
    incomes = f"income=1,{{start = 2, step_up = 0.1}},{tmp_path / 'pay.csv'}"
    files = ["-o", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "out.svg"), "--workers", "1"]
    assert main(["sweep", str(MODEL), "--vary", "rate=0.5%:0.075:15", "--vary", incomes, *files]) == 0
    with (tmp_path / "out.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["rate"] for row in rows[::3]] == [str(step / 200) for step in range(1, 16)]
    assert [float(row["worth"]) for row in rows[:4]] == [200, 400, 600, 100]
    assert "<svg" in (tmp_path / "out.svg").read_text()


def test_a_sweep_gives_what_solve_gives():
    result = pdesolve.sweep(
        "american-option", {"kind": ["put", "call"], "spot": np.array([90, 110])}, tol=1e-3, **QUIET
    )
    solution = pdesolve.solve(pdesolve.problem("american-option", spot=110), tol=1e-3)
    point = result.to_xarray().sel(kind="put", spot=110)
    assert {name: point[name] for name in solution.results} == solution.results
    assert point["price_error"] == solution.errors["price"]
    (panel,) = result.plot("delta").axes
    assert [line.get_label() for line in panel.lines] == ["kind = put", "kind = call"]
    assert (panel.get_xlabel(), panel.lines[0].get_ydata()[1]) == ("spot (money)", solution.results["delta"])


def test_a_failed_point_leaves_a_gap_in_the_line():
    result = pdesolve.sweep(MODEL, {"rate": [0.1, 0, -0.1]}, **QUIET)
    np.testing.assert_array_equal(result.plot().axes[0].lines[0].get_xydata(), [[-0.1, -10], [0, np.nan], [0.1, 10]])


def test_words_are_named_on_the_axis():
    (panel,) = pdesolve.sweep(MODEL, {"mishap": ["none at all", "doubt"]}, **QUIET).plot().axes
    assert [tick.get_text() for tick in panel.get_xticklabels()] == ["none at all", "doubt"]


def test_many_values_give_contours_and_a_third_parameter_gives_panels():
    vary = {"rate": [0.01, 0.02], "income": range(1, 11), "horizon": [1, 2]}
    panels = [panel for panel in pdesolve.sweep(MODEL, vary, **QUIET).plot().axes if panel.get_xlabel()]
    assert [panel.get_title("left") for panel in panels] == ["horizon = 1", "horizon = 2"]
    assert panels[0].get_ylabel() == "income (money a year)" and panels[0].collections


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary rat=1,2", "Did you mean 'rate'"),
        ("--vary rate=0:0.1:0.01", "counts the values"),
        ("--vary rate", "NAME=START:STOP:COUNT"),
        ("--vary rate=0.1,,0.2", "empty"),
        ("--vary rate=0.1 --vary rate=0.2", "twice"),
        ("--vary rate=0:1:9999 --vary spot=1:2:9999", "10,000,000 points"),
        ("--vary rate=0,0.1 --plot out.gif", r".png"),
        ("--vary rate=0,0.1 --plot out.png --plot-result prise", "Did you mean 'price'"),
        ("--vary rate=0,0.1 --vary spot=1,2 --vary strike=1:2:13 --plot out.png", "13 panels"),
    ],
)
def test_bad_flags_are_refused_before_any_work(flags, message, capsys):
    assert main(["sweep", "american-option", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("vary", [{}, {"rate": 0.1}, {"rate": []}, {"rate": "0.1"}, ["rate"]])
def test_vary_needs_lists(vary):
    with pytest.raises(InputError, match="vary"):
        pdesolve.sweep(MODEL, vary, **QUIET)
