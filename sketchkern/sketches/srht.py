"""The subsampled randomized Hadamard transform, S = P H D / √s."""

import math

import numpy as np
import scipy.linalg

from sketchkern.data.rows import Array
from sketchkern.runtime.record import Record
from sketchkern.sketches.hashing import derive, random_bits

_RADIX = 32


def walsh_hadamard(Z: Array) -> Array:
    """Return ``Z H`` for rows whose length is a power of two.

    H is a Kronecker power, so it is applied as a few 32×32 products, at the speed of GEMM.
    """
    n, length = Z.shape
    done = 1
    while done < length:
        radix = min(_RADIX, length // done)
        H = scipy.linalg.hadamard(radix, Z.dtype)
        Z = Z.reshape(-1, radix) @ H if done == 1 else H @ Z.reshape(-1, radix, done)
        done *= radix
    return Z.reshape(n, length)


class SRHT(Record):
    """Maps rows of length ``n_inputs`` to ``n_components``, keeping inner products on average."""

    n_inputs: int
    n_components: int
    seed: int

    def __post_init__(self) -> None:
        self.expect(1 <= self.n_components <= self.n_inputs and self.seed >= 0, "a smaller output")

    def _draw(self) -> tuple[Array, Array]:
        length = 1 << (self.n_inputs - 1).bit_length()
        flips = random_bits(derive(self.seed, "signs"), self.n_inputs) >> np.uint64(63)
        order = np.argsort(random_bits(derive(self.seed, "sample"), length), kind="stable")
        return (1 - 2.0 * flips) / math.sqrt(self.n_components), order[: self.n_components]

    def apply(self, Z: Array) -> Array:
        """Return ``Z Sᵀ``. Coordinates are sampled without replacement."""
        diagonal, kept = self.cached("draw", self._draw)
        padded = np.zeros((len(Z), 1 << (self.n_inputs - 1).bit_length()), Z.dtype)
        np.multiply(Z, diagonal.astype(Z.dtype), out=padded[:, : self.n_inputs])
        return walsh_hadamard(padded).take(kept, axis=1)
