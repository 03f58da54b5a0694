"""``fit`` beside gradient boosting and other learners, on tables and on svmlight files."""

import importlib.util
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn import ensemble
from sklearn.model_selection import ParameterSampler, train_test_split

from asv_bench.benchmarks.datasets import TINY, load, path
from asv_bench.harness import Row, at_most, command, duration
from asv_bench.peers.tables import TABLES, read_frame, split_table

RATIOS = {"kin40k": 0.17, "pol": 0.70, "elevators": 0.85, "wine": 0.93, "cpu_act": 1.00}
ERRORS = {"a9a": 0.15, "20news": 0.16, "mnist": 0.014, "covtype": 0.044}
SEARCHED = {
    "learning_rate": np.geomspace(0.02, 0.3, 20),
    "max_leaf_nodes": [4, 8, 16, 31, 64, 128],
    "min_samples_leaf": [2, 5, 10, 20, 50],
    "l2_regularization": [0, 0.1, 1, 10],
    "max_features": [0.3, 0.6, 1.0],
    "max_iter": [100, 300, 1000],
}


def _loss(found: Any, y: Any, task: str) -> float:
    y = np.asarray(y)
    return float(np.sqrt(np.mean((found - y) ** 2)) if task == "regress" else np.mean(found != y))


def _boosting(task: str, **settings: Any) -> Any:
    kind = "Regressor" if task == "regress" else "Classifier"
    return getattr(ensemble, f"HistGradientBoosting{kind}")(random_state=0, **settings)


def _tuned(X: Any, y: Any, task: str, seconds: float) -> Any:
    """Judge the defaults, then random settings, on a fifth of the rows; refit the best."""
    A, B, a, b = train_test_split(X, y, test_size=0.2, random_state=0)
    end, tried = time.perf_counter() + seconds, []
    for settings in [{}, *ParameterSampler(SEARCHED, 1000, random_state=0)]:
        tried.append((_loss(_boosting(task, **settings).fit(A, a).predict(B), b, task), settings))
        if time.perf_counter() > end or TINY:
            break
    return _boosting(task, **min(tried, key=lambda pair: pair[0])[1]).fit(X, y)


def _xrfm(X: Any, y: Any, X_test: Any, task: str, seconds: float) -> tuple[Any, float]:
    """Return its predictions from standardised numbers and plain indicators, and its time."""
    from xrfm import xRFM

    both = pd.get_dummies(pd.concat([pd.DataFrame(X), pd.DataFrame(X_test)])).astype(float)
    known = both[: len(X)]
    scaled = ((both - known.mean()) / known.std().replace(0, 1)).fillna(0)
    both = np.where(known.isin([0, 1]).all(), both, scaled).astype(np.float32)  # as it advises
    classes, codes = np.unique(y, return_inverse=True)
    mean, spread = (np.mean(y), np.std(y)) if task == "regress" else (0, 1)
    labels = ((np.asarray(y) - mean) / spread).astype(np.float32) if task == "regress" else codes
    A, B, a, b = train_test_split(both[: len(X)], labels, test_size=0.2, random_state=0)
    start, metric = time.perf_counter(), "mse" if task == "regress" else "brier"
    model = xRFM(
        device="cpu", tuning_metric=metric, time_limit_s=seconds, random_state=0, verbose=False
    )
    model.fit(A, a, B, b)
    found = np.ravel(model.predict(both[len(X) :]))
    return mean + spread * found if task == "regress" else classes[
        found
    ], time.perf_counter() - start


def _problems(names: Any) -> Iterator[tuple[str, str, dict[str, Any], Any]]:
    """Yield each set's name and task, our report, and its rows and labels for other learners."""
    for name in list(names)[3:4] if TINY else names:
        if name in RATIOS:
            report = command("fit", path(name), "--test", path(name, "test"), "--task regress")
            yield (
                name,
                "regress",
                report,
                (*load(name, dense=True), *load(name, "test", dense=True)),
            )
            continue
        train, test, flags, label = split_table(name)
        frames, ignored = [read_frame(train), read_frame(test)], TABLES[name][2].split(",")
        both = pd.concat(frames).drop(columns=list(filter(None, ignored)))
        y, n = both.pop(label).to_numpy(), len(frames[0])
        both = both.astype(dict.fromkeys(both.select_dtypes(exclude="number"), "category"))
        report = command("fit", train, "--test", test, *flags)
        yield name, TABLES[name][1], report, (both[:n], y[:n], both[n:], y[n:])


def _row(name: str, task: str, report: Any, data: Any, target: float) -> tuple[Row, float]:
    kind, shown = ("rmse", "{:,.5g}".format) if task == "regress" else ("error", "{:.2%}".format)
    theirs = _loss(_boosting(task).fit(*data[:2]).predict(data[2]), data[3], task)
    ratio = report[f"test_{kind}"] / theirs if theirs else 1 + report[f"test_{kind}"]
    ours = f"{shown(report[f'test_{kind}'])}, estimated {shown(report[f'estimated_{kind}'])}"
    work = f"`{name}`, {report['n_rows']:,} rows in {duration(report['wall'])}"
    return at_most(work, ratio, target, "{:.3f}", ours, shown(theirs)), ratio


def fit_tables() -> Iterator[Row]:
    """`fit` on tables: our test loss over that of default `HistGradientBoosting`"""
    ratios = []
    for problem in _problems(TABLES):
        row, ratio = _row(*problem, 1.10)
        ratios.append(ratio or 1)  # no error at all would make the mean 0, so it counts as a tie
        yield row
    yield at_most("geometric mean", math.exp(np.log(ratios).mean()), 0.97, "{:.3f}")


def fit_regressions() -> Iterator[Row]:
    """`fit` on svmlight files: the same ratio"""
    for problem in _problems(RATIOS):
        yield _row(*problem, RATIOS[problem[0]])[0]


def fit_classes() -> Iterator[Row]:
    """`fit` on large sets: test errors"""
    for name in ["a9a"] if TINY else ERRORS:
        more = ["--time 20m"] * (name == "covtype")
        report = command("fit", path(name), "--test", path(name, "test"), *more)
        ours = f"estimated {report['estimated_error']:.2%}, {duration(report['wall'])}"
        yield at_most(f"`{name}`", report["test_error"], ERRORS[name], "{:.2%}", ours)


def fit_race() -> Iterator[Row]:
    """`fit` beside peers that get as much time: our test loss over theirs"""
    for name, task, report, (X, y, X_test, y_test) in _problems(
        [*list(TABLES)[1:7], "wine", "pol"]
    ):
        ours, seconds = report.get("test_rmse", report.get("test_error")), report["wall"]
        found = {"tuned boosting": _tuned(X, y, task, seconds).predict(X_test)}
        if importlib.util.find_spec("xrfm") and not TINY:
            predictions, taken = _xrfm(X, y, X_test, task, seconds)
            found[f"xRFM, in {duration(taken)}"] = predictions
        for peer, predictions in found.items():
            theirs = _loss(predictions, y_test, task)
            shown = f"{ours:,.5g} in {duration(seconds)}", f"{peer}: {theirs:,.5g}"
            yield at_most(
                f"`{name}`", ours / theirs if theirs else 1 + ours, None, "{:.3f}", *shown
            )


GROUPS = [fit_tables, fit_regressions, fit_classes, fit_race]
