"""The accuracy and speed of each feature map that fits a kernel, on the user's own rows."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from sketchkern.data.blocks import Block
from sketchkern.features.choice import Recipe, maps_for
from sketchkern.methods.diagnostics.approximation import ExactKernel
from sketchkern.methods.problem import Problem
from sketchkern.partitions.arrays import from_block
from sketchkern.runtime import memory, progress
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import SketchkernError, warn
from sketchkern.sketches.hashing import derive, generator


@dataclass(frozen=True)
class Trial:
    """One map at one size. Errors are as in ``KernelErrors``."""

    features: str
    n_components: int
    relative_error: float
    spectral_error: float
    fit_seconds: float
    transform_seconds: float


def compare_maps(
    problem: Problem, sizes: Sequence[int], n_rows: int, names: Sequence[str] = ()
) -> list[Trial]:
    """Fit each map on some rows, and measure it on ``n_rows`` others against the exact kernel.

    The rows are held out because Nyström features are exact on their own landmarks. A map that
    refuses these rows is left out, with a warning.
    """
    kernel, seed = problem.kernel, problem.seed
    recipes = {n: [Recipe(n, kernel, s, seed) for s in sizes] for n in names or maps_for(kernel)}
    n_rows = check_count("sample", n_rows)
    wanted = n_rows + max(n_rows, 4 * max(sizes))
    problem.data.require_rows(wanted, 3, "to compare on", "Lower `sample` and `n_components`,")
    X = problem.data.sample(wanted, derive(seed, "compare"))
    order = generator(seed, "compare").permutation(X.shape[0])
    count = max(1, min(n_rows, X.shape[0] // 2))
    test, train = X[order[:count]], from_block(Block(X[order[min(count, order.size - 1) :]]))
    del X
    exact, trials = ExactKernel(kernel, test), []
    held = exact.held_bytes + train.n_rows * train.row_bytes + problem.data.cached_bytes
    with (
        memory.use_memory(max(1, memory.budget() - held)),
        progress.task("Comparing", len(recipes) * len(sizes), "maps"),
    ):
        for name, group in recipes.items():
            try:
                train.features(group[0]).transform(test)  # so that compiling is not timed
                # Several sizes may come to the same one, as landmarks cannot outnumber rows.
                for recipe in {r.size_on(train.n_rows): r for r in group}.values():
                    start = time.perf_counter()
                    features = train.features(recipe)
                    features.prepare(test.dtype)
                    fitted = time.perf_counter()
                    needed = features.held_bytes + 12 * count * features.n_components
                    memory.require(needed, "Measuring it", "Lower `sample` or `n_components`,")
                    Z = features.transform(test)
                    seconds = fitted - start, time.perf_counter() - fitted
                    errors = exact.errors(Z)
                    trials.append(
                        Trial(name, Z.shape[1], errors.relative, errors.spectral, *seconds)
                    )
                    del features, Z
                    progress.advance(1, "maps")
            except SketchkernError as error:
                warn(f"Leaving out {name}. {error.text}")
    return trials
