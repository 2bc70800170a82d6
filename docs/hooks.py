"""MkDocs hooks that make a site of pages written to be read in the repository."""

import logging
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
LINK = re.compile(r'(?:(?<=\]\()|(?<=src="))(?![a-z]+:|#)[^)#"\s]+')
INLINE_FORMULA = re.compile(r"\$`([^`]+)`\$")
API_ITEM = re.compile(r"^- \[`(\w+)`\]\(\.\./(pdesolve/.*?)(?:/__init__)?\.py\)$", re.M)
# A warning from a logger under "mkdocs" fails a strict build.
log = logging.getLogger("mkdocs.hooks")


def on_config(config: MkDocsConfig) -> None:
    fence = {"name": "math", "class": "formula", "format": _formula}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [fence]}
    config.mdx_configs["pymdownx.inlinehilite"] = {"custom_inline": [fence | {"format": _inline_formula}]}


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the README as the first page, and a page for each file or folder outside docs/ that a page links to."""
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    pages = [page for page in files.documentation_pages() if page.src_uri != "api.md"]
    targets = {_target(page, link) for page in pages for link in LINK.findall(page.content_string)}
    for target in sorted(targets):
        if not target.startswith("docs/") and target != "README.md" and (ROOT / target).exists():
            listing = _listing(ROOT / target)
            files.append(File.generated(config, _address(target), content=listing, inclusion=InclusionLevel.NOT_IN_NAV))


def on_page_markdown(markdown: str, page: Page, **unused: Any) -> str:
    if page.file.src_uri == "api.md":
        return API_ITEM.sub(_directive, markdown)
    if page.file.src_uri.startswith("source/"):
        return markdown
    folder, markdown = posixpath.dirname(page.file.src_uri) or ".", INLINE_FORMULA.sub(r"`#!math \1`", markdown)
    return LINK.sub(lambda link: posixpath.relpath(_address(_target(page.file, link[0])), folder), markdown)


def _target(page: File, link: str) -> str:
    """Where a link leads, from the top of the repository."""
    folder = "" if page.src_uri == "index.md" else posixpath.dirname(f"docs/{page.src_uri}")
    return posixpath.normpath(posixpath.join(folder, link))


def _address(target: str) -> str:
    if target == "README.md":
        return "index.md"
    return target.removeprefix("docs/") if target.startswith("docs/") else f"source/{target}.md"


def _listing(path: Path) -> str:
    parts = ["---\nsearch:\n  exclude: true\n---", f"# {path.relative_to(ROOT).as_posix()}"]
    for file in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
        language = {".py": "python", ".toml": "toml"}.get(file.suffix, "text")
        parts += [f"## {file.name}"] * path.is_dir()
        parts.append(f"````{language}\n{file.read_text(encoding='utf-8').rstrip()}\n````")
    return "\n\n".join(parts)


def _directive(item: re.Match[str]) -> str:
    name, module = item[1], item[2].replace("/", ".")
    if module == f"pdesolve.{name}":
        return f"::: {module}\n    options: {{members: false}}\n"
    return f"::: {module}.{name}\n"


def _formula(source: str, *unused: Any, **options: Any) -> str:
    return f'<div class="formula">{_mathml(source, "block")}</div>'


def _inline_formula(source: str, *unused: Any) -> str:
    return _mathml(source, "inline")


def _mathml(source: str, display: str) -> str:
    """Browsers draw MathML with no script."""
    try:
        mathml = convert(source.replace("{gathered}", "{matrix}"), display=display)
    except Exception as error:  # The fence would swallow it, and show the source.
        log.warning("This formula cannot be read (%r): %s", error, source)
        return ""
    if "\\" in mathml:
        log.warning("This formula has an unknown command: %s", source)
    return mathml
