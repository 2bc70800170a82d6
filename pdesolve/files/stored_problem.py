"""The problem of a saved solution: one of ours rebuilt from its parameters, or a stand-in that holds its plots."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from pdesolve.core.charts import Band, Chart, Line, Rule, Surface
from pdesolve.core.errors import InputError
from pdesolve.core.problem import Method, Plot, Problem
from pdesolve.files.plain import plain
from pdesolve.plots.catalogue import Catalogue, charts_of
from pdesolve.problems import registry

_MARKS: dict[str, Any] = {"line": Line, "band": Band, "surface": Surface, "rule": Rule}


class StandIn(Problem):
    """What a file says of a model whose code is not at hand."""

    stored_params: ClassVar[dict[str, Any]]
    stored_plots: ClassVar[dict[str, list[Chart]]]

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.stored_params)

    @property
    def model_fields_set(self) -> set[str]:
        return set(self.stored_params)

    @classmethod
    def plots(cls) -> Mapping[str, Plot]:
        def plot(kind: str) -> Plot:
            return lambda problem, answer: cls.stored_plots[kind]

        return {kind: plot(kind) for kind in cls.stored_plots}

    @classmethod
    def methods(cls) -> Mapping[str, Method]:
        raise InputError(f"A saved file does not hold the code of {cls.name}. Load it with model=YourClass.")

    def with_params(self, **changes: Any) -> Any:
        self.methods()

    def __getattr__(self, name: str) -> Any:
        if name in type(self).stored_params:
            return self.stored_params[name]
        raise AttributeError(f"the saved {self.name} has no parameter {name!r}")


def is_built_in(model: type[Problem]) -> bool:
    return model.name in registry.built_in_names() and registry.problem_class(model.name) is model


def rebuild(model: type[Problem], attributes: Mapping[str, Any]) -> Problem:
    """The problem with the saved parameters. Those left to a default stay so, unless a default has changed."""
    params, given = json.loads(attributes["params"]), json.loads(attributes["given"])
    dates = json.loads(attributes.get("dates", "{}"))
    for name, value in [*params.items(), *dates.items()]:
        if isinstance(value, dict) and "file" in value:
            raise InputError(f"{name} refers to another file.")
    with suppress(InputError):
        problem = model(**{name: params[name] for name in given} | dates)
        rebuilt = plain(problem.params)
        if all(name in rebuilt and rebuilt[name] == value for name, value in params.items()):
            return problem
    return model(**params)


def stand_in(attributes: Mapping[str, Any]) -> Problem:
    stored = json.loads(attributes.get("plots", "{}"))
    members = {
        "__module__": __name__,
        "__doc__": attributes.get("title", ""),
        "name": str(attributes["problem"]),
        "source": attributes.get("references", ""),
        "outputs": dict(json.loads(attributes["outputs"])),
        "stored_params": dict(json.loads(attributes["params"])),
        "stored_plots": {kind: [_chart(panel) for panel in panels] for kind, panels in stored.items()},
    }
    return type("Saved", (StandIn,), members)()


def plots_as_json(plots: Catalogue) -> str:
    """Every plot as data. One that fails must not cost the user the results."""
    stored = {}
    for kind, plot in plots.items():
        try:
            stored[kind] = [_chart_data(chart) for chart in charts_of(plot)]
        except Exception as error:
            warnings.warn(f"The plot {kind!r} failed, and is not saved: {error}", stacklevel=4)
    return json.dumps(stored, separators=(",", ":"))


def _chart_data(chart: Chart) -> dict[str, Any]:
    kinds = {mark_type: kind for kind, mark_type in _MARKS.items()}
    marks = [{"mark": kinds[type(mark)], **_settings(mark)} for mark in chart.marks]
    return _settings(chart, "marks") | {"marks": marks}


def _settings(item: Any, *left_out: str) -> dict[str, Any]:
    values = {field.name: getattr(item, field.name) for field in fields(item) if field.name not in left_out}
    arrays = {name: np.asarray(value) for name, value in values.items()}
    return {
        name: (array.astype(float) if array.dtype.kind in "mM" else array).tolist() for name, array in arrays.items()
    }


def _chart(data: dict[str, Any]) -> Chart:
    marks = [_made(_MARKS[mark["mark"]], mark) for mark in data["marks"] if mark["mark"] in _MARKS]
    return _made(Chart, data | {"marks": marks})


def _made(kind: Any, settings: dict[str, Any]) -> Any:
    """Settings that a later release added are passed over."""
    return kind(**{field.name: settings[field.name] for field in fields(kind) if field.name in settings})
