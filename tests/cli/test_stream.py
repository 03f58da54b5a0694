"""``pca --method stream`` and ``merge``."""

import json
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from sketchkern import StreamingKernelPCA, dump_svmlight, load
from sketchkern.io import files, formats, growing, streams
from tests.oracles.pca import same_up_to_sign

SIZES = "--method stream -k 3 -s 64 --sketch-size 8"
STREAM = f"{SIZES} --gamma 0.2"


def library(X, **settings):
    return StreamingKernelPCA(3, 64, 8, **{"gamma": 0.2, "random_state": 0} | settings).fit(X)


def assert_same(path, expected, X):
    found = load(path)
    assert found.n_samples_seen_ == expected.n_samples_seen_
    same_up_to_sign(found.transform(X), expected.transform(X), 1e-8)  # the first signs hold


@pytest.fixture
def short_lead(monkeypatch):
    """Make 120 rows a long stream: they come a few at a time, and the first 30 are the lead."""
    monkeypatch.setattr(growing, "LEAD_ROWS", 30)
    monkeypatch.setattr(files, "CHUNK_BYTES", 256)
    monkeypatch.setattr(streams, "READ_BYTES", 256)
    monkeypatch.setattr(formats, "HEAD_BYTES", 256)


def piped(shell, line, name="train.svm", status=0):
    return shell.run(f"pca - {line}", status, Path(name).read_bytes())


def test_a_file_and_standard_input_give_the_library_result(shell, short_lead):
    report = shell.json(f"pca train.svm {STREAM} -o file.model")
    assert (report["n_rows"], report["n_features"], report["nnz"]) == (120, 4, 480)
    assert "first" not in piped(shell, f"{STREAM} -o pipe.model").stderr
    for name in ("file.model", "pipe.model"):
        assert_same(name, library(shell.X), shell.X)


@pytest.mark.parametrize("method", ["directions", "rnca", "nystrom"])
def test_the_width_may_grow(shell, short_lead, method):
    X = np.c_[shell.X, shell.X[::-1]]
    X[:70, 4:] = X[:100, 6:] = 0
    dump_svmlight(X, shell.y, "wide.svm")
    sizes = STREAM if method == "directions" else STREAM.replace("--sketch-size 8", "")
    piped(shell, f"{sizes} --stream-method {method} -o model", "wide.svm")
    assert_same("model", library(X, method=method), X)


def test_columns_that_come_after_the_lead_are_not_scaled(shell, short_lead):
    X = np.c_[shell.X, shell.X[::-1]]
    X[:90, 4:] = 0
    dump_svmlight(X, shell.y, "wide.svm")
    piped(shell, f"{STREAM} --scale standard -o model", "wide.svm")
    scaled = X.copy()
    scaled[:, :4] = (X[:, :4] - X[:30, :4].mean(axis=0)) / X[:30, :4].std(axis=0)
    np.testing.assert_allclose(
        load("model").transform(X), library(scaled).transform(scaled), atol=1e-8
    )


def test_a_late_index_0_restarts_a_file_and_stops_a_pipe(shell, short_lead):
    X = np.c_[np.arange(120) == 110, shell.X]
    dump_svmlight(X, shell.y, "late.svm", zero_based=True)
    shell.run(f"pca late.svm {STREAM} -o file.model")
    assert "--zero-based" in piped(shell, STREAM, "late.svm", status=1).stderr
    piped(shell, f"{STREAM} --zero-based -o pipe.model", "late.svm")
    for name in ("file.model", "pipe.model"):
        assert_same(name, library(X), X)


def test_a_pipe_learns_its_bandwidth_from_the_lead_and_a_file_from_all_rows(shell, short_lead):
    result = piped(shell, f"{SIZES} --json")
    assert "the first 30 rows" in result.stderr
    assert json.loads(result.stdout)["gamma"] == pytest.approx(1 / 4 / shell.X[:30].var())
    assert shell.json(f"pca train.svm {SIZES}")["gamma"] == pytest.approx(1 / 4 / shell.X.var())


