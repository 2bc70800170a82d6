"""Printing where the encoding lacks Greek letters and mathematical signs, as with a redirection on Windows."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Callable

SPELLED, ESCAPED = "pdesolve.spelled", "pdesolve.escaped"
_SIGNS = {"√": "sqrt ", "−": "-", "–": "-", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "∞": "inf", "→": "->", "′": "'"}


def spell_what_cannot_be_encoded() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED)


def toml_to_print(text: str) -> str:
    """TOML is UTF-8, so in any other encoding it keeps to ASCII."""
    if codecs.lookup(sys.stdout.encoding or "utf-8").name == "utf-8":
        return text
    lines = (line.encode("ascii", SPELLED if line.startswith("#") else ESCAPED) for line in text.split("\n"))
    return b"\n".join(lines).decode()


def _escaped(character: str) -> str:
    return f"\\u{ord(character):04x}" if ord(character) <= 0xFFFF else f"\\U{ord(character):08x}"


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        return name.split(" LETTER ")[1].split()[0].lower().replace("lamda", "lambda")
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or (bare if character.isalpha() else "") or _escaped(character)


def _register(name: str, rewrite: Callable[[str], str]) -> None:
    def handle(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(map(rewrite, error.object[error.start : error.end])), error.end

    codecs.register_error(name, handle)


_register(SPELLED, _spelled)
_register(ESCAPED, _escaped)
