"""Jumps, regimes and impulses. The unit is the default American put, timed in the same run.

python benchmarks/moves.py
"""

from functools import partial
from pathlib import Path

import numpy as np
from sample_book import best_seconds

import pdesolve

# The limit of QuantPDE's grids for this model of Azimzadeh and Forsyth (2016).
REFERENCE = 1.5971
EXCHANGE_RATE = pdesolve.ControlEquation(
    horizon=10.0,
    axis=pdesolve.Axis(-1.2, 1.2),
    controls={"q": pdesolve.Control(-0.07, 0.07, best=lambda t, x, v, slope, curvature: slope / 24)},
    drift=lambda t, x, q: -0.25 * q,
    volatility=0.3,
    source=lambda t, x, q: x**2 + 3 * q**2,
    discount=0.02,
    impulse=pdesolve.Impulse(
        pdesolve.Control(-2, 2), lambda t, x, size: x + size, lambda t, x, size: 0.1 + np.abs(size)
    ),
    minimise=True,
    start=0.0,
)


class Vetted(pdesolve.Problem):
    """The same equation, without the checks that a new model gets."""

    @pdesolve.grid_method("hjb", vetted=True, nodes=41, steps=3)
    def equation(self, resolution):
        return EXCHANGE_RATE


if __name__ == "__main__":
    unit = best_seconds(partial(pdesolve.solve, pdesolve.problem("american-option")), 20)
    for name in ("jump-option", "withdrawal-guarantee", str(Path(__file__).parents[1] / "problems" / "huggett.py")):
        seconds = best_seconds(partial(pdesolve.solve, pdesolve.problem(name)), 10)
        print(f"{Path(name).stem}: {1e3 * seconds:.0f} ms, {seconds / unit:.1f} puts")
    for label, model, tol in (("as a new model", EXCHANGE_RATE, 2.5e-4), ("vetted", Vetted(), 2e-3)):
        found, seconds = pdesolve.solve(model, tol=tol), best_seconds(partial(pdesolve.solve, model, tol=tol), 2)
        value = found.estimates["value"]
        print(f"Impulse control {label}: {value.value:.5f} ± {value.error:.1e} for {REFERENCE}, in {seconds:.2f} s")
