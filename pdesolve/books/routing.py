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
from pdesolve.finance.vanilla.options import NUMBERS, RESULTS, Options, certain_values
from pdesolve.finance.vanilla.symmetry import as_puts, from_puts
from pdesolve.finance.vanilla.unit_puts import CERTAIN, PLAIN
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
        proceed: Proceed,
    ) -> None:
        self._options, self._faults, self._tol, self._greeks, self._proceed = options, faults, tol, greeks, proceed
        self._names, count = RESULTS if greeks else RESULTS[:1], len(faults.ok)
        self.results, self.errors = np.empty((len(self._names), count)), np.empty((len(self._names), count))
        self.by_pde = np.zeros(count, dtype=bool)
        self.by_pde.fill(method == "pde")
        if market is None and faults.is_clean and not np.count_nonzero(options.routes):
            self._plain(method, options, slice(None))
            return
        self.results[:] = self.errors[:] = np.nan
        general = np.zeros(count, dtype=bool)
        with np.errstate(all="ignore"):
            if market is not None:
                self._options, general = market.flattened(options, greeks)
            routes, constant, general = self._options.routes, faults.ok & ~general, faults.ok & general
            certain, plain = constant & (routes & CERTAIN > 0), constant & (routes == PLAIN)
            self.by_pde |= ~(certain | plain) | (self._options.volatility == 0)
            if certain.any():
                self._put(certain, *certain_values(self._options.take(certain)))
        if plain.any():
            self._plain(method, self._options.take(plain), plain)
        for row in np.flatnonzero(constant & ~certain & ~plain):
            self._alone(row)
        if market is not None and general.any():
            self._in_market(market, options, general)

    def _put(self, rows: Any, results: Any, errors: Any) -> None:
        self.results[:, rows], self.errors[:, rows] = results[: len(self._names)], errors[: len(self._names)]

    def _plain(self, method: str, options: Options, rows: Any) -> None:
        """Price options with constant coefficients and at most one boundary, as these rows."""
        met = self._across_lanes(method, options, rows)
        if np.count_nonzero(met) == len(met):
            return
        for row in np.arange(len(self.by_pde))[rows][~met]:
            if method == "pde":
                self._alone(row)
            else:
                self._refuse(row)

    def _in_market(self, market: Market, options: Options, left: Any) -> None:
        """Price the rows `left`, which feel the curves or the dividends."""
        options, fits = market.today(options)
        if len(rows := np.flatnonzero(left & fits)):
            rows = rows[np.argsort(options.maturity[rows])]  # So that lanes idle little.
            left[rows] = ~self._across_lanes("pde", options.take(rows), rows, market.periods)
        for row in np.flatnonzero(left):
            self._alone(row, **market.params)

    def _across_lanes(self, method: str, options: Options, rows: Any, *periods: Any) -> Any:
        """Price the options together, as these rows, and mark those that met the tolerance."""
        puts = as_puts(options)
        if periods:  # Today's rates do not show whether exercise will pay.
            puts["stops"] = options.american
        by_yield = options.call if self._greeks else None
        refined = refine(_SCHEMES[method], puts, self._tol, by_yield, self._proceed, periods)
        self._put(rows, *from_puts(options, puts, refined))
        return refined.met

    def _alone(self, row: Any, **shared: Any) -> None:
        """Hand one row to the general solver."""
        self._proceed()
        call, american, *numbers = (column[row].item() for column in self._options)
        terms = dict(zip(NUMBERS, numbers, strict=True))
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
