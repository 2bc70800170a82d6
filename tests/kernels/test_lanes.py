import numba
import numpy as np
import pytest
from scipy.stats import norm

from pdesolve.kernels.lane_math import exp, expm1, log, normal
from pdesolve.kernels.lanes import LANES, gather, maximum, minimum, vectors, workspace

NAMES = ["exp", "expm1", "log", "cdf", "density", "maximum", "minimum", "gather"]


@numba.njit
def _apply(given, out):
    for block in range(given.shape[1] // LANES):
        x = vectors(given, 0)[block]
        picked = gather(vectors(given, 0), vectors(given, 1)[block])
        results = (exp(x), expm1(x), log(x), normal(x)[0], normal(x)[1], maximum(x, 0.0), minimum(x, 0.0), picked)
        for row, result in enumerate(results):
            vectors(out, row)[block] = result


def applied(x, indices=0):
    out = np.empty((len(NAMES), len(x)))
    _apply(np.array([x, indices + np.zeros(len(x))]), out)
    return dict(zip(NAMES, out, strict=True))


@pytest.mark.parametrize(
    ("name", "exact", "x", "within"),
    [
        ("exp", np.exp, np.linspace(-590, 700, 4000), 1e-15),
        ("expm1", np.expm1, np.append(np.geomspace(1e-20, 30, 2000), -np.geomspace(1e-20, 30, 2000)), 2e-15),
        ("log", np.log, np.append(np.geomspace(1e-300, 1e300, 2000), np.linspace(0.5, 2, 2000)), 1e-15),
        ("cdf", norm.cdf, np.linspace(-4, 9, 4000), 1e-14),
        ("cdf", norm.cdf, np.linspace(-34, -4, 4000), 1e-12),
        ("density", norm.pdf, np.linspace(-8, 8, 4000), 1e-14),
    ],
)
def test_functions_keep_their_relative_accuracy(name, exact, x, within):
    np.testing.assert_allclose(applied(x)[name], exact(x), rtol=within)


def test_no_function_hides_a_nan():
    assert all(np.isnan(values).all() for values in applied(np.full(LANES, np.nan)).values())


def test_limits_at_infinity():
    found = applied(np.repeat([-np.inf, np.inf], LANES // 2))
    assert (found["exp"][0], found["cdf"][0], found["cdf"][-1], found["density"][-1]) == (0, 0, 1, 0)
    assert np.isnan(found["log"]).all()


def test_each_lane_gathers_from_its_own_column():
    table = np.arange(5.0 * LANES).reshape(5, LANES)
    indices = np.random.default_rng(0).integers(0, 5, table.shape)
    found = applied(table.ravel(), indices.ravel())["gather"]
    np.testing.assert_array_equal(found, np.take_along_axis(table, indices, axis=0).ravel())


def test_the_normal_distribution_compiles_to_vector_code_with_no_library_call():
    applied(np.zeros(LANES))
    code = _apply.inspect_llvm(_apply.signatures[0])
    assert f"fmul contract <{LANES} x double>" in code
    assert not any(name in code for name in ("@llvm.exp", "@llvm.log", "@exp(", "@erfc(", "fmul contract double"))


def test_workspace_rows_start_cache_lines():
    assert all(row.ctypes.data % 64 == 0 for row in workspace(3, 10))
