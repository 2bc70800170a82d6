"""Variable annuities of one to 40 years."""

import math
from typing import Any

import numpy as np

from pdesolve.core.answer import Answer
from pdesolve.finance.black import black_call
from pdesolve.validation.stress.study import MUCH_FINER, Study, exactly, log_uniform


def _fund(generator: np.random.Generator) -> dict[str, Any]:
    return {
        "rate": generator.uniform(-0.01, 0.08),
        "volatility": log_uniform(generator, 0.05, 0.4),
        "fee": log_uniform(generator, 0.002, 0.05),
    }


def _draw_maturity(generator: np.random.Generator) -> dict[str, Any]:
    life = {"mortality": "gompertz", "age": generator.uniform(30, 80)} if generator.random() < 0.7 else {}
    terms = {"maturity": log_uniform(generator, 1, 40), "guaranteed_rate": generator.uniform(-0.01, 0.04)}
    return _fund(generator) | life | terms


def _draw_surrender(generator: np.random.Generator) -> dict[str, Any]:
    params = _draw_maturity(generator)
    return params | {"surrender": "optimal", "surrender_charge": params["fee"] * max(generator.uniform(-0.2, 1), 0)}


def _draw_withdrawals(generator: np.random.Generator) -> dict[str, Any]:
    per_year = int(generator.choice([1, 1, 2, 4]))
    return _fund(generator) | {
        "withdrawals_per_year": per_year,
        "maturity": generator.integers(1, 26) / per_year,
        "penalty": generator.uniform(0, 0.2),
        "behaviour": str(generator.choice(["optimal", "optimal", "contractual"])),
    }


def by_recursion(annuity: Any, cells: int, parts: int = 1) -> float:
    """From date to date, with the value as a polygon, whose mean is a sum of calls. Instalments come in `parts`."""
    count, premium = round(annuity.maturity * annuity.withdrawals_per_year), annuity.premium
    step, instalment, rate = annuity.maturity / count, premium / count, annuity.rate.constant
    variance, cell = annuity.volatility.constant**2 * step, instalment / cells
    widest = 5 * math.sqrt(variance * count) + abs(rate) * annuity.maturity
    far = np.geomspace(1, math.exp(widest), math.ceil(widest * cells * count / 2) + 2)
    funds = np.append(cell * np.arange(math.ceil(1.5 * count) * cells), math.ceil(1.5 * count) * instalment * far)
    forwards = np.maximum(funds, 1e-300)[:, None] * math.exp((rate - annuity.fee) * step)
    calls, accounts = black_call(forwards, funds[:-1], variance)[0], instalment / parts * np.arange(count * parts + 1)
    received = accounts - annuity.penalty * np.maximum(accounts - instalment, 0)
    values = np.maximum(funds[:, None], received)
    for _ in range(count):
        bends = np.diff(np.diff(values, axis=0) / np.diff(funds)[:, None], axis=0, prepend=0)
        held = math.exp(-rate * step) * (values[0] + calls @ bends)
        values = held.copy() if annuity.behaviour == "optimal" else 0 * held
        for taken in range(1, len(accounts)) if annuity.behaviour == "optimal" else [parts]:
            place = np.interp(funds - accounts[taken], funds, np.arange(len(funds)))
            below, share = place.astype(int), (place % 1)[:, None]
            after = (1 - share) * held[below, :-taken] + share * held[below + 1, :-taken]
            values[:, taken:] = np.maximum(values[:, taken:], received[taken] + after)
    return float(held[count * cells, -1])


def _by_recursion(annuity: Any) -> Answer:
    cells = math.ceil(150 / (annuity.maturity * annuity.withdrawals_per_year))
    coarse, fine = by_recursion(annuity, cells), by_recursion(annuity, 2 * cells)
    return Answer({"value": fine + (fine - coarse) / 3}, {"value": abs(fine - coarse) / 10 + 1e-9 * annuity.premium})


STUDIES = [
    Study("maturity-guarantee", "pde", (1e-3, 1e-5), _draw_maturity, exactly),
    Study("maturity-guarantee", "pde", (1e-3, 1e-5), _draw_surrender, MUCH_FINER, "(surrender, against finer grids)"),
    Study("withdrawal-guarantee", "pde", (1e-3, 1e-4), _draw_withdrawals, _by_recursion),
]
