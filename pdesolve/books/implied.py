"""The volatilities at which puts and calls have given prices."""

from __future__ import annotations

from dataclasses import dataclass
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
from pdesolve.finance.vanilla.integral import IntegralScheme
from pdesolve.finance.vanilla.options import Options
from pdesolve.finance.vanilla.symmetry import as_puts
from pdesolve.finance.vanilla.unit_puts import PLAIN

# Tried in turn as the top of the bracket. The last is just inside the largest volatility accepted.
_TOPS = (0.3, 0.7, 1.6, 4.999)
# The slope is taken over this share of the volatility.
_SLOPE_STEP = 0.02
# The price for the slope is first taken to this tolerance, and stands if its error is within this share of the rise.
_SLOPE_TOL, _SLOPE_DOUBT = 1e-4, 0.02
# Measured: a secant search that has not settled after so many prices seldom does, and a bracket takes over.
_ROUGH_TRIES, _TRIES = 16, 6
# Derived: a smaller share of the strike is lost in the rounding of a price.
_LEAST_TIME_VALUE = 1e-13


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

    def solve(self) -> Array:
        """Two rows: the volatilities and their errors."""
        found = np.full((2, len(self.quotes)), np.nan)
        with np.errstate(all="ignore"):
            proxy = self.options if self.market is None else self.market.proxy(self.options)
            rows = np.flatnonzero(self.faults.ok & (_at(proxy, 1.0).routes == PLAIN))
            found[:, rows] = self._from_guess(rows, *_rough_roots(proxy.take(rows), self.quotes[rows]))
        if len(rows := np.flatnonzero(self.faults.ok & np.isnan(found[1]))):
            self._from_bracket(rows, found)
        return np.where(self.faults.ok, found, np.nan)

    def _from_guess(self, rows: Any, volatility: Array, slope: Array) -> Array:
        """The secant method, which from a good guess takes two prices. NaN for a row that it does not settle."""
        found, excess, error = np.full((3, len(rows)), np.nan)
        last, last_excess, places = volatility.copy(), excess.copy(), np.arange(len(rows))
        for _ in range(_TRIES):
            places = places[(volatility[places] > 0) & (volatility[places] < _TOPS[-1]) & (slope[places] > 0)]
            now = volatility[places]
            excess[places], error[places] = self._excess(now, rows[places])
            # A rise that is not well above the prices' errors says nothing of the slope.
            rise = excess[places] - last_excess[places]
            slope[places] = np.where(np.abs(rise) > 20 * error[places], rise / (now - last[places]), slope[places])
            step = np.clip(excess[places] / slope[places], -now, 0.5 * now)
            last[places], last_excess[places], volatility[places] = now, excess[places], now - step
            settled = (np.abs(excess[places]) <= 0.1 * error[places]) | (np.abs(step) <= 0.01 * self.tol)
            found[places[settled]], places = now[settled], places[~settled]
        errors, places = np.full(len(rows), np.nan), np.flatnonzero(found > 0)
        errors[places] = self._error(found[places], rows[places], excess[places], error[places])
        return np.array([found, errors])

    def _from_bracket(self, rows: Any, found: Array) -> None:
        """Fill in each of these rows, or say why it has no volatility."""
        low, high = self._bracket(rows)
        if not len(rows := rows[self.faults.ok[rows]]):
            return
        from scipy.optimize.elementwise import find_root

        root = find_root(
            lambda volatility, at: self._excess(volatility, at)[0],
            (low[rows], high[rows]),
            args=(rows,),
            tolerances={"xatol": 0.01 * self.tol, "xrtol": 0.0},
        )
        found[0, rows] = volatility = np.nan_to_num(root.x)
        found[1, rows] = self._error(volatility, rows, *self._excess(volatility, rows))
        for row in rows[np.isnan(found[1, rows])]:
            self.faults.add(row, f"The price moves too little with the volatility for tol = {self.tol:g}. Lower tol.")

    def _excess(self, volatility: Any, rows: Any, tol: float = 0.0) -> tuple[Array, Array]:
        """The model's price less the quote, and its error. `tol` may loosen the tolerance."""
        if not len(rows):
            return np.empty(0), np.empty(0)
        options = _at(self.options.take(rows), volatility)
        faults = Faults(len(rows))
        priced = Priced(options, self.market, faults, self.method, max(tol, self.tol), False, self.proceed)
        for failed in np.flatnonzero(~faults.ok):
            self.faults.add(rows[failed], f"At volatility {options.volatility[failed]:.3g}: {faults.status[failed]}")
        return priced.results[0] - self.quotes[rows], priced.errors[0]

    def _bracket(self, rows: Any) -> tuple[Array, Array]:
        low, high = np.zeros((2, len(self.quotes)))
        for row in rows[_at(self.options.take(rows), 1.0).certain]:
            self.faults.add(
                row, "With a maturity, spot or strike of zero, the price does not depend on the volatility."
            )
        excess, error = self._excess(0.0, rows)
        for row, least in zip(rows[excess > error], (excess + self.quotes[rows])[excess > error], strict=True):
            fault = f"price is {self.quotes[row]:.8g}, below the least possible value, {least:.8g}."
            self.faults.add(row, f"{fault} Check it against the spot, rate and dividends.")
        for row in rows[np.abs(excess) <= error]:
            self.faults.add(row, "price equals the value at zero volatility, so it does not determine a volatility.")
        rows = rows[self.faults.ok[rows]]
        for top in _TOPS:
            low[rows], high[rows] = high[rows], top
            rows = rows[self._excess(top, rows)[0] < 0]
        for row in rows:
            self.faults.add(row, f"price is {self.quotes[row]:.8g}, above the value at a volatility of 500%.")
        return low, high

    def _error(self, volatility: Array, rows: Any, excess: Array, error: Array) -> Array:
        """The price's error over the slope just below the root, which is the flat side when either is. NaN if flat."""
        step = _SLOPE_STEP * volatility
        below, error_below = self._excess(volatility - step, rows, _SLOPE_TOL)
        again = np.flatnonzero((error_below > _SLOPE_DOUBT * (excess - below)) & (self.tol < _SLOPE_TOL))
        below[again], error_below[again] = self._excess((volatility - step)[again], rows[again])
        doubt, rise = np.abs(excess) + error, excess - below - error - error_below
        return 1.2 * doubt * step / np.where(rise > doubt, rise, np.nan)


