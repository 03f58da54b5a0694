"""The fused product beside GEMM. A unit is the time of one float32 multiply-add in the same run."""

import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.preprocessing import minmax_scale, scale

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, size
from asv_bench.harness import Row, at_most, duration, gemm_over_triangle, race, seconds
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.finish import shape_of
from sketchkern.kernels.fused import emit
from sketchkern.kernels.fused.product import FusedProduct, Layout
from sketchkern.kernels.operator import KernelMatrix, KernelOperator
from sketchkern.kernels.tiles import KernelTiles
from sketchkern.kernels.triangle import TiledTriangle
from sketchkern.runtime import threads

F32, F64 = np.dtype(np.float32), np.dtype(np.float64)


def in_units(entries: float, *works: Callable[[], Any]) -> list[float]:
    """Race the works with a large square GEMM, and return the units that each takes an entry."""
    side = size(2048)
    A, out = np.ones((side, side), F32), np.empty((side, side), F32)
    halves = threads.even_spans(side, side)
    gemm = partial(threads.run, lambda rows: np.matmul(A[rows], A, out=out[rows]), halves)
    unit, *times = race(gemm, *works, rounds=7)
    return [time / entries / (unit / side**3) for time in times]


def _narrow_rows(width: int) -> tuple[Any, Any]:
    """Real rows of this width, standardised, in which no column is constant over a tile."""
    X, y = (part[: size(30_000)] for part in load("mnist" if width > 8 else "kin40k", dense=True))
    X = X @ np.random.default_rng(0).normal(size=(X.shape[1], width))
    return scale(X), scale(y)


def fused() -> Iterator[Row]:
    """The uncached Gaussian product with one vector, in units an entry (30,000 rows, γ = 1/d)"""
    for width in (3, 9, 21, 54):
        X, y = _narrow_rows(width)
        matrix, n = KernelMatrix(make_kernel("rbf", 1 / width), X), len(X)
        products = [partial(KernelOperator(matrix, t).product, y[:, None]) for t in (F32, F64)]
        single, double = in_units(n * n / 2, *products)
        yield at_most(f"d = {width}, float32", single, width + 20, "{:.1f}")
        yield at_most("float64, over float32", double / single, 2.5, "{:.2f}×", f"{double:.1f}")
        model = sk.KernelRidge(gamma=1 / width, solver="exact", random_state=0).fit(X, y)
        (whole,) = in_units(n * size(10_000), partial(model.predict, X[: size(10_000)] + 0.01))
        dtype = "float32" if model.model_.scores.features.single else "float64"
        yield at_most("`predict` of 10,000 rows", whole, width + 30, "{:.1f}", f"in {dtype}")


@cache
def covtype_floor() -> float:
    """Time a float32 GEMM over the triangle of `covtype`, once in a run."""
    return gemm_over_triangle(minmax_scale(load("covtype", dtype="float32", dense=True)[0]))


def skipping() -> Iterator[Row]:
    """Leaving out entries"""
    X = minmax_scale(load("covtype", dense=True)[0])
    matrix, V = KernelMatrix(make_kernel("rbf", 50.0), X), np.ones((len(X), 1))
    packing = seconds(partial(matrix.prepare, F32))
    operator = KernelOperator(matrix, F32, 0, 1e-3 * 0.01 / 20)  # as the solver at alpha 0.01
    ours, floor = race(partial(operator.product, V), rounds=3)[0], covtype_floor()
    made = f"{duration(ours)} for {operator.work()[0] / (len(X) ** 2 / 2):.1%} of K"
    reference = f"GEMM over the triangle: {duration(floor)}"
    yield at_most("`covtype`, minmax, σ = 0.1", ours / floor, 0.05, "{:.3f}×", made, reference)
    yield at_most(
        "ordering and packing it, once", packing / floor, None, "{:.3f}×", duration(packing)
    )
    for width in (9, 54):
        X, y = _narrow_rows(width)
        matrix = KernelMatrix(make_kernel("rbf", 0.5 / width), X)
        tests = [partial(KernelOperator(matrix, F32, 0, c).product, y[:, None]) for c in (1e-8, 0)]
        bounded, plain = race(*tests, rounds=15)
        work = f"d = {width}, with nothing to leave out"
        yield at_most(
            work,
            bounded / plain,
            1.03,
            "{:.3f}×",
            duration(bounded),
            f"no bounds: {duration(plain)}",
        )


def crossovers() -> Iterator[Row]:
    """Units an entry by each way of making a float32 product (12,000 rows)"""
    pixels = load("mnist", dense=True)[0][: size(12_000)]
    mixing = np.random.default_rng(0).normal(size=(784, 1024))
    cases = {f"d = {d}": scale(pixels @ mixing[:, :d]) for d in (8, 32, 128, 512, 1024)}
    for name, X in (cases | {"`mnist`, as whole numbers": pixels}).items():
        kernel, V = make_kernel("rbf", 1 / (X.shape[1] * X.var())), np.ones((len(X), 1))
        layout = Layout(kernel, X)
        ways = [FusedProduct(layout, None, F32) for _ in range(2)]
        ways[1].keep(1 << 30)
        products = [way.product for way in (*ways, TiledTriangle(KernelTiles(kernel, X, F32)))]
        made, kept, tiled = in_units(len(X) ** 2 / 2, *(partial(p, V) for p in products))
        yield at_most(
            name,
            made / tiled,
            None,
            "{:.2f}×",
            f"fused {made:.0f}, kept {kept:.0f}",
            f"GEMM tiles: {tiled:.0f}",
        )


def spills() -> Iterator[Row]:
    """Vectors moved to or from the stack inside the fused product's loop over columns"""
    for dtype in (F32, F64):
        variant = emit.Variant(shape_of(make_kernel("rbf")), dtype, 0, False, True, emit.COMPUTE)
        blocks = re.split(r"\n\.LBB\w+:", emit.compiled(variant).assembly())
        loops = [b[: b.rindex("\tj")] for b in blocks if "broadcast" in b and "\tj" in b]
        inner = [re.split(r"\tj\w+\t", loop)[0] for loop in loops]
        loop = min((b for b in inner if b.count("vfm") >= 8), key=len, default="")
        count = len(re.findall(r"mm\d+.*%rsp|%rsp.*mm\d+", loop))
        yield at_most(dtype.name, count, 0, "{}", f"{loop.count('vfm')} multiply-adds")


GROUPS = [fused, skipping, crossovers, spills]
