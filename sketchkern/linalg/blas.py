"""In-place BLAS on array views, with the GIL released.

NumPy cannot accumulate into a product, and SciPy's wrappers hold the GIL and copy strided views.
So these call the function pointers that SciPy publishes for Cython. Every operand may be a
transposed view or a window of a larger matrix. Shapes and dtypes are checked here.
"""

import ctypes
import functools
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from sketchkern.data.rows import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_PREFIX = {"f": "s", "d": "d"}


@functools.cache
def _routine(name: str, n_args: int) -> Any:
    capsule = (cython_lapack if name[1:].startswith("pot") else cython_blas).__pyx_capi__[name]
    address = _capsule_pointer(capsule, _capsule_name(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_args)(address)


def _call(name: str, dtype: np.dtype[Any], *args: Any) -> None:
    """Call a Fortran routine, passing every argument by reference."""
    real = ctypes.c_float if dtype.char == "f" else ctypes.c_double
    pointers = []
    for arg in args:
        if isinstance(arg, np.ndarray):
            if arg.dtype != dtype:
                raise TypeError(f"{name} was given {arg.dtype} beside {dtype}")
            arg = arg.ctypes.data
        elif isinstance(arg, int):
            arg = ctypes.byref(ctypes.c_int64(arg))  # little-endian, so right for either int size
        elif isinstance(arg, float):
            arg = ctypes.byref(real(arg))
        pointers.append(arg)
    _routine(_PREFIX[dtype.char] + name, len(args))(*pointers)


def _storage(A: Array) -> tuple[bool, int]:
    """Return whether ``A`` is stored by columns, and its leading dimension."""
    (m, n), (down, across) = A.shape, (stride // A.itemsize for stride in A.strides)
    if (down == 1 or m == 1) and (across >= m or n == 1):
        return True, across if n > 1 else m
    if (across == 1 or n == 1) and down >= n:
        return False, down
    raise ValueError("BLAS needs one axis with unit stride")


def gemm(A: Array, B: Array, C: Array, alpha: float = 1.0, beta: float = 0.0) -> Array:
    """Set ``C = alpha A B + beta C`` and return it."""
    (m, k), n = A.shape, B.shape[1]
    if B.shape[0] != k or C.shape != (m, n):
        raise ValueError(f"cannot multiply {A.shape} by {B.shape} into {C.shape}")
    if not (m and n and k):
        C[...] = beta * C if beta else 0
        return C
    by_columns, ldc = _storage(C)
    if not by_columns:
        return gemm(B.T, A.T, C.T, alpha, beta).T
    (plain_a, lda), (plain_b, ldb) = _storage(A), _storage(B)
    flags = b"N" if plain_a else b"T", b"N" if plain_b else b"T"
    _call("gemm", C.dtype, *flags, m, n, k, float(alpha), A, lda, B, ldb, float(beta), C, ldc)
    return C


def syrk(A: Array, C: Array, alpha: float = 1.0, beta: float = 0.0) -> None:
    """Set the lower triangle of ``C`` to that of ``alpha A Aᵀ + beta C``."""
    n, k = A.shape
    if C.shape != (n, n):
        raise ValueError(f"cannot square {A.shape} into {C.shape}")
    if not (n and k):
        gemm(A, A.T, C, alpha, beta)
        return
    (plain, lda), (by_columns, ldc) = _storage(A), _storage(C)
    flags = b"L" if by_columns else b"U", b"N" if plain else b"T"
    _call("syrk", C.dtype, *flags, n, k, float(alpha), A, lda, float(beta), C, ldc)


def _triangular(name: str, L: Array, B: Array, transpose: bool) -> None:
    if L.shape != (B.shape[0],) * 2:
        raise ValueError(f"cannot apply {L.shape} to {B.shape}")
    if not B.size:
        return
    (plain, lda), (left, ldb) = _storage(L), _storage(B)
    flipped = transpose ^ (not plain) ^ (not left)
    flags = b"L" if left else b"R", b"L" if plain else b"U", b"T" if flipped else b"N", b"N"
    _call(name, B.dtype, *flags, *(B.shape if left else B.shape[::-1]), 1.0, L, lda, B, ldb)


def trsm(L: Array, B: Array, transpose: bool = False) -> None:
    """Set ``B = L⁻¹ B``, or ``L⁻ᵀ B``, for the lower triangle ``L``."""
    _triangular("trsm", L, B, transpose)


def trmm(L: Array, B: Array, transpose: bool = False) -> None:
    """Set ``B = L B``, or ``Lᵀ B``, for the lower triangle ``L``."""
    _triangular("trmm", L, B, transpose)


def potri(L: Array) -> bool:
    """Replace a Cholesky factor by the lower triangle of (L Lᵀ)⁻¹; tell whether there was one."""
    return _lapack("potri", L)


def potrf(A: Array) -> bool:
    """Replace the lower triangle of ``A`` by its Cholesky factor; tell whether there was one."""
    return _lapack("potrf", A)


def _lapack(name: str, A: Array) -> bool:
    by_columns, lda = _storage(A)
    info = ctypes.c_int64(0)
    _call(name, A.dtype, b"L" if by_columns else b"U", min(A.shape), A, lda, ctypes.byref(info))
    return info.value == 0 and bool(np.isfinite(A.diagonal()).all())
