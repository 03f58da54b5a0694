"""Compiling from an install that cannot be written to, for a user with no home folder."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import sketchkern

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")

# Root ignores permissions, so the process gives it up once Python's own modules are loaded.
PROGRAM = """
import os, numba, numpy as np, scipy.sparse, threadpoolctl
numba.njit(lambda x: x[0] + 1)(np.ones(1))
if os.getuid() == 0:
    os.setgroups([]), os.setgid(65534), os.setuid(65534)
from sketchkern import loop
assert loop.__file__.startswith(os.getcwd())
print(loop.double(21), len(loop.double.stats.cache_hits))
"""
LOOP = "from sketchkern.runtime.jit import jit\n\n@jit\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def site():
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to other users
        folder = Path(name).resolve()
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(sketchkern.__file__).parent, folder / "sketchkern", ignore=ignore)
        (folder / "sketchkern" / "loop.py").write_text(LOOP)
        (folder / "tmp").mkdir()
        for path in (folder, *folder.rglob("*")):
            path.chmod(0o555 if path.is_dir() else 0o444)
        (folder / "tmp").chmod(0o777)
        yield folder


def run(site):
    environment = {"HOME": str(site / "missing"), "TMPDIR": str(site / "tmp")}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=site, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_compiled_code_is_kept_in_a_private_temporary_folder(site):
    assert [run(site), run(site)] == ["42 0", "42 1"]
    (cache,) = (site / "tmp").iterdir()
    assert cache.stat().st_mode & 0o077 == 0
    cache.chmod(0o777)  # others could have put code there, so it is not used
    assert run(site) == "42 0"
