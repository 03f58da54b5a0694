"""The public reader and writer."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sketchkern.io import files, inputs
from sketchkern.io.svmlight import parser
from sketchkern.io.svmlight.functions import dump_svmlight, iter_svmlight, load_svmlight
from sketchkern.runtime.errors import DataError, SketchkernWarning
from tests.oracles import svmlight as naive

CLEAN = "+1 1:0.5 3:2\n-1\n2 2:-4e2 4:1\n"
ROWS = [[0.5, 0, 2, 0], [0, 0, 0, 0], [0, -400, 0, 1]]


def load(text, **options):
    return load_svmlight(io.BytesIO(text.encode()), **options)


@st.composite
def documents(draw):
    """Multilabel text with qids, in every accepted layout."""
    numbers = st.floats(allow_nan=False, allow_infinity=False).map(repr) | st.just("0")
    lines = []
    for qid in draw(st.lists(st.integers(0, 2**63 - 1), min_size=1, max_size=8)):
        labels = ",".join(map(str, draw(st.lists(st.integers(0, 5), max_size=3))))
        pairs = draw(st.dictionaries(st.integers(0, 11), numbers, max_size=5))
        blank = draw(st.sampled_from([" ", "\t", "   ", "\xa0", "\u202f"]))
        lines += [
            draw(st.sampled_from(["", "\ufeff", "\n", "# a:b, é\r"])),
            blank.join([labels, f"qid:{qid}", *(f"{i}:{v}" for i, v in pairs.items())]),
            draw(st.sampled_from(["", " ", "#1:2"])),
            draw(st.sampled_from(["\n", "\r\n", "\r"])),
        ]
    return "".join(lines[: len(lines) - draw(st.integers(0, 1))])


@given(documents(), st.integers(1, 4), st.integers(1, 100))
def test_whole_and_blocks_match_the_naive_reader(text, block_rows, n_bytes):
    rows = naive.read(text)
    options = {"n_features": 12, "zero_based": True, "multilabel": True, "query_id": True}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parser, "SMALLEST_PART", n_bytes)
        patch.setattr(files, "CHUNK_BYTES", n_bytes)
        patch.setattr("sketchkern.io.streams.READ_BYTES", n_bytes)
        patch.setattr("sketchkern.io.formats.HEAD_BYTES", 1)
        whole = [load(text, **options)]
        blocks = list(iter_svmlight(io.StringIO(text, ""), block_rows=block_rows, **options))
    for parts in (whole, blocks):
        Xs, ys, qids = zip(*parts, strict=True)
        assert np.array_equal(sp.vstack(Xs).toarray(), naive.dense(rows, 0, 12))
        assert all((np.diff(row.indices) > 0).all() for X in Xs for row in X)
        assert [labels for y in ys for labels in y] == [tuple(sorted(row[0])) for row in rows]
        assert np.concatenate(qids).tolist() == [row[1] for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        ("# café\n" + CLEAN.replace(" ", "\xa0")).encode("latin-1"),
        ("3 4 3\r\n" + CLEAN.rstrip()).encode(),
        gzip.compress(CLEAN[:7].encode(), mtime=0) + gzip.compress(CLEAN[7:].encode(), mtime=0),
        bz2.compress(CLEAN.encode("utf-16")),
        lzma.compress(CLEAN.encode()),
    ],
    ids=range(9),
)
def test_ordinary_variants_read_like_the_clean_file(tmp_path, content):
    (tmp_path / "data").write_bytes(content)
    X, y = load_svmlight(tmp_path / "data")
    assert (X.toarray().tolist(), y.tolist()) == (ROWS, [1, -1, 2])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 17;0.5", 'expected index:value, found "17;0.5"'),
        ("1 1:nan", "NaN"),
        ("inf 1:1", "NaN"),
        ("1 1:1e999", "too large"),
        ("1 1:1e39", "too large for float32"),
        ("1 2:0 1:1 2:1", "duplicate index 2"),
        ("1 -1:1", "negative"),
        ("1 2147483647:1", "limit"),
        ("1 18446744073709551617:1", "limit"),
        ("1 3:", "cut off"),
        ("1 3", "expected index:value"),
        ("1 3:1e", "expected index:value"),
        ("1 3:0,5", "decimal point"),
        ("1 qid:9223372036854775808", "qid"),
        ("cat 1:1", "numeric label"),
        ("1:1", "no label"),
        ("1 1:\0", "binary"),
    ],
)
def test_malformed_lines_are_refused(line, cause):
    with pytest.raises(DataError, match=f"^<file>:3: .*{cause}"):
        load(f"1 1:1\n\n{line}\n1 1:1\n", dtype=np.float32)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_damaged_archives_are_refused(compress):
    content = compress(CLEAN.encode() * 50)
    with pytest.raises(DataError, match=r":\d+: .*truncated"):
        load_svmlight(io.BytesIO(content[:-3]))
    with pytest.raises(DataError, match=r":\d+: .*archive"):
        load_svmlight(io.BytesIO(content[:30] + b"\xff" * 9 + content[39:]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("# only\n", "empty"),
        ("4 4 3\n" + CLEAN, "4 rows"),
        ("1,2 1:1", "multilabel"),
    ],
)
def test_whole_file_faults(text, cause):
    with pytest.raises(DataError, match=cause):
        load(text)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_endless_line_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(inputs, "MAX_LINE", 1000)
    monkeypatch.setattr(files, "CHUNK_BYTES", 100)
    (tmp_path / "a").write_bytes(pack(b"1 1:1\n1 1:" + b"1" * 100_000))
    with pytest.raises(DataError, match="a:2: the line is longer"):
        list(iter_svmlight(tmp_path / "a"))


def test_files_share_one_base(tmp_path):
    paths = [tmp_path / "a", tmp_path / "b"]
    paths[0].write_text("1 2:5\n")
    paths[1].write_text("2 0:7\n")
    assert load_svmlight(paths)[0].toarray().tolist() == [[0, 0, 5], [7, 0, 0]]
    blocks = [X.toarray().tolist() for X, _ in iter_svmlight(paths, block_rows=1)]
    assert blocks == [[[0, 0, 5]], [[7, 0, 0]]]
    with pytest.raises(DataError, match="zero_based"):
        load_svmlight(paths, zero_based=False)


def test_width():
    assert load("1 2000000000:1")[0].shape == (1, 2_000_000_000)
    assert load(CLEAN, n_features=9)[0].shape == (3, 9)
    with pytest.warns(SketchkernWarning, match="2 columns"):
        X, _ = load(CLEAN, n_features=2)
    assert X.toarray().tolist() == [row[:2] for row in ROWS]


@pytest.mark.parametrize("name", ["a.svm", "a.gz", "a.bz2", "a.xz"])
@pytest.mark.parametrize("zero_based", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_round_trip_with_empty_edges(tmp_path, name, zero_based, dtype):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(20, 6)) * (rng.random((20, 6)) < 0.5)).astype(dtype)
    X[:, [0, -1]] = X[3] = 0
    for rows, y in ((X, rng.normal(size=20)), (sp.csr_matrix(X), None)):
        dump_svmlight(rows, y, tmp_path / name, zero_based=zero_based)
        back, labels = load_svmlight(tmp_path / name, dtype=dtype)
        assert (back.dtype, back.nnz) == (dtype, np.count_nonzero(X))
        assert np.array_equal(back.toarray(), X)
        assert np.array_equal(labels, y)


@pytest.mark.parametrize("y", [[(0, 2), (), (1,)], np.array([[1, 0, 1], [0, 0, 0], [0, 1, 0]])])
def test_round_trip_of_label_sets_and_qids(tmp_path, y):
    qid = [12345678901234567, 0, -3]
    dump_svmlight(ROWS, y, tmp_path / "a", multilabel=True, query_id=qid)
    X, labels, back = load_svmlight(tmp_path / "a", multilabel=True, query_id=True)
    assert (X.toarray().tolist(), labels, back.tolist()) == (ROWS, [(0, 2), (), (1,)], qid)


@pytest.mark.parametrize("y", [[1, 2], [1, 2, np.nan], ["a", "b", "c"], np.eye(3)])
def test_dump_refuses_bad_labels(tmp_path, y):
    with pytest.raises(DataError):
        dump_svmlight(ROWS, y, tmp_path / "a")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("heart_scale", (270, 13)),
        ("agaricus.txt.test", (1611, 126)),
        ("sample_libsvm_data.txt", (100, 692)),
        ("svmlight_classification.txt", (6, 21)),
        ("svmlight_multilabel.txt", (4, 20)),
        ("svmlight_invalid_order.txt", (1, 15)),
    ],
)
def test_files_of_other_tools(real_data, name, shape):
    path = real_data.parent / "formats" / name
    X, _ = load_svmlight(path, multilabel="multilabel" in name)
    assert X.shape == shape
    assert np.array_equal(X.toarray(), naive.dense(naive.read(path.read_text()), 1, shape[1]))


FUZZ = r"""
import io, random, sys
from sketchkern.io.svmlight.functions import load_svmlight
from sketchkern.runtime.errors import DataError

