"""Tables and arrays of every format as data."""

import gzip
import io
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sketchkern.data.rows import to_dense
from sketchkern.io import compression, files, streams
from sketchkern.io.options import ReadOptions
from sketchkern.io.tables import delimited
from sketchkern.partitions.files import open_files
from sketchkern.runtime.errors import DataError, SettingError, SketchkernWarning

pytestmark = pytest.mark.filterwarnings("ignore::sketchkern.runtime.errors.SketchkernWarning")
CLEAN = "a,b,label\n1.5,2,1\n-3,0.25,0\n"
ROWS = [[1.5, 2], [-3, 0.25]]


@pytest.fixture(params=[0, 1 << 18], ids=["pyarrow", "csv"])
def parser(request, monkeypatch):
    monkeypatch.setattr(delimited, "SMALL_BYTES", request.param)


def read(path, content=None, width=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    data = open_files([path], ReadOptions(**options), n_features=width, cache=False).data
    whole = data.take(range(data.n_rows))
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
        "```csv\n" + CLEAN + "```\n",
        "Sizes,,\n" + CLEAN.replace("label\n", "label\ncm,kg,\n"),
        CLEAN.replace("-3", "(3)").replace("0.25", "25%").replace("1.5", "$1.50"),
        'a b label\n"r1" 1.5 2 1\n"r2" -3 0.25 0\n',
        CLEAN + "4,5,\n6,7, NA\n",
        CLEAN + "Total,2.25,1\n",
        compression.importlib.import_module(compression._ZSTD).compress(CLEAN.encode()),
    ],
    ids=range(22),
)
def test_dialects(tmp_path, parser, name, content):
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
        ("day,a,b,c\n2024-01-31,1.5,2,7\n2024-02-01,-3,.25,8", {"ignore": ("day",)}, [7, 8]),
        ("a,b,c,d,e\n1.5,u,2,7,0\n-3,v,.25,8,0", {"ignore": ("B,5",)}, [7, 8]),
        ("1.5,2\n-3,.25", {"label_use": "carry"}, None),
        ("1,500;2;7\n-3;0,250;8", {"decimal": ",", "separator": ";"}, [7, 8]),
    ],
)
def test_label_column(tmp_path, parser, text, options, y):
    assert read(tmp_path / "a.csv", text, **options) == (ROWS, y)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN + "\n1,,1", {"width_hint": 2}, ":5: column 2 .* missing"),
        (CLEAN + "1,2,inf", {}, ":4: .* column 3 .* infinite"),
        (CLEAN + "1,1e39,1", {"dtype": "float32"}, ":4: .*too large"),
        (CLEAN + "1,1_0,1", {}, ":4: expected a number"),
        ('a,b,y\n1,"x,0\n2,v,1\n3,"w,0\n4,u,1', {}, ":2: .*quotes"),
        ("a;y\n1.169;0\n5.951;1", {}, "decimals or thousands"),
        ("a,y\n1.169,0\n5.951,1\n2.096,1\n708,0", {}, "decimals or thousands"),
        ("a,y\n1,дуб\n2,ясень".encode("cp1251"), {}, "encoding"),
        ("a,y\n1,橡\n2,榆".encode("gbk"), {}, "encoding"),
        ("a,y\n1,\n2,NA", {}, "no row has a label"),
        (CLEAN, {"ignore": ("z",)}, 'ignore "z"'),
        (CLEAN + "1,2", {}, ":4: expected 3 columns"),
        (CLEAN, {"label_column": "z"}, "label_column"),
        (CLEAN, {"width_hint": 3}, "the model takes 3"),
        ("0,1,2\n1.5,2,7", {}, "header=False"),
        ("1.5x,2,7\n1.5,2,7", {}, "header=False"),
        ("1,500\t2\n3\t4", {}, "decimal"),
        ("1,0.5\n0,0.7\n1,0.1\n0,0.2", {}, "first column or the last"),
    ],
)
def test_refusals(tmp_path, parser, text, options, message):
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
            assert read(path, width=width) == (padded, None)
        with pytest.raises(DataError):
            read(path, path.read_bytes()[:-5])


