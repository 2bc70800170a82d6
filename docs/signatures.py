"""A Griffe extension that keeps the API reference's signatures true."""

from typing import Any

import griffe


class HideAbsentFields(griffe.Extension):
    """An equation marks as `absent` the inherited fields that it does not take, which its source does not show."""

    def on_class(self, *, cls: griffe.Class, **unused: Any) -> None:
        if "__init__" in cls.members:
            init = cls.members["__init__"]
            init.parameters = griffe.Parameters(*(own for own in init.parameters if "absent(" not in str(own.default)))
