"""The disk cache never runs code that the source no longer has."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import sketchkern

HEAD = "from sketchkern.runtime.jit import jit\n"
CALLER = HEAD + "from sketchkern.helper import number\n@jit\ndef call():\n    return number()\n"


def helper(number):
    return HEAD + f"@jit\ndef number():\n    return {number}\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "helper.py").write_text(helper(1))

    def run(before=""):
        program = (
            f"import sketchkern; sketchkern.__path__.append({str(tmp_path)!r})\n"
            f"from sketchkern import caller, helper\n{before}\n"
            "print(caller.call(), helper.number())"
        )
        environment = os.environ | {"PYTHONPATH": str(Path(sketchkern.__file__).parents[1])}
        words = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(words, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_a_helper_that_changes_during_a_run(run):
    assert run(f"open('helper.py', 'w').write({helper(222)!r})") == ["1", "1"]
    assert run() == ["222", "222"]


def test_a_write_that_fails_after_the_index(run, tmp_path):
    assert run() == ["1", "1"]
    (tmp_path / "helper.py").write_text(helper(222))
    full_disk = (
        "from numba.core.caching import IndexDataCacheFile\n"
        "def fail(*_): raise OSError\n"
        "IndexDataCacheFile._save_data = fail"
    )
    assert run(full_disk) == run() == ["222", "222"]
