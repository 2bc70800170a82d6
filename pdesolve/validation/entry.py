"""An entry of the validation data, and reading those data."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdesolve.core.errors import unknown_name
from pdesolve.core.problem import Problem
from pdesolve.solving import problem
from pdesolve.validation.outcome import Outcome
from pdesolve.validation.plain import PLAIN

_SCOPE, SCOPE_HEADINGS = ("checked_by", "blind_to"), ("What checks it", "What that cannot see")


@dataclass(frozen=True)
class Entry:
    """The table `settings`, which is the `number`th of its `kind` in a problem's file."""

    problem: str
    kind: str
    number: int
    settings: Mapping[str, Any]

    @property
    def name(self) -> str:
        return f"{self.problem} {self.kind} {self.number}"

    @property
    def _own_label(self) -> str:
        """What is checked and what sets the entry apart. The number tells apart those that are still alike."""
        checked, changed = ", ".join(self.settings.get("expect", [self.kind])), list(self.settings.get("params", ()))
        where = "with its own " + ", ".join(changed) if len(changed) <= 3 else f"with {len(changed)} parameters set"
        return f"{self.number}: {checked} {where if changed else 'at the defaults'}"

    def build(self) -> Problem:
        params = self.settings.get("params", {})
        if "plain" in (self.settings.get("method"), *self.settings.get("methods", ())):
            return PLAIN[self.problem](**params)
        return problem(self.problem, **params)

    def outcome(self, passed: bool, **found: Any) -> Outcome:
        given = {key: self.settings[key] for key in ("method", "source", "params") if key in self.settings}
        label = self.settings.get("label", self._own_label)
        return Outcome(self.problem, self.kind, label, bool(passed), **given | found)

    def compare(self, quantity: str, result: float, reference: float, tolerance: float, **found: Any) -> Outcome:
        numbers = {"result": float(result), "reference": float(reference), "tolerance": float(tolerance)}
        return self.outcome(abs(result - reference) <= tolerance, quantity=quantity, **numbers, **found)


def data_folder() -> Path:
    """The copy inside an installed wheel, or the folder at the top of a checkout."""
    shipped = Path(__file__).with_name("data")
    return shipped if shipped.is_dir() else Path(__file__).parents[2] / "validation"


def entries(problems: Iterable[str] = ()) -> list[Entry]:
    """The entries for the named problems, or for all."""
    return [
        Entry(name, kind, number, table)
        for name, data in _read(problems).items()
        for kind in data
        if kind not in _SCOPE
        for number, table in enumerate(data[kind], 1)
    ]


def scopes() -> dict[str, tuple[str, ...]]:
    """For each problem, what checks it and what that cannot see."""
    return {name: tuple(data.get(key, "") for key in _SCOPE) for name, data in _read(()).items()}


def _read(problems: Iterable[str]) -> dict[str, dict[str, Any]]:
    files = {path.stem: path for path in sorted(data_folder().glob("*.toml"))}
    if not files:
        raise FileNotFoundError(f"The validation data are missing from {data_folder()}. Reinstall pdesolve.")
    problems = list(problems)
    if unknown := [name for name in problems if name not in files]:
        raise unknown_name("problem to validate", unknown[0], files)
    return {name: tomllib.loads(files[name].read_text(encoding="utf-8")) for name in problems or files}
