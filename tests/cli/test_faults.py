"""Failed runs say why, end with the right status, and lose nothing."""

import gzip
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import sketchkern as sk

FITTING = ["ridge", "features", "pca", "pcr", "cca train.svm", "cluster", "tune"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1 1:1\n-1 17;0.5\n", "bad.svm:2: expected index:value"),
        (b"1 1:1\n-1 1:nan\n", "bad.svm:2:"),
        (b"1 1:1\n-1 1:1e999\n", "bad.svm:2:"),
        (b"1 1:1 1:2\n", "bad.svm:1:"),
        (b"1 -3:1\n", "bad.svm:1:"),
        (b"1 99999999999:1\n", "bad.svm:1:"),
        (b"1 1:1\n-1 2:", "bad.svm:2:"),
        (gzip.compress(b"1 1:1\n" * 99, mtime=0)[:-9], "truncated"),
        (b"", "bad.svm"),
        (bytes(range(256)), "binary"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_by_every_command(shell, content, message):
    shell.run("pcr train.svm -k 2 -o m")
    Path("bad.svm").write_bytes(content)
    Path("out").write_text("earlier")
    for line in (*FITTING, "predict m", "transform m", "select", "ridge train.svm --test"):
        assert message in shell.fails(f"{line} bad.svm -o out")
    for line in ("info", "compare"):
        assert message in shell.fails(f"{line} bad.svm")
    assert Path("out").read_text() == "earlier"


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("ridge -s 0", "components"),
        ("ridge --gamma -1", "gamma"),
        ("ridge --gamma nan", "gamma"),
        ("ridge --sigma 0", "sigma"),
        ("ridge --sigma 1e-200", "sigma"),
        ("ridge --sigma 1e200", "sigma"),
        ("ridge --alpha -1", "alpha"),
        ("ridge --tol 0", "tol"),
        ("ridge --kernel poly --coef0 -1", "coef0"),
        ("ridge --kernel poly --degree 0", "degree"),
        ("ridge --kernel poly --degree 1000000", "degree"),
        ("ridge --kernel arccos --degree 3", "degree"),
        ("ridge --features tensorsketch", "fourier"),
        ("ridge --solver sketch --features relu", "fourier"),
        ("ridge --seed -1", "seed"),
        ("ridge --threads 0", "threads"),
        ("ridge --memory lots", "4G"),
        ("ridge --n-features 0", "features"),
        ("ridge --n-features 99999999999", "features"),
        ("ridge --max-iter 0", "--max-iter"),
        ("features -s 0", "components"),
        ("features -s 99999999999", "components"),
        ("features -s 64 --levels 8", "levels"),
        ("pca -k 0", "-k must"),
        ("pca -k 10 -m 2", "m"),
        ("pcr -k -1", "-k must"),
        ("pcr --learner svm -C 0", "C"),
        ("cca train.svm -k 0", "-k must"),
        ("cluster --clusters 0", "clusters"),
        ("cluster --clusters 500", "clusters"),
        ("tune --folds 1", "folds"),
        ("tune --folds 500", "folds"),
        ("tune --alphas 1,-1", "alpha"),
        ("tune --gammas 0", "gamma"),
        ("compare -s 0", "components"),
        ("compare --sample 0", "sample"),
        ("compare --features relu", "fourier"),
    ],
)
def test_meaningless_settings(shell, line, word):
    assert word in shell.fails(f"{line} train.svm")


@pytest.mark.parametrize(
    "line",
    [
        "ridge",
        "rigde train.svm",
        "ridge train.svm --kernel unknown",
        "ridge train.svm --gamma big",
        "ridge train.svm --sigma nomedian",
        "ridge train.svm -s 2auto",
        "ridge train.svm --gamma 1 --sigma 1",
        "ridge train.svm --solver sketch --plot a.png",
        "ridge - --test -",
        "pcr train.svm -C 2",
        "tune train.svm --alphas 1,,2",
        "transform m test.svm",
        "predict m",
    ],
)
def test_wrong_usage(shell, line):
    assert "Usage:" in shell.fails(line, 2)


def test_a_flag_that_the_kernel_ignores_is_pointed_out(shell):
    assert "--degree" in shell.run("ridge train.svm --degree 2 -q").stderr
    assert "--sigma" in shell.run("ridge train.svm --kernel linear --sigma 2 -q").stderr
    assert shell.run("ridge train.svm --kernel poly --degree 2 --coef0 1 -q").stderr == ""


@pytest.mark.parametrize("flag", ["--features fourier", "-s 8", "--preconditioner-alpha 1"])
def test_the_direct_solver_refuses_a_feature_map(shell, flag):
    assert "does not apply" in shell.fails(f"ridge train.svm --solver direct {flag}", 2)


def test_missing_and_mistaken_files(shell):
    shell.run("ridge train.svm -o ridge.model")
    shell.run("features train.svm -s 4 -o map.model")
    assert "nowhere.svm" in shell.fails("ridge nowhere.svm")
    assert "directory" in shell.fails("ridge .")
    assert "nowhere" in shell.fails("predict nowhere test.svm")
    assert "MODEL DATA" in shell.fails("predict test.svm ridge.model")
    assert "model" in shell.fails("ridge ridge.model")
    assert "Use transform" in shell.fails("predict map.model test.svm")
    assert "Use predict" in shell.fails("transform ridge.model test.svm -o Z.npy")
    Path("cut").write_bytes(Path("ridge.model").read_bytes()[:900])
    for line in ("predict cut test.svm", "info cut"):
        assert "truncated" in shell.fails(line)


