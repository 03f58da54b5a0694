"""Shards, facts, layouts, caching and pipes."""

import gzip
import io
import os
import pickle
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchkern.data.blocks import join
from sketchkern.io import files
from sketchkern.io.facts import Layout, choose_layout, merge_facts
from sketchkern.io.files import FileSource
from sketchkern.io.options import ReadOptions
from sketchkern.io.planning import plan_shards
from sketchkern.io.svmlight import parser
from sketchkern.runtime import progress, threads
from sketchkern.runtime.errors import DataError
from tests.oracles import svmlight as naive

LINES = [f"{i % 3:+} {1 + i % 4}:{i}.5 {5 + i % 7}:1" for i in range(40)]
TEXT = "\n".join(LINES)


@pytest.fixture(autouse=True, scope="module")
def small_chunks():
    with pytest.MonkeyPatch.context() as patch, threads.use_threads(3):
        patch.setattr(files, "CHUNK_BYTES", 200)
        patch.setattr(parser, "SMALLEST_PART", 40)
        patch.setattr("sketchkern.io.streams.READ_BYTES", 64)
        patch.setattr("sketchkern.io.formats.HEAD_BYTES", 100)
        yield


def sources(paths, count=1, cache_bytes=0, **options):
    plan = plan_shards(paths, count)
    assert len(plan) == count
    return [FileSource(shards, ReadOptions(**options), cache_bytes) for shards in plan]


def survey(paths, count=1, **options):
    return merge_facts([source.survey() for source in sources(paths, count, **options)])


def write(folder, **texts):
    for name, text in texts.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return [folder / name for name in texts]


@given(st.integers(1, 60), st.sampled_from(["\n", "\r\n", "\r", "\n\n"]), st.booleans())
def test_any_sharding_gives_the_same_rows(tmp_path_factory, count, end, header):
    text = end.join(["# title", "40 11 3"] * header + LINES)
    paths = write(tmp_path_factory.mktemp("d"), a=text, b="", c=gzip.compress(b"7 0:1"))
    parts = pickle.loads(pickle.dumps(sources(paths, count)))
    facts = merge_facts([part.survey() for part in parts])
    assert (facts.n_rows, facts.nnz, facts.min_index, facts.max_index) == (41, 81, 0, 11)
    assert facts.label_spellings == {0: "+0", 1: "+1", 2: "+2", 7: "7"}
    layout = choose_layout(facts, None, None)
    whole = join([block for part in parts for block in part.blocks(layout)])
    rows = naive.read(TEXT + "\n7 0:1")
    assert np.array_equal(whole.X.toarray(), naive.dense(rows, 0, 12))
    assert whole.y.tolist() == [row[0][0] for row in rows]


@given(
    st.integers(1, 9),
    st.integers(1, 39),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["1 2:x", "1 2:1 2:1", "1 2:1e400", "2:1"]),
    st.sampled_from([bytes, gzip.compress]),
)
def test_the_first_bad_line_is_named(tmp_path_factory, count, at, end, bad, pack):
    text = end.join([*LINES[:at], "# comment", bad, *LINES[at:], bad])
    paths = write(tmp_path_factory.mktemp("d"), a=pack(text.encode()))
    name = os.path.relpath(paths[0])
    with pytest.raises(DataError) as caught:
        survey([name], count)
    assert str(caught.value).startswith(f"{name}:{at + 2}: ")


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"a": "", "b": "\n"}, "empty"),
        ({"a": "1 1:1", "b": "1:1"}, "b:1: has no labels"),
        ({"a": "41 11 3\n" + TEXT}, "41 rows, but 40"),
        ({"a": "40 10 3\n" + TEXT}, "10 features"),
        ({"a": "1,2 1:1\n-1 1:1"}, "a:2: in multilabel"),
        ({"a.csv": "p,q,y\n1,2,3", "b.csv": "q,p,y\n1,2,3"}, "column names"),
    ],
)
def test_parts_that_do_not_fit_are_refused(tmp_path, texts, cause):
    with pytest.raises(DataError, match=cause):
        survey(write(tmp_path, **texts), 3)


def test_label_sets_are_found_across_shards(tmp_path):
    parts = sources(write(tmp_path, a=f"1:1\n{TEXT}\n4,1,1 1:1"), 5)
    facts = merge_facts([part.survey() for part in parts])
    assert (facts.multilabel, facts.n_labels) == (True, 5)
    for part in parts:
        part.n_labels = facts.n_labels
    y = join([block for part in parts for block in part.blocks(None)]).y.toarray()
    assert y[[0, 1, -1]].tolist() == [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 1, 0, 0, 1]]


def test_columns_outside_the_layout_are_dropped_and_counted(tmp_path):
    [source] = sources(write(tmp_path, a="1 0:1 2:2 9:3\n1 2000000000:1 9:1"), cache_bytes=10**6)
    for _ in range(2):
        [block] = source.blocks(Layout(1, 3))
        assert block.X.toarray().tolist() == [[0, 2, 0], [0, 0, 0]]
    assert source.dropped == {0, 9, 2_000_000_000}


def test_only_what_fits_is_cached(tmp_path):
    paths = write(tmp_path, a=TEXT)
    [cached], [uncached] = sources(paths, cache_bytes=10**6), sources(paths, cache_bytes=100)
    assert cached.survey() == uncached.survey()
    write(tmp_path, a=TEXT[:100] + "1")
    assert len(join(list(cached.blocks(None)))) == 40
    write(tmp_path, a=LINES[0])
    with pytest.raises(DataError, match="changed"):
        list(uncached.blocks(None))


@pytest.mark.parametrize("cache_bytes", [0, 1000, 10**6])
def test_standard_input_can_be_read_again(monkeypatch, cache_bytes):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode())))
    [source] = sources(["-"], cache_bytes=cache_bytes)
    next(source.blocks(None))
    for _ in range(2):
        X = join(list(source.blocks(Layout(1, 11)))).X
        assert np.array_equal(X.toarray(), naive.dense(naive.read(TEXT), 1, 11))


@pytest.mark.parametrize("text", [b"1 1:1\n", b"a,y\n1,2\n"])
def test_a_slow_pipe_delivers_rows_before_it_ends(text):
    out, into = os.pipe()
    with open(out, "rb") as pipe, open(into, "wb", buffering=0) as feed:
        watchdog = threading.Timer(60, feed.close)
        watchdog.start()
        feed.write(text)
        source = FileSource(plan_shards([pipe], 1)[0], ReadOptions(), 0, single_pass=True)
        try:
            assert len(next(source.blocks(None))) == source.facts_so_far().n_rows == 1
            assert not feed.closed
        finally:
            watchdog.cancel()


def test_progress_counts_bytes_on_disk(tmp_path, monkeypatch):
    amounts = []
    monkeypatch.setattr(progress, "advance", lambda amount, unit: amounts.append(amount))
    paths = write(tmp_path, a=TEXT, b=gzip.compress(TEXT.encode()))
    survey(paths, 4)
    assert sum(amounts) == sum(path.stat().st_size for path in paths)
