import numpy as np
import pytest

import pdesolve
from pdesolve import Band, Chart, Field, Rule

DATES = np.array(["2025-01-31", "2025-02-28"], dtype="datetime64[D]")
FIELDS = {
    "debt/equity": Field(np.array([0.5, 1.5]), ("debt/equity",)),
    "spread": Field(np.array([[1.0], [2.0]]), ("debt/equity", "up/down"), unit="days"),
    "day": Field(DATES, ("day",)),
    "paid": Field(DATES.astype("datetime64[ns]"), ("day",), unit="date"),
    "delay": Field(DATES - DATES[0], ("day",)),
}


class Awkward(pdesolve.Problem):
    @pdesolve.direct_method("exact")
    def exact(self, tol):
        return pdesolve.Answer({"one": 1.0}, {"one": 0.0}, FIELDS)

    @pdesolve.plot("range")
    def price_range(self, answer):
        return Chart("", "", "", [Band([0, 1], [5, 5], [10, 10], "from $5 to $10"), Rule(x=0.5, label="$1^ or $2")])


@pytest.fixture
def loaded(tmp_path):
    pdesolve.solve(Awkward()).save(tmp_path / "awkward.nc")
    return pdesolve.load(tmp_path / "awkward.nc")


def test_slashes_and_dates_survive_saving(loaded, tmp_path):
    dataset = loaded.to_xarray()
    for name, field in FIELDS.items():
        assert (dataset[name].dims, dataset[name].dtype.kind) == (field.dims, field.values.dtype.kind)
        np.testing.assert_array_equal(dataset[name].values, field.values)
    loaded.export(tmp_path / "paid.csv", "paid")
    assert (tmp_path / "paid.csv").read_text(encoding="utf-8").count("2025-02-28") == 2


def test_dollar_signs_in_labels_stay_text(loaded, tmp_path):
    legend = loaded.plot("range", path=tmp_path / "range.png").axes[0].get_legend()
    assert {text.get_text() for text in legend.get_texts()} == {r"from \$5 to \$10", r"\$1^ or \$2"}
