import errno
import os
import subprocess
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from pdesolve.kernels import compiler


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Makes the same kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return 2 * x

        return compiler.compiled(double)

    return make


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 30])
def test_a_damaged_cache_is_replaced(kernel, tmp_path, suffix, kept):
    kernel()(1.0)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    mended, cached = kernel(), kernel()
    assert (mended(2.0), cached(3.0)) == (4, 6)
    assert (len(mended.stats.cache_hits), len(cached.stats.cache_hits)) == (0, 1)


def test_a_full_disk_costs_only_the_cache(kernel, tmp_path, monkeypatch, capsys):
    def no_space(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", no_space)
    monkeypatch.setattr(compiler._Cache, "warned", False)
    assert (kernel()(2.0), kernel()(3.0)) == (4, 6)
    assert capsys.readouterr().err.count("NUMBA_CACHE_DIR") == 1 and not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("method", ["pde", "integral"])
def test_books_say_why_they_need_the_compiler(tmp_path, method):
    (tmp_path / "book.csv").write_text("spot\n90\n", encoding="utf-8")
    command = [sys.executable, "-m", "pdesolve", "batch", "american-option", tmp_path / "book.csv", "--method", method]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2 and "Unset NUMBA_DISABLE_JIT" in done.stderr and "Traceback" not in done.stderr
