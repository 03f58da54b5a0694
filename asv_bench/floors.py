"""``python -m asv_bench.floors [GROUP...]``: each hot path beside what the hardware allows."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pyfftw

import sketchkern as sk
from asv_bench import engine
from asv_bench.benchmarks.datasets import load, path, size
from asv_bench.harness import Row, at_most, duration, race
from asv_bench.results import run
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.operator import KernelMatrix, KernelOperator
from sketchkern.kernels.triangle import triangle_entries
from sketchkern.runtime import threads
from sketchkern.sketches.fft import convolver


def beside(
    work: str,
    ours: Callable[[], Any],
    floor: str,
    bare: Callable[[], Any],
    factor: float = 1,
    target: float | None = 1.5,
) -> Row:
    """Race a path with ``factor`` times some bare work."""
    mine, least = race(ours, bare, rounds=7)
    return at_most(
        work,
        mine / (factor * least),
        target,
        "{:.2f}×",
        duration(mine),
        f"{floor}: {duration(factor * least)}",
    )


def _on_all_threads(work: Callable[[slice], Any], length: int) -> Callable[[], Any]:
    return partial(threads.run, work, threads.even_spans(length, length))


def beside_gemm(work: str, ours: Callable[[], Any], multiply_adds: float, dtype: str) -> Row:
    """The floor is this many multiply-adds at the rate of a large square GEMM."""
    side = size(2048)
    A, out = np.ones((side, side), dtype), np.empty((side, side), dtype)
    gemm = _on_all_threads(lambda rows: np.matmul(A[rows], A, out=out[rows]), side)
    return beside(work, ours, "GEMM rate", gemm, multiply_adds / side**3)


def products() -> Iterator[Row]:
    """Products, against the GEMM rate"""
    for dtype in ("float32", "float64"):
        X, y = (part[: size(16_000)] for part in load("a9a", dtype=dtype))
        s = size(2000)
        ridge = sk.KernelRidge(solver="sketch", features="fourier", n_components=s, gamma=0.01)
        yield beside_gemm(
            f"sketched ridge, s = 2000, {dtype}",
            partial(ridge.fit, X, y),
            len(y) * s**2 / 2 + s**3 / 6,
            dtype,
        )
        for name in ("usps", "mnist"):
            X = load(name)[0][: size(7168)]
            operator = KernelOperator(KernelMatrix(make_kernel("rbf", 1e-7), X), dtype)
            work = triangle_entries(X.shape[0]) * X.shape[1]
            yield beside_gemm(
                f"Gaussian tiles, `{name}`, {dtype}",
                partial(operator.product, np.ones((X.shape[0], 1))),
                work,
                dtype,
            )


def _real_ffts(dtype: str, rows: slice) -> None:
    """Three real transforms and an inverse for each row, as TensorSketch is usually written."""
    batch, flags = convolver(4096, np.dtype(dtype)).signal.shape[0], ("FFTW_ESTIMATE",)
    signal = pyfftw.zeros_aligned((batch, 4096), dtype)
    spectrum = pyfftw.zeros_aligned((batch, 2056), np.result_type(dtype, np.complex64))[:, :2049]
    forward = pyfftw.FFTW(signal, spectrum, flags=flags)
    inverse = pyfftw.FFTW(spectrum, signal, direction="FFTW_BACKWARD", flags=flags)
    for _ in range(rows.start, rows.stop, batch):
        for transform in (forward, forward, forward, inverse):
            transform.execute()


def transforms() -> Iterator[Row]:
    """TensorSketch (degree 3, s = 4096), against its bare FFTs"""
    for name, dtype in (("usps", "float32"), ("usps", "float64"), ("a9a", "float64")):
        X = load(name, dtype=dtype)[0][: size(7000)]
        features = sk.TensorSketch(4096, 3).fit(X).model_.features

        def ffts(rows: slice, dtype: str = dtype) -> None:
            plan = convolver(4096, np.dtype(dtype))
            plan.signal[...] = 0
            for _ in range(rows.start, rows.stop, len(plan.signal)):
                for transform in (plan.start, plan.forward, plan.forward, plan.inverse):
                    transform()

        ours = partial(features.transform, X, np.empty((X.shape[0], 4096), dtype))
        yield beside(f"`{name}`, {dtype}", ours, "FFTs", _on_all_threads(ffts, X.shape[0]))
        if name == "usps":
            real = _on_all_threads(partial(_real_ffts, dtype), X.shape[0])
            yield beside("the same", ours, "FFTW's real transforms", real, target=None)


@numba.njit(nogil=True)
def _add_words(words: Any) -> int:
    total = 0
    for i in range(words.size):
        total += words[i]
    return total


def cached_products() -> Iterator[Row]:
    """Products with cached tiles (16,384 rows), against reading that much memory"""
    X = load("a9a")[0][: size(16_384)]
    for dtype, count in (("float32", 1), ("float64", 1), ("float32", 10)):
        operator = KernelOperator(KernelMatrix(make_kernel("rbf", 0.01), X), dtype, 1 << 32)
        words = np.ones(triangle_entries(X.shape[0]) * operator.dtype.itemsize // 8, np.int64)
        read = _on_all_threads(lambda span, words=words: _add_words(words[span]), words.size)
        ours = partial(operator.product, np.ones((X.shape[0], count)))
        yield beside(f"{count} vector{'s' * (count > 1)}, {dtype}", ours, "memory bandwidth", read)
        if count > 1:  # each entry meets each vector twice, which takes longer than reading it
            yield beside_gemm("the same", ours, 2 * count * triangle_entries(X.shape[0]), dtype)


@numba.njit(nogil=True)
def _scan(text: Any) -> int:
    """The least that a parser does: visit each byte and gather runs of digits into numbers."""
    total = number = 0
    for i in range(text.size):
        digit = np.int64(text[i]) - 48
        if 0 <= digit <= 9:
            number = 10 * number + digit
        else:
            total, number = total + number, 0
    return total


def parsing() -> Iterator[Row]:
    """The parser, against reading the file and a bare scan of its bytes"""
    for name in ("mnist", "usps", "20news"):
        file = path(name)

        def scan(span: slice, file: str = file) -> None:
            for chunk in threads.spans(span.stop - span.start, 1 << 20):
                _scan(
                    np.fromfile(
                        file, np.uint8, chunk.stop - chunk.start, offset=span.start + chunk.start
                    )
                )

        yield beside(
            f"`{name}`",
            partial(sk.load_svmlight, file),
            "byte scan",
            _on_all_threads(scan, Path(file).stat().st_size),
        )


def vectorized() -> Iterator[Row]:
    """Packed floating-point instructions in the inner loops' assembly"""
    from sketchkern.features import fourier
    from sketchkern.kernels import loops
    from sketchkern.linalg import moments, skinny
    from sketchkern.sketches import fft, projection

    X = load("a9a", dtype="float32")[0][: size(2000)] / 3
    for kernel in ("rbf", "poly", "laplacian", "arccos"):
        sk.KernelRidge(kernel=kernel, solver="cg").fit(X, np.arange(X.shape[0]))
        sk.KernelRidge(kernel=kernel, solver="sketch", n_components=16).partial_fit(
            X, np.arange(X.shape[0])
        )
    inner = [
        loops.direct_distances,
        fourier._finish,
        projection._draw,
        projection._sparse_product,
        fft._multiply,
        moments._shift,
        skinny.add_products,
    ]
    for loop in inner:
        # Numba cannot show the assembly of cached code, so compile the loop again.
        fresh = numba.njit(
            loop.py_func, fastmath=loop.targetoptions["fastmath"], error_model="numpy"
        )
        fresh.compile(loop.signatures[0])
        packed = re.findall(
            r"v?(?:f\w*madd\d*|mul|add)p[sd]\s.*?%([xyz])mm", fresh.inspect_asm(loop.signatures[0])
        )
        widest = f"{max(packed)}mm registers" if packed else ""
        yield (
            f"`{loop.__module__.removeprefix('sketchkern.')}.{loop.__name__}`",
            widest,
            "",
            str(len(packed)),
            "> 0",
            "yes" if packed else "**no**",
        )


GROUPS = [*engine.GROUPS, products, transforms, cached_products, parsing, vectorized]

if __name__ == "__main__":
    run("floors", GROUPS)
