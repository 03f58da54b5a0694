"""Each contender, set up as its documentation advises, with one dial from quick to accurate.

A contender takes a problem and a setting of its dial, and returns its answer on the test rows.
Methods that make the whole kernel matrix are given more and more of the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import decomposition, ensemble, kernel_ridge, linear_model
from sklearn.kernel_approximation import Nystroem
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sketchkern as sk
from asv_bench.races.problems import COMPONENTS, Problem
from asv_bench.races.standings import OURS


def _ours(p: Problem, **settings: Any) -> Any:
    kind = sk.KernelRidge if p.task == "ridge" else sk.KernelRidgeClassifier
    return kind(p.alpha, gamma=p.gamma, random_state=0, **settings).fit(p.X, p.y).predict(p.X_test)


def our_approximate(p: Problem, size: int) -> Any:
    return _ours(p, solver="sketch" if size <= 2000 else "landmarks", n_components=size)


def our_exact(p: Problem, rows: int) -> Any:
    return _ours(p.first(rows), solver="exact", tol=1e-3 if p.task == "ridge" else 1e-2)


def our_fit(p: Problem, seconds: int) -> Any:
    kind = sk.AutoKernelRidge if p.task == "ridge" else sk.AutoKernelRidgeClassifier
    return kind(time_budget=seconds, random_state=0).fit(p.X, p.y).predict(p.X_test)


def _centred(solve: Callable[[Problem, Any], Any], p: Problem, rows: int) -> Any:
    """Fit a solver without an intercept to centred targets."""
    p = p.first(rows)
    means = p.targets.mean(axis=0)
    return p.decode(np.asarray(solve(p, p.targets - means)).reshape(-1, means.size) + means)


def _kernel_ridge(p: Problem, Y: Any) -> Any:
    model = kernel_ridge.KernelRidge(p.alpha, kernel="rbf", gamma=p.gamma)
    return model.fit(p.X, Y).predict(p.X_test)


def _himalaya(p: Problem, Y: Any) -> Any:
    from himalaya.kernel_ridge import KernelRidge

    # For one alpha, conjugate gradients beat its eigendecomposition.
    options = {"max_iter": 1000, "tol": 1e-3}
    model = KernelRidge(p.alpha, "rbf", {"gamma": p.gamma}, "conjugate_gradient", options)
    return model.fit(p.X, Y).predict(p.X_test)


def _gpytorch(p: Problem, Y: Any) -> Any:
    import torch
    from gpytorch import kernels, settings

    X, Y, new = map(torch.from_numpy, (p.X, Y, p.X_test))
    kernel = kernels.RBFKernel()
    kernel.lengthscale = (2 * p.gamma) ** -0.5
    with torch.no_grad(), settings.cg_tolerance(0.01), settings.max_preconditioner_size(100):
        solved = kernel(X).evaluate_kernel().add_diagonal(torch.tensor(p.alpha)).solve(Y)
        return torch.cat([kernel(rows, X) @ solved for rows in new.split(2048)]).numpy()


def _nystroem(p: Problem, size: int) -> Any:
    """In float32 it loses its accuracy on narrow rows, whose landmarks are nearly dependent."""
    dtype = np.float64 if p.X.shape[1] < 100 else np.float32
    cast = FunctionTransformer(lambda X: X.astype(dtype, copy=False))
    return make_pipeline(cast, Nystroem(gamma=p.gamma, n_components=size, random_state=0))


def nystroem_ridge(p: Problem, size: int) -> Any:
    model = make_pipeline(_nystroem(p, size), linear_model.Ridge(p.alpha, copy_X=False))
    return p.decode(model.fit(p.X, p.targets).predict(p.X_test))


def libsvm(p: Problem, rows: int) -> Any:
    return p.svm().fit(p.X[:rows], p.y[:rows]).predict(p.X_test)


def intel_svm(p: Problem, rows: int) -> Any:
    from sklearnex.svm import SVC, SVR

    return p.svm(SVR, SVC).fit(p.X[:rows], p.y[:rows]).predict(p.X_test)


def boosting(p: Problem, rounds: int) -> Any:
    """scikit-learn's histogram boosting takes no sparse rows, so those go to LightGBM."""
    kind = "Regressor" if p.task == "ridge" else "Classifier"
    if sp.issparse(p.X):
        import lightgbm

        model = getattr(lightgbm, f"LGBM{kind}")(
            n_estimators=rounds, colsample_bytree=0.3, verbose=-1
        )
    else:
        share = 0.3 if p.X.shape[1] > 100 else 1.0
        model = getattr(ensemble, f"HistGradientBoosting{kind}")(
            max_iter=rounds, max_features=share, early_stopping=False
        )
    return model.set_params(random_state=0).fit(p.X, p.y).predict(p.X_test)


