"""Numbers as people write them: 1,234.5, 1.234,5, 1 234,5, 5%, (0.25), €100."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

from pdesolve.core.errors import InputError

Cell: TypeAlias = str | float

# The common forms that can be read one way only.
_PLAIN = re.compile(r"-?(?:\d+|0[.,]\d+|\d+[.,](?:\d\d?|\d{4,}))%?", re.ASCII)
_WRITTEN = re.compile(
    r"(?P<sign>[-+]?) ?[$€£¥]? ?(?P<late_sign>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?:e(?P<exponent>[-+]?\d{1,4}))? ?(?P<suffix>%|‰|bps?|[$€£¥]?)(?P<last_sign>-?)",
    re.ASCII,
)
# Groups of three, or of two before the last as in India.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])(?:(?:\d{3}\1)*|(?:\d\d\1)*)\d{3}")
# Cells, each ended by a newline, that hold nothing that Python's float and `parse_number` read differently.
_BARE = {mark: re.compile(rf"[-+0-9{mark}eE\n]*") for mark in ".,"}
_LOOKALIKES = str.maketrans("−–’", "--'")
POWERS = {"%": -2, "‰": -3, "bp": -4, "bps": -4}


class Percentage(float):
    """A workbook's number that is shown with a percent sign. It is a fraction already, whatever its heading says."""


class Uncalculated(str):
    """A workbook's formula whose value was never saved. It counts as a number, so that it is not passed over."""

    address = ""

    @property
    def fault(self) -> str:
        return (
            f"cell {self.address} holds the formula {_shown(self)} with no saved value. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
        )


def parse_number(cell: Cell, decimal: str | None = ".", power: int = 0) -> float:
    """The number in a cell, times 10**power unless it carries a sign such as % itself.

    `decimal` settles only what could be read both ways, such as 1,234. If it is None, that is refused.
    """
    if not isinstance(cell, str):
        if not math.isfinite(cell):
            raise InputError(f"{cell} is not a finite number.")
        if not power or isinstance(cell, Percentage):
            return float(cell)
        cell, decimal = repr(cell), "."
    if not power and len(cell) < 300 and _PLAIN.fullmatch(cell):
        return float(cell.replace(",", ".").replace("%", "e-2"))
    parts, readings = _readings(cell)
    if isinstance(cell, Uncalculated):
        raise InputError(cell.fault)
    if parts is None or not readings:
        raise InputError(f"{_shown(cell)} is not a number." if cell.strip() else "the cell is empty.")
    if len(set(readings.values())) == 1:
        digits = next(iter(readings.values()))
    elif decimal is None:
        small, large = sorted(map(float, readings.values()))
        raise InputError(
            f"{_shown(cell)} could be {small:g} or {large:g}, and no other number shows which. "
            "Say whether the decimal mark is a point or a comma, or write it with more or fewer digits."
        )
    else:
        digits = readings[decimal]
    exponent = int(parts["exponent"] or 0) + POWERS.get(parts["suffix"], power)
    # Shifting the exponent, unlike dividing, gives 5.1% the very bits of 0.051.
    number = float(f"{digits}e{exponent}")
    if math.isinf(number):
        raise InputError(f"{_shown(cell)} is too large.")
    return -number if "-" in _signs(parts) else number


def parse_unsurveyed(cell: Cell, power: int = 0) -> float:
    """As `parse_number` where no other number shows the decimal mark: 1.234 is plain enough, but 1,234 is refused."""
    return parse_number(cell, None if "," in str(cell) else ".", power)


def bare_numbers(cells: Sequence[Cell], decimal: str) -> list[float] | None:
    """What `parse_number` makes of each cell, at once, if all are text with no grouping or unit but %. Else None."""
    try:
        text = ("\n".join(cells) + "\n").replace("%\n", "e-2\n")  # type: ignore[arg-type]
        if not _BARE[decimal].fullmatch(text):
            return None
        numbers = list(map(float, text.replace(",", ".").split("\n")[:-1]))
    except (TypeError, ValueError):
        return None
    return numbers if len(numbers) == len(cells) and math.isfinite(sum(numbers)) else None


def respelled(text: str, decimal: str, wanted: str) -> str:
    """A number written with the `wanted` decimal mark in place of `decimal`. Other text is left as it is."""
    if _PLAIN.fullmatch(text):
        return text.replace(decimal, wanted)
    parts, readings = _readings(text)
    if parts is None or not readings:
        return text
    digits = readings.get(decimal) or readings[wanted]
    start, end = parts.span("digits")
    return parts.string[:start] + digits.rstrip(".").replace(".", wanted) + parts.string[end:]


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves to be in use, if it proves one."""
    readings = _readings(text)[1]
    return next(iter(readings)) if len(readings) == 1 else None


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_readings(cell)[1]) or isinstance(cell, Uncalculated)


@lru_cache(maxsize=256)
def _readings(text: str) -> tuple[re.Match[str] | None, dict[str, str]]:
    """The parts of a number, and its plain digits under each decimal mark that fits."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    text = text.strip().lower().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    parts = _WRITTEN.fullmatch(text) if len(text) < 400 else None
    if parts is None or len(_signs(parts)) > 1:
        return None, {}
    readings = {}
    for mark in ".,":
        whole, _, fraction = parts["digits"].partition(mark)
        if fraction and not fraction.isdigit():
            continue
        if whole and not whole.isdigit():
            grouped = _GROUPED.fullmatch(whole)
            if not grouped:
                continue
            whole = whole.replace(grouped[1], "")
        readings[mark] = f"{whole}.{fraction}"
    return parts, readings


def _signs(parts: re.Match[str]) -> str:
    return parts["sign"] + parts["late_sign"] + parts["last_sign"]


def _shown(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
