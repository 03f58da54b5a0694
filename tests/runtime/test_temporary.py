"""What killed runs leave behind, and what live ones keep."""

import os
import platform
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from sketchkern.io.output import atomic_output, check_output
from sketchkern.runtime import temporary

WRITER = """
import os, sys
from sketchkern.io.output import atomic_output
if sys.argv[1] == "named":
    vars(os).pop("O_TMPFILE", None)
with atomic_output("out") as file:
    file.write(b"whole")
    print(flush=True)
    sys.stdin.read()
"""


@contextmanager
def writer(folder, kind="named"):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, kind], cwd=folder, **pipes) as process:
        assert process.stdout.readline()
        yield process


def test_an_unnamed_output_vanishes_with_its_process(tmp_path):
    try:
        os.close(os.open(tmp_path, os.O_TMPFILE | os.O_WRONLY))
    except (AttributeError, OSError):
        pytest.skip("every file here has a name")
    with writer(tmp_path, "unnamed") as process:
        process.kill()
    assert os.listdir(tmp_path) == []


def test_a_later_run_clears_only_what_dead_runs_of_this_machine_left(tmp_path, monkeypatch):
    (tmp_path / ".sketchkern-notes.tmp").touch()
    with writer(tmp_path) as live:
        kept = set(os.listdir(tmp_path))
        with writer(tmp_path) as dead:
            dead.kill()
        left = set(os.listdir(tmp_path))
        assert left > kept
        with monkeypatch.context() as patch:
            patch.setattr(platform, "node", lambda: "another machine")
            check_output(tmp_path / "other")
        assert set(os.listdir(tmp_path)) == left
        check_output(tmp_path / "other")
        assert set(os.listdir(tmp_path)) == kept
    assert (live.returncode, (tmp_path / "out").read_bytes()) == (0, b"whole")
    assert set(os.listdir(tmp_path)) == {".sketchkern-notes.tmp", "out"}


def test_folders_in_use_by_this_process_are_kept_and_then_removed(tmp_path):
    with temporary.temporary_path(tmp_path) as folder:
        Path(folder, "inner").mkdir(parents=True)
        with temporary.temporary_path(tmp_path):
            assert os.listdir(folder) == ["inner"]
    assert os.listdir(tmp_path) == []


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be removed")
def test_a_lock_cleared_before_it_was_taken_is_made_again(tmp_path, monkeypatch):
    hold = temporary._hold

    def late(lock):
        monkeypatch.setattr(temporary, "_hold", hold)
        temporary._clear_abandoned(tmp_path)
        return hold(lock)

    monkeypatch.setattr(temporary, "_hold", late)
    with temporary.temporary_path(tmp_path) as name:
        Path(name).touch()
        temporary._clear_abandoned(tmp_path)
        assert Path(name).exists()


def test_a_file_system_without_links_or_locks(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError("not supported")

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with atomic_output(tmp_path / "out") as file:
        file.write(b"whole")
        check_output(tmp_path / "other")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]
