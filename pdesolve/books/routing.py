"""Sending each row of a book to the method that can price it."""

from typing import Any

import numpy as np

from pdesolve.books.contracts import Faults
from pdesolve.books.lane_grid import GridScheme
from pdesolve.books.market import Market
from pdesolve.books.threads import Proceed
from pdesolve.core.errors import ConvergenceError, InputError, unknown_name
from pdesolve.finance.vanilla.integral import IntegralScheme
from pdesolve.finance.vanilla.ladder import Scheme, refine
from pdesolve.finance.vanilla.options import RESULTS, Options, certain_values
from pdesolve.finance.vanilla.symmetry import as_puts, banded, from_puts
from pdesolve.solving import problem, solve

_SCHEMES: dict[str, type[Scheme]] = {"pde": GridScheme, "integral": IntegralScheme}


def checked_method(method: Any) -> str:
    if not isinstance(method, str) or method not in _SCHEMES:
        raise unknown_name("method", method, _SCHEMES)
    return method


class Priced:
    """Prices the rows that have no fault yet, and adds a fault for each that it cannot price.

    Attributes
    ----------
    results, errors
        A row for the price, or one for each of RESULTS; NaN where there is a fault.
    by_pde
        The rows that method pde priced.
    """

    def __init__(
        self,
        options: Options,
        market: Market | None,
        faults: Faults,
        method: str,
        tol: float,
        greeks: bool,
        go: Proceed,
    ) -> None:
        general = np.zeros(len(faults.ok), dtype=bool)
        if market is not None:
            options, general = market.flattened(options, greeks)
        self._options, self._faults, self._tol, self._greeks, self._proceed = options, faults, tol, greeks, go
        self._names = RESULTS if greeks else RESULTS[:1]
        self.results, self.errors = np.full((2, len(self._names), len(faults.ok)), np.nan)
        with np.errstate(all="ignore"):
            certain = faults.ok & ~general & options.certain
            apart = faults.ok & ~certain & (general | banded(options))
            self.by_pde = apart | (options.volatility == 0) | (method == "pde")
            if certain.any():
                self._put(certain, *certain_values(options.take(certain)))
            for row in self._across_lanes(method, np.flatnonzero(faults.ok & ~certain & ~apart)):
                if method == "pde":
                    self._alone(row)
                else:
                    self._refuse(row)
        for row in np.flatnonzero(apart):
            self._alone(row, **market.params if market and general[row] else {})

    def _put(self, rows: Any, results: Any, errors: Any) -> None:
        self.results[:, rows], self.errors[:, rows] = results[: len(self._names)], errors[: len(self._names)]

    def _across_lanes(self, method: str, rows: Any) -> Any:
        """Price these rows together, and return those that missed the tolerance."""
        if not len(rows):
            return rows
        selection = slice(None) if len(rows) == len(self.by_pde) else rows
        options = self._options.take(selection)
        puts = as_puts(options)
        refined = refine(_SCHEMES[method], puts, self._tol, options.call if self._greeks else None, self._proceed)
        self._put(selection, *from_puts(options, puts, refined))
        return rows[~refined.met]

    def _alone(self, row: Any, **shared: Any) -> None:
        """Hand one row to the general solver."""
        self._proceed()
        call, american, *numbers = (column[row].item() for column in self._options)
        terms = dict(zip(Options._fields[2:], numbers, strict=True))
        terms.update(kind="call" if call else "put", exercise="american" if american else "european")
        try:
            solution = solve(problem("american-option", **terms | shared), method="pde", tol=self._tol)
        except (ConvergenceError, InputError) as error:
            self._refuse(row, str(error))
        else:
            self._put(row, *([found[name] for name in self._names] for found in (solution.results, solution.errors)))

    def _refuse(self, row: int, message: str = "") -> None:
        reached = self.errors[0, row] / self._options.scale[row]
        remedy = f"Ask for tol = {2 * reached:.1g} or more" if reached > self._tol else "Use less extreme terms"
        self._faults.add(
            row, message or f"The price did not reach tol = {self._tol:g}. {remedy}, or try another method."
        )
        self.results[:, row] = self.errors[:, row] = np.nan