def _at(options: Options, volatility: Any) -> Options:
    return options._replace(volatility=volatility + np.zeros(len(options.spot)))


def _rough_roots(options: Options, quotes: Array) -> tuple[Array, Array]:
    """Volatilities and vegas from coarse prices, or NaN.

    The secant method is on the logs of the volatility and of the time value, in which prices are nearly a line.
    """
    found = np.full((2, len(quotes)), np.nan)
    puts = as_puts(_at(options, 1.0))
    unit = np.where(options.call, options.spot, options.strike)
    on_strike, on_spot = (np.exp(-puts[name] * puts["maturity"]) for name in ("rate", "dividend_yield"))
    forward = on_strike - puts["spot"] * on_spot
    least = np.maximum(np.maximum(forward, (1 - puts["spot"]) * options.american), 0.0)
    wanted = quotes / unit - least
    rows = np.flatnonzero(wanted > _LEAST_TIME_VALUE)
    # The deviation that gives this time value at the money, and more for a spot that is away from it.
    now = np.log((2.5 * wanted + 0.4 * np.abs(puts["log_spot"])) / np.sqrt(options.maturity))[rows]
    last, last_gap, low, high = np.full((4, len(rows)), np.nan)
    for _ in range(_ROUGH_TRIES):
        if not len(rows):
            break
        now = np.clip(now, np.log(1e-3), np.log(_TOPS[-1]))
        values = IntegralScheme.rough_values(as_puts(_at(options.take(rows), np.exp(now))))
        gap = np.log(np.maximum(values - least[rows], 0.0) / wanted[rows])
        slope = (gap - last_gap) / (now - last)
        is_known = np.isfinite(slope) & (slope > 0)
        step = np.clip(gap / np.where(is_known, slope, 2.0), -0.7, 0.7)
        settled = is_known & (np.abs(step) < 1e-3) & (np.abs(now - last) < 0.02)
        volatility = np.exp(now - step)
        found[:, rows[settled]] = volatility[settled], (slope * unit[rows] * wanted[rows] / volatility)[settled]
        # Where exercise is near, the time value falls to nothing, and a step can overshoot.
        low, high, ahead = np.where(gap < 0, now, low), np.where(gap > 0, now, high), now - step
        ahead = np.where((ahead <= low) | (ahead >= high), 0.5 * (low + high), ahead)
        last, last_gap = np.where(np.isfinite(gap), [now, gap], [last, last_gap])
        left = ~settled & ~np.isnan(ahead)
        rows, now, last, last_gap, low, high = (column[left] for column in (rows, ahead, last, last_gap, low, high))
    return found[0], found[1]
