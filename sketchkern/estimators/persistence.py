"""Saving estimators as model files, and opening them again."""

import os
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier

import sketchkern
from sketchkern.estimators.base import Estimator
from sketchkern.kernels.given import Function
from sketchkern.methods.models import Predictor, RidgeModel
from sketchkern.modelfile import Saved, read_model, write_model
from sketchkern.runtime.errors import ModelFileError, SettingError


def save(model: Estimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to one file, atomically and without pickle.

    The s×s sums that let a sketched ridge take more rows are kept only after ``partial_fit``, or
    with ``uncertainty``.

    Parameters
    ----------
    model : a fitted estimator of this package
    path : str or path

    Examples
    --------
    >>> import tempfile
    >>> from sketchkern import KernelRidge, load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(KernelRidge(0.5).fit([[0], [1]], [0.0, 1.0]), f"{folder}/line.model")
    ...     load(f"{folder}/line.model").alpha
    0.5
    """
    if not isinstance(model, Estimator):
        raise SettingError(
            f"save takes one of sketchkern's estimators, not {type(model).__name__}."
        )
    kind = next(c for c in type(model).__mro__ if c.__module__.startswith("sketchkern."))
    fitted = model._model
    if isinstance(fitted.kernel, Function):
        raise SettingError(
            "A model with a callable `kernel` cannot be saved, as a model file holds no code. "
            "Pickle the estimator, or fit with a named kernel or `kernel=precomputed`."
        )
    if isinstance(fitted, RidgeModel) and not (
        getattr(model, "_expects_more", True) or getattr(model, "uncertainty", False)
    ):
        fitted = replace(fitted, sums=None)
    parameters = {name: getattr(model, name) for name in kind._get_param_names()}  # type: ignore[attr-defined]
    if np.ndim(parameters.get("gamma", 0)):  # of any array-like type
        parameters["gamma"] = np.asarray(parameters["gamma"])
    if not isinstance(parameters.get("cv"), Integral | str | None):  # the splits belong to one fit
        parameters.pop("cv", None)
    names = tuple(model.feature_names_in_) if hasattr(model, "feature_names_in_") else None
    if (
        names and not fitted.inputs.origin.encoding
    ):  # so that the commands hold a table's header to them
        origin = replace(fitted.inputs.origin, columns=names)
        fitted = replace(fitted, inputs=replace(fitted.inputs, origin=origin))
    write_model(Saved(kind.__name__, parameters, fitted, names), path)


def load(path: str | os.PathLike[str]) -> Any:
    """Return the fitted estimator in a file that :func:`save` or a command wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    estimator
        Of the class that was saved. Loading runs no code from the file.

    Raises
    ------
    ModelFileError
        If the file is corrupt, not a model, or from a newer release.

    Examples
    --------
    >>> import tempfile
    >>> from sketchkern import KernelRidge, load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(KernelRidge(0.5).fit([[0], [1]], [0.0, 1.0]), f"{folder}/line.model")
    ...     load(f"{folder}/line.model").predict([[0.5]]).round(6)
    array([0.5])
    """
    saved = read_model(path)
    kind, model = getattr(sketchkern, saved.estimator, None), saved.model
    if not (
        isinstance(kind, type)
        and issubclass(kind, Estimator)
        and isinstance(model, kind._model_type)
        and set(saved.parameters) <= set(kind._get_param_names())
        and (
            not isinstance(model, Predictor)
            or is_classifier(kind()) == (model.targets.task != "regress")
        )
    ):
        raise ModelFileError(
            f"{os.fspath(path)}: the model does not fit the estimator {saved.estimator!r} of this "
            "release. Upgrade sketchkern, or fit again."
        )
    estimator = kind(**saved.parameters)
    estimator.model_, estimator.n_features_in_ = model, model.inputs.n_columns
    if saved.feature_names is not None:
        estimator.n_features_in_ = len(saved.feature_names)
        estimator.feature_names_in_ = np.array(saved.feature_names, object)
    return estimator
