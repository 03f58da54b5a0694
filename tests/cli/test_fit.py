from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sketchkern as sk


def test_fit_reports_saves_and_draws_the_librarys_model(shell):
    report = shell.json("fit train.svm --test test.svm -o m --plot p.png")
    model = sk.AutoKernelRidgeClassifier(random_state=0).fit(shell.X, shell.y)
    assert report["test_error"] == pytest.approx(1 - model.score(shell.X_test, shell.y_test))
    assert report["estimated_error"] == pytest.approx(model.estimated_loss_)
    shell.run("predict m test.svm --proba -o p.csv")
    assert_allclose(pd.read_csv("p.csv"), model.predict_proba(shell.X_test), atol=1e-4)
    assert shell.json("info m")["models"] == report["models"]
    assert Path("p.png").stat().st_size > 10_000


def test_fit_asks_for_a_label_in_doubt_and_judges_the_task_by_the_rows(shell):
    rings = np.round(10 + 2 * shell.X[:, 0]).astype(int)
    table = pd.DataFrame({"sex": np.where(shell.y > 0, "F", "M"), "girth": shell.X[:, 0]})
    table.assign(mass=shell.X[:, 1], rings=rings).to_csv("t.csv", index=False)
    assert "--target" in shell.fails("fit t.csv")
    report = shell.json("fit t.csv --target rings")
    assert report["task"] == "regress"
    assert report["importances"][0]["column"] == "girth"
