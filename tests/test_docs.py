import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import pdesolve
from pdesolve.cli import main
from pdesolve.files.problem_file import read_problem_file
from pdesolve.problems import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page_name(page):
    return str(page.relative_to(ROOT))


def examples(page):
    """Each Python block, and each pdesolve command in a shell block."""
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M):
        if language == "python":
            yield block
        else:
            lines = block.replace("\\\n", " ").splitlines()
            yield from (shlex.split(line, comments=True)[1:] for line in lines if line.startswith("pdesolve "))


def marked(page):
    is_quick = page.name in ("README.md", "pension-scheme.md")
    return pytest.param(page, id=page_name(page), marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if any(examples(page))])
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    for folder in ("problems", "grids"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page_name(page), "exec"), namespace)
        elif ">" in example:
            capsys.readouterr()
            assert main(example[:-2]) == 0, example
            Path(example[-1]).write_text(capsys.readouterr().out, encoding="utf-8")
        else:
            assert main(example) == 0, (example, capsys.readouterr().err)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+|[^)#\s]+/)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", registry.built_in_names())
def test_parameter_tables_are_current(name):
    filled = runpy.run_path(str(ROOT / "docs" / "tables.py"))["filled"]
    assert (ROOT / "docs" / "problems" / f"{name}.md").read_text(encoding="utf-8") == filled(name), "run `make docs`"


def test_the_table_of_what_checks_each_problem_is_current():
    with_scopes = runpy.run_path(str(ROOT / "docs" / "tables.py"))["with_scopes"]
    assert (ROOT / "docs" / "validation.md").read_text(encoding="utf-8") == with_scopes(), "run `make docs`"


@pytest.mark.parametrize("path", sorted((ROOT / "problems").glob("*.toml")), ids=lambda path: path.name)
def test_problem_files_solve(path):
    stored = read_problem_file(path)
    problem = pdesolve.problem(stored.problem, **stored.params)
    solution = pdesolve.solve(problem, method=stored.method, tol=stored.tol, grid=stored.grid)
    assert solution.results.keys() == solution.errors.keys() != set()


@pytest.mark.parametrize("path", sorted((ROOT / "grids").glob("*.toml")), ids=lambda path: path.name)
def test_grid_files_price_the_default_put_within_their_estimate(path):
    solution = pdesolve.solve(pdesolve.problem("american-option"), grid=path)
    assert abs(solution.results["price"] - 6.0903706) <= solution.errors["price"] < 5e-3
