"""Problem files and grid files, which are TOML, and the values in flags and cells, which are written as there."""

import codecs
import json
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pdesolve.core.errors import InputError, unknown_name

_MAX_BYTES = 16 * 2**20
_DATA_FILES = (".csv", ".tsv", ".txt", ".xlsx", ".xml", ".xtbml")


class ProblemFile(NamedTuple):
    problem: str
    params: dict[str, Any]
    grid: dict[str, Any]
    method: str | None = None
    tol: float | None = None


def read_problem_file(path: str | PathLike[str]) -> ProblemFile:
    """The contents of a problem file. Paths inside it are relative to its folder."""
    path = Path(path)
    contents = _read_toml(path)
    for key in contents:
        if key not in ProblemFile._fields:
            error = unknown_name(f"key in {path}", key, ProblemFile._fields)
            raise InputError(f"{error} Parameters go under [params].")
    name = contents.get("problem")
    if not isinstance(name, str):
        raise InputError(f'{path} names no problem. Start it with a line such as problem = "american-option".')
    if name.endswith(".py") or ".py:" in name:
        name = str(path.parent / name)
    params = {key: _anchored(value, path.parent) for key, value in _table(path, contents, "params").items()}
    return ProblemFile(name, params, _table(path, contents, "grid"), contents.get("method"), contents.get("tol"))


def read_grid(path: str | PathLike[str]) -> dict[str, Any]:
    """The settings in a grid file, at its top or under [grid]."""
    contents = _read_toml(Path(path))
    return _table(Path(path), contents, "grid") if set(contents) == {"grid"} else contents


def toml_value(value: Any) -> str:
    """Plain data as one line of TOML."""
    if isinstance(value, Mapping):
        items = (f"{key} = {toml_value(item)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return value.isoformat() if isinstance(value, date) else json.dumps(value, ensure_ascii=False)


def parse_value(name: str, text: str, folder: Path = Path()) -> Any:
    """What a flag or a cell holds when it is not a number: a data file, a TOML list or table, or a word."""
    text = text.strip()
    if text.lower().endswith(_DATA_FILES):
        return _anchored({"file": text}, folder)
    if not text.startswith(("[", "{")):
        return {"none": None, "true": True, "false": False}.get(text.lower(), text)
    try:
        return _anchored(tomllib.loads(f"value = {text}")["value"], folder)
    except (tomllib.TOMLDecodeError, RecursionError):
        raise InputError(
            f"{name}: cannot read {text[:60]!r}. Write a list as '[[0.5, 2]]' or '[[2025-06-20, 2]]' and a table as "
            "'{times = [0, 1], values = [2, 3]}'."
        ) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            raw = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES >> 20} MB. Move long curves to CSV files.")
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Another encoding does no harm in a comment, so it is refused only where it reaches a value.
    text = raw.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
    lines = re.split(r"\r\n?|\n", re.sub(r"(?m)^[ \xa0]+|\xa0?=\xa0?", _plain_spaces, text))
    try:
        contents = tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        shown = f", in {lines[int(place[1]) - 1].strip()[:60]!r}" if place else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{shown}. Write each line as name = value, with words in double quotes, "
            "paths in single quotes, and numbers such as 0.05."
        ) from None
    if "\ufffd" in repr(contents):
        line = next((number for number, line in enumerate(lines, 1) if "\ufffd" in line.partition("#")[0]), 1)
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.")
    return contents


def _plain_spaces(found: re.Match[str]) -> str:
    """Text copied from a web page has no-break spaces."""
    return found[0].replace("\xa0", " ")


def _table(path: Path, contents: dict[str, Any], key: str) -> dict[str, Any]:
    table = contents.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key} in {path} must be a table. Write [{key}] on a line of its own.")
    return table


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        return {**value, "file": str(folder / value["file"])}
    return value
