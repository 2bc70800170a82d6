"""What every row of a run shares, and solving some rows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from os import PathLike, fspath
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

import pdesolve
from pdesolve import solving
from pdesolve.batches.values import ParameterType
from pdesolve.books.contracts import CHOICES
from pdesolve.books.market import DIVIDENDS
from pdesolve.books.periods import CURVES
from pdesolve.core.errors import ConvergenceError, InputError, unknown_name
from pdesolve.core.problem import Problem
from pdesolve.files.problem_file import read_problem_file
from pdesolve.finance.curves import Quoted, StepUp, Table
from pdesolve.finance.dates import CALENDAR, Calendar
from pdesolve.finance.members import Member
from pdesolve.finance.vanilla.options import NUMBERS, RESULTS
from pdesolve.grids.spec import Grid
from pdesolve.problems import registry
from pdesolve.problems.options.american_option import AmericanOption
from pdesolve.problems.options.contract import OptionProblem
from pdesolve.questions import Question

ProblemLike: TypeAlias = str | PathLike[str] | Problem | type[Problem]

OK, WARNING, FAILED = "ok", "warning: ", "failed: "
_BOOK_NUMBERS = frozenset(NUMBERS)


class Row(NamedTuple):
    """The user's cells, and the parameters read from them. A row that could not be read has a `failure`.

    One with a `doubt` is solved, and gets a warning.
    """

    cells: list[Any]
    params: dict[str, Any]
    failure: str = ""
    remark: str = ""
    doubt: str = ""


@dataclass
class Solved:
    """The outcome of some rows, by column. None stands where a row has no such result.

    `idle` has the remarks on parameters with no effect, which are also said once for the whole run.
    """

    status: list[str]
    remarks: list[str]
    results: dict[str, list[float | None]] = field(default_factory=dict)
    errors: dict[str, list[float | None]] = field(default_factory=dict)
    idle: list[str] = field(default_factory=list)

    def put(self, name: str, rows: Sequence[int], values: Sequence[float], errors: Sequence[float]) -> None:
        for columns, numbers in ((self.results, values), (self.errors, errors)):
            if name not in columns:
                columns[name] = [None] * len(self.status)
            column = columns[name]
            for row, number in zip(rows, numbers, strict=True):
                column[row] = number


@dataclass(frozen=True)
class Job:
    """A model, the parameters that hold where a row gives none, and how to solve.

    `results` are those wanted, or None for all. With `by_book`, plain options go through `price_options`.
    """

    model: type[Problem]
    params: dict[str, Any]
    method: str | None
    tol: float | None
    grid: Grid | None
    results: tuple[str, ...] | None
    by_book: bool
    question: Question = field(default_factory=Question, kw_only=True)

    # Parameters whose defaults will not do.
    required: ClassVar[tuple[str, ...]] = ()

    @property
    def parameters(self) -> list[str]:
        """Those that a row may give."""
        return list(self.model.model_fields)

    @property
    def is_option(self) -> bool:
        return issubclass(self.model, OptionProblem)

    @property
    def is_member(self) -> bool:
        return issubclass(self.model, Member)

    @property
    def is_dated(self) -> bool:
        return self.is_option or self.is_member

    @cached_property
    def market(self) -> dict[str, Any]:
        """The curves and dividends of all rows that go to `price_options` with them.

        Unless results are named, such rows also get a boundary and a European price, which a book does not give.
        """
        given = market_in(self.params) if self.by_book and self.results and self.method != "integral" else {}
        tabulated = Mapping | Table | StepUp | Quoted
        return {name: value for name, value in given.items() if name in DIVIDENDS or isinstance(value, tabulated)}

    def is_plain(self, params: Mapping[str, Any]) -> bool:
        """Whether `price_options` takes the option with these parameters."""
        if not self.by_book or (self._unplain and not self._unplain.issubset(params)):
            return False
        for name, value in params.items():
            if not ((type(value) is float and name in _BOOK_NUMBERS) or self._is_plain_term(name, value)):
                return False
        return True

    def _is_plain_term(self, name: str, value: Any) -> bool:
        if name in _BOOK_NUMBERS:
            return type(value) in (float, int) or (name == "maturity" and type(value) is date)
        if name in CHOICES:
            return type(value) is str and value in CHOICES[name]
        return name in CALENDAR or (type(value) is type(self._defaults[name]) and value == self._defaults[name])

    @cached_property
    def _unplain(self) -> set[str]:
        """The shared parameters that a row must replace to be plain."""
        return {name for name, value in self.params.items() if not self._is_plain_term(name, value)} - set(self.market)

    def is_all_plain(self, varying: Iterable[str]) -> bool:
        """Whether rows that vary only these parameters are, as a rule, plain options."""
        return self.is_plain({}) and set(varying) <= {*_BOOK_NUMBERS, *CHOICES, *CALENDAR}

    def solve(self, rows: Sequence[Mapping[str, Any] | None]) -> Solved:
        """Solve each row that is not None. No row's failure is raised."""
        solved = Solved([""] * len(rows), [""] * len(rows))
        plain = {row: params for row, params in enumerate(rows) if params is not None and self.is_plain(params)}
        for book in self._by_market(plain):
            self._price_book(book, solved)
        # A row that the book refused comes here too, and gets the message that `solve` gives.
        for row, params in enumerate(rows):
            if params is not None and not solved.status[row]:
                self._solve_one(row, params, solved)
        return solved

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        return {name: field.default for name, field in self.model.model_fields.items()}

    def _by_market(self, rows: dict[int, Mapping[str, Any]]) -> Iterable[Mapping[int, Mapping[str, Any]]]:
        """The rows in groups that keep the same of the shared curves and dividends, and count their dates alike."""
        if not self.market:
            return [rows] if rows else []
        books: dict[Any, dict[int, Mapping[str, Any]]] = defaultdict(dict)
        for row, params in rows.items():
            books[*(name in params for name in self.market), *map(params.get, CALENDAR)][row] = params
        return books.values()

    def _price_book(self, rows: Mapping[int, Mapping[str, Any]], solved: Solved) -> None:
        shared, method = self._defaults | self.params, self.method or "pde"
        market = market_in(shared | dict(next(iter(rows.values()))))
        columns: dict[str, Any] = {name: shared[name] for name in (*NUMBERS, *CHOICES)}
        for name in {"maturity"}.union(*rows.values()) & set(columns):
            usual = shared[name]
            columns[name] = np.array([params.get(name, usual) for params in rows.values()])
        if columns["maturity"].dtype == object:
            columns["maturity"] = np.full(len(rows), np.nan)
            for place, params in enumerate(rows.values()):
                with suppress(InputError):
                    columns["maturity"][place] = years_to_maturity(shared | dict(params))
        remarks = [""] * len(rows)
        if market:
            columns["maturity"], remarks = _read_to(market, columns["maturity"].tolist())
            if np.isnan(columns["maturity"]).all():
                return
        tol, greeks = self.tol or self.model.methods()[method].tol, self.results != ("price",)
        book = pdesolve.price_options(**columns | market, method=method, tol=tol, greeks=greeks, threads=1)
        priced = np.array(list(rows))[book.ok].tolist()
        for name, values in book.results.items():
            if self.results is None or name in self.results:
                solved.put(name, priced, values[book.ok].tolist(), book.errors[name][book.ok].tolist())
        for row, used, remark in zip(rows, book.method.tolist(), remarks, strict=True):
            if used:
                solved.status[row] = OK
                rerouted = "" if used == method else f" Priced by {used}, since {method} does not apply."
                solved.remarks[row] = (remark + rerouted).strip()

    def _solve_one(self, row: int, params: Mapping[str, Any], solved: Solved) -> None:
        try:
            problem = self.model(**{**self.params, **params})
            solution = self.question.answer(problem, method=self.method, tol=self.tol, grid=self.grid)
        except (InputError, ConvergenceError) as error:
            solved.status[row] = f"{FAILED}{error}"
        except (Exception, SystemExit) as error:  # A user's model may raise anything.
            solved.status[row] = f"{FAILED}{type(error).__name__}: {error}"
        else:
            doubts = solution.stats.get("warnings", ())
            solved.status[row] = WARNING + " ".join(doubts) if doubts else OK
            solved.remarks[row] = " ".join(notes := solution.stats.get("notes", ()))
            solved.idle += [note for note in problem._idle_notes() if note in notes and note not in solved.idle]
            for name, value in solution.results.items():
                if self.results is None or name in self.results:
                    solved.put(name, [row], [float(value)], [float(solution.errors[name])])


