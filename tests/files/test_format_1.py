"""Files that release 0.1.0 wrote. Users hold files like them, so they are never written again: mend the reader."""

import json
from pathlib import Path

import numpy as np
import pytest

import pdesolve

FOLDER = Path(__file__).with_name("format-1")
CONTENTS = json.loads((FOLDER / "contents.json").read_text(encoding="utf-8"))


def test_every_released_problem_has_a_file():
    released = json.loads((FOLDER.parents[1] / "released" / "0.1.0.json").read_text(encoding="utf-8"))
    assert {held["problem"] for held in CONTENTS.values()} == set(released["problems"])


@pytest.mark.filterwarnings("error:This release cannot rebuild")
@pytest.mark.parametrize("name", CONTENTS)
def test_each_problem_loads_plots_and_simulates(name):
    held, saved = CONTENTS[name], pdesolve.load(FOLDER / f"{name}.nc")
    assert (saved.problem.name, saved.method) == (held["problem"], held["method"])
    assert (saved.results, saved.errors) == (held["results"], held["errors"])
    data = saved.to_xarray()
    assert {field: list(data[field].shape) for field in held["fields"]} == held["fields"]
    assert set(held["plots"]) <= set(saved.plot_kinds)
    # Two are drawn below, from fewer paths. With limits a frontier is solved afresh, as the problem's own tests do.
    for kind in set(held["plots"]) - {"fan", "density", *["frontier"] * (name == "mean-variance-limits")}:
        assert any(panel.has_data() or panel.texts for panel in saved.plot(kind).axes), kind
    if held["quantities"]:
        simulation = saved.simulate(200)
        assert set(held["quantities"]) <= set(simulation)
        assert all(np.isfinite(simulation[quantity].mean).all() for quantity in simulation)
        density = simulation.plot("density").axes[0]
        assert simulation.plot("fan").axes[0].has_data()
        assert density.lines or "every path" in density.texts[0].get_text()


@pytest.mark.filterwarnings("ignore::pdesolve.AccuracyWarning")
@pytest.mark.parametrize("name", CONTENTS)
def test_solving_again_gives_the_same_results_and_fields(name):
    saved = pdesolve.load(FOLDER / f"{name}.nc")
    again = pdesolve.solve(saved.problem, method=saved.method, grid=saved.grid)
    for result, value in saved.results.items():
        assert abs(again.results[result] - value) <= saved.errors[result] + again.errors[result], result
    fields, now = saved.to_xarray().variables, again.to_xarray().variables
    assert {field: now[field].dims for field in fields} == {field: fields[field].dims for field in fields}


def test_a_built_in_problem_opens_whole(tmp_path, recwarn):
    put = pdesolve.load(FOLDER / "american-option.nc")
    assert isinstance(put.problem, pdesolve.problems.AmericanOption)
    assert not [found for found in recwarn if "cannot rebuild" in str(found.message)]
    assert (put.method, put.grid.nodes, put.stats["steps"]) == ("pde", 41, 12)
    assert put.params["spot"] == 95 and put.params["rate"]["values"] == [0.05, 0.04]
    assert (put.results["price"], put.errors["price"]) == (8.53446044833227, 0.02232513427070193)
    assert (
        {"delta", "gamma", "theta", "vega", "rho", "european_price", "boundary"} < set(put.results) == set(put.errors)
    )
    assert (len(put.boundary), put.boundary.upper[0]) == (16, 80.66064118259742)
    assert put.to_xarray()["value"].shape == (17, 41)
    assert {"boundary", "value", "greeks"} <= set(put.plot_kinds)
    assert all(put.plot(kind).axes[0].lines for kind in put.plot_kinds)
    put.export(tmp_path / "boundary.csv")
    assert len((tmp_path / "boundary.csv").read_text().splitlines()) == len(put.boundary) + 1


def test_a_users_model_opens_whole():
    saved = pdesolve.load(FOLDER / "perpetuity.nc")
    assert (saved.problem.name, saved.results, saved.params["rate"]) == ("perpetuity", {"worth": 25.0}, 0.04)
    assert saved.plot("discount").axes[0].lines[0].get_xydata()[-1] == pytest.approx([10, 0.670320046])