@pytest.mark.parametrize("command", ["ridge", "pcr", "tune"])
def test_one_class(shell, command):
    sk.dump_svmlight(shell.X, np.ones(120), "one.svm")
    assert "only one class" in shell.fails(f"{command} one.svm")


@pytest.mark.parametrize(
    "line", [*FITTING[:-1], "ridge --solver cg", "ridge --solver sketch -s 16", "compare -s 8"]
)
def test_overflow_names_scale(shell, line):
    sk.dump_svmlight(1e40 * shell.X, shell.y, "big.svm")
    output = {"features": "--embed Z.npy"}.get(line, "")
    said = shell.fails(f"{line} big.svm --kernel poly --degree 9 --gamma 1 {output}")
    assert "--scale" in said.splitlines()[-1]
    assert "encountered in" not in said


def test_new_rows_that_overflow_are_refused(shell):
    Path("big.svm").write_text("1 1:1e200\n")
    for flags in ("", "--solver sketch -s 16"):
        shell.run(f"ridge values.svm --kernel poly -o m {flags}")
        assert "overflow" in shell.fails("predict m big.svm -o out")


@pytest.mark.parametrize(
    "line",
    [
        "ridge --solver sketch --features fourier -s 100000",
        "tune --features fourier -s 100000",
        "pca --features fourier -m 100000",
        "pcr --features fourier -m 100000",
    ],
)
def test_a_job_past_its_budget(shell, line):
    assert "or raise --memory" in shell.fails(f"{line} train.svm --memory 50M")


@pytest.mark.parametrize("name", ["a.npz", "a.npz.gz", "a.npy.gz", "tall.npz"])
def test_an_array_that_is_loaded_whole_must_fit_the_budget(shell, name):
    np.save("a.npy", np.ones((4000, 100)))
    sp.save_npz("a.npz", sp.csr_matrix(np.load("a.npy")))
    sp.save_npz("tall.npz", sp.coo_matrix(([1.0], ([0], [0])), (400_000, 2)))
    if name.endswith(".gz"):
        Path(name).write_bytes(gzip.compress(Path(name[:-3]).read_bytes(), 1))
    said = shell.fails(f"info {name} --memory 1M")
    assert name in said
    assert "--memory" in said
    assert "corrupt" not in said
    shell.run(f"info {name} --memory 100M")
    shell.run("info a.npy --memory 1M")


@pytest.mark.parametrize("line", [*FITTING, "predict m", "transform m"])
def test_outputs_are_checked_before_inputs_are_read(shell, line):
    assert "Cannot write" in shell.fails(f"{line} nowhere.svm -o no/folder")
    assert "Cannot write" in shell.fails(f"{line} nowhere.svm -o .")
    os.symlink("test.svm", "link")
    for name in ("./test.svm", "link"):
        assert "same file" in shell.fails(f"{line} test.svm -o {name}")


def test_outputs_that_clash(shell):
    shell.run("ridge train.svm -o m")
    assert "same file" in shell.fails("predict m test.svm -o m")
    assert "same file" in shell.fails("ridge train.svm --test test.svm -o test.svm")
    assert "same name" in shell.fails("pca train.svm -o out --embed ./out")
    assert ".png" in shell.fails("pca nowhere.svm --plot out.doc")
    assert ".txt" in shell.fails("predict m test.svm -o out.npy")
    assert ".npy" in shell.fails("pca nowhere.svm --embed out.npz")
    assert ".npy" in shell.fails("transform m test.svm -o out.xlsx")
    assert "Cannot write" in shell.fails("example train.svm/inside")


@pytest.mark.parametrize("line", ["ridge train.svm", "transform m train.svm"])
def test_a_full_disk_leaves_the_earlier_output(shell, line):
    shell.run("features train.svm -s 16 -o m")
    shell.run(f"{line} -o out")
    earlier, names = Path("out").read_bytes(), set(os.listdir())
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    process = shell.start(f"{line} -o out -q", limit)
    assert process.communicate() == ("", "Cannot write out: File too large.\n")
    assert process.returncode == 1
    assert (Path("out").read_bytes(), set(os.listdir())) == (earlier, names)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output(shell):
    with open("/dev/full", "w") as full:
        process = shell.start("info train.svm -q", stdout=full)
    said = process.communicate()[1]
    assert said == "Cannot write standard output: No space left on device.\n"
    assert process.returncode == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_earlier_output(shell, number):
    Path("out").write_text("earlier")
    names = set(os.listdir())
    hook = (
        "import os, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"os.fsync = lambda file: signal.raise_signal({int(number)})"
    )
    process = shell.start("features train.svm -s 8 -o out -q", hook)
    said = process.communicate()[1]
    assert Path("out").read_text() == "earlier"
    if number != signal.SIGKILL:
        assert (process.returncode, said) == (128 + number, "Interrupted.\n")
        assert set(os.listdir()) == names


@pytest.mark.parametrize("line", ["predict m test.svm", "info m"])
def test_a_closed_pipe_ends_quietly(shell, line):
    shell.run("ridge train.svm -o m")
    reader, writer = os.pipe()
    os.close(reader)
    process = shell.start(f"{line} -q", stdout=writer, stdin=subprocess.DEVNULL)
    os.close(writer)
    assert process.communicate()[1] == ""
    assert process.returncode == 141
