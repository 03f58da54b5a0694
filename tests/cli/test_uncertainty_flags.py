"""Probabilities, weights, deviations, intervals and the measures of a score."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

import sketchkern as sk


def test_probabilities_and_their_measures(shell):
    report = shell.json("ridge train.svm --loss logistic -C 5 --test test.svm -o m --plot p.png")
    shell.run("predict m test.svm --proba -o p.csv --plot q.png")
    table, y = pd.read_csv("p.csv"), shell.y_test
    expected = sk.KernelLogisticRegression(5).fit(shell.X, shell.y).predict_proba(shell.X_test)
    assert table.columns.tolist() == ["-1", "1"]
    assert_allclose(table, expected, atol=1e-3)
    assert report["test_log_loss"] == pytest.approx(metrics.log_loss(y, table))
    assert report["test_roc_auc"] == pytest.approx(metrics.roc_auc_score(y, table["1"]))
    balanced = metrics.balanced_accuracy_score(y, np.where(table["1"] > 0.5, 1, -1))
    assert report["test_balanced_error"] == pytest.approx(1 - balanced)
    assert min(Path(name).stat().st_size for name in ("p.png", "q.png")) > 10_000


def test_deviations_and_intervals(shell):
    shell.run("ridge values.svm --alpha 0.1 -o m")
    report = shell.json("predict m values.svm --std --interval 0.8 -o p.csv --plot p.svg")
    table, model = pd.read_csv("p.csv"), sk.load("m")
    assert table.columns.tolist() == ["prediction", "std", "lower", "upper"]
    assert_allclose(
        table, np.c_[*model.predict(shell.X, True), model.predict_interval(shell.X, 0.8)], atol=1e-9
    )
    assert report["test_coverage"] == pytest.approx(
        pd.Series(shell.values).between(table.lower, table.upper).mean()
    )


def test_weights_from_a_column_a_file_and_the_classes(shell):
    weight = np.random.default_rng(0).integers(1, 5, 120)
    table = pd.DataFrame(shell.X, columns=list("abcd")).assign(
        w=weight, kind=np.where(shell.y > 0, "up", "down")
    )
    table.to_csv("t.csv", index=False)
    np.savetxt("w.txt", weight)
    model = sk.KernelRidgeClassifier(class_weight={1: 3}).fit(shell.X, shell.y, weight)
    for line in (
        "t.csv --weight-column w --class-weight up=3 --test t.csv",
        "train.svm --weight-file w.txt --class-weight 1=3",
    ):
        shell.run(f"ridge {line} -o m")
        assert_allclose(
            sk.load("m").decision_function(shell.X), model.decision_function(shell.X), atol=1e-6
        )


def test_tuning_by_groups_and_a_scoring(shell):
    pd.DataFrame(shell.X).add_prefix("x").assign(site=np.arange(120) % 6, label=shell.y).to_csv(
        "t.csv", index=False
    )
    report = shell.json("tune t.csv --groups site --folds 3 --scoring roc_auc --solver exact -o m")
    model = sk.KernelRidgeClassifierCV(cv=3, scoring="roc_auc", solver="exact")
    assert report["cv_score"] == pytest.approx(
        model.fit(shell.X, shell.y, groups=np.arange(120) % 6).best_score_
    )
    assert shell.json(report["command"].removeprefix("sketchkern "))["n_features"] == 4
    assert sk.load("m").best_params_ == pytest.approx(model.best_params_)


@pytest.mark.parametrize("method", ["exact", "kspace", "stream", "distributed"])
def test_denoising(shell, method):
    report = shell.json(f"pca train.svm --method {method} -k 0.6 --inverse --alpha 0.01 -o m")
    shell.run("transform m test.svm --inverse -o back.npy")
    model = sk.load("m")
    assert report["explained"] >= 0.6
    assert len(report["residuals"]) == report["n_components"]
    assert_allclose(
        np.load("back.npy"), model.inverse_transform(model.transform(shell.X_test)), atol=1e-8
    )


@pytest.mark.parametrize(
    ("fit", "use", "words"),
    [
        ("ridge train.svm", "predict m test.svm --proba", "--loss logistic"),
        ("ridge train.svm", "predict m test.svm --std", "of a regression"),
        ("ridge values.svm", "predict m test.svm --interval 90", "--interval must be a share"),
        ("ridge values.svm --solver sketch", "predict m test.svm --std", "with --uncertainty"),
        ("pca train.svm", "transform m test.svm --inverse -o z.npy", "pca --inverse"),
        ("ridge train.svm", "ridge train.svm --class-weight 7=2", "none of the classes"),
        ("ridge train.svm", "ridge train.svm --weight-column w", "table"),
        ("ridge train.svm", "ridge train.svm --weight-file test.svm", "for 120 rows"),
        ("ridge train.svm", "ridge values.svm --loss logistic --task regress", "needs classes"),
    ],
)
def test_what_cannot_be_done_is_explained(shell, fit, use, words):
    shell.run(f"{fit} -o m")
    assert words in shell.fails(use)
