"""Write the API reference from the docstrings. Run `make docs` after changing one."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import pdesolve

PAGE = Path(__file__).with_name("api.md")
# Each public name goes under the first heading that claims its module.
HEADINGS = {
    "Solving": ("solving", "solution", "finding", "convergence", "validation", "core.estimate", "grids.spec"),
    "Equations": ("equations", "grids"),
    "Many cases at once": ("books", "batches"),
    "Writing a problem": ("core.problem", "core.parameters", "core.answer", "accuracy", "solver", "finance"),
    "Charts and strategies": ("core.charts", "plots", "core.strategy", "simulation"),
    "Errors": ("core.errors",),
}


def markdown(docstring: str) -> str:
    """numpydoc's sections as paragraphs, lists and a block of code."""
    summary, *sections = re.split(r"^(\w+)\n-+\n", docstring, flags=re.M)
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            lead, prompt, code = body.partition(">>>")
            parts += [lead.strip(), f"```pycon\n{prompt}{code.rstrip()}\n```"]
        elif title == "References":
            parts.append(body.strip())
        else:
            items = re.findall(r"^(\S.*)\n((?: .*\n?)+)", body, flags=re.M)
            parts += [f"**{title}**", "\n".join(f"- `{name}`: {' '.join(text.split())}" for name, text in items)]
    return "\n\n".join(filter(None, parts))


def call(name: str, thing: Any) -> str:
    """The arguments and their simple defaults, without annotations."""
    if not inspect.isfunction(thing) and not hasattr(thing, "__dataclass_fields__") and not hasattr(thing, "_fields"):
        return name
    shown = []
    for argument in inspect.signature(thing).parameters.values():
        simple = argument.default is argument.empty or isinstance(argument.default, int | float | str | None)
        if not argument.name.startswith("_") and argument.name != "self":
            shown.append(argument.replace(annotation=argument.empty, default=argument.default if simple else ...))
    return f"{name}{inspect.Signature(shown)}".replace("Ellipsis", "...")


def entry(name: str, thing: Any) -> str:
    signature = textwrap.fill(call(name, thing), 110, subsequent_indent="    ")
    own = "" if thing.__doc__.startswith(f"{name}(") else markdown(inspect.cleandoc(thing.__doc__))
    members = [
        f"- `{call(key, member)}`: {' '.join(member.__doc__.split(chr(10) * 2)[0].split())}"
        for key, member in (sorted(vars(thing).items()) if inspect.isclass(thing) else ())
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)) and member.__doc__
    ]
    parts = [f"### {name}", f"```text\n{signature}\n```" * (signature != name), own]
    return "\n\n".join(filter(None, [*parts, *(["**Members**", "\n".join(members)] if members else [])]))


def page() -> str:
    things = {name: getattr(pdesolve, name) for name in sorted(pdesolve.__all__, key=str.lower)}
    modules = {name: things.pop(name) for name in list(things) if inspect.ismodule(things[name])}
    parts = ["# API reference", "Every public name in `pdesolve`. The examples assume `import numpy as np, pdesolve`."]
    for heading, homes in HEADINGS.items():
        prefixes = tuple(f"pdesolve.{home}" for home in homes)
        claimed = [name for name, thing in things.items() if thing.__module__.startswith(prefixes)]
        parts += [f"## {heading}", *(entry(name, things.pop(name)) for name in claimed)]
    if things:
        raise SystemExit(f"docs/api.py has no heading for {', '.join(things)}.")
    listed = "\n".join(f"- `pdesolve.{name}`: {module.__doc__.splitlines()[0]}" for name, module in modules.items())
    return "\n\n".join([*parts, "## Modules", listed]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
