"""Reading, feature maps, sketched ridge, tuning and start-up."""

import importlib.util
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.kernel_approximation import Nystroem, PolynomialCountSketch, RBFSampler
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import make_scorer
from sklearn.pipeline import make_pipeline

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, path, size, workspace
from asv_bench.harness import Row, at_most, command, duration, faster, python, race, seconds, timed


def reading() -> Iterator[Row]:
    """Reading svmlight"""
    if importlib.util.find_spec("svmloader") is None:
        yield "not run", "", "svmloader is not installed", "", "", ""
        return
    import svmloader

    for name in ("mnist", "usps", "20news"):
        readers = (partial(read, path(name)) for read in (sk.load_svmlight, svmloader.load_svmfile))
        yield faster(f"`{name}`", "svmloader", race(*readers, rounds=15), 5)


def tensorsketch() -> Iterator[Row]:
    """TensorSketch"""
    for name, degree, target in (("a9a", 3, 25), ("20news", 2, 100)):
        X, settings = load(name)[0], {"n_components": size(4096), "degree": degree}
        X = X[:, :500] if TINY else X
        ours = partial(sk.TensorSketch(**settings).fit_transform, X)
        # The peer is quicker on dense rows, where they fit in memory.
        peer = partial(
            PolynomialCountSketch(**settings).fit_transform, X.toarray() if name == "a9a" else X
        )
        ours()
        times = race(ours, peer, rounds=3 if name == "a9a" else 1, warm=False)
        yield faster(
            f"TensorSketch, `{name}`, degree {degree}, s = 4096",
            "PolynomialCountSketch",
            times,
            target,
        )


def fourier() -> Iterator[Row]:
    """Fourier features"""
    for dtype, target in (("float64", 5), ("float32", 2)):
        X, settings = (
            load("a9a", dtype=dtype, dense=True)[0],
            {"n_components": size(2048), "gamma": 1 / 128},
        )
        times = race(
            *(
                partial(kind(**settings).fit_transform, X)
                for kind in (sk.FourierFeatures, RBFSampler)
            ),
            rounds=9,
        )
        yield faster(f"Fourier, dense `a9a`, s = 2048, {dtype}", "RBFSampler", times, target)


def sketched_ridge() -> Iterator[Row]:
    """Sketched ridge"""
    fits = []
    for dtype in ("float64", "float32"):
        (X, y), (X_test, y_test) = (load("a9a", part, dtype, True) for part in ("train", "test"))
        shared = {"gamma": 1 / 128, "n_components": size(2000), "random_state": 0}
        models = [
            sk.KernelRidge(0.01, solver="sketch", features="nystrom", **shared),
            make_pipeline(Nystroem(**shared), Ridge(0.01, copy_X=False)),
        ]
        times = race(*(partial(model.fit, X, y) for model in models), rounds=3)
        ours, theirs = (np.mean(model.predict(X_test) * y_test < 0) for model in models)
        work = f"Nyström, dense `a9a`, s = 2000, {dtype}; error {ours:.2%} against {theirs:.2%}"
        yield faster(work, "Nystroem + Ridge", times, 3)
        fits.insert(0, partial(models[0].fit, X, y))
    yield faster("ours in float32", "ours in float64", race(*fits), 1.5)


def tuning() -> Iterator[Row]:
    """Tuning"""
    X, y = load("a9a", dense=True)
    gammas, alphas = 2.0 ** np.arange(-9, 0, 2), 10.0 ** np.arange(-4, 3)
    ours = sk.KernelRidgeClassifierCV(alphas, gammas, n_components=size(1000), random_state=0)

    def peer() -> float:
        """Make each bandwidth's features once, and every alpha's error by one factorization."""
        errors, right = [], make_scorer(lambda truth, scores: np.mean(truth * scores > 0))
        for gamma in gammas:
            Z = Nystroem(gamma=gamma, n_components=size(1000), random_state=0).fit_transform(X)
            errors.append(1 - RidgeCV(alphas, scoring=right).fit(Z, y).best_score_)
        return min(errors)

    ours.fit(X[:2000], y[:2000])
    mine, (error, theirs) = seconds(partial(ours.fit, X, y)), timed(peer)
    work = f"`a9a`, 5 × 7 grid; best error {ours.cv_losses_.min():.2%} against {error:.2%}"
    yield faster(work, "Nystroem + RidgeCV", [mine, theirs], 3)


def commands() -> Iterator[Row]:
    """Whole commands, with start-up and reading"""
    X, y = load("a9a")
    small, model = workspace() / "small.svm", workspace() / "a9a.model"
    sk.dump_svmlight(X[:270, :13] / 3, y[:270], small)  # the shape of LIBSVM's heart_scale
    run, peer = (
        partial(python, "-m", "sketchkern_cli"),
        partial(python, "-c", "import sklearn.kernel_ridge"),
    )
    help_time, ridge_time, import_time = race(
        partial(run, "--help"), partial(run, "ridge", small), peer, rounds=9
    )
    yield faster("`--help`", "importing `sklearn.kernel_ridge`", [help_time, import_time], 5)
    yield faster("`ridge` on 270 × 13", "the same import", [ridge_time, import_time], 1)

    words = (
        "ridge",
        path("a9a"),
        "--test",
        path("a9a", "test"),
        "--solver sketch --features fourier",
    )
    words += "-s", size(2000), "--sigma 8 --alpha 0.01 -o", model
    if not TINY:
        cold = seconds(partial(run, *words, NUMBA_CACHE_DIR=str(workspace() / "empty-cache")))
        yield at_most("first run of the next command, compiling included", cold, 30, "{:.3g} s")
    command(*words)
    report = command(*words)
    yield at_most(
        "`ridge`, `a9a`, 2,000 Fourier features: test error",
        report["test_error"],
        0.153,
        "{:.2%}",
        duration(report["wall"]),
    )
    report = command("predict", model, path("a9a", "test"), "-o", workspace() / "predictions")
    yield at_most(
        "`predict` with that model: test error",
        report["test_error"],
        None,
        "{:.2%}",
        duration(report["wall"]),
    )
    words = (
        "ridge",
        path("20news"),
        "--test",
        path("20news", "test"),
        "--solver sketch --scale unit",
    )
    report = command(
        *words, "--kernel poly --degree 2 --gamma 1 --features tensorsketch -s", size(8192)
    )
    yield at_most(
        "`ridge`, `20news`, TensorSketch, s = 8192: test error",
        report["test_error"],
        None,
        "{:.2%}",
        duration(report["wall"]),
    )


GROUPS = [reading, tensorsketch, fourier, sketched_ridge, tuning, commands]