def test_foreign_arrays_are_refused(tmp_path):
    np.savez(tmp_path / "model.npz", weights=np.ones(3), bias=np.ones(3))
    np.save(tmp_path / "nan.npy", [[1], [np.nan]])
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    for name, message in (
        ("model.npz", "one 2-D array"),
        ("nan.npy", ":2: .*NaN"),
        ("objects.npy", "not a numeric"),
    ):
        with pytest.raises(DataError, match=message):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a;b;y\n1.169;0,5;0\n708;2;1", {}),
        ("a;b;y\n1\xa0169;0,5;0\n708;2;1", {}),
        ('a,b,y\n"1,169",0.5,0\n708,2,1', {}),
        ("a;b;y\n1.169;,5;0\n708;2;1", {"decimal": ","}),
    ],
)
def test_thousands(tmp_path, parser, text, options):
    assert read(tmp_path / "a.csv", text, **options) == ([[1169, 0.5], [708, 2]], [0, 1])


def test_a_time_of_day_is_not_an_svmlight_pair(tmp_path):
    text = "a\tat\ty\n1.5\t10:30\t1\n-3\t11:15\t0\n"
    assert read(tmp_path / "a.txt", text) == ([[1.5, 1, 0], [-3, 0, 1]], [1, 0])


def test_a_named_code_page(tmp_path):
    content = "a,y\n1,дуб\n2,ясень".encode("cp1251")
    assert read(tmp_path / "a.csv", content, encoding="cp1251")[1] == ["дуб", "ясень"]
    with pytest.raises(SettingError, match="encoding"):
        ReadOptions(encoding="hex")


def test_a_row_of_sums_is_left_out(tmp_path, parser):
    rows = np.random.default_rng(0).uniform(1, 9, (30, 3)).round(2)
    text = "".join(f"{a},{b},{c}\n" for a, b, c in [*rows, rows.sum(0).round(2)])
    with pytest.warns(SketchkernWarning, match=":31: left out as a row of totals"):
        assert read(tmp_path / "a.csv", text) == (rows[:, :2].tolist(), rows[:, 2].tolist())


FRAME = pd.DataFrame(
    {
        "size": [1.5, None, 4.5, 6.0],
        "colour": ["red", "dark, blue", None, "red"],
        "sold": [True, False, False, True],
        "day": [date(2024, 1, 1), date(2024, 1, 3), None, date(2024, 1, 5)],
        "class": [3, 1, 1, 3],
    }
)
UNIT = 4 / 12**0.5
ENCODED = [
    [1.5, 0, 0, 1, 0, 1, -2 / UNIT, 0],
    [4, 1, 1, 0, 0, 0, 0, 0],
    [4.5, 0, 0, 0, 1, 0, 0, 1],
    [6, 0, 0, 1, 0, 1, 2 / UNIT, 0],
]
ARFF = """% it's a comment
@RELATION things
@attribute size real
@attribute 'colour' {red, 'dark, blue'}
@attribute sold {0,1}
@attribute day date "yyyy-MM-dd"
@attribute class numeric
@data
"""
DENSE = "1.5,red,1,2024-01-01,3\n?, 'dark, blue',0,2024-01-03,1 % a remark\n4.5,?,0,?,1\n"
SPARSE = (
    "{0 1.5, 2 1, 3 2024-01-01, 4 3}\n{0 ?,1 'dark, blue',3 2024-01-03,4 1}\n{0 4.5,1 ?,3 ?,4 1}\n"
)


def _zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/t.csv", FRAME.to_csv(index=False))
        archive.writestr("README.txt", "About the data")
        archive.writestr("columns.txt", "About the columns")
        archive.writestr("__MACOSX/._t.csv", "")


