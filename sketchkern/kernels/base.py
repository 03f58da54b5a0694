"""What a kernel has to say about itself, and the two families that say most of it."""

import dataclasses
import enum
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, Rows, squared_norms
from sketchkern.kernels.registry import KERNELS
from sketchkern.runtime.checks import check_number
from sketchkern.runtime.emitter import Emitter
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.record import Record

MAX_TERMS = 512  # the degree at which an infinite power series is cut in any case


class Measure(enum.IntEnum):
    """The sum over the columns by which a kernel compares two rows."""

    DOT = 0  # x y
    SQUARED = 1  # (x − y)²
    MANHATTAN = 2  # |x − y|
    CHI2 = 3  # (x − y)² / (x + y)

    @property
    def power(self) -> int:
        """The power of a factor on both rows by which the sum grows."""
        return 2 if self <= Measure.SQUARED else 1

    @property
    def is_distance(self) -> bool:
        """Whether it depends on x − y alone."""
        return self in (Measure.SQUARED, Measure.MANHATTAN)

    def emit(self, e: Emitter, total: Any, x: Any, y: Any) -> Any:
        """Emit the code that adds one column's term to ``total``."""
        if self == Measure.DOT:
            return e.fma(x, y, total)
        gap = e.sub(x, y)
        if self == Measure.MANHATTAN:
            return e.add(total, e.call("fabs", gap))
        other = gap if self == Measure.SQUARED else e.div(gap, e.maximum(e.add(x, y), 1e-37))
        return e.fma(gap, other, total)


@dataclasses.dataclass(frozen=True)
class PowerSeries:
    """k(x, y) = g(x) g(y) Σ_j a_j (``scale`` x·y)^j, with g(x) = exp(−``decay`` ‖x‖²).

    ``logs`` are the log a_j. For an infinite series, ``tail(radius, degree)`` bounds the share of
    k(x, x) past that degree, where a row's *radius* is ``scale`` ‖x‖².
    """

    logs: Array
    scale: float
    decay: float = 0.0
    tail: Any = None


class Kernel(Record):
    """k(x, y) = ``function(γ · measure(x, y))``. A subclass's fields are its parameters.

    Attributes
    ----------
    rule : what ``gamma="scale"`` goes by: the ``variance`` of the entries, the ``median`` distance,
        the ``longest`` row, or ``nothing``
    wide : whether the function needs float64 even for a float32 result
    sharp : whether it has a cusp at distance 0, which magnifies the rounding of close pairs
    definite : whether K is always positive semi-definite
    """

    gamma = 1.0
    measure = Measure.DOT
    rule = "variance"
    wide = sharp = False
    definite = True

    def __post_init__(self) -> None:
        self.expect(type(self) is not Kernel, "to be of a particular kind")
        check_number("gamma", self.gamma)

    @property
    def name(self) -> str:
        """The name by which it is asked for."""
        path = f"{type(self).__module__}.{type(self).__name__}"
        return next((n for n in KERNELS if KERNELS[n] == path), type(self).__name__.lower())

    @classmethod
    def parameters(cls) -> list[str]:
        """Name the settings that it takes."""
        return [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]

    def at(self, gamma: float) -> "Kernel":
        """Return the kernel with another γ, if it has one."""
        return type(self)(**self.fields() | {"gamma": gamma}) if "gamma" in self.fields() else self

    @property
    def plain(self) -> "Kernel":
        """The kernel that gives this one's values on :meth:`mapped` rows."""
        return self

    def mapped(self, X: Rows) -> Rows:
        """Return the rows as :attr:`plain` takes them, refusing any outside the domain."""
        return X

    def function(self, t: Any) -> Any:
        """Return the kernel's value, using the operations that :mod:`.formula` can compile."""
        raise NotImplementedError

    def of_pair(self, t: Any, a: Any, b: Any) -> Any:
        """Like :meth:`function`, for a kernel that needs the rows' squared lengths too."""
        return self.function(t)

    def reach(self, level: float) -> float:
        """Return a t past which the kernel stays under ``level``, or infinity."""
        if not self.measure.is_distance or level <= 0:
            return math.inf
        t = np.geomspace(1e-2, 1e6, 1024)
        above = np.flatnonzero(np.abs(self.function(t)) >= level)
        return float(np.append(t, math.inf)[above.max(initial=-1) + 1])

    def power_series(self) -> PowerSeries | None:
        """Return the kernel as a series in x·y with no negative term, if it is one."""
        return None

    def of_norms(self, norms: Array, dtype: DTypeLike = np.float64) -> Array:
        """Return k(x, x) for rows of these squared lengths.

        No entry of K is larger than the diagonal, so this is also where rows are refused that
        would overflow ``dtype`` or leave the kernel's domain.
        """
        norms = np.asarray(norms, np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            t = self.gamma * norms if self.measure == Measure.DOT else np.zeros_like(norms)
            values: Array = self.of_pair(t, norms, norms)
        # Sums of squares of kernel values must stay finite too.
        limit = 1e30 if np.dtype(dtype) == np.float32 else 1e140
        if not (values.max(initial=0) < limit and norms.max(initial=0) < limit):
            raise DataError(
                f"The {self.name} kernel overflows {np.dtype(dtype)} on rows as long as "
                f"{math.sqrt(norms.max()):.3g}. Scale them with `scale=maxabs` or `scale=unit`, "
                "or lower `gamma` or `degree`."
            )
        return values

    def diagonal(self, X: Rows, dtype: DTypeLike = np.float64) -> Array:
        """Return k(x, x) for each row, refusing those that the kernel cannot take."""
        return self.of_norms(squared_norms(self.mapped(X)), dtype)

    def summary(self) -> dict[str, Any]:
        """Return the name and the parameters, as JSON values."""
        numbers = {k: v for k, v in self.fields().items() if isinstance(v, int | float)}
        return {"kernel": self.name, "gamma": self.gamma} | numbers

    def describe(self) -> str:
        """Return the name with the parameters that matter."""
        parts = [f"{k} {v:.4g}" for k, v in self.fields().items() if isinstance(v, int | float)]
        return f"{self.name} ({', '.join(parts)})" if parts else self.name


class Stationary(Kernel):
    """A falling function of t = γ times a distance, by default the squared Euclidean one."""

    gamma: float = 1.0
    measure = Measure.SQUARED

    def slope(self, t: Array, value: Array) -> Array:
        """Return the derivative of the function, whose ``value`` at t > 0 is given."""
        return (self.function(1.01 * t) - value) / (0.01 * t)

    def mixture(self, u: Array) -> Array | None:
        """Return the quantiles ``u`` of the rate m for which ``function(t)`` = E exp(−m t).

        That is the spectral measure. A kernel that gives it has Fourier features.
        """
        return None
