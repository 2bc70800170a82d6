"""Turning a cell, or a value of a sweep, into the value of a parameter."""

from collections.abc import Callable, Mapping
from datetime import date
from functools import cached_property
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from pydantic import TypeAdapter, ValidationError

from pdesolve.core.checked import Setting
from pdesolve.core.errors import InputError, unknown_name
from pdesolve.core.parameters import range_of, settled
from pdesolve.core.problem import Problem
from pdesolve.files.problem_file import parse_value
from pdesolve.finance.curves import Curve
from pdesolve.finance.dates import Dated, as_date, time_parameters
from pdesolve.tables import read_schedule
from pdesolve.tables.columns import plain_name
from pdesolve.tables.numbers import Cell, Uncalculated, is_number, parse_number
from pdesolve.tables.times import as_dated, day_count_named, parse_time

TRUTHS = {"yes": True, "y": True, "1": True, "true": True, "no": False, "n": False, "0": False, "false": False}
_MOST_FILES_HELD = 64
_CALENDAR: dict[str, Callable[[Any], Any]] = {
    "valuation_date": as_date,
    "date_of_birth": as_date,
    "day_count": day_count_named,
}


class ParameterType:
    """What one parameter of a model accepts."""

    def __init__(self, model: type[Problem], name: str) -> None:
        if name not in model.model_fields:
            raise unknown_name("parameter", name, model.model_fields)
        self.name, self.field = name, model.model_fields[name]
        kinds = _alternatives(self.field.annotation)
        self.choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
        self._words = {plain_name(choice): choice for choice in self.choices if isinstance(choice, str)}
        self._kinds = {kind for kind in kinds if get_origin(kind) is not Literal} - {NoneType}
        self._kinds |= {type(choice) for choice in self.choices if not isinstance(choice, str)}
        self.takes_none = NoneType in kinds
        self._is_time = name in time_parameters(model) and float in self._kinds
        self._is_schedule = issubclass(model, Dated) and name in model._schedules
        self._from_word = _CALENDAR.get(name) if issubclass(model, Dated) else None
        self._files: dict[str, Any] = {}

    @cached_property
    def takes_numbers(self) -> bool:
        return not self._kinds <= {str, bool, date}

    @property
    def takes_truth(self) -> bool:
        return bool in self._kinds

    @property
    def keeps_floats(self) -> bool:
        """Whether `read` gives a cell's number as it is."""
        return self.takes_numbers and int not in self._kinds and not self._from_word

    def read(self, cell: Any, number: Callable[[Cell], float] = parse_number, folder: Path = Path()) -> Any:
        """The value in a cell that is not empty. Files that it names are relative to `folder`."""
        if isinstance(cell, Uncalculated):
            raise InputError(cell.fault)
        if self._from_word:
            return self._from_word(cell)
        if isinstance(cell, bool) or not isinstance(cell, str | int | float):
            return self.loaded(cell)
        if self.takes_numbers:
            try:
                value = number(cell)
            except InputError:
                if self._is_time and not is_number(cell):
                    return parse_time(cell)
                if is_number(cell) or not self._may_be_text(str(cell)):
                    raise
            else:
                return int(value) if int in self._kinds and value.is_integer() else value
        return self._word(str(cell).strip(), folder)

    def loaded(self, value: Any) -> Any:
        """The value with any file read, once and here, so that workers need not see the file."""
        if self._is_time and isinstance(value, date | np.datetime64):
            return as_date(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "M":
            return value.tolist()
        if isinstance(value, Curve) and value.constant is not None:
            return value.constant
        if not (isinstance(value, Mapping) and "file" in value):
            return value
        key = repr(value)
        if key not in self._files:
            if len(self._files) == _MOST_FILES_HELD:
                self._files.clear()
            try:
                validate = TypeAdapter(self.field.rebuild_annotation()).validate_python
                self._files[key] = read_schedule(**value) if self._is_schedule else validate(value)
            except ValidationError as error:
                causes = [found["ctx"]["error"] for found in error.errors() if found["type"] == "value_error"]
                raise InputError(f"{self.name}: {causes[0] if causes else 'it cannot come from a file.'}") from None
        return self._files[key]

    def checked(self, value: Any) -> Any:
        """A value that all rows share, refused if it is wrong whatever the other parameters are."""
        value = self.loaded(as_dated(value) if self._is_time else value)
        if isinstance(value, str) or (self._from_word and value is not None):
            value = self.named(value)
        if isinstance(value, int | float):
            range_of(self.field).check(self.name, parse_number(float(value)), 1.0)
        settled(value, Setting(self.name, range_of(self.field).unit))
        return value

    def named(self, given: Any) -> Any:
        """As `read`, for a value that stands in no table. Its error names the parameter."""
        try:
            return self.read(given)
        except InputError as error:
            raise InputError(str(error) if self.name in str(error) else f"{self.name}: {error}") from None

    def _may_be_text(self, text: str) -> bool:
        is_word = parse_value(self.name, text) == text.strip()
        return not is_word or bool(self.choices) or not all(_is_numeric(kind) for kind in self._kinds)

    def _word(self, text: str, folder: Path) -> Any:
        if text in self._words:
            return self._words[text]
        word = plain_name(text)
        # Books often have P and C for put and call.
        matches = [choice for key, choice in self._words.items() if word in (key, key[:1])]
        if len(matches) == 1:
            return matches[0]
        if str in self._kinds:
            return text
        if bool in self._kinds and word in TRUTHS:
            return TRUTHS[word]
        value = parse_value(self.name, text, folder)
        if isinstance(value, str) and self.choices and not self._kinds:
            raise unknown_name(self.name, text, self._words.values())
        return self.loaded(value)


def _is_numeric(kind: Any) -> bool:
    return kind in (int, float, Curve)


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in _alternatives(member)]
    return [annotation]
