import numpy as np
import pytest

from pdesolve import Axis, Grid, InputError, Resolution
from pdesolve.grids.averaging import cell_averages
from pdesolve.grids.time import time_grid

BASE = Grid(nodes=41, steps=10)
AXIS = Axis(10, 1000, log=True, focus=[(100, 0.1), (300, 0.5, 0.3)])


@pytest.mark.parametrize("kinks", [[], [100], [90, 100, 100.001, 110]])
def test_levels_are_nested_and_hold_the_kinks(kinks):
    coarse, fine = (AXIS.nodes(Resolution(BASE, level), kinks) for level in (0, 1))
    assert np.all(np.diff(fine) > 0)
    np.testing.assert_allclose(fine[::2], coarse, rtol=1e-12)
    assert {10, 1000, *kinks} <= set(coarse)


def test_nodes_gather_at_a_focus_unless_stretching_is_zero():
    nodes = AXIS.nodes(Resolution(BASE))
    assert nodes[np.argmin(np.diff(np.log(nodes)))] == pytest.approx(100, rel=0.05)
    even = AXIS.nodes(Resolution(Grid(nodes=41, stretching=0)))
    np.testing.assert_allclose(even, np.geomspace(10, 1000, 41), rtol=1e-6)


def test_widening_keeps_the_inner_nodes_moves_only_far_ends_and_never_crosses_zero():
    axis = Axis(0.1, 10)
    plain, wide = axis.nodes(Resolution(BASE)), axis.nodes(Resolution(BASE, reach=(2, 2)))
    assert set(plain) < set(wide)
    assert 0 < wide[0] < 0.1 < 10 < wide[-1]
    assert axis.nodes(Resolution(BASE, reach=(2, 2)), far=(False, True))[0] == 0.1


@pytest.mark.parametrize("scheme", ["crank-nicolson", "implicit", "tr-bdf2", "bdf2"])
def test_time_grids_land_on_events_and_are_consistent(scheme):
    kinks, breaks = [0.3, 1.7], [0.1, 0.3 + 1e-13, 1.99, 5.0]
    grid = time_grid(2.0, Resolution(Grid(steps=10, scheme=scheme), 1), kinks, breaks)
    assert (grid.times[0], grid.times[-1]) == (2, 0)
    np.testing.assert_allclose(grid.times[grid.index([0.3, 1.7, 0.1, 1.99])], [0.3, 1.7, 0.1, 1.99], rtol=1e-12)
    # Every stage is exact for a value that grows at a constant rate.
    sizes = -np.diff(grid.times)
    np.testing.assert_allclose(grid.implicit + grid.explicit + grid.history * np.roll(sizes, 1), sizes)
    assert not grid.explicit[grid.index(kinks)].any()


def test_pinned_steps_are_shared_out_exactly():
    assert time_grid(1.0, Resolution(Grid(steps=100), pinned=True), np.arange(1, 12) / 12).steps == 100


def test_cell_averages_keep_lines_and_integrate_a_kink():
    nodes = np.array([0.0, 1, 2, 3, 5, 9])
    np.testing.assert_allclose(cell_averages(lambda x: 3 * x - 1, nodes)[1], 3 * nodes - 1)
    assert cell_averages(lambda x: np.maximum(x - 1.2, 0), nodes, [1.2])[1][1] == pytest.approx(0.3**2 / 2)


@pytest.mark.parametrize(
    "settings",
    [{"nodes": 3}, {"nodes": 10**9}, {"steps": True}, {"scheme": "euler"}, {"node": 5}, {"upper_value": 1.0}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Grid(**settings)
