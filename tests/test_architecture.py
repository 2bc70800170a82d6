import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pdesolve

PACKAGE = Path(pdesolve.__file__).parent
LEAVES = {"errors", "limits", "arrays", "answer", "charts", "checked", "strategy", "tables"}
MAY_IMPORT = {
    **dict.fromkeys(LEAVES, ()),
    "kernels": ("kernels",),
    "grids": ("kernels", "grids"),
    "solvers": ("kernels", "grids", "solvers"),
    "finance": ("finance",),
    "problems": ("kernels", "grids", "solvers", "finance", "problems"),
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [prefix + alias.name for alias in node.names]
            yield from (name.split(".")[1] for name in names if name.startswith("pdesolve."))


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_imports_point_one_way(layer):
    files = list((PACKAGE / layer).rglob("*.py")) or [PACKAGE / f"{layer}.py"]
    allowed = LEAVES | set(MAY_IMPORT[layer])
    assert [(path.name, other) for path in files for other in imported_layers(path) if other not in allowed] == []


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["describe", "merton"], ["solve", "--help"]])
def test_help_and_list_import_nothing_heavy(arguments):
    script = (
        f"import sys; from pdesolve.cli import main; assert main({arguments}) == 0\n"
        "heavy = {'numba', 'matplotlib', 'xarray', 'findiff', 'pandas', 'scipy.optimize'} & set(sys.modules)\n"
        "assert not heavy, heavy"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_public_name_exists_and_is_documented():
    assert [name for name in pdesolve.__all__ if not getattr(pdesolve, name).__doc__] == []


def test_compilation_is_announced_once_and_then_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = "from pdesolve.solvers.reading import read; assert read([0.0, 1.0], [0.0, 2.0], 0.5).value == 1"
    first, second = (subprocess.run([sys.executable, "-c", script], capture_output=True, text=True) for _ in "12")
    assert (first.returncode, first.stderr.count("compiling"), first.stdout) == (0, 1, "")
    assert (second.returncode, second.stderr) == (0, "")