def market_in(terms: Mapping[str, Any]) -> dict[str, Any]:
    """The curves and dividends among an option's terms, with the calendar that their dates need."""
    market = {name: terms[name] for name in CURVES if type(terms.get(name, 0)) not in (float, int)}
    market |= {name: terms[name] for name in DIVIDENDS if terms.get(name)}
    return market and market | {name: terms[name] for name in CALENDAR if name in terms}


def market_readings(market: Mapping[str, Any], maturity: float) -> list[str]:
    """How curves and dividends are read for an option of this maturity. Their faults are raised."""
    return AmericanOption(maturity=maturity, **market)._readings()


def _read_to(market: Mapping[str, Any], maturities: list[float]) -> tuple[Any, list[str]]:
    """The maturities, with NaN for any that the market is refused for, and the remark on the market for each."""
    remarks = {}
    for maturity in set(maturities):
        with suppress(InputError):
            remarks[maturity] = " ".join(market_readings(market, maturity))
    usable = [maturity if maturity in remarks else np.nan for maturity in maturities]
    return np.array(usable, dtype=float), [remarks.get(maturity, "") for maturity in maturities]


def years_to_maturity(params: Mapping[str, Any]) -> float:
    maturity = params["maturity"]
    if not isinstance(maturity, date):
        return maturity
    return Calendar(**{name: params[name] for name in CALENDAR if name in params}).years("maturity", maturity)


