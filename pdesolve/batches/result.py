"""What a batch returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdesolve.core.errors import unknown_name

if TYPE_CHECKING:
    import pandas


@dataclass
class BatchResult:
    """The outcome of a batch. `result["price"]` is a column, as a NumPy array with NaN where a row has no value.

    Attributes
    ----------
    columns
        The user's columns, then each result and its error, then `status` and `remarks`.
    rows, failed, warned, resumed
        How many rows there are, failed, came with a warning, and were taken over from an interrupted run.
    failures
        The first few failed rows, each as its position from 0 and its status.
    path
        The file written, if any.
    """

    columns: list[str] = field(default_factory=list)
    rows: int = 0
    failed: int = 0
    warned: int = 0
    resumed: int = 0
    failures: list[tuple[int, str]] = field(default_factory=list)
    path: Path | None = None
    _numeric: set[int] = field(default_factory=set, repr=False)
    _held: list[list[Any]] | None = field(default=None, repr=False)
    _frame: Any = field(default=None, repr=False)
    _european: bool = field(default=False, repr=False)

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, column: str) -> Any:
        if column not in self.columns:
            raise unknown_name("column", column, self.columns)
        return self._table().iloc[:, self.columns.index(column)].to_numpy()

    def to_pandas(self) -> "pandas.DataFrame":
        """The whole table. If it was streamed to a file, this reads it back."""
        return self._table().copy()

    def _table(self) -> "pandas.DataFrame":
        import pandas

        if self._frame is None:
            cells = self._held if self._held is not None else self._read()
            columns = [[row[index] for row in cells] for index in range(len(self.columns))]
            for index in self._numeric:
                columns[index] = _as_numbers(columns[index], "," if self._european else ".")
            self._frame = pandas.DataFrame(dict(enumerate(columns))).set_axis(self.columns, axis="columns")
            self._held = None
        return self._frame

    def _read(self) -> list[list[Any]]:
        from pdesolve.tables import Table

        assert self.path is not None
        return [cells for _, cells in Table(self.path, self.columns).rows()]


def _as_numbers(cells: list[Any], decimal: str) -> list[Any]:
    """The cells as floats, if all that are filled hold numbers."""
    from pdesolve.tables.numbers import parse_number

    try:
        return [float("nan") if cell in (None, "") else parse_number(cell, decimal) for cell in cells]
    except ValueError:
        return cells
