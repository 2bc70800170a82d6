"""What a method hands back: results, their errors, and the curves and surfaces behind them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pdesolve.core.arrays import Array
from pdesolve.core.estimate import Estimate


@dataclass(frozen=True)
class Field:
    """A curve or surface. A field whose only dimension is its own name is that dimension's coordinate."""

    values: Array
    dims: tuple[str, ...]
    label: str = ""
    unit: str = ""

    @property
    def caption(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


@dataclass
class Answer:
    """The outcome of one method.

    Attributes
    ----------
    results
        Finite numbers by name. One given as an `Estimate` has its error added to `errors`. A result
        that does not exist is left out, with a note.
    errors
        Absolute error estimates. On a single grid: only what refinement cannot see, such as rounding.
    fields
        Curves and surfaces, or a function that makes them, so that only the final grid pays for them.
    stats
        Work counts and settings. A grid gives `nodes` and `steps`.
    bounds
        Intervals that results are known to lie in. Extrapolated results are kept inside them.
    notes, warnings
        Sentences for the user. Each warning is also raised as an AccuracyWarning.
    irregular
        The grid's error is not quite smooth in the cell size, as with a free boundary. Estimates are widened.
    scatter
        Errors that shrink with the cells, but too unevenly to be extrapolated. They are added to the estimates.
    """

    results: dict[str, Any]
    errors: dict[str, float] = field(default_factory=dict)
    fields: Mapping[str, Field] | Callable[[], Mapping[str, Field]] = field(default_factory=dict)
    stats: dict[str, Any] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    irregular: bool = False
    scatter: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = {name: found for name, found in self.results.items() if isinstance(found, Estimate)}
        if given:
            self.results = {**self.results, **{name: float(found.value) for name, found in given.items()}}
            errors = {name: float(found.error + self.errors.get(name, 0.0)) for name, found in given.items()}
            self.errors = {**self.errors, **errors}

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each result with its error, to derive others from."""
        return {name: Estimate(value, self.errors.get(name, 0.0)) for name, value in self.results.items()}

    @property
    def data(self) -> Mapping[str, Field]:
        """The fields, made on first use."""
        if callable(self.fields):
            self.fields = self.fields()
        return self.fields

    @property
    def all_stats(self) -> dict[str, Any]:
        """`stats` with any notes and warnings."""
        remarks = {"notes": self.notes, "warnings": self.warnings}
        return self.stats | {key: found for key, found in remarks.items() if found}

    def __getitem__(self, name: str) -> Array:
        return self.data[name].values

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "fields": self.data}
