"""Files that release 0.1.0 wrote. Users hold files like them, so they are never written again: mend the reader."""

from pathlib import Path

import pytest

import pdesolve

FOLDER = Path(__file__).with_name("format-1")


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
