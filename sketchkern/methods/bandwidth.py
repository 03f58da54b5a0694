"""Choosing γ by a rule, and noticing one under which the kernel cannot tell rows apart."""

import re
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows, squared_norms, values
from sketchkern.data.statistics import ValueStats
from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.distances import median_distance
from sketchkern.kernels.given import Given
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime.errors import DataError, SettingError, warn
from sketchkern.sketches.hashing import derive

MEDIAN_ROWS = 1000
_FEWEST_ROWS = 16
_ALONE = 0.01  # the sum of a row's similarities to all others, under which it is isolated
_ALIKE = 1e-3  # the most by which the similarity of rows that look the same is under 1
_MOST = 0.9  # the share of the rows, or of their pairs, that makes it a fault


def resolve_gamma(gamma: Any, kernel: Kernel, data: Dataset, seed: int) -> Any:
    """Turn a rule for the bandwidth into a number.

    ``auto`` or None is 1 / d, as in scikit-learn. ``median`` or ``F*median`` sets σ, or for an L1
    distance 1 / γ, to F times the median distance of a sample. ``scale`` follows the kernel's
    ``rule``: 1 / (d · variance of all entries), the median, 1 / max ‖x‖², or 1.
    """
    if gamma is not None and not isinstance(gamma, str):
        if np.ndim(gamma) == 1 and len(gamma) != data.width:
            raise SettingError(
                f"`gamma` has {len(gamma)} values and the rows have {data.width} columns. Give one "
                "number, or one for each column."
            )
        return gamma
    if gamma in (None, "auto"):
        return 1 / data.width
    median = re.fullmatch(r"(?:(\d*\.?\d+)\s*[*x]?\s*)?median", gamma)
    if gamma != "scale" and not (median and float(median[1] or 1)):
        raise SettingError(
            f"`gamma` must be a positive number, scale, auto, median or a multiple such as "
            f"0.2*median; not {gamma!r}."
        )
    if "gamma" not in kernel.parameters() or (kernel.rule == "nothing" and not median):
        return 1.0
    if median or kernel.rule == "median":
        measure = max(kernel.measure, Measure.SQUARED)
        sample = data.sample(data.affordable(MEDIAN_ROWS, 2), derive(seed, "median"))
        length = median_distance(kernel.mapped(sample), measure) * float(
            (median and median[1]) or 1
        )
        inverse = length if measure.power == 1 else 2 * length * length
    else:
        stats = data.summary(ValueStats)
        inverse = data.width * stats.deviations / stats.weight
        if kernel.rule == "longest":
            inverse = stats.largest_squared_norm
        elif inverse < 1e-28 * stats.largest_squared_norm:  # constant, up to rounding
            inverse = 0
    if not inverse < 1e300:
        raise DataError("The values are too large to square. Scale them with `scale=maxabs`.")
    return 1 / inverse if inverse > 1e-300 else 1.0


def _similarities(kernel: Kernel, A: Rows, B: Rows) -> Array:
    """Return the cosines between rows in feature space."""
    a, b = (np.sqrt(kernel.diagonal(X)) for X in (A, B))
    K, lengths = kernel_matrix(kernel, A, B, np.float64), np.outer(a, b)
    return np.divide(K, lengths, out=np.zeros_like(K), where=lengths > 0)


def _tally(block: Block, probe: Rows, kernel: Kernel) -> Array:
    """For each probe: the sum of similarities to rows unlike it, and the count of rows like it."""
    S = _similarities(kernel, block.X, probe)
    alike = S > 1 - _ALIKE
    return np.array([np.abs(S).sum(axis=0, where=~alike), alike.sum(axis=0)])


def _tally_part(part: Part, probe: Rows, kernel: Kernel) -> Array:
    tallies = (_tally(block, probe, kernel) for block in part.blocks(extra=32 * probe.shape[0]))
    return sum(tallies, np.zeros((2, probe.shape[0])))


def _fault(tally: Array, n_rows: int) -> str | None:
    if tally[1].mean() > _MOST * n_rows:
        return "nearly constant on these rows, so it can hardly tell them apart"
    if np.mean(tally[0] < _ALONE) > _MOST:
        return "nearly the identity on these rows: none has a neighbour, so nothing generalises"
    return None


def check_bandwidth(kernel: Kernel, data: Dataset, first: Block, seed: int) -> None:
    """Warn if K is nearly the identity or nearly constant, and another γ would mend that.

    The ``first`` few rows settle most cases. A sparse sample of any data looks isolated, so only
    a pass over all rows can confirm a suspicion.
    """
    if len(first) < _FEWEST_ROWS or "gamma" not in kernel.parameters() or not kernel.definite:
        return
    if not _fault(_tally(first, first.X, kernel), len(first)):
        return
    probe = Block(data.sample(len(first), derive(seed, "probe")))
    if not (fault := _fault(data.parts.add(_tally_part, probe.X, kernel), data.n_rows)):
        return
    better = resolve_gamma(
        "scale" if kernel.plain.measure == Measure.DOT else "median", kernel.plain, data, seed
    )
    if not _fault(_tally(probe, probe.X, kernel.at(better)), len(probe)):
        warn(f"The kernel {kernel.describe()} is {fault}. Try `gamma={better:.2g}`.")


def check_underflow(kernel: Kernel, X: Rows) -> None:
    """Warn of rows so short that the kernel on them, or its square, rounds to zero."""
    limit = 1e-30 if X.dtype == np.float32 else 1e-150
    if values(X).any() and (
        squared_norms(X).max() < 1e-290 or abs(kernel.diagonal(X)).max() < limit
    ):
        warn(
            f"The {kernel.name} kernel underflows {X.dtype} on values as small as "
            f"{np.abs(values(X)).max():.3g}. Scale them with `scale=maxabs`."
        )


def variance_share(kernel: Kernel, X: Rows) -> float:
    """Return the share of the trace of K that is left once the rows are centred."""
    K = kernel_matrix(kernel, X, X, np.float64)
    return float(1 - K.mean() / (K.diagonal().mean() or 1))


def is_definite(kernel: Kernel, X: Rows) -> bool:
    """Tell whether K is positive semi-definite. A given kernel is judged by its values on ``X``."""
    if not isinstance(kernel, Given):
        return kernel.definite
    K = kernel.block(X, X)
    if abs(K - K.T).max() > 1e-4 * abs(K).max():
        raise DataError(f"The {kernel.name} kernel is not symmetric. Make k(x, y) equal k(y, x).")
    return bool(np.linalg.eigvalsh(K)[0] >= -1e-5 * abs(K.diagonal()).sum())
