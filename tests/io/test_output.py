"""Atomic outputs and the block writers."""

import errno
import gzip
import io
import os
import stat
import subprocess
import sys

import numpy as np
import pytest

from sketchkern.io.output import atomic_output, check_output
from sketchkern.io.svmlight.functions import load_svmlight
from sketchkern.io.writers import matrix_writer
from sketchkern.runtime.errors import OutputError


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "out").write_bytes(b"earlier")
    return tmp_path / "out"


def test_bad_outputs_are_found_first(tmp_path, earlier):
    (tmp_path / "soft").symlink_to(earlier)
    (tmp_path / "hard").hardlink_to(earlier)
    for name, cause in (("soft", "input"), ("hard", "input"), ("", "directory"), ("a/b", "folder")):
        with pytest.raises(OutputError, match=cause):
            check_output(tmp_path / name, [earlier])
    check_output(tmp_path / "new", [earlier, "-", "missing"])
    assert len(list(tmp_path.iterdir())) == 3


def test_links_and_permissions_survive(tmp_path, earlier):
    earlier.chmod(0o640)
    (tmp_path / "link").symlink_to(earlier)
    with atomic_output(tmp_path / "link") as file:
        file.write(b"new")
        assert earlier.read_bytes() == b"earlier"
    assert (earlier.read_bytes(), stat.S_IMODE(earlier.stat().st_mode)) == (b"new", 0o640)


@pytest.mark.parametrize(
    ("fault", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), OutputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
        (BrokenPipeError(), BrokenPipeError),
    ],
)
def test_a_fault_leaves_the_earlier_file(tmp_path, earlier, monkeypatch, fault, seen):
    def fail(descriptor):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen), atomic_output(earlier) as file:
        file.write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_a_fifo_is_written_in_place(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with open(os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_output(tmp_path / "fifo") as file:
            file.write(b"new")
        assert reader.read() == b"new"


def test_standard_output_needs_no_numba():
    program = (
        "import sys; from sketchkern.io.output import atomic_output\n"
        "with atomic_output('-') as file: file.write(b'%d' % ('numba' in sys.modules))"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b"0"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("a.npy", lambda path, dtype: np.load(path)),
        ("a.npy.gz", lambda path, dtype: np.load(io.BytesIO(gzip.decompress(path.read_bytes())))),
        ("a.csv", lambda path, dtype: np.loadtxt(path, dtype, delimiter=",")),
        ("a.TSV", lambda path, dtype: np.loadtxt(path, dtype, delimiter="\t")),
        ("a.out", lambda path, dtype: load_svmlight(path, dtype=dtype)[0].toarray()),
    ],
)
def test_matrix_writer(tmp_path, name, load, dtype):
    X = np.random.default_rng(0).normal(size=(120, 3)).astype(dtype)
    X[:, -1] = 0
    with matrix_writer(tmp_path / name, 3, dtype) as writer:
        for block in (X[:0], X[:7], X[7:]):
            writer.write(block, np.ones(len(block)))
    back = load(tmp_path / name, dtype)
    assert back.dtype == dtype
    assert np.array_equal(back, X)
