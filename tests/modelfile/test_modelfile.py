"""Model files: round trips, files from earlier releases, and damage."""

import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

import sketchkern as sk
from sketchkern.modelfile import RECORDS, VERSION
from sketchkern_cli.flags import MAPS
from sketchkern_cli.main import main
from tests.saved_models.fuzz import pack, places, unpack
from tests.saved_models.make import FOLDER, KINDS, NAMES, ROWS, VALUES, X, output

SAVED = sorted(FOLDER.glob("v*/*.model"))
RIDGE = FOLDER / "v1" / "ridge-cg.model"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.mark.filterwarnings("ignore::sketchkern.SketchkernWarning")
@pytest.mark.parametrize("name", KINDS)
def test_from_the_library_to_the_library_and_the_command(name):
    sk.save(fitted := KINDS[name](), "m")
    loaded = sk.load("m")
    assert type(loaded) is type(fitted)
    assert loaded.get_params() == fitted.get_params()
    assert_allclose(output(loaded), output(fitted), atol=1e-12)
    assert_allclose(output(pickle.loads(pickle.dumps(loaded))), output(fitted), atol=1e-12)
    sk.save(loaded, "again")
    assert unpack("again")[0] == unpack("m")[0]

    np.save("rows.npy", ROWS)
    command("info m")
    verb = "transform" if hasattr(fitted, "transform") else "predict --scores"
    command(f"{verb} m rows.npy -o out.csv")
    expected = fitted.embed(ROWS) if name == "kmeans" else output(fitted)
    written = np.loadtxt(
        "out.csv", delimiter=",", ndmin=2, skiprows=int(hasattr(fitted, "classes_"))
    )
    assert_allclose(written, expected, atol=1e-5)


@pytest.mark.parametrize("name", MAPS)
def test_each_map_from_the_command_to_the_library(name):
    np.save("X.npy", X)
    kernel = {"fourier": "rbf", "oblivious": "rbf", "relu": "arccos"}.get(name, "poly")
    command(f"features X.npy --features {name} --kernel {kernel} -s 8 -o m --embed Z.npy")
    loaded = sk.load("m")
    assert_allclose(loaded.transform(X), np.load("Z.npy"), atol=1e-9)
    assert_allclose(clone(loaded).fit_transform(X), np.load("Z.npy"), atol=1e-9)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_saved_models_still_give_their_output(path):
    expected = np.loadtxt(path.with_suffix(".txt"), ndmin=2)
    assert_allclose(output(sk.load(path)), expected, rtol=1e-6, atol=1e-6)


def test_saved_models_cover_every_record_and_estimator():
    manifests = [unpack(path)[0] for path in FOLDER.glob(f"v{VERSION}/*.model")]
    used = {node[key] for m in manifests for node, key in places(m) if key == "record"}
    assert used == set(RECORDS) - {"Kernel"}  # only its subclasses are written
    public = {name: getattr(sk, name) for name in sk.__all__}
    estimators = {
        n for n, v in public.items() if isinstance(v, type) and issubclass(v, BaseEstimator)
    }
    assert {manifest["estimator"] for manifest in manifests} == estimators


def test_names_of_columns_and_classes_are_kept():
    frame = pd.DataFrame(X, columns=list("abcd"))
    sk.save(fitted := sk.KernelRidgeClassifier().fit(frame, pd.Series(NAMES)), "m")
    assert sk.load("m").feature_names_in_.tolist() == list("abcd")
    assert_array_equal(sk.load("m").predict(frame), fitted.predict(frame))


def test_a_saved_partial_fit_goes_on():
    sk.save(fitted := KINDS["ridge-partial"](), "m")
    ours, theirs = (m.partial_fit(X[:9], -VALUES[:9]) for m in (fitted, sk.load("m")))
    assert_allclose(output(theirs), output(ours))


def test_only_fitted_estimators_are_saved():
    with pytest.raises(NotFittedError):
        sk.save(sk.KernelRidge(), "m")
    with pytest.raises(sk.SettingError):
        sk.save({}, "m")
    assert os.listdir() == []


def test_truncated_files():
    whole = RIDGE.read_bytes()
    for length in range(64, len(whole), 53):
        Path("m").write_bytes(whole[:length])
        with pytest.raises(sk.ModelFileError, match="corrupt or truncated"):
            sk.load("m")


def test_a_changed_byte_is_refused_or_harmless():
    whole, expected = RIDGE.read_bytes(), output(sk.load(RIDGE))
    for place in range(0, len(whole), 17):
        Path("m").write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            loaded = sk.load("m")
        except sk.ModelFileError:
            continue
        assert_array_equal(output(loaded), expected)


def test_foreign_files():
    np.savez("arrays.npz", X)
    Path("empty").touch()
    Path("pickle").write_bytes(pickle.dumps(sk.KernelRidge()))
    Path("libsvm").write_text("svm_type c_svc\nkernel_type rbf\n")
    pack("keras", {"format": "layers-model"}, {})
    for name in os.listdir():
        with pytest.raises(sk.ModelFileError, match=f"{name}: not a sketchkern model"):
            sk.load(name)


def test_newer_files():
    manifest, arrays = unpack(RIDGE)
    pack("m", manifest | {"version": VERSION + 1, "model": None}, arrays)
    with pytest.raises(sk.ModelFileError, match=r"newer.*Upgrade"):
        sk.load("m")
    manifest["model"]["record"] = "FutureModel"
    pack("m", manifest, arrays)
    with pytest.raises(sk.ModelFileError, match=r"FutureModel.*Upgrade"):
        sk.load("m")


def test_loading_runs_no_code():
    class Marker:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    manifest, arrays = unpack(RIDGE)
    pack("pickled", manifest, arrays | {"0.npy": np.array([Marker()])})
    pack("named", manifest | {"estimator": "save"}, arrays)
    with zipfile.ZipFile(RIDGE) as old, zipfile.ZipFile("packed", "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name))
    for name in ("pickled", "named", "packed"):
        with pytest.raises(sk.ModelFileError):
            sk.load(name)
    assert not Path("ran").exists()


def test_altered_files_raise_only_our_errors():
    done = subprocess.run(
        [sys.executable, "-m", "tests.saved_models.fuzz", "0", "800"],
        cwd=FOLDER.parents[1],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    *failures, loaded = done.stdout.splitlines()
    assert failures == []
    assert int(loaded) > 100