def xrfm(p: Problem, rows: int) -> Any:
    """Its defaults, standardised targets, and a fifth of the rows for validation."""
    from xrfm import xRFM

    p, ridge = p.first(rows), p.task == "ridge"
    (classes, codes), cut = np.unique(p.y, return_inverse=True), len(p.y) * 4 // 5
    y = (p.y - p.y.mean()) / p.y.std() if ridge else codes
    model = xRFM(
        device="cpu", tuning_metric="mse" if ridge else "brier", random_state=0, verbose=False
    )
    model.fit(p.X[:cut], y[:cut], p.X[cut:], y[cut:])
    found = np.ravel(model.predict(p.X_test))
    return p.y.mean() + p.y.std() * found if ridge else classes[found]


def our_kspace(p: Problem, size: int) -> Any:
    model = sk.KSpacePCA(COMPONENTS, gamma=p.gamma, m=size, random_state=0)
    return model.fit(p.X).transform(p.X_test)


def _kernel_pca(kind: Any, p: Problem, rows: int, **settings: Any) -> Any:
    model = kind(COMPONENTS, kernel="rbf", gamma=p.gamma, random_state=0, **settings)
    return model.fit(p.X[:rows]).transform(p.X_test)


def nystroem_pca(p: Problem, size: int, intel: bool = False) -> Any:
    if intel:
        from sklearnex.decomposition import PCA

    model = (
        PCA(COMPONENTS)
        if intel
        else decomposition.PCA(COMPONENTS, copy=False, svd_solver="randomized")
    )
    return make_pipeline(_nystroem(p, size), model).fit(p.X).transform(p.X_test)


@dataclass(frozen=True)
class Contender:
    """``dial`` is what grows; ``needs`` is a module; ``dense`` refuses sparse rows."""

    name: str
    solve: Callable[[Problem, int], Any]
    dial: str = "rows"
    needs: str = "sklearn"
    dense: bool = False

    def settings(self, n: int) -> list[int]:
        """Return the dial's settings for so many rows, each about twice the last."""
        if self.dial == "rows":
            return [-(-n // 2**k) for k in range(9)[::-1] if not k or n // 2**k >= 1000]
        if self.dial == "landmarks":
            return [size for size in (125 * 2**k for k in range(8)) if size < 0.6 * n] or [n // 2]
        return {"rounds": [25, 50, 100, 200, 400, 800, 1600], "seconds": [1, 2, 4, 8, 16]}[
            self.dial
        ]


_SUPERVISED = [
    Contender(f"{OURS}, approximate", our_approximate, "landmarks"),
    Contender(f"{OURS}, exact", our_exact),
    Contender(f"{OURS} fit", our_fit, "seconds"),
    Contender("scikit-learn, exact", partial(_centred, _kernel_ridge)),
    Contender("scikit-learn, Nystroem", nystroem_ridge, "landmarks"),
    Contender("himalaya", partial(_centred, _himalaya), needs="himalaya"),
    Contender("GPyTorch", partial(_centred, _gpytorch), needs="gpytorch", dense=True),
    Contender("LIBSVM", libsvm),
    Contender("scikit-learn-intelex", intel_svm, needs="sklearnex"),
    Contender("xRFM", xrfm, needs="xrfm", dense=True),
    Contender("gradient boosting", boosting, "rounds"),
]
_THEIR_PCA = partial(_kernel_pca, decomposition.KernelPCA, copy_X=False)
CONTENDERS = {
    "ridge": _SUPERVISED,
    "classification": _SUPERVISED,
    "pca": [
        Contender(f"{OURS}, approximate", our_kspace, "landmarks"),
        Contender(f"{OURS}, exact", partial(_kernel_pca, sk.KernelPCA, tol=1e-2)),
        Contender("scikit-learn, exact", partial(_THEIR_PCA, eigen_solver="arpack")),
        Contender("scikit-learn, exact", partial(_THEIR_PCA, eigen_solver="randomized")),
        Contender("scikit-learn, Nystroem", nystroem_pca, "landmarks"),
        Contender(
            "scikit-learn-intelex", partial(nystroem_pca, intel=True), "landmarks", "sklearnex"
        ),
    ],
}
