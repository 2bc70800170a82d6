"""Fill in the tables that follow from the code. Run `make docs` after changing a parameter."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pdesolve.files.description import method_rows, parameter_rows
from pdesolve.problems import registry
from pdesolve.validation.entry import SCOPE_HEADINGS, scopes

PAGES, VALIDATION = Path(__file__).parent / "problems", Path(__file__).parent / "validation.md"


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = [[f"`{name}`", *rest] for name, *rest in rows]
    lines = [headers, ["---"] * len(headers), *body]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def filled(name: str) -> str:
    """A problem's page, with its tables up to date."""
    model = registry.problem_class(name)
    tables = (
        table(("parameter", "default", "unit", "meaning"), parameter_rows(model)),
        table(("result", "meaning"), model.outputs.items()),
        table(("method", "default `tol`", "how"), method_rows(model)),
    )
    return _between(PAGES / f"{name}.md", "parameters", tables)


def with_scopes() -> str:
    """The page on validation, with what checks each problem."""
    rows = [(name, *own) for name, own in scopes().items()]
    return _between(VALIDATION, "scopes", [table(("problem", *map(str.lower, SCOPE_HEADINGS)), rows)])


def _between(page: Path, mark: str, tables: Sequence[str]) -> str:
    block = "\n\n".join((f"<!-- {mark} -->", *tables, f"<!-- /{mark} -->"))
    text = page.read_text(encoding="utf-8")
    updated, count = re.subn(f"<!-- {mark} -->.*<!-- /{mark} -->", lambda _: block, text, flags=re.S)
    if count != 1:
        raise SystemExit(f"{page.name} has no place for its tables.")
    return updated


if __name__ == "__main__":
    for problem in registry.built_in_names():
        (PAGES / f"{problem}.md").write_text(filled(problem), encoding="utf-8")
    VALIDATION.write_text(with_scopes(), encoding="utf-8")