random.seed(0)
ATOMS = b"1 0 9 : : , . - + e # qid: q 1e400 1e-320 99999999999999999999".split()
ATOMS += [b" ", b" ", b"\n", b"\r", b"\xc2", b"\xa0", b"\xe2", b"\x88", b"\x80", b"\xef\xbb", b"\0"]
accepted = 0
for turn in range(4000):
    text = bytearray(b"1,2 qid:3 5:0 1:0.5 7:1e-3 # c\n2 qid:4 2:0.12345678901234567890\r\n")
    text += b"3 1:1 2:-0.25 30:7 41:12.5 500:1 501:2 502:3\n"
    for _ in range(random.randint(1, 3)):
        at = random.randint(0, len(text))
        text[at : at + random.choice([0, 0, 1, 99])] = random.choice(ATOMS)
    try:
        X, y = load_svmlight(io.BytesIO(text), multilabel=True, dtype="fd"[turn % 2])
    except DataError:
        continue
    X.check_format(full_check=True)
    assert len(y) == X.shape[0] and abs(X.data).max(initial=0) < float("inf")
    accepted += 1
assert accepted > 200
assert not {"pandas", "sklearn"} & set(sys.modules)
"""


def test_fuzz_with_bounds_checks():
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", FUZZ], env=environment, check=True)
