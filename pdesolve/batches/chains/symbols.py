"""The Options Clearing Corporation's symbols, such as NVDA250314C00050000, and the words for a call and a put."""

import re
from datetime import date
from typing import Any

from pdesolve.core.errors import InputError

# The root may be padded to six places, and vendors put O: or a point in front. The strike is in thousandths.
_SYMBOL = re.compile(r"(?:O:|\.)?([A-Z][A-Z0-9./]{0,5})\s*(\d\d)(\d\d)(\d\d)([CP])(\d{8})(?:[-.][A-Z]{1,2})?")
# Index options that can be exercised only at expiry.
_EUROPEAN_ROOTS = {"SPX", "SPXW", "XSP", "XEO", "DJX", "NDX", "NDXP", "XND", "RUT", "RUTW", "MRUT", "VIX", "VIXW"}
# CE and PE are India's.
_KINDS = dict.fromkeys(("c", "call", "calls", "ce"), "call") | dict.fromkeys(("p", "put", "puts", "pe"), "put")


def is_symbol(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_SYMBOL.fullmatch(cell.strip().upper()))


def term_in(name: str, cell: Any) -> Any:
    """The kind, strike, maturity or exercise of the option with this symbol."""
    found = _SYMBOL.fullmatch(str(cell).strip().upper())
    if found is None:
        raise InputError(f"{str(cell)[:40]!r} is not an OCC symbol. Write it as NVDA250314C00050000 is written.")
    root, year, month, day, kind, strike = found.groups()
    if name != "maturity":
        exercise = "european" if root in _EUROPEAN_ROOTS else "american"
        return {"kind": _KINDS[kind.lower()], "strike": int(strike) / 1000, "exercise": exercise}[name]
    try:
        return date(2000 + int(year), int(month), int(day))
    except ValueError:
        raise InputError(f"{cell!r} has {year}{month}{day}, which is no year, month and day. Correct it.") from None


def kind_in(cell: Any) -> str | None:
    """The kind that a word or a symbol shows."""
    return term_in("kind", cell) if is_symbol(cell) else _KINDS.get(str(cell).strip().lower())