WRITERS = {
    "a.csv": lambda path: FRAME.to_csv(path),
    "a.parquet": lambda path: FRAME.set_axis([7, 5, 9, 1]).to_parquet(path),
    "categorical.parquet": lambda path: FRAME.astype({"colour": "category"}).to_parquet(path),
    "a.parquet.gz": lambda path: path.write_bytes(gzip.compress(FRAME.to_parquet())),
    "a.feather": FRAME.to_feather,
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2),
    "a.zip": _zipped,
    "a.arff": lambda path: path.write_text(ARFF + DENSE + '6,"red",1,2024-01-05,3'),
    "sparse.arff": lambda path: path.write_text(ARFF + SPARSE + "6,red,1,2024-01-05,3"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_rows(tmp_path, parser, name):
    WRITERS[name](path := tmp_path / name)
    X, y = read(path)
    assert_allclose(X, ENCODED, atol=1e-12)
    assert y == [3, 1, 1, 3]
    if not name.endswith((".csv", ".arff")):
        with pytest.raises(DataError, match=name):
            read(path, path.read_bytes()[:-30])


def test_dense_npz_and_the_roles_of_an_array(tmp_path):
    np.savez(path := tmp_path / "a.npz", ROWS)
    assert read(path) == (ROWS, None)
    np.savez_compressed(path, y=["u", "v"], X=ROWS)
    assert read(path) == (ROWS, ["u", "v"])
    np.save(path := tmp_path / "a.npy", [[9, 1.5, 3, 7], [8, -3, 5, 6]])
    roles = {"ignore": ("1",), "categorical": ("3",), "label_column": "4"}
    assert read(path, **roles) == ([[1.5, 1, 0], [-3, 0, 1]], [7, 6])


def test_wide_sparse_arff_stays_sparse(tmp_path):
    names = "".join(f"@attribute w{j} numeric\n" for j in range(2000))
    (path := tmp_path / "a.arff").write_text(
        f"{names}@attribute class {{u,v}}\n@data\n{{7 2}}\n{{2000 v}}"
    )
    block = open_files([path], ReadOptions()).data.take(range(2))
    assert (block.X.shape, block.X.nnz, block.X[0, 7], *block.y) == ((2, 2000), 1, 2, "u", "v")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_chunks_do_not_change_rows_or_the_line_at_fault(tmp_path, monkeypatch, parser, pack, end):
    notes = ["plain", f'"two{end}lines"', '"a ""b"", c"']
    lines = ["a,note,y", *(f"{i / 4},{notes[i % 3]},{i % 2}" for i in range(600))]
    expected = [[i / 4, i % 3 == 2, i % 3 == 0, i % 3 == 1] for i in range(600)], [0, 1] * 300
    monkeypatch.setattr(files, "CHUNK_BYTES", 700)
    monkeypatch.setattr(streams, "READ_BYTES", 100)
    assert read(tmp_path / "a.csv", pack(end.join(lines).encode())) == expected
    with pytest.raises(DataError, match=r':802: expected a number in column 1 .*"oops"'):
        read(tmp_path / "a.csv", pack(end.join([*lines, "oops,plain,1"]).encode()))


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "FREE_BYTES", 1 << 20)
    monkeypatch.setattr("sketchkern.io.tables.base.MAX_SKIPPED", 1000)
    monkeypatch.setattr(delimited, "MAX_TABLE_LINE", 3 << 20)
    packed = io.BytesIO()
    with compression.compressing(packed, "bzip2") as file:
        file.write(b"1,2\n" * 1_000_000)
    for content, message in (
        ("1," * 1_000_001, "more columns than the limit"),
        (gzip.compress(np.random.default_rng(0).bytes(2 << 20).hex().encode(), 1), "longer than"),
        ("\n" * 2000, "more lines hold no data"),
        (CLEAN + ",,\n" * 2000, "more lines hold no data"),
        (packed.getvalue(), "times its size"),
    ):
        with pytest.raises(DataError, match=message):
            read(tmp_path / "a.csv", content)
    with pytest.raises(SettingError, match="n_partitions"):
        open_files([tmp_path / "a.csv"], ReadOptions(), count=10**9)


def _outcome(path, content):
    try:
        return read(path, content)
    except DataError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
        return "refused"


SCRAPS = [
    *",;\t \"'\n\r{}%#?\\-.",
    "1",
    "2.5",
    "1e999",
    "NA",
    "red",
    "é",
    "2024-01-31",
    "total",
    "\0",
]


@settings(max_examples=150, deadline=None)
@given(
    st.sampled_from([FRAME.to_csv(index=False), CLEAN, ARFF + DENSE, ARFF + SPARSE]),
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 4), st.sampled_from(SCRAPS)), max_size=4
    ),
)
def test_damaged_text_is_read_alike_by_both_parsers_or_refused(tmp_path_factory, text, changes):
    for at, length, scrap in changes:
        at = len(text) - at % (len(text) + 1)
        text = text[:at] + scrap + text[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    careful = _outcome(path, text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "SMALL_BYTES", 0)
        assert _outcome(path, text) == careful