@pytest.mark.parametrize("more", ["", "--embed new.npy"])
@pytest.mark.parametrize("method", ["directions", "rnca", "nystrom"])
def test_resuming_equals_one_run(shell, method, more):
    wider = np.c_[shell.X_test, shell.X_test[::-1, 0]]
    dump_svmlight(wider, shell.y_test, "wider.svm")
    sizes = STREAM if method == "directions" else STREAM.replace("--sketch-size 8", "")
    shell.run(f"pca train.svm wider.svm {sizes} --stream-method {method} -o once.model")
    shell.run(f"pca train.svm {sizes} --stream-method {method} -o model")
    assert shell.json(f"pca wider.svm --resume model -o model {more}")["n_rows"] == 160
    assert_same("model", load("once.model"), wider)
    if more:
        np.testing.assert_allclose(np.load("new.npy"), load("model").transform(wider), atol=1e-8)


def test_tables_with_other_columns_are_resumed_by_name_but_not_merged(shell):
    for name in ("abcd", "abdc"):
        np.savetxt(f"{name}.csv", shell.X, delimiter=",", header=",".join(name), comments="")
        shell.run(f"pca {name}.csv {STREAM} --label-column none -o {name}.model")
    assert shell.json("pca abcd.csv --resume abcd.model")["n_rows"] == 240
    np.savetxt("dcba.csv", shell.X[:, ::-1], delimiter=",", header="d,c,b,a", comments="")
    resumed = [shell.json(f"pca {name}.csv --resume abcd.model") for name in ("abcd", "dcba")]
    assert resumed[0]["eigenvalues"] == resumed[1]["eigenvalues"]
    assert "column names" in shell.fails("merge abcd.model abdc.model -o model")


def test_a_checkpoint_outlives_a_bad_line_and_not_a_good_run(shell, short_lead):
    Path("bad.svm").write_text(Path("train.svm").read_text() + "1 oops\n")
    line = f"{STREAM} -o model --checkpoint-seconds 0"
    assert "bad.svm:121:" in shell.run(f"pca bad.svm {line}", 1).stderr
    n = load("model.checkpoint").n_samples_seen_
    assert n > 90
    assert_same("model.checkpoint", library(shell.X[:n]), shell.X)
    shell.run(f"pca train.svm {line}")
    assert not Path("model.checkpoint").exists()
    shell.run(f"pca train.svm {STREAM} --checkpoint named")
    assert_same("named", load("model"), shell.X)


@contextmanager
def open_stream(shell, before):
    """Feed the training rows to a process, and leave its input open."""
    before += "\nimport sketchkern.io.growing as growing; growing.LEAD_ROWS = 30"
    line = f"pca - {STREAM} -o model --checkpoint-seconds 0 --json"
    with shell.start(line, before, stdin=subprocess.PIPE) as process:
        try:
            process.stdin.write(Path("train.svm").read_text())
            process.stdin.flush()
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_what_was_learnt(shell, number):
    # A test run in the background inherits an ignored SIGINT.
    before = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with open_stream(shell, before) as process:
        deadline = time.monotonic() + 120
        while not Path("model.checkpoint").exists():
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
        n = json.loads(process.stdout.read())["n_rows"]
        assert "--resume model" in process.stderr.read()
    assert_same("model", library(shell.X[:n]), shell.X)
    assert not Path("model.checkpoint").exists()


def test_a_signal_inside_a_finalizer_is_not_lost(shell):
    before = (
        "import signal, zipfile\n"
        "def once(archive):\n"
        "    if archive.mode == 'w':\n"
        "        del zipfile.ZipFile.__del__\n"
        "        signal.raise_signal(signal.SIGTERM)\n"
        "zipfile.ZipFile.__del__ = once"
    )
    with open_stream(shell, before) as process:
        assert process.wait(120) == 128 + signal.SIGTERM
        assert "Traceback" not in process.stderr.read()
    assert load("model").n_samples_seen_ > 0


