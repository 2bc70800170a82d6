"""HTML built so that text is escaped unless it is marked as markup."""

from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, /, *children: object, **attributes: str) -> Markup:
    """An element. Attributes that are empty are left out, and `class_` stands for `class`."""
    written = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items() if value)
    if name == "img":
        return Markup(f"<img{written}>")
    inside = "".join(child if isinstance(child, Markup) else escape(str(child)) for child in children)
    return Markup(f"<{name}{written}>{inside}</{name}>")


def row(cells: Iterable[object], numbers: Sequence[int] = (), cell: str = "td", class_: str = "") -> Markup:
    """A table's row. The columns in `numbers` are aligned as numbers."""
    written = (tag(cell, content, class_="number" if column in numbers else "") for column, content in enumerate(cells))
    return Markup(tag("tr", *written, class_=class_) + "\n")


def table(headings: Sequence[str], *parts: Markup, numbers: Sequence[int] = ()) -> Markup:
    """A table of rows, or of groups of rows, that scrolls sideways on a narrow screen."""
    return tag("div", tag("table", tag("thead", row(headings, numbers, "th")), *parts), class_="wide")
