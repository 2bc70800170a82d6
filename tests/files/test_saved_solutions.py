import json
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray

import pdesolve
from pdesolve import InputError
from pdesolve.cli import main
from pdesolve.files import netcdf

MODEL = Path(__file__).with_name("perpetuity.py")


@pytest.fixture(scope="module")
def put():
    return pdesolve.solve(pdesolve.problem("american-option", spot=95), tol=1e-4, grid={"scheme": "bdf2"})


@pytest.fixture
def saved(put, tmp_path):
    put.save(tmp_path / "run.nc")
    return tmp_path / "run.nc"


def edit(path, **attributes):
    with h5netcdf.File(path, "r+") as file:
        for name, value in attributes.items():
            file.attrs[name] = value


def drawn(solution, kind):
    return [line.get_xydata() for panel in solution.plot(kind).axes for line in panel.lines]


def test_a_loaded_solution_is_the_one_saved(put, saved):
    loaded = pdesolve.load(saved)
    assert (loaded.problem, loaded.method, loaded.grid) == (put.problem, put.method, put.grid)
    assert (loaded.results, loaded.errors, loaded.stats) == (put.results, put.errors, put.stats)
    assert loaded.problem.model_fields_set == {"spot"}
    xarray.testing.assert_identical(loaded.to_xarray(), put.to_xarray())
    np.testing.assert_equal(vars(loaded.boundary), vars(put.boundary))
    np.testing.assert_equal(drawn(loaded, "boundary"), drawn(put, "boundary"))


def test_xarray_alone_reads_the_file(put, saved):
    dataset = xarray.load_dataset(saved)
    assert dataset["results"].sel(result="price") == put.results["price"]
    assert dataset["errors"].sel(result="delta") == put.errors["delta"]
    assert dataset["value"].dims[0] == "time" and dataset["time"].attrs["units"] == "years"
    assert (dataset.attrs["format_version"], json.loads(dataset.attrs["params"])["spot"]) == (1, 95)


@pytest.mark.parametrize("params", [{"kind": "call"}, {"rate": -0.01, "dividend_yield": -0.03}, {"maturity": 0}])
def test_empty_banded_and_expired_regions(tmp_path, params):
    solution = pdesolve.solve(pdesolve.problem("american-option", **params), tol=1e-3)
    solution.save(tmp_path / "run.nc")
    loaded = pdesolve.load(tmp_path / "run.nc")
    xarray.testing.assert_identical(loaded.to_xarray(), solution.to_xarray())
    assert loaded.stats == solution.stats and loaded.plot().axes


def test_a_function_is_saved_as_a_table_that_follows_it(tmp_path):
    problem = pdesolve.problem("american-option", rate=lambda t: 0.03 + 0.02 * (t >= 0.5) + 0.01 * np.sin(t))
    solution = pdesolve.solve(problem, tol=1e-3)
    solution.save(tmp_path / "run.nc")
    loaded, times = pdesolve.load(tmp_path / "run.nc"), np.array([0, 0.3, 0.4999, 0.5001, 1])
    assert loaded.problem.rate(times) == pytest.approx(problem.rate(times), abs=1e-9)
    assert loaded.results == solution.results and loaded.plot("value").axes


def test_a_users_model_loads_without_its_code(tmp_path):
    model = Path(shutil.copy(MODEL, tmp_path))
    solution = pdesolve.solve(pdesolve.problem(str(model), rate=0.04))
    solution.save(tmp_path / "run.nc")
    assert pdesolve.load(tmp_path / "run.nc", model=str(model)).problem == solution.problem
    model.unlink()
    pdesolve.load(tmp_path / "run.nc").save(tmp_path / "again.nc")
    loaded = pdesolve.load(tmp_path / "again.nc")
    assert (loaded.results, loaded.params, loaded.problem.rate) == ({"worth": 25}, solution.params, 0.04)
    np.testing.assert_equal(drawn(loaded, "discount"), drawn(solution, "discount"))
    assert loaded._charts(None)[0].y_limits == [0, 1]
    with pytest.raises(InputError, match="model=YourClass"):
        pdesolve.solve(loaded.problem)


def test_a_subclass_under_our_name_is_not_taken_for_ours(tmp_path):
    class AmericanOption(pdesolve.problems.AmericanOption):
        pass

    pdesolve.solve(AmericanOption(), tol=1e-3).save(tmp_path / "run.nc")
    loaded = pdesolve.load(tmp_path / "run.nc")
    assert not isinstance(loaded.problem, pdesolve.problems.AmericanOption)
    assert all(loaded.plot(kind).axes for kind in ("boundary", "value", "greeks"))


def test_loading_runs_no_file_that_is_named_in_it(put, saved, tmp_path):
    (tmp_path / "model.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    edit(saved, problem=str(tmp_path / "model.py"))
    with pytest.warns(UserWarning, match="cannot rebuild"):
        assert pdesolve.load(saved).results == put.results
    assert not (tmp_path / "ran").exists()


def test_parameters_of_another_release_do_not_cost_the_results(put, saved):
    edit(saved, params=json.dumps({**put.params, "barrier": 80}), novelty="ignored")
    with pytest.warns(UserWarning, match="barrier"):
        loaded = pdesolve.load(saved)
    assert (loaded.results, loaded.params["barrier"]) == (put.results, 80) and loaded.plot("boundary").axes


def test_other_files_are_refused(saved, tmp_path, monkeypatch):
    (tmp_path / "cut.nc").write_bytes(saved.read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("spot,strike\n")
    xarray.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "weather.nc", engine="h5netcdf")
    edit(shutil.copy(saved, tmp_path / "later.nc"), format_version=2)
    edit(shutil.copy(saved, tmp_path / "stats.nc"), stats="{")
    causes = {
        "cut": "damaged",
        "text": "not a NetCDF",
        "weather": "not a saved",
        "later": "Upgrade",
        "stats": "damaged",
    }
    for name, cause in (causes | {"none": "Cannot read"}).items():
        with pytest.raises(InputError, match=cause):
            pdesolve.load(tmp_path / f"{name}.nc")
    monkeypatch.setattr(netcdf, "MAX_SOLUTION_BYTES", 1000)
    with pytest.raises(InputError, match="the limit is"):
        pdesolve.load(saved)


def test_a_failed_save_leaves_the_old_file(put, saved, monkeypatch):
    def fill_the_disk(dataset, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(xarray.Dataset, "to_netcdf", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        put.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_the_plot_command(saved, capsys):
    assert main(["plot", str(saved)]) == 0
    assert saved.with_name("run-boundary.png").read_bytes().startswith(b"\x89PNG")
    assert main(["plot", str(saved), "--kind", "valeu", "-o", str(saved.with_name("value.svg"))]) == 2
    assert "Did you mean 'value'" in capsys.readouterr().err