def test_residuals(shell):
    shell.run(f"pca train.svm {STREAM} -o model")
    shell.run("transform model test.svm --residual residuals.txt")
    expected = -library(shell.X).score_samples(shell.X_test)
    np.testing.assert_allclose(np.loadtxt("residuals.txt"), expected, rtol=1e-6)


def test_the_baselines_and_their_errors(shell):
    line = "pca train.svm --method stream --gamma 0.2 -k 120 --no-center --errors --stream-method"
    assert shell.json(f"{line} nystrom -s 120")["spectral_error"] < 1e-8
    few, many = (shell.json(f"{line} rnca -s {m}")["spectral_error"] for m in (16, 512))
    assert many < 0.04 < few


def test_epsilon_sets_both_sizes(shell):
    line = "pca train.svm --method stream --epsilon 0.2 -k 20 --no-center --errors -o model"
    assert shell.json(line)["spectral_error"] < 0.1
    assert load("model").model_.state.sketch.buffers.shape[1:] == (40, 440)


def test_merging_keeps_the_bound(shell):
    for name in ("train", "test"):
        shell.run(f"pca {name}.svm {STREAM} -o {name}.model")
    report = shell.json("merge train.model test.model -o model")
    exact = library(np.r_[shell.X, shell.X_test], method="rnca").eigenvalues_
    gaps = exact - report["least_eigenvalues"]
    assert 0 <= gaps.min() <= gaps.max() <= report["error_bound"]
    assert load("model").n_samples_seen_ == 160


def test_a_merged_model_keeps_the_index_base_that_either_knew(shell):
    np.save("train.npy", shell.X)
    dump_svmlight(shell.X_test, shell.y_test, "zero.svm", zero_based=True)
    shell.run(f"pca train.npy {STREAM} -o a")
    shell.run(f"pca zero.svm {STREAM} -o b")
    shell.run("merge a b -o model")
    assert load("model").model_.inputs.origin.index_base == 0


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("pca test.svm --resume model --gamma 1", 2, "--gamma does not apply"),
        ("pca test.svm --resume model --workers 2", 2, "merge"),
        ("pca test.svm --resume model --method kspace", 2, "--resume does not apply"),
        ("pca test.svm --method stream --partitions 2 --checkpoint-seconds 1", 2, "cluster"),
        ("pca test.svm --method stream --stream-method rnca --sketch-size 20", 2, "baseline"),
        ("pca test.svm --method stream --stream-method nystrom --features relu", 2, "Nyström"),
        ("pca test.svm --resume batch", 1, "not a stream"),
        ("pca test.svm --method stream --features nystrom", 1, "do not depend on the data"),
        ("pca test.svm --method stream --epsilon 0.1 -s 100", 1, "both sizes"),
        ("pca test.svm --method stream --epsilon 1", 1, "epsilon"),
        ("pca test.svm --method stream -k 9 --sketch-size 8", 1, "--sketch-size"),
        ("pca empty.svm --method stream --gamma 1 -o new", 1, "empty.svm"),
        ("pca empty.svm --resume model -o new", 1, "empty.svm"),
        ("merge model batch -o new", 1, "not a stream"),
        ("merge model other -o new", 1, "model and other: The models cannot be merged"),
        ("transform batch test.svm --residual new", 2, "--method stream"),
    ],
)
def test_refusals(shell, line, status, message):
    Path("empty.svm").touch()
    shell.run(f"pca train.svm {STREAM} -o model")
    shell.run(f"pca train.svm {STREAM} --seed 1 -o other")
    shell.run("pca train.svm -k 2 -s 20 -o batch")
    assert message in shell.fails(line, status)


def test_a_failed_inverse_keeps_the_streams_model(shell):
    result = shell.run(f"pca train.svm {STREAM} --inverse --alpha -1 -o model", 1)
    assert "--alpha" in result.stderr
    assert_same("model", library(shell.X), shell.X_test)
