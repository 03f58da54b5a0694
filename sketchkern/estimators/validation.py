"""scikit-learn's splitters and scorers, as the search of a grid takes them."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.model_selection import GroupKFold, LeaveOneOut

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, to_dense
from sketchkern.data.targets import Targets
from sketchkern.methods.ridge.tune.search import Scoring
from sketchkern.methods.ridge.tune.splits import Split
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError, SettingError


def as_splits(cv: Any, y: Any, groups: Any) -> Any:
    """Return the setting ``cv`` for a splitter, an iterable of index pairs, or groups."""
    n, plain = y.shape[0], cv is None or isinstance(cv, Integral | str | float)
    if groups is not None and np.shape(groups) != (n,):
        raise DataError(f"groups has shape {np.shape(groups)}; give one for each of {n:,} rows.")
    if (plain and groups is None) or isinstance(cv, LeaveOneOut):
        return cv if plain else "loo"
    if plain:
        distinct = np.unique(groups).size
        count = distinct if cv in (None, "loo") else check_count("cv", cv, 2)
        if distinct < max(2, count):
            raise DataError(
                f"{max(2, count)} folds need as many groups, and there are {distinct}. Lower `cv`."
            )
        cv = GroupKFold(count)
    splits = []
    for pair in cv.split(np.empty((n, 0)), y, groups) if hasattr(cv, "split") else cv:
        try:
            train, test = (np.unique(np.arange(n)[np.asarray(rows)]) for rows in pair)
        except (IndexError, ValueError, TypeError):
            raise SettingError(f"Each split of `cv` must be two lists of rows under {n}.") from None
        rest = train.size + test.size == n and not np.intersect1d(train, test, True).size
        splits.append(Split(test, None if rest else train))
        if not (train.size and test.size):
            raise SettingError("A split of `cv` has no training or no test rows. Give it some.")
    if not splits:
        raise SettingError("`cv` gives no splits. A generator can be used only once.")
    return splits


class _Echo(BaseEstimator):
    """Stands for a model before a scorer: its rows are its scores."""

    def __init__(self, targets: Targets) -> None:
        self.targets, self.classes_ = targets, targets.classes

    def predict(self, scores: Array) -> Array:
        return self.targets.decode(scores)


class _Regressor(RegressorMixin, _Echo):
    pass


class _Classifier(ClassifierMixin, _Echo):
    def decision_function(self, scores: Array) -> Array:
        return scores[:, 0] if self.targets.is_vector else scores


def as_scoring(scoring: Any, targets: Targets) -> Scoring | None:
    """Return the setting ``scoring`` for a scorer or its name."""
    if scoring is None:
        return None
    if not callable(scoring) and scoring not in get_scorer_names():
        raise SettingError(
            f"`scoring` must be the name of one of scikit-learn's scorers, such as r2, roc_auc or "
            f"balanced_accuracy; not {scoring!r}."
        )
    name, scorer = scoring if isinstance(scoring, str) else "callable", get_scorer(scoring)
    model = (_Regressor if targets.task == "regress" else _Classifier)(targets)

    def score(scores: Array, rows: Block) -> float:
        y = to_dense(rows.y) if targets.task == "multilabel" else rows.y
        more = {} if rows.weight is None else {"sample_weight": rows.weight}
        try:
            return float(scorer(model, scores, y, **more))
        except (ValueError, AttributeError) as error:
            raise SettingError(f"`scoring={name}` does not fit this model: {error}") from None

    return Scoring(name, score)
