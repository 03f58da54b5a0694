"""The Cholesky factor of the whole system, made from tiles of K."""

import numpy as np

from sketchkern.kernels.operator import KernelOperator
from sketchkern.linalg.cholesky import Triangle
from sketchkern.methods.ridge.exact.system import System
from sketchkern.runtime import threads


def factorize(
    operator: KernelOperator, system: System, dtype: np.dtype, shift: float
) -> Triangle | None:
    """Return the Cholesky factor of D K D + shift I in ``dtype``, or None if there is none."""
    triangle, roots = Triangle.empty(operator.spans, dtype), system.roots
    weighted = (roots != 1).any()

    def fill(pair: tuple[int, int]) -> None:
        rows, columns = (operator.spans[i] for i in pair)
        tile, target = operator.tile(*pair), triangle.stripes[pair[0]][:, columns]
        target[...] = tile * roots[rows] * roots[columns].T if weighted else tile
        if rows == columns:
            np.fill_diagonal(target, target.diagonal() + shift)

    threads.run(fill, [(i, j) for i in range(len(operator.spans)) for j in range(i + 1)])
    return triangle if triangle.factorize() else None
