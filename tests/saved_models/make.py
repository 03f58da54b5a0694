"""Write a small model of each kind, with what it gives on fixed rows.

Run ``python -m tests.saved_models.make`` after adding a kind or a format version. It adds what the
current version's folder lacks and replaces nothing: those files stand for what users have saved.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

import sketchkern as sk
from sketchkern.modelfile import VERSION

FOLDER = Path(__file__).parent
_rng = np.random.default_rng(0)
X = (_rng.normal(size=(30, 4)) * (_rng.random((30, 4)) < 0.8)).round(2)
SPARSE = sp.csr_matrix(X)
VALUES = np.sin(X[:, 0]) + X[:, 1]
NAMES = np.array(["ash", "elm", "oak"])[X[:, :3].argmax(axis=1)]
SETS = (X[:, :3] > 0).astype(int)
ROWS = np.array([[0.5, -1, 0, 0.25], [0, 0, 0, 0], [-0.75, 0.5, 1.5, 0], [1, 1, -0.5, -1]])
_AROUND = np.vstack([X, 2 * ROWS])  # scaled by these, no value of ROWS is negative
# A category and a column with gaps, both of which ROWS can stand in for.
TABLE = pd.DataFrame(
    {0: X[:, 0].round(), 1: np.where(X[:, 1], X[:, 1], np.nan), 2: X[:, 2], 3: X[:, 3]}
).astype({0: "category"})


def _fit(estimator, rows=X, y=None, how="fit"):
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=7)
    return getattr(estimator, how)(rows, y)


def _stream(**settings):
    return _fit(sk.StreamingKernelPCA(2, 12, **settings))


def _given(estimator, y=None):
    """Fit to the kernel matrix of four rows, so that ``ROWS`` can stand for new kernel values."""
    K = np.exp(-0.3 * np.square(X[:4, None] - X[:4]).sum(axis=2))
    return _fit(estimator.set_params(kernel="precomputed"), K, y)


KINDS = {
    "countsketch": lambda: _fit(sk.CountSketch(6)),
    "tensorsketch": lambda: _fit(sk.TensorSketch(8, 3, 0.5, 1.0, scale="unit")),
    "tensortree": lambda: _fit(sk.TensorSketch(8, 3, 0.5, 1.0, "tree")),
    "fourier": lambda: _fit(sk.FourierFeatures(9, scale="standard")),
    "fourier-laplacian": lambda: _fit(sk.FourierFeatures(8, "laplacian")),
    "relu": lambda: _fit(sk.KernelFeatures(8, "arccos")),
    "compressed": lambda: _fit(sk.KernelFeatures(4, levels=(24, 8))),
    "nystrom": lambda: _fit(sk.NystromFeatures(6, scale="maxabs"), SPARSE),
    "rpcholesky": lambda: _fit(sk.NystromFeatures(6, (1, 0.5, 0.25), method="rpcholesky")),
    "rownorm": lambda: _fit(sk.SampledFeatures(8, "poly", method="rownorm")),
    "adaptive": lambda: _fit(sk.SampledFeatures(8, gamma=0.1)),
    "ridge-direct": lambda: _fit(sk.KernelRidge(scale="minmax"), y=X[:, :2] ** 2),
    "ridge-cg": lambda: _fit(sk.KernelRidgeClassifier(solver="cg", n_components=8), SPARSE, NAMES),
    "ridge-sets": lambda: _fit(sk.KernelRidgeClassifier(solver="sketch", n_components=8), y=SETS),
    "ridge-partial": lambda: _fit(sk.KernelRidge(n_components=8), y=VALUES, how="partial_fit"),
    "ridge-monomials": lambda: _fit(sk.KernelRidge(kernel="poly", degree=2), y=VALUES),
    "ridge-inverse": lambda: _fit(sk.KernelRidge(kernel="inverse-poly", gamma=0.1), y=VALUES),
    "ridge-landmarks": lambda: _fit(sk.KernelRidge(solver="landmarks", n_components=8), y=VALUES),
    "ridge-table": lambda: _fit(sk.KernelRidge(), TABLE, VALUES),
    "tuned": lambda: _fit(sk.KernelRidgeCV(n_components=8), y=VALUES),
    "tuned-classifier": lambda: _fit(sk.KernelRidgeClassifierCV(n_components=8), y=SETS[:, 0]),
    "kspace": lambda: _fit(sk.KSpacePCA(2, m=8, r=16, whiten=True), X.astype(np.float32)),
    "pcr": lambda: _fit(sk.KernelPCR(3, m=8, r=16), y=VALUES),
    "pcr-svm": lambda: _fit(sk.KernelPCRClassifier(3, m=8, r=16, learner="svm"), y=NAMES),
    "cca": lambda: _fit(sk.KernelCCA(2, m=8, r=16), y=np.tanh(X)),
    "stream": lambda: _stream(sketch_size=4),
    "stream-rnca": lambda: _stream(method="rnca"),
    "stream-nystrom": lambda: _stream(method="nystrom"),
    "directions": lambda: _fit(sk.FrequentDirections(2)),
    "distributed": lambda: _fit(sk.DistributedKernelPCA(2, 5, n_leverage=4)),
    "kmeans": lambda: _fit(sk.KernelKMeans(3, n_adaptive=5)),
    "ridge-matern": lambda: _fit(sk.KernelRidge(kernel="matern", nu=2.5), y=VALUES),
    "ridge-sigmoid": lambda: _fit(sk.KernelRidge(1, "sigmoid", 0.1, coef0=-0.5), y=VALUES),
    "ridge-chi2": lambda: _fit(
        sk.KernelRidge(kernel="chi2", scale="minmax"), _AROUND, _AROUND[:, 0]
    ),
    "ridge-precomputed": lambda: _given(sk.KernelRidge(), VALUES[:4]),
    "kspace-precomputed": lambda: _given(sk.KSpacePCA(2)),
    "nystrom-cosine": lambda: _fit(sk.NystromFeatures(3, "cosine")),
    "fourier-columns": lambda: _fit(sk.FourierFeatures(8, "matern", (0.1, 2, 0.5, 0), nu=0.5)),
    "ridge-quantile": lambda: _fit(sk.KernelRidge((0.1, 1), scale="quantile"), y=X[:, :2] ** 2),
    "ridge-neighbours": lambda: _fit(sk.KernelRidge(gamma=30, time_budget=1e-9), y=VALUES),
    "oblivious": lambda: _fit(sk.KernelFeatures(8, gamma=0.2, features="oblivious")),
    "leverage": lambda: _fit(sk.KernelFeatures(6, features="leverage")),
    "auto": lambda: _fit(sk.AutoKernelRidge(), y=np.exp(X @ [1, -1, 0.5, 0])),
    "auto-classifier": lambda: _fit(sk.AutoKernelRidgeClassifier(), TABLE, NAMES),
    "logistic": lambda: _fit(sk.KernelLogisticRegression(class_weight={"elm": 2}), y=NAMES),
    "pca": lambda: _fit(sk.KernelPCA(2, kernel="rbf", fit_inverse_transform=True)),
}


def output(estimator, rows=ROWS):
    """Return the estimator's features, scores or values, with one row for each of ``rows``."""
    how = next(m for m in ("transform", "decision_function", "predict") if hasattr(estimator, m))
    return getattr(estimator, how)(rows).reshape(rows.shape[0], -1)


def main():
    folder = FOLDER / f"v{VERSION}"
    folder.mkdir(exist_ok=True)
    for name, make in KINDS.items():
        if not (path := folder / f"{name}.model").exists():
            sk.save(estimator := make(), path)
            np.savetxt(path.with_suffix(".txt"), output(estimator), "%.12g")


if __name__ == "__main__":
    main()
