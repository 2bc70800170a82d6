"""What a simulation returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from pdesolve.core.charts import Chart
from pdesolve.core.errors import unknown_name
from pdesolve.core.strategy import Panels
from pdesolve.simulation.charts import simulation_charts
from pdesolve.simulation.tally import Series
from pdesolve.tables.sheets import write_sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATISTICS = ("mean", "mean_error", "variance", "variance_error", "quantiles", "quantile_errors", "minimum", "maximum")
_TAILS = ("tail_means", "tail_mean_errors")


@dataclass(frozen=True, eq=False)
class Simulation:
    """The Series of each quantity, by name: `simulation["wealth"].quantiles`."""

    problem: str
    paths: int
    seed: int
    series: Mapping[str, Series]
    panels: Mapping[str, Panels]
    age: float | None = None

    def __getitem__(self, name: str) -> Series:
        if name not in self.series:
            raise unknown_name("quantity", name, self.series)
        return self.series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def to_dict(self) -> dict[str, Any]:
        """The statistics as plain data, without the samples."""
        quantities = {
            name: {"label": series.label, "unit": series.unit}
            | {key: getattr(series, key).tolist() for key in ("time", "levels", *_STATISTICS, *_TAILS)}
            for name, series in self.series.items()
        }
        return {"problem": self.problem, "paths": self.paths, "seed": self.seed, "quantities": quantities}

    def export(self, path: str | PathLike[str], *, european: bool = False) -> None:
        """Write the statistics to a .csv, .tsv or .xlsx file, with a row for each quantity and date."""
        single = [key for key in ("time", *_STATISTICS) if not key.startswith("quantile")]
        levels = next(iter(self.series.values())).levels
        header = ["quantity", *single, *(f"q{100 * level:g}{end}" for end in ("", "_error") for level in levels)]
        header += [f"tail{100 * level:g}{end}" for end in ("", "_error") for level in levels]
        rows = (
            [name, *row, *([] if self.age is None else [self.age + row[0]])]
            for name, series in self.series.items()
            for row in np.column_stack(
                [getattr(series, key) for key in (*single, "quantiles", "quantile_errors", *_TAILS)]
            ).tolist()
        )
        write_sheet(path, header + ["age"] * (self.age is not None), rows, european=european)

    def plot(self, kind: str = "fan", ax: Any = None, *, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw "fan", "paths" or "density", as `Solution.plot` does."""
        from pdesolve.plots.drawing import draw

        return draw(self._charts(kind), ax, path, self.age)

    def _charts(self, kind: str) -> list[Chart]:
        return simulation_charts(self.series, self.panels, kind)

    def __repr__(self) -> str:
        lines = [f"  {name}: {repr(series)[8:-1]}" for name, series in self.series.items()]
        return "\n".join([f"<Simulation of {self.problem}, {self.paths:,} paths, seed {self.seed}", *lines]) + ">"
