"""Time the same work under the first release and under this checkout, in turn. Needs git and the history.

Name some workloads to run only those.
"""

import inspect
import os
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

import book_workloads
import solve_workloads

HERE = Path(__file__).resolve().parent
RELEASE = "bd81efc"
TURNS = 3
WORKLOADS = {
    name: module.__name__
    for module in (solve_workloads, book_workloads)
    for name, function in vars(module).items()
    if inspect.isfunction(function) and function.__module__ == module.__name__ and not name.startswith("_")
}


def seconds(name, root, scratch):
    script = f"import {WORKLOADS[name]} as work; print(work.{name}())"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (root, HERE)))}
    done = subprocess.run([sys.executable, "-c", script], env=environment, cwd=scratch, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return float(done.stdout.split()[-1])


def shown(time):
    unit, scale = next((unit, scale) for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if time >= scale)
    return f"{time / scale:.3g} {unit}"


def main(names):
    with tempfile.TemporaryDirectory() as scratch:
        released = Path(scratch, "released")
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True, check=True)
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(released, filter="data")
        print(f"{'work':24}{RELEASE:>10}{'now':>10}{'times as fast':>16}")
        for name in names:
            turns = [[seconds(name, root, scratch) for root in (released, HERE.parent)] for _ in range(TURNS)]
            old, new = map(min, zip(*turns, strict=True))
            print(f"{name:24}{shown(old):>10}{shown(new):>10}{old / new:16.1f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or WORKLOADS)
