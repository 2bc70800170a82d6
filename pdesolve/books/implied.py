"""The volatilities at which puts and calls have given prices."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdesolve.accuracy.refinement import checked_tol
from pdesolve.books.contracts import Contracts, Faults
from pdesolve.books.market import Market
from pdesolve.books.pricing import warn_of_faults
from pdesolve.books.routing import Priced, checked_method
from pdesolve.books.threads import Proceed, checked_threads, in_parts
from pdesolve.core.arrays import Array
from pdesolve.finance.vanilla.options import Options

# Tried in turn as the top of the bracket. The last is just inside the largest volatility accepted.
_TOPS = (0.3, 0.7, 1.6, 4.999)
# The slope is taken over this share of the volatility.
_SLOPE_STEP = 0.02
# A root is first sought within this share of its proxy's.
_NEAR = 0.04


@dataclass(frozen=True, eq=False)
class ImpliedVolatility:
    """What `implied_volatility` returns. Every array has the shape that the inputs broadcast to.

    Attributes
    ----------
    volatility, error
        The volatility and an estimate of its absolute error, which is about the price's error over vega.
    ok, status
        Whether each row has a volatility, and "ok" or the reason why not. A row that has none holds NaN.
    notes
        How any curves and dates were read.
    """

    volatility: Array
    error: Array
    ok: Any
    status: Any
    notes: tuple[str, ...] = ()


def implied_volatility(
    *,
    price: ArrayLike,
    kind: ArrayLike = "put",
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: Any,
    rate: Any,
    dividend_yield: Any = 0.0,
    exercise: ArrayLike = "american",
    dividends: Any = None,
    proportional_dividends: Any = None,
    valuation_date: date | str | None = None,
    day_count: str = "actual/365",
    method: str = "integral",
    tol: float = 1e-6,
    threads: int | None = None,
) -> ImpliedVolatility:
    """The volatility at which `price_options` gives each `price`. The other arguments are as there.

    A price that no volatility gives, or that many do, such as that of a put exercised at once, gets a
    `status` that says so.

    Returns
    -------
    ImpliedVolatility
        Arrays of volatilities, errors and statuses, in the shape that the inputs broadcast to.

    Examples
    --------
    >>> found = pdesolve.implied_volatility(price=[6.0904], spot=100, strike=100, maturity=1, rate=0.05)
    >>> found.volatility.round(4).tolist()
    [0.2]
    """
    method, tol, threads = checked_method(method), checked_tol(tol), checked_threads(threads)
    market = {"price": price, "spot": spot, "rate": rate, "dividend_yield": dividend_yield, "volatility": 0.0}
    market |= {"dividends": dividends, "proportional_dividends": proportional_dividends}
    terms = {"kind": kind, "strike": strike, "maturity": maturity, "exercise": exercise}
    contracts = Contracts(**terms, **market, valuation_date=valuation_date, day_count=day_count)
    found, outcome = np.empty((2, contracts.count)), Faults(contracts.count)

    def invert(part: slice, proceed: Proceed) -> None:
        options, faults = contracts.read(part)
        quotes = contracts.column("price", part)
        found[:, part] = _Inversion(options, contracts.market, quotes, faults, method, tol, proceed).solve()
        outcome.copy_in(part, faults)

    in_parts(invert, contracts.count, threads)
    warn_of_faults(outcome, "given a volatility")
    volatility, error, ok, status = (array.reshape(contracts.shape) for array in (*found, outcome.ok, outcome.status))
    return ImpliedVolatility(volatility, error, ok, status, tuple(contracts.notes))


@dataclass(frozen=True)
class _Inversion:
    options: Options
    market: Market | None
    quotes: Array
    faults: Faults
    method: str
    tol: float
    proceed: Proceed
    _known: dict[tuple[int, float], tuple[float, float]] = field(default_factory=dict)

    def solve(self) -> Array:
        """Two rows: the volatilities and their errors."""
        from scipy.optimize.elementwise import find_root

        found = np.full((2, len(self.quotes)), np.nan)
        low, high = self._bracket()
        rows = np.flatnonzero(self.faults.ok)
        if len(rows):
            root = find_root(
                lambda volatility, at: self._excess(volatility, at)[0],
                (low[rows], high[rows]),
                args=(rows,),
                tolerances={"xatol": 0.01 * self.tol, "xrtol": 0.0},
            )
            found[0, rows] = np.nan_to_num(root.x)
            found[1, rows] = self._error(found[0, rows], rows)
        return np.where(self.faults.ok, found, np.nan)

    def _excess(self, volatility: Any, rows: Any) -> tuple[Array, Array]:
        """The model's price less the quote, and its error. Under a market, where it is slow, it is kept."""
        if self.market is None:
            return self._priced(volatility, rows)
        keys = list(zip(rows.tolist(), np.broadcast_to(volatility, len(rows)).tolist(), strict=True))
        if new := [key for key in keys if key not in self._known]:
            at, volatilities = map(np.array, zip(*new, strict=True))
            self._known.update(zip(new, zip(*self._priced(volatilities, at), strict=True), strict=True))
        excess, error = np.reshape([self._known[key] for key in keys], (-1, 2)).T
        return excess, error

    def _priced(self, volatility: Any, rows: Any) -> tuple[Array, Array]:
        options = self.options.take(rows)._replace(volatility=volatility + np.zeros(len(rows)))
        faults = Faults(len(rows))
        priced = Priced(options, self.market, faults, self.method, self.tol, False, self.proceed)
        for failed in np.flatnonzero(~faults.ok):
            self.faults.add(rows[failed], f"At volatility {options.volatility[failed]:.3g}: {faults.status[failed]}")
        return priced.results[0] - self.quotes[rows], priced.errors[0]

    def _bracket(self) -> tuple[Array, Array]:
        low, high = self._near_proxy()
        is_open = high == 0
        rows = np.flatnonzero(self.faults.ok & is_open)
        for row in rows[self.options.take(rows)._replace(volatility=np.ones(len(rows))).certain]:
            self.faults.add(
                row, "With a maturity, spot or strike of zero, the price does not depend on the volatility."
            )
        excess, error = self._excess(0.0, rows)
        for row, least in zip(rows[excess > error], (excess + self.quotes[rows])[excess > error], strict=True):
            fault = f"price is {self.quotes[row]:.8g}, below the least possible value, {least:.8g}."
            self.faults.add(row, f"{fault} Check it against the spot, rate and dividends.")
        for row in rows[np.abs(excess) <= error]:
            self.faults.add(row, "price equals the value at zero volatility, so it does not determine a volatility.")
        rows = np.flatnonzero(self.faults.ok & is_open)
        for top in _TOPS:
            low[rows], high[rows] = high[rows], top
            rows = rows[self._excess(top, rows)[0] < 0]
        for row in rows:
            self.faults.add(row, f"price is {self.quotes[row]:.8g}, above the value at a volatility of 500%.")
        return low, high

    def _near_proxy(self) -> tuple[Array, Array]:
        """Narrow brackets for the rows that need the general solver, and zeros where there is none."""
        low, high = np.zeros((2, len(self.quotes)))
        if self.market is not None:
            with np.errstate(all="ignore"):
                proxy, general = self.market.proxy(self.options)
            rows = np.flatnonzero(self.faults.ok & general)
            rough = _Inversion(
                proxy.take(rows), None, self.quotes[rows], Faults(len(rows)), "integral", 1e-6, self.proceed
            )
            guess = rough.solve()[0]
            rows, guess = (array[guess < _TOPS[-1] / (1 + _NEAR)] for array in (rows, guess))
            (below, error), (above, _) = (self._excess(guess * (1 + side), rows) for side in (-_NEAR, _NEAR))
            rows, guess = (array[(below < -error) & (above >= 0)] for array in (rows, guess))
            low[rows], high[rows] = guess * (1 - _NEAR), guess * (1 + _NEAR)
        return low, high

    def _error(self, volatility: Array, rows: Any) -> Array:
        """The price's error over the slope just below the root, which is the flat side when either is."""
        step = _SLOPE_STEP * volatility
        (excess, error), (below, error_below) = self._excess(volatility, rows), self._excess(volatility - step, rows)
        doubt, rise = np.abs(excess) + error, excess - below - error - error_below
        flat = ~(rise > doubt)
        for row in rows[flat]:
            self.faults.add(row, f"The price moves too little with the volatility for tol = {self.tol:g}. Lower tol.")
        return 1.2 * doubt * step / np.where(flat, np.nan, rise)
