"""Which feature maps fit which kernels, and building one by name."""

import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.features.base import FeatureMap, Order, Supply
from sketchkern.features.compressed import compress
from sketchkern.features.mapped import OfMapped
from sketchkern.features.registry import MAPS
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.mapped import Mapped
from sketchkern.runtime import memory
from sketchkern.runtime.checks import check_choice, check_count
from sketchkern.runtime.errors import SettingError

MOST_COMPONENTS = 1 << 24


def map_class(name: str) -> type[FeatureMap]:
    """Look up a feature map."""
    return pkgutil.resolve_name(MAPS[check_choice("features", name, MAPS)])


def maps_for(kernel: Kernel) -> list[str]:
    """Name the maps that fit a kernel."""
    return [name for name in MAPS if map_class(name).fits(kernel.plain)]


def check_map(name: str, kernel: Kernel) -> None:
    """Refuse a map that is unknown or does not fit the kernel."""
    if not map_class(name).fits(kernel.plain):
        raise SettingError(
            f"The {name} features do not fit the {kernel.name} kernel. "
            f"Set `features` to one of: {', '.join(maps_for(kernel))}."
        )


def default_map(kernel: Kernel, asked: str = "auto") -> str:
    """Name the map asked for. ``auto`` is the kernel's data-independent one, or else Nyström."""
    fitting = (
        name for name in MAPS if (kind := map_class(name)).oblivious and kind.fits(kernel.plain)
    )
    return next(fitting, "nystrom") if asked == "auto" else asked


def require_block(size: int, setting: str) -> None:
    """Refuse a map so wide that a few rows of it, with their work arrays, would not fit."""
    memory.require(1024 * size, f"A block of {size:,} features", f"Lower `{setting}`")


@dataclass(frozen=True)
class Recipe:
    """Everything that defines a feature map but the data. ``Dataset.features`` builds one.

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
        sizes = [check_count("Each of `levels`", size, high=MOST_COMPONENTS) for size in levels]
        if len(sizes) > 2 or [*sizes, self.size] != sorted([*sizes, self.size], reverse=True):
            raise SettingError(
                f"`levels` must be one or two sizes that descend to `n_components` "
                f"({self.size}), not {tuple(levels)}."
            )

    @property
    def kind(self) -> type[FeatureMap]:
        return map_class(self.name)

    def size_on(self, n_rows: int) -> int:
        """The most components that the map can have on this many training rows."""
        projected = len(self.levels or ()) == 2  # a Gaussian projection always has its full size
        return min(self.size, n_rows) if self.kind.landmarks and not projected else self.size

    def order(self, supply: Supply) -> Order:
        """Return what is asked of the map's class: the map before any compression."""
        size = replace(self, size=(*(self.levels or ()), self.size)[0], levels=None).size_on(
            supply.n_rows
        )
        if self.levels:
            require_block(size, "levels")
        return Order(self.name, self.kernel, size, self.seed, self.alpha, supply)

    def build(self, order: Order, X: Any) -> FeatureMap:
        """Make the map from the rows that its class asked for, or None if it asked for none."""
        if isinstance(kernel := self.kernel, Mapped) and not self.kind.landmarks:
            plain = replace(order, kernel=kernel.plain)
            X = X if X is None else kernel.mapped(X)
            wide: FeatureMap = OfMapped(self.kind.build(plain, X), kernel)
        else:
            wide = self.kind.build(order, X)
        if not self.levels:
            return wide
        hadamard = min((*self.levels, self.size)[1], wide.n_components)
        return compress(wide, hadamard, self.size if len(self.levels) == 2 else None, self.seed)
