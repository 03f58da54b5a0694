"""scikit-learn's own checks, and the ways its users combine estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import sketchkern

ESTIMATORS = [
    value
    for value in (getattr(sketchkern, name) for name in sketchkern.__all__)
    if isinstance(value, type) and issubclass(value, BaseEstimator)
]
X = np.random.default_rng(0).normal(size=(90, 3))
y = np.sin(X[:, 0])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_check_estimator(kind):
    # The checks make a hundred fits, so those that search or sample are made smaller.
    small = {"n_components": 64} if kind is sketchkern.SampledFeatures else {}
    small |= {"gammas": (0.1, 1), "alphas": (0.01, 1)} if kind.__name__.endswith("CV") else {}
    small |= {"scale": "standard", "n_models": 1} if kind.__name__.startswith("Auto") else {}
    results = check_estimator(kind(**small), on_fail=None)
    assert len(results) > 30
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@pytest.mark.parametrize("kind", [kind for kind in ESTIMATORS if hasattr(kind, "transform")])
def test_output_names_and_data_frames(kind):
    frame = pd.DataFrame(X, columns=["a", "b", "c"], index=range(5, 95))
    estimator = kind().set_output(transform="pandas").fit(frame, y)
    out = estimator.transform(frame)
    assert out.columns.tolist() == estimator.get_feature_names_out().tolist()
    assert out.columns[0] == f"{kind.__name__.lower()}0"
    assert out.index.equals(frame.index)


def test_pipeline_in_a_parallel_grid_search():
    pipeline = make_pipeline(sketchkern.FourierFeatures(200, random_state=0), Ridge(1e-3))
    search = GridSearchCV(pipeline, {"fourierfeatures__gamma": [0.1, 100]}, cv=2, n_jobs=2).fit(
        X, y
    )
    assert search.best_params_ == {"fourierfeatures__gamma": 0.1}
    assert search.best_score_ > 0.9
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))
    assert not hasattr(clone(search.best_estimator_)[0], "model_")
