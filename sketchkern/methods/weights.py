"""The weights of rows, and of classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchkern.data.cells import listed
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.methods.diagnostics.scoring import class_names
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.checks import check_number
from sketchkern.runtime.errors import DataError, SettingError


def check_weights(weight: Array) -> Array:
    """Return weights that a fit can take."""
    if not (np.isfinite(weight).all() and (weight >= 0).all() and weight.any()):
        raise DataError("Sample weights must be finite, non-negative and not all zero.")
    return weight


def _factors(given: Any, targets: Targets) -> Array:
    if not isinstance(given, Mapping):
        raise SettingError(
            f"`class_weight` must be balanced, or a weight for some of the classes; not {given!r}."
        )
    names, factors = class_names(targets), np.ones(targets.classes.size)
    places = {key: i for keys in (names, targets.classes.tolist()) for i, key in enumerate(keys)}
    for key, value in given.items():
        if key in places:
            factors[places[key]] = check_number("class_weight", value, zero=True)
        elif len({places[key] for key in given if key in places}) < factors.size:
            raise SettingError(
                f"`class_weight` names {key!r}, which is none of the classes {listed(names)}."
            )
    return factors


def weigh_classes(data: Dataset, targets: Targets, class_weight: Any) -> Dataset:
    """Multiply each row's weight by its class's. ``balanced`` gives every class the same total."""
    if class_weight is None:
        return data
    if targets.task != "classify":
        raise SettingError("`class_weight` needs one class a row. Weigh the rows instead.")
    labels = data.labels()
    weight = labels.full_weight
    numbers = np.searchsorted(targets.classes, labels.y).clip(max=targets.classes.size - 1)
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(numbers, weight, targets.classes.size)
        factors = weight.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, 1)
    else:
        factors = _factors(class_weight, targets)
    return data.weighted(check_weights(weight * factors[numbers]))
