"""The present-biased saver: a present that lasts from days to decades, with and without a terminal weight."""

from typing import Any

import numpy as np

from pdesolve.solving import solve
from pdesolve.validation.stress.control import draw_market
from pdesolve.validation.stress.study import Study, log_uniform


def _draw(generator: np.random.Generator) -> dict[str, Any]:
    params = draw_market(generator) | {
        "terminal_weight": 0.0 if generator.random() < 0.2 else log_uniform(generator, 0.01, 100),
        "bias": log_uniform(generator, 0.05, 50),
    }
    if generator.random() < 0.5:
        return params | {
            "discounting": "hyperbolic",
            "discount": log_uniform(generator, 0.01, 3 * params["bias"] ** 0.5),
        }
    return params | {"discount": generator.uniform(0, 0.1), "future_weight": generator.uniform(0.1, 1)}


STUDIES = [
    Study("present-bias", "hjb", (1e-3, 1e-5), _draw, lambda saver: solve(saver, method="integral", tol=1e-10)),
]
