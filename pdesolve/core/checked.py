"""The base of every validated input: frozen, strict about names, and raising InputError."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import core_schema

from pdesolve.core.errors import InputError, unknown_name


class Checked(BaseModel):
    """A pydantic model whose failures are InputErrors that name the field."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True)
    field_noun: ClassVar[str] = "setting"

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name in values:
            if name not in fields:
                raise unknown_name(self.field_noun, name, fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(" ".join(dict.fromkeys(map(_explain, error.errors())))) from None


class Setting(NamedTuple):
    """Where a value stands: its parameter's name and unit, and its problem's horizon and parameters, if known."""

    name: str = ""
    unit: str = ""
    horizon: float = 0.0
    others: Mapping[str, Any] = MappingProxyType({})


class PlainData(ABC):
    """A kind of parameter that users write as plain data. It is compared, shown and saved as that data."""

    @abstractmethod
    def spec(self) -> Any:
        """Plain data that `read` takes back."""

    @staticmethod
    @abstractmethod
    def read(given: Any) -> Any:
        """An instance from any of the forms that users write."""

    @property
    def reading(self) -> str:
        """A sentence for the output on how the data was read, if it could have been read otherwise."""
        return ""

    def settled(self, setting: Setting) -> "PlainData":
        """The value that this stands for in a problem. It is settled afresh in each problem that it is given to."""
        return self

    def extremes(self, horizon: float) -> list[float]:
        """The numbers to hold against the parameter's limits."""
        return []

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlainData) and self.spec() == other.spec()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return repr(self.spec())

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        plain = core_schema.plain_serializer_function_ser_schema(lambda value: value.spec())
        return core_schema.no_info_plain_validator_function(cls.read, serialization=plain)


def _explain(failure: Mapping[str, Any]) -> str:
    field = failure["loc"][0] if failure["loc"] else None
    if failure["type"] == "value_error":
        message = str(failure["ctx"]["error"])
    elif failure["type"] == "missing" and len(failure["loc"]) == 1:
        message = "a value is required."
    else:
        shown = repr(failure["input"])
        reason = failure["msg"].replace("Input should", "must")
        message = f"{reason}; got {shown if len(shown) < 60 else shown[:57] + '...'}."
    return message if field is None or message.startswith(str(field)) else f"{field}: {message}"
