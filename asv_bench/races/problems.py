"""The twelve problems: three tasks, each on a small, a wide, a sparse and a large set."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.preprocessing import StandardScaler, normalize
from sklearn.svm import SVC, SVR

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, size

SHAPES = "small", "wide", "sparse", "large"
SETS = {
    "ridge": ("wine", "mnist", "20news", "flights"),
    "classification": ("usps", "mnist", "20news", "ijcnn1"),
    "pca": ("wine", "mnist", "20news", "ijcnn1"),
}
LOSSES = {"ridge": "Test RMSE", "classification": "Test error", "pca": "Unexplained share"}
COMPONENTS = 10
# A few thousand rows would choose too wide a kernel for these.
_GIVEN = {"flights": (0.5, 0.1), "ijcnn1": (0.5 / 0.3**2, 0.01)}


@dataclass(frozen=True)
class Problem:
    """Shuffled float32 rows, and settings that no test row has chosen.

    For PCA, ``y_test`` holds the test rows' first five exact components.
    """

    task: str
    X: Any
    y: Any
    X_test: Any
    y_test: Any
    gamma: float = 1.0
    alpha: float = 1.0
    C: float = 1.0

    def first(self, count: int) -> "Problem":
        """Return the problem with so many training rows."""
        return replace(self, X=self.X[:count], y=self.y[:count])

    @property
    def targets(self) -> Any:
        """What a ridge fits: the values, or ±1 for each class; one column if there are two."""
        if self.task == "ridge":
            return self.y[:, None]
        signs = np.where(self.y[:, None] == np.unique(self.y), 1, -1).astype(np.float32)
        return signs[:, -1:] if signs.shape[1] == 2 else signs

    def decode(self, scores: Any) -> Any:
        """Turn a ridge's scores into predictions."""
        scores = np.asarray(scores).reshape(self.X_test.shape[0], -1)
        if self.task == "ridge":
            return scores[:, 0]
        return np.unique(self.y)[
            scores.argmax(1) if scores.shape[1] > 1 else 1 * (scores[:, 0] > 0)
        ]

    def loss(self, found: Any) -> float:
        """For PCA, the mean share of an exact component that those ``found`` do not span."""
        if self.task == "classification":
            return float(np.mean(found != self.y_test))
        if self.task == "ridge":
            return float(np.sqrt(np.mean((found - self.y_test) ** 2)))
        basis = np.c_[found, np.ones(len(found))]
        left = self.y_test - basis @ np.linalg.lstsq(basis, self.y_test)[0]
        return max(1e-7, float(np.mean(left.var(axis=0) / self.y_test.var(axis=0))))

    def tie(self, loss: float) -> float:
        """Return the largest loss that counts as equal to this one."""
        if self.task == "classification":
            return loss + (loss * (1 - loss) / len(self.y_test)) ** 0.5
        return 1.005 * loss if self.task == "ridge" else max(1.5 * loss, 1e-4)

    def svm(self, regressor: Any = SVR, classifier: Any = SVC) -> Any:
        """Return an SVM with the problem's kernel and a cache that holds it."""
        settings = {"C": self.C, "gamma": self.gamma, "cache_size": 4000}
        if self.task == "ridge":
            return regressor(epsilon=0.1 * float(self.y.std()), **settings)
        return classifier(**settings)


def _rows(task: str, name: str) -> Problem:
    parts = []
    for part, most in (("train", 20_000 if name == "mnist" else 10**6), ("test", 10_000)):
        X, y = load(name, part, "float32", dense=name != "20news")
        order = np.random.default_rng(0).permutation(len(y))[:most]
        if task == "ridge" and name in ("mnist", "20news"):
            y = 1 - 2 * (y % 2)  # even classes against odd ones, as numbers
        parts += [X[order], y[order].astype(np.float32 if task == "ridge" else int)]
    if name in ("wine", "flights"):
        parts[::2] = map(StandardScaler().fit(parts[0]).transform, parts[::2])
    elif name in ("mnist", "20news"):
        parts[::2] = (X / 255 if name == "mnist" else normalize(X.sqrt()) for X in parts[::2])
    return Problem(task, *parts)


def pose(task: str, shape: str) -> Problem:
    """Load a problem, and choose γ, alpha and the SVM's C on 2,500 of its training rows."""
    problem = _rows(task, name := SETS[task][SHAPES.index(shape)])
    if task == "pca":
        exact = sk.KernelPCA(5, kernel="rbf", gamma="median", tol=1e-4, random_state=0)
        truth = exact.fit(problem.X).transform(problem.X_test).astype(float)
        return replace(problem, y_test=truth, gamma=float(exact.gamma_))
    some, kind = problem.first(size(2500)), sk.KernelRidgeCV
    if name not in _GIVEN:
        centre = sk.FourierFeatures(2, gamma="median", random_state=0).fit(some.X).gamma_
        search = kind(
            10.0 ** np.arange(-2, 2), centre * 2.0 ** np.arange(-1, 4), n_components=size(2000)
        )
        best = search.set_params(random_state=0).fit(some.X, some.targets).best_params_
    gamma, alpha = _GIVEN.get(name) or (float(best["gamma"]), float(best["alpha"]))
    cut = len(some.y) * 3 // 5
    inner = Problem(task, some.X[:cut], some.y[:cut], some.X[cut:], some.y[cut:], gamma)
    unit = float(some.y.std()) if task == "ridge" else 1.0

    def judge(C: float) -> float:
        return inner.loss(replace(inner, C=C).svm().fit(inner.X, inner.y).predict(inner.X_test))

    return replace(problem, gamma=gamma, alpha=alpha, C=min((unit, 10 * unit), key=judge))
