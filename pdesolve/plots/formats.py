"""The image formats that plots are saved in."""

from pathlib import Path

from pdesolve.core.atomic import check_writable
from pdesolve.core.errors import InputError


def image_format(path: Path) -> str:
    """The format that `path` names. Call it before long work, so that a slip is found at once."""
    check_writable(path)
    extension = path.suffix.lower().lstrip(".")
    if extension not in ("png", "svg", "pdf"):
        raise InputError(f"Cannot save a plot as {path.name!r}. End the name with .png, .svg or .pdf.")
    return extension
