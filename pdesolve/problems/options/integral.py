"""Method `integral` of american-option."""

import math
from typing import Any

import numpy as np

from pdesolve import Answer, Field, InputError, region_fields
from pdesolve.finance.vanilla.integral import IntegralScheme
from pdesolve.finance.vanilla.ladder import Refined, refine
from pdesolve.finance.vanilla.options import RESULTS, Options, certain_values
from pdesolve.finance.vanilla.symmetry import as_puts, banded, from_puts
from pdesolve.finance.vanilla.unit_puts import LOG_BOUNDARY
from pdesolve.units import MONEY, YEARS

_CURVES = ("strike", "rate", "dividend_yield", "volatility")
_TIMES = _SPOTS = 161
_PLOT_TOL = 1e-6


def solve_by_integral(problem: Any, tol: float) -> Answer:
    """The European price plus the early-exercise premium, for an american-option with constant coefficients."""
    option = _as_option(problem)
    results, errors, refined = _priced(option, tol, greeks=True)
    answer = Answer(_by_name(results), _by_name(errors))
    european, error, _ = _priced(option._replace(american=np.array([False])), tol)
    answer.results["european_price"], answer.errors["european_price"] = float(european[0, 0]), float(error[0, 0])

    # The boundary does not depend on the spot, so it exists at a spot of zero too.
    at_strike = option._replace(spot=option.strike)
    if at_strike.certain[0]:
        answer.notes.append("With a maturity or a strike of zero there is no exercise boundary.")
        refined = None
    elif not as_puts(at_strike)[0].stops:
        answer.notes.append("The option is never exercised early, so there is no exercise boundary.")
        refined = None
    else:
        refined = refined or _priced(at_strike, tol)[2]
    if refined is not None:
        boundary = float(_as_spot(option, refined.results[LOG_BOUNDARY])[0])
        answer.results["boundary"] = boundary
        answer.errors["boundary"] = boundary * math.expm1(min(refined.errors[LOG_BOUNDARY, 0], 1.0))
        answer.stats.update(refined.scheme.sizes(refined.level[0]))
    answer.fields = lambda: _region(option, refined) | _values_today(option, answer.results.get("boundary"))
    return answer


def _by_name(rows: Any) -> dict[str, float]:
    return dict(zip(RESULTS, rows[:, 0].tolist(), strict=True))


def _as_option(problem: Any) -> Options:
    """The problem as a book of one, or the reason that this method does not apply."""

    def refuse(field: str, needs: str) -> InputError:
        return InputError(f"{field}: method integral needs {needs}. Choose method pde.")

    constants = [getattr(problem, name).constant for name in _CURVES]
    if None in constants:
        raise refuse(_CURVES[constants.index(None)], "a constant, not a curve")
    if problem.has_barrier:
        raise refuse("lower_barrier" if problem.lower_barrier else "upper_barrier", "an option with no barrier")
    if problem.exercise == "bermudan":
        raise refuse("exercise", "American or European exercise")
    american = problem.exercise == "american"
    if american and 0 < problem.exercise_from < problem.maturity:
        raise refuse("exercise_from", "exercise to be allowed from today")
    american = american and problem.exercise_from == 0
    for name in ("dividends", "proportional_dividends"):
        if any(amount != 0 and time <= problem.maturity for time, amount in getattr(problem, name) or ()):
            raise refuse(name, "a stock with no dated dividends")
    values = problem.kind == "call", american, problem.spot, constants[0], problem.maturity, *constants[1:]
    option = Options(*(np.array([value]) for value in values))
    if problem.maturity > 0 and option.volatility[0] == 0:
        raise refuse("volatility", "a volatility above zero")
    if problem.maturity > 0 and banded(option)[0]:
        raise refuse("rate", "one exercise boundary, but with this negative rate and yield the region is a band")
    return option


def _priced(options: Options, tol: float, greeks: bool = False) -> tuple[Any, Any, Refined | None]:
    if options.certain.all():
        return *certain_values(options), None
    puts = as_puts(options)
    refined = refine(IntegralScheme, puts, tol, options.call if greeks else None)
    return *from_puts(options, puts, refined), refined


def _as_spot(option: Options, log_boundary: Any) -> Any:
    return option.strike * np.exp(-log_boundary if option.call[0] else log_boundary)


def _region(option: Options, refined: Refined | None) -> dict[str, Field]:
    maturity = option.maturity[0]
    left = maturity * np.linspace(1.0, 0.0, _TIMES) ** 2
    regions = np.full((_TIMES, 4), np.nan)
    if refined is not None:
        edge = _as_spot(option, refined.scheme.log_boundary(0, refined.level[0], left))
        regions[:, 0], regions[:, 1] = (edge, np.inf) if option.call[0] else (0.0, edge)
    return region_fields(maturity - left, regions, "stock price", MONEY)


def _values_today(option: Options, boundary: float | None) -> dict[str, Field]:
    """The value over spots that reach past the spot, the strike and the boundary."""
    strike = option.strike[0]
    landmarks = [option.spot[0], strike, min(boundary or strike, 5 * strike)]
    margin = math.exp(min(3 * option.volatility[0] * math.sqrt(option.maturity[0]) + 0.05, 1.0))
    highest = max(landmarks) * margin or 1.0
    spots = np.linspace(max(min(landmarks) / margin, 1e-3 * highest), highest, _SPOTS)
    values = _priced(option.take(np.zeros(_SPOTS, dtype=int))._replace(spot=spots), _PLOT_TOL)[0]
    return {
        "time": Field(np.zeros(1), ("time",), "time", YEARS),
        "spot": Field(spots, ("spot",), "stock price", MONEY),
        "value": Field(values[:1], ("time", "spot"), "option value", MONEY),
    }
