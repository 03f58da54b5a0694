"""Descriptions of the parameters that many estimators have, written once."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

from sketchkern.kernels.registry import KERNELS

T = TypeVar("T", bound=type)

_TEXTS = {
    "{seen}": """n_features_in_ : int
feature_names_in_ : ndarray of shape (n_features,)
    Only after a fit to a data frame.""",
    "{class_weight}": """class_weight : dict or "balanced", optional
    A factor on the weights of each class's rows. ``balanced`` gives all classes the same total.""",
    "{kernel}": f"""kernel : str, callable or sequence of float, default="rbf"
    One of {", ".join(KERNELS)}.
    A callable takes two blocks of rows and returns the matrix of their pairs. With
    ``precomputed``, ``X`` holds each row's kernel values against the training rows. A sequence is
    the coefficients aⱼ of the dot-product kernel Σ aⱼ (γ x·y)ʲ.
gamma : float, str or array-like of shape (n_features,), default="scale"
    ``scale`` is 1 / (n_features · X.var()), and ``auto`` or None is 1 / n_features. ``median``
    or ``0.2*median`` sets σ from the median distance, with γ = 1 / (2σ²). A kernel of
    distances also takes one γ for each column.
degree : int, optional
    By default 3 for ``poly`` and 1 for ``arccos``.
coef0 : float, default=1
    The constant of ``poly`` and ``sigmoid``.
nu : {{0.5, 1.5, 2.5}}, default=1.5
    The smoothness of ``matern``.""",
    "{kspace}": """features : str, default="auto"
    The feature map of both sketches: ``nystrom``, but in PCR and CCA ``tensorsketch`` for ``poly``.
m, r : int, optional
    The sizes of the sketch that gives the basis and of the one that ranks its directions.
    By default m is 4k, held between 512 and 1000 and at least 2k; r is 2m, and for random
    features at least 2048.
pool : bool, default=True
    Let both random sketches choose the directions. False is the paper's Algorithm 1, in which
    only the second does.
center : bool, default=True
    Centre in feature space. False is the paper's form.""",
    "{inverse}": """fit_inverse_transform : bool, default=False
    Also learn ``inverse_transform``: a kernel ridge, with an intercept, from the components to the
    unscaled rows.
alpha : float, default=1
    Its ridge.""",
    "{cluster}": """client : distributed.Client or str, optional
    Run on this Dask cluster, or on the one at this address.
n_partitions : int, optional
    How to cut one matrix; by default once for each worker. ``X`` may also be a Dask array, or a
    list of matrices or futures, which are then the partitions.""",
    "{common}": """scale : {"none", "maxabs", "minmax", "standard", "quantile", "unit"}
    Scaling, by default none. It is learnt on the training rows and kept in the model.
random_state : int or RandomState, optional
    The same whole number gives the same result, up to rounding.
n_threads : int, optional
    By default all cores.
memory : str or int, optional
    The memory budget, such as ``"4G"``; by default 70% of what is free.""",
}


def documented(cls: T, **more: str) -> T:
    """Replace each line ``{name}`` of a class's docstring by the shared text."""
    texts = _TEXTS | {f"{{{name}}}": text for name, text in more.items()}
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        indent = line[: len(line) - len(line.lstrip())]
        text = texts.get(line.strip(), line.lstrip())
        lines += [indent + part for part in text.splitlines() or [""]]
    cls.__doc__ = "\n".join(lines)
    return cls


def documented_like(regressor: type) -> Callable[[T], T]:
    """Fill a classifier's ``{sections}`` from its regressor's parameters and attributes."""
    own = dict(re.findall(r"(\w+)\n-{4,}\n(.*?)\n\n", inspect.getdoc(regressor) or "", re.DOTALL))
    sections = f"""Parameters
----------
{own.get("Parameters")}
{_TEXTS["{class_weight}"]}

Attributes
----------
classes_ : ndarray of shape (n_classes,)
{own.get("Attributes")}"""
    return lambda cls: documented(cls, sections=sections)
