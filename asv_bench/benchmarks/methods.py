"""Time, peak memory and accuracy of every method: sparse and dense, float32 and float64."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone

import sketchkern as sk

from .datasets import load, size

LAYOUTS = [["sparse", "dense"], ["float32", "float64"]]
RBF = {"gamma": 1 / 128, "random_state": 0}
POLY = {"kernel": "poly", "gamma": 1 / 14, "degree": 3, "random_state": 0}


class _OnAdult:
    """Fits one of ``estimators`` on the first 10,000 rows of a9a."""

    estimators: ClassVar[dict[str, Any]]
    param_names: ClassVar = ["method", "rows", "dtype"]
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self, method: str, rows: str, dtype: str) -> None:
        X, y = load("a9a", "train", dtype, rows == "dense")
        self.X, self.y = X[: size(10_000)], y[: size(10_000)]
        self.test = load("a9a", "test", dtype, rows == "dense")
        self.estimator = clone(self.estimators[method])
        self.fit(size(2000))

    def fit(self, n_rows: int | None = None) -> Any:
        return self.estimator.fit(self.X[:n_rows], self.y[:n_rows])

    def time_fit(self, *_: str) -> None:
        self.fit()

    def peakmem_fit(self, *_: str) -> None:
        self.fit()


class _Embeddings(_OnAdult):
    def time_transform(self, *_: str) -> None:
        self.estimator.transform(self.X)

    def track_kernel_error(self, *_: str) -> float:
        return sk.kernel_errors(self.fit(), self.test[0][:1000]).relative


class Features(_Embeddings):
    estimators: ClassVar = {
        "countsketch": sk.CountSketch(size(1024), random_state=0),
        "tensorsketch": sk.KernelFeatures(size(4096), **POLY),
        "tensortree": sk.KernelFeatures(size(1024), features="tensortree", **POLY),
        "fourier": sk.KernelFeatures(size(2048), **RBF),
        "relu": sk.KernelFeatures(size(2048), "arccos", random_state=0),
        "compressed": sk.KernelFeatures(size(256), levels=(size(4096), size(1024)), **RBF),
        **{
            name: sk.KernelFeatures(size(400), features=name, **RBF)
            for name in ("nystrom", "rpcholesky", "leverage", "oblivious", "rownorm", "adaptive")
        },
    }
    params: ClassVar = [list(estimators), *LAYOUTS]


class PCA(_Embeddings):
    estimators: ClassVar = {
        "kspace-tensorsketch": sk.KSpacePCA(features="tensorsketch", **POLY),
        "kspace-nystrom": sk.KSpacePCA(**RBF),
        "exact": sk.KernelPCA(10, kernel="rbf", **RBF),
        "stream": sk.StreamingKernelPCA(**RBF),
        "rnca": sk.StreamingKernelPCA(10, size(1024), method="rnca", **RBF),
        "distributed": sk.DistributedKernelPCA(n_partitions=4, **RBF),
    }
    params: ClassVar = [list(estimators), *LAYOUTS]


class Classifiers(_OnAdult):
    estimators: ClassVar = {
        **{
            name: sk.KernelRidgeClassifier(
                0.01, solver="sketch", features=name, n_components=size(1000), **RBF
            )
            for name in ("fourier", "nystrom")
        },
        **{name: sk.KernelRidgeClassifier(0.01, solver=name, **RBF) for name in ("cg", "direct")},
        **{
            name: sk.KernelRidgeClassifier(0.01, n_components=size(count), **settings, **RBF)
            for name, count, settings in (
                ("landmarks", 2000, {"solver": "landmarks"}),
                ("neighbours", 40, {"solver": "cg", "features": "neighbours"}),
            )
        },
        "logistic": sk.KernelLogisticRegression(10, n_components=size(1000), **RBF),
        "automatic": sk.AutoKernelRidgeClassifier(time_budget=5, random_state=0),
        "pcr": sk.KernelPCRClassifier(size(100), **POLY),
        "tuned": sk.KernelRidgeClassifierCV(n_components=size(300), random_state=0),
    }
    params: ClassVar = [list(estimators), *LAYOUTS]

    def track_test_error(self, *_: str) -> float:
        return 1 - self.fit().score(*self.test)


class Others(_OnAdult):
    estimators: ClassVar = {
        "directions": sk.FrequentDirections(20),
        "kmeans": sk.KernelKMeans(**RBF),
        "cca": sk.KernelCCA(1, rank=20, **RBF),
    }
    params: ClassVar = [list(estimators), *LAYOUTS]

    def track_loss(self, method: str, *_: str) -> float:
        """The certified error bound, the k-means objective, or one less the correlation."""
        fitted = self.fit()
        if method == "cca":
            return 1 - float(np.max(fitted.correlations_))
        return fitted.error_bound_ if method == "directions" else fitted.model_.objective
