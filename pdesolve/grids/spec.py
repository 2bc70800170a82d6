"""The grid specification that users set, and the nested grids that follow from it."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pdesolve.core.arrays import Array
from pdesolve.core.checked import Checked
from pdesolve.core.errors import ConvergenceError
from pdesolve.grids.edges import Dirichlet, Edge, Linear, Neumann
from pdesolve.limits import MAX_NODES, MAX_STEPS

SchemeName = Literal["crank-nicolson", "implicit", "tr-bdf2", "bdf2"]
EdgeKind = Literal["linear", "dirichlet", "neumann"]


def _setting(default: Any, description: str, **limits: Any) -> Any:
    # A number is strict, or True would pass for 1.
    return Field(default, description=description, strict=True if limits else None, **limits)


class Grid(Checked):
    """How to discretise. A setting left out keeps the method's own choice.

    With `nodes`, `steps` or `path_nodes` the problem is solved on that very grid. Without them the
    other settings apply to every grid on the way to the tolerance.
    """

    field_noun: ClassVar[str] = "grid setting"

    nodes: int | None = _setting(None, "nodes in the state", ge=9, le=MAX_NODES)
    steps: int | None = _setting(None, "time steps; at least one between events", ge=1, le=MAX_STEPS)
    path_nodes: int | None = _setting(None, "nodes in a second state", ge=5, le=10_000)
    stretching: float = _setting(1.0, "concentration of nodes, relative to the default; 0 is even", ge=0, le=1e3)
    time_spacing: Literal["sqrt", "uniform"] = _setting("sqrt", "steps even in √time since a kink, or in time")
    scheme: SchemeName = _setting("crank-nicolson", "time-stepping scheme")
    damping: int = _setting(2, "steps after each kink taken as two implicit half steps", ge=0, le=100)
    lcp: Literal["auto", "psor", "direct", "policy"] = _setting("auto", "complementarity solver")
    relaxation: float | None = _setting(None, "PSOR relaxation; chosen for each step if left out", gt=0, lt=2)
    lower: float | None = _setting(None, "lower end of the state axis")
    upper: float | None = _setting(None, "upper end of the state axis")
    lower_edge: EdgeKind | None = _setting(None, "condition at the lower end")
    upper_edge: EdgeKind | None = _setting(None, "condition at the upper end")
    lower_value: float | None = _setting(None, "value or slope at the lower end; the payoff's if left out")
    upper_value: float | None = _setting(None, "value or slope at the upper end; the payoff's if left out")

    @model_validator(mode="after")
    def _values_need_an_edge(self) -> Self:
        for end in ("lower", "upper"):
            if getattr(self, f"{end}_value") is not None and getattr(self, f"{end}_edge") in (None, "linear"):
                raise ValueError(f'{end}_value needs {end}_edge = "dirichlet" or "neumann".')
        return self

    @property
    def sets_size(self) -> bool:
        return (self.nodes, self.steps, self.path_nodes) != (None, None, None)

    @property
    def sets_domain(self) -> bool:
        return (self.lower, self.upper, self.lower_edge, self.upper_edge) != (None, None, None, None)

    def over(self, defaults: "Grid") -> "Grid":
        """These settings on top of `defaults`. Sizes left out keep their proportion to the first one given."""
        given = {name: value for name in self.model_fields_set if (value := getattr(self, name)) is not None}
        sizes = [name for name in ("nodes", "steps", "path_nodes") if getattr(defaults, name)]
        if lead := next((name for name in sizes if name in given), None):
            ratio = given[lead] / getattr(defaults, lead)
            for name in sizes:
                given.setdefault(name, max(9, round(ratio * getattr(defaults, name))))
        return defaults.model_copy(update=given)

    def edges(self, own: tuple[Edge, Edge]) -> tuple[Edge, Edge]:
        """An equation's own edges, unless this grid replaces them."""
        if self.lower_edge is None and self.upper_edge is None:
            return own
        return (
            _edge(self.lower_edge, self.lower_value, own[0]),
            _edge(self.upper_edge, self.upper_value, own[1]),
        )


def _edge(kind: EdgeKind | None, value: float | None, own: Edge) -> Edge:
    if kind is None:
        return own
    if kind == "linear":
        return Linear(own.far)
    return Dirichlet(value, own.far) if kind == "dirichlet" else Neumann(value, own.far)


@dataclass(frozen=True)
class GridLevel:
    """One member of a family of nested grids. `Resolution`, which also solves on it, describes the fields."""

    grid: Grid = field(hash=False)
    level: int = 0
    reach: tuple[int, ...] = (0, 0, 0, 0)
    pinned: bool = False
    shift: float = 0.0
    surveyed: bool = False
    leads: tuple[int, ...] = (0, 0, 0)

    def _but(self, **changes: Any) -> Self:
        """`dataclasses.replace`, in a tenth of the time."""
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        return changed

    def along(self, direction: int) -> "GridLevel":
        """The level of the first axis, of a second that diffuses, or of time."""
        if direction != 1 and not self.leads[direction]:
            return self
        reach, level = self.reach[2:] if direction == 1 else self.reach, self.level + self.leads[direction]
        return GridLevel(self.grid, level, reach, self.pinned, self.shift, self.surveyed)

    @property
    def widenings(self) -> int:
        return max(self.reach)

    def numbers(self, cells: int) -> Array:
        """0 to `cells`, with the inner ones moved by `shift`. The move sets in over two cells of the base grid."""
        numbers = np.arange(cells + 1.0)
        if self.shift and cells:
            depth = np.minimum(np.minimum(numbers, cells - numbers) / min(2 * 2.0**self.level, cells / 2), 1.0)
            numbers += self.shift * depth**2 * (3 - 2 * depth)
        return numbers

    def refined(self, count: int) -> int:
        """The number of cells or steps at this level, for `count` on the base grid."""
        if self.level >= 0:
            return count << self.level
        if count < 1 << -self.level:
            raise ConvergenceError("This grid cannot be halved again and still land on every event.")
        return round(count * 2.0**self.level)
