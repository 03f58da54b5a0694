"""Features of a kernel that first changes its rows."""

from sketchkern.data.rows import Array, Rows
from sketchkern.features.base import Wrapper
from sketchkern.kernels.mapped import Mapped


class OfMapped(Wrapper):
    """The plain kernel's features of the rows as ``kernel`` maps them."""

    kernel: Mapped

    def fill(self, X: Rows, out: Array) -> None:
        self.features.fill(self.kernel.mapped(X).astype(out.dtype, copy=False), out)
