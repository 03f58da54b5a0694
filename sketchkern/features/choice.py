"""Which feature maps fit which kernels, and building one by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sketchkern.data.rows import Rows
from sketchkern.features.base import FeatureMap
from sketchkern.features.fourier import Fourier
from sketchkern.features.nystrom import nystrom
from sketchkern.features.relu import Relu
from sketchkern.features.tensorsketch import TensorSketchMap
from sketchkern.kernels.definitions import KERNELS, Kernel
from sketchkern.runtime import blocking, memory, progress
from sketchkern.runtime.checks import check_choice, check_count
from sketchkern.runtime.errors import SettingError
from sketchkern.sketches.hashing import derive

_SERIES = ("poly", "linear", "rbf", "inverse-poly", "series")
FITS = {
    "tensorsketch": ("poly", "linear"),
    "fourier": ("rbf", "laplacian"),
    "relu": ("arccos",),
    "tensortree": ("poly", "linear"),
    "rownorm": _SERIES,
    "adaptive": _SERIES,
    "nystrom": (*KERNELS, "series"),
    "rpcholesky": (*KERNELS, "series"),
}
OBLIVIOUS = ("tensorsketch", "fourier", "relu", "tensortree")
LANDMARKS = ("nystrom", "rpcholesky")
MOST_COMPONENTS = 1 << 24
_SAMPLING_POOL, _POOL_BYTES = 100_000, 2 << 30


class Sampler(Protocol):
    """Training rows, as far as a feature map needs them."""

    @property
    def n_rows(self) -> int: ...

    @property
    def landmark_bytes(self) -> float: ...

    @property
    def pass_bytes(self) -> float: ...

    def sample(self, count: int, seed: int) -> Rows:
        """Return ``count`` rows drawn uniformly without replacement, or all if there are fewer."""


def maps_for(kernel: Kernel) -> list[str]:
    """Name the maps that fit a kernel. A data-independent one comes first, if there is any."""
    return [name for name, kernels in FITS.items() if kernel.name in kernels]


def check_map(name: str, kernel: Kernel) -> None:
    """Refuse a map that is unknown or does not fit the kernel."""
    if kernel.name not in FITS[check_choice("features", name, FITS)]:
        raise SettingError(
            f"The {name} features do not fit the {kernel.name} kernel. "
            f"Use one of: {', '.join(maps_for(kernel))}."
        )


def default_map(kernel: Kernel) -> str:
    """Name the kernel's data-independent map, or else ``nystrom``."""
    first = maps_for(kernel)[0]
    return first if first in OBLIVIOUS else "nystrom"


def require_block(size: int, flag: str) -> None:
    """Refuse a map so wide that a few rows of it, with their work arrays, would not fit."""
    memory.require(1024 * size, f"A block of {size:,} features", f"Lower {flag}")


@dataclass(frozen=True)
class Recipe:
    """Everything that defines a feature map but the data.

    Attributes
    ----------
    levels : empty; or (s₁,) for a map of s₁ features and an SRHT to ``size``; or (s₁, s₂) for an
        SRHT to s₂ and then a Gaussian projection to ``size``
    alpha : the ridge for which ``adaptive`` samples
    """

    name: str
    kernel: Kernel
    size: int
    seed: int
    levels: Sequence[int] | None = None
    alpha: float = 1.0

    def __post_init__(self) -> None:
        check_map(self.name, self.kernel)
        check_count("n_components", self.size, high=MOST_COMPONENTS)
        levels = np.ravel(() if self.levels is None else self.levels).tolist()
        object.__setattr__(self, "levels", tuple(levels))
        sizes = [
            check_count("Each of `levels`", size, high=MOST_COMPONENTS)
            for size in (*levels, self.size)
        ]
        if len(sizes) > 3 or sizes != sorted(sizes, reverse=True):
            raise SettingError(
                f"`levels` must be one or two sizes that descend to `n_components` "
                f"({self.size}), not {tuple(levels)}."
            )

    def size_on(self, n_rows: int) -> int:
        """The most components that the map can have on this many training rows."""
        projected = len(self.levels or ()) == 2  # a Gaussian projection always has its full size
        return min(self.size, n_rows) if self.name in LANDMARKS and not projected else self.size

    def build(self, data: Sampler) -> FeatureMap:
        """Make the map, looking at the rows only if it depends on them."""
        name, kernel, size, seed = self.name, self.kernel, self.size, self.seed
        if self.levels:
            from sketchkern.features.compressed import compress

            first = replace(self, size=self.levels[0], levels=None)
            require_block(first.size_on(data.n_rows), "`levels`")
            wide = first.build(data)
            hadamard = min((*self.levels, size)[1], wide.n_components)
            return compress(wide, hadamard, size if len(self.levels) == 2 else None, seed)
        if name == "tensortree":
            from sketchkern.features.tensortree import TensorTree

            return TensorTree(kernel, size, derive(seed, name))
        if name in OBLIVIOUS:
            kinds = {"tensorsketch": TensorSketchMap, "fourier": Fourier, "relu": Relu}
            return kinds[name](kernel, size, derive(seed, name))
        if name == "nystrom":
            self._require_landmarks(data)
            return nystrom(kernel, data.sample(size, derive(seed, name)))
        if name == "rpcholesky":
            return self._pivoted(data)
        from sketchkern.features.sampled.fit import fit_sampled

        count = blocking.block_rows(data.landmark_bytes, _SAMPLING_POOL, 8, _POOL_BYTES)
        X = self._pool(data, count)
        return fit_sampled(X, kernel, size, name, self.alpha * X.shape[0] / data.n_rows, seed)

    def _require_landmarks(self, data: Sampler) -> None:
        def needed(s: int) -> float:
            return s * (data.landmark_bytes + 20 * s) + data.pass_bytes

        size = self.size_on(data.n_rows)
        blocking.require_size(
            size, needed, f"A Nyström map of {size:,} landmarks", "`n_components`"
        )

    def _pool(self, data: Sampler, count: int) -> Rows:
        if count < data.n_rows:
            progress.note(f"Features: {self.name} looks at {count:,} of {data.n_rows:,} rows.")
        return data.sample(count, derive(self.seed, "pool"))

    def _pivoted(self, data: Sampler) -> FeatureMap:
        from sketchkern.features.rpcholesky import PivotedCholesky

        size = self.size_on(data.n_rows)
        row_bytes = 8 * size + data.landmark_bytes  # with its row of the factor
        count = blocking.block_rows(row_bytes, (1 << 25) // size, 16, _POOL_BYTES)
        count = min(data.n_rows, max(4 * size, count))
        memory.require(count * row_bytes, "Choosing pivots", "Lower `n_components`")
        X = self._pool(data, count)
        factor = PivotedCholesky(self.kernel, X, X.dtype, self.seed)
        factor.grow(size)
        # Where the rank is lower, other rows fill up, so that the map has the size asked for.
        spare = np.setdiff1d(np.arange(X.shape[0]), factor.pivots)[: size - factor.pivots.size]
        return nystrom(self.kernel, X[np.append(factor.pivots, spare)])
