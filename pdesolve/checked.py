"""The base of every validated input: frozen, strict about names, and raising InputError."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError

from pdesolve.errors import InputError, unknown_name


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
