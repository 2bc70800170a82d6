"""The extended HJB solver against the ordinary one, on the same grids, and its cost as the grid grows.

python benchmarks/equilibrium.py

Both follow a saver with contributions and a stock share from 0 to 1.5. One maximises the mean less the
variance, the other an exponential utility with the same aversion. Consumption is a second control in one pair.
"""

from functools import partial
from typing import Any

import numpy as np
from sample_book import best_seconds

from pdesolve import (
    Asymptote,
    Axis,
    Control,
    ControlEquation,
    EquilibriumEquation,
    Grid,
    Linear,
    Resolution,
    StateConstraint,
)

SIZES = ((201, 100), (801, 100), (3201, 100), (12801, 100), (801, 400), (801, 1600))


def pair(consumes: bool) -> tuple[EquilibriumEquation, ControlEquation]:
    stock = Control(0, lambda t, x: 1.5 * x, best=lambda t, x, value, slope, curvature: -2.2 * slope / curvature)
    spending = Control(0, 0.08, best=lambda t, x, value, slope, curvature: np.where(slope < 1, 0.08, 0.0))
    shared: dict[str, Any] = {
        "horizon": 20.0,
        "axis": Axis(0, 15, focus=[(1, 1)]),
        "controls": {"stock": stock, "consumption": spending} if consumes else {"stock": stock},
        "drift": lambda t, x, a, c=0.0: 0.03 * x + 0.0495 * a + 0.1 - c,
        "volatility": lambda t, x, a, c=0.0: 0.15 * a,
        "discount": 0.04,
        "source": lambda t, x, a, c=0.0: c,
        "start": 1.0,
    }
    return (
        EquilibriumEquation(
            terminal=lambda x: x,
            objective=lambda t, x, mean, variance: mean - 0.3 * variance,
            edges=(StateConstraint(), Linear()),
            **shared,
        ),
        ControlEquation(terminal=lambda x: -10 * np.exp(-0.6 * x), edges=(StateConstraint(), Asymptote()), **shared),
    )


def main() -> None:
    print("controls  nodes  steps    extended    ordinary  ratio  a node and step")
    for consumes in (False, True):
        equations = pair(consumes)
        for equation in equations:
            equation.solve(Resolution(Grid(nodes=41, steps=10)))
        for nodes, steps in SIZES:
            resolution = Resolution(Grid(nodes=nodes, steps=steps), pinned=True)
            ours, peer = (best_seconds(partial(equation.solve, resolution), 2) for equation in equations)
            print(
                f"{1 + consumes:8} {nodes:6} {steps:6} {1e3 * ours:8.0f} ms {1e3 * peer:8.0f} ms {ours / peer:6.2f} "
                f"{1e9 * ours / (nodes * steps):13.0f} ns"
            )


if __name__ == "__main__":
    main()
