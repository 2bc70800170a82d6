import ast
import graphlib
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import pdesolve

PACKAGE = Path(pdesolve.__file__).parent
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# Each layer imports only from those before it.
LAYERS = [
    "limits", "units", "core", "errors", "typing", "kernels", "grids", "equations", "survey", "solver", "accuracy",
    "tables", "finance", "plots", "simulation", "distributions", "problems.registry", "files", "solution", "solving",
    "convergence", "finding", "questions", "problems", "books", "batches", "validation", "cli", "__main__",
]  # fmt: skip


@cache
def exported(package):
    """Where each name in a package's stub comes from."""
    stub = FILES[package].with_suffix(".pyi")
    nodes = ast.parse(stub.read_text(encoding="utf-8")).body if stub.exists() else []
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    return {alias.name: f"{package}.{node.module or alias.name}" for node in imports for alias in node.names}


def imports(source):
    """Each import of the package, wherever it stands: the module as written, and the one that holds the name."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, alias.name) for alias in node.names if alias.name.startswith("pdesolve."))
        elif isinstance(node, ast.ImportFrom) and node.module in FILES:
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield node.module, inner if inner in FILES else exported(node.module).get(alias.name, node.module)


IMPORTS = {module: set(imports(path.read_text(encoding="utf-8"))) for module, path in FILES.items()}


def rank(module):
    return next(k for k, layer in enumerate(LAYERS) if f"{module}.".startswith(f"pdesolve.{layer}."))


def test_imports_inside_functions_and_through_the_public_names_are_seen():
    source = "def late():\n    from pdesolve import Axis, kernels"
    assert [holder for _, holder in imports(source)] == ["pdesolve.grids.axis", "pdesolve.kernels"]


def test_there_is_no_import_circle():
    graph = {module: {holder for _, holder in found} for module, found in IMPORTS.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_imports_point_one_way():
    pairs = [(module, holder) for module, found in IMPORTS.items() for _, holder in found if holder != "pdesolve"]
    assert [(module, holder) for module, holder in pairs if rank(holder) > rank(module)] == []


def test_registered_problems_use_only_the_public_interface():
    public = {"pdesolve", "pdesolve.limits", "pdesolve.typing", "pdesolve.units"}
    private = [
        (module, written)
        for module, found in IMPORTS.items()
        for written, holder in found
        if module.count(".") >= 3 and module.startswith("pdesolve.problems.")
        if (written not in public or holder == "pdesolve.kernels")
        and not written.startswith(("pdesolve.finance.", "pdesolve.problems."))
    ]
    assert private == []


def test_no_folder_is_crowded():
    sizes = {path.parent.name: len(list(path.parent.glob("[a-z]*.py"))) for path in PACKAGE.rglob("__init__.py")}
    assert {folder: size for folder, size in sizes.items() if size > 17} == {}


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["describe", "merton"], ["solve", "--help"]])
def test_help_and_list_import_nothing_heavy(arguments):
    script = (
        f"import sys; from pdesolve.cli import main; assert main({arguments}) == 0\n"
        "heavy = {'numba', 'matplotlib', 'xarray', 'findiff', 'pandas', 'scipy.optimize'} & set(sys.modules)\n"
        "assert not heavy, heavy"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_compilation_is_announced_once_and_then_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = "import pdesolve; assert pdesolve.interpolate([0.0, 1.0], [0.0, 2.0], 0.5).value == 1"
    first, second = (subprocess.run([sys.executable, "-c", script], capture_output=True, text=True) for _ in "12")
    assert (first.returncode, first.stderr.count("compiling"), first.stdout) == (0, 1, "")
    assert (second.returncode, second.stderr) == (0, "")
