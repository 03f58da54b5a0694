"""Every command stays within ``--memory``, or refuses, on wide or many-class input."""

import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern import dump_svmlight

BUDGET = 16 << 20
LIMITS = f"--memory {BUDGET} --threads 1"
RIDGE = "ridge {data} {labels} --solver sketch -s 40"
STREAM = "pca {data} -k 3 --method stream -m 32 --sketch-size 4"
FITS = [
    "info {data}",
    "features {data} -s 64 --features fourier --embed z.svm",
    "features {data} -s 40 --features nystrom --embed z.csv",
    "features {data} -s 20 --features rpcholesky",
    "features {data} -s 256 --kernel poly --degree 2 --embed z.npy",
    "tune {data} {labels} -s 16 --gammas 0.001 --alphas 1 --folds 3",
    "pcr {data} {labels} -k 3 -m 10 -r 20",
    "pca {data} -k 3 -m 10 -r 20 --embed z.npy",
    "pca {data} -k 3 --method stream --stream-method rnca -m 32 --gamma 0.001",
    "pca {data} -k 3 --method stream --stream-method nystrom -m 32",
    "pca {data} -k 3 --method distributed --sampling uniform --adaptive 10",
    "cca {data} {data} -k 2 -m 10 -r 20 --gamma 0.001 --scale none",
    "select {data} -k 3 --adaptive 10 --kernel linear",
    "compare {data} -s 8 --sample 32 --features fourier --features nystrom",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Wide dense, wide sparse and many-class files, and small ones of each kind in ``idle``."""
    folder, rng = tmp_path_factory.mktemp("budget"), np.random.default_rng(0)
    (folder / "idle").mkdir()
    dense = rng.normal(size=(500, 3000))
    dense[:, 0] = dense[:, 1] > 0
    columns = 1000 * np.arange(500) + rng.integers(1000, size=(500, 500))
    sparse = sp.csr_matrix(
        (dense[:, 1:501].round(1).ravel(), columns.ravel(), 500 * np.arange(501))
    )
    narrow, classes = rng.normal(size=(2200, 5)), np.arange(2200) % 1100
    for place, n in ((folder, None), (folder / "idle", 60)):
        np.save(place / "dense.npy", dense[:n, :n])
        np.save(place / "columns.npy", np.asfortranarray(dense[:n, :n], np.float32))
        np.savetxt(place / "dense.csv", dense[:n, :n][:100] > 0, "%d", ",")
        dump_svmlight(sparse[:n, : n and 100 * n], dense[:n, 0], place / "sparse.svm")
        dump_svmlight(narrow[:n], classes[:n], place / "classes.svm")
    return folder


def spelt(line, path):
    labels = "--task classify" + ("" if path.suffix == ".svm" else " --label-column 1")
    return f"{line.format(data=path, labels=labels)} {LIMITS}"


def peak(shell, line, path, status=0):
    """Return the most bytes allocated at once, after a small run has compiled and imported."""
    shell.run(spelt(line, path.parent / "idle" / path.name).replace(str(BUDGET), "1G"))
    return traced(shell, spelt(line, path), status)


def traced(shell, line, status=0):
    tracemalloc.start()
    try:
        result = shell.run(line, status)
        assert not status or re.search(r"needs .* budget is .* raise --memory", result.stderr)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("line", "name"),
    [(line, name) for name in ("dense.npy", "sparse.svm") for line in FITS]
    + [(line, "classes.svm") for line in FITS if "labels" in line or "info" in line],
)
def test_fitting_stays_within_the_budget(shell, folder, line, name):
    assert peak(shell, line, folder / name) < BUDGET


@pytest.mark.parametrize("name", ["dense.npy", "columns.npy", "dense.csv"])
def test_scaling_stays_within_the_budget(shell, folder, name):
    line = "features {data} -s 8 --scale standard --gamma 0.001"
    assert peak(shell, line, folder / name) < BUDGET


@pytest.mark.parametrize(
    ("fit", "use", "name"),
    [
        (RIDGE, "predict m {data} -o p.txt", "dense.npy"),
        (RIDGE, "predict m {data} -o p.txt", "sparse.svm"),
        (RIDGE, "predict m {data} --scores -o p.txt", "classes.svm"),
        (
            "cluster {data} --clusters 3 --sampling uniform --adaptive 10",
            "predict m {data}",
            "dense.npy",
        ),
        (STREAM, "transform m {data} -o z.csv --residual r.txt", "dense.npy"),
        (STREAM, "merge m m -o both", "sparse.svm"),
    ],
)
def test_using_a_model_stays_within_the_budget(shell, folder, fit, use, name):
    for line in (f"{fit} -o m", use):
        shell.run(spelt(line, folder / "idle" / name))
    assert traced(shell, spelt(f"{fit} -o m", folder / name)) < BUDGET
    assert traced(shell, spelt(use, folder / name)) < BUDGET


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("ridge {data} {labels} --solver direct", "dense.npy"),
        ("ridge {data} {labels} --solver cg", "dense.npy"),
        ("ridge {data} {labels} --solver exact", "classes.svm"),
        ("ridge {data} {labels} --solver sketch -s 400", "dense.npy"),
        ("ridge {data} {labels} --solver sketch -s 500", "classes.svm"),
        ("tune {data} {labels} -s 100 --gammas 0.1", "classes.svm"),
        ("pcr {data} {labels} -k 3 -m 10 -r 20 --learner svm", "classes.svm"),
        ("pca {data} -k 3 -m 200 -r 400", "dense.npy"),
        ("pca {data} -k 3 -m 10 -r 20 --errors", "dense.npy"),
        ("features {data} -s 8 --scale maxabs", "sparse.svm"),
        ("compare {data} -s 8 --features fourier", "dense.npy"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(shell, folder, line, name):
    assert peak(shell, line, folder / name, status=1) < BUDGET


@pytest.mark.parametrize("name", ["row.npy", "row.csv", "row.svm"])
def test_a_row_too_long_for_the_budget_is_refused(shell, name):
    np.save("row.npy", np.ones((2, 300_000)))
    Path("row.csv").write_text(("1.5," * 600_000 + "1\n") * 2)
    Path("row.svm").write_text("1 " + " ".join(f"{j}:1" for j in range(1, 300_000)))
    assert f"A single row of {name} needs" in shell.fails(f"info {name} {LIMITS}")


@pytest.mark.parametrize("name", ["columns.npy", "sparse.svm"])
def test_the_budget_changes_only_rounding(shell, folder, name):
    line = spelt("ridge {data} {labels} --solver sketch -s 40 --scale unit -o m", folder / name)
    scores = []
    for budget in (str(BUDGET), "2G", "50G"):
        shell.run(line.replace(str(BUDGET), budget))
        text = shell.run(f"predict m {folder / name} --scores --memory {budget}").stdout
        scores.append(np.array(text.split(), float))
    np.testing.assert_allclose(scores[0], scores[1], atol=1e-7)
    np.testing.assert_array_equal(scores[1], scores[2])


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_an_array_file_does_not_stay_resident(shell):
    np.save("big.npy", np.ones((4000, 3000)))
    np.save("small.npy", np.ones((40, 30)))
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    line = "features {}.npy -s 64 --memory 40M --threads 2 --embed z.npy"
    shell.run(line.format("small"))
    idle, busy = (
        int(
            re.search(r"VmHWM:\s+(\d+)", shell.start(line.format(name), report).communicate()[0])[1]
        )
        for name in ("small", "big")
    )
    assert busy - idle < 40 << 10
