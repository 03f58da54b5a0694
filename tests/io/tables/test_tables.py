"""CSV, TSV, .npy and .npz as data."""

import gzip

import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern.data.blocks import join
from sketchkern.data.rows import to_dense
from sketchkern.io.facts import Layout
from sketchkern.io.files import FileSource
from sketchkern.io.options import ReadOptions
from sketchkern.io.planning import plan_shards
from sketchkern.runtime.errors import DataError, SketchkernWarning

CLEAN = "a,b,label\n1.5,2,1\n-3,0.25,0\n"
ROWS = [[1.5, 2], [-3, 0.25]]


def read(path, content=None, layout=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    source = FileSource(plan_shards([path], 1)[0], ReadOptions(**options), 0)
    whole = join(list(source.blocks(layout)))
    return to_dense(whole.X).tolist(), None if whole.y is None else whole.y.tolist()


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        "\ufeff" + CLEAN.replace("\n-3", "\n\ufeffa,b,label\n-3"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "My data\n\n" + CLEAN + ",,\n",
        "# label,a,b\n1,1.5,2\n0,-3,0.25\n",
        "1.5,2,1\n-3,0.25,0",
        ',"a\nb",c,y\n0,"1,5",2,1\n1,-3,"0,25",0\n',
        "Target, é, b\n1, 1.5, 2\n0, -3, .25\n".encode("cp1252"),
    ],
    ids=range(15),
)
def test_dialects(tmp_path, name, content):
    assert read(tmp_path / name, content) == (ROWS, [1, 0])


@pytest.mark.parametrize(
    ("text", "options", "y"),
    [
        ('cat,1.5,2\n"a, b",-3,.25', {}, ["cat", "a, b"]),
        ("p,q,r\n1.5,7,2\n-3,8,.25", {"label_column": "q"}, [7, 8]),
        ("1.5,7,2\n-3,8,.25", {"label_column": "2"}, [7, 8]),
        ("1.5,2\n-3,.25", {"label_column": "none"}, None),
        ("1.5,2\n-3,.25", {"want_labels": False}, None),
        ("1.5,2\n-3,.25", {"width_hint": 2}, None),
        ("1.5,2,7\n-3,.25,8", {"width_hint": 2}, [7, 8]),
        ("1.5,2,7\n-3,.25,8", {"width_hint": 2, "want_labels": False}, None),
        (CLEAN, {"want_labels": False}, None),
        ("0,1,2\n1.5,2,7\n-3,.25,8", {"header": True}, [7, 8]),
        ("1,500;2;7\n-3;0,250;8", {"decimal": ",", "separator": ";"}, [7, 8]),
    ],
)
def test_label_column(tmp_path, text, options, y):
    assert read(tmp_path / "a.csv", text, **options) == (ROWS, y)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN + "\n1,,1", {}, ":5: column 2 .* missing"),
        (CLEAN + "1,2,nan", {}, ":4: column 3 .* missing"),
        (CLEAN + "1,1e39,1", {"dtype": "float32"}, ":4: .*too large"),
        (CLEAN + "1,1_0,1", {}, ":4: expected a number"),
        ("a,price\n1,$5.5\n2,$7", {}, ":2: expected a number"),
        ("1,cat,red\n2,dog,blue", {}, "columns 2, 3 hold text"),
        (CLEAN + "1,2", {}, ":4: expected 3 columns"),
        (CLEAN, {"label_column": "z"}, "label_column"),
        (CLEAN, {"width_hint": 3}, "the model takes 3"),
        ("0,1,2\n1.5,2,7", {}, "header=False"),
        ("1.5x,2,7\n1.5,2,7", {}, "header=False"),
        ("1,500\t2\n3\t4", {}, "decimal"),
        ("1,0.5\n0,0.7\n1,0.1\n0,0.2", {}, "first column or the last"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path / "a.csv", text, **options)


def test_a_guessed_encoding_of_labels_is_announced(tmp_path):
    content = "1.5,2,thé\n".encode("cp1252") + "-3,.25,café\n".encode()
    with pytest.warns(SketchkernWarning, match="Windows-1252"):
        assert read(tmp_path / "a.csv", content) == (ROWS, ["thé", "café"])


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(ROWS, ">f4"))
    sp.save_npz(tmp_path / "a.npz", sp.csc_matrix(ROWS))
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.npy").read_bytes()))
    for path in list(tmp_path.iterdir()):
        assert read(path) == (ROWS, None)
        assert read(path, label_column="1") == ([[2], [0.25]], [1.5, -3])
        for width in (1, 3, 9):
            padded = [(row + [0] * 9)[:width] for row in ROWS]
            assert read(path, layout=Layout(1, width)) == (padded, None)
        with pytest.raises(DataError):
            read(path, path.read_bytes()[:-5])


def test_foreign_arrays_are_refused(tmp_path):
    np.savez(tmp_path / "model.npz", weights=np.ones(3))
    np.save(tmp_path / "nan.npy", [[1], [np.nan]])
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    for name, message in (
        ("model.npz", "not a sparse matrix"),
        ("nan.npy", ":2: .*NaN"),
        ("objects.npy", "not a numeric"),
    ):
        with pytest.raises(DataError, match=message):
            read(tmp_path / name)
