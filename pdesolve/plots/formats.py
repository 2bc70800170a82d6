"""The image formats that plots are saved in."""

from pathlib import Path

from pdesolve.errors import InputError


def image_format(path: Path) -> str:
    extension = path.suffix.lower().lstrip(".")
    if extension not in ("png", "svg", "pdf"):
        raise InputError(f"Cannot save a plot as {path.name!r}. End the name with .png, .svg or .pdf.")
    return extension