def make_job(
    problem: ProblemLike,
    params: Mapping[str, Any] | None,
    method: str | None,
    tol: float | None,
    grid: solving.GridLike,
    results: str | Sequence[str] | None,
    *,
    prefers_book: bool,
    question: Question = Question(),  # noqa: B008
) -> Job:
    """Check what the rows share, so that a mistake in it is reported once and before any work.

    Books give only prices and Greeks. `prefers_book` settles for those when no `results` are named.
    """
    shared: dict[str, Any] = {}
    if isinstance(problem, str | PathLike) and fspath(problem).lower().endswith(".toml"):
        stored = read_problem_file(problem)
        problem, shared, method = stored.problem, stored.params, method or stored.method
        tol, grid = stored.tol if tol is None else tol, stored.grid if grid is None else grid
    if isinstance(problem, Problem):
        shared = {name: value for name, value in problem if name in problem.model_fields_set} | problem._dates()
        problem = type(problem)
    model = registry.problem_class(fspath(problem)) if isinstance(problem, str | PathLike) else problem
    if not (isinstance(model, type) and issubclass(model, Problem)):
        raise InputError(f"problem must be a name, a file, a Problem class or one of its instances; got {problem!r}.")
    methods, settings = model.methods(), solving.as_grid(grid)
    if method is not None and str(method) not in methods:
        raise unknown_name(f"method for {model.name}", method, methods)
    if settings is not None and method is not None and methods[method].grid is None:
        raise InputError(f"grid: method {method} of {model.name} uses no grid. Leave one of the two out.")
    wanted = (results,) if isinstance(results, str) else tuple(dict.fromkeys(results)) if results else None
    for name in wanted or ():
        if model.outputs and name not in (*model.outputs, question.find):
            raise unknown_name("result", name, model.outputs)
    question.check(model)
    wanted = wanted and tuple(dict.fromkeys([*wanted, *question.added([n for n in wanted if n != question.find])]))
    shared = {name: ParameterType(model, name).checked(value) for name, value in {**shared, **(params or {})}.items()}
    by_book = (
        model is registry.problem_class("american-option")
        and settings is None
        and not question
        and (prefers_book if wanted is None else set(wanted) <= set(RESULTS))
    )
    tol = None if tol is None else solving.checked_tol(tol)
    return Job(model, shared, method, tol, settings, wanted, by_book, question=question)
